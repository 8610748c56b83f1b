"""Tables of a law that scenarios share.

Demand in a time is a mixture, over the number k of orders, of sums of k sizes. The sums' losses
depend on the sizes alone. Rate, lead time, its spread, the review period and the season only change
the weights on k. So a scenario is one product of weights [point, k] and tables [point, k, level].
A fast mover has too many k, and gets its own transform in every scenario.
"""

from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any, NamedTuple, Protocol, Self

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array, lax

from jaxinv._core.ragged import ranges
from jaxinv._core.types import Floats, Ints
from jaxinv._demand import transforms
from jaxinv._demand.law import Counts
from jaxinv._demand.levels import steps_to
from jaxinv._runtime.chunks import aligned, map_chunks, round_up
from jaxinv._runtime.programs import STATIC, program

_CELLS = np.array([32, 128, *2 ** np.arange(9, 18)])  # each length is a compile
_ORDERS_AT_ONCE = 16  # so that the transform of a size is a small part of the work
_FEWEST_LEVELS, _NUMBERS_A_CALL = 128, 2**23
# With more orders, the chance of none would underflow. A table ends where more orders than it
# holds have a chance below the last, which is under the transform's own error.
_ORDER_COUNTS = np.array([16, 32, 48, 64, 96, 128, 192, 256, 384, 512])
_NEGLIGIBLE = 1e-9
_MOST_NUMBERS = 2**26  # in all tables: half a gigabyte
_MOST_GROUPS = 6  # of stock points with tables of one shape; each is compiled
_MOST_DIRECT_CELLS = 2**21  # of a scenario; beyond them, sharing saves nothing


class Extent(NamedTuple):
    """Of each stock point's table."""

    width: Any  # of a cell of its lattice
    even: Any  # see `levels`
    last: Any  # the number of the level beyond which no shortage falls


class Source(Protocol):
    """A law at N stock points, as a pytree with that first axis."""

    width: Any  # of a cell, unless demand is too large for it

    def take(self, rows: Ints) -> Self: ...

    def counts(self, on_rate: Any = ..., on_times: Any = ...) -> tuple[Counts, Counts]: ...

    def extent(self, found: Counts) -> Extent: ...

    def sizes(self, width: Array, cells: int) -> transforms.Sizes:
        """Of one stock point."""


class Mixed(NamedTuple):
    """Of S scenarios, or without that axis of one. Nothing beyond a last level means anything."""

    losses: Array  # [N, S, 2, C]: mean backorders, and the units of an order not met at once
    exceeds: Array | None  # [N, S, C]: the chance that an order is not met whole
    extent: Extent  # [N, S]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SharedSums:
    """Stock points whose tables have one shape."""

    source: Source
    loss: Array | None  # [N, K, C]: of a sum of k sizes at each level. None for fast movers
    exceeds: Array | None  # likewise, the chance that it is above the level, if that is wanted
    levels: int = field(metadata=STATIC)
    cells: int = field(metadata=STATIC)
    lines: bool = field(metadata=STATIC)

    def mixed(self, on_rate: Array, on_times: tuple[Array, ...]) -> Mixed:
        """In S scenarios with these factors, none above 1."""
        found, average = jax.vmap(self.source.counts)(on_rate, on_times)
        extent = jax.vmap(self.source.extent)(found)
        by_point = Extent(*(each.T for each in extent))
        if self.loss is None:
            direct = jax.vmap(self._directly)
            each = lax.map(lambda given: direct(self.source, *given), (found, average, extent))
            return Mixed(each[0].swapaxes(0, 1), each[1].swapaxes(0, 1), by_point)
        points, orders, _ = self.loss.shape
        before, overall = (transforms.chances_of(each, orders) for each in (found, average))
        after = jnp.pad(before[:-1], ((1, 0), (0, 0), (0, 0)))
        # One product for both, so that the table is read once.
        weights = jnp.stack([overall, after - before], axis=2).reshape(orders, -1, points)
        losses = (weights.T @ self.loss).reshape(points, -1, 2, self.levels)
        return Mixed(losses, None if self.exceeds is None else after.T @ self.exceeds, by_point)

    def shortages(self, one: Mixed) -> list[Any]:
        """[N, C]: backorders, and the shares of units and of orders that are not met at once."""
        backorders, short = (jnp.maximum(one.losses[:, kind], 0) for kind in range(2))
        lines = None
        if self.lines and one.exceeds is not None:
            lines = jnp.where(np.arange(self.levels) > 0, jnp.clip(one.exceeds, 0, 1), 1)
        return [backorders, short / jnp.maximum(short[:, :1], 1e-300), lines]

    def _directly(self, point: Source, found: Counts, average: Counts, extent: Extent) -> Any:
        losses = transforms.on_order(point.sizes(extent.width, self.cells), found, average)
        loss, exceeds = _at_levels(losses, extent, self.levels)
        return jnp.stack([loss[2], loss[1] - loss[0]]), exceeds[1]


def cells_for(extent: Extent) -> Ints:
    """The length of a lattice that holds the last level and a step more; 0 if none does."""
    needed = (steps_to(extent.last, extent.even) + 2) * np.maximum(1 / extent.width, 1)
    return np.append(_CELLS, 0)[np.searchsorted(_CELLS, needed)]


