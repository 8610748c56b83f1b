"""Exact evaluation under Poisson demand: `recursion.py`, run in buckets of like size."""

from functools import cached_property

import numpy as np

from jaxinv._core.ragged import ranges
from jaxinv._core.types import Floats, Ints
from jaxinv._models.two_echelon import recursion
from jaxinv._models.two_echelon.bases import Bases, BaseTerms, DepotValues, Measures
from jaxinv._models.two_echelon.pipelines import (
    NEGLIGIBLE_TAIL,
    Depot,
    Pipelines,
    poisson_pipeline_measures,
)
from jaxinv._models.two_echelon.recursion import in_buckets, row_bytes
from jaxinv._models.two_echelon.windows import Windows
from jaxinv._queueing.poisson import poisson_reach
from jaxinv._runtime.chunks import buckets, map_chunks

_ROUNDING = 1e-13


class ExactBases(Bases):
    @cached_property
    def depot(self) -> Depot:
        return Depot(self.pipelines.depot)

    @cached_property
    def room(self) -> Ints:
        """The stock, [P], above which no base has backorders, whatever the depot holds."""
        return poisson_reach(self.pipelines.longest.max(axis=1), NEGLIGIBLE_TAIL) + 1

    @cached_property
    def _windows(self) -> Windows:
        return Windows(self.pipelines, self.depot, self.room)

    def measures(self, parts: Ints, stock: Ints, with_stockout: bool = True) -> Measures:
        depot, at_depot, at_bases = self.depot, stock[:, 0], stock[:, 1:]
        backorders, on_hand = self._look_up(parts, at_depot, at_bases)
        stockout = np.zeros(at_bases.shape)
        if with_stockout:  # it is what the last unit saves
            below = self._look_up(parts, at_depot, np.maximum(at_bases - 1, 0))[0]
            stockout = np.where(at_bases > 0, np.minimum(below - backorders, 1), 1)
        entry, is_ample = depot.entry(parts, at_depot), at_depot > depot.top[parts]
        return Measures(
            np.column_stack([depot.backorders[entry], backorders]),
            np.column_stack([depot.on_hand(parts, at_depot), on_hand]),
            np.column_stack([np.where(is_ample, 0, 1 - depot.fill_rate[entry]), stockout]),
        )

    def depot_values(self, terms: BaseTerms, ceiling: Floats | None) -> DepotValues | None:
        parts, least = terms.part, terms.least[:, 0]
        top = self.depot.top[parts]
        useful = _lowest_useful(self.pipelines.take(parts), terms, top)
        lowest, highest = (
            np.clip(useful, np.minimum(least, top), top),
            np.minimum(terms.most[:, 0], top),
        )
        counts = highest - lowest + 1
        rows, stock = np.repeat(np.arange(len(parts)), counts), ranges(counts, lowest)
        sums = self._least_sums(terms, lowest, counts)
        first = np.cumsum(counts) - counts
        penalties = (terms.stockout_penalty * self.pipelines.longest[parts]).sum(axis=1)
        stock = np.maximum(stock, least[rows])
        values = DepotValues(rows, stock, stock + sums, _ROUNDING * (sums[first] + penalties))
        if ceiling is not None and (values.value[first] <= ceiling)[useful > 0].any():
            return None  # depot stocks that were passed over may be under the ceiling too
        return values

    def best_bases(self, terms: BaseTerms, depot_stock: Ints) -> Ints:
        """Each stock is tried between the last unit that surely pays and the last that may."""
        price, penalty = terms.backorder_price, terms.stockout_penalty
        low = high = self._last_paying(terms.part, depot_stock, price)
        if penalty.any():
            high = self._last_paying(terms.part, depot_stock, price + penalty) + (penalty > 0)
        low, high = (np.clip(end, terms.least[:, 1:], terms.most[:, 1:]) for end in (low, high))
        counts = (high - low).max(axis=1) + 1
        rows = np.repeat(np.arange(len(counts)), counts)
        tried = np.column_stack(
            [depot_stock[rows], np.minimum(low[rows] + ranges(counts)[:, None], high[rows])]
        )
        if len(rows) == len(counts):
            return tried
        values = terms.take(rows).base_values(tried, self.measures(terms.part[rows], tried))
        first = np.cumsum(counts) - counts
        is_least = values == np.minimum.reduceat(values, first)[rows]
        best = np.minimum.reduceat(np.where(is_least, tried[:, 1:], high[rows]), first)
        return np.column_stack([depot_stock, best])

    def _look_up(self, parts: Ints, depot_stock: Ints, stock: Ints) -> tuple[Floats, Floats]:
        capped = np.minimum(stock, self.room[parts, None])
        backorders, on_hand = self._windows.read(
            parts, np.minimum(depot_stock, self.depot.top[parts]), capped
        )
        return np.where(stock > capped, 0, backorders), on_hand + (stock - capped)

    def _last_paying(self, parts: Ints, depot_stock: Ints, prices: Floats) -> Ints:
        """The stock of least stock + price * backorders, by doubling and then halving."""
        low = np.zeros(prices.shape, np.int64)
        high = np.where(prices > 1, -1, 0)  # -1: not yet known
        while len(rows := np.flatnonzero((low != high).any(axis=1))):
            searching = low[rows] != high[rows]
            doubled = np.maximum(2 * low[rows] - 1, recursion.FEWEST_LEVELS - 1)
            trial = np.where(high[rows] < 0, doubled, (low[rows] + high[rows]) // 2)
            stock = np.column_stack([depot_stock[rows], trial + 1])
            pays = prices[rows] * self.measures(parts[rows], stock).stockout[:, 1:] > 1
            low[rows] = np.where(searching & pays, trial + 1, low[rows])
            high[rows] = np.where(searching & ~pays, trial, high[rows])
        return low

    def _least_sums(self, terms: BaseTerms, lowest: Ints, counts: Ints) -> Floats:
        """The bases' least values together, at `counts` depot stocks from `lowest` up."""
        pipelines, top = self.pipelines.take(terms.part), self.depot.top[terms.part]
        prices, penalties = terms.backorder_price, terms.stockout_penalty
        longest = pipelines._replace(depot=np.minimum(pipelines.depot, top - lowest)).longest
        # A unit pays only while a stockout is likelier than 1 / (price + penalty).
        paying = poisson_reach(longest, 1 / np.maximum(prices + penalties, 1)) + 1
        ample = self.room[terms.part, None] + 1
        least, most = np.minimum(terms.least[:, 1:], ample), np.minimum(terms.most[:, 1:], ample)
        highest = np.clip(paying, least, most).max(axis=1)
        first, sums = np.cumsum(counts) - counts, np.empty(counts.sum())
        for depth, deep in buckets(top + 1, 128, 8):
            for levels, chosen in in_buckets(highest[deep], top[deep]):
                rows = deep[chosen]
                rest = poisson_pipeline_measures(levels, pipelines.own[rows])
                own = (each[rows] for each in (lowest, top, prices, penalties, least, most))
                table = map_chunks(
                    recursion.least_sums,
                    (pipelines.take(rows), rest, *own),
                    row_bytes=row_bytes(pipelines, levels),
                    levels=levels,
                    depth=depth,
                )
                row = np.repeat(np.arange(len(rows)), counts[rows])
                sums[ranges(counts[rows], first[rows])] = table[
                    row, ranges(counts[rows], lowest[rows])
                ]
        return sums + np.repeat((terms.least[:, 1:] - least).sum(axis=1), counts)


def _lowest_useful(pipelines: Pipelines, terms: BaseTerms, top: Ints) -> Ints:
    """A depot stock that is no worse than any below it.

    While the depot is surely empty, a further unit there takes one unit off some base's pipeline,
    and that base can then do with one less. A base with no stock saves its price instead.
    """
    surely_empty = pipelines.depot - np.sqrt(-2 * np.log(NEGLIGIBLE_TAIL) * pipelines.depot)
    pays = ((terms.backorder_price >= 1) | (pipelines.share == 0)).all(axis=1)
    is_free = ~terms.least.any(axis=1) & (terms.most[:, 0] >= top)
    return np.where(pays & is_free, surely_empty.clip(0), 0).astype(np.int64)
