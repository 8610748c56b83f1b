"""A history of demand as plain arrays: N orders over T periods, for P parts and G groups.

Times are in the problem's time unit, counted from the start of the first period.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from jaxinv._core.types import Bools, Floats, Ints


@dataclass(frozen=True)
class Orders:
    """Columns of shape [N], in order of time. Returns are already taken off."""

    part: Ints
    group: Ints
    period: Ints
    time: Floats  # the start of the order's day if the history is dated, else of its period
    quantity: Floats  # above 0, and not always whole

    def where(self, keep: Bools | Ints) -> "Orders":
        return Orders(*(column[keep] for column in vars(self).values()))


@dataclass(frozen=True)
class History:
    """No order lies in a skipped period, in a whole gap, or before its part's `since`."""

    orders: Orders
    dated: bool  # each order is a transaction; otherwise it is all of a period's demand
    period_unit: str  # day, week, month, quarter or year
    period_names: tuple[str, ...]  # [T], such as 2024-01
    edges: Floats  # [T + 1]: period t runs from edges[t] to edges[t + 1]. Dated ones are unequal
    skipped: Bools  # [T]: time passed, but nothing is known of its demand
    since: Floats  # [P]: from when each part could be demanded; 0 for most, and may pass the span
    group_count: int
    gaps: Ints  # [K, 3]: the part, group and period of single cells that were not recorded
    gap_shares: Floats  # [K]: for how much of the period; below 1 where stock ran out for a time

    @property
    def periods(self) -> int:
        return len(self.skipped)

    @property
    def span(self) -> float:
        return float(self.edges[-1])

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.since), self.group_count

    def first(self, periods: int) -> "History":
        """The history up to the end of this many periods."""
        return replace(
            self,
            orders=self.orders.where(self.orders.period < periods),
            period_names=self.period_names[:periods],
            edges=self.edges[: periods + 1],
            skipped=self.skipped[:periods],
            gaps=self.gaps[self.gaps[:, 2] < periods],
            gap_shares=self.gap_shares[self.gaps[:, 2] < periods],
        )

    def observed(self, part: Ints, period: Ints) -> Floats:
        """How long each part was observed in each period, gaps apart. The arguments broadcast."""
        start = np.maximum(self.edges[period], self.since[part])
        return np.maximum(self.edges[period + 1] - start, 0) * ~self.skipped[period]

    def exposure(self, weights: Floats | None = None) -> Floats:
        """How long each part was observed for each group, [P, G]. `weights` are by period."""
        weights = np.ones(self.periods) if weights is None else weights
        weighted = np.diff(self.edges) * ~self.skipped * weights
        until = np.append(0, np.cumsum(weighted))
        whole = until[-1] - np.interp(self.since, self.edges, until)
        part, group, period = self.gaps.T
        lost = self._summed(
            part, group, self.observed(part, period) * weights[period] * self.gap_shares
        )
        exposure = whole[:, None] - lost
        return np.where(exposure > 1e-12 * until[-1], exposure, 0)

    def observed_by_period(self) -> Floats:
        """How long each part was observed for each group in each period, [P, G, T]."""
        by_part = self.observed(np.arange(len(self.since))[:, None], np.arange(self.periods))
        observed = np.repeat(by_part[:, None], self.group_count, axis=1)
        observed[tuple(self.gaps.T)] *= 1 - self.gap_shares
        return observed

    def totals(self) -> Floats:
        """The units demanded, [P, G]."""
        return self._summed(self.orders.part, self.orders.group, self.orders.quantity)

    def by_period(self) -> Orders:
        """The orders of each part, group and period as one."""
        orders, (parts, groups) = self.orders, self.shape
        if not self.dated:
            return orders
        starts = np.searchsorted(orders.period, np.arange(self.periods + 1))
        cells, sums = [], []
        for start, stop in pairwise(starts.tolist()):
            pair = self._pairs(orders.part[start:stop], orders.group[start:stop])
            quantity = orders.quantity[start:stop]
            if parts * groups > 16 * len(pair):  # then sorting beats counting
                demanded, index = np.unique(pair, return_inverse=True)
                summed = np.bincount(index, quantity)
            else:
                summed = np.bincount(pair, quantity)
                demanded = np.flatnonzero(summed > 0)
                summed = summed[demanded]
            cells.append(demanded)
            sums.append(summed)
        pair = np.concatenate(cells)
        part, group = (pair, np.zeros(len(pair), np.int64)) if groups == 1 else divmod(pair, groups)
        period = np.repeat(np.arange(self.periods), [len(pairs) for pairs in cells])
        quantity = np.concatenate(sums, dtype=float)
        return Orders(part, group, period, self.edges[period], quantity)

    def moments(self) -> tuple[Floats, Floats]:
        """The rate, and the variance over the mean of demand per period, both [P, G].

        The rate is NaN where nothing was observed. The ratio is Pearson's dispersion, which for
        equal periods is the sample variance over the mean. It is NaN without demand, and with
        fewer than two periods.
        """
        sums = self.by_period()
        total = self._summed(sums.part, sums.group, sums.quantity)
        lengths = np.diff(self.edges)[sums.period]
        if self.since.any():
            lengths = self.observed(sums.part, sums.period)
        if (self.gap_shares < 1).any():
            lengths = self.observed_by_period()[sums.part, sums.group, sums.period]
        squares = sums.quantity**2 / lengths
        later = np.append(np.cumsum(~self.skipped[::-1])[::-1], 0)
        counted = later[np.searchsorted(self.edges[1:], self.since, side="right")]
        part, group, period = self.gaps[self.gap_shares == 1].T
        freedom = counted[:, None] - self._summed(part, group, self.observed(part, period) > 0) - 1
        with np.errstate(divide="ignore", invalid="ignore"):
            rate = total / self.exposure()
            ratio = (self._summed(sums.part, sums.group, squares) / rate - total) / freedom
        return rate, np.where((rate > 0) & (freedom > 0), np.round(np.maximum(ratio, 0), 6), np.nan)

    def _summed(self, part: Ints, group: Ints, values: Floats | Bools) -> Floats:
        parts, groups = self.shape
        sums = np.bincount(self._pairs(part, group), values, parts * groups)
        return np.asarray(sums, float).reshape(parts, groups)

    def _pairs(self, part: Ints, group: Ints) -> Ints:
        return part if self.group_count == 1 else part * self.group_count + group
