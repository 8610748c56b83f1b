"""More policies for the scenarios whose pricing was heuristic, and whose plan is far above it."""

import numpy as np

from jaxinv._core.types import Floats, Ints
from jaxinv._solvers.neighbours import batches, possible_neighbours
from jaxinv._solvers.pool import is_among, leading, merged
from jaxinv._solvers.portfolio import Columns
from jaxinv._solvers.stacked.plans import MOST_LISTED, Plans
from jaxinv._solvers.stacked.relaxation import Relaxation

_FIRST_EXPLORED = 8  # policies of a part in a round; each round doubles it
_DETOUR = 1.15  # policies this many gaps away may still lead to one within the gap
_SPREADS = (0.15, 0.3, 0.15, 0.6)  # of the logarithms of the multipliers
_ROUNDS = 3  # each takes eight local searches; `auto` gets what is left


def by_steps(relaxation: Relaxation, plans: Plans, scenarios: Ints) -> Floats:
    """Search all policies within the gap that moves connect with the pools, the best first.

    Gives an estimate of each scenario's least cost: the bound, if no other policy is in the gap.
    """
    portfolio, prices, count = relaxation.portfolio, relaxation.prices(), relaxation.parts
    estimate = relaxation.estimate()
    listed = relaxation.pooled(relaxation.parts_of(scenarios))
    explored, most = np.zeros(0, np.int64), _FIRST_EXPLORED
    while len(listed.part):
        scenario, value = listed.part // count, listed.value(prices)
        least = np.zeros(len(prices))
        least[np.unique(listed.part)] = value[listed.best_rows(value)]
        dual = relaxation.by_scenario(least).sum(axis=1) - relaxation.multipliers.sum(axis=1)
        near = value - least[listed.part] <= _DETOUR * np.maximum(plans.cost - dual, 0)[scenario]
        waiting = near & ~is_among(listed.keys(), explored) & ~portfolio.pinned[listed.part]
        if most > _FIRST_EXPLORED:
            bound = plans.among(listed.take(near))
            ended = np.setdiff1d(scenario, scenario[waiting])
            estimate[ended] = bound[ended]
        done = np.bincount(scenario, near & ~waiting, len(estimate))
        going = np.isin(scenario, scenario[waiting]) & (done[scenario] <= MOST_LISTED)
        rows = np.flatnonzero(waiting & going)
        around = listed.take(rows[leading(listed.part[rows], value[rows].astype("f4"), most)])
        explored, most = np.append(explored, around.keys()), 2 * most
        listed = listed.take(near & going)
        for batch in batches(portfolio, around, len(relaxation.moves)):
            found = possible_neighbours(portfolio, around.take(batch), relaxation.moves)
            listed = merged(listed, found.columns)
    return estimate[scenarios]


def by_pricing(relaxation: Relaxation, plans: Plans, scenarios: Ints, enough: Floats) -> None:
    """Search from each plan at multipliers near its own, until it costs no more than `enough`."""
    portfolio, random = relaxation.portfolio, np.random.default_rng(0)
    listed = relaxation.pooled(relaxation.parts_of(scenarios))
    for _ in range(_ROUNDS):
        if not len(scenarios := scenarios[plans.cost[scenarios] > enough[scenarios]]):
            return
        parts, prices = relaxation.parts_of(scenarios), relaxation.prices()
        plan = portfolio.columns(parts, plans.policy[parts])
        found = [plan]
        for spread in _SPREADS:
            factors = random.lognormal(0, spread, (relaxation.parts, prices.shape[1]))
            for each in (factors, 1 / factors):
                at = prices * np.tile(each, (relaxation.count, 1))
                found.append(portfolio.improved(at, plan))
        listed = merged(listed.take(np.isin(listed.part, parts)), Columns.join(found))
        plans.among(listed)
