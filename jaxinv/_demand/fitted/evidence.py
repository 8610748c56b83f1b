"""A history as the fit reads it: orders and exposure by stock point and period.

Time is counted in periods here. A stock point is one part at one location.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from jaxinv._core.history import History
from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._demand.fitted.counts import Calendar
from jaxinv._demand.fitted.seasons import Seasons, seasons
from jaxinv._demand.fitted.totals import split

# Lines of one day are one order, unless a stock point has so many that they may meet by chance.
_MOST_ORDERS_A_DAY = 0.1


@dataclass(frozen=True)
class Evidence:
    """N stock points over T periods, and R records: orders of a ledger, or else totals."""

    history: History
    served: Bools  # [L]: whether the location has customers
    value: Floats  # [P]
    seasons: Seasons
    whole: Bools  # [N]: whether its quantities are whole numbers
    exposure: Floats  # [N, T]: the share that was observed, times the season's factor
    point: Ints  # [R]
    period: Ints  # [R]
    quantity: Floats  # [R]
    size: Floats  # [R]: of each of its orders
    orders: Floats  # [N, T]
    inferred: Floats  # [N]: 1 where its orders follow from the variance of its totals, else 0

    @classmethod
    def of(
        cls, history: History, groups_at: Bools, served: Bools, value: Floats, calendar: Calendar
    ) -> Self:
        shape = len(value), groups_at.shape[1], history.periods
        point, period, quantity = _records(history, groups_at, calendar.day)
        cell = point * history.periods + period
        units = sums(cell, quantity, int(np.prod(shape))).reshape(shape)
        by_group = history.observed_by_period() / (history.span / history.periods)
        observed = np.stack([by_group[:, at].max(1, initial=0) for at in groups_at.T], axis=1)
        # Of a part's locations, each counts by its share of the demand.
        rate = units.sum(axis=2, keepdims=True) / np.maximum(observed.sum(2, keepdims=True), 1e-9)
        share = rate / np.maximum(rate.sum(axis=1, keepdims=True), 1e-300)
        season = seasons(history, units.sum(1), (observed * share).sum(1), calendar.year)

        exposure = (observed * season.past[:, None]).reshape(-1, history.periods)
        whole = np.repeat(_whole(point // shape[1], quantity, shape[0]), shape[1])
        orders = sums(cell, quantity > 0, exposure.size).reshape(exposure.shape)
        of_points = served, value, season, whole, exposure
        records = point, period, quantity, quantity
        return cls(history, *of_points, *records, orders, np.zeros(len(orders)))

    def seen_from(self, origin: int) -> Self:
        """With all totals split into orders, by what the periods before `origin` show."""
        if self.history.dated:
            return self
        units = self.by_period(self.quantity)
        orders, inferred = split(units, self.exposure, self.whole, origin)
        size = self.quantity / orders[self.point, self.period]
        return replace(self, orders=orders, inferred=inferred, size=size)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.value), len(self.served)

    @property
    def period_length(self) -> float:
        return self.history.span / self.history.periods

    def by_period(self, values: Floats) -> Floats:
        """A value for each record, added up, [N, T]."""
        cell = self.point * self.history.periods + self.period
        return sums(cell, values, self.orders.size).reshape(self.orders.shape)


def sums(index: Ints, values: Floats | Bools, length: int = 0) -> Floats:
    return np.bincount(index, values, length).astype(float)


def standardised(price: Floats) -> Floats:
    """Of the logarithm. A price of 0, or none, says nothing and counts as the mean."""
    known = price > 0
    logs = np.log(price[known])
    value = np.zeros(len(price))
    if len(logs) and logs.std() > 1e-9:
        value[known] = np.clip((logs - logs.mean()) / logs.std(), -4, 4)
    return value


def _records(history: History, groups_at: Bools, day: float) -> tuple[Ints, Ints, Floats]:
    """The stock point, period and quantity of each, in order of time."""
    orders = history.orders
    point = orders.part * groups_at.shape[1] + groups_at.argmax(axis=1)[orders.group]
    key = np.unique(orders.time, return_inverse=True)[1] * (point.max() + 1) + point
    if history.dated:
        frequent = np.bincount(point)[point] > _MOST_ORDERS_A_DAY * history.span / day
        key = key * (len(key) + 1) + frequent * np.arange(len(key))
    _, first, record = np.unique(key, return_index=True, return_inverse=True)
    return point[first], orders.period[first], sums(record, orders.quantity)


def _whole(part: Ints, quantity: Floats, parts: int) -> Bools:
    """A part without orders is taken to be like most."""
    seen = np.bincount(part, minlength=parts) > 0
    whole = np.bincount(part, abs(quantity - np.rint(quantity)) > 1e-9, parts) == 0
    return np.where(seen, whole, whole[seen].mean() >= 0.5)
