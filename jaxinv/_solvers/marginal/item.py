"""The item approach: every part meets the targets by itself."""

import numpy as np

from jaxinv._core.options import TARGET_ROUNDING, Options
from jaxinv._core.types import Floats
from jaxinv._solvers.marginal.climb import climb, coarse_to_fine
from jaxinv._solvers.marginal.greedy import can_climb
from jaxinv._solvers.marginal.next_units import NextUnits
from jaxinv._solvers.neighbours import batches, possible_neighbours
from jaxinv._solvers.outcome import Outcome
from jaxinv._solvers.portfolio import Columns, Portfolio

_MOST_LISTED = 200_000  # policies; beyond them, a local search takes over
_MOST_MOVES = 60  # of one part; a fast mover could go on for thousands, for a trifle
_HIGHEST_EXPONENT = 25.0  # multipliers stay within 11 powers of ten of their first
_MOST_PRICINGS = 30  # enough to reach any exponent and halve down to the last step
_LAST_PRICE_STEP = 0.01  # relative


def solve(portfolio: Portfolio, options: Options) -> Outcome:
    with np.errstate(invalid="ignore"):
        allowed = np.where(portfolio.weights > 0, portfolio.weights * portfolio.limits, np.inf)
    allowed *= 1 + TARGET_ROUNDING / 2

    def over(columns: Columns) -> Floats:
        return columns.usage - allowed[columns.part]

    plan = portfolio.plan(portfolio.start)
    if can_climb(portfolio):
        known = NextUnits(portfolio)
        for fineness in coarse_to_fine(portfolio, plan):
            for aim in (None, over):
                plan.update(climb(known, plan.take(~portfolio.pinned), aim, fineness).after)
    if not can_climb(portfolio) or (over(plan)[~portfolio.pinned] > 0).any():
        plan = _by_pricing(portfolio, plan, allowed)
    if options.out_of_time():
        return Outcome(plan)
    listed = portfolio.within(np.zeros(len(portfolio.limits)), plan.cost, _MOST_LISTED)
    if listed is not None:
        return Outcome(_cheapest(plan, listed, allowed))

    moves, searched = portfolio.moves(), plan.take(~portfolio.pinned)
    for batch in batches(portfolio, searched, len(moves)):
        current = searched.take(np.sort(batch))
        for _ in range(_MOST_MOVES):
            if not len(current.part) or options.out_of_time():
                break
            tried = possible_neighbours(portfolio, current, moves).columns
            found = _cheapest(current, tried, allowed)
            current = found.take((found.policy != current.policy).any(axis=1))
            plan.update(current)
    return Outcome(plan)


def _cheapest(held: Columns, candidates: Columns, allowed: Floats) -> Columns:
    """For each part the cheapest policy that meets its targets, or else the one that it holds."""
    choices = Columns.join([held, candidates]).by_part()
    fits = (choices.usage <= allowed[choices.part]).all(axis=1)
    return choices.take(choices.best_rows(np.where(fits, choices.cost, np.inf)))


def _by_pricing(portfolio: Portfolio, plan: Columns, allowed: Floats) -> Columns:
    """Each part has its own multipliers. Each rises while its row is missed and else falls, by a
    step that halves when it turns, or doubles until then."""
    limited = np.isfinite(allowed) & ~portfolio.pinned[:, None]
    size = np.where(limited & (allowed > 0), allowed, 1e-6 * portfolio.weights + 1e-100)
    unit_costs = 0 if portfolio.unit_costs is None else portfolio.unit_costs
    first = np.where(unit_costs, unit_costs, plan.cost + 1)[:, None] / size * limited
    exponent, step, last = np.zeros(first.shape), np.ones(first.shape), np.zeros(first.shape)
    has_turned, best = np.zeros(first.shape, bool), plan
    for _ in range(_MOST_PRICINGS):
        best = portfolio.price(first * np.exp(exponent), best, False).best
        still_short = np.flatnonzero((plan.usage > allowed).any(axis=1))
        plan = _cheapest(plan.replaced(best.take(still_short)), best, allowed)
        # Until a part has a policy that meets all its rows, none of its multipliers falls. Once one
        # can rise no more, the others do, as their stock may serve its row too.
        may_fall = (plan.usage <= allowed).all(axis=1, keepdims=True)
        is_stuck = ~may_fall & (exponent == _HIGHEST_EXPONENT).any(axis=1, keepdims=True)
        sign = np.where((best.usage > allowed) | is_stuck, 1.0, -1.0 * may_fall)
        has_turned |= sign * last < 0
        step *= np.where(sign * last < 0, 0.5, np.where(has_turned, 0.9, 1 + np.abs(sign) / 2))
        exponent, last = (exponent + sign * step).clip(-_HIGHEST_EXPONENT, _HIGHEST_EXPONENT), sign
        is_settled = (step < _LAST_PRICE_STEP) | (np.abs(exponent) == _HIGHEST_EXPONENT) | ~limited
        if is_settled.all() or (portfolio.out_of_time() and portfolio.meets_targets(plan)):
            break
    return plan
