"""A row for each part at each location: its use, its forecast, and its old and new levels."""

import numpy as np
import pandas as pd

from jaxinv._api.monthly import changes, exceptions, orders, trends
from jaxinv._core.network import Network, Plan


def overview_table(network: Network, plan: Plan) -> pd.DataFrame:
    """Pairs with no demand, level or stock are left out, unless that leaves a part out."""
    yearly = trends.yearly_forecast(network)
    new, position = changes.written_levels(network, plan), network.position
    old = {} if network.today is None else changes.written_levels(network, network.today)
    columns: dict[str, np.ndarray] = {
        "last_year": trends.last_years_use(network),
        "forecast": yearly,
        "cover": 12 * plan.stock / np.where(yearly > 0, yearly, np.nan),
    }
    for name in new:
        usual = {"order_quantity": 1, "reserve": 0}.get(name)
        if usual is None or any((each[name] != usual).any() for each in (old, new) if each):
            columns |= {f"old_{name}": old[name]} if old else {}
            columns[f"new_{name}" if old else name] = new[name]
    found = orders.replenishment(network, plan)
    if position is not None:
        columns |= {"on_hand": position.on_hand, "on_order": position.on_order}
        columns |= {"backorders": position.backorders, "order": found.bought}
    columns["exception"] = np.full(yearly.shape, None, object)
    for kind in exceptions.kinds_of(network, plan, found, trends.trends_of(network))[::-1]:
        columns["exception"][kind.cells] = kind.name
    listed = (yearly > 0) | (plan.stock > 0) | (network.owned_at != 0) | (old.get("stock", 0) > 0)
    listed[:, 0] |= ~listed.any(axis=1)
    part, location = np.nonzero(listed)
    keys = {"sku": network.parts.sku[part], "location": network.locations.name[location]}
    return pd.DataFrame(keys | {name: column[listed] for name, column in columns.items()})
