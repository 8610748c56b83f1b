"""What to buy, move or drop to get from today's stock to a plan."""

import numpy as np
import pandas as pd

from jaxinv._core.network import Network
from jaxinv._core.result import Result
from jaxinv._core.types import Floats, Texts


def planned_stock(result: Result, network: Network) -> Floats | None:
    """The plan's stock, [P, L], if the result has a row for every part and location."""
    shape = (len(network.parts.sku), len(network.locations.name))
    if "stock" not in result.plan or len(result.plan) != shape[0] * shape[1]:
        return None
    stock = result.plan["stock"].to_numpy(dtype=float).reshape(shape)
    return stock if np.isfinite(stock).all() else None


def stock_changes(result: Result, network: Network) -> pd.DataFrame | None:
    """A row for each part whose stock changes, largest sums first. None without today's stock.

    A part's surplus at one location is moved to cover its need at another before any is bought.
    """
    planned = planned_stock(result, network)
    if planned is None or network.today is None:
        return None
    change = planned - network.today.stock
    need, surplus = change.clip(min=0).sum(axis=1), (-change).clip(min=0).sum(axis=1)
    move = np.minimum(need, surplus)
    changed = np.flatnonzero(need + surplus)
    table = pd.DataFrame(
        {
            "sku": network.parts.sku,
            "today": network.today.stock.sum(axis=1),
            "plan": planned.sum(axis=1),
            "buy": need - move,
            "move": move,
            "drop": surplus - move,
            "price": network.parts.price,
            "value": np.where(need == surplus, 0, (need - surplus) * network.parts.price),
        }
    ).iloc[changed]
    if np.isnan(network.parts.price).all():
        table = table.drop(columns=["price", "value"])
    if len(network.locations.name) > 1:
        table["where"] = [_places(network.locations.name, change[part]) for part in changed]
    if "value" in table:
        table = table.sort_values("value", key=abs, ascending=False, kind="stable")
    return table.reset_index(drop=True)


def _places(names: Texts, change: Floats) -> str:
    return ", ".join(f"{names[place]} {change[place]:+,.10g}" for place in np.flatnonzero(change))
