"""A tree's stock and service, location by location."""

import numpy as np
import pandas as pd

from jaxinv._core.network import Network
from jaxinv._core.result import Result
from jaxinv._reports import text
from jaxinv._reports.formats import Formats
from jaxinv._reports.tables import Table, planned_stock, table_of

_SHARES = ("fill_rate", "lateral_share", "emergency_share")


def by_location(result: Result, network: Network) -> pd.DataFrame | None:
    """Each location's sums over the parts. Shares are of its own customers' units."""
    if not network.declaration.tree or (stock := planned_stock(result, network)) is None:
        return None
    locations, rate = network.locations, network.location_rate
    demand = rate.sum(axis=0)
    table = {
        "location": locations.name,
        "supplier": [locations.name[at] if at >= 0 else None for at in locations.supplier],
        "demand": demand,
        "stocked": np.count_nonzero(stock, axis=0),
        "stock": stock.sum(axis=0),
        "investment": np.where(stock > 0, stock * network.parts.price[:, None], 0).sum(axis=0),
    }
    for name in _SHARES:
        shares = np.nan_to_num(result.plan.get(name, 0 * rate.ravel())).reshape(rate.shape)
        if name == "fill_rate" or (shares * rate).any():
            table[name] = (shares * rate).sum(axis=0) / np.where(demand > 0, demand, np.nan)
    return pd.DataFrame(table)


def table(result: Result, network: Network, formats: Formats, most_rows: int) -> Table | None:
    if (rows := by_location(result, network)) is None or len(rows) < 2:
        return None
    headings = {
        "demand": f"Demand {text.per(result.time_unit)}",
        "stocked": "Parts stocked",
        "fill_rate": "From own shelf",
        "lateral_share": "From those asked",
        "emergency_share": "By emergency",
    }
    return table_of("Each location", rows, formats, most_rows, headings)
