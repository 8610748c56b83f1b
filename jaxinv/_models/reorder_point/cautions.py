"""Warnings about a plan."""

import numpy as np

from jaxinv._core.lots import ordered_in_lots, orders_up_to_stock, places
from jaxinv._core.network import Network
from jaxinv._core.types import Bools, Ints
from jaxinv._demand import Compound, Fitted
from jaxinv._models.reorder_point.stock_points import StockPoints

_SMALL_SIZE = 10  # beside larger orders, half a unit hardly counts


def reviewed_in_lots(network: Network) -> Bools:
    """Where it matters how far the demand between reviews passes a reorder point, [P, L]."""
    matters = (network.own_cost("order_cost") > 0) | orders_up_to_stock(network) & ordered_in_lots(
        network
    )
    return (network.supply_times.review_period > 0) & matters[:, None]


def cautions(points: StockPoints, lot: Ints) -> tuple[str, ...]:
    """What a supplier would not take of these lots, [P, L], and what was approximated."""
    network, choices = points.network, points.choices
    has_demand = points.law.rate > 0
    refused = ((lot.ravel() < choices.least_lot) | (lot.ravel() % choices.pack > 0)).reshape(
        lot.shape
    )
    texts = {
        "The lot is below min_order, or is no multiple of pack_size, {}.": refused,
        "Without a holding cost no lot is the best {}, so the bound leaves out the cost of "
        "ordering there. Give a price.": (network.parts.holding_cost == 0)[:, None]
        & (network.own_cost("order_cost") > 0)[:, None],
        "With a review period, the service of a minimum and a maximum is approximate {}. "
        "`simulate` shows the error.": (network.supply_times.review_period > 0)
        & (lot > 1)
        & orders_up_to_stock(network),
    }
    if points.law.name == Compound.name:
        ratio = np.fmax(network.variance_to_mean, 1)
        shared = 2 * points.law.size.mean[:, network.groups.location] - 1
        differs = network.by_location(network.rate * ~np.isclose(ratio, shared)) > 0
        texts |= {
            "Groups at one location differ in variance_to_mean {}. As an approximation, their "
            "orders get one size, which gives their demand its variance.": differs,
            "Lead-time demand spreads over too many units to list {}. It is approximated on a "
            "coarser step.": points.points.grid.step.reshape(lot.shape) > 1,
        }
    if isinstance(points.law, Fitted):
        small = (points.law.least == 0) & (points.law.size.mean < _SMALL_SIZE)
        texts[
            "Demand comes in fractions of a unit {}, so lots are ordered about half a unit later "
            "than these figures assume. Give its order_cost, min_order or pack_size to count that."
        ] = small & (lot > 1) & ~ordered_in_lots(network)[:, None]
    return tuple(
        text.format(places(network, cells & has_demand))
        for text, cells in texts.items()
        if (cells & has_demand).any()
    )
