"""Shortages at each inventory position: stock on hand plus on order, less backorders.

If orders do not overtake, service under any rule is an average of these over the positions that the
rule visits. So they are tabulated once, with running sums, and any policy takes two look-ups.
"""

from collections.abc import Collection, Iterator, Mapping
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinv._core.supply import SupplyTimes
from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._demand import Law, OnOrder
from jaxinv._runtime.chunks import round_up
from jaxinv._runtime.threads import in_parallel

# The three shortages: mean backorders, and the shares of units and of orders not met at once.
BACKORDERS, UNFILLED_UNITS, UNFILLED_LINES = range(3)
# A row holds the three shortages, their sums over all higher positions, and the `steepening` of
# the last two; backorders are convex. A shortage's column is its number plus one of these.
_LEVELS, _SUMS, _STEEPENINGS, _WIDTH = 0, 3, 5, 8
_NEGLIGIBLE = 1e-13
_FEWEST_ROWS = 2**14
_CELLS_AT_ONCE = 2**14  # so that a piece stays in the cache

Column = TypeVar("Column", Array, Floats)  # inside a program, or outside
Prices = Mapping[int, Array | float]  # of some of the three shortages


class Grid(NamedTuple, Generic[Column]):
    """Where a stock point's rows are. Row first + j is for position offset + step * j."""

    first: Column
    last: Column  # the greatest j
    offset: Column
    step: Column
    on_order: Column  # the mean lead-time demand

    @property
    def top(self) -> Column:
        """The position above which no shortage falls any further."""
        return self.offset + self.step * self.last


class Shortage(NamedTuple):
    """At one position."""

    level: Array
    above: Array  # its sum from the next position up to the top; negative above the top
    fall: Array  # from here to the next position
    steepening: Array  # the sum of all rises in `fall` up to here: constant where it is convex


