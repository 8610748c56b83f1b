"""The levels that differ from those in force, each with its reason."""

import numpy as np
import pandas as pd

from jaxinv._api.monthly.orders import life_of
from jaxinv._api.monthly.trends import Trends, yearly_forecast
from jaxinv._core.fields import LEVEL_PREFIX
from jaxinv._core.lots import point_offset, stock_and_lot
from jaxinv._core.network import Network, Plan
from jaxinv._core.result import Result
from jaxinv._core.types import Bools, Floats, Ints

_NOTABLE_CHANCE = 0.05  # below this, a change of demand is named as the reason


def written_levels(network: Network, plan: Plan) -> dict[str, Floats | Ints]:
    """A plan's decisions, [P, L] each, as they are written. Without stock or demand, no lot."""
    levels: dict[str, Floats | Ints] = {"stock": plan.stock}
    if not network.declaration.fractional_stock:
        levels["stock"], lot, _ = stock_and_lot(network, plan)
        if "reorder_point" in network.declaration.columns:
            lot = np.where((levels["stock"] == 0) & (network.location_rate == 0), 1, lot)
            point = levels["stock"] - lot + point_offset(network.settings)
            levels |= {"reorder_point": point, "order_quantity": lot}
    if "reserve" in network.declaration.columns:
        levels["reserve"] = np.nan_to_num(plan.own.get("reserve", 0 * plan.stock)).astype(np.int64)
    return levels


def changed(network: Network, plan: Plan) -> Bools:
    """[P, L]."""
    if network.today is None:
        return plan.stock > 0
    old, new = written_levels(network, network.today), written_levels(network, plan)
    differs = np.any([old[name] != new[name] for name in new], axis=0)
    reserves = 1.0 * (network.today.critical_levels != plan.critical_levels)
    return np.asarray(differs | (network.by_location(reserves) > 0))


def changes_table(
    network: Network, plan: Plan, result: Result, today: Result | None, trends: Trends
) -> pd.DataFrame:
    """The most money first. `money` is the change in the level's worth, and no payment."""
    assert network.today is not None
    cells = part, location = np.nonzero(changed(network, plan))
    old, new = written_levels(network, network.today), written_levels(network, plan)
    rise = new["stock"] - old["stock"]
    table = {
        "sku": network.parts.sku[part],
        "location": network.locations.name[location],
        "old": old.pop("stock")[cells],
        "new": new.pop("stock")[cells],
        "money": rise[cells] * network.parts.price[part],
        "reason": _reasons(network, plan, rise, trends, result.method != "evaluate")[cells],
    }
    if today is not None and "fill_rate" in today.plan:
        for levels, of in ((old, today), (new, result)):
            rates = of.plan["fill_rate"].to_numpy(float).reshape(rise.shape)
            levels["fill_rate"] = np.where(network.location_rate > 0, rates, np.nan)
    for name in new:
        table |= {f"old_{name}": old[name][cells], f"new_{name}": new[name][cells]}
    order = np.argsort(-np.abs(np.nan_to_num(table["money"])), kind="stable")
    return pd.DataFrame(table).iloc[order].reset_index(drop=True)


def upload_table(network: Network, plan: Plan, result: Result) -> pd.DataFrame:
    """The changed levels alone, under the headers of the `stock` table, and with no other."""
    headers, rows = network.labels.stock_headers, changed(network, plan).ravel()
    old, new = written_levels(network, network.today or plan), written_levels(network, plan)
    held_back = ["reserve"] * any(levels.get("reserve", np.zeros(1)).any() for levels in (old, new))
    names = [name for name in headers if name in new and name != "reserve"]
    in_lots = any((levels.get("order_quantity", np.ones(1)) > 1).any() for levels in (old, new))
    if not names or (in_lots and len(names) < 2):
        names = [name for name in new if name != "reserve"]
    names += held_back
    keys = ["sku", "location"][: 1 + ("location" in headers or plan.stock.shape[1] > 1)]
    reserves = [name for name in result.plan if name.startswith(LEVEL_PREFIX)]
    table = result.plan[[*keys, *reserves]].assign(**{name: new[name].ravel() for name in names})
    return table.loc[rows, [*keys, *names, *reserves]].rename(columns=headers)


def _reasons(
    network: Network, plan: Plan, rise: Floats | Ints, trends: Trends, is_solved: bool
) -> np.ndarray:
    """[P, L]. The first cause that applies; the cost of the plan as a whole comes last."""
    assert network.today is not None
    life, limits = life_of(network), network.stock_limits
    stock, old = plan.stock, network.today.stock
    is_heir = pd.Index(network.parts.sku).isin(life.successor)[:, None]
    moved = (trends.chance < _NOTABLE_CHANCE) & ((trends.units - trends.expected) * rise > 0)
    cases = {
        "Superseded": (life.successor != "")[:, None],
        "Its demand ends": np.isfinite(life.until)[:, None]
        & (rise < 0)
        & (life.retired[:, None] | (old > limits.most)),
        "The old level is below min_stock": old < limits.least,
        "The old level is above max_stock": old > network.listed_limits().most,
        "The old level is above max_cover": old > network.listed_limits(network.cover).most,
        "The old level outlasts the shelf life": old > limits.most,
        "Takes over from a superseded part": is_heir & (rise > 0),
        "Planned from an estimate": ~np.isnan(life.estimated_rate),
        "Demand": moved,
        "No demand": (stock == 0) & (yearly_forecast(network) == 0),
        "As the given plan has it": not is_solved,
        "Owned stock is kept": (rise > 0) & (stock.sum(axis=1) == limits.least_total)[:, None],
        "Newly stocked: it gains much service for its cost": (old == 0) & (rise > 0),
        "No longer stocked: it gains too little for its cost": (stock == 0) & (rise < 0),
        "More gains much service for its cost": rise > 0,
        "The targets are met more cheaply with less": rise < 0,
    }
    case = np.select(
        [np.broadcast_to(each, rise.shape) for each in cases.values()], range(len(cases)), -1
    )
    words = np.array([*cases, "Another lot or reserve costs less"], object)[case]
    words[case == 0] += " by " + life.successor[np.nonzero(case == 0)[0]]
    for cell in zip(*np.nonzero(words == "Demand"), strict=True):
        words[cell] = f"Demand {'rose' if rise[cell] > 0 else 'fell'}: {trends.in_words(cell)}"
    return words
