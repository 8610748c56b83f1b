"""The published searches for critical levels (Kranenburg, algorithms 3.1 to 3.7), for comparison.

None is proven exact, so no bound rests on them. Groups come in order of priority, and levels never
fall along that order. Money is in units of holding cost, which is charged on all stock.
"""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxinv._core.types import Floats, Ints
from jaxinv._models.rationing import bounds
from jaxinv._models.rationing.exact import Search
from jaxinv._models.rationing.shares import refused_shares
from jaxinv._runtime.chunks import map_chunks
from jaxinv._runtime.programs import program


class Classes(NamedTuple):
    """Groups merged until penalties strictly fall. Unused classes come first, and have no load."""

    loads: Any  # [N, G]
    refusal_costs: Any  # [N, G]: the cost rate of refusing all of a class's demand
    of_group: Any  # [N, G]; the first group's class is the highest, whose level stays 0


class Found(NamedTuple):
    stock: Any  # [N]
    levels: Any  # [N, G] on the host, [G, N] inside a program
    value: Any  # [N]


def merged(rates: Floats, lead_time: Floats, penalties: Floats) -> Classes:
    """Remark 4.1: a group whose penalty is not above the next one's is best treated like it."""
    count = rates.shape[1]
    of_group = np.tile(np.arange(count), (len(rates), 1))
    for _ in range(count):
        member = of_group[:, :, None] == np.arange(count)
        rate, refusal_costs = (
            (member * values[:, :, None]).sum(1) for values in (rates, rates * penalties)
        )
        penalty = np.take_along_axis(refusal_costs / np.where(rate > 0, rate, 1), of_group, 1)
        falls = penalty[:, :-1] > penalty[:, 1:]
        of_group[:, :-1] = count - 1 - np.cumsum(falls[:, ::-1], axis=1)[:, ::-1]
    return Classes(rate * lead_time[:, None], refusal_costs, of_group)


def levels_at(classes: Classes, stock: Ints, algorithm: str) -> Found:
    """Algorithm "3.1", "3.2" or "3.3" at given stocks, from levels of 0."""
    return _by_group(classes, _run(_levels_at, (classes, stock), algorithm=algorithm))


def best_over_stocks(rates: Floats, lead_time: Floats, penalties: Floats, algorithm: str) -> Found:
    """Algorithms 3.4 to 3.6: `levels_at` for every stock that the convex bounds leave open."""
    classes = merged(rates, lead_time, penalties)
    pooled = np.where(
        classes.loads > 0, classes.refusal_costs / np.maximum(classes.loads, 1e-300), 0
    )
    search = Search(
        rates, lead_time, np.take_along_axis(pooled, classes.of_group, 1) * lead_time[:, None]
    )
    rows, stock = search.open_stocks(bounds.upper_bound(search.tiers) * (1 + 1e-12))
    found = levels_at(Classes(*(field[rows] for field in classes)), stock, algorithm)
    order = np.lexsort((found.value, rows))
    best = order[np.unique(rows[order], return_index=True)[1]]
    return Found(*(field[best] for field in found))


def dekker_heuristic(classes: Classes) -> Found:
    """Algorithm 3.7: as 3.3, but with the stock chosen anew for each trial."""
    return _by_group(classes, _run(_dekker, (classes,)))


def _run(kernel: Any, batch: tuple[Any, ...], **static: Any) -> Found:
    return map_chunks(kernel, batch, row_bytes=128 * batch[0].loads.shape[1], **static)


def _by_group(classes: Classes, found: Found) -> Found:
    return found._replace(levels=np.take_along_axis(found.levels, classes.of_group, 1))


@program
def _levels_at(batch: tuple[Classes, Array], *, algorithm: str) -> Found:
    classes, stock = batch
    start = _evaluated(classes, stock, jnp.zeros(classes.loads.T.shape, int))

    def attempt(_: Found, levels: Array) -> Found:
        return _evaluated(classes, stock, levels)

    found = {"3.1": _neighbours, "3.2": _coordinates, "3.3": _increments}[algorithm](start, attempt)
    return found._replace(levels=found.levels.T)


