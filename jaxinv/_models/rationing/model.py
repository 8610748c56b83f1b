"""The rationing model. A policy is the stock and then a critical level for each group."""

import numpy as np

from jaxinv._core.errors import InputError
from jaxinv._core.network import Network, Plan
from jaxinv._core.options import NEGLIGIBLE_SHARE
from jaxinv._core.result import Result
from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._models.multi_item import Description, MultiItemModel
from jaxinv._models.rationing.exact import Search
from jaxinv._models.rationing.shares import refused
from jaxinv._queueing.poisson import poisson_reach
from jaxinv._solvers.outcome import Outcome
from jaxinv._solvers.portfolio import Columns, Pricing

MOST_GROUPS = 10
LARGEST_LOAD = 10_000


def build(network: Network) -> "Rationing":
    if len(network.groups.name) > MOST_GROUPS:
        raise InputError(
            f"{network.where('groups', MOST_GROUPS, 'group')}: rationing takes at most "
            f"{MOST_GROUPS} groups, and there are {len(network.groups.name)}. Merge groups that "
            'need like service, or use model = "single-site".'
        )
    load = network.rate.sum(axis=1) * network.parts.lead_time
    part = int(load.argmax())
    if load[part] > LARGEST_LOAD:
        raise InputError(
            f"{network.where('parts', part, 'lead_time')}: part '{network.parts.sku[part]}' has a "
            f"demand of {load[part]:.6g} per lead time, and rationing takes at most "
            f"{LARGEST_LOAD:,}. Check the units of its rates and lead time, or count it in packs."
        )
    return Rationing(network)


