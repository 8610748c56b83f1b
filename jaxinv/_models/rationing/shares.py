"""The share of each group's demand that a critical-level policy refuses.

A group is served while stock on hand exceeds its critical level. The number in resupply then has
the law of a birth-death chain, whatever the law of the lead time (Kranenburg, equation 3.1).

Above the highest level all are served, so those states are an Erlang loss system. Only the few
below need a sum for each group, which Horner's rule takes from the empty shelf upwards.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxinv._core.types import Floats, Ints
from jaxinv._queueing.erlang import erlang_shares
from jaxinv._runtime.chunks import map_chunks
from jaxinv._runtime.programs import program

_BLOCK = 4
_ERLANG_BLOCK = 8
_SHORT_SHELF = 128


def refused_shares(stock: Array, levels: Array, loads: Array) -> Array:
    """`stock` is [N]. `levels`, none above it, and `loads`, demand per lead time, are [N, G]."""
    total = functools.reduce(jnp.add, _columns(loads))
    # So many are never in resupply, as far as float64 can tell: a longer shelf changes nothing.
    served_up_to = jnp.minimum(stock[:, None] - levels, jnp.ceil(2 * total + 1000)[:, None])
    stock = _highest(served_up_to)
    levels = stock[:, None] - served_up_to

    def advance(block: Array, carried: tuple[Array, Array]) -> tuple[Array, Array]:
        unit, sums, whole = _add_states(block * _BLOCK, stock, levels, loads, *carried)
        return unit / whole, sums / whole[:, None]

    blocks = jnp.ceil(levels.max() / _BLOCK).astype(int)
    unit, sums = jax.lax.fori_loop(0, blocks, advance, (jnp.ones_like(total), jnp.ones_like(loads)))
    above, at_highest = erlang_shares(stock - _highest(levels), total)
    return sums * (at_highest / (above * unit + at_highest))[:, None]


def _on_short_shelves(stock: Array, levels: Array, loads: Array) -> Array:
    """The same for low stock and levels, which need no rescaling and so fuse into a few passes."""
    _, sums, whole = _add_states(0, stock, levels, loads, 1.0, 1.0)
    shared, inverse = stock - _highest(levels), 1 / sum(_columns(loads))
    blocks = jnp.ceil(shared.max() / _ERLANG_BLOCK).astype(int)

    def advance(block: Array, odds: Array) -> Array:
        """Erlang's odds of being served. They may overflow, which rightly gives a share of 0."""
        for offset in range(1, _ERLANG_BLOCK + 1):
            units = shared + ((block - blocks) * _ERLANG_BLOCK + offset)
            odds = jnp.where(units > 0, units * inverse, 0) * (odds + 1)
        return odds

    odds = jax.lax.fori_loop(0, blocks, advance, jnp.zeros_like(stock))
    return sums * (1 / (odds + whole))[:, None]


def _highest(levels: Array) -> Array:
    return functools.reduce(jnp.maximum, _columns(levels))


def _columns(table: Array) -> list[Array]:
    return [table[:, group] for group in range(table.shape[1])]


def _add_states(
    done: Array | int, stock: Array, levels: Array, loads: Array, unit: Any, sums: Any
) -> tuple[Array, Array, Array]:
    """The weights of the latest state, of the states that refuse each group, and of all so far.

    On entry, all states up to `done` on hand weigh 1 together.
    """
    unit, whole, highest = unit * jnp.ones_like(stock), jnp.ones_like(stock), _highest(levels)
    groups = list(zip(_columns(levels), _columns(loads), strict=True))
    for on_hand in (done + 1.0 + offset for offset in range(_BLOCK)):
        going = on_hand <= highest
        served = sum(jnp.where(on_hand > level, load, 0) for level, load in groups)
        ratio = jnp.where(going, served, 1) / jnp.where(going, stock - on_hand + 1, 1)
        sums = ratio[:, None] * sums + jnp.where(on_hand <= levels, unit[:, None], 0)
        whole = ratio * whole + jnp.where(going, unit, 0)
    return unit, sums, whole


@program
def _refused(batch: tuple[Array, Array]) -> Array:
    policies, loads = batch
    short = (policies[:, 0] <= _SHORT_SHELF) & (_highest(policies[:, 1:]) <= _BLOCK)

    def given_to(shares: Callable[..., Array]) -> Callable[[], Array]:
        return lambda: shares(policies[:, 0].astype(float), policies[:, 1:].astype(float), loads)

    return jax.lax.cond(short.all(), given_to(_on_short_shelves), given_to(refused_shares))


def refused(policies: Ints, loads: Floats) -> Floats:
    """[N, G], for policies that hold a stock and then a critical level for each group."""
    return np.asarray(map_chunks(_refused, (policies, loads), row_bytes=16 * policies.shape[1]))
