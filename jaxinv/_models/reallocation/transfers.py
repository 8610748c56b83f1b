"""How to share out the stock at an instant: order-up-to levels, and the moves that reach them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxinv._core.types import Floats, Ints
from jaxinv._queueing.normal import normal_backorders
from jaxinv._runtime.chunks import map_chunks
from jaxinv._runtime.programs import program

_BISECTIONS = 64
_EQUAL_GAINS = 1e-12


class Moves(NamedTuple):
    part: Ints
    source: Ints
    destination: Ints
    quantity: Ints


def safety_shares(rate: Floats) -> Floats:
    """The shares of the safety stock that give every base the same chance of a stockout."""
    roots = np.sqrt(rate)
    return roots / np.where(roots.any(axis=1), roots.sum(axis=1), 1)[:, None]


def order_up_to(net_stock: Floats, rate: Floats, intervals: Ints) -> Floats:
    """Equation 24, [P, instants, bases]: mean demand, and a share of the rest."""
    demand = intervals[:, None] * rate[:, None]
    return demand + safety_shares(rate)[:, None] * (net_stock - demand.sum(axis=2))[:, :, None]


def whole_levels(found: Ints, demand: Floats) -> Ints:
    """The whole net stock of each location, [P, L], with the least backorders after `demand`.

    `found` is negative where a base has backorders. Those stay where they are, and are filled
    first. Both arrays include the depot, whose demand is 0.
    """
    levels = map_chunks(_share_out, (found.astype(float), demand), row_bytes=128 * found.shape[1])
    unwanted = ((demand == 0) & (found >= 0)).all(axis=1, keepdims=True)
    return np.where(unwanted, found, levels.astype(int))


@program
def _share_out(batch: tuple[Array, Array]) -> Array:
    found, demand = (array.T for array in batch)
    owed = jnp.maximum(-found, 0)
    units = jnp.maximum(found, 0).sum(axis=0)
    # Any unit that fills a backorder saves exactly one, so too few are shared in proportion.
    filled = jnp.minimum(units, owed.sum(axis=0))
    reached = jnp.floor(owed.cumsum(axis=0) * filled / jnp.maximum(owed.sum(axis=0), 1))
    still_owed = owed - jnp.diff(reached, axis=0, prepend=0)
    free = _least_backorders(units - filled, demand)
    # With no demand at all, what is left over rests at the depot.
    return free.at[0].add(units - filled - free.sum(axis=0)).T - still_owed.T


def _least_backorders(units: Array, demand: Array) -> Array:
    """Marginal analysis, which is exact since each base's backorders are convex in its stock.

    A base's k-th unit saves between P(D > k) and P(D > k - 1). So if one safety factor can be
    afforded with every level rounded up, the optimum holds those levels rounded down.
    """
    deviation, wanted = jnp.sqrt(demand), demand > 0
    scale = jnp.where(wanted, deviation, 1)

    def level(safety: Array) -> Array:
        return jnp.maximum(demand + safety * deviation, 0)

    def bisect(_: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) / 2
        fits = jnp.ceil(level(middle)).sum(axis=0) <= units
        return jnp.where(fits, middle, ends[0]), jnp.where(fits, ends[1], middle)

    ends = -deviation.max(axis=0) - 1, (units + 1) / jnp.where(wanted, scale, 1e-150).max(axis=0)
    safety = jax.lax.fori_loop(0, _BISECTIONS, bisect, ends)[0]

    def unplaced(levels: Array) -> Array:
        return (levels.sum(axis=0) < units) & wanted.any(axis=0)

    def place_unit(levels: Array) -> Array:
        surplus = levels - demand
        gain = normal_backorders(surplus, demand) - normal_backorders(surplus + 1, demand)
        # Far into either tail all gains round to the same, and the safety factor decides.
        best = wanted & (gain >= gain.max(axis=0) * (1 - _EQUAL_GAINS))
        chosen = jnp.where(best, surplus / scale, jnp.inf).argmin(axis=0)
        return levels + ((jnp.arange(len(levels))[:, None] == chosen) & unplaced(levels))

    return jax.lax.while_loop(
        lambda levels: unplaced(levels).any(), place_unit, jnp.floor(level(safety))
    )


def moves_between(found: Ints, levels: Ints) -> Moves:
    """Match what locations give up with what others lack, both in the order of the locations."""
    locations = found.shape[1]
    # Each part gives as much as it takes, so one running total serves all parts.
    given = np.maximum(found - levels, 0).cumsum()
    taken = np.maximum(levels - found, 0).cumsum()
    marks = np.union1d(0, np.union1d(given, taken))
    source, destination = np.searchsorted(given, marks[1:]), np.searchsorted(taken, marks[1:])
    return Moves(source // locations, source % locations, destination % locations, np.diff(marks))
