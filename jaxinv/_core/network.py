"""A validated problem as plain arrays: what models and simulators read.

Every number is in the problem's time unit. A number that nobody gave, and that has no default,
is NaN; the reader has already checked that each model's own columns are complete.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxinv._core.types import Bools, Floats, Ints, Texts

DEPOT = "depot"


@dataclass(frozen=True)
class Parts:
    """Columns of shape [P]."""

    sku: Texts
    holding_cost: Floats  # as given, else price * holding_rate
    price: Floats
    holding_rate: Floats  # NaN wherever holding_cost was given
    lead_time: Floats
    emergency_time: Floats
    emergency_cost: Floats
    pipeline_holding: Bools
    pipeline_cost: Floats
    mtbf: Floats
    min_availability: Floats
    carried: Mapping[str, Texts]  # the user's own columns, for the plan


@dataclass(frozen=True)
class Locations:
    """Columns of shape [L]. In a model with a depot, the depot is location 0."""

    name: Texts
    is_main: Bools
    asks: tuple[tuple[int, ...], ...]  # the whole order: a regular's includes its main's
    ship_time: Floats
    local_repair_share: Floats
    local_repair_time: Floats


@dataclass(frozen=True)
class Groups:
    """Columns of shape [G]."""

    name: Texts
    location: Ints
    max_wait: Floats  # inf: no target
    penalty: Floats


@dataclass(frozen=True)
class Lanes:
    """Matrices of shape [L, L], indexed [receiver, supplier]. The diagonal is 0."""

    lateral_time: Floats
    lateral_cost: Floats


@dataclass(frozen=True)
class Plan:
    stock: Floats  # [P, L]; whole numbers, except for randomised `layouts` stock
    critical_levels: Ints  # [P, G]
    found: Ints | None = None  # [P, L]; `reallocation`: stock less backorders on the day


@dataclass(frozen=True)
class Network:
    model: str
    evaluation: str  # as asked for, so possibly "auto"
    time_unit: str
    settings: Mapping[str, Any]  # only those given
    parts: Parts
    locations: Locations
    groups: Groups
    lanes: Lanes
    rate: Floats  # [P, G]
    today: Plan | None  # the `stock` table
    warnings: tuple[str, ...]
    # where("parts", 3, "lead_time") gives the file, row and column of a value, for messages.
    # The index counts parts, locations or groups; where("settings", None, name) names a setting.
    where: Callable[[str, int | None, str], str]

    def by_location(self, per_group: Floats) -> Floats:
        """Sum the last axis, of groups, into one of locations."""
        return per_group @ np.eye(len(self.locations.name))[self.groups.location]

    @property
    def location_rate(self) -> Floats:
        """Demand of each part at each location, [P, L]."""
        return self.by_location(self.rate)

    @property
    def demand_shares(self) -> Floats:
        """Each part's share of each group's demand, [P, G]."""
        demand = self.rate.sum(axis=0)
        return self.rate / np.where(demand > 0, demand, 1)
