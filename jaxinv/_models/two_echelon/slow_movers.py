"""A quicker exact evaluation of one plan, for parts with short pipelines and low base stock.

The chance that a base is owed k of the depot's backorders B is share^k times a polynomial in
1 - share, with coefficients C(m + k, k) P(B = m + k) that all bases have in common. The two sums
that close the law are polynomials too. Every term is positive. Arrays are [row, base, part].
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxinv._models.two_echelon.pipelines import Pipelines
from jaxinv._queueing.poisson import Shelf, poisson_pmf, poisson_shelf
from jaxinv._runtime.programs import program

MOST_STOCK = 4  # at a base
MOST_OWED = 64  # backorders that the depot may have
LONGEST_OWN = 1.0  # a base's own mean pipeline, for which this many terms give 1e-17:
_OWN_TERMS = 18
_UNROLL = 8

Sums = tuple[Array, Array, Array]


@program
def shelves(batch: tuple[Pipelines, Array, Array, Array], *, levels: int) -> Shelf:
    """`top` is the depot's, and no base holds more than `levels`."""
    pipelines, top, depot_stock, stock = batch
    mean, stock = pipelines.own.T, stock.T.astype(float)
    *owed, owed_beyond, owed_backorders = _owed(pipelines, top, depot_stock, levels)
    own, beyond, backorders = _own(mean, levels)
    # The law of the sum: P(k) below `levels`, then the stockout share and backorders at `levels`.
    mass = [sum(owed[i] * own[k - i] for i in range(k + 1)) for k in range(levels)]
    stockout, short = owed_beyond, owed_backorders + owed_beyond * mean
    for count in range(levels):
        stockout += owed[count] * beyond
        short += owed[count] * backorders
        beyond, backorders = beyond + own[levels - 1 - count], backorders + beyond
    fill_rate = on_hand = jnp.zeros_like(mean)
    for count in reversed(range(levels)):
        empty = count >= stock
        short += jnp.where(empty, stockout, 0)
        stockout += jnp.where(empty, mass[count], 0)
        fill_rate += jnp.where(empty, 0, mass[count])
        on_hand += jnp.maximum(stock - count, 0) * mass[count]
    return Shelf(short.T, on_hand.T, fill_rate.T, stockout.T)


def _own(mean: Array, levels: int) -> tuple[list[Array], Array, Array]:
    """P(Y = k) up to `levels`, P(Y >= levels) and E max(Y - levels, 0)."""
    mass = [jnp.exp(-mean)]
    for count in range(1, levels + 1):
        mass.append(mass[-1] * mean * (1 / count))
    beyond = backorders = jnp.zeros_like(mean)
    for above in reversed(range(_OWN_TERMS)):
        ratio = 1 / math.perm(levels + above, above)
        beyond, backorders = beyond * mean + ratio, backorders * mean + above * ratio
    return mass, mass[-1] * beyond, mass[-1] * backorders


def _owed(pipelines: Pipelines, top: Array, depot_stock: Array, levels: int) -> list[Array]:
    """The same three things, for the depot's backorders that are a base's."""
    mass, beyond, backorders = _depot_law(pipelines.depot, top, depot_stock, MOST_OWED + levels)

    def coefficients(series: Array, count: int, first: int) -> Array:
        ways = np.array([math.comb(others + count, count) for others in range(MOST_OWED)], float)
        return ways[:, None] * series[first : first + MOST_OWED]

    rows = [coefficients(mass, count, count) for count in range(levels)]
    rows += [coefficients(series, levels - 1, levels) for series in (beyond, backorders)]
    table = jnp.stack(rows, axis=1).reshape(-1, _UNROLL, levels + 2, 1, len(top))
    share = pipelines.share.T
    blocks = jnp.maximum((top - depot_stock).max(), 0) // _UNROLL + 1

    def horner(done: Array, sums: Array) -> Array:
        for offset in reversed(range(_UNROLL)):
            sums = sums * (1 - share) + table[blocks - 1 - done, offset]
        return sums

    sums = jax.lax.fori_loop(0, blocks, horner, jnp.zeros((levels + 2, *share.shape)))
    return [row * share**power for power, row in enumerate(sums)]


def _depot_law(mean: Array, top: Array, stock: Array, length: int) -> Sums:
    """P(B = n), P(B >= n) for n above 0, and E max(B - n, 0), for n below `length`."""
    top, stock = top.astype(float), stock.astype(float)
    at_top, inverse = poisson_pmf(top, mean), 1 / jnp.maximum(mean, 1e-290)

    def lower(above: Sums, count: Array) -> tuple[Sums, Sums]:
        mass, beyond, backorders = above
        mass = jnp.where(stock + count == top, at_top, mass * (stock + count + 1) * inverse)
        here = mass, beyond + mass, backorders + beyond
        return here, here

    start = (jnp.zeros_like(mean),) * 3
    mass, beyond, backorders = jax.lax.scan(
        lower, start, jnp.arange(length, dtype=float), reverse=True
    )[1]
    return mass.at[0].add(poisson_shelf(stock, mean).fill_rate), beyond, backorders
