"""The two-echelon model. A policy is the depot's stock and then each base's."""

import numpy as np

from jaxinv._core.errors import InputError
from jaxinv._core.network import Network, Plan
from jaxinv._core.options import NEGLIGIBLE_SHARE
from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._models.multi_item import Description, MultiItemModel
from jaxinv._models.two_echelon.bases import Bases
from jaxinv._models.two_echelon.exact import ExactBases
from jaxinv._models.two_echelon.fitted import FittedBases
from jaxinv._models.two_echelon.limits import check_size, too_long_for_exact
from jaxinv._models.two_echelon.pipelines import Pipelines, pipelines_of, poisson_shelves
from jaxinv._models.two_echelon.pricing import Search
from jaxinv._queueing.poisson import poisson_reach
from jaxinv._solvers.portfolio import Columns, Pricing

# With more bases, shifts between two of them are too many to try; each is a drop and an add.
_MOST_BASES_TO_SHIFT = 8


def build(network: Network) -> "TwoEchelon":
    pipelines = pipelines_of(network)
    check_size(network, pipelines)
    obstacle = too_long_for_exact(network, pipelines)
    evaluation = network.evaluation
    if obstacle and evaluation == "exact":
        raise InputError(f'{obstacle} Use evaluation = "graves".')
    if evaluation == "auto":
        evaluation = "graves" if obstacle else "exact"
    return TwoEchelon(network, evaluation, pipelines)