@program
def _dekker(batch: tuple[Classes]) -> Found:
    (classes,) = batch

    def attempt(current: Found, levels: Array) -> Found:
        def advance(carried: tuple[Array, Found]) -> tuple[Array, Found]:
            stock, best = carried
            trial = _evaluated(classes, jnp.full_like(best.stock, stock), levels)
            return stock + 1, _better(best, trial, levels[-1] <= current.stock)

        start = jnp.zeros((), int), current
        return jax.lax.while_loop(lambda at: at[0] < at[1].value.max(), advance, start)[1]

    levels = jnp.zeros(classes.loads.T.shape, int)
    nothing = _evaluated(classes, levels[0], levels)
    found = _increments(attempt(nothing, levels), attempt)
    return found._replace(levels=found.levels.T)


Attempt = Callable[[Found, Array], Found]


def _evaluated(classes: Classes, stock: Array, levels: Array) -> Found:
    """With a value of inf where the levels are out of order."""
    may_rise = jnp.arange(len(levels))[:, None] > classes.of_group[:, 0]
    in_order = (jnp.diff(levels, axis=0, append=stock[None]) >= 0) & (may_rise | (levels == 0))
    shares = refused_shares(stock, levels.clip(0, stock), classes.loads.T).T
    value = stock + (classes.refusal_costs * shares).sum(axis=1)
    return Found(stock, levels, jnp.where(in_order.all(axis=0), value, jnp.inf))


def _better(best: Found, trial: Found, allowed: Array | bool = True) -> Found:
    wins = allowed & (trial.value < best.value)
    return Found(*(jnp.where(wins, new, old) for new, old in zip(trial, best, strict=True)))


def _until_stable(start: Found, improve: Callable[[Found], Found]) -> Found:
    def again(carried: tuple[Found, Array]) -> tuple[Found, Array]:
        improved = improve(carried[0])
        return improved, (improved.value < carried[0].value).any()

    return jax.lax.while_loop(lambda carried: carried[1], again, (start, jnp.array(True)))[0]


def _neighbours(start: Found, attempt: Attempt) -> Found:
    """3.1: move to the best policy whose levels all differ by at most 1."""
    changes = np.array(list(itertools.product([0], *[(-1, 0, 1)] * (len(start.levels) - 1))))

    def improve(current: Found) -> Found:
        def visit(best: Found, change: Array) -> tuple[Found, None]:
            return _better(best, attempt(best, current.levels + change[:, None])), None

        return jax.lax.scan(visit, current, jnp.asarray(changes))[0]

    return _until_stable(start, improve)


def _coordinates(start: Found, attempt: Attempt) -> Found:
    """3.2: give each class in turn, from the lowest, its best level."""
    lowest, choices = len(start.levels) - 1, start.stock.max() + 1

    def visit(index: Array, best: Found) -> Found:
        rank, level = jnp.divmod(index, choices)
        return _better(best, attempt(best, best.levels.at[lowest - rank].set(level)))

    return _until_stable(start, lambda best: jax.lax.fori_loop(0, lowest * choices, visit, best))


def _increments(start: Found, attempt: Attempt) -> Found:
    """3.3: try each level one higher, from the lowest class, for as long as that one rises."""
    lowest = len(start.levels) - 1

    def sweep(carried: tuple[Found, Array]) -> tuple[Found, Array]:
        before, going = carried

        def visit(rank: Array, best: Found) -> Found:
            return _better(best, attempt(best, best.levels.at[lowest - rank].add(1)), going)

        after = jax.lax.fori_loop(0, lowest, visit, before)
        return after, after.levels[-1] > before.levels[-1]

    everyone = jnp.ones(start.value.shape, bool)
    return jax.lax.while_loop(lambda carried: carried[1].any(), sweep, (start, everyone))[0]
