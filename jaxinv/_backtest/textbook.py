"""The rule that most planning systems apply: normal safety stock, each part by itself."""

import numpy as np
from scipy.special import ndtri

from jaxinv._backtest.replay import Levels
from jaxinv._core.history import History
from jaxinv._core.network import Network
from jaxinv._core.time_units import convert_time
from jaxinv._demand.fitted.counts import whole_days


def textbook_levels(network: Network, history: History, service_level: float) -> Levels:
    """Cover the mean demand in a lead time and z standard deviations, rounded up.

    z is the normal quantile of `service_level`, and the moments are those of `history`. A base
    covers its shipping time, and a depot the lead time of all that its bases do not repair. A lot
    is the economic order quantity, raised to `min_order` and to whole packs.
    """
    rate, ratio = history.moments()
    rate = np.nan_to_num(rate)
    mean, variance = network.by_location(rate), network.by_location(rate * np.nan_to_num(ratio))
    time = np.tile(network.parts.lead_time[:, None], mean.shape[1])
    if network.declaration.depot:
        sent = 1 - np.nan_to_num(network.locations.local_repair_share)
        repair = np.nan_to_num(network.locations.local_repair_time)
        time[:, 1:] = (sent * network.locations.ship_time + (1 - sent) * repair)[1:]
        mean[:, 0], variance[:, 0] = mean @ sent, variance @ sent**2
    time = whole_days(time, convert_time(1, "day", network.time_unit))
    cover = mean * time + ndtri(service_level) * np.sqrt(variance * time)

    lot = np.ones(mean.shape)
    if "order_cost" in network.own:
        order_cost, least, pack = (
            np.maximum(network.own[name], lowest)[:, None]
            for name, lowest in (("order_cost", 0), ("min_order", 1), ("pack_size", 1))
        )
        holding = network.parts.holding_cost[:, None]
        economic = np.sqrt(2 * order_cost * mean / np.where(holding > 0, holding, np.inf))
        lot = pack * np.ceil(np.maximum(np.rint(economic), least) / pack)
        # Wherever jaxinv's plans foresee demand and so keep to minimum orders, this does too.
        lot = np.where(mean + network.location_rate > 0, lot, 1)
    return Levels(np.maximum(np.ceil(cover - 1e-9), 0) + lot - 1, lot, np.zeros(rate.shape))
