"""Rules that plan each part by itself: the textbook's, and a good planner's."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr, ndtri

from jaxinv._backtest.replay import Levels
from jaxinv._core.history import History
from jaxinv._core.network import Network
from jaxinv._core.time_units import convert_time
from jaxinv._core.types import Floats

_SMOOTHING = np.array([0.02, 0.05, 0.1, 0.2, 0.3])  # the range that the literature advises
_CLASS_ENDS = (0.8, 0.95)  # shares of the value of demand
_SHORT_BY_CLASS = np.array([4.0, 2.0, 1.0])  # A, B, C: cheap demand is the cheapest to serve

# A stock, from the mean and variance of demand in the exposed time, an order's size, and the lot.
_Cover = Callable[[Floats, Floats, Floats, Floats], Floats]


def textbook_levels(network: Network, history: History, service_level: float) -> Levels:
    """Cover the mean demand of the exposed time and z standard deviations, rounded up.

    z is the normal quantile of `service_level`, and the moments are those of `history`. Shipping
    from a depot is so quick that one order may exceed that, so a network covers the order too.
    """
    rate, ratio = history.moments()
    rate = np.nan_to_num(rate)
    mean, variance = network.by_location(rate), network.by_location(rate * np.nan_to_num(ratio))
    has_supplier = not network.tree.buys_outside.all()

    def cover(mean: Floats, variance: Floats, size: Floats, lot: Floats) -> Floats:
        order = size * (mean > 0) * has_supplier
        return mean + order + ndtri(service_level) * np.sqrt(variance + order * (order - 1))

    return _levels(network, mean, variance, cover)


def planner_levels(network: Network, history: History, service_level: float) -> Levels:
    """A smoothed forecast, negative binomial safety stock, and a fill rate for each ABC class.

    The classes' fill rates average to `service_level`.
    """
    from scipy.stats import nbinom  # it takes half a second to import

    rate, variance = map(network.by_location, _smoothed(history))
    value = rate.sum(axis=1) * np.nan_to_num(network.parts.price, nan=1)
    order = np.argsort(-value, kind="stable")
    before = (np.cumsum(value[order]) - value[order])[np.argsort(order)]
    short = _SHORT_BY_CLASS[np.searchsorted(value.sum() * np.array(_CLASS_ENDS), before, "right")]
    short = short[:, None] * (1 - service_level) * rate.sum() / ((short @ rate).sum() or 1)

    def cover(mean: Floats, variance: Floats, size: Floats, lot: Floats) -> Floats:
        ratio = np.maximum(variance / np.maximum(mean, 1e-100), 1 + 1e-6)
        # Up a lot's positions, shortages fall by e with about half a deviation and an order.
        falls = (lot - 1) / (np.sqrt(variance) / 2 + size) + 1e-9
        allowed = np.minimum(short * falls / -np.expm1(-falls), 0.9)
        # Half a unit more of shape counts the units of its own order that a unit finds ahead.
        return (nbinom.ppf(1 - allowed, mean / (ratio - 1) + 0.5, 1 / ratio) + 1) * (mean > 0)

    return _levels(network, rate, variance, cover)


def _levels(network: Network, rate: Floats, variance: Floats, cover: _Cover) -> Levels:
    """Of demand per time, [P, L]. A supplier covers all that those below it do not repair, and
    each of those its shipping time and the supplier's delay."""
    locations, day = network.locations, convert_time(1, "day", network.time_unit)
    lead_time, spread, review = network.supply_times
    time, spread = lead_time + review, spread**2
    supplier, sent = network.tree.supplier, np.ones(len(locations.name))
    if network.declaration.depot:
        sent = 1 - locations.local_repair_share
        time[:, 1:] = (sent * locations.ship_time + (1 - sent) * locations.local_repair_time)[1:]
    passed_on = np.where(np.eye(len(sent)), 1, network.tree.upstream * sent[:, None])
    rate, variance = rate @ passed_on, variance @ passed_on**2
    lot = np.where(supplier < 0, _lots(network, rate), 1)
    time = np.maximum(np.ceil(time / day - 1e-6), 1) * day
    size = np.maximum(variance / np.where(rate > 0, rate, 1) + 1, 2) / 2

    def stock() -> Floats:
        level = cover(rate * time, variance * time + rate**2 * spread, size, lot)
        return np.maximum(np.ceil(level - 1e-9), 0)

    above = supplier < 0
    while (below := (supplier >= 0) & above[supplier]).any():
        # The first two moments of normal backorders, which Little's law turns into a delay.
        deviation = np.sqrt(variance * time + 1e-100)
        z = (stock() + (lot - 1) / 2 - rate * time) / deviation
        tail, density = ndtr(-z), np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
        scale = deviation / np.where(rate > 0, rate, 1)
        delay, square = scale * (density - z * tail), scale**2 * ((1 + z**2) * tail - z * density)
        time += below * sent * delay[:, supplier]
        spread += below * sent**2 * np.maximum(square - delay**2, 0)[:, supplier]
        above = below
    reserve = np.zeros(rate.shape if network.declaration.tree else network.rate.shape)
    return Levels(stock() + lot - 1, lot, reserve)


def _lots(network: Network, rate: Floats) -> Floats:
    """The economic order quantity, raised to `min_order` and to whole packs."""
    if "order_cost" not in network.own:
        return np.ones(rate.shape)
    order_cost, least, pack = (
        np.maximum(network.own[name], lowest)[:, None]
        for name, lowest in (("order_cost", 0), ("min_order", 1), ("pack_size", 1))
    )
    holding = network.parts.holding_cost[:, None]
    economic = np.sqrt(2 * order_cost * rate / np.where(holding > 0, holding, np.inf))
    lot = pack * np.ceil(np.maximum(np.rint(economic), least) / pack)
    # Wherever jaxinv's plans foresee demand and so keep to minimum orders, this does too.
    return np.where(rate + network.location_rate > 0, lot, 1)


def _smoothed(history: History) -> tuple[Floats, Floats]:
    """The rate and the variance per time of its errors, [P, G], by exponential smoothing.

    It starts as a running mean. One constant serves all parts: that with the least scaled errors.
    """
    observed, orders = history.observed_by_period(), history.orders
    totals = np.zeros(observed.shape)
    np.add.at(totals, (orders.part, orders.group, orders.period), orders.quantity)
    rate, squares = np.zeros((2, len(_SMOOTHING), *history.shape))
    gain = _SMOOTHING[:, None, None] * history.periods / history.span
    so_far, errors = np.zeros((2, *history.shape))
    for length, total in zip(np.moveaxis(observed, 2, 0), np.moveaxis(totals, 2, 0), strict=True):
        error, counts = total - rate * length, (length > 0) & (so_far > 0)
        squares += counts * error**2 / np.where(counts, length, 1)
        so_far, errors = so_far + length, errors + counts
        rate += error * np.maximum(gain, 1 / np.where(so_far > 0, so_far, 1))
    best = (squares / (squares[0] + 1e-100)).sum(axis=(1, 2)).argmin()
    return np.maximum(rate[best], 0), squares[best] / np.maximum(errors, 1)