class Rationing(MultiItemModel):
    def __init__(self, network: Network, rationed: bool = True) -> None:
        """Unless `rationed`, every critical level stays 0."""
        super().__init__(network, "exact")
        parts = network.parts
        self.rationed = rationed
        self.loads = network.rate * parts.lead_time[:, None]
        # Without any max_wait there need be no emergency_time, and then no wait is known.
        self.wait_if_refused = self.weights * np.nan_to_num(parts.emergency_time)[:, None]
        self.cost_per_refusal = parts.emergency_cost[:, None] + network.groups.penalty
        self.steps = np.eye(1, 1 + len(network.groups.name), dtype=np.int64)
        load = self.loads.sum(axis=1)
        ample = poisson_reach(load, NEGLIGIBLE_SHARE / 2) + network.rate.any(axis=1)
        self.start = np.where(self.pinned, ample, 0)[:, None] * self.steps

    def policies_of(self, plan: Plan) -> Ints:
        stock = plan.stock.astype(np.int64)
        return np.hstack([stock, np.minimum(plan.critical_levels, stock)])

    def always_waits(self) -> Bools:
        return np.count_nonzero(self.wait_if_refused * self.loads, axis=0) > 0

    def columns(self, parts: Ints, policies: Ints) -> Columns:
        highest = policies[:, :1] if self.rationed else 0
        allowed = (policies >= 0).all(axis=1) & (policies[:, 1:] <= highest).all(axis=1)
        shares = np.zeros((len(parts), len(self.limits)))
        if allowed.any():
            shares[allowed] = refused(policies[allowed], self.loads[parts[allowed]])
        cost = self._holding(parts, policies[:, 0], shares)
        cost += (self.network.rate[parts] * self.cost_per_refusal[parts] * shares).sum(axis=1)
        wait = self.wait_if_refused[parts] * shares
        return Columns(parts, policies, np.where(allowed, cost, np.inf), wait)

    def _holding(self, parts: Ints, stock: Ints, shares: Floats) -> Floats:
        given = self.network.parts
        in_resupply = (self.loads[parts] * (1 - shares)).sum(axis=1)
        on_hand = np.maximum(stock - in_resupply, 0)
        return given.holding_cost[parts] * np.where(given.pipeline_holding[parts], stock, on_hand)

    def moves(self) -> Ints:
        """A unit more or less, or none, with no level moved, one, or all from some rank down."""
        if not self.rationed:
            return super().moves()
        groups = self.network.groups
        rank = np.argsort(np.lexsort((-groups.penalty, groups.max_wait)))
        raised = np.vstack([np.eye(len(rank), dtype=np.int64), rank[None, :] > rank[:, None]])
        levels = np.unique(np.vstack([raised, -raised]), axis=0)
        moves = np.vstack([np.insert(levels, 0, units, axis=1) for units in (-1, 0, 1)])
        return moves[moves.any(axis=1)]

    def fallbacks(self) -> list["Rationing"]:
        worthwhile = self.rationed and len(self.limits) > 1
        return [Rationing(self.network, rationed=False)] if worthwhile else []

    def price(self, multipliers: Floats, near: Columns, prove: bool) -> Pricing:
        # Where a refusal costs nothing, so does the best policy: no stock at all.
        fines = self.network.rate * self.cost_per_refusal + self.wait_if_refused * multipliers
        parts = np.flatnonzero(~self.pinned & fines.any(axis=1))
        policies, floor = self.start.copy(), np.zeros(len(self.start))
        if len(parts):
            search, rebate = self._search(parts, multipliers)
            found, least = search.best()
            policies[parts] = self._widened(found)
            floor[parts] = (least - rebate) * self.network.parts.holding_cost[parts]
        best = self.plan(policies)
        return Pricing(best, np.clip(floor, 0, best.value(multipliers)))

    def within(self, multipliers: Floats, ceiling: Floats, most: int) -> Columns | None:
        pinned, parts = np.flatnonzero(self.pinned), np.flatnonzero(~self.pinned)
        listed, policies = pinned, self.start[pinned]
        if len(parts):
            search, rebate = self._search(parts, multipliers)
            scaled = ceiling[parts] / self.network.parts.holding_cost[parts] + rebate
            found = search.within(scaled, most - len(pinned))
            if found is None:
                return None
            listed = np.concatenate([listed, parts[found[0]]])
            policies = np.vstack([policies, self._widened(found[1])])
        return self.columns(listed, policies).by_part()

    def _search(self, parts: Ints, multipliers: Floats) -> tuple[Search, Floats]:
        """The search, and what it overstates a policy's value by, in units of holding cost.

        To charge only stock on hand is to charge all stock, with a lead time of holding added to
        each penalty, less a constant (Kranenburg, remark 3.1).
        """
        given = self.network.parts
        rates, lead_time = self.network.rate[parts], given.lead_time[parts]
        waiting = self.wait_if_refused[parts] * multipliers / np.where(rates > 0, rates, 1)
        relief = np.where(given.pipeline_holding[parts], 0, lead_time)
        penalties = (self.cost_per_refusal[parts] + waiting) / given.holding_cost[parts, None]
        penalties += relief[:, None]
        total = rates.sum(axis=1, keepdims=True)
        if not self.rationed:  # the groups are as one
            rates, penalties = total, (rates * penalties).sum(axis=1, keepdims=True) / total
        return Search(rates, lead_time, penalties), relief * total[:, 0]

    def _widened(self, policies: Ints) -> Ints:
        return policies if self.rationed else policies[:, :1] * self.steps

    def report(self, method: str, outcome: Outcome) -> Result:
        """Groups differ in their fill rate, which is all there is to see without a wait."""
        result = super().report(method, outcome)
        refusals = (self.weights * refused(outcome.plan.policy, self.loads)).sum(axis=0)
        result.groups["fill_rate"] = 1 - refusals
        unknown = np.isnan(self.network.parts.emergency_time) @ (self.weights > 0)
        result.groups.loc[unknown, "wait"] = np.nan
        return result

    def describe(self, policies: Ints) -> Description:
        network = self.network
        shares = refused(policies, self.loads)
        refusals, total = network.rate * shares, network.rate.sum(axis=1)
        costs = {
            "holding": self._holding(np.arange(len(policies)), policies[:, 0], shares).sum(),
            "emergency": refusals.sum(axis=1) @ network.parts.emergency_cost,
            "penalty": refusals.sum(axis=0) @ network.groups.penalty,
        }
        share = np.where(total > 0, refusals.sum(axis=1), shares.min(axis=1))
        share = (share / np.where(total > 0, total, 1))[:, None]
        columns = {"stock": policies[:, :1], "fill_rate": 1 - share, "emergency_share": share}
        for group, name in enumerate(network.groups.name):
            columns[f"critical_level.{name}"] = policies[:, [1 + group]]
        return Description({name: float(cost) for name, cost in costs.items()}, columns)
