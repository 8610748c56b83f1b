"""The method `column-generation`: the relaxation, and a plan rounded from it."""

from jaxinv._core.options import Options
from jaxinv._solvers.dual import DualSearch
from jaxinv._solvers.feasibility import find_plan
from jaxinv._solvers.finish.rounding import FOR_ROUNDING, round_off
from jaxinv._solvers.outcome import Outcome
from jaxinv._solvers.portfolio import Portfolio
from jaxinv._solvers.relaxation import TOLERANCE, relax
from jaxinv._solvers.start import started

# Shares of a time limit. The search for multipliers gets the rest.
_FOR_THE_PROOF = 0.25
_AFTER_THE_START = 0.7


def solve(portfolio: Portfolio, options: Options) -> Outcome:
    return relaxed_and_rounded(portfolio, options).outcome()


def relaxed_and_rounded(
    portfolio: Portfolio, options: Options, tolerance: float = TOLERANCE
) -> DualSearch:
    seconds = options.seconds_left()
    reserve = (_FOR_THE_PROOF + FOR_ROUNDING) * seconds
    # One step of a descent can take all the time there is, so others have their share kept.
    is_hurried = portfolio.descends and options.time_limit is not None
    with portfolio.reserving(_AFTER_THE_START * seconds if is_hurried else 0):
        search = started(portfolio)
        if options.time_limit is not None or options.gap:
            find_plan(search)  # so that there is something to stop with

    def is_good() -> bool:
        return options.gap is not None and search.is_within(options.gap)

    if is_hurried:
        with portfolio.reserving(reserve):
            relax(search, tolerance, is_good, prove=False)
    with portfolio.reserving(FOR_ROUNDING * seconds):
        relax(search, tolerance, lambda: is_good() or options.seconds_left() < reserve)
    if not is_good() and search.bound < search.cutoff:
        round_off(search)
    find_plan(search)
    return search
