"""A closer bound than the relaxation's: each part's tree of locations is solved over tables.

Only what a part hands to its components is concave. It bends at their `responses`, so it is as
sharp as they can bear, and that leaves the part little to gain from other delays than it has.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._models.fleet.bounds.relaxation import ROUNDING, direct_price, inflow
from jaxinv._models.fleet.bounds.responses import SHARES, responses
from jaxinv._models.fleet.bounds.surfaces import Axis, Polyline, Surface, TabledPoint, surfaces
from jaxinv._models.fleet.evaluation import Service
from jaxinv._models.fleet.prices import Prices, margins
from jaxinv._models.fleet.structure.families import Batch, Links, take
from jaxinv._models.fleet.structure.pipelines import Moments
from jaxinv._models.fleet.walk import LONGEST_FROM_ZERO
from jaxinv._queueing.arrays import AnyArray
from jaxinv._runtime.chunks import map_chunks


class _Grid(NamedTuple):
    delays: int
    spreads: int


_FINE, _COARSE = _Grid(64, 24), _Grid(24, 4)
_FINE_SHARE, _FINE_POINTS = 0.14, 2400  # of all stock points, and at least
_TURNS, _POINTS_IN_A_TURN = 16, 6000  # at most, and at least
_FOCUS = 0.1  # the share of a range within which knots are about even
_LEAST_SPREAD, _MOST_SPREAD = 0.1, 6
_CELLS_AT_ONCE = 2**22
_CELL_BYTES = 256


def can_be_tabulated(batch: Batch) -> Bools:
    unfit = (batch.fleet.longest > LONGEST_FROM_ZERO) | batch.fleet.redundant
    return batch.by_family(unfit[batch.parts], np.maximum) == 0


def tabulate(
    batch: Batch,
    service: Service,
    prices: Prices,
    stock: Ints,
    is_hurried: Callable[[], bool],
    is_late: Callable[[], bool] = lambda: False,
) -> Floats:
    """[N], without the constant part of a policy's value. While hurried, all tables are coarse.

    The dearest families go first. Once it is late, those that are left get no bound.
    """
    tables, heights = _Tables(batch, stock, service, prices), np.full(len(stock), -np.inf)
    value, width = prices.of_stock(stock, service).sum(axis=1), stock.shape[1]
    owed = (tables.margins.by_parents.mean * service.backorders.mean).sum(axis=1)
    is_fine = np.argsort(np.argsort(-value - owed)) < max(
        _FINE_SHARE * len(stock), _FINE_POINTS // width
    )
    order = np.argsort(-batch.by_family(value) / batch.size)
    before = (np.cumsum(batch.size[order]) - batch.size[order])[np.argsort(order)]
    turns = before[batch.owner] * width // max(_POINTS_IN_A_TURN, stock.size // _TURNS + 1)
    for turn in np.unique(turns):
        if turn and is_late():
            break
        for members, _, components, parents, *_ in reversed(batch.levels):
            slopes = tables.through(parents, tables.handed)
            caused = tables.through(components, tables.knots)
            for grid, has_it in ((_FINE, is_fine), (_COARSE, ~is_fine)):
                rows = np.flatnonzero((has_it & (turns == turn))[members])
                at_once = max(_CELLS_AT_ONCE // (grid.delays * grid.spreads * width), 1)
                for first in range(0, len(rows), at_once):
                    given = take((members, slopes, caused), rows[first : first + at_once])
                    heights[given[0]] = tables.least(*given, _COARSE if is_hurried() else grid)
    constant = tables.constant.sum(axis=1)
    bound = batch.by_family(heights + constant - ROUNDING * (np.abs(heights) + np.abs(constant)))
    return np.where(np.isfinite(bound), bound, -np.inf)


class _Tables:
    """Arrays are [Q, L], and then knots."""

    def __init__(self, batch: Batch, stock: Ints, service: Service, prices: Prices) -> None:
        fleet, parts = batch.fleet, batch.parts
        self.fleet, self.margins = fleet, margins(batch, stock, service, prices)
        linear, self.constant = direct_price(batch, service, prices, 0)
        per_unit, (on_mean, on_spread) = prices.stock + prices.on_hand, self.margins.by_all
        # An exact pipeline is only known to be more variable than a Poisson one.
        self.reference = Moments(
            service.backorders.mean, service.backorders.overdispersion * fleet.is_fitted
        )
        knots = responses(batch, self.reference, Moments(on_mean + linear, on_spread), per_unit)
        self.knots = Moments(knots.mean, knots.overdispersion * fleet.is_fitted)
        self.handed = Moments(*np.zeros((2, *stock.shape, len(SHARES))))  # slopes for components

        own, self.link, self.longest = take(
            (fleet.own, fleet.pipelines.supplier, fleet.pipelines.longest), parts
        )
        with_delay, *self.inflow = inflow(batch, self.reference)
        self.fixed = own, with_delay, per_unit, prices.on_hand, linear, *fleet.limits.of(parts)[:2]
        # What a point's customers have in their pipelines beside its backorders.
        mean = service.pipeline.mean
        beside = mean - self.link.share * self.reference.mean[:, list(fleet.tree.supplier)]
        self.beside = beside[:, 1:] @ fleet.tree.supplied_by(slice(1, None))
        least_spread = _LEAST_SPREAD * np.minimum(mean, mean**2) * fleet.is_fitted
        self.spread = np.maximum(self.reference.overdispersion, least_spread)

    def through(self, links: Links, values: Moments) -> Moments:
        """For a level's members, sums over the other sides of their links."""
        link = take(self.fleet.pipelines.components, links.row)
        mean, overdispersion = take(values, links.other)
        return Moments(
            links.summed(link.share[..., None] * mean),
            links.summed(link.spread[..., None] ** 2 * overdispersion),
        )

    def least(self, members: Ints, slopes: Moments, caused: Moments, grid: _Grid) -> Floats:
        """Each part's least value, with its parents' functions and less those that it hands on.

        `slopes` are its parents', and `caused` the knots of the delay and spread from components.
        """
        tree = self.fleet.tree
        suppliers = members, slice(max(tree.echelons[-1].start, 1))
        means = take((self.beside, self.reference.mean, self.longest), suppliers)
        spread = self.spread[suppliers]
        knots = Moments(
            _knots(*means, grid.delays),
            _knots(spread, spread, _MOST_SPREAD * spread, grid.spreads),
        )
        customers = Surface(knots, np.zeros((*spread.shape, grid.spreads, grid.delays)))
        for echelon in reversed(tree.echelons):
            at, here = (members, echelon), (slice(None), echelon)
            link, above = take(self.link, at), take(knots, (slice(None), tree.suppliers(echelon)))
            fixed, (delay, spread), theirs = (
                *take((self.fixed, self.inflow), at),
                take(caused, here),
            )
            delays = link.share[..., None] * above.mean
            spreads = link.spread[..., None] ** 2 * above.overdispersion
            own, top = fixed[0].mean, spreads[..., -1] + theirs.overdispersion[..., -1]
            totals = (
                _knots(own, delay, delays[..., -1] + theirs.mean[..., -1], grid.delays),
                _knots(spread, spread, top, grid.spreads),
            )
            price = take(self.margins.of_pipeline, at)
            points = TabledPoint(
                *fixed,
                tuple(map(Axis, totals, (delays, spreads), theirs, (delay, spread), price)),
                tuple(map(Polyline, take(self.knots, at), take(slopes, here))),
                None if echelon == tree.echelons[-1] else take(customers, here),
            )
            found = map_chunks(
                surfaces,
                jax.tree.map(lambda each: each.astype(float).reshape(-1, *each.shape[2:]), points),
                row_bytes=_CELL_BYTES * grid.delays * grid.spreads,
            )
            heights, handed = jax.tree.map(
                lambda x: x.reshape(len(members), -1, *x.shape[1:]), found
            )
            self.handed.mean[at], self.handed.overdispersion[at] = handed
            for place, supplier in enumerate(tree.suppliers(echelon)):
                customers.heights[:, supplier] += heights[:, place]
        return np.asarray(heights[:, 0, 0, 0])


def _knots(offset: AnyArray, reference: AnyArray, end: AnyArray, count: int) -> Floats:
    """From 0 to `end`: even in the fourth root of offset + x, but closer near the reference."""
    offset, reference, end = (np.maximum(each, 0)[..., None] for each in (offset, reference, end))
    low, middle, high = (np.sqrt(np.sqrt(offset + x)) for x in (0, np.minimum(reference, end), end))
    scale = _FOCUS * (high - low) + 1e-300
    first, last = np.arcsinh((low - middle) / scale), np.arcsinh((high - middle) / scale)
    roots = middle + scale * np.sinh(first + (last - first) * np.linspace(0, 1, count)[1:-1])
    inner = np.maximum.accumulate(np.square(roots**2) - offset, axis=-1).clip(0, end)
    return np.concatenate([0 * end, inner, end], axis=-1)
