"""What one stock point hands upstream in the relaxation: functions below its least value."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxinv._models.fleet.bounds.cells import Cells, at_knots
from jaxinv._models.fleet.bounds.concave import OF_MEAN, OF_SPREAD, Knots
from jaxinv._models.fleet.structure.grounding import Slots, grounding
from jaxinv._models.fleet.structure.pipelines import Moments
from jaxinv._models.fleet.walk import Point, batched
from jaxinv._queueing.arrays import AnyArray
from jaxinv._runtime.programs import program

_POWERS, _GIVEN_UP = (-5, -2, 1, 2, 3), (0, 0.008, 0.02, 0.04, 0.08, 0.16)
_NEAR = 6  # knots


class Downstream(NamedTuple):
    """A stock point's backorders add no less than this to the value of those who wait for them."""

    reference: Moments
    slopes: Moments  # [..., knots], of two concave functions

    def at(self, backorders: Moments) -> AnyArray:
        mean, overdispersion = map(
            Knots.value_at, (OF_MEAN, OF_SPREAD), self.slopes, self.reference, backorders
        )
        return mean + overdispersion


class StockPoint(NamedTuple):
    own: Moments
    with_delay: AnyArray
    delay: AnyArray  # at the reference
    longest_delay: AnyArray
    spread: AnyArray  # at the reference
    per_unit: AnyArray  # the price of stock, on hand or not
    on_hand: AnyArray
    linear: AnyArray  # the point's own price of a backorder above the reference
    redundant: AnyArray  # that of u / (1 + saturation u), for a grounding u that is not convex
    saturation: AnyArray
    slots: Slots
    least: AnyArray
    most: AnyArray
    downstream: Downstream


@program
def minorants(
    points: StockPoint, *, cells: int, long: bool, most_spare: int
) -> tuple[Array, Moments]:
    """Each point's height at the reference, and its slopes in the delay and in the spread.

    `cells` is that of the spread: 1 if no point has any, and else one for each knot.
    """
    return batched(_minorant, cells=cells, long=long, most_spare=most_spare)(points)


def _minorant(point: StockPoint, cells: int, long: bool, most_spare: int) -> tuple[Array, Moments]:
    spread = jnp.asarray(point.spread)
    delays = jnp.asarray(OF_MEAN.places(point.delay, point.longest_delay))
    # The last cell has no top. Nothing is claimed for a spread beyond its lower end.
    spreads = spread * OF_SPREAD.multiples[[*range(cells), cells - 1]]
    heights = at_knots(_corners(point, delays, spreads, long, most_spare))
    sure = jnp.maximum(_sure_slope(point), 0)
    heights -= sure * (delays - point.delay)
    of_spread = jnp.zeros(len(OF_SPREAD))
    if cells > 1:
        of_spread = _price_of_spread(heights, spreads)
    lowest = (heights - OF_SPREAD.value_at(of_spread, spread, spreads)[:, None]).min(axis=0)
    height, of_delay = OF_MEAN.below(lowest, delays, point.own.mean, _POWERS, _GIVEN_UP)
    return height, Moments(sure + of_delay, of_spread)


def _sure_slope(point: StockPoint) -> Array:
    """One more unit in the pipeline takes one more of stock, or else it is a backorder."""
    backorder = point.linear + point.downstream.slopes.mean[-1]
    return jnp.minimum(point.per_unit, backorder) - point.on_hand


def _price_of_spread(heights: Array, spreads: Array) -> Array:
    """As at the reference delay, but in all no more than at longer ones, whose price would fall."""
    row, column, spread = OF_SPREAD.reference, OF_MEAN.reference, spreads[OF_SPREAD.reference]
    slopes = OF_SPREAD.below(heights[:, column], spreads, spread, (2,), (0.02,))[1]
    slopes *= OF_SPREAD.multiples < OF_SPREAD.multiples[-1]
    highest = jnp.maximum((heights[-1] - heights[row])[column + _NEAR :].min(), 0)
    paid = jnp.minimum(jnp.cumsum(slopes[row:] * jnp.diff(spreads[row:])), highest)
    return slopes.at[row:].set(
        jnp.diff(paid, prepend=0) / jnp.maximum(jnp.diff(spreads[row:]), 1e-300)
    )


def _corners(
    point: StockPoint, delays: Array, spreads: Array, long: bool, most_spare: int
) -> Array:
    """On each cell, the least value is above any mixture of its corners."""
    cells, downstream = Cells(point.own, point.with_delay, delays, spreads, long), point.downstream
    walk, longer = cells.walk, cells.longer
    reference = downstream.reference
    nothing_waits = downstream.at(Moments(*jnp.zeros(2))) - point.linear * reference.mean

    def held(stock: Array, longer: Array | float = longer) -> Array:
        return point.per_unit * stock - point.on_hand * (walk.mean + longer)

    def score(at: Point) -> Array:
        plane = cells.planes(at)
        waits = downstream.at(plane)
        if most_spare:
            # This is not concave, so it is held constant over the stocks that the walk skips.
            reached = at.backorders._replace(mean=jnp.minimum(at.backorders.mean, walk.depth))
            grounded = grounding(reached, point.slots, most_spare)
            waits += point.redundant * grounded / (1 + point.saturation * grounded)
        return held(at.stock) + point.linear * (plane.mean - reference.mean) + waits

    def concave_score(at: Point) -> Array:
        own = point.linear * (at.backorders.mean - reference.mean)
        return held(at.stock, 0) + own + downstream.at(at.backorders)

    least, most = jnp.asarray(point.least), jnp.asarray(point.most)
    corners = walk.least(score, lambda stock: held(stock) + nothing_waits, least, most)[0]
    # With no least stock and concave prices, more units in the pipeline never lower the least
    # value, but for a known slope. That serves better where a cell is wide.
    free = walk.least(concave_score, lambda s: held(s, 0) + nothing_waits, 0 * least, most)[0]
    rising = free + _sure_slope(point) * longer
    return jnp.where(corners.sum(axis=0) >= rising.sum(axis=0), corners, rising)
