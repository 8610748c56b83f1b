"""The `plan` and `groups` tables of a result, built from arrays."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxinv._core.network import Network
from jaxinv._core.types import Floats


def plan_table(network: Network, columns: Mapping[str, ArrayLike]) -> pd.DataFrame:
    """A row for every part and location. `columns` holds [P, L] arrays, `stock` first."""
    parts, names = network.parts, network.locations.name
    shape = (len(parts.sku), len(names))
    part, location = np.indices(shape).reshape(2, -1)
    # Text is converted once for each name, and not once for each row.
    table = {"sku": pd.Index(parts.sku).take(part), "location": pd.Index(names).take(location)}
    table |= {name: np.broadcast_to(values, shape).ravel() for name, values in columns.items()}
    for name, values in parts.carried.items():
        table[f"{name} (given)" if name in table else name] = values[part]
    return pd.DataFrame(table)


def group_table(network: Network, wait: Floats, multiplier: Floats | None = None) -> pd.DataFrame:
    """A row per group. A multiplier is the cost, per time unit, of a time unit less of waiting."""
    groups = network.groups
    return pd.DataFrame(
        {
            "group": groups.name,
            "wait": wait,
            "max_wait": np.where(np.isfinite(groups.max_wait), groups.max_wait, np.nan),
            "multiplier": np.nan if multiplier is None else multiplier,
        }
    )
