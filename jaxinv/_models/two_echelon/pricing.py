"""Each part's best policy at given prices for backorders, and all policies near the best.

Given the depot's stock, a policy's value is a sum of one term for each base (Axsäter, 1990).
Every depot stock is tried, up to the one above which nothing waits there.
"""

from typing import NamedTuple

import numpy as np

from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._models.two_echelon.bases import Bases

_FIRST_GUESS = 7


class _Choices(NamedTuple):
    """Stocks other than the best one that a base could hold, one to an element."""

    base: Ints
    row: Ints  # which part and depot stock
    stock: Ints
    extra: Floats  # what it adds to the value


class _Depots(NamedTuple):
    """Parts, by their row in the search, each with a depot stock."""

    row: Ints
    stock: Ints

    def take(self, rows: Ints) -> "_Depots":
        return _Depots(self.row[rows], self.stock[rows])


class Search:
    """Policies of some parts, by their value in units of the part's holding cost.

    A base adds stock + price * backorders + fine * stockout. `prices` and `fines` are [N, J].
    """

    def __init__(
        self, bases: Bases, parts: Ints, prices: Floats, fines: Floats, has_demand: Bools
    ) -> None:
        self.bases, self.parts, self.has_demand = bases, parts, has_demand
        self.prices, self.fines = prices, fines
        counts = bases.depot.top[parts] + 1
        self.first = np.cumsum(counts) - counts
        self.depots = _Depots(
            np.repeat(np.arange(len(parts)), counts), bases.depot.stock[bases.depot.entries(parts)]
        )
        sums, self.error = bases.least_sums(parts, prices, fines)
        self.values = self.depots.stock + sums

    def best(self) -> tuple[Ints, Floats]:
        """The best policies, and a value that no other depot stock goes below."""
        is_least = self.values == np.minimum.reduceat(self.values, self.first)[self.depots.row]
        entries = np.flatnonzero(is_least)
        chosen = entries[np.searchsorted(entries, self.first)]
        others = self.values.copy()
        others[chosen] = np.inf
        at = self.depots.take(chosen)
        policies = np.column_stack([at.stock, self._best_stock(at, *self._span(at))])
        return policies, np.minimum.reduceat(others, self.first) - self.error

    def within(self, ceiling: Floats, most: int) -> tuple[Ints, Ints] | None:
        """Parts and policies that include all of a value up to `ceiling`, or None if too many."""
        slack = (ceiling + 2 * self.error)[self.depots.row] - self.values
        entries = np.flatnonzero(slack >= 0)
        if len(entries) > most or not np.isfinite(ceiling).all():
            return None
        if np.isinf(self.values[entries - 1][self.depots.stock[entries] > 0]).any():
            return None  # depot stocks that were passed over may be under the ceiling too
        if len(entries) == 0:
            return self.parts[:0], np.zeros((0, 1 + self.prices.shape[1]), np.int64)
        at, slack = self.depots.take(entries), slack[entries]
        span = self._span(at)
        best = self._best_stock(at, *span)
        choices = self._choices(at, best, span, slack, most)
        found = None if choices is None else _combine(best, choices, slack, most)
        if found is None:
            return None
        source, stock = found
        return self.parts[at.row[source]], np.column_stack([at.stock[source], stock])

    def _value(self, at: _Depots, stock: Ints) -> Floats:
        arguments = self.parts[at.row], at.stock, stock
        value = stock + self.prices[at.row] * self.bases.look_up(*arguments)[0]
        if self.fines.any():
            value += self.fines[at.row] * self.bases.stockout(*arguments)
        return value

    def _span(self, at: _Depots) -> tuple[Ints, Ints]:
        """Stocks for each base such that its value falls up to one and rises from the other."""
        prices, fines = self.prices[at.row], self.fines[at.row]
        low = self._last_paying(at, prices)
        return low, self._last_paying(at, prices + fines) + (fines > 0) if fines.any() else low

    def _last_paying(self, at: _Depots, prices: Floats) -> Ints:
        """The stock of least stock + price * backorders, by doubling and then halving."""
        low = np.zeros(prices.shape, np.int64)
        high = np.where(prices > 1, -1, 0)  # -1: not yet known
        while len(rows := np.flatnonzero((low != high).any(axis=1))):
            searching = low[rows] != high[rows]
            doubled = np.maximum(2 * low[rows] - 1, _FIRST_GUESS)
            trial = np.where(high[rows] < 0, doubled, (low[rows] + high[rows]) // 2)
            parts, depot_stock = self.parts[at.row[rows]], at.stock[rows]
            pays = prices[rows] * self.bases.stockout(parts, depot_stock, trial + 1) > 1
            low[rows] = np.where(searching & pays, trial + 1, low[rows])
            high[rows] = np.where(searching & ~pays, trial, high[rows])
        return low

    def _best_stock(self, at: _Depots, low: Ints, high: Ints) -> Ints:
        best, least = low.copy(), self._value(at, low)
        for distance in range(1, int((high - low).max(initial=0)) + 1):
            rows = np.flatnonzero((high - low >= distance).any(axis=1))
            value = self._value(at.take(rows), low[rows] + distance)
            best[rows] = np.where(value < least[rows], low[rows] + distance, best[rows])
            least[rows] = np.minimum(value, least[rows])
        return best

    def _choices(
        self, at: _Depots, best: Ints, span: tuple[Ints, Ints], slack: Floats, most: int
    ) -> _Choices | None:
        least = self._value(at, best)
        has_demand = self.has_demand[at.row]  # elsewhere stock only costs
        layers, count = [], len(best)
        for direction in (-1, 1):
            rows, distance = np.arange(len(best)), direction
            while len(rows):
                stock = best[rows] + distance
                extra = np.maximum(self._value(at.take(rows), stock.clip(0)) - least[rows], 0)
                allowed = (extra <= slack[rows, None]) & (stock >= 0) & has_demand[rows]
                count += int(allowed.sum())
                if count > most:
                    return None
                row, base = np.nonzero(allowed)
                layers.append((base, rows[row], stock[row, base], extra[row, base]))
                may_fall = (span[0][rows] < stock) & (stock < span[1][rows])
                rows, distance = rows[(allowed | may_fall).any(axis=1)], distance + direction
        return _Choices(*(np.concatenate(field) for field in zip(*layers, strict=True)))


def _combine(best: Ints, choices: _Choices, slack: Floats, most: int) -> tuple[Ints, Ints] | None:
    """Every choice of one stock per base whose extras fit the slack: source rows, and stocks."""
    source, stock = np.arange(len(best)), best
    for base in range(best.shape[1]):
        here = np.flatnonzero(choices.base == base)
        # Complex numbers sort by real part and then imaginary: by row, and then by extra.
        keys = choices.row[here] + 1j * choices.extra[here]
        order = np.argsort(keys)
        here, keys = here[order], keys[order]
        first = np.searchsorted(keys.real, source)
        counts = np.searchsorted(keys, source + 1j * slack, side="right") - first
        if len(source) + counts.sum() > most:
            return None
        parent = np.repeat(np.arange(len(source)), counts)
        choice = here[(first - np.cumsum(counts) + counts)[parent] + np.arange(len(parent))]
        changed = stock[parent]
        changed[:, base] = choices.stock[choice]
        source, stock = np.concatenate([source, source[parent]]), np.vstack([stock, changed])
        slack = np.concatenate([slack, slack[parent] - choices.extra[choice]])
    return source, stock
