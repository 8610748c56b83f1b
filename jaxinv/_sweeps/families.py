"""Families: scenarios that differ only by factors which a batch can apply by itself.

One member, the *template*, is read and checked like any problem. The others are its columns times
their factors, and never become problems of their own.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxinv._core.fields import Dimension
from jaxinv._core.network import Network
from jaxinv._core.targets import LIMITS
from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._problem.laterals import asked_lanes
from jaxinv._problem.schema import field_named
from jaxinv._sweeps.axes import Axis
from jaxinv._sweeps.scenarios import Scenarios

# Where a part's holding cost comes from these two, it is proportional to them as well.
PRICE_COLUMNS = ("price", "holding_rate")
# The inputs with which demand in a lead time, and so the size of a model's tables, grows.
LOAD_COLUMNS = (
    *("rate", "variance_to_mean", "lead_time", "lead_time_sd", "review_period"),
    *("ship_time", "local_repair_time"),
)
_WIDEST_FACTOR = 1e9


class Family(NamedTuple):
    template: int
    members: Ints


@dataclass(frozen=True)
class Factors:
    """Each member's columns as multiples of the template's: `factors[name]` is [S]."""

    axes: tuple[Axis, ...]
    own: Floats  # [A]: the template's value on each axis
    values: Floats  # [S, A]

    @staticmethod
    def of(scenarios: Scenarios, family: Family, batched: Collection[str]) -> "Factors":
        axes = [axis for axis in scenarios.axes if axis.verb and axis.name in batched]
        axes = [axis for axis in axes if 0 < axis.at(np.array(family.template)) < np.inf]
        both = np.append(family.template, family.members)
        values = np.array([axis.at(both) for axis in axes]).reshape(len(axes), len(both)).T
        return Factors(tuple(axes), values[0], values[1:])

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, name: str) -> Floats:
        named = np.array([axis.name == name for axis in self.axes], bool)
        with np.errstate(over="ignore"):
            return (self.values[:, named] / self.own[named]).prod(axis=1)

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(axis.name for axis in self.axes))

    def take(self, members: Ints | Bools) -> "Factors":
        return replace(self, values=self.values[members])

    def extremes(self) -> list["Factors"]:
        """Two scenarios: the least of every value, and the most."""
        ends = self.values.min(axis=0), self.values.max(axis=0)
        return [replace(self, values=end[None]) for end in ends]

    def rounded(self, ratio: float) -> "Factors":
        """Each value at the nearest power of `ratio`. Of a share that is set, the rest is."""
        values = self.values.copy()
        for place, axis in enumerate(self.axes):
            is_share = axis.name in LIMITS and LIMITS[axis.name].dimension is Dimension.SHARE
            is_rest = is_share and axis.verb == "set"
            power = np.log(abs(is_rest - values[:, place]) + 1e-300) / np.log(ratio)
            power = np.floor(power) if is_share else np.rint(power.round(9))
            values[:, place] = abs(is_rest - ratio**power)
        return replace(self, values=values)

    def ceiled(self) -> "Factors":
        """Each load at the top of its band, and all else as in the template."""
        values = np.tile(self.own, (len(self), 1))
        for place, axis in enumerate(self.axes):
            if axis.name in LOAD_COLUMNS:
                values[:, place] = _top_of_band(axis, self.values[:, place])
        return replace(self, values=values)

    def are_safe(self, template: Network) -> Bools:
        """Members that are valid if the template is. Any others need the reader's own checks."""
        safe, factors = np.ones(len(self), bool), {name: self[name] for name in self.names}
        if factors.keys() & PRICE_COLUMNS:
            factors["holding_cost"] = self.holding(np.array([True]))[:, 0]
        for name, factor in factors.items():
            column, wanted = _column(template, name), field_named(template.model, name)
            assert wanted is not None
            largest = column[np.isfinite(column)].max(initial=0)
            safe &= (factor > 1 / _WIDEST_FACTOR) & (factor < _WIDEST_FACTOR)
            safe &= largest * np.minimum(factor, _WIDEST_FACTOR) < wanted.most * (1 - 1e-9)
        if not template.declaration.laterals_are_quicker:
            return safe
        slowest = template.lanes.lateral_time[asked_lanes(template.locations.asks)].max(initial=0)
        quickest = template.parts.emergency_time[template.rate.any(axis=1)].min(initial=np.inf)
        return safe & ~(slowest * self["lateral_time"] > quickest * self["emergency_time"])

    def holding(self, priced: Bools) -> Floats:
        """The factor on each part's holding cost, [S, P]."""
        from_price = self["price"] * self["holding_rate"]
        return self["holding_cost"][:, None] * np.where(priced, from_price[:, None], 1)


def _top_of_band(axis: Axis, values: Floats) -> Floats:
    """2, 8, 32 and so on: one set of tables serves a band, so the usual half to double is one."""
    top = 2 * 4 ** np.ceil((np.log(values / 2) / np.log(4)).round(9))
    return np.maximum(top, 2) if axis.verb == "scale" else top


def is_priced(network: Network) -> Bools:
    return ~np.isnan(network.parts.holding_rate)


def find_families(scenarios: Scenarios, batched: Collection[str]) -> Iterator[Family]:
    """Within a family, like scenarios stand together, and the tightest waits come first."""
    members = np.arange(scenarios.count)
    members = members[~scenarios.faulty(members)]
    kind = np.zeros(len(members), int)
    level: dict[str, Floats] = {}
    bands = []
    for axis in (axis for axis in scenarios.axes if axis.verb):
        values = axis.values
        if axis.name in batched:
            # No factor leads to or from zero, infinity, or a value that is left as it is.
            ordinary = (values > 0) & (values < np.inf)
            logs = np.log(np.where(ordinary, values, 1))
            level[axis.name] = level.get(axis.name, 0) + logs[axis.places(members)]
            if axis.name in LOAD_COLUMNS:
                bands.append(_top_of_band(axis, np.exp(logs))[axis.places(members)])
            values = np.where(ordinary, 1, values)
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
        kind = pd.factorize(kind * len(distinct) + codes[axis.places(members)])[0]

    def log_of(name: str) -> Floats:
        return np.zeros(len(members)) + level.get(name, 0)

    # The member likeliest to be valid has the quickest laterals, and then the lowest values.
    slowness = log_of("lateral_time") - log_of("emergency_time")
    likeliest = members[np.lexsort((sum(level.values(), 0 * kind), slowness, kind))]
    load, slack = (
        log_of("rate") + log_of("lead_time"),
        log_of("max_wait") - log_of("emergency_time"),
    )
    ordered = members[np.lexsort((slack, load, *bands, kind))]
    counts = np.bincount(kind)
    for end, count in zip(np.cumsum(counts), counts, strict=True):
        yield Family(int(likeliest[end - count]), ordered[end - count : end])


def _column(network: Network, name: str) -> Floats:
    if name in LIMITS:
        return np.array([target.limit for target in network.targets if target.name == name])
    homes = network, network.parts, network.locations, network.groups, network.lanes
    columns: Mapping[str, object] = {key: value for at in homes for key, value in vars(at).items()}
    return np.asarray(
        {**columns, **network.site_times, **network.own, **network.settings}.get(name, []), float
    )
