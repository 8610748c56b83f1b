"""The backorders that components would have if those were dearer or cheaper. It proves nothing."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinv._core.types import Floats
from jaxinv._models.fleet.evaluation import parts_of
from jaxinv._models.fleet.structure.families import Batch, take
from jaxinv._models.fleet.structure.pipelines import Moments
from jaxinv._models.fleet.walk import Point, Walk, batched
from jaxinv._queueing.arrays import AnyArray
from jaxinv._runtime.chunks import map_chunks
from jaxinv._runtime.programs import program

_FACTORS = np.array([8, 2.5, 1.4, 0.7, 0.32, 0.19])  # on the price of backorders
# Shares of that price between the responses, from no backorders to the most. They lie between the
# factors and 1, so that a component gains nothing by going there.
SHARES = np.array([2.8, 1.6, 1.08, 1, 1, 0.74, 0.66, 0.45])
_POINT_BYTES = 256


def responses(batch: Batch, reference: Moments, price: Moments, per_unit: AnyArray) -> Moments:
    """[Q, L, knots], rising from none to the most, with the reference in the middle."""
    fleet, count = batch.fleet, len(_FACTORS)
    found = Moments(*np.zeros((2, count, *per_unit.shape)))
    given = per_unit, price, *fleet.limits.of(batch.parts)[:2]
    for level in (level for level in batch.levels if len(level.parents.row)):
        parts = [parts_of(fleet, level, take(found, each)) for each in range(count)]
        own = Moments(*np.stack([part.own for part in parts], axis=1))
        for echelon in fleet.tree.echelons:
            above = take(found, (..., level.members[:, None], fleet.tree.suppliers(echelon)))
            link = take(parts[0].supplier, (..., echelon))
            pipeline = link.added(take(own, (..., echelon)), above)
            rows = pipeline, _FACTORS[:, None, None], *take(given, (level.members, echelon))
            leaves, structure = jax.tree.flatten(rows)
            flat = [each.astype(float).ravel() for each in np.broadcast_arrays(*leaves)]
            best = map_chunks(
                _at_best_stock, jax.tree.unflatten(structure, flat), row_bytes=_POINT_BYTES
            )
            for whole, each in zip(found, best, strict=True):
                whole[:, level.members, echelon] = each.reshape(pipeline.mean.shape)

    def in_order(tried: AnyArray, middle: AnyArray, most: Floats) -> Floats:
        fewer = np.minimum.accumulate([middle, *tried[: count // 2][::-1], 0 * most])
        more = np.maximum.accumulate([middle, *tried[count // 2 :], most])
        return np.stack([*fewer[::-1], *more[1:]], axis=-1)

    longest = fleet.pipelines.longest[batch.parts]
    return Moments(*map(in_order, found, reference, (longest, 0 * longest)))


@program
def _at_best_stock(batch: tuple[Moments, Array, Array, Moments, Array, Array]) -> Moments:
    def at_point(
        pipeline: Moments, factor: Array, per_unit: Array, price: Moments, *limits: Array
    ) -> Moments:
        def score(at: Point) -> Array:
            waits = sum(map(jnp.multiply, price, at.backorders))
            return per_unit * at.stock + factor * jnp.maximum(waits, 0)

        walk = Walk.of(pipeline, long=False)
        return walk.at(walk.least(score, lambda stock: per_unit * stock, *limits)[1]).backorders

    return batched(at_point)(*batch)
