"""Exact evaluation: runs the recursion in buckets, and keeps the tables that searches revisit."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from jaxinv._core.types import Floats, Ints
from jaxinv._models.two_echelon import recursion, slow_movers
from jaxinv._models.two_echelon.bases import Bases
from jaxinv._models.two_echelon.pipelines import NEGLIGIBLE_TAIL, Depot, Pipelines, poisson_shelves
from jaxinv._queueing.poisson import Shelf, poisson_reach
from jaxinv._runtime.chunks import buckets, map_chunks

_FEWEST_LEVELS = 8
_MOST_KEPT = 2**24  # table entries, of 16 bytes each
_ROUNDING = 1e-13


class ExactBases(Bases):
    @cached_property
    def room(self) -> Ints:
        """The stock, [P], above which no base has backorders, whatever the depot holds."""
        return poisson_reach(self.pipelines.longest.max(axis=1), NEGLIGIBLE_TAIL) + 1

    @cached_property
    def _kept(self) -> "_Ladders":
        return _Ladders(self.pipelines, self.depot, self.room)

    def shelves(self, stock: Ints) -> Shelf:
        top, highest = (
            poisson_reach(self.pipelines.depot, NEGLIGIBLE_TAIL),
            stock[:, 1:].max(axis=1),
        )
        slow = (highest <= slow_movers.MOST_STOCK) & (top - stock[:, 0] < slow_movers.MOST_OWED)
        slow &= self.pipelines.own.max(axis=1) <= slow_movers.LONGEST_OWN
        measures = np.empty((len(Shelf._fields), *self.pipelines.own.shape))
        slow, others = np.flatnonzero(slow), np.flatnonzero(~slow)
        for levels, chosen in _in_order(highest[slow], (top - stock[:, 0])[slow], 2):
            parts = slow[chosen]
            batch = self.pipelines.take(parts), top[parts], stock[parts, 0], stock[parts, 1:]
            shelf = map_chunks(
                slow_movers.shelves, batch, row_bytes=_bytes(stock, levels) // 2, levels=levels
            )
            for whole, piece in zip(measures, shelf, strict=True):
                whole[parts] = piece
        if len(others):
            measures[:, others] = ExactBases(self.pipelines.take(others))._from_tables(
                stock[others]
            )
        return Shelf(*measures)

    def _from_tables(self, stock: Ints) -> tuple[Floats, ...]:
        at, stock = (np.arange(len(stock)), stock[:, 0]), stock[:, 1:]
        backorders, on_hand = self.look_up(*at, stock)
        # A difference of the smaller measure keeps its accuracy.
        stockout = self.stockout(*at, stock)
        fill_rate = on_hand - self.look_up(*at, np.maximum(stock - 1, 0))[1]
        return backorders, on_hand, np.where(stockout < 0.5, 1 - stockout, fill_rate), stockout

    def look_up(self, parts: Ints, depot_stock: Ints, stock: Ints) -> tuple[Floats, Floats]:
        capped = np.minimum(stock, self.room[parts, None])
        backorders, on_hand = self._kept.read(
            parts, np.minimum(depot_stock, self.depot.top[parts]), capped
        )
        return np.where(stock > capped, 0, backorders), on_hand + (stock - capped)

    def least_sums(self, parts: Ints, prices: Floats, fines: Floats) -> tuple[Floats, Floats]:
        pipelines, top = self.pipelines.take(parts), self.depot.top[parts]
        lowest = _lowest_useful(pipelines, prices)
        longest = pipelines._replace(depot=np.minimum(pipelines.depot, top - lowest)).longest
        # A unit pays only while a stockout is likelier than 1 / (price + fine).
        highest = poisson_reach(longest, 1 / np.maximum(prices + fines, 1)).max(axis=1) + 1
        highest = np.minimum(highest, self.room[parts] + 1)
        first = np.cumsum(top + 1) - (top + 1)
        sums = np.full(int((top + 1).sum()), np.inf)
        for depth, deep in buckets(top + 1, 128, 8):
            for levels, chosen in _in_order(highest[deep], top[deep], _FEWEST_LEVELS):
                rows, stocks = deep[chosen], np.arange(depth)
                table = map_chunks(
                    recursion.least_sums,
                    (
                        *_with_rest(pipelines.take(rows), levels),
                        lowest[rows],
                        top[rows],
                        prices[rows],
                        fines[rows],
                    ),
                    row_bytes=_bytes(prices, levels),
                    levels=levels,
                    depth=depth,
                )
                row, stock = np.nonzero(
                    (lowest[rows, None] <= stocks) & (stocks <= top[rows, None])
                )
                sums[first[rows[row]] + stock] = table[row, stock]
        return sums, _ROUNDING * (sums[first + lowest] + (fines * pipelines.longest).sum(axis=1))


class _Ladders:
    """Backorders and stock on hand by base and stock, for windows of a part's depot stock.

    A window is computed when first read, and again if a higher stock is read than it holds.
    """

    def __init__(self, pipelines: Pipelines, depot: Depot, room: Ints) -> None:
        self.pipelines, self.depot, top = pipelines, depot, depot.top
        self.bases = pipelines.own.shape[1]
        # A long pass is worth sharing among many depot stocks, if their tables are not too large.
        self.window = np.where((top > 128) & (room * self.bases <= 2**16), 32, 4)
        windows = top // self.window + 1
        self.first_slot = np.cumsum(windows) - windows
        self.slot_part = np.repeat(np.arange(len(top)), windows)
        self.offset = np.zeros(len(self.slot_part), np.int64)
        self.width = np.zeros(len(self.slot_part), np.int64)  # stocks held, or 0
        self.entries = np.empty((2, 0))
        self.used = 0

    def read(self, parts: Ints, depot_stock: Ints, stock: Ints) -> tuple[Floats, Floats]:
        window, position = np.divmod(depot_stock, self.window[parts])
        slots = self.first_slot[parts] + window
        needed = stock.max(axis=1, initial=0) + 1
        lacking = needed > self.width[slots]
        if lacking.any() and not self._compute(slots[lacking], needed[lacking]):
            self.width[:], self.used = 0, 0
            if not self._compute(slots, needed):
                halves = np.array_split(np.arange(len(parts)), 2)
                first, second = (self.read(parts[at], depot_stock[at], stock[at]) for at in halves)
                return np.vstack([first[0], second[0]]), np.vstack([first[1], second[1]])
        ladders = position[:, None] * self.bases + np.arange(self.bases)
        index = self.offset[slots, None] + ladders * self.width[slots, None] + stock
        return self.entries[0].take(index), self.entries[1].take(index)

    def _compute(self, slots: Ints, needed: Ints) -> bool:
        """Fill these slots, unless that would take too much memory."""
        slots, inverse = np.unique(slots, return_inverse=True)
        highest = np.zeros(len(slots), np.int64)
        np.maximum.at(highest, inverse, needed - 1)
        parts = self.slot_part[slots]
        windows = self.window[parts]
        at_most = (windows * self.bases * (2 * np.maximum(highest, _FEWEST_LEVELS) + 1)).sum()
        if self.used + at_most > _MOST_KEPT and (self.used > 0 or len(slots) > 1):
            return False
        lowest = (slots - self.first_slot[parts]) * windows
        top = self.depot.top[parts]
        for window, alike in buckets(windows, 4, 8):
            for levels, chosen in _in_order(highest[alike], (top - lowest)[alike], _FEWEST_LEVELS):
                rows = alike[chosen]
                stocks = lowest[rows, None] + np.arange(window)
                fill_rates = self.depot.fill_rate[self.depot.entry(parts[rows, None], stocks)]
                tables = map_chunks(
                    recursion.window_ladders,
                    (
                        *_with_rest(self.pipelines.take(parts[rows]), levels),
                        top[rows],
                        stocks,
                        fill_rates,
                    ),
                    row_bytes=_bytes(self.pipelines.own, levels) * window,
                    levels=levels,
                )
                self._keep(slots[rows], tables)
        return True

    def _keep(self, slots: Ints, tables: tuple[Floats, Floats]) -> None:
        end = self.used + tables[0].size
        if end > self.entries.shape[1]:
            grown = np.empty((2, max(end, min(2 * end, _MOST_KEPT))))
            grown[:, : self.used] = self.entries[:, : self.used]
            self.entries = grown
        for entries, table in zip(self.entries, tables, strict=True):
            entries[self.used : end] = table.ravel()
        self.offset[slots] = self.used + np.arange(len(slots)) * tables[0][0].size
        self.width[slots] = tables[0].shape[-1]
        self.used = end


def _lowest_useful(pipelines: Pipelines, prices: Floats) -> Ints:
    """A depot stock that is no worse than any below it.

    While the depot is surely empty, a further unit there takes one unit off some base's pipeline,
    and that base can then do with one less. A base with no stock saves its price instead.
    """
    surely_empty = pipelines.depot - np.sqrt(-2 * np.log(NEGLIGIBLE_TAIL) * pipelines.depot)
    pays = ((prices >= 1) | (pipelines.share == 0)).all(axis=1)
    return np.where(pays, surely_empty.clip(0), 0).astype(np.int64)


def _with_rest(pipelines: Pipelines, levels: int) -> tuple[Pipelines, Shelf]:
    return pipelines, poisson_shelves(levels, pipelines.own)


def _in_order(highest: Ints, steps: Ints, least: int) -> Iterator[tuple[int, Ints]]:
    """Buckets by highest stock, each sorted so that passes of like length share a chunk."""
    for levels, rows in buckets(highest, least):
        yield levels, rows[np.argsort(steps[rows], kind="stable")]


def _bytes(by_base: np.ndarray, levels: int) -> int:
    return 32 * by_base.shape[1] * (levels + 2)
