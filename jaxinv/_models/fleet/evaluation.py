"""`graves` and `metric`: every stock point of a batch of families, at given stock."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinv._core.types import Floats, Ints
from jaxinv._models.fleet.structure.echelons import Tree
from jaxinv._models.fleet.structure.families import Batch, Fleet, Level, take
from jaxinv._models.fleet.structure.grounding import Slots, grounding
from jaxinv._models.fleet.structure.pipelines import Link, Moments
from jaxinv._models.fleet.structure.stages import Stage
from jaxinv._models.fleet.walk import LONGEST_FROM_ZERO, Point, Walk, batched
from jaxinv._queueing.arrays import AnyArray
from jaxinv._runtime.chunks import map_chunks
from jaxinv._runtime.programs import program

_POINT_BYTES = 256


class Part(NamedTuple):
    """One part at all locations, [L], with the stock of its components given."""

    own: Moments  # what is in repair, on the way, or waiting for a component
    supplier: Link
    goes_on: AnyArray
    slots: Slots


class Service(NamedTuple):
    """[Q, L] each."""

    pipeline: Moments
    backorders: Moments
    unfilled: Floats
    grounding: Floats

    @classmethod
    def blank(cls, shape: tuple[int, ...]) -> "Service":
        rows = np.zeros((6, *shape))
        rows[4] = 1  # without stock, all is unfilled
        return cls(Moments(*rows[:2]), Moments(*rows[2:4]), *rows[4:])

    def put(self, members: Ints, new: "Service") -> None:
        for array, values in zip(jax.tree.leaves(self), jax.tree.leaves(new), strict=True):
            array[members] = values

    def on_hand(self, stock: Ints) -> Floats:
        return np.maximum(stock - self.pipeline.mean + self.backorders.mean, 0)


def evaluate(batch: Batch, stock: Ints) -> Service:
    service = Service.blank(stock.shape)
    fill_in(service, batch.fleet, batch.stages, stock)
    return service


def fill_in(service: Service, fleet: Fleet, stages: list[Stage], stock: Ints) -> None:
    """VARI-METRIC (Sherbrooke, 1986) at these stages, which are blank so far.

    Each pipeline has the moments that `pipelines.py` gives, and is taken to be negative binomial.
    With `metric`'s links this is MOD-METRIC (Muckstadt, 1973). Most points have no stock, and
    their backorders are their pipeline.
    """
    pipeline, backorders, unfilled, grounded = jax.tree.map(np.ravel, service)
    is_stocked = stock.ravel() > 0
    for points, own, share, spread_squared, by_mean, goes_on, in_systems, slots in stages:
        mean, spread = share @ backorders.mean, spread_squared @ backorders.overdispersion
        mean += own.mean
        spread += own.overdispersion
        if by_mean is not None:
            spread += by_mean @ backorders.mean
        pipeline.mean[points], pipeline.overdispersion[points] = mean, spread
        some = np.flatnonzero(is_stocked.take(points))
        given = mean[some], spread[some], goes_on[some], stock.take(points[some])
        mean[some], spread[some], unfilled[points[some]] = _walked(*given)
        backorders.mean[points], backorders.overdispersion[points] = mean, spread
        if len(in_systems):
            short = Moments(mean[in_systems], spread[in_systems])
            grounded[points[in_systems]] = _grounded(fleet, short, slots)


def parts_of(fleet: Fleet, level: Level, backorders: Moments) -> Part:
    """The level's parts, given the backorders of all deeper members."""
    parts, links = level.parts, level.components
    own = take(fleet.own, parts)
    if len(links.row):
        waits = take(fleet.pipelines.components, links.row).added(
            Moments(np.zeros(()), np.zeros(())), take(backorders, links.other)
        )
        own = Moments(*(a + links.summed(b) for a, b in zip(own, waits, strict=True)))
    return Part(own, *take((fleet.pipelines.supplier, fleet.goes_on, fleet.slots), parts))


def service_at(fleet: Fleet, part: Ints, location: Ints, pipeline: Moments, stock: Ints) -> Service:
    """Of single stock points, [N], whose pipelines are known, at each run of `stock`, [runs, N]."""
    given = pipeline, *take((fleet.goes_on, fleet.slots), (part, location))
    pipeline, goes_on, slots = jax.tree.map(
        lambda x: np.broadcast_to(x, stock.shape).ravel(), given
    )
    *backorders, unfilled = _walked(*pipeline, goes_on, stock.ravel())
    short = Moments(*backorders)
    service = Service(pipeline, short, unfilled, _grounded(fleet, short, slots))
    return jax.tree.map(lambda array: array.reshape(stock.shape), service)


def _walked(*columns: AnyArray) -> Floats:
    """From a pipeline's moments, `goes_on` and stock, to the backorders' moments and `unfilled`."""
    given, found = np.column_stack(columns), np.empty((len(columns[0]), 3))
    is_long = given[:, 0] > LONGEST_FROM_ZERO
    kinds = {False: ~is_long, True: is_long} if is_long.any() else {False: slice(None)}
    for long, rows in kinds.items():
        if len(some := given[rows]):
            found[rows] = map_chunks(_points, some, row_bytes=_POINT_BYTES, long=long)
    return found.T


@program
def _points(batch: Array, *, long: bool) -> Array:
    def at_point(mean: Array, overdispersion: Array, goes_on: Array, stock: Array) -> Array:
        point = Walk.of(Moments(mean, overdispersion), long, goes_on).at(stock)
        return jnp.stack([*point.backorders, point.unfilled])

    return batched(at_point)(*batch.T)


def _grounded(fleet: Fleet, backorders: Moments, slots: Slots) -> Floats:
    if not fleet.most_spare:
        return np.asarray(grounding(backorders, slots, 0))
    given = backorders, slots
    return np.asarray(
        map_chunks(_with_spares, given, row_bytes=_POINT_BYTES, most_spare=fleet.most_spare)
    )


@program
def _with_spares(batch: tuple[Moments, Slots], *, most_spare: int) -> AnyArray:
    return grounding(*batch, most_spare)


def pipeline_at(part: Part, tree: Tree, echelon: slice, above: list[Point]) -> Moments:
    """Given the points of all echelons above, whose leading axes may hold candidates."""
    own = take(part.own, echelon)
    if not above:
        return own
    backorders = jax.tree.map(
        lambda *pieces: jnp.concatenate(pieces, axis=-1)[..., tree.suppliers(echelon)],
        *(point.backorders for point in above),
    )
    return take(part.supplier, echelon).added(own, backorders)
