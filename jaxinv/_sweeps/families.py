"""Families: scenarios that differ only by factors which a batch can apply by itself.

One member, the *template*, is read and checked like any problem. The others are its columns times
their factors, and never become problems of their own.
"""

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxinv._core.network import Network
from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._problem.laterals import asked_lanes
from jaxinv._problem.schema import COLUMNS
from jaxinv._sweeps.scenarios import Scenarios

# Where a part's holding cost comes from these two, it is proportional to them as well.
PRICE_COLUMNS = ("price", "holding_rate")
_WIDEST_FACTOR = 1e9


class Family(NamedTuple):
    template: int
    members: Ints


class Factors:
    """Each member's columns as multiples of the template's: `factors[name]` is [S]."""

    def __init__(self, scenarios: Scenarios, family: Family, batched: Collection[str]) -> None:
        self._ones = np.ones(len(family.members))
        self._varied: dict[str, Floats] = {}
        for axis in scenarios.axes:
            if axis.verb and axis.name in batched:
                own = axis.at(np.array(family.template))
                if 0 < own < np.inf:
                    with np.errstate(over="ignore"):
                        self._varied[axis.name] = self[axis.name] * (axis.at(family.members) / own)

    def __getitem__(self, name: str) -> Floats:
        return self._varied.get(name, self._ones)

    def are_safe(self, template: Network) -> Bools:
        """Members that are valid if the template is. Any others need the reader's own checks."""
        safe = self._ones > 0
        factors = dict(self._varied)
        if factors.keys() & PRICE_COLUMNS:
            factors["holding_cost"] = self.holding(np.array([True]))[:, 0]
        for name, factor in factors.items():
            column = _column(template, name)
            largest = column[np.isfinite(column)].max(initial=0)
            safe &= (factor > 1 / _WIDEST_FACTOR) & (factor < _WIDEST_FACTOR)
            safe &= largest * np.minimum(factor, _WIDEST_FACTOR) <= COLUMNS[name].most / 2
        slowest = template.lanes.lateral_time[asked_lanes(template.locations.asks)].max(initial=0)
        quickest = template.parts.emergency_time[template.rate.any(axis=1)].min(initial=np.inf)
        return safe & ~(slowest * self["lateral_time"] > quickest * self["emergency_time"])

    def holding(self, priced: Bools) -> Floats:
        """The factor on each part's holding cost, [S, P]."""
        from_price = self["price"] * self["holding_rate"]
        return self["holding_cost"][:, None] * np.where(priced, from_price[:, None], 1)

    def on_costs(self, names: Collection[str]) -> Floats:
        """The factors, [S, K], on the terms that `cost_terms` makes of these names."""
        priced = self.holding(np.array([True]))[:, 0]
        return np.column_stack([*(self[name] for name in names), priced])

    def on_waits(self, names: Collection[str]) -> Floats:
        return np.column_stack([self[name] for name in names])


def is_priced(network: Network) -> Bools:
    return ~np.isnan(network.parts.holding_rate)


def cost_terms(costs: Mapping[str, Floats], priced: Bools) -> Floats:
    """Itemised costs as [K, N], with the holding cost of priced parts as a last term of its own."""
    terms = {name: np.where(priced & (name == "holding_cost"), 0, costs[name]) for name in costs}
    return np.stack([*terms.values(), np.where(priced, costs.get("holding_cost", 0), 0)])


def find_families(scenarios: Scenarios, batched: Collection[str]) -> Iterator[Family]:
    """Those with the tightest targets come first in a family: they need the longest table."""
    members = np.arange(scenarios.count)
    members = members[~scenarios.faulty(members)]
    kind = np.zeros(len(members), int)
    level: dict[str, Floats] = {}
    for axis in (axis for axis in scenarios.axes if axis.verb):
        values = axis.values
        if axis.name in batched:
            # No factor leads to or from zero, infinity, or a value that is left as it is.
            ordinary = (values > 0) & (values < np.inf)
            logs = np.log(np.where(ordinary, values, 1))
            level[axis.name] = level.get(axis.name, 0) + logs[axis.places(members)]
            values = np.where(ordinary, 1, values)
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
        kind = pd.factorize(kind * len(distinct) + codes[axis.places(members)])[0]

    def log_ratio(one: str, other: str) -> Floats:
        return np.zeros(len(members)) + level.get(one, 0) - level.get(other, 0)

    # The member likeliest to be valid has the quickest laterals, and then the lowest values.
    slowness, size = log_ratio("lateral_time", "emergency_time"), sum(level.values(), 0 * kind)
    likeliest = members[np.lexsort((size, slowness, kind))]
    ordered = members[np.lexsort((log_ratio("max_wait", "emergency_time"), kind))]
    counts = np.bincount(kind)
    for end, count in zip(np.cumsum(counts), counts, strict=True):
        yield Family(int(likeliest[end - count]), ordered[end - count : end])


def _column(network: Network, name: str) -> Floats:
    return network.rate if name == "rate" else getattr(getattr(network, COLUMNS[name].table), name)
