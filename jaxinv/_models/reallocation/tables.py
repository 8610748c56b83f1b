"""What a schedule means for each location, as the tables of a result."""

import numpy as np
import pandas as pd

from jaxinv._core.errors import InputError
from jaxinv._core.network import Network, Plan
from jaxinv._core.types import Floats, Ints
from jaxinv._models.reallocation import transfers
from jaxinv._models.reallocation.backorders import Pools, base_backorders, expected_net_stock
from jaxinv._models.reallocation.cycle import Cycle
from jaxinv._runtime.chunks import map_chunks


def location_backorders(
    rate: Floats, plan: Plan, cycle: Cycle, instants: Ints, by_part: Floats
) -> Floats:
    """[P, L]. After the first instant all bases have one safety factor, and so share the
    backorders as they share the safety stock."""
    bases = rate, plan.stock[:, 1:].astype(float)
    first = float(cycle.closed(instants)[0])
    opening = map_chunks(base_backorders, bases, first, row_bytes=32 * rate.shape[1])
    later = np.maximum(by_part - opening.sum(axis=1), 0)
    return np.pad(opening + later[:, None] * transfers.safety_shares(rate), ((0, 0), (1, 0)))


def order_up_to_table(
    network: Network, cycle: Cycle, pools: Pools, instants: Ints, listed: int
) -> pd.DataFrame:
    """A row for each part, base and of the first `listed` instants, for the stock expected."""
    schedule = cycle.closed(instants)[: listed + 1]
    net_stock = map_chunks(
        expected_net_stock, pools, schedule, cycle.ship_time, row_bytes=pools.opening[0].nbytes
    )
    levels = transfers.order_up_to(net_stock, network.location_rate[:, 1:], np.diff(schedule))
    part, instant, base = np.indices(levels.shape).reshape(3, -1)
    return pd.DataFrame(
        {
            "sku": network.parts.sku[part],
            "instant": instants[instant],
            "location": network.locations.name[base + 1],
            "level": levels.ravel(),
        }
    )


def transfer_table(
    network: Network, cycle: Cycle, found: Ints, instants: Ints, found_at: int | None
) -> pd.DataFrame:
    """The moves that make the stock found last best until the next instant, or the horizon."""
    if (found[:, 0] < 0).any():
        raise InputError(
            f"{network.where('stock', None, 'found')}: the depot's figure is negative for "
            f"'{network.parts.sku[found[:, 0].argmin()]}'. Only a base can have backorders."
        )
    if found_at is None:
        found_at = int(instants[0]) if len(instants) and instants[0] < cycle.horizon else 0
    schedule = cycle.closed(instants)
    interval = schedule[schedule > found_at][0] - found_at
    levels = transfers.whole_levels(found, network.location_rate * interval)
    moves = transfers.moves_between(found, levels)
    names = network.locations.name
    return pd.DataFrame(
        {
            "sku": network.parts.sku[moves.part],
            "instant": found_at,
            "from": names[moves.source],
            "to": names[moves.destination],
            "quantity": moves.quantity,
        }
    )
