"""Rough multipliers, from a few rounds of pricing."""

import numpy as np

from jaxinv._core import progress
from jaxinv._core.options import TARGET_ROUNDING
from jaxinv._core.types import Floats
from jaxinv._solvers.dual import DualSearch
from jaxinv._solvers.portfolio import Columns, Portfolio
from jaxinv._solvers.targets import Targets

_USUAL_ROUNDS = 5  # after these, column generation is the quicker way on
_MOST_ROUNDS = 12  # at the largest step they span over 15 powers of ten
# Logarithms of usage over limit.
_NEAR = 0.2
_FAR = 1.0
_LARGEST_STEP = np.log(20)
_HIGHEST_POWER = 3.0  # so that a turn overshoots by few steps


def started(portfolio: Portfolio) -> DualSearch:
    """A search that has priced near the best multipliers.

    A row's usage is roughly inverse to its multiplier, so each multiplier is multiplied by a power
    of usage over limit. The power grows while the step keeps its sign, and halves when it turns.
    """
    search = DualSearch(portfolio)
    multipliers = search.multipliers = _first_multipliers(search)
    power, last = np.ones(len(multipliers)), np.zeros(len(multipliers))
    for round_number in range(1, _MOST_ROUNDS + 1):
        progress.report("Pricing policies", round_number)
        search.learn(multipliers)
        (best, value), highest = search.in_pool(multipliers), search.in_pool(search.multipliers)[1]
        if value > highest:
            search.multipliers, highest = multipliers, value
        step, scaled = log_ratio(search.targets, best), search.targets.scaled(multipliers)
        matters = (step > 0) | (scaled > 0.2 * scaled.mean())
        if (np.abs(step[matters]) <= _NEAR).all() or value >= search.cutoff:
            break
        if highest > 0 and portfolio.out_of_time() and (np.abs(step[matters]) <= _FAR).all():
            break
        is_bracketed = (step <= _FAR).all() or search.cost < np.inf
        if highest > 0 and round_number >= _USUAL_ROUNDS and is_bracketed:
            break
        agreement = np.sign(step * last)
        power = np.minimum(power * (1 + agreement / 2), _HIGHEST_POWER)
        multipliers, last = multipliers * np.exp(power * step), step
    return search


def log_ratio(targets: Targets, plan: Columns) -> Floats:
    """Of each row's usage to its limit, within the largest step."""
    over = targets.over(plan)
    ratio = np.log(np.maximum(1 + over, 1e-300)).clip(-_LARGEST_STEP, _LARGEST_STEP)
    ratio = np.where(targets.room == 0, _LARGEST_STEP, ratio)
    return np.where((targets.scale > 0) & (np.abs(over) > TARGET_ROUNDING * targets.room), ratio, 0)


def _first_multipliers(search: DualSearch) -> Floats:
    """At the optimum, the scaled multipliers add up to a fair share of a plan's cost."""
    portfolio, targets = search.portfolio, search.targets
    guess = portfolio.first_multipliers()
    if guess is not None:
        return np.maximum(guess * (targets.scale > 0), 1e-3 * targets.reach(guess, search.plan))
    ray = targets.scaled(portfolio.demand)
    ray = np.maximum(ray / max(ray.sum(), 1e-300), 0.1 / len(ray))
    return 0.3 * search.cost_scale * ray * targets.scale
