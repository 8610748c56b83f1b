"""From the relaxation to a whole plan, and from that to cheaper ones. It proves nothing."""

from typing import NamedTuple

import numpy as np

from jaxinv._core import progress
from jaxinv._core.options import OPTIMAL_GAP
from jaxinv._solvers.dual import DualSearch
from jaxinv._solvers.finish.beam import Found, cheapest_choice
from jaxinv._solvers.neighbours import possible_neighbours
from jaxinv._solvers.pool import distance, nearest
from jaxinv._solvers.portfolio import Columns
from jaxinv._solvers.relaxation import best_step
from jaxinv._solvers.repair import repaired, trimmed

FOR_ROUNDING = 0.15  # the share of a time limit
WORK = 1e4  # states of one beam search
MOST_STEPS = 128  # parts that are decided in one go
_EXPLORED = 400  # policies, beside the best, whose neighbours join the pool
_QUICK_POOL = 5_000  # policies, beside the best, that are used once time is out
_CORE_DISTANCE = 0.3  # the change in multipliers that would make a policy best
_RADIUS = 0.5  # of the trust region, as at the start of the relaxation
_FIRST_GAP = 2e-3  # of the dual value
_NEXT_GAP = 0.3  # of what the last stage lost
_WIDENING, _NARROWING = 3, 5  # of the gap, after a failed search and at most a stage
_SLIGHT_GAP = 1e-4  # the gap that `auto` aims at
_SCOUTING = 0.25  # of the work
_MOST_ROUNDS = 4  # over all locations; one without a gain ends them
_UNITS = np.array([-2, -1, 1, 2])


class _Stage(NamedTuple):
    searched: int  # parts
    decided: int
    compared: int  # of the search's best choices, by the relaxation that each leaves
    work: float  # times that of one search


_STAGES = (_Stage(32, 8, 4, 2), _Stage(64, 24, 3, 2), _Stage(96, 64, 1, 2), _Stage(144, 128, 1, 1))


def round_off(search: DualSearch, work: float = WORK, widenings: int = 2) -> None:
    """Offer the best plan that beam search finds in the pool."""
    progress.report("Rounding")
    if not search.portfolio.out_of_time():
        _by_beam_search(search, work, widenings)
    if search.portfolio.out_of_time():
        _at_once(search)


def _at_once(search: DualSearch) -> None:
    """Move the relaxation's plan towards the targets, and the best plan so far towards it."""
    multipliers, targets = search.multipliers, search.targets
    best = search.in_pool(multipliers)[0]
    near = nearest(search.pool, best, multipliers, targets.reach(multipliers, best), _QUICK_POOL)
    if search.cost < np.inf and not search.decided.any():
        search.offer(trimmed(search.incumbent, best, targets, multipliers))
    search.offer(repaired(search.portfolio, best, near, targets, multipliers))


def _by_beam_search(search: DualSearch, work: float, widenings: int) -> None:
    is_small = np.count_nonzero(~search.decided) <= MOST_STEPS
    for _ in range(widenings if is_small else 1):
        _widen(search)
    if is_small:
        node, pool, gap = search, search.pool, _FIRST_GAP * _dual(search)
    else:
        node, gap = _in_stages(search, work)
        pool = _core(node, 2 * MOST_STEPS)
    while True:  # A tight gap keeps the beam on the states that can end well.
        found = _search(node, pool, work * _SCOUTING, gap)
        if not found.is_whole and search.portfolio.out_of_time():
            return
        _offer(node, found)
        if found.is_whole or _dual(node) + gap >= search.cutoff:
            break
        gap = max(gap * _WIDENING, 1.5 * (found.bound - _dual(node)), 1e-9 * search.cost_scale)
        if search.cost == np.inf and gap > 10 * (abs(_dual(node)) + search.cost_scale):
            return
    # With few rows, what is left of the gap may be all that stands in the way of a proof.
    if np.count_nonzero(node.multipliers) <= 2:
        good_enough = _dual(search) * (1 + 0.1 * OPTIMAL_GAP)
    else:
        good_enough = _dual(node) * (1 + _SLIGHT_GAP)
    if found.bound < search.cutoff and (is_small or search.cost > good_enough):
        search.offer(_search(node, pool, work).plan)


