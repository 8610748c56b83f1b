"""Shortages at each inventory position: stock on hand plus on order, less backorders.

If orders do not overtake, service under any rule is an average of these over the positions that the
rule visits. So they are tabulated once, with running sums, and any policy takes two look-ups.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinv._core.supply import SupplyTimes
from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._demand import Law, OnOrder
from jaxinv._demand.levels import EVERY_STEP, level_at, steps_to
from jaxinv._engine.table import WIDTH
from jaxinv._runtime.chunks import aligned, round_up
from jaxinv._runtime.threads import in_parallel

# The three shortages: mean backorders, and the shares of units and of orders not met at once.
BACKORDERS, UNFILLED_UNITS, UNFILLED_LINES = range(3)
# A row holds the three shortages, their sums over all higher positions, and the `steepening` of
# the last two; backorders are convex. A shortage's column is its number plus one of these.
_LEVELS, _SUMS, _STEEPENINGS, _WIDTH = 0, 3, 5, 8
_NEGLIGIBLE = 1e-13
_FEWEST_ROWS = 2**14
_CELLS_AT_ONCE = 2**14  # so that a piece stays in the cache

Column = TypeVar("Column", bound=Any)  # inside a program, or outside
Prices = Mapping[int, Array | float]  # of some of the three shortages
# By rows; or inside a program by columns, with None for a shortage that is not needed.
Table = Array | list[Any]


class Grid(NamedTuple, Generic[Column]):
    """Where a stock point's rows are. Row first + j is for level j, as in `_demand/levels.py`."""

    first: Column
    last: Column  # the greatest j
    offset: Column  # the position of level 0
    step: Column
    even: Column
    top: Column  # that of the last, above which no shortage falls any further
    on_order: Column  # the mean lead-time demand

    def position_of(self, level: Any) -> Any:
        return self.offset + self.step * steps_to(level, self.even)

    def around(self, position: Any) -> tuple[Any, Any, Any]:
        """The last level up to a whole position, or else 0; the way from it; that to the next."""
        xp = self.step.__array_namespace__()
        steps = (xp.clip(position, self.offset, self.top) - self.offset + 0.5) / self.step
        level, apart = level_at(steps, self.even)
        width = self.step * apart
        return level, position - self.offset - width * xp.floor(steps / apart), width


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
        rows, every = on_order.rows, np.full(len(on_order.rows), EVERY_STEP)
        grid.even[rows], grid.last[rows] = on_order.levels or (every, _cells_needed(on_order) - 1)
        grid.offset[rows], grid.step[rows] = on_order.offset, on_order.step
        for own in _of_like_length(steps_to(grid.last[rows], grid.even[rows]).astype(np.int64)):
            levels = WIDTH * (int(grid.last[rows[own]].max()) // WIDTH + 1)
            grid.first[rows[own]] = used + levels * np.arange(len(own))
            pieces.append((slice(used, used := used + levels * len(own)), on_order, own))
    grid.top[:] = grid.position_of(grid.last)
    table = aligned((round_up(used + 1, _FEWEST_ROWS), _WIDTH))

    def fill(piece: tuple[slice, OnOrder, Ints]) -> None:
        place, on_order, own = piece
        part = Grid(*(column[on_order.rows[own], None] for column in grid))
        rows = table[place].reshape(len(own), -1, _WIDTH)
        level = np.arange(rows.shape[1] + 1.0)
        steps = steps_to(level, part.even if on_order.levels else part.even[0])
        cells = steps_to(part.last, part.even).astype(np.int64)
        shortages = _shortages(on_order, own, cells[:, 0] + 1)
        if on_order.levels:
            cell = np.minimum(steps[:, :-1].astype(np.int64), cells)
            shortages = [np.take_along_axis(each, cell, 1) for each in shortages]
        width, is_inside = part.step * np.diff(steps), level[:-1] < part.last
        np.stack(table_columns(shortages, width, is_inside, _running_sums), axis=-1, out=rows)

    in_parallel(fill, pieces)
    grid.on_order[:] = grid.offset + table[grid.first.astype(int), BACKORDERS]
    return table, grid


def table_columns(
    shortages: list[Any], width: Any, is_inside: Any, running_sums: Callable[[Any, bool], Any]
) -> list[Any]:
    """From each shortage at the levels, or None. `is_inside` holds below a last level."""
    xp = width.__array_namespace__()
    columns, slope = [None] * _WIDTH, is_inside / width
    for kind, shortage in enumerate(shortages):
        if shortage is not None:
            fall = (shortage - xp.roll(shortage, -1)) * slope
            in_a_step = is_inside * width * (shortage - fall * ((width + 1) / 2))
            columns[_LEVELS + kind], columns[_SUMS + kind] = shortage, running_sums(in_a_step, True)
            if kind != BACKORDERS:
                rise = xp.maximum(fall - xp.roll(fall, 1), 0)
                columns[_STEEPENINGS + kind] = running_sums(rise, False)
    return columns


def shortage_at(table: Table, grid: Grid[Array], prices: Prices, position: Array) -> Shortage:
    """One stock point's shortages, each times its price, summed. Between rows they are linear."""
    cell, past, width = grid.around(position)
    entry = _two_rows(table, (grid.first + cell).astype("int32"))

    def priced(row: int, column: int, kinds: Collection[int] = prices) -> Array:
        terms = [prices[kind] * entry(row, column + kind) for kind in kinds]
        return sum(terms[1:], terms[0]) if terms else jnp.zeros_like(past)

    level = priced(0, _LEVELS)
    fall = jnp.where(cell < grid.last, (level - priced(1, _LEVELS)) / width, 0)
    # Below the table the shelf is always empty, so only backorders change.
    fall = jnp.where(past < 0, prices.get(BACKORDERS, 0), fall)
    above = priced(0, _SUMS) - past * (level - fall * (past + 1) / 2)
    steepening = priced(0, _STEEPENINGS, [kind for kind in prices if kind != BACKORDERS])
    return Shortage(level - fall * past, above, fall, jnp.where(past < 0, 0, steepening))


def _two_rows(table: Table, first: Array) -> Callable[[int, int], Any]:
    """From a row, 0 or 1, and a column to the entries there."""
    if isinstance(table, list):
        flat = jax.tree.map(jnp.ravel, table) + [None] * (_WIDTH - len(table))
        return lambda row, at: 0.0 if flat[at] is None else flat[at].take(first + row, mode="clip")
    axes = jax.lax.GatherDimensionNumbers((first.ndim, first.ndim + 1), (), (0,))
    rows = jax.lax.gather(table, first[..., None], axes, (2, _WIDTH), mode="promise_in_bounds")
    return lambda row, at: rows[..., row, at]


def _cells_needed(on_order: OnOrder) -> Ints:
    """Up to the last cell that any distribution may reach."""
    cells = on_order.after.shape[1]
    reached = np.maximum(on_order.after, on_order.average) > _NEGLIGIBLE / np.sqrt(cells)
    return np.maximum(cells - reached[:, ::-1].argmax(axis=1), 2)


def _of_like_length(cells: Ints) -> Iterator[Ints]:
    order = np.argsort(-cells, kind="stable")
    while len(order):
        rows, order = np.split(order, [max(_CELLS_AT_ONCE // (cells[order[0]] + 1), 1)])
        yield rows


def _shortages(on_order: OnOrder, rows: Ints, counts: Ints) -> list[Floats]:
    """Each [N, C], by the equations of `OnOrder`. Each is made to fall, whatever rounding did.

    Where no levels are given, the cells past each row's count hold nothing that matters.
    """
    step = on_order.step[rows, None]
    cells = None if on_order.levels else WIDTH * ((counts.max() - 1) // WIDTH + 1)
    masses = [each[rows, :cells] for each in on_order[3:6]]
    if cells:
        masses = [each * (np.arange(cells) < counts[:, None]) for each in masses]
    before, after, average = (np.maximum(_above(each), 0) for each in masses)
    beyond = np.zeros((len(rows), 3)) if on_order.beyond is None else on_order.beyond[rows]
    backorders = step * _running_sums(average) + beyond[:, 2:]
    short = step * _running_sums(np.maximum(after - before, 0))
    short += np.maximum(beyond[:, 1:2] - beyond[:, :1], 0)
    # On a coarse step, the chance of exceeding a cell is the mean over the step above it.
    lines = after + masses[1] * ((step - 1) / (2 * step))
    if on_order.exceeds is not None:
        lines = np.minimum.accumulate(np.maximum(on_order.exceeds[rows, :cells], 0), axis=1)
    lines[:, 0] = 1
    return [backorders, short / np.maximum(short[:, :1], 1e-300), np.minimum(lines, 1)]


def _above(masses: Floats) -> Floats:
    """The chance of a higher cell."""
    tail = np.zeros_like(masses)
    tail[:, :-1] = _running_sums(masses[:, 1:])
    return tail


def _running_sums(values: Floats, from_the_top: bool = True) -> Floats:
    way = -1 if from_the_top else 1
    return values[:, ::way].cumsum(axis=1)[:, ::way]
