"""What the event loop reads: the parts, the routes between locations, and the rules of supply."""

from typing import Literal, NamedTuple

import numpy as np

from jaxinv._core.network import Network, Plan
from jaxinv._core.supply import Supply
from jaxinv._core.types import Floats, Ints
from jaxinv._simulation.orders import Orders, SizeLaw
from jaxinv._simulation.simulators import supply_of

# A lane that takes exactly the window is within it, also after a conversion of units.
_ROUNDING = 1e-12


class Systems(NamedTuple):
    """A row for each part.

    A stream is the demand of one location, or of one group if groups there get different service.
    """

    rate: Floats  # [B, streams], in units
    reserve: Ints  # [B, streams] units on hand that the stream may not take
    stock: Ints  # [B, locations], the depot apart
    depot_stock: Ints  # [B]
    lead_time: Floats  # [B]
    order_rate: Floats  # [B, streams, 1 or replications], as are the next two: see Orders
    size: Floats
    together: Floats
    shape: Floats  # [B, streams, K, 1 or replications]

    def take(self, rows: Ints | slice) -> "Systems":
        return Systems._make(column[rows] for column in self)

    def plus(self, units: Ints) -> "Systems":
        """With more stock. `units` has a column for each location, after the depot's if any."""
        depot = units.shape[1] - self.stock.shape[1]
        return self._replace(
            stock=self.stock + units[:, depot:], depot_stock=self.depot_stock + depot * units[:, 0]
        )


class Routes(NamedTuple):
    """What all parts share."""

    location: Floats  # [streams]
    rank: Floats  # [locations, streams] place in the asking order: 0 own, inf never asked
    lateral_time: Floats  # [locations, streams]
    lateral_cost: Floats  # [locations, streams]
    ship_time: Floats  # [locations]
    local_repair_share: Floats  # [locations]
    local_repair_time: Floats  # [locations]
    window: float = np.inf  # a longer wait is late
    patience: float = -1.0  # the longest wait for the own pipeline before a lateral is sought


class Rules(NamedTuple):
    """The static choices, each of which compiles its own loop. See Supply."""

    shortage: Literal["emergency", "supplier", "depot"]
    laterals: bool = False
    rationed: bool = False
    local_repair: bool = False
    timed: bool = False
    on_hand: bool = False  # whether stock on hand is measured
    by_group: bool = False  # whether streams are groups
    sizes: SizeLaw = "single"
    one_lead_time: bool = True

    @property
    def by_order(self) -> bool:
        """Whether a step of the event loop can serve a whole order of several units."""
        return self.shortage == "emergency" and self.sizes != "single" and self.one_lead_time


class Setup(NamedTuple):
    systems: Systems
    routes: Routes
    rules: Rules

    @property
    def homes(self) -> Floats:
        """1 where a stream is at a location, [locations, streams]."""
        return 1.0 * (np.arange(len(self.routes.rank))[:, None] == self.routes.location)

    def streams_of_groups(self, network: Network) -> Ints:
        """The stream, [G], that each group belongs to."""
        if self.rules.by_group:
            return np.arange(len(network.groups.name))
        return network.groups.location - (self.rules.shortage == "depot")


def setup_of(network: Network, plan: Plan, orders: Orders) -> Setup:
    """A network under a plan, for any model with fixed base stocks at its locations."""
    supply = supply_of(network)
    depot = int(supply.shortage == "depot")
    home, count = network.groups.location - depot, len(network.locations.name) - depot
    by_group = supply.rationed or _sizes_differ_within_a_location(orders, home)
    # Which groups, [streams, G], make up each stream.
    members = np.eye(len(home)) if by_group else np.eye(count)[home].T
    routes = _routes(network, supply, home if by_group else np.arange(count), orders)
    rules = Rules(
        supply.shortage,
        laterals=bool((np.isfinite(routes.rank) & (routes.rank > 0)).any()),
        rationed=supply.rationed,
        local_repair=bool(routes.local_repair_share.any()),
        timed=supply.timed,
        on_hand=supply.timed or not network.parts.pipeline_holding.all(),
        by_group=by_group,
        sizes=orders.law,
        one_lead_time=orders.one_lead_time or orders.law == "single",
    )
    stock, rate = np.rint(plan.stock).astype(np.int64), network.rate @ members.T

    def mean(of_groups: Floats) -> Floats:
        """A stream's groups that have any demand are alike in this."""
        used = (network.rate > 0)[:, None] * members
        return np.einsum("psg,pg...->ps...", used / used.sum(2, keepdims=True).clip(1), of_groups)

    systems = Systems(
        rate,
        plan.critical_levels if supply.rationed else np.zeros(rate.shape, np.int64),
        stock[:, depot:],
        stock[:, 0] * depot,
        orders.delay(network.parts.lead_time),
        members @ orders.rate,
        np.where(rate[..., None] > 0, mean(orders.size), 1),
        mean(orders.together),
        mean(orders.shape),
    )
    return Setup(systems, routes, rules)


def _sizes_differ_within_a_location(orders: Orders, home: Ints) -> bool:
    for location in np.flatnonzero(np.bincount(home) > 1):
        size, used = orders.size[:, home == location], orders.rate[:, home == location] > 0
        if (size.max(1, where=used, initial=0) > size.min(1, where=used, initial=np.inf)).any():
            return True
    return False


def _routes(network: Network, supply: Supply, homes: Ints, orders: Orders) -> Routes:
    locations, lanes = network.locations, network.lanes
    sites = slice(int(supply.shortage == "depot"), None)
    rank = np.where(np.eye(len(locations.name)), 0, np.inf)
    if supply.laterals:
        for asker, order in enumerate(locations.asks):
            rank[asker, list(order)] = 1 + np.arange(len(order))
    window, patience = np.inf, -1.0
    if supply.timed:
        window = network.settings.get("window", 0.0) * (1 + _ROUNDING)
        rank[lanes.lateral_time > window] = np.inf
        patience = window if network.settings.get("use_pipeline", True) else -1.0

    def by_supplier(table: Floats) -> Floats:
        return np.ascontiguousarray(table[sites, sites][homes].T)

    return Routes(
        homes.astype(float),
        by_supplier(rank),
        by_supplier(np.nan_to_num(lanes.lateral_time)),
        by_supplier(np.nan_to_num(lanes.lateral_cost)),
        orders.delay(np.nan_to_num(locations.ship_time[sites])),
        np.nan_to_num(locations.local_repair_share[sites]) * supply.local_repair,
        orders.delay(np.nan_to_num(locations.local_repair_time[sites])),
        window,
        patience,
    )
