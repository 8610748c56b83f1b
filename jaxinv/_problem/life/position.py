"""The table `position`."""

import numpy as np

from jaxinv._core.life import Position
from jaxinv._core.network import Network
from jaxinv._core.types import Floats
from jaxinv._problem.faults import Faults, listed
from jaxinv._problem.inputs import Inputs
from jaxinv._problem.life.dates import time_until
from jaxinv._problem.plans import places_of
from jaxinv._problem.sites import Sites

_AMOUNTS = ("on_hand", "on_order", "backorders")


def position_of(inputs: Inputs, network: Network, sites: Sites, faults: Faults) -> Position | None:
    """Rows of one key add up. An absent pair, and an empty cell, hold nothing."""
    if (table := inputs.tables.get("position")) is None:
        return None
    if len(table) and "on_hand" not in table.values and (table.unused or not table.values):
        faults.add(
            f"{table.origin.label}: the column 'on_hand' is missing. The other headers are "
            f"{listed(table.unused, 8) or 'none'}. Name it with "
            f"{table.origin.options.column('on_hand', 'HEADER')}."
        )
    part = table.look_up("sku", network.parts.sku, "parts", faults)
    place, shape = places_of(table, sites, faults), (len(network.rate), len(sites.locations))
    known, empty = (part >= 0) & (place >= 0), np.full(len(table), np.nan)
    cells = part[known], place[known]

    def summed(name: str) -> Floats:
        total = np.zeros(shape)
        np.add.at(total, cells, np.nan_to_num(table.values.get(name, empty)[known]))
        return total

    on_hand, on_order, backorders = map(summed, _AMOUNTS)
    due, is_open = np.full(shape, np.nan), table.values.get("on_order", empty) > 0
    dates = np.where(is_open, table.values.get("due", empty), np.nan)
    np.fmin.at(due, cells, time_until(network, dates)[known])
    return Position(on_hand, on_order, backorders, on_order, due)
