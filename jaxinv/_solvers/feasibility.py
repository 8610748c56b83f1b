"""A plan that meets the targets, or else the rows that stand in its way."""

import numpy as np

from jaxinv._core.types import Ints
from jaxinv._solvers.dual import DualSearch
from jaxinv._solvers.repair import repaired
from jaxinv._solvers.start import log_ratio

_MOST_RAISES = 12  # each is larger than the last, so they span any useful price
_MOST_ROWS_TRIED = 32  # each takes a pricing with a proof


def find_plan(search: DualSearch) -> None:
    """Unless a plan is known: repair one, and raise the prices of the rows that it still misses."""
    multipliers, targets = search.multipliers, search.targets
    for raises in range(_MOST_RAISES):
        if search.cost < np.inf or search.conflict is not None:
            return
        best, value = search.in_pool(multipliers)
        if value >= search.cutoff:
            if search.bound < search.cutoff:
                search.price(multipliers, prove=True)
            break
        search.offer(repaired(search.portfolio, best, search.pool, targets, multipliers))
        if search.cost < np.inf:
            return
        step = log_ratio(targets, best)
        raised = targets.reach(multipliers, best) * np.exp(step + raises / 2)
        multipliers = (1.3 + raises / 2) * np.where(step > 0, raised, multipliers)
        search.price(multipliers)
    if search.cost == np.inf and search.bound >= search.cutoff:
        search.rule_out(_needed_rows(search))


def _needed_rows(search: DualSearch) -> Ints:
    """The rows of the proof that no plan exists, less each that the proof can do without."""
    targets, portfolio = search.targets, search.portfolio
    multipliers = max(search.priced, key=lambda priced: targets.dual(priced[1], priced[0]))[0]
    rows = np.flatnonzero(multipliers)
    for row in rows[np.argsort(targets.scaled(multipliers)[rows])][:_MOST_ROWS_TRIED]:
        fewer = np.where(np.arange(len(multipliers)) == row, 0, 2 * multipliers)
        if portfolio.out_of_time() or not fewer.any():
            break
        known = search.in_pool(fewer)[0]
        if targets.dual(portfolio.price(fewer, known, True).lower_bound, fewer) >= search.cutoff:
            multipliers = fewer
    return np.flatnonzero(multipliers)
