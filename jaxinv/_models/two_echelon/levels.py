"""Inside a program: each base's shortages at its stocks from 0 up, one depot stock after another.

Tables are [stock, base, part]. A depot's stock only ever goes down, as `recursion` needs.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxinv._models.two_echelon import recursion
from jaxinv._models.two_echelon.pipelines import Pipelines, Rates
from jaxinv._models.two_echelon.two_moment_programs import depot_and_bases
from jaxinv._queueing.geometric_orders import SINGLE_UNITS

_UNROLL = 3  # stocks in a trip; XLA repeats the work of more for each one that it stores


class Levels(NamedTuple):
    backorders: Array
    stockout: Array


class Descent(NamedTuple):
    start: Callable[[Array], Any]  # the state from which to step to this depot stock, [N]
    step: Callable[[Any, Array], tuple[Any, Levels]]


def of_orders(mean: Array, variance: Array, levels: int, ends: Array | None = None) -> Levels:
    """Panjer's recursion for a negative binomial number of orders, which must be below some 700.

    Each unit `ends` its order with this chance. A unit is short if the pipeline and its own order
    so far exceed the stock.
    """
    extra = jnp.where(variance > mean * (1 + 1e-12), 1 - mean / variance, 0)
    rise = mean * (1 - extra) - extra
    none = jnp.exp(jnp.where(extra > 0, mean * (1 - extra) * jnp.log1p(-extra) / extra, -mean))

    def higher(state: tuple[Array, ...], inverse: Array) -> tuple[tuple[Array, ...], Levels]:
        mass, above, backorders, *sums = state
        with_order = weighted = mass
        stockout = above + mass
        if ends is not None:
            with_order = ends * mass + (1 - ends) * sums[0]
            weighted, stockout = with_order + (1 - ends) * sums[1], sums[2]
            sums = [with_order, weighted, stockout - with_order]
        mass = extra * with_order + rise * inverse * weighted
        return (mass, above - mass, backorders - above, *sums), Levels(backorders, stockout)

    first: tuple[Array, ...] = none, 1 - none, mean
    if ends is not None:
        first = none, 1 - none, mean / ends, 0 * none, 0 * none, 0 * none + 1
    found = lax.scan(higher, first, 1 / jnp.arange(1.0, levels + 2), unroll=_UNROLL)[1]
    return Levels(*(jnp.maximum(each, 0) for each in found))


def exactly(pipelines: Pipelines, top: Array, levels: int) -> Descent:
    """The pass is linear, so it can carry total mass and then backorders at each stock from -1."""
    mean = jnp.asarray(pipelines.own).T
    own = jnp.concatenate([0 * mean[None] + 1, _backorders(mean, mean, levels)])
    down, start = recursion.downward_pass(pipelines, top, own, lasting=[0, 1])

    def step(state: recursion.Pass, stock: Array) -> tuple[recursion.Pass, Levels]:
        state = down(state, stock)
        return state, _of_units(state[0][1:] + (1 - state[0][0]) * own[1:])

    return Descent(start, step)


def by_two_moments(
    pipelines: Pipelines, rates: Rates | None, size: Array | None, levels: int, evaluation: str
) -> Descent:
    """`size` is [N, 1 + J], or None if all orders are for one unit."""
    sizes = jnp.ones((1 + pipelines.own.shape[1], 1)) if size is None else size.T
    own_mean = jnp.asarray(pipelines.own).T
    own = _backorders(own_mean, own_mean, levels)

    def step(state: None, stock: Array) -> tuple[None, Levels]:
        law = depot_and_bases(pipelines, rates, sizes, stock, evaluation, size is not None)[1]
        _, mean, variance = law.only
        if size is None:
            found, chance = _backorders(mean, variance, levels), law.chance[0]
            return state, _of_units(chance * found + (1 - chance) * own)
        ends = jnp.where(law.size < SINGLE_UNITS, 1, 1 / law.size)
        backorders, stockout = of_orders(mean, variance, levels, ends)
        return state, Levels(backorders * law.size * ends * law.over_time, stockout)

    return Descent(lambda stock: None, step)


def _backorders(mean: Array, variance: Array, levels: int) -> Array:
    """Of single units, at each stock from -1."""
    return jnp.concatenate([mean[None] + 1, of_orders(mean, variance, levels).backorders])


def _of_units(backorders: Array) -> Levels:
    return Levels(backorders[1:], backorders[:-1] - backorders[1:])
