"""Pricing by listing every stock vector of a part, up to a total that is proven to be enough.

A policy with total stock T costs at least unit_cost * T - credit, and usage is never negative.
Once that passes the best value found, no larger total can do better. This is the stopping rule of
Wong et al. (3.2), for any number of locations.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from jaxinv._core import progress
from jaxinv._core.ragged import ranges
from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._models.multi_item import MultiItemModel
from jaxinv._models.stock_limits import least_units
from jaxinv._solvers.portfolio import Columns, Pricing, Table

MOST_CELLS = 5e7  # numbers held in the table
_NO_POLICY = 1e100  # the cost of an unlisted policy where there is none; inf would make NaNs
_NEGLIGIBLE_USAGE = 1e-10  # of a limit, over all parts: the integer solver's own tolerance

Affordable = Callable[[Ints], bool]


class StockTable:
    """The policies of the parts in `listed`, grown on demand. Other parts have only their start.

    A listed policy is the least stock plus a vector whose total is at most the part's `_extra`.
    `affordable(totals)` says whether the model can evaluate each part's policies up to these
    totals. `first_total` [P] is where listing starts.
    """

    def __init__(
        self,
        model: MultiItemModel,
        credit: Floats,
        first_total: Ints,
        listed: Bools,
        affordable: Affordable,
    ) -> None:
        self._model, self._credit, self._affordable = model, credit, affordable
        self._unit_cost, limits = model.network.parts.holding_cost, model.stock_limits
        self._locations = model.start.shape[1]
        self._least, self._least_units = limits.least, least_units(limits)
        self._held, self._room = limits.least.sum(axis=1), (limits.most - limits.least).sum(axis=1)
        self.listed = listed & ~model.pinned
        self._extra = np.zeros(len(credit), int)
        self.columns = model.plan(np.where(self.listed[:, None], limits.least, model.start))
        first_extra = np.maximum(first_total, self._least_units) - self._held
        self._grow(np.where(self.listed, first_extra, 0))
        if (unserved := self.listed & (self._held + self._extra < self._least_units)).any():
            self.listed &= ~unserved  # there was no room to list any policy that is allowed
            self.columns = model.plan(model.start)

    @property
    def unlisted_units(self) -> Floats:
        """The least stock of a policy that is allowed and not listed."""
        units = np.maximum(self._held + self._extra + 1, self._least_units)
        return np.where(self._is_complete | self._model.pinned, _NO_POLICY, units)

    @property
    def unlisted_cost(self) -> Floats:
        cost = np.maximum(self._unit_cost * self.unlisted_units - self._credit, 0)
        cost = np.where(self._is_complete, _NO_POLICY, cost)
        # A pinned part is free, or has no demand.
        return np.where(self._model.pinned, self._model.idle_cost(), cost)

    def rows_of(self, parts: Ints, policies: Ints) -> Ints:
        """Where each policy stands in the table, or -1."""
        extra = policies - self._least[parts]
        tails = np.cumsum(extra[:, ::-1], axis=1)
        known = self.listed[parts] & (tails[:, -1] <= self._extra[parts]) & (extra >= 0).all(axis=1)
        # A vector comes after all with a lower total, then all with a lower total of its tail.
        rank = sum(vectors_up_to(tail * known - 1, size + 1) for size, tail in enumerate(tails.T))
        return np.where(
            known, np.searchsorted(self.columns.part, parts) + np.rint(rank), -1
        ).astype(int)

    def price(self, multipliers: Floats) -> Pricing:
        unavoidable = self._unavoidable(multipliers)
        while True:
            value = self.columns.value(multipliers)
            rows = self.columns.best_rows(value)
            if not self._grow_towards(value[rows] - unavoidable):
                bound = np.minimum(value[rows], self.unlisted_cost + unavoidable)
                return Pricing(self.columns.take(rows), bound)

    def table(self, multipliers: Floats) -> Table | None:
        value = self.price(multipliers).best.value(multipliers)
        if not ((value <= self.unlisted_cost) | self._model.pinned).all():
            return None
        return Table(self.columns, self.unlisted_cost)

    def deepened(self, ceiling: Floats) -> Table | None:
        return Table(self.columns, self.unlisted_cost) if self._grow_towards(ceiling) else None

    def within(self, multipliers: Floats, ceiling: Floats, most: int) -> Columns | None:
        room = 2 * len(self.columns.part) + 20 * most
        dearest = ceiling - self._unavoidable(multipliers)
        while (short := (dearest > self.unlisted_cost) & ~self._is_saturated()).any():
            if len(self.columns.part) > room or not self._grow_towards(np.where(short, dearest, 0)):
                return None
        part, value = self.columns.part, self.columns.value(multipliers)
        kept = ((value <= ceiling[part]) & (value < np.inf)) | self._model.pinned[part]
        return self.columns.take(kept) if kept.sum() <= most else None

    @property
    def _is_complete(self) -> Bools:
        return (self._extra >= self._room) & (self.listed | (self._room == 0))

    def _unavoidable(self, multipliers: Floats) -> Floats:
        """The value of the usage that `max_stock` forces on every policy of a part."""
        return (self._model.least_usage * multipliers).sum(axis=1)

    def _needed(self, cost: Floats) -> Ints:
        """The largest extra stock at which a listed part may still have this cost."""
        total = (np.minimum(cost, 1e200) + self._credit) / np.maximum(self._unit_cost, 1e-100)
        return np.minimum(total - self._held, self._room).astype(int) * self.listed

    def _is_saturated(self) -> Bools:
        """Parts with a listed policy that is all but never short, and costs less than any unlisted.

        However cheap such a part is, more stock of it is of no use.
        """
        part, _, cost, usage = self.columns
        negligible = _NEGLIGIBLE_USAGE / len(self.listed) * self._model.limits
        saturated = self._model.pinned | self._is_complete
        ample = (usage <= self._model.least_usage[part] + negligible).all(axis=1)
        saturated[part[ample & (cost <= self.unlisted_cost[part])]] = True
        return saturated

    def _grow_towards(self, cost: Floats) -> bool:
        # Growing in steps lets the best value fall, and with it the total that is needed.
        step = np.maximum(self._extra * (2 ** (1 / self._locations) - 1), 1).astype(int)
        return self._grow(np.minimum(self._needed(cost), self._extra + step))

    def _grow(self, wanted: Ints) -> bool:
        wanted = np.clip(wanted, self._extra, self._room)
        growing = np.flatnonzero(wanted > self._extra)
        width = self._locations + self.columns.usage.shape[1] + 2
        cells = vectors_up_to(wanted, self._locations).sum() * width
        if not len(growing) or cells > MOST_CELLS * self._model.network.copies:
            return False
        if not self._affordable(np.where(wanted > 0, wanted + self._held, 0)):
            return False
        progress.report("Listing policies")
        first = np.rint(vectors_up_to(self._extra[growing], self._locations)).astype(int)
        counts = np.rint(vectors_up_to(wanted[growing], self._locations)).astype(int) - first
        parts = np.repeat(growing, counts)
        extra = _stock_vectors(int(wanted.max()), self._locations)[ranges(counts, first)]
        added = self._model.columns(parts, self._least[parts] + extra)
        self.columns = Columns.join([self.columns, added]).by_part()
        self._extra = wanted
        return True


def vectors_up_to(totals: Ints, locations: int) -> Floats:
    """How many stock vectors have at most each of these totals."""
    count = np.ones(np.shape(totals))
    with np.errstate(over="ignore"):
        for location in range(1, locations + 1):
            count = count * (totals + location) / location
    return count


@functools.lru_cache(maxsize=4)
def _stock_vectors(most: int, locations: int) -> Ints:
    """All stock vectors up to a total, by rising total. A longer list starts with a shorter one."""
    vectors = np.arange(most + 1)[:, None]
    for built in range(1, locations):
        counts = [math.comb(total + built, built) for total in range(most + 1)]
        rest = np.concatenate([vectors[:count] for count in counts])
        totals = np.repeat(np.arange(most + 1), counts)
        vectors = np.column_stack([totals - rest.sum(axis=1), rest])
    return vectors
