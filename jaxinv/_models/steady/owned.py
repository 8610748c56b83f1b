"""Lowering a level returns no money for the units that are owned."""

from dataclasses import replace

import numpy as np

from jaxinv._core.cover import ROUNDING
from jaxinv._core.network import Network
from jaxinv._core.time_units import convert_time

# A lower level saves only the orders that demand would have caused. Those of a year count, as a
# budget would. To go lower would trade a saving on paper for a real purchase of another part.
_YEARS = 1


def with_owned_held(network: Network) -> Network:
    """Under max_changes, no level falls below the owned units that will not soon be used."""
    steady = network.change_limits
    if not steady or network.position is None or network.today is None or network.cover is None:
        return network
    used = np.floor(network.cover.rate * convert_time(_YEARS, "year", network.time_unit) * ROUNDING)
    limits = network.stock_limits
    held = np.minimum(network.position.net - used, network.today.stock)
    least, held = limits.least.copy(), np.minimum(held, limits.most).astype(np.int64)
    for target in steady:
        least[target.cells] = np.maximum(least[target.cells], held[target.cells])
    return replace(network, stock_limits=limits._replace(least=least))
