"""A family's cost and its usage of each row, from the service of its stock points, and back."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from jaxinv._core.errors import InputError
from jaxinv._core.network import Network
from jaxinv._core.targets import Target
from jaxinv._core.types import Floats, Ints
from jaxinv._models.fleet.evaluation import Service
from jaxinv._models.fleet.prices import Prices
from jaxinv._models.fleet.structure.families import Batch, Fleet
from jaxinv._models.rows import UNFILLED, WAIT, Rows, Shortage, rows_of

AVAILABILITY = "min_fleet_availability"
GROUNDING = "grounding"  # a kind of shortage that is by location, in tree order, and not by group


def rows_for(network: Network, fleet: Fleet, targets: Sequence[Target]) -> Rows:
    """The row of an availability is the mean grounding of the systems in its scope."""
    on_systems = np.array([target.name == AVAILABILITY for target in targets])
    as_sums = [replace(t, name="max_backorders") if t.name == AVAILABILITY else t for t in targets]
    rows = rows_of(network, as_sums)
    if not on_systems.any():
        return rows
    weights = np.zeros((len(fleet.order), len(targets)))
    for row in np.flatnonzero(on_systems).tolist():
        systems = _systems_in_scope(network, targets[row])[fleet.order]
        weights[:, row] = systems / systems.sum()
    on_groups = {**rows.on_groups, WAIT: rows.on_groups[WAIT] * ~on_systems, GROUNDING: weights}
    volume = {**rows.volume, GROUNDING: np.ones(fleet.own.mean.shape)}
    used = [kind for kind in on_groups if on_groups[kind].any()]
    return Rows({k: volume[k] for k in used}, {k: on_groups[k] for k in used}, rows.on_parts)


def _systems_in_scope(network: Network, target: Target) -> Floats:
    systems = network.own["systems"]
    unknown = target.locations & network.location_rate.any(axis=0) & np.isnan(systems)
    if unknown.any():
        at = int(unknown.argmax())
        raise InputError(
            f"{network.where('locations', at, 'systems')}: '{network.locations.name[at]}' has "
            f"demand, and the {AVAILABILITY} ({network.place_of(target)}) covers it. Give its "
            "number of `systems` in `locations`."
        )
    systems = np.nan_to_num(systems) * target.locations
    if not systems.any():
        raise InputError(
            f"{network.place_of(target)}: there are no systems for {target.subject}. Give "
            "`systems` in `locations`, or use max_backorders."
        )
    return systems


@dataclass(frozen=True)
class FamilyTerms:
    """[P, L] in tree order, unless marked."""

    on_stock: Floats  # [P, 1]: holding cost
    on_hand: Floats  # [P, 1]
    penalty: Floats  # for the share that is unfilled
    transit: Floats  # [P]: no stock changes this cost
    per_rate: Floats  # by Little's law, the wait for each backorder
    homes: Floats  # [G, L]: 1 at each group's location

    @classmethod
    def of(cls, network: Network, fleet: Fleet) -> "FamilyTerms":
        parts, rate = network.parts, fleet.pipelines.rate
        homes = np.eye(len(fleet.order))[fleet.place[network.groups.location]]
        return cls(
            (parts.holding_cost * parts.pipeline_holding)[:, None],
            (parts.holding_cost * ~parts.pipeline_holding)[:, None],
            (network.rate * network.groups.penalty) @ homes,
            parts.pipeline_cost * fleet.pipelines.in_transit.sum(axis=1),
            (rate > 0) / np.where(rate > 0, rate, 1),
            homes,
        )

    def costs(self, parts: Ints, stock: Ints, service: Service) -> dict[str, Floats]:
        holding = self.on_stock[parts] * stock + self.on_hand[parts] * service.on_hand(stock)
        return {
            "holding": holding.sum(axis=1),
            "pipeline": self.transit[parts],
            "penalty": (self.penalty[parts] * service.unfilled).sum(axis=1),
        }

    def shortage(self, parts: Ints, service: Service, kinds: Collection[str]) -> Shortage:
        home, found = self.homes.argmax(axis=1), {GROUNDING: service.grounding}
        if WAIT in kinds:
            found[WAIT] = np.asarray(service.backorders.mean * self.per_rate[parts])[:, home]
        if UNFILLED in kinds:
            found[UNFILLED] = service.unfilled[:, home]
        return found

    def prices(
        self, batch: Batch, rows: Rows, multipliers: Floats, with_costs: bool = True
    ) -> Prices:
        """`multipliers` is [R], or has a row for each family of the fleet."""
        if multipliers.ndim == 2:
            multipliers = multipliers[batch.fleet.indentures.family]
        parts, priced = batch.parts, rows.prices(multipliers)
        none = np.zeros((len(parts), self.homes.shape[1]))
        wait, unfilled = (
            priced[kind][parts] @ self.homes if kind in rows.kinds else none
            for kind in (WAIT, UNFILLED)
        )
        return Prices(
            none + with_costs * self.on_stock[parts],
            none + with_costs * self.on_hand[parts],
            wait * self.per_rate[parts],
            unfilled + with_costs * self.penalty[parts],
            priced[GROUNDING][parts] if GROUNDING in rows.kinds else none,
        )