def shared_sums(source: Source, lines: bool, multiple: int) -> list[tuple[Ints, SharedSums]] | None:
    """Groups of stock points with tables of a `multiple` of levels. None if they are too large."""
    found = source.counts()[0]
    extent = source.extent(found)
    cells, orders = cells_for(extent), orders_needed(found)
    levels = multiple * (extent.last.astype(int) // multiple + 1)
    numbers = np.where((orders > 0) & (extent.width == source.width), orders * levels, np.inf)
    by_size = np.argsort(numbers, kind="stable")
    is_shared = np.zeros(len(cells), bool)
    is_shared[by_size] = np.cumsum(numbers[by_size]) * (1 + lines) <= _MOST_NUMBERS * 2 / 3
    if not cells.all() or cells[~is_shared].sum() > _MOST_DIRECT_CELLS:
        return None

    groups = []
    for count in np.unique(cells[~is_shared]).tolist():
        rows = np.flatnonzero(~is_shared & (cells == count))
        groups.append(
            (rows, SharedSums(source.take(rows), None, None, int(levels[rows].max()), count, lines))
        )
    for rows in _of_like_shape(np.flatnonzero(is_shared), orders, levels):
        shape = len(rows), int(orders[rows].max()), int(levels[rows].max())
        tables = [aligned(shape) for _ in range(1 + lines)]
        for count in np.unique(cells[rows]).tolist():
            alike = np.flatnonzero(cells[rows] == count)
            own, own_extent = jax.tree.map(itemgetter(rows[alike]), (source, extent))
            _fill(tables, alike, own, own_extent, orders[rows[alike]], count)
        loss, exceeds, *_ = *tables, None
        groups.append((rows, SharedSums(source.take(rows), loss, exceeds, shape[2], 0, lines)))  # type: ignore[arg-type]
    return groups


def orders_needed(found: Counts[Floats]) -> Ints:
    """One more than an order may find ahead of it; 0 if that is too many."""
    chance, mean, shape = found
    needed, left = np.zeros(len(mean), int), np.arange(len(mean))
    for count in _ORDER_COUNTS:
        share = mean[left] / (mean[left] + shape[left])
        beyond = scipy.special.betainc(count - 1, shape[left], share)
        fits = (chance[left] * beyond).sum(axis=1) < _NEGLIGIBLE
        needed[left[fits]], left = count, left[~fits]
    return needed


def _of_like_shape(rows: Ints, orders: Ints, levels: Ints) -> list[Ints]:
    """Groups are joined, each time the two that need the least padding, until few are left."""
    if not len(rows):
        return []
    shapes, group = np.unique(np.c_[orders, levels][rows], axis=0, return_inverse=True)
    members = [rows[group.ravel() == number] for number in range(len(shapes))]
    while len(members) > _MOST_GROUPS:
        counts = np.array(list(map(len, members)))
        sizes, joint = counts * shapes.prod(axis=1), np.maximum(shapes, shapes[:, None])
        padding = (counts + counts[:, None]) * joint.prod(axis=2) - sizes - sizes[:, None]
        one, other = np.divmod(np.where(np.tri(len(counts)), np.inf, padding).argmin(), len(counts))
        shapes[one], members[one] = joint[one, other], np.append(members[one], members.pop(other))
        shapes = np.delete(shapes, other, axis=0)
    return members


def _fill(
    tables: list[Floats], rows: Ints, source: Source, extent: Extent, orders: Ints, cells: int
) -> None:
    """Each stock point is worked out as far as its own orders go. The rest has no weight."""
    levels = min(round_up(int(extent.last.max()) + 1, _FEWEST_LEVELS), cells)
    used = min(levels, tables[0].shape[2])
    at_once = max(_NUMBERS_A_CALL // levels // _ORDERS_AT_ONCE, 1)
    point = np.repeat(np.arange(len(rows)), orders // _ORDERS_AT_ONCE)
    first = ranges(orders // _ORDERS_AT_ONCE) * _ORDERS_AT_ONCE
    for start in range(0, len(point), at_once):
        own = point[start : start + at_once]
        batch = *jax.tree.map(itemgetter(own), (source, extent)), first[start : start + at_once]
        found = map_chunks(
            _sums_at_levels,
            batch,
            row_bytes=8 * _ORDERS_AT_ONCE * cells,
            cells=cells,
            levels=levels,
            lines=len(tables) > 1,
        )
        counts = batch[2][:, None] + np.arange(_ORDERS_AT_ONCE)
        for table, values in zip(tables, found, strict=True):
            table[rows[own, None], counts, :used] = values[..., :used]


@program
def _sums_at_levels(
    batch: tuple[Source, Extent, Array], *, cells: int, levels: int, lines: bool
) -> tuple[Array, ...]:
    def of_point(point: Source, extent: Extent, first: Array) -> tuple[Array, ...]:
        losses = transforms.sums(point.sizes(extent.width, cells), first, _ORDERS_AT_ONCE)
        return _at_levels(losses, extent, levels)[: 1 + lines]

    return jax.vmap(of_point)(*batch)


def _at_levels(losses: transforms.Losses, extent: Extent, count: int) -> transforms.Losses:
    cell = steps_to(jnp.arange(count, dtype=float), extent.even) * jnp.maximum(1 / extent.width, 1)
    cell = jnp.minimum(cell, losses.loss.shape[-1] - 1).astype(int)
    return transforms.Losses(*(each[..., cell] for each in losses))
