"""Dantzig-Wolfe decomposition (Kranenburg, 2.3), with the multipliers kept in a moving box.

The box stops the multipliers from swinging, and it keeps the master small: a policy that cannot
be best anywhere in the box is left out.
"""

from typing import NamedTuple

import numpy as np

from jaxinv._core import progress
from jaxinv._core.options import Options
from jaxinv._core.types import Floats
from jaxinv._solvers import master
from jaxinv._solvers.dual import DualSearch
from jaxinv._solvers.local_search import distance, improve, reach_of
from jaxinv._solvers.outcome import Outcome
from jaxinv._solvers.portfolio import Columns, Portfolio

# The search ends when a box as wide as the multipliers promises less than this relative gain.
_TOLERANCE = 1e-8
_HEURISTIC_TOLERANCE = 3e-4
_MOST_ROUNDS = 300
_WIDEST_BOX = 0.5
_NARROWEST_BOX = 0.02
_MASTER_COLUMNS = 2000


class Mixture(NamedTuple):
    """The relaxation's answer: a plan, and the shares of other policies that replace its own."""

    plan: Columns
    alternatives: Columns
    weights: Floats

    def rounded(self) -> Columns:
        return self.plan.replaced(self.alternatives.take(self.weights > 0.5))


def solve(portfolio: Portfolio, options: Options) -> Outcome:
    search = DualSearch(portfolio)
    mixture = relax(search, options, options.gap)
    search.offer(improve(portfolio, mixture.rounded(), search.menu, search.multipliers))
    return search.outcome()


def relax(search: DualSearch, options: Options, gap: float | None = None) -> Mixture:
    """Move `search` to the best multipliers, or stop sooner if its plan comes within `gap`."""
    search.price(search.multipliers)
    box, confirmed = _WIDEST_BOX, False
    for round_number in range(_MOST_ROUNDS):
        progress.report("Pricing policies", round_number)
        plan, value = search.on_menu(search.multipliers)
        mixture, trial, width = _best_in_box(search, plan, box)
        trial, promised = _stretched(search, trial, box / width, value)
        tolerance = _TOLERANCE if search.pricing_is_exact else _HEURISTIC_TOLERANCE
        if options.out_of_time() or (gap is not None and search.is_within(gap)):
            break
        if promised <= tolerance * width * abs(value):
            if confirmed or search.pricing_is_exact:
                return mixture
            # Quick pricing has run dry. Thorough pricing is slow, so it runs once.
            search.price(search.multipliers, prove=True)
            confirmed = True
            continue
        gained = search.price(trial) - search.on_menu(search.multipliers)[1]
        if gained > 0:
            search.multipliers = trial
        box = min(2 * box, _WIDEST_BOX) if gained > promised / 2 else max(box / 2, _NARROWEST_BOX)
    if not (confirmed or search.pricing_is_exact):
        search.price(search.multipliers, prove=True)
    return mixture


def _stretched(
    search: DualSearch, trial: Floats, most: float, value: float
) -> tuple[Floats, float]:
    """A step that the master had no room for in full, doubled while the menu promises more."""
    promised = search.on_menu(trial)[1] - value
    for _ in range(int(np.log2(most))):
        further = np.maximum(2 * trial - search.multipliers, 0)
        more = search.on_menu(further)[1] - value
        if more <= promised:
            break
        trial, promised = further, more
    return trial, promised


def _best_in_box(search: DualSearch, plan: Columns, box: float) -> tuple[Mixture, Floats, float]:
    """The master's mixture and multipliers, and the width of box that the master had room for."""
    centre = search.multipliers
    reach = reach_of(centre, search.targets, plan.cost.sum())
    away = distance(search.menu, plan, centre, reach)
    most = max(_MASTER_COLUMNS, len(plan.part) // 16)
    if np.count_nonzero(away <= box) > most:
        box = max(float(np.partition(away, most)[most]), _NARROWEST_BOX / 10)
    alternatives = search.menu.take(away <= box)
    low, high = np.maximum(centre - box * reach, 0), centre + box * reach
    multipliers, weights = master.mix(plan, alternatives, search.targets, low, high)
    used = weights > 1e-9
    return Mixture(plan, alternatives.take(used), weights[used]), multipliers, box
