"""A search for a cheaper plan where a few dear units in a large family cause the gap.

The relaxation then mixes policies with and without such a unit. Each branch limits the stock at
that point from one side, and finds its own multipliers. Pricing is heuristic, so it proves nothing.
"""

import heapq
import itertools
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxinv._core import progress
from jaxinv._models.fleet.structure.families import topped_up
from jaxinv._solvers.dual import DualSearch
from jaxinv._solvers.finish.rounding import round_off
from jaxinv._solvers.portfolio import Columns
from jaxinv._solvers.relaxation import Mixture, relax

if TYPE_CHECKING:
    from jaxinv._models.fleet.model import FleetModel

# Gaps within which a branch is not worth following, and not worth going back to.
_GAP, _GAP_TO_RETURN = 0.004, 0.01
_TOLERANCE = 1e-3
_WORK = 1.5e6  # stock points in all pricings
_LEAST_WORK = 6000  # of one pricing, however few they are
_PRICINGS_IN_A_BRANCH = 12


class _Branch(NamedTuple):
    value: float  # of the dual function, over the policies found
    number: int
    model: "FleetModel"
    search: DualSearch
    mixture: Mixture


def branch_on_dear_units(model: "FleetModel", search: DualSearch, cheap: float) -> None:
    """Follow the better branch to a plan, and start again from the best one that was passed.

    A unit is dear if it costs over the share `cheap` of the plan.
    """
    numbers, priced = itertools.count(), search.priced
    most = len(priced) + _WORK / max(model.fleet.limits.least.size, _LEAST_WORK)

    def relaxed(model: "FleetModel", node: DualSearch) -> _Branch:
        last = min(len(priced) + _PRICINGS_IN_A_BRANCH, most)
        mixture = relax(node, _TOLERANCE, lambda: len(priced) >= last, prove=False)
        return _Branch(node.in_pool(node.multipliers)[1], next(numbers), model, node, mixture)

    def is_promising(branch: _Branch, gap: float = _GAP) -> bool:
        return branch.value * (1 + gap) < search.cost and not model.out_of_time()

    root = model.limited(model.fleet.limits)
    waiting = [relaxed(root, search.among(search.pool, root))]
    while waiting and len(priced) < most and is_promising(waiting[0], _GAP_TO_RETURN):
        branch = heapq.heappop(waiting)
        while is_promising(branch) and len(priced) < most and (halves := _halves(branch, cheap)):
            progress.report("Deciding dear units", len(priced), int(most))
            branch, other = sorted(itertools.starmap(relaxed, halves))
            heapq.heappush(waiting, other)
        if is_promising(branch):
            round_off(branch.search, widenings=1)
            search.offer(model.built_up(branch.mixture.plan) or search.incumbent)


def _halves(branch: _Branch, cheap: float) -> list[tuple["FleetModel", DualSearch]]:
    """Split at the dear stock point that the mixed policies differ most about, if there is one."""
    model, (plan, alternatives, weights) = branch.model, branch.mixture
    fleet, families = model.fleet, np.unique(alternatives.part)
    rest = 1 - np.bincount(alternatives.part, weights, len(plan.part))[families]
    mixed, weights = Columns.join([alternatives, plan.take(families)]), np.append(weights, rest)
    batch = fleet.batch(mixed.part)
    stock, weight = model.policies.stock(batch, mixed.policy), weights[batch.owner, None]
    mean, deviation = np.zeros((2, *fleet.limits.least.shape))
    np.add.at(mean, batch.parts, weight * stock)
    np.add.at(deviation, batch.parts, weight * np.abs(stock - mean[batch.parts]))
    holding = model.network.parts.holding_cost[:, None]
    stake = holding * deviation * (holding > cheap * branch.value) * (deviation > 1e-6)
    if not stake.any():
        return []
    at = divmod(int(stake.argmax()), stake.shape[1])
    least, most = fleet.limits.least.copy(), fleet.limits.most.copy()
    most[at] = min(int(mean[at]), most[at] - 1)
    least[at] = most[at] + 1
    sides = fleet.limits._replace(most=most), fleet.limits._replace(least=least)
    if most[at[0]].sum() < fleet.limits.least_total[at[0]]:
        return []
    return [_narrowed(model.limited(limits), branch.search, at[0]) for limits in sides]


def _narrowed(
    model: "FleetModel", search: DualSearch, part: int
) -> tuple["FleetModel", DualSearch]:
    """The known policies of the part's family are moved inside the new limits."""
    own = search.pool.part == model.family_of[part]
    batch = model.fleet.batch(search.pool.part[own])
    least, most, least_total = model.fleet.limits.of(batch.parts)
    stock = model.policies.stock(batch, search.pool.policy[own]).clip(least, most)
    moved = model.columns_of(batch, topped_up(stock, most, least_total)).distinct()
    return model, search.among(Columns.join([search.pool.take(~own), moved]), model)
