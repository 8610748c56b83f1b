"""A plan's reorder points and lots, or minimums and maximums, as stock and lots."""

from collections.abc import Mapping

import numpy as np

from jaxinv._core.errors import InputError
from jaxinv._core.network import Network, Plan
from jaxinv._core.types import Bools, Floats, Ints

FIXED_LOT, MIN_MAX = "fixed-lot", "min-max"
AT_OR_BELOW, BELOW = "at-or-below", "below"


def orders_up_to_stock(network: Network) -> bool:
    return bool(network.settings.get("rule") == MIN_MAX)


def point_offset(settings: Mapping[str, object]) -> int:
    """How far a reorder point that is read or written lies above the position that orders."""
    return int(settings.get("order_when") == BELOW)


def ordered_in_lots(network: Network) -> Bools:
    """[P]: the parts with an order cost, a minimum order or a pack.

    Their lot of 1 is a whole unit. That of the others replaces fractions of a unit too.
    """
    own, none = network.own, np.zeros(len(network.parts.sku))
    cost, least, pack = (own.get(name, none) for name in ("order_cost", "min_order", "pack_size"))
    return (cost > 0) | (least > 1) | (pack > 1)


def pack_sizes(network: Network) -> Ints:
    """[P]."""
    return _at_least_one(network, "pack_size")


def least_lots(network: Network) -> Ints:
    """[P]: the minimum order, in whole packs."""
    pack = pack_sizes(network)
    return -(-_at_least_one(network, "min_order") // pack) * pack


def _at_least_one(network: Network, name: str) -> Ints:
    return np.ceil(np.fmax(network.own.get(name, np.ones(len(network.rate))), 1)).astype(np.int64)


def whole_lots(network: Network, parts: Ints, lot: Floats | Ints) -> Floats:
    """The lots of these parts, [N, L], with 0 where each demand is replaced as it is."""
    in_lots = ordered_in_lots(network)[parts, None] & network.locations.buys_outside
    return np.where((lot > 1) | in_lots, lot, 0.0)


def stock_and_lot(network: Network, plan: Plan) -> tuple[Ints, Ints, list[str]]:
    """[P, L] each, and warnings. Any two of stock, reorder point and lot give the third.

    Stock alone means one-for-one ordering, and so does a lot of 0, or a minimum at the maximum.
    """
    unknown = np.full(plan.stock.shape, np.nan)
    point, lot = (plan.own.get(name, unknown) for name in ("reorder_point", "order_quantity"))
    offset = point_offset(network.settings)
    point, formula = point - offset * (lot != 0), "reorder_point + order_quantity" + " - 1" * offset
    stock, warnings = plan.stock, []
    if (disagree := np.abs(point + lot - stock) > 0).any():
        up_to = orders_up_to_stock(network)
        warnings.append(
            f"stock is not {formula} {places(network, disagree)}. "
            f"{'order_quantity' if up_to else 'stock'} was ignored there."
        )
        stock = np.where(disagree & (not up_to), point + lot, stock)
    lot = np.where(np.isnan(point), np.nan_to_num(lot), stock - point)
    if (lot < 0).any():
        raise InputError(
            f"The plan's reorder_point is above its stock {places(network, lot < 0)}. stock is the "
            "level that an order reaches: raise it, or give order_quantity in its place."
        )
    if (stock < 0).any():
        raise InputError(
            f"The plan's {formula} is below 0 {places(network, stock < 0)}, "
            "so some demand would never be met. Raise either."
        )
    return stock.astype(np.int64), np.maximum(lot, 1).astype(np.int64), warnings


def reserve_of(plan: Plan, stock: Floats | Ints) -> Floats:
    """[P, L]. It is 0 where none is given, and at most the whole stock."""
    return np.minimum(np.nan_to_num(plan.own.get("reserve", 0 * stock)), stock).astype(float)


def with_lots_kept(network: Network, plan: Plan, stock: Floats) -> dict[str, Floats]:
    """The plan's columns at another stock. A lot stays, unless a lower stock is too little."""
    before, lot, _ = stock_and_lot(network, plan)
    lot = np.where(stock < before, np.minimum(lot, stock + np.maximum(lot - before, 1)), lot)
    point = stock - lot + point_offset(network.settings)
    return {"reorder_point": point, "order_quantity": lot.astype(float)}


def places(network: Network, cells: Bools) -> str:
    """The first stock point of these, [P, L], and how many others there are."""
    part, location = np.argwhere(cells)[0]
    text = f"for part '{network.parts.sku[part]}'"
    if cells.shape[1] > 1:
        text += f" at '{network.locations.name[location]}'"
    return text + (f" and {cells.sum() - 1:,} more" if cells.sum() > 1 else "")
