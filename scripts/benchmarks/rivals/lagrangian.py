"""The batched Lagrangian method in parallel Numba: the same steps, without padding.

It shares jaxinv's device of keeping a policy's number in the last bits of its value, which lets
the search for a part's best policy run in vector registers.
"""

import numpy as np
from numba import njit, prange

_MASK = 2**25 - 1
_OFFERS = 64
_JIT = {"cache": True, "fastmath": {"contract", "nsz"}, "error_model": "numpy"}


@njit(cache=True, parallel=True)
def sweep(costs, waits, first, unlisted, demand, on_costs, on_waits, iterations):
    """Each scenario's cost and bound, for two groups. Part p's policies start at first[p]."""
    cost, bound = np.empty(len(on_costs)), np.empty(len(on_costs))
    for scenario in prange(len(on_costs)):
        table = (
            _combined(costs, on_costs[scenario]),
            _combined(waits[0], on_waits[scenario]),
            _combined(waits[1], on_waits[scenario]),
            first,
        )
        cap = _combined(unlisted, on_costs[scenario])
        cost[scenario], bound[scenario] = _solve(table, cap, demand, iterations)
    return cost, bound


@njit(**_JIT)
def _combined(terms, factors):
    whole = np.zeros(terms.shape[1])
    for term in range(len(factors)):
        factor, row = factors[term], terms[term]
        for column in range(len(whole)):
            whole[column] += factor * row[column]
    return whole


@njit(**_JIT)
def _choose(table, one, two, slot, floor):
    """Each part's best policy and its value; gives the plan's cost and its two excess waits."""
    cost, wait_one, wait_two, first = table
    spent, over_one, over_two = 0.0, -1.0, -1.0
    for part in range(len(slot)):
        best = np.int64(2**63 - 1)
        for row in range(np.uint64(first[part]), np.uint64(first[part + 1])):
            value = np.float64(cost[row] + (one * wait_one[row] + two * wait_two[row]))
            best = min(best, value.view(np.int64) & ~_MASK | np.int64(row))
        slot[part], floor[part] = best & _MASK, np.int64(best & ~_MASK).view(np.float64)
        chosen = np.uint64(best & _MASK)
        spent += cost[chosen]
        over_one += wait_one[chosen]
        over_two += wait_two[chosen]
    return spent, over_one, over_two


@njit(**_JIT)
def _along(table, one, two, width, steps, slot, floor):
    exponent, stride, found = 0.0, width / 2, (-np.inf, one, two, np.inf)
    for _ in range(steps):
        size = np.exp(exponent)
        spent, over_one, over_two = _choose(table, size * one, size * two, slot, floor)
        if over_one <= 0 and over_two <= 0:
            value = spent + size * (one * over_one + two * over_two)
            found, exponent = (value, size * one, size * two, spent), exponent - stride
        else:
            exponent += stride
        stride /= 2
    return found


@njit(**_JIT)
def _solve(table, cap, demand, iterations):
    slot, floor = np.empty(len(cap), np.int64), np.empty(len(cap))
    start = _along(table, demand[0] / demand.sum(), demand[1] / demand.sum(), 64.0, 13, slot, floor)
    size = start[1] + start[2]
    for one, two in ((size, 0.0), (0.0, size)):
        side = _along(table, one, two, 0.7, 4, slot, floor)
        if side[0] > start[0] + 1e-9 * abs(side[0]):
            start = side
    _, one, two, upper = start
    highest, at, bound, damping, stalled = -np.inf, (one, two), 0.0, 1.0, 0
    for _ in range(iterations):
        spent, over_one, over_two = _choose(table, one, two, slot, floor)
        value, proven = spent + one * over_one + two * over_two, -one - two
        for part in range(len(cap)):
            proven += min(floor[part], cap[part])
        bound, stalled = max(bound, proven), stalled + 1
        if value > highest + 1e-9 * abs(value):
            highest, at, stalled = value, (one, two), 0
        if over_one <= 0 and over_two <= 0:
            upper = min(upper, spent)
        if stalled >= 4:
            damping, stalled = damping / 2, 0
        over_one = 0.0 if one <= 0 and over_one < 0 else over_one
        over_two = 0.0 if two <= 0 and over_two < 0 else over_two
        if over_one or over_two:
            step = damping * (upper - value) / (over_one**2 + over_two**2)
            one, two = max(one + step * over_one, 0.0), max(two + step * over_two, 0.0)
    return min(upper, _repaired(table, at[0], at[1], slot, floor)), bound


