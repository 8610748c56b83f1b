"""The default method: relax, round, improve, and close what gap is left."""

import numpy as np

from jaxinv._core import progress
from jaxinv._core.options import OPTIMAL_GAP, Options
from jaxinv._solvers.closing import Effort, search_nearby, settle
from jaxinv._solvers.column_generation import relax
from jaxinv._solvers.dual import DualSearch
from jaxinv._solvers.local_search import improve
from jaxinv._solvers.outcome import Outcome
from jaxinv._solvers.portfolio import Portfolio

_DEFAULT_GAP = 1e-4
# With so few parts a proof takes moments, so it is tried even within the default gap.
_FEW_PARTS = 100
_DEFAULT_EFFORTS = (Effort(listed=400, nodes=5_000, nearby=200, nearby_nodes=100),)
_FURTHER_EFFORTS = (
    Effort(listed=3_000, nodes=10_000, nearby=600, nearby_nodes=500),
    Effort(listed=50_000, nodes=200_000, nearby=1_500, nearby_nodes=2_000),
)


def solve(portfolio: Portfolio, options: Options) -> Outcome:
    search = DualSearch(portfolio)
    for narrower in portfolio.fallbacks():
        search.offer(portfolio.plan(solve(narrower, options).plan.policy))
    mixture = relax(search, options, options.gap)
    search.offer(improve(portfolio, mixture.rounded(), search.menu, search.multipliers))

    efforts: tuple[Effort, ...] = _DEFAULT_EFFORTS
    if options.gap is None:
        gap = OPTIMAL_GAP if len(portfolio.start) <= _FEW_PARTS else _DEFAULT_GAP
    else:
        gap, efforts = max(options.gap, OPTIMAL_GAP), efforts + _FURTHER_EFFORTS

    def unfinished() -> bool:
        search.record()
        return np.isfinite(search.cost) and not (search.is_within(gap) or options.out_of_time())

    for done, effort in enumerate(efforts):
        progress.report("Closing the gap", done, len(efforts))
        if unfinished() and not settle(search, effort, gap, options):
            # A cheaper plan leaves fewer policies to rule out.
            search_nearby(search, effort, gap, options)
            if unfinished():
                settle(search, effort, gap, options)
    return search.outcome(*_shortfall(search, options))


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
