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
from jaxinv._queueing.short_axes import blocks_of, floats, put, rows_at, stored
from jaxinv._runtime.programs import tiled_program

MOST_STOCK = 4  # at a base
MOST_OWED = 64  # backorders that the depot may have
LONGEST_OWN = 1.0  # a base's own mean pipeline, for which this many terms give 1e-17:
_OWN_TERMS = 18
_UNROLL = 8

Sums = tuple[Array, Array, Array]


@tiled_program(tile=32)
def shelves(batch: tuple[Pipelines, Array, Array, Array], *, levels: int) -> Shelf:
    """`top` is the depot's, and no base holds more than `levels`."""
    pipelines, top, depot_stock, stock = batch
    mean, stock = pipelines.own.T, floats(stock.T)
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
    mean, top, stock = pipelines.depot, floats(top), floats(depot_stock)
    share, inverse = pipelines.share.T, 1 / jnp.maximum(mean, 1e-290)
    others, at_top = stored(1 - share), poisson_pmf(top, mean)
    in_stock = poisson_shelf(stock, mean).fill_rate
    blocks = blocks_of(jnp.maximum(top - stock, 0) + 1, _UNROLL)
    # Each sum: the series that it draws on, the k of its C(m + k, k), and the series' offset.
    kinds = [(0, count, count) for count in range(levels)]
    kinds += [(series, levels - 1, levels) for series in (1, 2)]
    ways = np.array([[math.comb(m + k, k) for _, k, _ in kinds] for m in range(MOST_OWED)], float)

    def lower(done: Array, state: tuple[Sums, Sums]) -> tuple[Sums, Sums]:
        """P(B = n), P(B >= n) for n above 0, and E max(B - n, 0), from the highest n down."""
        (mass, beyond, backorders), tables = state
        count = blocks * _UNROLL + levels - 1 - done
        mass = jnp.where(stock + count == top, at_top, mass * (stock + (count + 1)) * inverse)
        here = mass, beyond + mass, backorders + beyond
        rows = mass + jnp.where(count == 0, in_stock, 0), *here[1:]
        return here, jax.tree.map(lambda table, row: put(table, count, row), tables, rows)

    blank = (jnp.zeros_like(mean),) * 3, (jnp.zeros((MOST_OWED + levels, len(mean))),) * 3
    series = jax.lax.fori_loop(0, blocks * _UNROLL + levels, lower, blank)[1]

    def polynomial(kind: int) -> Array:
        table, offset = series[kinds[kind][0]], kinds[kind][2]

        def horner(done: Array, sums: Array) -> Array:
            first = (blocks - 1 - done) * _UNROLL
            weights = rows_at(jnp.asarray(ways[:, kind]), first, _UNROLL)
            terms = weights[:, None] * rows_at(table, first + offset, _UNROLL)
            for term in reversed(range(_UNROLL)):
                sums = sums * others + terms[term]
            return sums

        return jax.lax.fori_loop(0, blocks, horner, jnp.zeros_like(share))

    sums = [polynomial(kind) for kind in range(len(kinds))]
    return [row * share**power for power, row in enumerate(sums)]
