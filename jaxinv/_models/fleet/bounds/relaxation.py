"""A lower bound on each family's least value, in one pass from the systems to the deepest depot.

docs/models/fleet.md gives the proof. In short: take reference backorders, those of a good policy.
Each stock point hands upstream a concave, rising function of its pipeline that lies below the least
value that it can reach, whatever its stock. By Jensen's inequality that function splits into one
for each stock point that it waits for.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import numpy as np

from jaxinv._core.types import Bools, Floats
from jaxinv._models.fleet.bounds.concave import OF_MEAN, OF_SPREAD, chords
from jaxinv._models.fleet.bounds.minorants import Downstream, StockPoint, minorants
from jaxinv._models.fleet.evaluation import Service
from jaxinv._models.fleet.prices import Index, Owed, Prices, upstream
from jaxinv._models.fleet.structure.families import Batch, Level, take
from jaxinv._models.fleet.structure.grounding import grounding_slope
from jaxinv._models.fleet.structure.pipelines import Link, Moments, ratio
from jaxinv._models.fleet.walk import LONG_WEIGHT
from jaxinv._queueing.arrays import AnyArray
from jaxinv._runtime.chunks import map_chunks

_LEAST_REFERENCE = 1e-6  # of the longest pipeline
_CLAIM_POWER = 0.8
_POINT_BYTES = 2**14
_FEW_POINTS = 5_000  # up to which a second program would take longer to compile than it saves
_NEGLIGIBLE = 0.0007  # of the cost of the stock in use at a family's average point
ROUNDING = 1e-11
_POINTS_AT_ONCE = 2**14


class Curved(NamedTuple):
    """Further prices, [Q, L], that are concave."""

    slopes: Floats  # [Q, L, knots]: on backorders, as in `Downstream`
    redundant: Floats  # as in `StockPoint`
    saturation: Floats


class Relaxation(NamedTuple):
    bound: Floats  # [N], without the constant part of a policy's value
    downstream: Downstream  # [Q, L]


def relax(
    batch: Batch,
    service: Service,
    prices: Prices,
    is_hurried: Callable[[], bool],
    curved: Curved | None = None,
) -> Relaxation:
    """While hurried, it claims nothing for spread, which is much quicker."""
    fleet, parts, shape = batch.fleet, batch.parts, service.unfilled.shape
    reference, backorders = reference_of(batch, service), np.asarray(service.backorders.mean)
    own, slots = take((fleet.own, fleet.slots), parts)
    with_delay, delay, spread = inflow(batch, reference)
    linear, constant = direct_price(batch, service, prices, reference.mean)
    redundant, saturation = prices.grounding * (slots.spare > 0), np.zeros(shape)
    on_backorders, on_pipeline = (
        (np.zeros((*shape, len(OF_MEAN))), np.zeros((*shape, len(OF_SPREAD)))) for _ in range(2)
    )
    if curved is not None:
        on_backorders[0][:], saturation = curved.slopes, curved.saturation
        redundant += curved.redundant
    downstream = Downstream(reference, Moments(*on_backorders))
    longest = np.maximum(fleet.pipelines.longest[parts] - own.mean, delay)
    every_point = StockPoint(
        *(own, with_delay, delay, longest, spread, prices.stock + prices.on_hand, prices.on_hand),
        *(linear, redundant, saturation, slots, *fleet.limits.of(parts)[:2], downstream),
    )

    places = OF_MEAN.places(reference.mean, fleet.pipelines.longest[parts])
    claim = _claims(reference, prices)
    claims = _gathered(batch, lambda link, awaited: [claim(link, awaited)])[0]

    def through(link: Link, waiting: Index, awaited: Index) -> Owed:
        """Jensen's inequality, with the weight `part` on the delay behind this link."""
        of_delay, of_spread = take(on_pipeline, waiting)
        part = ratio(claim(link, awaited), claims[waiting])
        change = places[awaited] - reference.mean[awaited][..., None]
        at = delay[waiting][..., None] + ratio(link.share, part)[..., None] * change
        heights = part[..., None] * OF_MEAN.value_at(
            of_delay[..., None, :], delay[waiting][..., None], at
        )
        by_mean = np.maximum(link.by_mean - with_delay[waiting] * link.share, 0)[..., None]
        if by_mean.any():
            given = of_spread[..., None, :], reference.mean[awaited][..., None], places[awaited]
            heights += by_mean * OF_SPREAD.value_at(*given)
        return chords(heights, places[awaited]), np.square(link.spread)[..., None] * of_spread

    heights, is_small = np.zeros(shape), backorders.size < _FEW_POINTS
    stake = np.maximum(service.pipeline.mean - backorders, 0) * every_point.per_unit
    negligible = _NEGLIGIBLE * (batch.by_family(stake.mean(axis=1)) / batch.size)[batch.owner]
    for points in upstream(batch, on_backorders, through, _POINTS_AT_ONCE // shape[1]):
        level, at = points.level, points.of_members
        width = points.echelon.stop - points.echelon.start
        given = jax.tree.map(
            lambda array: array.astype(float, copy=False).reshape(-1, *array.shape[2:]),
            take(every_point, at),
        )
        # Less spread never raises a value, so leaving it out keeps the bound.
        matters = _worth_of_spread(given) > np.repeat(negligible[level.members], width)
        matters &= (takes_care := not is_hurried())
        given = given._replace(spread=given.spread * matters)
        height, slopes = _minorants(given, level, matters | (takes_care and is_small))
        for whole, values in zip((heights, *on_pipeline), (height, *slopes), strict=True):
            whole[at] = values.reshape(len(level.members), -1, *values.shape[1:])
    margin = ROUNDING * (np.abs(heights) + np.abs(constant))
    bound = batch.by_family((heights + constant - margin).sum(axis=1))
    return Relaxation(np.where(np.isfinite(bound), bound, -np.inf), downstream)


def direct_price(
    batch: Batch, service: Service, prices: Prices, start: AnyArray | float
) -> tuple[Floats, Floats]:
    """A line below what a point's own backorders cost: its slope, and its height at `start`."""
    slots, backorders = take(batch.fleet.slots, batch.parts), np.asarray(service.backorders.mean)
    convex, tangent = prices.grounding * (slots.spare == 0), grounding_slope(backorders, slots)
    linear = np.asarray(prices.backorders + prices.on_hand + convex * tangent)
    return linear, linear * start + convex * (service.grounding - tangent * backorders)


def _worth_of_spread(points: StockPoint) -> Floats:
    """Roughly what the bound would lose if it claimed nothing for a point's spread."""
    of_mean, of_spread = points.downstream.slopes
    backorder = np.minimum(points.linear + of_mean[:, OF_MEAN.reference], points.per_unit)
    return np.asarray(points.spread * (backorder + of_spread[:, OF_SPREAD.reference]))


def _minorants(points: StockPoint, level: Level, with_spread: Bools) -> tuple[Floats, Moments]:
    """A point without spread needs only one row of the grid."""
    count = len(with_spread)
    height, slopes = np.zeros(count), [np.zeros((count, len(k))) for k in (OF_MEAN, OF_SPREAD)]
    for chosen, cells in ((with_spread, len(OF_SPREAD)), (~with_spread, 1)):
        if chosen.any():
            given = take(points, chosen)
            height[chosen], (slopes[0][chosen], slopes[1][chosen]) = map_chunks(
                minorants,
                given,
                row_bytes=_POINT_BYTES * LONG_WEIGHT**level.long,
                effort=np.asarray(8 * (given.own.mean + given.longest_delay)),
                cells=cells,
                long=level.long,
                most_spare=level.most_spare,
            )
    return height, Moments(*slopes)


def reference_of(batch: Batch, service: Service) -> Moments:
    """Any reference gives a bound. One without overdispersion claims only Poisson pipelines."""
    longest = batch.fleet.pipelines.longest[batch.parts]
    mean = np.clip(service.backorders.mean, _LEAST_REFERENCE * longest, longest)
    return Moments(mean, service.backorders.overdispersion * batch.fleet.is_fitted)


def _claims(reference: Moments, prices: Prices) -> Callable[[Link, Index], Floats]:
    """Weights for Jensen's inequality. Any will do; these favour dear points that delay much."""
    stake = reference.mean**_CLAIM_POWER * np.sqrt(prices.stock + prices.on_hand + 1e-100)
    return lambda link, awaited: np.asarray(link.share**_CLAIM_POWER * stake[awaited])


def _gathered(
    batch: Batch, behind: Callable[[Link, Index], Sequence[AnyArray]], combine: np.ufunc = np.add
) -> Floats:
    """For each stock point, what `behind` says of all that it waits for, combined."""
    fleet = batch.fleet
    suppliers = np.arange(len(batch.parts))[:, None], np.array(fleet.tree.supplier)
    totals = np.array(behind(take(fleet.pipelines.supplier, batch.parts), suppliers))
    for members, _, links, *_ in batch.levels:
        found = behind(take(fleet.pipelines.components, links.row), links.other)
        for total, each in zip(totals, found, strict=True):
            combine.at(total, members[links.member], each)
    return totals


def inflow(batch: Batch, reference: Moments) -> tuple[Floats, Floats, Floats]:
    """`StockPoint`'s with_delay, delay and spread."""

    def per_delay(link: Link, _: Index) -> list[Floats]:
        return [np.where(link.share > 0, ratio(link.by_mean, link.share), np.inf)]

    nothing = Moments(np.zeros(()), np.zeros(()))
    delay, overdispersion = _gathered(
        batch, lambda link, at: link.added(nothing, take(reference, at))
    )
    with_delay = np.nan_to_num(_gathered(batch, per_delay, np.minimum)[0], posinf=0)
    return with_delay, delay, np.maximum(overdispersion - with_delay * delay, 0)
