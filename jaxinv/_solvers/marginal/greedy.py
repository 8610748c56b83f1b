"""Marginal analysis: add the unit that buys the most service for its cost (Kranenburg, 6.5).

Taken literally, that is one narrow step for each unit. Here all parts whose ratio is above a
threshold climb at once, and their steps are then put in the order in which the literal method
would take them. That order holds until a row reaches its limit, and ratios change; steps past that
point are dropped, and the next round starts from there.
"""

import numpy as np

from jaxinv._core import progress
from jaxinv._core.options import TARGET_ROUNDING, Options
from jaxinv._core.types import Floats
from jaxinv._solvers.marginal.climb import climb, coarse_to_fine
from jaxinv._solvers.marginal.next_units import NextUnits
from jaxinv._solvers.neighbours import possible_neighbours
from jaxinv._solvers.outcome import Outcome
from jaxinv._solvers.portfolio import Columns, Portfolio
from jaxinv._solvers.scores import steps_in_order

_FEWEST_CLIMBERS = 16  # more evaluate steps that are dropped; 64 took longer
_PRICING_TOLERANCE = 1e-3  # greedy proves nothing, so rough multipliers will do


def solve(portfolio: Portfolio, options: Options) -> Outcome:
    plan = build_up(portfolio)
    if portfolio.meets_targets(plan) or _is_beyond_the_model(portfolio, plan):
        return Outcome(plan)
    return _by_pricing(portfolio, plan)


def _is_beyond_the_model(portfolio: Portfolio, plan: Columns) -> bool:
    """Whether more stock could not be evaluated. Any way around that would be a poor plan."""
    if portfolio.is_limited or not can_climb(portfolio) or portfolio.out_of_time():
        return False
    more = possible_neighbours(portfolio, plan.take(~portfolio.pinned), portfolio.steps)
    return not np.isfinite(more.columns.cost).all()


def _by_pricing(portfolio: Portfolio, plan: Columns) -> Outcome:
    """Where unit steps lead nowhere: marginal analysis over the policies that pricing finds."""
    # Imported here, as HiGHS loads slowly and most portfolios never need it.
    from jaxinv._solvers.feasibility import find_plan
    from jaxinv._solvers.relaxation import relax
    from jaxinv._solvers.repair import repaired
    from jaxinv._solvers.start import started

    search = started(portfolio)
    search.offer(plan)
    best, alternatives, weights = relax(search, _PRICING_TOLERANCE, prove=False)
    best = best.replaced(alternatives.take(weights > 1 - 1e-9))
    search.offer(repaired(portfolio, best, search.pool, search.targets, search.multipliers))
    find_plan(search)
    return Outcome(search.plan, conflict=search.conflict)


def build_up(portfolio: Portfolio, start: Columns | None = None) -> Columns:
    """Add stock until all targets are met, nothing helps, or time is out.

    Without a `start`, stock is first added for as long as it pays for itself.
    """
    if (own := portfolio.built_up(start)) is not None:
        return own
    plan = portfolio.plan(portfolio.start) if start is None else start.copy()
    if can_climb(portfolio):
        known = NextUnits(portfolio)
        for fineness in coarse_to_fine(portfolio, plan):
            if start is None:
                plan.update(climb(known, plan.take(~portfolio.pinned), None, fineness).after)
            _in_rounds(known, plan, fineness)
    return plan


def can_climb(portfolio: Portfolio) -> bool:
    return portfolio.convex and len(portfolio.steps) > 0


def _in_rounds(known: NextUnits, plan: Columns, fineness: int) -> None:
    portfolio = known.portfolio
    # A ratio only falls as targets come nearer, so a stale one is an upper bound.
    stale_ratio = np.zeros(len(plan.part))
    climbers, moved = len(stale_ratio), True
    while ((over := _over(portfolio, plan)) > 0).any() and not portfolio.out_of_time():
        progress.report("Adding stock", int((over <= 0).sum()), len(over))
        if not stale_ratio.any():
            if not moved:
                return
            stale_ratio, moved = np.where(portfolio.pinned, 0, np.inf), False
        threshold = _threshold(stale_ratio, climbers)
        active = np.flatnonzero((stale_ratio >= threshold) & (stale_ratio > 0))
        steps = climb(known, plan.take(active), lambda _: over, fineness, threshold)
        taken = steps_in_order(over, steps.usage_change)
        stale_ratio[active] = steps.next_score
        np.maximum.at(stale_ratio, steps.after.part[taken:], steps.rank[taken:])
        plan.update(steps.after.take(slice(taken)))
        moved |= taken > 0
        if taken < len(steps.rank):
            climbers = len(np.unique(steps.after.part[:taken]))
        climbers = min(max(2 * climbers, _FEWEST_CLIMBERS), len(stale_ratio))


def _over(portfolio: Portfolio, plan: Columns) -> Floats:
    over = plan.usage.sum(axis=0) - portfolio.limits
    return np.where(over > portfolio.limits * TARGET_ROUNDING, over, np.minimum(over, 0))


def _threshold(ratios: Floats, climbers: int) -> float:
    """A ratio that about `climbers` parts may reach, but no less than a quarter of the best."""
    if climbers >= np.count_nonzero(ratios):
        return float(ratios.max() / 4)
    return float(max(np.partition(ratios, -climbers)[-climbers], ratios.max() / 4))
