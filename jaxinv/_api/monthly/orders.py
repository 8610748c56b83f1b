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
_NONE = Changes(*np.zeros((4, 0), np.int64))


class Replenishment(NamedTuple):
    moves: Changes
    waiting: Changes  # orders on a supplier that it cannot fill today
    bought: Ints  # [P, L], as are the others
    cancelled: Ints
    lifetime: Floats  # the units that last until the demand ends; inf if it does not
    is_last: Bools  # this run holds the last-time buy


def life_of(network: Network) -> Life:
    return network.life or Life.endless(*network.stock_limits.least.shape)


def replenishment(network: Network, plan: Plan) -> Replenishment:
    """Known demand that is due counts like a backorder. Later demand only keeps units in place."""
    life, position, tree = life_of(network), network.position, network.tree
    pack, least = stock_changes.pack_and_least(network)
    stock, lot, _ = stock_and_lot(
        network, Plan(np.ceil(plan.stock), plan.critical_levels, own=plan.own)
    )
    held, in_all = whole_units(network.owned_at - life.planned_due), _lifetime(network, life)

    def lifetime_at(held: Ints) -> Floats:
        """A buyer's is for all that it supplies too, less what they hold."""
        return in_all - tree.at_buyers(held * ~tree.buys_outside)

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
    moves, waiting, depth = _NONE, _NONE, tree.upstream.sum(axis=1)
    reserve = np.nan_to_num(plan.own.get("reserve", 0 * held)).astype(np.int64)
    # A move within a tree takes single units. Between buyers it takes the packs that it saves.
    step = pack if tree.buys_outside.all() else np.ones_like(pack)
    for level in range(depth.max(), 0, -1):  # a supplier orders once those below it have
        spare = np.minimum(whole_units(held - kept), in_hand - reserve).clip(0) // step
        new = stock_changes.moves(network, spare, -(-needed(held) // step) * (depth == level), held)
        new = new._replace(units=new.units * step[new.part, 0])
        held, in_hand = new.applied_to(held), _without(new, in_hand)
        need = needed(held) * (depth == level) * ~tree.buys_outside
        sent, late = _resupply(network, in_hand - reserve, need, held)
        held, in_hand = sent.then(late).applied_to(held), _without(sent, in_hand)
        moves, waiting = moves.then(new).then(sent), waiting.then(late)
    need = needed(held) * (life.last_order >= 0)[:, None]
    bought = stock_changes.order_quantities(network, held, held + need)
    bought = np.where(is_last & (need > 0), np.maximum(-(-need // pack) * pack, least), bought)
    cancelled = 0 * held
    if position is not None:
        # Less than a least order too many may be the rounding of the very order that was asked for.
        excess = whole_units(held - kept)
        cancelled = np.minimum(excess * (excess >= least), whole_units(position.own_orders))
        cancelled = cancelled // pack * pack
    return Replenishment(moves.merged(), waiting, bought, cancelled, lifetime, is_last)


def _resupply(network: Network, free: Ints, need: Ints, held: Ints) -> tuple[Changes, Changes]:
    """What suppliers send of their `free` units, and what they then still owe."""
    supplier, sent = network.tree.supplier, _NONE
    for at in np.unique(supplier[need.any(axis=0)]):
        own = free * (np.arange(len(supplier)) == at)
        sent = sent.then(stock_changes.moves(network, own, need * (supplier == at), held))
    late = stock_changes.additions(need - sent.applied_to(0 * need).clip(0))
    return sent, late._replace(source=supplier[late.destination])


def _without(moves: Changes, in_hand: Ints) -> Ints:
    """Units that are under way are in nobody's hand."""
    return moves._replace(destination=0 * moves.part + stock_changes.OUTSIDE).applied_to(in_hand)


def orders_table(network: Network, found: Replenishment) -> pd.DataFrame:
    """Moves first, and then purchases by supplier, the dearest first."""
    life, names = life_of(network), network.locations.name
    lines = found.moves.then(found.waiting).then(stock_changes.additions(found.bought))
    cells, is_move = (lines.part, lines.destination), lines.source >= 0
    is_last = found.is_last[cells] & ~is_move
    cases = {
        "Last-time buy": is_last,
        "Planned demand": life.planned_due[cells] > 0,
        "Backorders": network.owned_at[cells] < 0,
    }
    reason = np.select(list(cases.values()), list(cases), "Reorder point reached").astype(object)
    labels, unit = network.labels, network.time_unit
    waits = is_move & (np.arange(len(is_move)) >= len(found.moves.part))
    reason[waits] += "; waits for stock at " + names[lines.source[waits]]
    is_resupply = lines.source == network.tree.supplier[lines.destination]  # or a purchase
    reason[is_last] += [
        f", by {labels.day_in(t, unit)}" for t in life.last_order[lines.part[is_last]]
    ]
    times, index = np.unique(network.resupply_time[cells], return_inverse=True)
    arrival = np.array([labels.day_in(time, unit) for time in times], object)[index]
    table = _lines(network, *cells, lines.units).assign(
        **{"from": pd.Series(names[lines.source], dtype=object).where(is_move)},
        due=pd.Series(arrival, dtype=object).where(is_resupply & ~waits),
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
    tree = network.tree  # a buyer keeps the rest of a lifetime for all below it
    demand = SpanDemand(*map(tree.at_buyers, remaining_demand(network)))
    units = demand.quantile(tree.at_buyers(chance, np.maximum))
    return np.where(
        ends & tree.buys_outside, units + np.ceil(tree.at_buyers(life.planned_later)), others
    )


def _tidy(units: Floats) -> Floats | Ints:
    return units if (units % 1).any() else units.astype(np.int64)