def tabulate(
    law: Law, points: Ints, times: SupplyTimes | Floats, in_lots: Bools | bool = False
) -> tuple[Floats, Grid[Floats]]:
    """The rows of these stock points, end to end, and where each one's are."""
    grid = Grid(*np.zeros((len(Grid._fields), len(points))))
    pieces, used = [], 0
    for on_order in law.on_order(points, times, in_lots):
        counts, rows = _cells_needed(on_order), on_order.rows
        grid.last[rows], grid.offset[rows] = counts - 1, on_order.offset
        grid.step[rows] = on_order.step
        for piece in _of_like_length(on_order, counts):
            count, cells = piece.before.shape
            grid.first[piece.rows] = used + cells * np.arange(count)
            pieces.append((slice(used, used := used + count * cells), piece))
    # On a CPU, JAX reads an array where it is if it starts at a multiple of 64 bytes.
    room = np.zeros((round_up(used + 1, _FEWEST_ROWS) + 1) * _WIDTH)
    table = room[-room.ctypes.data % 64 // 8 :][: len(room) - _WIDTH].reshape(-1, _WIDTH)
    in_parallel(lambda each: _fill(table[each[0]], each[1], grid.last[each[1].rows]), pieces)
    grid.on_order[:] = grid.offset + table[grid.first.astype(int), BACKORDERS]
    return table, grid


def shortage_at(table: Array, grid: Grid[Array], prices: Prices, position: Array) -> Shortage:
    """One stock point's shortages, each times its price, summed. Between rows they are linear."""
    cell = jnp.clip(jnp.floor((position - grid.offset) / grid.step), 0, grid.last)
    past = position - grid.offset - grid.step * cell
    first = (grid.first + cell).astype("int32")[..., None]
    axes = jax.lax.GatherDimensionNumbers((cell.ndim, cell.ndim + 1), (), (0,))
    rows = jax.lax.gather(table, first, axes, (2, _WIDTH), mode="promise_in_bounds")

    def priced(row: int, column: int, kinds: Collection[int] = prices) -> Array:
        terms = [prices[kind] * rows[..., row, column + kind] for kind in kinds]
        return sum(terms[1:], terms[0]) if terms else jnp.zeros_like(past)

    level = priced(0, _LEVELS)
    fall = jnp.where(cell < grid.last, (level - priced(1, _LEVELS)) / grid.step, 0)
    # Below the table the shelf is always empty, so only backorders change.
    fall = jnp.where(past < 0, prices.get(BACKORDERS, 0), fall)
    above = priced(0, _SUMS) - past * (level - fall * (past + 1) / 2)
    steepening = priced(0, _STEEPENINGS, [kind for kind in prices if kind != BACKORDERS])
    return Shortage(level - fall * past, above, fall, jnp.where(past < 0, 0, steepening))


def _cells_needed(on_order: OnOrder) -> Ints:
    """Up to the last cell that any distribution may reach; all, if one goes beyond."""
    cells = on_order.after.shape[1]
    reached = np.maximum(on_order.after, on_order.average) > _NEGLIGIBLE / np.sqrt(cells)
    counts = np.maximum(cells - reached[:, ::-1].argmax(axis=1), 2)
    if on_order.beyond is None:
        return counts
    return np.where(on_order.beyond.max(axis=1) > _NEGLIGIBLE, cells, counts)


def _of_like_length(on_order: OnOrder, counts: Ints) -> Iterator[OnOrder]:
    """Small groups of stock points, each without the cells that none of them needs."""
    order = np.argsort(-counts, kind="stable")
    beyond = np.zeros((len(order), 3)) if on_order.beyond is None else on_order.beyond
    while len(order):
        cells = counts[order[0]]
        rows, order = np.split(order, [max(_CELLS_AT_ONCE // cells, 1)])
        needed = np.arange(cells) < counts[rows, None]
        before, after, average = (
            np.maximum(each[rows, :cells], 0) * needed for each in on_order[3:6]
        )
        places, offset, step = (column[rows] for column in on_order[:3])
        far = np.where(beyond[rows] > _NEGLIGIBLE, beyond[rows], 0)
        exceeds = None if on_order.exceeds is None else on_order.exceeds[rows, :cells] * needed
        yield OnOrder(places, offset, step, before, after, average, far, exceeds)


def _fill(rows: Floats, on_order: OnOrder, last: Floats) -> None:
    shortages, step = _shortages(on_order), on_order.step[:, None]
    falls = np.zeros_like(shortages)
    falls[..., :-1] = (shortages[..., :-1] - shortages[..., 1:]) / step
    in_a_step = step * (shortages - falls * ((step + 1) / 2))
    sums = _from_the_top(in_a_step * (np.arange(falls.shape[2]) < last[:, None]))
    steepening = np.maximum(np.diff(falls[UNFILLED_UNITS:], prepend=0), 0).cumsum(axis=-1)
    rows[:] = np.concatenate([shortages, sums, steepening]).reshape(_WIDTH, -1).T


def _shortages(on_order: OnOrder) -> Floats:
    """[3, N, C], by the equations of `OnOrder`. Each is made to fall, whatever rounding did."""
    step, beyond = on_order.step[:, None], np.asarray(on_order.beyond)
    before, after, average = (_above(masses) for masses in on_order[3:6])
    backorders = step * _from_the_top(average) + beyond[:, 2:]
    short = step * _from_the_top(np.maximum(after - before, 0))
    short += np.maximum(beyond[:, 1:2] - beyond[:, :1], 0)
    # On a coarse step, the chance of exceeding a cell is the mean over the step above it.
    lines = after + on_order.after * ((step - 1) / (2 * step))
    lines[:, -1] = np.where(beyond[:, 1] > 0, after[:, -2], lines[:, -1])
    if on_order.exceeds is not None:
        falling = np.minimum.accumulate(np.maximum(on_order.exceeds, 0), axis=1)
        lines = np.where(np.isnan(falling), lines, falling)
    lines[:, 0] = 1
    return np.stack([backorders, short / np.maximum(short[:, :1], 1e-300), np.minimum(lines, 1)])


def _above(masses: Floats) -> Floats:
    """The chance of a higher cell."""
    tail = np.zeros_like(masses)
    tail[:, :-1] = _from_the_top(masses[:, 1:])
    return tail


def _from_the_top(values: Floats) -> Floats:
    return np.cumsum(values[..., ::-1], axis=-1)[..., ::-1]
