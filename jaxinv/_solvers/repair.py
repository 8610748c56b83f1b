"""Quick changes to a plan by policies that are known: to meet its targets, or to use its slack."""

import numpy as np

from jaxinv._core.options import TARGET_ROUNDING
from jaxinv._core.types import Floats
from jaxinv._solvers.pool import leading
from jaxinv._solvers.portfolio import Columns, Portfolio
from jaxinv._solvers.scores import shortfall_closed, steps_in_order
from jaxinv._solvers.targets import Targets

_MOST_ROUNDS = 100  # by then a round takes changes up to 80 times worse than the best
_WORST_RATIO = 1.5  # times the best, of the changes that are made in one round


def repaired(
    portfolio: Portfolio, plan: Columns, candidates: Columns, targets: Targets, multipliers: Floats
) -> Columns:
    """Make the changes that close most priced violation for their cost, until none is left.

    If the candidates do not suffice, the model may go on with a marginal analysis of its own.
    """
    prices = targets.reach(multipliers, plan)
    plan = plan.copy()
    for round_number in range(_MOST_ROUNDS):
        over = targets.over(plan)
        if (over <= TARGET_ROUNDING / 2).all():
            return plan
        over = over * targets.scaled(prices)
        change = (candidates.usage - plan.usage[candidates.part]) * prices
        closed = shortfall_closed(over, change)
        rows = np.flatnonzero(closed > 1e-9 * over.max())
        if not len(rows):
            break
        ratio = np.maximum(candidates.cost - plan.cost[candidates.part], 0)[rows] / closed[rows]
        best = leading(candidates.part[rows], ratio, 1)
        best = best[np.argsort(ratio[best], kind="stable")]
        worst = _WORST_RATIO ** (1 + round_number / 10) * max(ratio[best[0]], 1)
        rows = rows[best[ratio[best] <= worst]]
        plan.update(candidates.take(rows[: steps_in_order(over, change[rows], 0.5)]))
    return portfolio.built_up(plan) or plan


def trimmed(plan: Columns, other: Columns, targets: Targets, multipliers: Floats) -> Columns:
    """Take over those policies of another plan that save most for their usage, while they fit."""
    saving, change = plan.cost - other.cost, (other.usage - plan.usage) * targets.scale
    parts = np.flatnonzero(saving > 0)
    used = np.maximum(change[parts], 0) @ targets.scaled(targets.reach(multipliers, plan))
    slack, taken = -targets.over(plan), np.zeros(len(saving), bool)
    for part in parts[np.argsort(used / saving[parts], kind="stable")].tolist():
        if (change[part] <= slack).all():
            slack, taken[part] = slack - change[part], True
    return plan.replaced(other.take(taken))
