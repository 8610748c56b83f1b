"""Dantzig-Wolfe decomposition (Kranenburg, 2.3), with the multipliers kept in a trust region.

The region stops the multipliers from swinging, and it keeps the master small: a policy that cannot
be best anywhere in it is left out.
"""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxinv._core import progress
from jaxinv._core.types import Floats
from jaxinv._solvers import master
from jaxinv._solvers.dual import DualSearch
from jaxinv._solvers.pool import distance
from jaxinv._solvers.portfolio import Columns

# The search ends when a region as wide as the multipliers promises less than this relative gain.
TOLERANCE = 1e-8
_HEURISTIC_TOLERANCE = 1e-4  # a local search misses more than this anyway
_FEW_PARTS = 100  # for which thorough pricing goes on, if it turns out exact
_MOST_ROUNDS = 300  # a safeguard, ten times the usual number
# A fast mover's local search can creep on for hundreds of rounds. After the usual number, it has
# run dry if some rounds together move the dual value by only this share.
_USUAL_ROUNDS, _STALLED_ROUNDS, _STALLED = 30, 8, 5e-4
_FIRST_RADIUS = 0.5  # `started` leaves the multipliers about this near
_LEAST_RADIUS = 0.02  # narrower, the multipliers would creep
_MASTER_COLUMNS = 1000  # HiGHS solves so many in milliseconds


class Mixture(NamedTuple):
    """The relaxation's answer: a plan, and the shares of other policies that replace its own."""

    plan: Columns
    alternatives: Columns
    weights: Floats


class Step(NamedTuple):
    mixture: Mixture
    multipliers: Floats
    promised: float  # the rise in the dual value over the pool
    radius: float  # of the region that the master had room for


def relax(
    search: DualSearch,
    tolerance: float = TOLERANCE,
    enough: Callable[[], bool] = lambda: False,
    prove: bool = True,
) -> Mixture:
    """Move `search` to the best multipliers, unless time or its cutoff or `enough` comes first."""
    radius, confirmed = _FIRST_RADIUS, not prove
    is_exact, recent = search.pricing_is_exact, deque[float](maxlen=_STALLED_ROUNDS)
    is_hurried = search.portfolio.deadline < np.inf and search.portfolio.searches_locally
    if not (search.decided.any() or search.descends or is_hurried):
        search.explore(search.multipliers)  # one evaluation, which saves several pricings
    for round_number in range(_MOST_ROUNDS):
        progress.report("Pricing policies", round_number)
        value = search.in_pool(search.multipliers)[1]
        if value >= search.cutoff and search.cost == np.inf and not search.pricing_is_exact:
            search.price(search.multipliers)  # the pool may only lag behind
            value = search.in_pool(search.multipliers)[1]
        step = best_step(search, radius)
        if search.portfolio.out_of_time() or value >= search.cutoff or enough():
            break
        least = abs(value) * (tolerance if is_exact else max(tolerance, _HEURISTIC_TOLERANCE))
        if round_number >= _USUAL_ROUNDS and search.descends:
            recent.append(value)
        stalled = len(recent) == _STALLED_ROUNDS and np.ptp(recent) <= _STALLED * abs(value)
        if stalled or step.promised <= least * min(step.radius, 1):
            explored = not stalled and search.descends and search.explore(search.multipliers)
            if explored and search.in_pool(search.multipliers)[1] < value - least / 10:
                continue
            if confirmed or search.pricing_is_exact:
                return step.mixture
            # Quick pricing has run dry. Thorough pricing is slow, so it runs once.
            search.price(search.multipliers, prove=True)
            confirmed = True
            recent.clear()
            is_exact = search.pricing_is_exact and len(search.decided) <= _FEW_PARTS
            continue
        search.learn(step.multipliers, prove=prove and is_exact)
        is_exact = search.pricing_is_exact
        gained = search.in_pool(step.multipliers)[1] - search.in_pool(search.multipliers)[1]
        if gained > 0:
            search.multipliers = step.multipliers
        if gained <= step.promised / 2:
            radius = max(min(radius, 1) / 2, _LEAST_RADIUS)
        elif radius < _FIRST_RADIUS or gained > 0.9 * step.promised:
            radius = min(2 * radius, 1e3)
    if not (confirmed or search.pricing_is_exact):
        search.price(search.multipliers, prove=True)
    return step.mixture


def best_step(search: DualSearch, radius: float) -> Step:
    """The best multipliers for the pool, at most `radius` times their reach from the present."""
    centre = search.multipliers
    plan, value = search.in_pool(centre)
    reach = search.targets.reach(centre, plan)
    away = distance(search.pool, plan, centre, reach)
    most, used = max(_MASTER_COLUMNS, len(plan.part) // 16), radius
    if np.count_nonzero(away <= radius) > most:
        used = max(float(np.partition(away, most)[most]), _LEAST_RADIUS / 10)
    alternatives = search.pool.take(away <= used)
    low, high = np.maximum(centre - used * reach, 0), centre + used * reach
    trial, weights = master.mix(plan, alternatives, search.targets, low, high)
    promised = search.in_pool(trial)[1] - value
    # A step that the master had no room for in full is doubled while the pool promises more.
    for _ in range(int(np.log2(radius / used))):
        further = np.maximum(2 * trial - centre, 0)
        more = search.in_pool(further)[1] - value
        if more <= promised:
            break
        trial, promised = further, more
    mixed = weights > 1e-9
    return Step(Mixture(plan, alternatives.take(mixed), weights[mixed]), trial, promised, used)
