"""The default method: relax, round, improve, and close what gap is left."""

from typing import Protocol, runtime_checkable

import numpy as np

from jaxinv._core.options import OPTIMAL_GAP, Options
from jaxinv._solvers.column_generation import relaxed_and_rounded
from jaxinv._solvers.dual import DualSearch
from jaxinv._solvers.finish.branching import Effort, close_gap, dive, narrow_gap
from jaxinv._solvers.finish.rounding import MOST_STEPS, WORK, improve, round_off
from jaxinv._solvers.finish.separable import separated
from jaxinv._solvers.outcome import Outcome
from jaxinv._solvers.portfolio import Portfolio
from jaxinv._solvers.relaxation import TOLERANCE

_DEFAULT_GAP = 1e-4  # the usual default of integer solvers
# With so few parts a proof takes moments, so it is tried even within the default gap.
_FEW_PARTS = 100
_VERY_FEW_PARTS = 16  # for which branching on every part is affordable
_FEW_ROWS = 3  # with more, few states of a proof dominate each other
_WIDE_GAP = 0.01  # above it, a dive is worth several more relaxations
_NOTABLE_GAP = 0.005  # above it, the slower proofs are tried too
_MOST_ROWS_TO_NARROW = 8  # with more, the states within any useful gap are too many
_TRIALS = 400  # of shared stock
_FOR_VERY_FEW_PARTS = Effort(
    listed=8_000, states=1e5, for_highs=400, highs_nodes=5_000, nodes=1_000
)
_FOR_ANY_PLAN = _FOR_VERY_FEW_PARTS._replace(nodes=300)
_FOR_FEW_ROWS = Effort(listed=2_000, states=1e5, for_highs=400, highs_nodes=5_000, nodes=20)
_OTHERWISE = Effort(listed=600, states=2e4, for_highs=400, highs_nodes=5_000, nodes=0)
_FOR_A_NOTABLE_GAP = Effort(listed=50_000, states=1e6, for_highs=0, highs_nodes=0, nodes=0)
_FURTHER_EFFORTS = (
    Effort(listed=10_000, states=1e6, for_highs=3_000, highs_nodes=10_000, nodes=0),
    Effort(listed=50_000, states=1e6, for_highs=50_000, highs_nodes=200_000, nodes=2_000),
)


@runtime_checkable
class Diving(Protocol):
    def dive(self, search: DualSearch) -> bool:
        """A model's own search where a few costly units cause the gap. False if it has none."""


def solve(portfolio: Portfolio, options: Options) -> Outcome:
    parts = np.count_nonzero(~portfolio.pinned)
    if options.gap is None:
        gap = OPTIMAL_GAP if parts <= _FEW_PARTS else _DEFAULT_GAP
    else:
        gap = max(options.gap, OPTIMAL_GAP)
    search = relaxed_and_rounded(portfolio, options, max(gap / 500, TOLERANCE))

    def is_open() -> bool:
        search.record()
        ended = search.is_within(gap) or search.bound >= search.cutoff
        return not (ended or options.out_of_time())

    if search.cost == np.inf and is_open():
        _search_for_any_plan(search, options)
    efforts = [_default_effort(portfolio), *(_FURTHER_EFFORTS if options.gap is not None else ())]
    for level, effort in enumerate(efforts):
        if search.cost == np.inf:
            break
        if level and is_open():
            round_off(search, WORK * 8**level)
        is_wide = not level and is_open() and not search.is_within(_WIDE_GAP)
        if is_wide and not (isinstance(portfolio, Diving) and portfolio.dive(search)):
            dive(search, _WIDE_GAP / 5)
        if (parts <= MOST_STEPS or level) and parts > _VERY_FEW_PARTS and is_open():
            improve(search, WORK * 8**level)
        if parts > _VERY_FEW_PARTS and is_open() and (separable := separated(search)):
            separable.improve(_TRIALS * 3**level, gap)
        if is_open():
            close_gap(search, effort, gap, options)
        if parts <= _VERY_FEW_PARTS and is_open():
            improve(search)
    has_few_rows = np.count_nonzero(search.multipliers) <= _MOST_ROWS_TO_NARROW
    if has_few_rows and search.cost < np.inf and is_open() and not search.is_within(_NOTABLE_GAP):
        narrow_gap(search, _FOR_A_NOTABLE_GAP)
    is_notable = search.cost < np.inf and is_open() and not search.is_within(_NOTABLE_GAP)
    if is_notable and portfolio.separates and (separable := separated(search)):
        separable.raise_bound()
    for narrower in portfolio.fallbacks():
        if is_open():
            narrower.deadline = portfolio.deadline
            search.offer(portfolio.plan(solve(narrower, options).plan.policy))
    return search.outcome(*_shortfall(search, options))


def _default_effort(portfolio: Portfolio) -> Effort:
    parts, rows = np.count_nonzero(~portfolio.pinned), np.isfinite(portfolio.limits).sum()
    if parts <= _VERY_FEW_PARTS:
        return _FOR_VERY_FEW_PARTS
    return _FOR_FEW_ROWS if parts <= _FEW_PARTS and rows <= _FEW_ROWS else _OTHERWISE


def _search_for_any_plan(search: DualSearch, options: Options) -> None:
    """Mixed policies meet the targets, but no whole plan so far. Allow ever dearer plans."""
    last, effort = search.cutoff, _FOR_ANY_PLAN
    if options.gap is None and np.count_nonzero(~search.portfolio.pinned) > _FEW_PARTS:
        effort = effort._replace(nodes=2)  # each is a whole solve, and decides one part of many
    for factor in (1.1, 2, 10, np.inf):
        search.budget = min(factor * (search.bound + 1e-6 * search.cost_scale), last)
        close_gap(search, effort, 0.0, options)
        if search.cost < np.inf:
            return
    search.budget = np.inf
    if search.bound >= last:
        search.rule_out(np.flatnonzero(np.isfinite(search.portfolio.limits)))


def _shortfall(search: DualSearch, options: Options) -> list[str]:
    if options.gap is None or search.cost == np.inf:
        return []
    if search.cost <= search.bound * (1 + max(options.gap, OPTIMAL_GAP)):
        return []
    if options.out_of_time():
        reason = "the time limit came first"
    elif search.pricing_is_exact:
        reason = "the limits on work came first"
    else:
        reason = "the parts have too many policies to rule them all out"
    return [f"A gap of {options.gap:g} was not proven: {reason}. This is the best plan found."]
