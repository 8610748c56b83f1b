"""Work on the gap that the relaxation leaves: cheaper plans, and proofs that there are none."""

from typing import NamedTuple

import numpy as np

from jaxinv._core.options import Options
from jaxinv._solvers import master
from jaxinv._solvers.dual import DualSearch
from jaxinv._solvers.local_search import improve, nearest, promising_neighbours, reach_of
from jaxinv._solvers.neighbours import neighbours
from jaxinv._solvers.portfolio import Columns
from jaxinv._solvers.separable import separated

_DIVE_POLICIES = 2000
_MOST_ROUNDS = 3
_TRIALS_PER_POLICY = 2  # of shared stock, for each policy that the integer solver may get


class Effort(NamedTuple):
    """Limits on the policies given to the integer solver, and on its branch-and-bound nodes."""

    listed: int  # in a proof
    nodes: int
    nearby: int  # in a search for a cheaper plan
    nearby_nodes: int


def settle(search: DualSearch, effort: Effort, gap: float, options: Options) -> bool:
    """Solve over every policy that a cheaper plan could use. False if they are too many.

    A plan costs at least the dual value plus its policies' excess over their parts' least values.
    So a policy whose excess is more than the gap cannot be in a cheaper plan.
    """
    if search.pricing_is_exact:
        search.price(search.multipliers, prove=True)  # the last pricing may have been elsewhere
    if not search.pricing_is_exact:
        return False
    best, dual = search.on_menu(search.multipliers)
    cost, least = search.cost, best.value(search.multipliers)
    ceiling = least + (cost - dual) + 1e-9 * cost
    listed = search.portfolio.within(search.multipliers, ceiling, len(least) + effort.listed)
    if listed is None:
        return False
    bound = _choose(search, listed, gap, effort.nodes, options)
    free_parts = float(least[search.portfolio.pinned].sum())
    search.bound = max(search.bound, min(bound, cost) - free_parts)
    return True


def search_nearby(search: DualSearch, effort: Effort, gap: float, options: Options) -> None:
    """Look for a cheaper plan among the policies nearest to the relaxation's. Proves nothing."""
    portfolio, multipliers = search.portfolio, search.multipliers
    best, dual = search.on_menu(multipliers)
    reach, least = reach_of(multipliers, search.targets, search.cost), best.value(multipliers)
    undecided = nearest(search.menu, best, multipliers, reach, effort.nearby)

    def around(*policies: Columns) -> Columns:
        slack = search.cost - dual
        found = promising_neighbours(portfolio, Columns.join(policies), least, multipliers, slack)
        search.extend(found.take(found.value(multipliers) < least[found.part] * (1 - 1e-9)))
        return found

    def departures() -> Columns:
        return search.plan.take((search.plan.policy != best.policy).any(axis=1))

    pool = Columns.join([search.menu, around(best.take(undecided.part), undecided, best)])
    core = nearest(pool, best, multipliers, reach, _DIVE_POLICIES)
    pool = Columns.join([core, best])
    search.offer(
        improve(portfolio, master.dive(best, core, search.targets, reach), pool, multipliers)
    )
    separable = separated(search)
    for round_number in range(_MOST_ROUNDS):
        if search.is_within(gap) or options.out_of_time():
            return
        cost = search.cost
        if round_number == 1:
            offered = Columns.join([core.take(slice(effort.nearby)), best.take(departures().part)])
            _choose(search, offered, gap, effort.nearby_nodes, options)
        if separable is None:
            _by_location(search, effort, gap, options)
        elif round_number == 0 or search.cost < cost:
            separable.improve(_TRIALS_PER_POLICY * effort.nearby, gap, options)
        offered = Columns.join([pool, around(departures())])
        search.offer(improve(portfolio, search.plan, offered, multipliers))
        if round_number and search.cost == cost:
            return


def _by_location(search: DualSearch, effort: Effort, gap: float, options: Options) -> None:
    """Choose anew for all parts at one location, at each whose stock touches only some groups.

    Such locations are knapsacks of their own, which a search over whole policies sees only in
    countless combinations.
    """
    portfolio, multipliers = search.portfolio, search.multipliers
    reach = reach_of(multipliers, search.targets, search.cost)
    for step in portfolio.steps:
        if search.is_within(gap) or options.out_of_time():
            return
        plan = search.plan
        tried = neighbours(portfolio, plan.take(~portfolio.pinned), np.outer([-2, -1, 1, 2], step))
        tried = tried.take(tried.cost < np.inf)
        change = np.abs(tried.wait - plan.wait[tried.part]) * search.targets.scale
        if not (change > 1e-12).any(axis=0).all():
            offered = nearest(tried, plan, multipliers, reach, effort.nearby // 4)
            _choose(search, offered, gap, effort.nearby_nodes, options)


def _choose(
    search: DualSearch, offered: Columns, gap: float, nodes: int, options: Options
) -> float:
    """Let the integer solver change the best plan to the policies offered, and give its bound."""
    plan = search.plan
    offered = offered.take((offered.policy != plan.policy[offered.part]).any(axis=1))
    choice = master.choose(plan, offered, search.targets, gap / 10, nodes, options.seconds_left())
    if search.portfolio.meets_targets(choice.plan):
        search.offer(choice.plan)
    else:
        search.offer(improve(search.portfolio, choice.plan, offered, search.multipliers))
    return choice.bound