class TwoEchelon(MultiItemModel):
    def __init__(self, network: Network, evaluation: str, pipelines: Pipelines) -> None:
        super().__init__(network, evaluation)
        self.pipelines = pipelines
        self.bases: Bases = (
            ExactBases(pipelines)
            if evaluation == "exact"
            else FittedBases(pipelines, evaluation == "graves")
        )
        self.base_of_group = network.groups.location - 1
        rate = network.location_rate[:, 1:]
        self.has_demand = rate > 0
        # Little's law turns a base's backorders into the wait of every group there.
        self.wait_per_backorder = self.weights / np.where(rate > 0, rate, 1)[:, self.base_of_group]
        self.stockout_cost = network.by_location(network.rate * network.groups.penalty)[:, 1:]
        locations = network.locations
        time_in_transit = ((1 - locations.local_repair_share) * locations.ship_time)[1:]
        self.transit_cost = network.parts.pipeline_cost * (rate @ time_in_transit)
        self.steps = np.eye(len(locations.name), dtype=np.int64)
        self.start = np.zeros((len(rate), len(locations.name)), np.int64)
        free = np.flatnonzero(self.pinned)
        means = np.column_stack([pipelines.depot[free], pipelines.own[free]])
        self.start[free] = poisson_reach(means, NEGLIGIBLE_SHARE / 2)
        self.start[free, 1:] += self.has_demand[free]

    def policies_of(self, plan: Plan) -> Ints:
        return plan.stock.astype(np.int64)

    def always_waits(self) -> Bools:
        in_resupply = self.pipelines.longest[:, self.base_of_group] > 0
        return np.count_nonzero(in_resupply * self.network.rate, axis=0) > 0

    def columns(self, parts: Ints, policies: Ints) -> Columns:
        allowed = (policies >= 0).all(axis=1)
        stock = np.maximum(policies, 0)
        at = parts, stock[:, 0], stock[:, 1:]
        backorders, on_hand = self.bases.look_up(*at)
        on_hand = on_hand.sum(axis=1) + self.bases.depot.on_hand(parts, stock[:, 0])
        cost = self._holding(parts, stock, on_hand) + self.transit_cost[parts]
        if self.stockout_cost.any():
            cost += (self.stockout_cost[parts] * self.bases.stockout(*at)).sum(axis=1)
        wait = self.wait_per_backorder[parts] * backorders[:, self.base_of_group]
        wait[~allowed] = 0
        return Columns(parts, policies, np.where(allowed, cost, np.inf), wait)

    def _holding(self, parts: Ints, stock: Ints, on_hand: Floats) -> Floats:
        given = self.network.parts
        held = np.where(given.pipeline_holding[parts], stock.sum(axis=1), on_hand)
        return given.holding_cost[parts] * held

    def moves(self) -> Ints:
        depot, bases = self.steps[:1], self.steps[1:]
        if len(bases) <= _MOST_BASES_TO_SHIFT:
            return super().moves()
        return np.concatenate([self.steps, -self.steps, bases - depot, depot - bases])

    def price(self, multipliers: Floats, near: Columns, prove: bool) -> Pricing:
        prices = self._prices(multipliers)
        # Where shortage costs nothing, so does the best policy: no stock at all.
        parts = np.flatnonzero(~self.pinned & (prices + self.stockout_cost).any(axis=1))
        policies, floor = self.start.copy(), self.transit_cost.copy()
        if len(parts):
            search, offset = self._search(parts, prices)
            policies[parts], others = search.best()
            floor[parts] = others * self.network.parts.holding_cost[parts] + offset
        best = self.plan(policies)
        return Pricing(
            best, np.minimum(np.maximum(floor, self.transit_cost), best.value(multipliers))
        )

    def within(self, multipliers: Floats, ceiling: Floats, most: int) -> Columns | None:
        pinned, parts = np.flatnonzero(self.pinned), np.flatnonzero(~self.pinned)
        listed = self.columns(pinned, self.start[pinned])
        if len(parts) == 0:
            return listed
        search, offset = self._search(parts, self._prices(multipliers))
        scaled = (ceiling[parts] - offset) / self.network.parts.holding_cost[parts]
        found = search.within(scaled, most - len(pinned))
        if found is None:
            return None
        return Columns.join([listed, self.columns(*found)]).by_part()

    def _prices(self, multipliers: Floats) -> Floats:
        """The value of one backorder of each part at each base."""
        return self.network.by_location(self.wait_per_backorder * multipliers)[:, 1:]

    def _search(self, parts: Ints, prices: Floats) -> tuple[Search, Floats]:
        """The search, and what a policy's value has beyond holding cost times the search's.

        Stock on hand in the whole network is its stock, less the mean pipelines, plus the bases'
        backorders. So charging only what is on hand adds a constant and raises each price.
        """
        holding = self.network.parts.holding_cost[parts, None]
        on_hand_only = ~self.network.parts.pipeline_holding[parts]
        search = Search(
            self.bases,
            parts,
            prices[parts] / holding + on_hand_only[:, None],
            self.stockout_cost[parts] / holding,
            self.has_demand[parts],
        )
        in_resupply = self.pipelines.depot[parts] + self.pipelines.own[parts].sum(axis=1)
        return search, self.transit_cost[parts] - on_hand_only * holding[:, 0] * in_resupply

    def describe(self, policies: Ints) -> Description:
        depot = poisson_shelves(policies[:, 0], self.pipelines.depot)
        bases = self.bases.shelves(policies)
        columns = {
            "stock": policies,
            "fill_rate": np.column_stack([depot.fill_rate, bases.fill_rate]),
            "backorders": np.column_stack([depot.backorders, bases.backorders]),
        }
        on_hand = np.asarray(depot.on_hand + bases.on_hand.sum(axis=1))
        costs = {
            "holding": float(self._holding(np.arange(len(policies)), policies, on_hand).sum()),
            "pipeline": float(self.transit_cost.sum()),
            "penalty": float((self.stockout_cost * bases.stockout).sum()),
        }
        if self.evaluation == "exact":
            return Description(costs, columns)
        if obstacle := too_long_for_exact(self.network, self.pipelines):
            unchecked = f"{obstacle} The '{self.evaluation}' figures were not rechecked."
            return Description(costs, columns, (unchecked,))
        exact = TwoEchelon(self.network, "exact", self.pipelines)
        return self.rechecked(Description(costs, columns), exact, policies)
