"""What a stock point's stock and shortage cost, directly and through those who wait for it."""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinv._core.types import Floats, Ints
from jaxinv._models.fleet.evaluation import Service
from jaxinv._models.fleet.structure.families import Batch, Level, take
from jaxinv._models.fleet.structure.grounding import Slots, grounding
from jaxinv._models.fleet.structure.pipelines import Link, Moments
from jaxinv._models.fleet.walk import Point, Walk, batched
from jaxinv._queueing.arrays import AnyArray
from jaxinv._runtime.chunks import map_chunks
from jaxinv._runtime.programs import program

_POINT_BYTES = 256
_NUDGE = 0.02  # of a pipeline's mean or its root, whichever is less


class Prices(NamedTuple):
    """A policy's value is a constant, plus these times each stock point's measures. [Q, L] each."""

    stock: AnyArray
    on_hand: AnyArray
    backorders: AnyArray
    unfilled: AnyArray
    grounding: AnyArray

    def of_point(self, point: Point, slots: Slots, most_spare: int) -> Array:
        return (
            self.stock * point.stock
            + self.on_hand * point.on_hand
            + self.backorders * point.backorders.mean
            + self.unfilled * point.unfilled
            + self.grounding * grounding(point.backorders, slots, most_spare)
        )

    def of_stock(self, stock: Ints, service: Service) -> Floats:
        return np.asarray(
            self.stock * stock
            + self.on_hand * service.on_hand(stock)
            + self.backorders * service.backorders.mean
            + self.unfilled * service.unfilled
            + self.grounding * service.grounding
        )


class Points(NamedTuple):
    """The members of a level at the locations of an echelon."""

    level: Level
    echelon: slice

    @property
    def of_members(self) -> tuple[Ints, slice]:
        return self.level.members, self.echelon

    @property
    def of_parts(self) -> tuple[Ints, slice]:
        return self.level.parts, self.echelon


Index = Ints | tuple[Ints, slice | Ints]  # of stock points among a batch's members
Owed = tuple[Floats, Floats]  # prices on the mean and on the overdispersion


def upstream(
    batch: Batch,
    on_backorders: Owed,
    through: Callable[[Link, Index, Index], Owed],
    at_once: int = 2**62,
) -> Iterator[Points]:
    """All stock points, each after those who wait for it, which is how prices travel.

    The caller prices the pipelines of the points that it is given. through(link, waiting, awaited)
    turns those into prices on the backorders behind a link, which are added to `on_backorders`.
    """
    fleet = batch.fleet
    for level in reversed(batch.levels):
        links = level.parents
        if len(links.row):
            link = take(fleet.pipelines.components, links.row)
            owed = through(link, links.other, level.members[links.member])
            for total, each in zip(on_backorders, owed, strict=True):
                total[level.members] += links.summed(each)
        firsts = range(0, len(level.members), at_once)
        for first, echelon in itertools.product(firsts, reversed(fleet.tree.echelons)):
            members, parts = take((level.members, level.parts), slice(first, first + at_once))
            points = Points(level._replace(members=members, parts=parts), echelon)
            yield points
            if echelon.start:
                link = take(fleet.pipelines.supplier, points.of_parts)
                owed = through(
                    link, points.of_members, (members[:, None], fleet.tree.suppliers(echelon))
                )
                adder = fleet.tree.supplied_by(echelon)[:, : echelon.start]
                for total, each in zip(on_backorders, owed, strict=True):
                    summed = np.einsum("qe...,el->ql...", each, adder)
                    total[members, : echelon.start] += summed


class Margins(NamedTuple):
    """First-order effects on a family's value, with all other stock as it is. [Q, L] each."""

    by_parents: Moments  # of a stock point's backorders, through the repairs that wait for them
    by_all: Moments  # likewise, through its customers too
    of_pipeline: Moments
    change: Floats  # of the step in stock that was asked about


def margins(
    batch: Batch, stock: Ints, service: Service, prices: Prices, step: Ints | None = None
) -> Margins:
    """Prices go upstream by the chain rule, with differences for a point's own derivatives."""
    fleet = batch.fleet
    on_backorders, on_pipeline = ((np.zeros(stock.shape), np.zeros(stock.shape)) for _ in range(2))
    by_parents, change = Moments(*np.zeros((2, *stock.shape))), np.zeros(stock.shape)
    stepped = stock if step is None else np.maximum(stock + step, 0)

    def through(link: Link, waiting: Index, _: Index) -> Owed:
        owed = take(on_pipeline, waiting)
        mean = link.share * owed[0] + link.by_mean * owed[1]
        return np.asarray(mean), np.asarray(link.spread**2 * owed[1])

    for points in upstream(batch, on_backorders, through):
        members, at = points.level.members, points.of_members
        if points.echelon.stop == stock.shape[1]:
            for kept, owed in zip(by_parents, on_backorders, strict=True):
                kept[members] = owed[members]
        given = (
            take((stock, stepped, service.pipeline, prices, on_backorders), at),
            take((fleet.goes_on, fleet.slots), points.of_parts),
        )
        effects = map_chunks(
            _effects,
            jax.tree.map(lambda array: array.astype(float, copy=False).ravel(), given),
            row_bytes=_POINT_BYTES,
            long=points.level.long,
            most_spare=points.level.most_spare,
        )
        for whole, effect in zip((*on_pipeline, change), effects, strict=True):
            whole[at] = effect.reshape(len(members), -1)
    return Margins(by_parents, Moments(*on_backorders), Moments(*on_pipeline), change)


_Given = tuple[tuple[Array, Array, Moments, Prices, tuple[Array, Array]], tuple[Array, Slots]]


@program
def _effects(batch: _Given, *, long: bool, most_spare: int) -> tuple[Array, Array, Array]:
    return batched(_effects_at_point, long=long, most_spare=most_spare)(*batch[0], *batch[1])


def _effects_at_point(
    stock: Array,
    stepped: Array,
    pipeline: Moments,
    prices: Prices,
    owed: tuple[Array, Array],
    goes_on: Array,
    slots: Slots,
    long: bool,
    most_spare: int,
) -> tuple[Array, Array, Array]:
    """Per unit of the pipeline's mean, per unit of its overdispersion, and of the step."""
    nudge = _NUDGE * jnp.maximum(jnp.minimum(pipeline.mean, jnp.sqrt(pipeline.mean)), 1e-4)
    _, longer, wider, moved = np.eye(4)
    nudged = Moments(pipeline.mean + nudge * longer, pipeline.overdispersion + nudge * wider)
    point = Walk.of(nudged, long, goes_on).at(jnp.where(moved, stepped, stock))
    value = prices.of_point(point, slots, most_spare)
    value += owed[0] * point.backorders.mean + owed[1] * point.backorders.overdispersion
    return (value[1] - value[0]) / nudge, (value[2] - value[0]) / nudge, value[3] - value[0]