@njit(**_JIT)
def _offers(table, one, two, slot, floor):
    """The policies that lose least value for the wait that they move, nearest first."""
    cost, wait_one, wait_two, first = table
    reach_one, reach_two = max(one, 0.025 * (one + two)), max(two, 0.025 * (one + two))
    ceiling = np.empty(len(slot))
    _choose(table, 2 * reach_one, 2 * reach_two, np.empty_like(slot), ceiling)
    away = np.full(_OFFERS + 1, np.inf, np.float32)
    offered, owner = np.zeros(_OFFERS + 1, np.int64), np.zeros(_OFFERS + 1, np.int64)
    for part in range(len(slot)):
        held_one, held_two = wait_one[slot[part]], wait_two[slot[part]]
        for row in range(np.uint64(first[part]), np.uint64(first[part + 1])):
            if cost[row] >= ceiling[part]:
                continue
            loss = cost[row] + (one * wait_one[row] + two * wait_two[row]) - floor[part]
            swing = reach_one * abs(wait_one[row] - held_one)
            swing += reach_two * abs(wait_two[row] - held_two)
            ratio = np.float32((loss if loss > 2e-8 * floor[part] else 0.0) / swing)
            if swing > 2e-8 * floor[part] and ratio < away[_OFFERS - 1]:
                place = _OFFERS - 1
                while place and ratio < away[place - 1]:
                    away[place], offered[place] = away[place - 1], offered[place - 1]
                    owner[place], place = owner[place - 1], place - 1
                away[place], offered[place], owner[place] = ratio, row, part
    count = np.count_nonzero(away < np.inf)
    return offered[:count], owner[:count]


@njit(**_JIT)
def _repaired(table, one, two, slot, floor):
    spent, over_one, over_two = _choose(table, one, two, slot, floor)
    offered, owner = _offers(table, one, two, slot, floor)
    if not len(owner):
        return spent if over_one <= 0 and over_two <= 0 else np.inf
    extra, over = np.empty((4, len(owner))), np.array([spent, over_one, over_two, 0.0])
    for measure, column in enumerate(table[:3]):
        extra[measure] = column[offered] - column[slot[owner]]
    extra[3] = _rounded_down(table[0][offered]) - _rounded_down(table[0][slot[owner]])
    cost, wait_one, wait_two = extra[3], extra[1], extra[2]
    weight_one, weight_two = max(one, 1e-3 * two), max(two, 1e-3 * one)
    score, row = np.empty(len(owner)), np.empty(len(owner))
    while True:
        for offer in range(len(owner)):
            closed = weight_one * (max(over[1], 0) - max(over[1] + wait_one[offer], 0))
            closed += weight_two * (max(over[2], 0) - max(over[2] + wait_two[offer], 0))
            helps = closed > 1e-13 * max(weight_one, weight_two)
            score[offer] = cost[offer] / closed if helps else np.inf
        if score.min() == np.inf:
            break
        _take(extra, over, owner, _first_least(score))
    margin = 1e-9 * np.abs(cost)
    while True:
        padded = cost + margin
        for offer in range(len(owner)):
            score[offer] = _pairs(offer, padded, wait_one, wait_two, over, owner, row)
        if not score.min() < 0:
            return over[0] if over[1] <= 0 and over[2] <= 0 else np.inf
        chosen = _first_least(score)
        _pairs(chosen, padded, wait_one, wait_two, over, owner, row)
        partner = _first_least(row)
        _take(extra, over, owner, chosen)
        if partner != chosen:
            _take(extra, over, owner, partner)


@njit(**_JIT)
def _pairs(offer, cost, wait_one, wait_two, over, owner, row):
    """The cost of this offer with each other one, or with itself alone; gives the least saving."""
    one, two, own, part = (
        over[1] + wait_one[offer],
        over[2] + wait_two[offer],
        cost[offer],
        owner[offer],
    )
    best = np.int64(0)
    for other in range(len(row)):
        fits = (one + wait_one[other] <= 0) & (two + wait_two[other] <= 0) & (owner[other] != part)
        both = own + cost[other] if fits else np.inf
        row[other] = both
        best = max(best, np.float64(-both).view(np.int64))  # as integers, it vectorises
    row[offer] = own if one <= 0 and two <= 0 else np.inf
    return min(-np.int64(best).view(np.float64), row[offer])


@njit(**_JIT)
def _rounded_down(costs):
    return (costs.view(np.int64) & ~_MASK).view(np.float64)


@njit(**_JIT)
def _first_least(values):
    least = values.min()
    return np.argmax(values <= least + 1e-9 * abs(least))


@njit(**_JIT)
def _take(extra, over, owner, chosen):
    for measure in range(len(over)):
        taken = extra[measure, chosen]
        over[measure] += taken
        for offer in range(len(owner)):
            if owner[offer] == owner[chosen]:
                extra[measure, offer] -= taken
        extra[measure, chosen] = -taken
