"""What the levels call for today: moves, orders, last-time buys, and orders to cancel."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxinv._api import stock_changes
from jaxinv._api.stock_changes import Changes, whole_units
from jaxinv._core.life import Life
from jaxinv._core.lots import orders_up_to_stock, stock_and_lot
from jaxinv._core.network import Network, Plan
from jaxinv._core.time_units import convert_time
from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._demand.life import remaining_demand
from jaxinv._demand.spans import SpanDemand

# A last-time buy is listed this long ahead: time to get it approved, yet on recent demand.
_NOTICE_MONTHS = 3
_USUAL_CHANCE, _MOST_CHANCE = 0.95, 0.9999


class Replenishment(NamedTuple):
    moves: Changes
    bought: Ints  # [P, L], as are the others
    cancelled: Ints
    lifetime: Floats  # the units that last until the demand ends; inf if it does not
    is_last: Bools  # this run holds the last-time buy


def life_of(network: Network) -> Life:
    return network.life or Life.endless(*network.stock_limits.least.shape)


def replenishment(network: Network, plan: Plan) -> Replenishment:
    """Known demand that is due counts like a backorder. Later demand only keeps units in place."""
    life, position, owned = life_of(network), network.position, network.owned_at
    pack, least = (column[:, None] for column in stock_changes.pack_and_least(network))
    stock, lot, _ = stock_and_lot(
        network, Plan(np.ceil(plan.stock), plan.critical_levels, own=plan.own)
    )
    held, in_all = whole_units(owned - life.planned_due), _lifetime(network, life)
    is_depot = (np.arange(held.shape[1]) == 0) & network.declaration.depot

    def lifetime_at(held: Ints) -> Floats:
        """A depot's is for all bases, less what they hold."""
        return in_all - is_depot * held[:, 1:].sum(axis=1, keepdims=True)

    lifetime = lifetime_at(held).clip(0)
    notice = convert_time(_NOTICE_MONTHS, "month", network.time_unit)
    closes = life.last_order[:, None] <= notice + network.supply_times.review_period
    is_last = closes & np.isfinite(lifetime)
    may_gather = (network.own.get("backorder_cost", np.zeros(len(life.until))) > 0)[:, None]
    point = np.where(may_gather & (network.location_rate > 0), stock - lot, (stock - lot).clip(-1))

    def needed(held: Ints) -> Ints:
        lots = -((held - point - 1) // lot) * lot
        units = np.where(held > point, 0, stock - held if orders_up_to_stock(network) else lots)
        units = np.where(is_last, np.inf, units)
        return np.minimum(units, lifetime_at(held) - held).clip(0).astype(np.int64)

    is_final = np.isfinite(life.last_order[:, None] + lifetime)
    kept = np.where(is_final, lifetime, np.minimum(stock + life.planned_later, lifetime))
    in_hand = held if position is None else whole_units(held - position.on_order)
    spare = np.minimum(whole_units(held - kept), in_hand).clip(0)
    moves = stock_changes.moves(network, spare // pack, -(-needed(held) // pack))
    moves = moves._replace(units=moves.units * pack[moves.part, 0])
    held = moves.applied_to(held)
    if network.declaration.depot:  # a base orders from the depot, which then reorders
        asked = stock_changes.additions(needed(held) * ~is_depot)
        asked = asked._replace(source=0 * asked.source)
        moves, held = moves.then(asked), asked.applied_to(held)
    need = needed(held) * (life.last_order >= 0)[:, None]
    bought = stock_changes.order_quantities(network, held, held + need)
    bought = np.where(is_last & (need > 0), np.maximum(-(-need // pack) * pack, least), bought)
    cancelled = 0 * held
    if position is not None:
        # Less than a least order too many may be the rounding of the very order that was asked for.
        excess = whole_units(held - kept)
        cancelled = np.minimum(excess * (excess >= least), whole_units(position.own_orders))
        cancelled = cancelled // pack * pack
    return Replenishment(moves, bought, cancelled, lifetime, is_last)


def orders_table(network: Network, found: Replenishment) -> pd.DataFrame:
    """Moves first, and then purchases by supplier, the dearest first."""
    life, names = life_of(network), network.locations.name
    lines = found.moves.then(stock_changes.additions(found.bought))
    cells, is_move = (lines.part, lines.destination), lines.source >= 0
    is_last = found.is_last[cells] & ~is_move
    cases = {
        "Last-time buy": is_last,
        "Planned demand": life.planned_due[cells] > 0,
        "Backorders": network.owned_at[cells] < 0,
    }
    reason = np.select(list(cases.values()), list(cases), "Reorder point reached").astype(object)
    labels, unit = network.labels, network.time_unit
    reason[is_last] += [
        f", by {labels.day_in(t, unit)}" for t in life.last_order[lines.part[is_last]]
    ]
    times, index = np.unique(network.supply_times.lead_time[cells], return_inverse=True)
    arrival = np.array([labels.day_in(time, unit) for time in times], object)[index]
    table = _lines(network, *cells, lines.units).assign(
        **{"from": pd.Series(names[lines.source], dtype=object).where(is_move)},
        due=pd.Series(arrival, dtype=object).where(~is_move),
        reason=reason,
    )
    table.insert(0, "action", np.where(is_move, "move", "buy"))
    if "supplier" in table:
        table["supplier"] = table["supplier"].where(~is_move & (table["supplier"] != ""))
    keys = [key for key in ("action", "supplier", "value") if key in table]
    return table.sort_values(keys, ascending=[key == "supplier" for key in keys], ignore_index=True)


def cancellations_table(network: Network, found: Replenishment) -> pd.DataFrame:
    assert network.position is not None
    cells = part, location = np.nonzero(found.cancelled > 0)
    table = _lines(network, part, location, found.cancelled[cells])
    table["on_order"] = _tidy(network.position.own_orders[cells])
    return table.sort_values("value", ascending=False, kind="stable", ignore_index=True)


def _lines(network: Network, part: Ints, location: Ints, units: Ints) -> pd.DataFrame:
    parts, supplier = network.parts, network.labels.supplier
    return pd.DataFrame(
        {
            **({"supplier": parts.carried[supplier][part]} if supplier else {}),
            "sku": parts.sku[part],
            "location": network.locations.name[location],
            "units": units,
            "value": units * parts.price[part],
            "position": _tidy(network.owned_at[part, location]),
        }
    )


def _lifetime(network: Network, life: Life) -> Floats:
    """The newsvendor's quantity, on top of the known demand that is not yet due.

    Its critical ratio is the part's strictest fill rate, or else what its costs imply.
    """
    ends = np.isfinite(life.until)[:, None] & np.ones(life.planned_later.shape, bool)
    others = np.where(life.successor != "", 0, np.inf)[:, None] + 0 * life.planned_later
    if not ends.any():
        return others
    chance = np.zeros(ends.shape)
    for target in network.targets:
        if target.measure.endswith("fill_rate"):
            chance[target.cells] = np.maximum(chance[target.cells], target.limit)
    short = network.own.get("backorder_cost", np.zeros(len(life.until)))
    by_cost = np.where(
        short > 0, short / (short + network.parts.holding_cost + 1e-300), _USUAL_CHANCE
    )
    chance = np.minimum(np.where(chance > 0, chance, by_cost[:, None]), _MOST_CHANCE)
    demand, planned = remaining_demand(network), life.planned_later
    if network.declaration.depot:  # the depot keeps the rest of a lifetime for all bases
        demand = SpanDemand(*(moment.sum(axis=1, keepdims=True) for moment in demand))
        chance, planned = chance.max(axis=1, keepdims=True), planned.sum(axis=1, keepdims=True)
        ends[:, 1:] = False
    units = demand.quantile(chance) + np.ceil(planned)
    return np.where(ends, units, others)


def _tidy(units: Floats) -> Floats | Ints:
    return units if (units % 1).any() else units.astype(np.int64)
