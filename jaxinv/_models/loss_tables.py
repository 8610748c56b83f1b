"""Stock points on their own under any law, where what the shelf cannot meet is lost to it.

The law gives what a stock S would do if demand waited: its fill rate f, and the stock on hand I
and the mean units on order m that an order finds. Let the states short of an empty shelf keep
their ratios when demand does not wait. Little's law then fixes the chance of an empty shelf, and

    share of units met = S f / (I + m f).

That is Erlang's formula under Poisson demand. It is exact for geometric order sizes too, and where
no order finds another ahead of it. Otherwise it is an approximation.
"""

import numpy as np

from jaxinv._core.types import Floats, Ints
from jaxinv._demand import Law, OnOrder
from jaxinv._models.separate_stock import StandAlone

MOST_LEVELS = 1024  # of one stock point; a wider table is linear between its levels
_LEAST_FILL_RATE = 1e-6  # below it, the ratio I / f is lost in rounding


class LossTables(StandAlone):
    """Each point's loss at the stocks offset + step * j, end to end. From 0 it is linear."""

    def __init__(self, law: Law, lead_time: Floats) -> None:
        self._locations = law.rate.shape[1]
        points = np.arange(law.rate.size)
        self._offset, self._step, self._first, self._last = np.zeros((4, len(points)), np.int64)
        sizes, pieces, filled = law.size.mean.ravel(), [], 0
        for table in law.on_order(points, np.repeat(lead_time, self._locations)):
            stride = -(-table.before.shape[1] // MOST_LEVELS)
            lost = _convex(_lost(table, sizes[table.rows])[:, ::stride])
            rows, width = table.rows, lost.shape[1]
            self._offset[rows] = table.offset
            self._step[rows] = table.step * stride
            self._last[rows] = width - 1
            self._first[rows] = filled + width * np.arange(len(rows))
            pieces.append(lost.ravel())
            filled += lost.size
        self._lost = np.concatenate([*pieces, [0.0]])
        self.is_coarse = bool((self._step > 1).any())

    def shares(self, parts: Ints, stock: Ints) -> Floats:
        points = self._points(parts)
        offset, first = self._offset[points], self._first[points]
        place = np.clip((stock - offset) / self._step[points], 0, self._last[points])
        at = first + place.astype(np.int64)
        lost = self._lost[at] + place % 1 * (self._lost[at + 1] - self._lost[at])
        lost = np.where(stock < offset, 1 - (1 - lost) * stock / np.maximum(offset, 1), lost)
        return np.stack([1 - lost, lost], axis=-1)

    def cheapest(self, parts: Ints, unit_cost: Floats, penalty: Floats) -> Ints:
        points = self._points(parts)
        offset, step, first = self._offset[points], self._step[points], self._first[points]
        low, high = np.zeros_like(first), self._last[points]
        while (low < high).any():
            middle = (low + high) // 2
            saving = penalty * (self._lost[first + middle] - self._lost[first + middle + 1])
            pays = (saving > unit_cost * step) & (low < high)
            low, high = np.where(pays, middle + 1, low), np.where(pays, high, middle)
        stock = offset + step * low
        return np.where(unit_cost * stock < penalty * (1 - self._lost[first + low]), stock, 0)

    def _points(self, parts: Ints) -> Ints:
        return parts[:, None] * self._locations + np.arange(self._locations)


def _lost(table: OnOrder, size: Floats) -> Floats:
    step, rows = table.step[:, None], np.arange(len(size))
    stock = table.offset[:, None] + step * np.arange(table.before.shape[1])
    beyond = np.zeros((len(size), 2)) if table.beyond is None else table.beyond
    before, after = (
        step * _summed_from_above(_summed_from_above(masses) - masses) + beyond[:, [column]]
        for column, masses in enumerate((table.before, table.after))
    )
    mean = stock[:, :1] + before[:, :1]
    unfilled = np.clip((after - before) / size[:, None], 0, 1)
    fill_rate = np.maximum(1 - unfilled, 1e-300)
    idle = (before + stock - mean) / fill_rate  # I / f
    reliable = np.logical_and.accumulate(fill_rate[:, ::-1] >= _LEAST_FILL_RATE, axis=1)[:, ::-1]
    first_idle = idle[rows, reliable.argmax(axis=1), None]
    with np.errstate(invalid="ignore", divide="ignore"):
        lost = (before + (stock - mean) * unfilled) / (fill_rate * (idle + mean))
        return np.nan_to_num(np.where(reliable, lost, 1 - stock / (first_idle + mean)), nan=1).clip(
            0, 1
        )


def _summed_from_above(values: Floats) -> Floats:
    return np.cumsum(values[:, ::-1], axis=1)[:, ::-1]


def _convex(lost: Floats) -> Floats:
    """The same savings in falling order. The true loss is convex; an approximate one may not be."""
    savings = -np.sort(np.diff(np.minimum.accumulate(lost, axis=1)), axis=1)
    least = lost.min(axis=1, keepdims=True)
    return np.hstack([least + _summed_from_above(savings), least])
