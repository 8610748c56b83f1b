"""Exact evaluation: picks the program for each part, and runs it in buckets."""

from functools import cached_property

import numpy as np

from jaxinv._core.types import Floats, Ints
from jaxinv._models.two_echelon import recursion, slow_movers
from jaxinv._models.two_echelon.bases import Bases
from jaxinv._models.two_echelon.ladders import Ladders
from jaxinv._models.two_echelon.pipelines import NEGLIGIBLE_TAIL, Pipelines, poisson_shelves
from jaxinv._models.two_echelon.recursion import in_buckets, row_bytes
from jaxinv._queueing.poisson import Shelf, poisson_reach
from jaxinv._runtime.chunks import buckets, map_chunks, round_up

_ROUNDING = 1e-13


class ExactBases(Bases):
    @cached_property
    def room(self) -> Ints:
        """The stock, [P], above which no base has backorders, whatever the depot holds."""
        return poisson_reach(self.pipelines.longest.max(axis=1), NEGLIGIBLE_TAIL) + 1

    @cached_property
    def _kept(self) -> Ladders:
        return Ladders(self.pipelines, self.depot, self.room)

    def shelves(self, stock: Ints) -> Shelf:
        top = poisson_reach(self.pipelines.depot, NEGLIGIBLE_TAIL)
        highest = stock[:, 1:].max(axis=1)
        slow = (highest <= slow_movers.MOST_STOCK) & (top - stock[:, 0] < slow_movers.MOST_OWED)
        slow &= self.pipelines.own.max(axis=1) <= slow_movers.LONGEST_OWN
        if slow.all():
            levels = round_up(int(highest.max()), 2)
            batch = self.pipelines, top, stock[:, 0], stock[:, 1:]
            size = row_bytes(self.pipelines, levels) // 2
            return map_chunks(slow_movers.shelves, batch, row_bytes=size, levels=levels)
        if not slow.any():
            return self._from_tables(stock)
        measures = np.empty((len(Shelf._fields), *self.pipelines.own.shape))
        for parts in map(np.flatnonzero, (slow, ~slow)):
            measures[:, parts] = ExactBases(self.pipelines.take(parts)).shelves(stock[parts])
        return Shelf(*measures)

    def _from_tables(self, stock: Ints) -> Shelf:
        at, stock = (np.arange(len(stock)), stock[:, 0]), stock[:, 1:]
        backorders, on_hand = self.look_up(*at, stock)
        # A difference of the smaller measure keeps its accuracy.
        stockout = self.stockout(*at, stock)
        fill_rate = on_hand - self.look_up(*at, np.maximum(stock - 1, 0))[1]
        fill_rate = np.where(stockout < 0.5, 1 - stockout, fill_rate)
        return Shelf._make((backorders, on_hand, fill_rate, stockout))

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
            for levels, chosen in in_buckets(highest[deep], top[deep]):
                rows, stocks = deep[chosen], np.arange(depth)
                rest = poisson_shelves(levels, pipelines.own[rows])
                table = map_chunks(
                    recursion.least_sums,
                    (
                        pipelines.take(rows),
                        rest,
                        lowest[rows],
                        top[rows],
                        prices[rows],
                        fines[rows],
                    ),
                    row_bytes=row_bytes(pipelines, levels),
                    levels=levels,
                    depth=depth,
                )
                tried = (lowest[rows, None] <= stocks) & (stocks <= top[rows, None])
                row, stock = np.nonzero(tried)
                sums[first[rows[row]] + stock] = table[row, stock]
        return sums, _ROUNDING * (sums[first + lowest] + (fines * pipelines.longest).sum(axis=1))


def _lowest_useful(pipelines: Pipelines, prices: Floats) -> Ints:
    """A depot stock that is no worse than any below it.

    While the depot is surely empty, a further unit there takes one unit off some base's pipeline,
    and that base can then do with one less. A base with no stock saves its price instead.
    """
    surely_empty = pipelines.depot - np.sqrt(-2 * np.log(NEGLIGIBLE_TAIL) * pipelines.depot)
    pays = ((prices >= 1) | (pipelines.share == 0)).all(axis=1)
    return np.where(pays, surely_empty.clip(0), 0).astype(np.int64)
