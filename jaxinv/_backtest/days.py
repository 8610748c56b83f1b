"""A history's orders by the day. This rule shares nothing with the fit's own reading of totals."""

from dataclasses import replace

import numpy as np

from jaxinv._core.history import History, Orders
from jaxinv._core.types import Floats, Ints

_MOST_ORDERS = 200  # in one total


def orders_by_day(history: History, day: float) -> Orders:
    """Their times are whole days. A total becomes equal orders on random days of its period."""
    orders, edges = history.orders, first_days(history, day)
    if history.dated:
        return replace(orders, time=np.rint(orders.time / day))
    count = np.rint(orders.quantity / _sizes(history)).clip(1, _MOST_ORDERS).astype(np.int64)
    each = replace(orders, quantity=orders.quantity / count)
    each = each.where(np.repeat(np.arange(len(count)), count))
    chance = np.random.default_rng(0).random(len(each.part))
    time = edges[each.period] + np.floor(chance * np.diff(edges)[each.period])
    return replace(each, time=time).where(np.argsort(time, kind="stable"))


def first_days(history: History, day: float) -> Floats:
    """Of each period, and then the day after the last."""
    return np.rint(history.edges / day)


def _sizes(history: History) -> Floats:
    """For each total: half the mean squared difference of successive periods over their mean."""
    orders, observed = history.orders, history.observed_by_period() > 0
    totals = np.zeros(observed.shape)
    cell: tuple[Ints, ...] = orders.part, orders.group
    np.add.at(totals, (*cell, orders.period), orders.quantity)
    pairs = observed[..., 1:] & observed[..., :-1]
    squares = (np.diff(totals) ** 2 * pairs).sum(axis=2) / np.maximum(pairs.sum(axis=2), 1)
    mean = totals.sum(axis=2) / np.maximum(observed.sum(axis=2), 1)
    return np.asarray(np.maximum(squares[cell] / 2 / mean[cell], 1))
