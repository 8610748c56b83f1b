"""The methods of `solve`, each for one part."""

from collections.abc import Callable

import numpy as np

from jaxinv._core.options import TARGET_ROUNDING
from jaxinv._core.types import Floats
from jaxinv._models.availability.heuristics import climb, deal_in_turn, improve
from jaxinv._models.availability.search import Score, Search, Steps

_SUBGRADIENT_STEPS = 100
_STEPS_BEFORE_HALVING = 3
_LEAST_STEP_SCALE = 1e-4
_MOST_TANGENTS = 50


def branch_and_bound(search: Search) -> Steps[None]:
    """Look into the cheapest boxes that may be feasible, until none can beat the best plan."""
    yield from climb(search)
    yield from deal_in_turn(search)
    yield from improve(search)
    if not (yield from _worth_bounding(search)):
        return
    score = search.cost_if_feasible
    while not search.settled() and (yield from search.refine(score)):
        search.end_round(search.least(score))
        search.keep(search.promising(score))
    if not search.rounds:
        search.end_round(search.least(score))


def subgradient(search: Search) -> Steps[None]:
    """The paper's algorithm 1: Polyak's steps on the price of waiting."""
    yield from deal_in_turn(search)
    if not (yield from _worth_bounding(search)):
        return
    price, scale, stalled = 0.0, 2.0, 0
    for _ in range(_SUBGRADIENT_STEPS):
        bound, _, wait, complete = yield from _relax(search, price, lambda cost, wait: cost)
        stalled = 0 if bound > search.lower_bound else stalled + 1
        search.end_round(bound)
        if stalled == _STEPS_BEFORE_HALVING:
            scale, stalled = scale / 2, 0
        excess = wait - search.max_wait
        if search.settled() or not complete or excess == 0 or scale < _LEAST_STEP_SCALE:
            return
        price = max(0.0, price + scale * (search.cost - bound) / excess)


def level_cut(search: Search) -> Steps[None]:
    """The paper's algorithm 2: solve the dual, cut off the costs outside its bounds, repeat."""
    yield from deal_in_turn(search)
    if not (yield from _worth_bounding(search)):
        return
    complete = True
    while complete:
        bound, complete = yield from _solve_dual(search, _between_cuts(search))
        search.end_round(bound)
        if search.settled() or search.options.out_of_time():
            return


def _between_cuts(search: Search) -> Score:
    """Cost where it lies between the present bounds, and infinity elsewhere."""
    lower, upper = search.lower_bound, search.cost

    def cost_within(cost: Floats, wait: Floats) -> Floats:
        # Only what is infeasible can lie below a lower bound. A box that may be feasible stays.
        cut = (cost > upper) | ((cost <= lower) & (wait > search.max_wait))
        return np.where(cut, np.inf, np.maximum(cost, lower))

    return cost_within


def _solve_dual(search: Search, cost_of: Score) -> Steps[tuple[float, bool]]:
    """The best Lagrangian bound, and whether it was found within the limits on work.

    The dual is concave in the one price, so it peaks where a rising and a falling tangent meet.
    The bound is at least the cost of the plan at price 0, which the next round therefore cuts.
    """
    falling = search.cost, search.wait
    best, cost, wait, complete = yield from _relax(search, 0.0, cost_of)
    rising = cost, wait
    for _ in range(_MOST_TANGENTS):
        if not complete or rising[1] <= search.max_wait or rising[0] >= falling[0]:
            break
        price = (falling[0] - rising[0]) / (rising[1] - falling[1])
        peak = rising[0] + price * (rising[1] - search.max_wait)
        bound, cost, wait, complete = yield from _relax(search, price, cost_of)
        best = max(best, bound)
        if best >= peak * (1 - TARGET_ROUNDING) or (cost, wait) in (rising, falling):
            break
        rising, falling = (
            ((cost, wait), falling) if wait > search.max_wait else (rising, (cost, wait))
        )
    return best, complete


def _relax(search: Search, price: float, cost_of: Score) -> Steps[tuple[float, float, float, bool]]:
    """Minimise cost plus priced wait over all allocations.

    Gives a lower bound on the optimum, the cost and wait of the best allocation found, and whether
    that allocation is proven to be the minimum.
    """

    def score(cost: Floats, wait: Floats) -> Floats:
        return cost_of(cost, wait) + price * wait

    while (yield from search.refine(score)):
        pass
    complete = not search.promising(score).any()
    scores = score(*search.plans)
    cost, wait = search.plans[:, scores.argmin()]
    least = scores.min() if complete else search.least(score)
    return least - (price and price * search.max_wait), cost, wait, complete


def _worth_bounding(search: Search) -> Steps[bool]:
    """False if there is no plan, or if stock is free: then no finite stock can be ruled out."""
    free = search.evaluator.contracts.holding_cost[search.part] == 0
    if search.stock is not None and free:
        yield from improve(search)
        search.end_round(0.0)
    return search.stock is not None and not free


METHODS: dict[str, Callable[[Search], Steps[None]]] = {
    "auto": branch_and_bound,
    "greedy": deal_in_turn,
    "lagrangian": subgradient,
    "level-cut": level_cut,
}
