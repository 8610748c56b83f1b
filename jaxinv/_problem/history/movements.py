"""A history as it was read, returns and all, and the orders that come of it."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from jaxinv._core.history import History, Orders
from jaxinv._core.time_units import convert_time
from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._problem.history.calendar import Calendar
from jaxinv._problem.history.returns import netted, stable_order

_REVERSAL_DAYS = 92  # a posting is seldom reversed later than a quarter after


class OutOfStock(NamedTuple):
    """For what share of a period an item could not be had."""

    item: Ints = np.zeros(0, np.int64)
    period: Ints = np.zeros(0, np.int64)
    share: Floats = np.zeros(0)

    def of_items(self, kept: Bools) -> "OutOfStock":
        renumbered = self._replace(item=(np.cumsum(kept) - 1)[self.item])
        return OutOfStock._make(column[kept[self.item]] for column in renumbered)


@dataclass(frozen=True)
class Movements:
    """An item is a part at a location, or for a group: a row of the `demand` table."""

    item: Ints  # [E]
    step: Ints  # [E]
    quantity: Floats  # [E]; below 0: a return; NaN: not recorded
    calendar: Calendar
    part_of: Ints  # [items]
    since: Floats  # [parts], in steps
    out_of_stock: OutOfStock = field(default_factory=OutOfStock)

    def first(self, periods: int) -> "Movements":
        calendar = self.calendar.first(periods)
        kept = self.step < calendar.edges[-1]
        item, step, quantity = self.item[kept], self.step[kept], self.quantity[kept]
        return replace(self, item=item, step=step, quantity=quantity, calendar=calendar)

    def history(self) -> History:
        """With each item as a part of its own, in one group, and with time in steps."""
        calendar, item, step, quantity = self.calendar, self.item, self.step, self.quantity
        items, gaps = len(self.part_of), np.zeros((0, 3), dtype=np.int64)
        if not calendar.dated:
            cells, cell = np.unique(step * items + item, return_inverse=True)
            step, item = np.divmod(cells, items)
            quantity = np.bincount(cell, quantity, len(cells)).astype(float)
            unknown = np.isnan(quantity)
            gaps = np.stack([item[unknown], 0 * item[unknown], step[unknown]], axis=1)
            quantity = np.nan_to_num(quantity)
        out = self.out_of_stock
        cells = np.c_[out.item, 0 * out.item, out.period][out.period < len(calendar.names)]
        shares = np.append(np.ones(len(gaps)), out.share[out.period < len(calendar.names)])
        gaps = np.concatenate([gaps, cells])
        once = np.sort(np.unique(gaps[:, 2] * items + gaps[:, 0], return_index=True)[1])
        reach = int(convert_time(_REVERSAL_DAYS, "day", calendar.timeline.unit))
        quantity = netted(item, step, quantity, reach)
        kept = np.flatnonzero(quantity > 0)
        if (step[1:] < step[:-1]).any():
            kept = kept[stable_order(step[kept])]
        item, step = item[kept], step[kept]

        since = self.since.copy()
        if since.any():  # what was demanded could be demanded
            np.minimum.at(since, self.part_of[item], step)
        orders = Orders(
            item,
            np.zeros(len(item), np.int64),
            calendar.period_of(step),
            step.astype(float),
            quantity[kept],
        )
        return History(
            orders=orders,
            dated=calendar.dated,
            period_unit=calendar.period_unit,
            period_names=calendar.names,
            edges=calendar.edges.astype(float),
            skipped=calendar.skipped,
            since=since[self.part_of],
            group_count=1,
            gaps=gaps[once],
            gap_shares=shares[once],
        )
