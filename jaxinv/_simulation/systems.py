"""What the event loop reads: the parts, the routes between locations, and the rules of supply."""

from typing import Any, Literal, NamedTuple

import numpy as np

from jaxinv._core.network import Network, Plan
from jaxinv._core.types import Floats, Ints

# A lane that takes exactly the window is within it, also after a conversion of units.
_ROUNDING = 1e-12
_WITH_DEPOT = ("two-echelon", "timed-lateral")


class Systems(NamedTuple):
    """A row for each part. A stream is the demand of one location or, if rationed, of one group."""

    rate: Any  # [B, streams]
    reserve: Any  # [B, streams] units on hand that the stream may not take
    stock: Any  # [B, locations], the depot apart
    depot_stock: Any  # [B]
    lead_time: Any  # [B]

    def take(self, rows: Any) -> "Systems":
        return Systems(*(column[rows] for column in self))

    def plus(self, units: Ints) -> "Systems":
        """With more stock. `units` has a column for each location, after the depot's if any."""
        depot = units.shape[1] - self.stock.shape[1]
        return self._replace(
            stock=self.stock + units[:, depot:], depot_stock=self.depot_stock + depot * units[:, 0]
        )


class Routes(NamedTuple):
    """What all parts share."""

    rank: Any  # [locations, streams] place in the asking order: 0 own, inf never asked
    lateral_time: Any  # [locations, streams]
    lateral_cost: Any  # [locations, streams]
    ship_time: Any  # [locations]
    local_repair_share: Any  # [locations]
    local_repair_time: Any  # [locations]
    window: Any = np.inf  # a longer wait is late
    patience: Any = -1.0  # the longest wait for the own pipeline before a lateral is sought


class Rules(NamedTuple):
    """The static choices, each of which compiles its own loop."""

    # A demand that no shelf serves is shipped from outside, or backordered at one of these two.
    shortage: Literal["emergency", "supplier", "depot"]
    laterals: bool = False
    rationed: bool = False
    local_repair: bool = False
    timed: bool = False
    on_hand: bool = False  # whether stock on hand is measured


class Setup(NamedTuple):
    systems: Systems
    routes: Routes
    rules: Rules


def setup_of(network: Network, plan: Plan) -> Setup:
    """A network under a plan, for any model with fixed base stocks at its locations."""
    with_depot = network.model in _WITH_DEPOT
    sites = slice(1 if with_depot else 0, None)
    routes = _routes(network, sites)
    rules = Rules(
        "depot" if with_depot else "supplier" if network.model == "availability" else "emergency",
        laterals=bool((np.isfinite(routes.rank) & (routes.rank > 0)).any()),
        rationed=network.model == "rationing",
        local_repair=bool(routes.local_repair_share.any()),
        timed=network.model == "timed-lateral",
        on_hand=network.model == "timed-lateral" or not network.parts.pipeline_holding.all(),
    )
    stock = np.rint(plan.stock).astype(np.int64)
    rate = network.rate if rules.rationed else network.location_rate[:, sites]
    reserve = plan.critical_levels if rules.rationed else np.zeros(rate.shape, np.int64)
    systems = Systems(
        rate, reserve, stock[:, sites], stock[:, 0] * with_depot, network.parts.lead_time
    )
    return Setup(systems, routes, rules)


def streams_of_groups(network: Network) -> Ints:
    """The stream, [G], that each group belongs to. Groups of one stream get the same service."""
    if network.model == "rationing":
        return np.arange(len(network.groups.name))
    return network.groups.location - (network.model in _WITH_DEPOT)


def _routes(network: Network, sites: slice) -> Routes:
    locations, lanes = network.locations, network.lanes
    rank = np.where(np.eye(len(locations.name)), 0, np.inf)
    if network.model in ("pooling", "availability", "timed-lateral"):
        for asker, order in enumerate(locations.asks):
            rank[asker, list(order)] = 1 + np.arange(len(order))
    timing = {}
    if network.model == "timed-lateral":
        window = network.settings.get("window", 0.0) * (1 + _ROUNDING)
        rank[lanes.lateral_time > window] = np.inf
        patience = window if network.settings.get("use_pipeline", True) else -1.0
        timing = {"window": window, "patience": patience}

    def by_supplier(table: Floats) -> Floats:
        return np.ascontiguousarray(table[sites, sites].T)

    return Routes(
        by_supplier(rank),
        by_supplier(np.nan_to_num(lanes.lateral_time)),
        by_supplier(np.nan_to_num(lanes.lateral_cost)),
        np.nan_to_num(locations.ship_time[sites]),
        np.nan_to_num(locations.local_repair_share[sites]) * (network.model == "two-echelon"),
        np.nan_to_num(locations.local_repair_time[sites]),
        **timing,
    )
