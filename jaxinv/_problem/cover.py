"""Each stock point's cover, from its history."""

import numpy as np

from jaxinv._core.cover import ROUNDING, Cover
from jaxinv._core.fields import MAX_STOCK
from jaxinv._core.lots import least_lots
from jaxinv._core.network import Network
from jaxinv._core.time_units import convert_time


def cover_of(network: Network, rate_factor: float = 1) -> Cover:
    """Of a network whose `rate` is still the observed one, scaled by `rate_factor`."""
    rate, history = network.location_rate, network.history
    floor = np.maximum(network.stock_limits.least, 1).astype(float)
    if history is not None:
        year = convert_time(1, "year", network.time_unit)
        # A leap year is a year too.
        is_recent = history.edges[:-1] >= history.span - year * (366 / 365) * ROUNDING
        orders, exposure = history.orders, history.exposure(is_recent.astype(float))
        recent, cells = np.zeros(history.shape), (orders.part, orders.group)
        np.add.at(recent, cells, orders.quantity * is_recent[orders.period])
        recent = network.by_location(recent / np.where(exposure > 0, exposure, np.inf))
        rate = np.maximum(rate, recent * rate_factor)
        np.maximum.at(floor, (orders.part, network.groups.location[orders.group]), orders.quantity)
    if network.life is not None:
        rate = np.fmax(rate, network.life.estimated_rate)
    if not network.tree.buys_outside.all():  # a supplier's includes that of all below it
        below = network.tree.upstream.T
        rate, floor = rate @ below.T, np.column_stack([floor[:, at].max(axis=1) for at in below])
    if (with_derived := network.declaration.with_derived_demand) is not None:
        rate = with_derived(network, rate)
    floor = np.maximum(floor, least_lots(network)[:, None] * network.locations.buys_outside)
    return Cover(rate, np.ceil(np.minimum(floor, MAX_STOCK) / ROUNDING).astype(np.int64))
