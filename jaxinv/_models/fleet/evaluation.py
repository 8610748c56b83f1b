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
from jaxinv._models.fleet.walk import LONG_PIPELINE, Point, Walk, batched
from jaxinv._queueing.arrays import AnyArray
from jaxinv._runtime.chunks import map_chunks
from jaxinv._runtime.programs import program

_POINT_BYTES = 160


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
        return cls(Moments(*rows[:2]), Moments(*rows[2:4]), *rows[4:])

    def put(self, members: Ints, new: "Service") -> None:
        for array, values in zip(jax.tree.leaves(self), jax.tree.leaves(new), strict=True):
            array[members] = values

    def on_hand(self, stock: Ints) -> Floats:
        return np.maximum(stock - self.pipeline.mean + self.backorders.mean, 0)


def evaluate(batch: Batch, stock: Ints) -> Service:
    service = Service.blank(stock.shape)
    for level in batch.levels:
        parts = parts_of(batch.fleet, level, service.backorders)
        service.put(level.members, service_of(batch.fleet, level, parts, stock[level.members]))
    return service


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


def service_of(fleet: Fleet, level: Level, parts: Part, stock: Ints) -> Service:
    service: Service = map_chunks(
        _service,
        (parts, stock.astype(float)),
        row_bytes=_POINT_BYTES * stock.shape[1],
        tree=fleet.tree,
        long=level.long,
        most_spare=level.most_spare,
    )
    return service


@program
def _service(batch: tuple[Part, Array], *, tree: Tree, long: bool, most_spare: int) -> Service:
    return batched(_service_of_part, tree=tree, long=long, most_spare=most_spare)(*batch)


def _service_of_part(part: Part, stock: Array, tree: Tree, long: bool, most_spare: int) -> Service:
    """VARI-METRIC (Sherbrooke, 1986), from the depot down.

    Each pipeline has the moments that `pipelines.py` gives, and is taken to be negative binomial.
    With `metric`'s links this is MOD-METRIC (Muckstadt, 1973).
    """
    points: list[Point] = []
    pipelines = []
    for echelon in tree.echelons:
        pipelines.append(pipeline_at(part, tree, echelon, points))
        walk = Walk.of(pipelines[-1], long, jnp.asarray(part.goes_on[echelon]))
        points.append(walk.at(stock[echelon]))
    pipeline, point = jax.tree.map(
        lambda *pieces: jnp.concatenate(pieces), *zip(pipelines, points, strict=True)
    )
    return _service_from(pipeline, point, part.slots, most_spare)


def service_at(fleet: Fleet, part: Ints, location: Ints, pipeline: Moments, stock: Ints) -> Service:
    """Of single stock points, [N], whose pipelines are known, at each run of `stock`, [runs, N]."""
    given = pipeline, *take((fleet.goes_on, fleet.slots), (part, location)), stock.astype(float)
    service = map_chunks(
        _points,
        jax.tree.map(lambda array: np.broadcast_to(array, stock.shape).ravel(), given),
        row_bytes=_POINT_BYTES,
        long=bool((pipeline.mean > LONG_PIPELINE).any()),
        most_spare=fleet.most_spare,
    )
    return jax.tree.map(lambda array: array.reshape(stock.shape), service)


@program
def _points(batch: tuple[Moments, Array, Slots, Array], *, long: bool, most_spare: int) -> Service:
    def at_point(pipeline: Moments, goes_on: Array, slots: Slots, stock: Array) -> Service:
        return _service_from(
            pipeline, Walk.of(pipeline, long, goes_on).at(stock), slots, most_spare
        )

    return batched(at_point)(*batch)


def _service_from(pipeline: Moments, point: Point, slots: Slots, most_spare: int) -> Service:
    grounded = grounding(point.backorders, slots, most_spare)
    return Service(pipeline, point.backorders, point.unfilled, grounded)  # type: ignore[arg-type]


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
