"""The best service that a budget buys: a search for the strictest targets that it can meet.

*Slack* is one number for how much the targets allow. At each slack that is tried, the model finds
the plan that spends least.
"""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

import numpy as np

from jaxinv import _models
from jaxinv._api.arguments import plan_in
from jaxinv._api.slack import with_slack
from jaxinv._core import progress
from jaxinv._core.errors import InputError
from jaxinv._core.network import Network
from jaxinv._core.options import OPTIMAL_GAP, Options
from jaxinv._core.result import Result
from jaxinv._core.types import Ints

COST, INVESTMENT, PURCHASE = "cost", "investment", "purchase"
_STRIDE = 4.0  # by which the search moves until it has a slack on either side
_WIDEST_FACTOR = 1e6
_RESOLUTION = 1.002
_MOST_SOLVES, _MOST_SOLVES_FOR_A_PROOF = 24, 100


@dataclass(frozen=True)
class Budget:
    kind: str  # the key of a result that it limits
    amount: float

    def check(self, network: Network) -> None:
        if self.kind == COST:
            return
        if not network.declaration.limits or network.declaration.parts_alone:
            raise InputError(
                f"In model '{network.model}' the parts share no target, so they cannot share a "
                f"budget of {self.kind}. Use --budget, which limits cost."
            )
        for part in np.flatnonzero(np.isnan(network.parts.price))[:1].tolist():
            raise InputError(
                f"{network.where('parts', part, 'price')}: part '{network.parts.sku[part]}' has no "
                f"price, and a budget of {self.kind} needs every part's. Give it in `parts`."
            )

    def as_cost(self, network: Network) -> tuple[Network, float]:
        """A network whose cost is what is spent, plus the sum returned.

        It has the same policies. What is owned is free, so the least purchase is the least
        investment that keeps the owned units, less their worth, if keeping them does no harm.
        """
        if self.kind == COST:
            return network, 0
        parts, limits, none = network.parts, network.stock_limits, np.zeros(len(network.rate))
        kept = none
        if self.kind == PURCHASE:
            kept = np.minimum(network.owned, limits.most.sum(axis=1)).astype(np.int64)
            if (today := _levels_in_force(network)) is not None:  # or keeping would force a change
                kept = np.minimum(kept, today)
            limits = limits._replace(least_total=np.maximum(limits.least_total, kept))
        charged = replace(parts, holding_cost=parts.price, pipeline_holding=none == 0)
        return replace(
            network,
            parts=replace(charged, emergency_cost=none, pipeline_cost=none),
            groups=replace(network.groups, penalty=0 * network.groups.penalty),
            lanes=replace(network.lanes, lateral_cost=0 * network.lanes.lateral_cost),
            charges_own_costs=False,
            stock_limits=limits,
        ), float(parts.price @ kept)


def _levels_in_force(network: Network) -> Ints | None:
    """Each part's total, if there is a limit on changes."""
    if network.today is None or not network.change_limits:
        return None
    return network.today.stock.sum(axis=1).astype(np.int64)


class BudgetSearch:
    """Bisection between a slack that the budget meets and one that it does not.

    `network_at(slack)` is the problem at a slack, which scales the targets called `names`.
    """

    def __init__(
        self,
        budget: Budget,
        network_at: Callable[[float], Network],
        names: Collection[str],
        options: Options,
    ) -> None:
        self._budget, self._network_at, self._names = budget, network_at, names
        self._options = options
        self._best: Result | None = None
        self.met, self.missed = math.inf, 0.0
        self.ruled_out = 0.0  # proven: no plan within the budget meets this slack
        self.least_spent = math.inf  # by any plan that was found

    def run(self, first: float, strictest: float, loosest: float) -> Result | None:
        """The plan at the least slack that was met. With a gap of 0, the search ends in a proof."""
        wants_proof, trial = self._options.gap == 0, first
        for solves in range(_MOST_SOLVES_FOR_A_PROOF if wants_proof else _MOST_SOLVES):
            progress.report("Searching for the best service within the budget", solves)
            self._try(trial)
            if self.met == math.inf:
                trial = min(trial * _STRIDE**solves * _STRIDE, loosest)
            elif self.missed == 0:
                trial = max(self.met / _STRIDE, strictest)
            elif self.missed * _RESOLUTION**2 < self.met:
                trial = math.sqrt(self.missed * self.met)
            else:
                trial = self.met * (1 - OPTIMAL_GAP * wants_proof)
            if not self.missed < trial < self.met:
                break
        return self._best and self._in_its_own_terms(self._best)

    def _try(self, slack: float) -> None:
        try:
            with progress.listening(None):
                network, owned = self._budget.as_cost(self._network_at(slack))
                result = _models.build(network).solve(self._options.restarted())
        except InputError:
            if self._best is None and not self.missed:
                raise
            self.missed = slack  # so strict that the model refuses it
            return
        spent, enough = math.inf, self._budget.amount * (1 + 1e-12)
        if result.status != "infeasible" and result.cost is not None:
            spent = getattr(result, self._budget.kind)
        self.least_spent = min(self.least_spent, spent)
        if spent <= enough:
            self._best, self.met = result, slack * self._share_used(network, result)
            self.missed *= self.missed < self.met  # a heuristic may have failed at a looser slack
            return
        self.missed = slack
        is_proof = not owned or _more_is_no_worse(network, result.evaluation)
        if is_proof and (result.lower_bound or 0) > (enough + owned) * (1 + 1e-12):
            self.ruled_out = max(self.ruled_out, slack)

    def _share_used(self, network: Network, result: Result) -> float:
        """How much of the slack the plan needs."""
        if not hasattr(result, "targets"):
            return 1
        shares = [
            target.to_slack(value) / target.slack
            for target, value in zip(network.targets, result.targets["value"], strict=True)
            if target.name in self._names and target.slack > 0
        ]
        return float(np.clip(max(shares, default=1) * (1 + 1e-9), 1 / _WIDEST_FACTOR, 1))

    def _in_its_own_terms(self, found: Result) -> Result:
        if self._budget.kind == COST:
            return found
        network = replace(self._network_at(self.met), evaluation=found.evaluation)
        evaluated = _models.build(network).evaluate(plan_in(found, network))
        return replace(evaluated, method=found.method)


def _more_is_no_worse(network: Network, evaluation: str) -> bool:
    """Whether it is proven that a plan still meets its targets once it keeps all owned units.

    Where locations depend on each other, only exact figures are known to improve with stock, and
    a wait only if the quicker lanes are asked first. To place a unit may also take a change.
    """
    if network.change_limits:
        return False
    asks = network.locations.asks
    times = (network.lanes.lateral_time[at, list(order)] for at, order in enumerate(asks) if order)
    in_order = all((np.diff(own) >= 0).all() for own in times)
    stand_alone = network.tree.buys_outside.all() and not any(asks)
    return stand_alone or (evaluation == "exact" and in_order and not network.declaration.tree)


def best_within(network: Network, kind: str, amount: float, options: Options) -> Result | None:
    """The best plan found within a budget, with all service targets scaled by one factor."""
    budget, targets = Budget(kind, amount), network.service_targets
    budget.check(network)

    def network_at(factor: float) -> Network:
        return with_slack(network, [target.slack * factor for target in targets])

    search = BudgetSearch(budget, network_at, {target.name for target in targets}, options)
    return search.run(1, 1 / _WIDEST_FACTOR, _WIDEST_FACTOR)
