"""Sizes beyond which the work or the memory would be unreasonable."""

import numpy as np

from jaxinv._core.errors import InputError
from jaxinv._core.network import Network
from jaxinv._models.two_echelon.pipelines import NEGLIGIBLE_TAIL, Pipelines
from jaxinv._queueing.poisson import poisson_reach

LONGEST_PIPELINE = 100_000
MOST_DEPOT_STOCKS = 50_000_000  # tried in pricing, over all parts
# Of one part's exact table, whose sides are depot stock, base and base stock.
MOST_EXACT_ENTRIES = 5e9
MOST_EXACT_ENTRIES_PER_DEPOT_STOCK = 2**19


def check_size(network: Network, pipelines: Pipelines) -> None:
    longest = np.maximum(pipelines.depot, pipelines.longest.max(axis=1))
    part = int(longest.argmax())
    if longest[part] > LONGEST_PIPELINE:
        raise InputError(
            f"{network.where('parts', part, 'lead_time')}: part '{network.parts.sku[part]}' has "
            f"{longest[part]:.6g} units in resupply to one location, and the limit is "
            f"{LONGEST_PIPELINE:,}. Check the units of its rates and times, or count it in packs."
        )
    stocks = int(poisson_reach(pipelines.depot, NEGLIGIBLE_TAIL).sum())
    if stocks > MOST_DEPOT_STOCKS:
        raise InputError(
            f"{network.where('parts', None, 'lead_time')}: the parts have {stocks:,} depot stocks "
            f"to try, and the limit is {MOST_DEPOT_STOCKS:,}. Split the parts by product family."
        )


def too_long_for_exact(network: Network, pipelines: Pipelines) -> str | None:
    """Which part keeps the problem from being evaluated exactly, if any does."""
    width = pipelines.own.shape[1] * poisson_reach(pipelines.longest.max(axis=1), NEGLIGIBLE_TAIL)
    entries = width * poisson_reach(pipelines.depot, NEGLIGIBLE_TAIL)
    beyond = (entries > MOST_EXACT_ENTRIES) | (width > MOST_EXACT_ENTRIES_PER_DEPOT_STOCK)
    if not beyond.any():
        return None
    part = int(beyond.argmax())
    return (
        f"{network.where('parts', part, 'lead_time')}: the pipelines of part "
        f"'{network.parts.sku[part]}' are too long to evaluate exactly."
    )
