"""A validated problem as plain arrays: what models and simulators read.

Every number is in the problem's time unit. A number that nobody gave, and that has no default,
is NaN; the reader has already checked that each model's own columns are complete.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any, Protocol, Self

import numpy as np

from jaxinv._core.cover import Cover
from jaxinv._core.declaration import Declaration
from jaxinv._core.history import History
from jaxinv._core.life import Estimates, Labels, Life, Position
from jaxinv._core.supply import SupplyTimes
from jaxinv._core.targets import StockLimits, Target, stock_limits_of
from jaxinv._core.types import Bools, Floats, Ints, Texts

DEPOT = "depot"

# where("parts", 3, "lead_time") gives the file, row and column of a value, for messages. The index
# counts parts, locations, groups or else rows; where("settings", None, name) names a setting.
Where = Callable[[str, int | None, str], str]


@dataclass(frozen=True)
class Parts:
    """Columns of shape [P]."""

    sku: Texts
    holding_cost: Floats  # as given, else price * holding_rate
    price: Floats
    holding_rate: Floats  # NaN wherever holding_cost was given
    lead_time: Floats  # from outside; the longest, if it differs by location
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
    supplier: Ints  # -1 where it buys outside, and in every model but a `tree`
    ship_time: Floats
    local_repair_share: Floats
    local_repair_time: Floats

    @property
    def buys_outside(self) -> Bools:
        return self.supplier < 0

    @property
    def upstream(self) -> Bools:
        """[l, s]: whether s is l itself, its supplier, or that one's, and so on."""
        found = np.eye(len(self.supplier), dtype=bool)
        below, above = np.arange(len(found)), self.supplier
        while (has := above >= 0).any():
            below, above = below[has], above[has]
            found[below, above] = True
            above = self.supplier[above]
        return found

    @property
    def buyer(self) -> Ints:
        """For each location, the one that buys outside for it."""
        return np.asarray((self.upstream & self.buys_outside).argmax(axis=1))

    def at_buyers(self, values: np.ndarray, combine: np.ufunc = np.add) -> np.ndarray:
        """[P, L]: at a location that buys outside, its own with those of all below it; else 0."""
        total = values * self.buys_outside
        for at, buyer in enumerate(self.buyer):
            if at != buyer:
                total[:, buyer] = combine(total[:, buyer], values[:, at])
        return total


@dataclass(frozen=True)
class Groups:
    """Columns of shape [G]."""

    name: Texts
    location: Ints
    max_wait: Floats  # inf: no target
    penalty: Floats

    @property
    def place(self) -> Ints:
        """Of each, among those of its location."""
        return np.asarray(np.tril(self.location[:, None] == self.location, -1).sum(axis=1))


@dataclass(frozen=True)
class Lanes:
    """Matrices of shape [L, L], indexed [receiver, supplier]. The diagonal is 0."""

    lateral_time: Floats
    lateral_cost: Floats

    def nearest_first(self, location: int) -> Ints:
        """The other locations by rising lateral_time; ties go round from the location itself."""
        others = np.roll(np.arange(len(self.lateral_time)), -location)[1:]
        return others[np.argsort(self.lateral_time[location, others], kind="stable")]


@dataclass(frozen=True)
class Plan:
    stock: Floats  # [P, L]; whole numbers, except for randomised `layouts` stock
    critical_levels: Ints  # [P, G]
    found: Ints | None = None  # [P, L]; `reallocation`: stock less backorders on the day
    # [P, L]: those of the model's own plan columns that were given; NaN in empty cells.
    own: Mapping[str, Floats] = field(default_factory=dict)

    def of_parts(self, parts: Ints) -> "Plan":
        found = None if self.found is None else self.found[parts]
        return Plan(self.stock[parts], self.critical_levels[parts], found, _rows(self.own, parts))


class ByPart(Protocol):
    def take(self, parts: Ints) -> Self: ...


