"""A local search for each family's stock of least value. It proves nothing.

A round goes from the components up. Each part gets the best stock in its whole tree of locations
near the one that it has, given its components' backorders and its parents' prices for its own.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinv._core.types import Floats, Ints
from jaxinv._models.fleet.evaluation import Part, Service, fill_in, parts_of, pipeline_at
from jaxinv._models.fleet.prices import Prices, margins
from jaxinv._models.fleet.structure.echelons import Tree
from jaxinv._models.fleet.structure.families import Batch, Fleet, Level, take, topped_up
from jaxinv._models.fleet.structure.pipelines import Moments
from jaxinv._models.fleet.structure.stages import stages_of
from jaxinv._models.fleet.walk import LONG_WEIGHT, Point, Walk, batched
from jaxinv._runtime.chunks import map_chunks
from jaxinv._runtime.programs import program

_POINT_BYTES = 512
_OFFSETS = np.array([0.0, -1.0, 1.0])  # a tie keeps the stock
_LEAST_GAIN = 1e-10
_SUBSIDY_HALVINGS = 12.0  # a subsidy leaves at least 2 to the minus this of the holding cost
_SUBSIDY_STEPS = 6


def improved(
    batch: Batch,
    stock: Ints,
    service: Service,
    prices: Prices,
    rounds: Ints,
    out_of_time: Callable[[], bool],
) -> tuple[Ints, Service]:
    """The best stock that each family came by. One that stands still sits out later rounds."""
    best, best_service = stock.copy(), jax.tree.map(np.copy, service)
    least = batch.by_family(prices.of_stock(stock, service).sum(axis=1))
    rows, members, searched = np.arange(len(least)), np.arange(len(stock)), batch
    pairs = max(len(batch.fleet.tree.ends) - 2, 1)
    stride = np.maximum(np.sqrt(service.pipeline.mean) // 4, 1)
    still = np.zeros(len(rows), int)
    owed = margins(batch, stock, service, prices).by_parents
    for done in range(rounds.max() * pairs):
        moved, service = _round(searched, stock, prices, owed, stride, done % pairs)
        value = searched.by_family(prices.of_stock(moved, service).sum(axis=1))
        better = value < least[rows] - _LEAST_GAIN * np.abs(value)
        least[rows[better]] = value[better]
        kept = np.flatnonzero(better[searched.owner])
        best[members[kept]] = moved[kept]
        best_service.put(members[kept], take(service, kept))

        # A stride shrinks once it leads nowhere.
        changed = (moved != stock).any(axis=1)
        unsettled = searched.by_family(changed | (stride > 1).any(axis=1)) > 0
        stride = np.where(changed[:, None], stride, np.maximum(stride // 3, 1))
        still = np.where(unsettled, 0, still + 1)
        going = np.flatnonzero((still < pairs) & (done + 1 < rounds[rows] * pairs))
        if not len(going) or out_of_time():
            break
        kept = searched.members_of(going)
        rows, still, searched = (
            rows[going],
            still[going],
            batch.fleet.batch(searched.families[going]),
        )
        members, stock, service, prices, stride, owed = take(
            (members, moved, service, prices, stride, owed), kept
        )
        # Averaging calms parts that would take turns to make up for each other.
        fresh = margins(searched, stock, service, prices).by_parents
        owed = Moments(*((old + new) / 2 for old, new in zip(owed, fresh, strict=True)))
    return best, best_service


def _round(
    batch: Batch, stock: Ints, prices: Prices, owed: Moments, stride: Floats, varied: int
) -> tuple[Ints, Service]:
    fleet, moved, service = batch.fleet, stock.copy(), Service.blank(stock.shape)
    for level in batch.levels:
        parts = parts_of(fleet, level, service.backorders)
        given = parts, *take((prices, owed, stock.astype(float), stride), level.members)
        moved[level.members] = _within_limits(fleet, level, given, varied)
        fill_in(service, fleet, stages_of(batch, [level]), moved)
    return moved, service


_Given = tuple[Part, Prices, Moments, Floats, Floats]


def _within_limits(fleet: Fleet, level: Level, given: _Given, varied: int) -> Ints:
    """A part that would fall short of its least total gets a subsidy on each unit, by bisection."""
    least, most, least_total = fleet.limits.of(level.parts)

    def best(rows: Ints | slice, halvings: Floats) -> Ints:
        parts, prices, *rest = take((*given, least.astype(float), most.astype(float)), rows)
        subsidy = (prices.stock + prices.on_hand) * (1 - 0.5 ** halvings[:, None])
        stock: Floats = map_chunks(
            _best_stock,
            (parts, prices._replace(stock=prices.stock - subsidy), *rest),
            row_bytes=_POINT_BYTES * least.shape[1] * LONG_WEIGHT**level.long,
            tree=fleet.tree,
            varied=varied,
            long=level.long,
            most_spare=level.most_spare,
        )
        return stock.astype(np.int64)

    stock = best(slice(None), np.zeros(1))
    short = np.flatnonzero(stock.sum(axis=1) < least_total)
    low = np.zeros(len(short))
    for step in range(1, 1 + _SUBSIDY_STEPS * bool(len(short))):
        trial = low + _SUBSIDY_HALVINGS / 2**step
        found = best(short, trial)
        fits = found.sum(axis=1) <= least_total[short]
        stock[short[fits]], low[fits] = found[fits], trial[fits]
    return topped_up(stock, most, least_total)


@program
def _best_stock(
    batch: tuple[Part, Prices, Moments, Array, Array, Array, Array],
    *,
    tree: Tree,
    varied: int,
    long: bool,
    most_spare: int,
) -> Array:
    return batched(_best_of_part, tree=tree, varied=varied, long=long, most_spare=most_spare)(
        *batch
    )


def _best_of_part(
    part: Part,
    prices: Prices,
    owed: Moments,
    stock: Array,
    stride: Array,
    least: Array,
    most: Array,
    tree: Tree,
    varied: int,
    long: bool,
    most_spare: int,
) -> Array:
    """Given a supplier's stock, its customers do not depend on each other (Axsäter, 1990).

    So all combinations are covered by two axes of candidates: one for echelon `varied`, one for
    the next. Locations that supply nobody try every stock, and the others keep theirs.
    """
    *inner, last = tree.echelons
    axes = {varied + axis: axis for axis in (0, 1) if varied + axis < len(inner)}
    shape = (3, 3 if len(axes) == 2 else 1)

    def value(echelon: slice, point: Point) -> Array:
        mean, overdispersion = take(owed, echelon)
        own = take(prices, echelon).of_point(point, take(part.slots, echelon), most_spare)
        return own + mean * point.backorders.mean + overdispersion * point.backorders.overdispersion

    def walk(echelon: slice) -> Walk:
        pipeline = pipeline_at(part, tree, echelon, points)
        wide = Moments(*(jnp.broadcast_to(x, (*shape, x.shape[-1])) for x in pipeline))
        return Walk.of(wide, long, jnp.asarray(part.goes_on[echelon]))

    points: list[Point] = []
    for depth, echelon in enumerate(inner):
        offset = np.zeros((*shape, 1))
        if depth in axes:
            offset += _OFFSETS.reshape(-1, *[1] * (2 - axes[depth]))
        tried = jnp.clip(stock[echelon] + offset * stride[echelon], least[echelon], most[echelon])
        points.append(walk(echelon).at(tried))
    leaves, at = walk(last), take(prices, last)
    below, leaf_stock = leaves.least(
        lambda point: value(last, point),
        lambda units: at.stock * units + at.on_hand * (units - leaves.mean),
        least[last],
        most[last],
    )

    # Up the tree, the least value of all that hangs from a location; then down, the choices.
    passed_up = below @ tree.supplied_by(last)
    choices = {}
    for depth, echelon in reversed(list(enumerate(inner))):
        below = value(echelon, points[depth]) + passed_up[..., echelon]
        if depth in axes:
            choices[depth] = jnp.broadcast_to(below.argmin(axes[depth], keepdims=True), below.shape)
            below = below.min(axes[depth], keepdims=True)
        passed_up += below @ tree.supplied_by(echelon)
    chosen = jnp.zeros((2, 1), int)
    found = []
    for depth, echelon in enumerate(tree.echelons):
        mine, each = chosen[:, tree.suppliers(echelon)], np.arange(echelon.stop - echelon.start)
        if depth in axes:
            mine = mine.at[axes[depth]].set(choices[depth][mine[0], mine[1], each])
        chosen = jnp.concatenate([chosen, mine], axis=1) if depth else mine
        tried = points[depth].stock if depth < len(inner) else leaf_stock
        found.append(tried[mine[0], mine[1], each])
    return jnp.concatenate(found)
