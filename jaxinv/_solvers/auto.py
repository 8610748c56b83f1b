"""The default method: relax, round, improve, and close what gap is left."""

from typing import NamedTuple

import numpy as np

from jaxinv._core import progress
from jaxinv._core.options import OPTIMAL_GAP, Options
from jaxinv._solvers import master
from jaxinv._solvers.column_generation import relax
from jaxinv._solvers.dual import DualSearch
from jaxinv._solvers.local_search import improve, nearest, promising_neighbours, reach_of
from jaxinv._solvers.outcome import Outcome
from jaxinv._solvers.portfolio import Columns, Portfolio


class _Effort(NamedTuple):
    policies: int  # offered to the integer solver
    nodes: int


_DEFAULT_GAP = 1e-4
_DEFAULT_EFFORTS = (_Effort(150, 200), _Effort(600, 500))
_FURTHER_EFFORTS = (_Effort(2_000, 2_000), _Effort(8_000, 20_000), _Effort(50_000, 200_000))
import os

_DEFAULT_EFFORTS = eval(os.environ.get("EF", "_DEFAULT_EFFORTS"))
# With so few parts a proof takes moments, so it is tried even within the default gap.
_FEW_PARTS = 100


def solve(portfolio: Portfolio, options: Options) -> Outcome:
    search = DualSearch(portfolio)
    for narrower in portfolio.fallbacks():
        search.offer(portfolio.plan(solve(narrower, options).plan.policy))
    mixture = relax(search, options, options.gap)
    plan = improve(portfolio, mixture.rounded(), search.menu, search.multipliers)
    search.offer(plan)

    efforts: tuple[_Effort, ...] = _DEFAULT_EFFORTS
    if options.gap is None:
        gap = OPTIMAL_GAP if len(plan.part) <= _FEW_PARTS else _DEFAULT_GAP
    else:
        gap, efforts = max(options.gap, OPTIMAL_GAP), efforts + _FURTHER_EFFORTS
    for done, effort in enumerate(efforts):
        if search.is_within(gap) or options.out_of_time() or not np.isfinite(search.cost):
            break
        progress.report("Closing the gap", done, len(efforts))
        if not _settle(search, effort, gap, options):
            if done >= len(_DEFAULT_EFFORTS) and not search.pricing_is_exact and done > 2:
                break
            _search_nearby(search, plan if done == 0 else search.plan, effort, gap, options)
        search.record()
    return search.outcome(*_shortfall(search, options))


def _settle(search: DualSearch, effort: _Effort, gap: float, options: Options) -> bool:
    """Solve over every policy that a cheaper plan could use, if they are few enough.

    A plan costs at least the dual value plus its policies' excess over their parts' least values.
    So a policy whose excess is more than the gap cannot be in a cheaper plan.
    """
    if not search.pricing_is_exact:
        return False
    best, dual = search.on_menu(search.multipliers)
    cost = search.cost
    ceiling = best.value(search.multipliers) + (cost - dual) + 1e-9 * cost
    listed = search.portfolio.within(
        search.multipliers, ceiling, len(best.part) + effort.policies * 4
    )
    if listed is None:
        return False
    alternatives = listed.take((listed.policy != search.plan.policy[listed.part]).any(axis=1))
    bound = _choose(
        search, search.plan, alternatives, effort._replace(nodes=10 * effort.nodes), gap, options
    )
    free_parts = float(best.value(search.multipliers)[search.portfolio.pinned].sum())
    search.bound = max(search.bound, min(bound, cost) - free_parts)
    return True


def _search_nearby(
    search: DualSearch, plan: Columns, effort: _Effort, gap: float, options: Options
) -> None:
    """Look for a cheaper plan among the policies nearest to the relaxation's. Proves nothing."""
    portfolio, multipliers = search.portfolio, search.multipliers
    best, dual = search.on_menu(multipliers)
    reach, least = reach_of(multipliers, search.targets, search.cost), best.value(multipliers)
    changed = (plan.policy != best.policy).any(axis=1)
    undecided = nearest(search.menu, best, multipliers, reach, effort.policies)
    around = Columns.join([plan.take(changed), best.take(undecided.part), undecided, best])
    found = promising_neighbours(portfolio, around, least, multipliers, search.cost - dual)
    search.extend(found.take(found.value(multipliers) < least[found.part] * (1 - 1e-9)))
    plan = portfolio.better(plan, improve(portfolio, plan, found, multipliers))
    search.offer(plan)
    if not search.is_within(gap):
        core = nearest(found, best, multipliers, reach, effort.policies)
        core = Columns.join([core, best.take((plan.policy != best.policy).any(axis=1))])
        core = core.take((core.policy != plan.policy[core.part]).any(axis=1))
        _choose(search, plan, core, effort, gap, options)
        search.offer(improve(portfolio, search.plan, found, multipliers))


def _choose(
    search: DualSearch,
    plan: Columns,
    alternatives: Columns,
    effort: _Effort,
    gap: float,
    options: Options,
) -> float:
    """Offer the integer solver's plan to the search, and give its bound."""
    limits = gap / 10, effort.nodes, options.seconds_left()
    choice = master.choose(plan, alternatives, search.targets, *limits)
    if search.portfolio.meets_targets(choice.plan):
        search.offer(choice.plan)
    else:
        search.offer(improve(search.portfolio, choice.plan, alternatives, search.multipliers))
    return choice.bound


def _shortfall(search: DualSearch, options: Options) -> list[str]:
    if options.gap is None or search.cost <= search.bound * (1 + max(options.gap, OPTIMAL_GAP)):
        return []
    if options.out_of_time():
        reason = "the time limit came first"
    elif search.pricing_is_exact:
        reason = "the limits on work came first"
    else:
        reason = "the parts have too many policies to rule them all out"
    return [f"A gap of {options.gap:g} was not proven: {reason}. This is the best plan found."]