@dataclass(frozen=True)
class Network:
    declaration: Declaration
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
    where: Where
    demand_law: str
    variance_to_mean: Floats  # [P, G]; NaN where it is not given
    listed_targets: tuple[Target, ...]  # of the `targets` table
    stock_limits: StockLimits
    history: History | None = None
    cover: Cover | None = None  # in the models that have max_cover
    fitted_law: ByPart | None = None  # of the history; `_demand` makes it and reads it
    # The model's own columns of `parts`, [P], and of `locations`, [L].
    own: Mapping[str, np.ndarray] = field(default_factory=dict)
    # The model's own tables, column by column. A key is the index of a part or a location.
    own_tables: Mapping[str, Mapping[str, np.ndarray]] = field(default_factory=dict)
    # Under a budget, the model's own costs are not charged. They still say which policies exist.
    charges_own_costs: bool = True
    # In a sweep, the parts are this many copies of one problem's, end to end: a scenario each.
    copies: int = 1
    # [P]: each part's own factor on an input that has no axis of parts. See `Model.factored`.
    factors: Mapping[str, Floats] = field(default_factory=dict)
    site_times: Mapping[str, Floats] = field(default_factory=dict)  # behind `supply_times`
    position: Position | None = None
    life: Life | None = None
    estimates: Estimates | None = None
    life_applied: bool = False  # to the rates, costs and limits: `_demand` does so after any fit
    labels: Labels = field(default_factory=Labels)

    @property
    def model(self) -> str:
        return self.declaration.name

    @property
    def tree(self) -> Locations:
        """The locations, with a depot as the `supplier` of all others."""
        if not self.declaration.depot:
            return self.locations
        return replace(self.locations, supplier=np.sign(np.arange(len(self.locations.name))) - 1)

    @property
    def supply_times(self) -> SupplyTimes:
        """[P, L] each: from outside, or from its `supplier`. A lead time of 0 has no spread."""
        if not self.site_times:
            return SupplyTimes.of(np.tile(self.parts.lead_time[:, None], len(self.locations.name)))
        times = SupplyTimes(**self.site_times)
        return times._replace(lead_time_sd=times.lead_time_sd * (times.lead_time > 0))

    @property
    def resupply_time(self) -> Floats:
        """[P, L]: the lead time of `supply_times`, but for a base the time from its depot."""
        is_base = ~self.tree.buys_outside & self.declaration.depot
        return np.where(is_base, self.locations.ship_time, self.supply_times.lead_time)

    @property
    def time_from_outside(self) -> Floats:
        """[P, L]: all lead times and review periods on the way to each location."""
        own = self.supply_times.lead_time + self.supply_times.review_period
        if self.declaration.tree:
            return own @ self.locations.upstream.T
        return own + np.nan_to_num(self.locations.ship_time)

    def listed_limits(self, cover: Cover | None = None) -> StockLimits:
        """Those of `stock_limits` that min_stock and max_stock set, and max_cover with a cover."""
        total, locations = self.stock_limits.least_total, len(self.locations.name)
        return stock_limits_of(self.listed_targets, total, locations, cover)

    @property
    def group_waits(self) -> tuple[Target, ...]:
        """Each group's max_wait as a target, also where it is infinite."""
        groups, every_part = self.groups, np.arange(len(self.parts.sku))
        places, locations = np.arange(len(groups.name)), np.arange(len(self.locations.name))
        return tuple(
            Target(
                "max_wait",
                limit,
                {"group": name},
                every_part,
                places == at,
                locations == home,
                None,
            )
            for at, name, home, limit in zip(
                places, groups.name, groups.location, groups.max_wait.tolist(), strict=True
            )
        )

    @property
    def targets(self) -> tuple[Target, ...]:
        """The groups' that are given, then those of the `targets` table."""
        every = (*self.group_waits, *self.listed_targets)
        return tuple(target for target in every if target.limit < np.inf)

    @property
    def service_targets(self) -> list[Target]:
        return [target for target in self.targets if not target.is_on_stock]

    @property
    def withins(self) -> list[float]:
        """The times within which its targets count units."""
        return sorted({target.within for target in self.targets if target.within is not None})

    def place_of(self, target: Target) -> str:
        if target.row is None:
            return self.where("groups", int(target.groups.argmax()), target.name)
        return self.where("targets", target.row, target.name)

    @property
    def has_cover_limit(self) -> bool:
        return any(target.name == "max_cover" for target in self.listed_targets)

    @property
    def change_limits(self) -> list[Target]:
        return [target for target in self.listed_targets if target.name == "max_changes"]

    @property
    def knows_owned(self) -> bool:
        return self.position is not None or self.today is not None

    @property
    def owned_at(self) -> Floats:
        """The position, or without one the `stock` table, [P, L]. It may be negative."""
        if self.position is not None:
            return self.position.net
        stock = np.zeros(self.stock_limits.least.shape) if self.today is None else self.today.stock
        if self.life is None:
            return stock
        return stock * ~self.life.used_up[:, None] + self.life.inherited

    @property
    def owned(self) -> Floats:
        """Each part's units, [P]."""
        return self.owned_at.sum(axis=1)

    def of_parts(self, parts: Ints) -> "Network":
        """With only these parts, which may repeat. Own tables and the history stay whole."""
        columns = {each.name: getattr(self.parts, each.name) for each in fields(Parts)}
        carried = _rows(columns.pop("carried"), parts)
        declared = self.declaration.columns
        own = {name: self.own[name] for name in self.own if declared[name].table == "parts"}
        return replace(
            self,
            parts=Parts(**_rows(columns, parts), carried=carried),
            rate=self.rate[parts],
            fitted_law=self.fitted_law and self.fitted_law.take(parts),
            variance_to_mean=self.variance_to_mean[parts],
            today=None if self.today is None else self.today.of_parts(parts),
            where=partial(_among, self.where, parts),
            listed_targets=tuple(
                replace(target, parts=np.flatnonzero(np.isin(parts, target.parts)))
                for target in self.listed_targets
            ),
            stock_limits=self.stock_limits.of(parts),
            cover=self.cover and self.cover.take(parts),
            position=self.position and self.position.take(parts),
            life=self.life and self.life.take(parts),
            factors=_rows(self.factors, parts),
            site_times=_rows(self.site_times, parts),
            own={**self.own, **_rows(own, parts)},
        )

    def own_cost(self, name: str) -> Floats:
        return self.own[name] * self.charges_own_costs

    def factor(self, name: str) -> Floats:
        return self.factors.get(name, np.ones(len(self.rate)))

    def copy_totals(self, values: Floats) -> Floats:
        """For each part, the sum of `values`, [P, ...], over the parts of its copy."""
        by_copy = values.reshape(self.copies, -1, *values.shape[1:])
        return np.repeat(by_copy.sum(axis=1), by_copy.shape[1], axis=0)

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
        demand = self.copy_totals(self.rate)
        return self.rate / np.where(demand > 0, demand, 1)


def _rows(columns: Mapping[str, np.ndarray], rows: Ints) -> dict[str, np.ndarray]:
    return {name: column[rows] for name, column in columns.items()}


def _among(where: Where, parts: Ints, table: str, index: int | None, column: str) -> str:
    return where(
        table, int(parts[index]) if table == "parts" and index is not None else index, column
    )
