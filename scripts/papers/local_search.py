"""The thesis's local search, for comparing with its heuristics."""

import numpy as np

from jaxinv._core.types import Floats
from jaxinv._runtime.chunks import pad_rows
from jaxinv._solvers.ascent.exchange import Offers, polish
from jaxinv._solvers.neighbours import possible_neighbours
from jaxinv._solvers.pool import nearest
from jaxinv._solvers.portfolio import Columns, Portfolio
from jaxinv._solvers.targets import Targets

_OFFERS = 512
_MOST_ROUNDS = 8


def local_search(portfolio: Portfolio, plan: Columns, multipliers: Floats) -> Columns:
    """Drop, shift and exchange units while that saves cost (Kranenburg, 7.3.4).

    The multipliers only rank the changes, where there are too many to try all pairs.
    """
    targets = Targets.of(portfolio)
    for _ in range(_MOST_ROUNDS):
        around = possible_neighbours(portfolio, plan, portfolio.moves()).columns
        core = nearest(around, plan, multipliers, targets.reach(multipliers, plan), _OFFERS)
        offers = Offers(
            pad_rows(core.part, _OFFERS, -1),
            np.arange(_OFFERS),
            np.full(_OFFERS, -1),
            pad_rows(core.cost - plan.cost[core.part], _OFFERS, np.inf),
            pad_rows((core.usage - plan.usage[core.part]) * targets.scale, _OFFERS, 0).T,
            targets.over(plan),
        )
        held = polish(offers, targets.scaled(multipliers)).held
        found = portfolio.better(plan, plan.replaced(core.take(held[held >= 0])))
        if found is plan:
            break
        plan = found
    return plan
