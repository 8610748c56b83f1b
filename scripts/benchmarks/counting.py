"""Runs a program with a counter in every loop and branch, to see what a GPU would wait for.

The host reads a flag for each trip of a loop that ends on data, and for each branch. A loop of
fixed length needs none. An operation's width and work are the elements of its largest array.
"""

import functools
import math
import threading
from collections import Counter
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend import core, source_info_util

from jaxinv._runtime.programs import Program
from jaxinv._runtime.settings import own_settings

WIDE = 2**16
_COUNTERS = 4096
_CALLS = {"jit": "jaxpr", "remat2": "jaxpr", "custom_vmap_call": "call"} | dict.fromkeys(
    ("eval_jaxpr", "closed_call", "custom_jvp_call", "custom_vjp_call"), "call_jaxpr"
)
_VIEWS = {"reshape", "squeeze", "broadcast_in_dim", "optimization_barrier"}


class Tally:
    """`waits` and `repeats` are by line of source, and `launches` by program."""

    def __init__(self):
        self.launches, self.trips, self.branches = Counter(), Counter(), Counter()
        self.repeats = Counter()  # scatters whose result hung on the order of equal indices
        self.work = Counter()  # by width
        self.bytes_returned = 0

    @property
    def waits(self):
        return self.launches + self.trips + self.branches

    @property
    def wide_share(self):
        return sum(work for width, work in self.work.items() if width >= WIDE) / self.work.total()


@contextmanager
def counted():
    """Tallies every program that runs in the block."""
    tally, lock = Tally(), threading.Lock()

    def launch(program, *arrays, **static):
        with lock, own_settings():
            traced = program.jitted.trace(*arrays, **static)
            counting = _with_counters(traced.jaxpr)
            answers, counts = counting.run(*jax.tree.leaves(arrays))
            for amounts, count in zip(counting.amounts, counts.tolist(), strict=False):
                for (kind, name), amount in amounts.items() if count else ():
                    getattr(tally, kind)[name] += amount * count
            tally.launches[static.get("of", program).name.removeprefix("jaxinv.")] += 1
            tally.bytes_returned += sum(answer.nbytes for answer in answers)
            return jax.tree.unflatten(jax.tree.structure(traced.out_info), answers)

    with mock.patch.object(Program, "launch", launch):
        yield tally


@functools.cache
def _with_counters(jaxpr):
    return _Counting(jaxpr)


class _Counting:
    """A jaxpr's interpreter. It passes a vector of counters along with the values."""

    def __init__(self, jaxpr):
        self.amounts = []  # what one count of each counter stands for
        self.run = jax.jit(lambda *given: self._block(jaxpr, given, jnp.zeros(_COUNTERS, int)))

    def _count(self, counts, amounts, times=1):
        self.amounts.append(amounts)
        assert len(self.amounts) <= _COUNTERS
        return counts.at[len(self.amounts) - 1].add(times)

    def _block(self, jaxpr, given, counts, *wait):
        amounts = Counter(wait)
        return self._inline(jaxpr, given, self._count(counts, amounts), amounts)

    def _inline(self, closed, given, counts, amounts):
        jaxpr, consts = getattr(closed, "jaxpr", closed), getattr(closed, "consts", ())
        values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*consts, *given], strict=True))

        def read(variables):
            return [v.val if isinstance(v, core.Literal) else values[v] for v in variables]

        for step in jaxpr.eqns:
            name, inputs, params = step.primitive.name, read(step.invars), step.params
            if name in _CALLS:
                outputs, counts = self._inline(params[_CALLS[name]], inputs, counts, amounts)
            elif params.get("branches_platforms"):  # the last is the default, which a GPU takes
                outputs, counts = self._inline(params["branches"][-1], inputs[1:], counts, amounts)
            elif name in ("while", "scan", "cond"):
                outputs, counts = getattr(self, f"_{name}")(step, inputs, counts, **params)
            else:
                with step.ctx.manager:
                    outputs = step.primitive.bind(*inputs, **params)
                outputs = outputs if step.primitive.multiple_results else [outputs]
                amounts["work", _width(step)] += _width(step) * (name not in _VIEWS)
                if name == "scatter" or (name == "scatter-add" and outputs[0].dtype.kind in "fc"):
                    repeats = {("repeats", _line(step)): 1}
                    counts = self._count(counts, repeats, _has_repeats(*inputs, **params))
            values.update(zip(step.outvars, outputs, strict=True))
        return read(jaxpr.outvars), counts

    def _while(self, step, inputs, counts, cond_jaxpr, body_jaxpr, cond_nconsts, body_nconsts):
        for_cond, inputs = inputs[:cond_nconsts], inputs[cond_nconsts:]
        for_body, first = inputs[:body_nconsts], inputs[body_nconsts:]

        def tested(state, counts):
            wait = "trips", _line(step)
            (going,), counts = self._block(cond_jaxpr, for_cond + state, counts, wait)
            return going, state, counts

        def advance(last):
            going, old, counts = last
            new, counts = self._block(body_jaxpr, for_body + old, counts)
            if going.ndim:  # under `vmap`, rows that have ended keep their state
                where = (jnp.expand_dims(going, range(going.ndim, each.ndim)) for each in new)
                new = list(map(jnp.where, where, new, old))
            return tested(new, counts)

        return lax.while_loop(lambda last: jnp.any(last[0]), advance, tested(first, counts))[1:]

    def _scan(self, step, inputs, counts, jaxpr, length, reverse, **_):
        num_carry = _not_by_row(step.outvars, jaxpr.out_avals)
        num_consts = _not_by_row(step.invars, jaxpr.in_avals) - num_carry
        consts, inputs = inputs[:num_consts], inputs[num_consts:]

        def advance(last, rows):
            outputs, counts = self._block(jaxpr, consts + last[0] + rows, last[1])
            return (outputs[:num_carry], counts), outputs[num_carry:]

        first = inputs[:num_carry], counts
        (last, counts), rows = lax.scan(advance, first, inputs[num_carry:], length, reverse)
        return last + rows, counts

    def _cond(self, step, inputs, counts, branches, **_):
        def branch(jaxpr):
            return lambda: self._block(jaxpr, inputs[1:], counts, ("branches", _line(step)))

        return lax.switch(inputs[0], list(map(branch, branches)))


def _not_by_row(outside, inside):
    """How many of a scan's arrays its body sees whole. Releases of JAX record that differently."""
    return sum(one.aval.ndim == other.ndim for one, other in zip(outside, inside, strict=True))


def _line(step):
    path, _, place = source_info_util.summarize(step.source_info).partition(":")
    return f"{Path(*Path(path).parts[-2:])}:{place.partition(':')[0]}"


def _width(step):
    """Of a table that is only read or written in places, those places count."""
    name, arrays = step.primitive.name, step.invars + step.outvars
    if name in ("gather", "slice", "dynamic_slice"):
        arrays = step.outvars
    elif name == "dynamic_update_slice" or name.startswith("scatter"):
        arrays = step.invars[1:]
    return max(math.prod(each.aval.shape) for each in arrays)


def _has_repeats(table, indices, updates, dimension_numbers, mode, **_):
    blank, ones = jnp.zeros(table.shape, "i4"), jnp.ones(jnp.shape(updates), "i4")
    ones = lax.optimization_barrier(ones)  # or XLA would work constant scatters out, slowly
    return (lax.scatter_add(blank, indices, ones, dimension_numbers, mode=mode) > 1).any()