def improve(search: DualSearch, work: float = WORK) -> None:
    """Choose anew for all parts at one location, at each in turn; then among whole policies.

    A location is nearly a knapsack of its own, which the pool holds only in a few combinations.
    """
    portfolio = search.portfolio
    for _ in range(_MOST_ROUNDS):
        cost = search.cost
        for step in portfolio.steps if len(portfolio.steps) > 1 else ():
            if portfolio.out_of_time():
                return
            plan = search.incumbent
            tried = possible_neighbours(
                portfolio, plan.take(~portfolio.pinned), np.outer(_UNITS, step)
            )
            node = search.among(Columns.join([plan, tried.columns]))
            for _ in range(2):
                node.multipliers = best_step(node, 1.0).multipliers
            search.offer(_search(node, node.pool, work * _SCOUTING).plan)
        if search.explore(search.multipliers, search.incumbent):
            search.offer(_search(search, search.pool, work).plan)
        if search.cost >= cost:
            return


def _widen(search: DualSearch) -> None:
    if not search.portfolio.out_of_time():
        multipliers = search.multipliers
        best = search.in_pool(multipliers)[0]
        reach = search.targets.reach(multipliers, best)
        near = nearest(search.pool, best, multipliers, reach, _EXPLORED)
        search.explore(multipliers, Columns.join([best, near]))


def _in_stages(search: DualSearch, work: float) -> tuple[DualSearch, float]:
    """Decide the lumpiest parts, relax the rest again, and go on with those.

    So ever smaller parts make up for each rounding. Also gives a gap to expect of the rest.
    """
    node, gap = search, _FIRST_GAP * _dual(search)
    for stage in _STAGES[: 1 + np.count_nonzero(search.multipliers)]:
        before, core = _dual(node), _core(node)
        found = _search(node, core, work * stage.work, gap, stage.searched)
        while not found.is_whole and gap < before and not search.portfolio.out_of_time():
            gap *= _WIDENING
            found = _search(node, core, work * stage.work, gap, stage.searched)
        if not found.is_whole or len(found.order) <= stage.searched:
            break
        choices = found.choices[:, : stage.decided]
        firsts = np.sort(np.unique(choices, axis=0, return_index=True)[1])[: stage.compared]
        children = [node.deciding(core.take(choices[row])) for row in firsts]
        for child in children:
            child.multipliers = best_step(child, _RADIUS).multipliers
        node = min(children, key=_dual)
        if stage is _STAGES[0]:
            node.explore(node.multipliers)
        if stage.compared > 1:
            node.multipliers = best_step(node, _RADIUS).multipliers
        gap = max(_NEXT_GAP * (_dual(node) - before), gap / _NARROWING)
    return node, gap


def _core(node: DualSearch, most_parts: int | None = None) -> Columns:
    """The best policies, and those that a modest change in the multipliers would make best."""
    best = node.in_pool(node.multipliers)[0]
    reach = node.targets.reach(node.multipliers, best)
    away = distance(node.pool, best, node.multipliers, reach)
    kept = away <= _CORE_DISTANCE
    if most_parts is not None:
        least = np.full(len(best.part), np.inf)
        np.minimum.at(least, node.pool.part, away)
        kept = (away < np.inf) & np.isin(node.pool.part, np.argsort(least)[:most_parts])
    return Columns.join([best, node.pool.take(kept)]).by_part()


def _search(
    node: DualSearch, pool: Columns, work: float, gap: float = np.inf, depth: int | None = None
) -> Found:
    cutoff, out_of_time = min(_dual(node) + gap, node.cutoff), node.portfolio.out_of_time
    return cheapest_choice(pool, node.targets, node.multipliers, cutoff, work, out_of_time, depth)


def _offer(node: DualSearch, found: Found) -> None:
    plan = found.plan
    if not found.is_whole and plan.cost.sum() < node.cutoff:
        plan = repaired(node.portfolio, plan, node.pool, node.targets, node.multipliers)
    node.offer(plan)


def _dual(node: DualSearch) -> float:
    return node.in_pool(node.multipliers)[1]
