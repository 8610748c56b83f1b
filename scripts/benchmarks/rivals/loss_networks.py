"""The single-site and pooling evaluators in parallel Numba, with no padding and no waste."""

import heapq
from collections import namedtuple

import numpy as np
from numba import njit, prange

_FAST = {"contract", "arcp", "reassoc", "nsz"}
_BLOCK = 256  # rows that share scratch arrays


def flattened(terms):
    """A model's terms in one tuple, as Numba's parallel loops cannot take nested ones."""
    fields = terms.parts._asdict() | {name: getattr(terms, name) for name in terms._fields[1:]}
    return namedtuple("FlatTerms", fields)(**fields)


@njit(inline="always", fastmath=_FAST, error_model="numpy")
def erlang_loss(stock, load):
    """The recursion as a ratio, so that it divides only to keep the terms in range."""
    first = max(int(min(stock, load) - 10 * np.sqrt(load)), 0) if load > 100 else 0
    lost, everything = 1.0, 1.0
    for level in range(first + 1, stock + 1):
        lost *= load
        everything = level * everything + lost
        if everything > 1e200:
            lost, everything = lost / everything, 1.0
    return lost / everything


@njit(parallel=True, fastmath=_FAST, error_model="numpy")
def erlang_losses(stock, load):
    loss = np.empty(len(stock))
    for row in prange(len(stock)):
        loss[row] = erlang_loss(stock[row], load[row])
    return loss


@njit(parallel=True, fastmath=_FAST, error_model="numpy")
def exact_shares(stock, load, routes):
    shares = np.zeros((len(stock), routes.shape[0], routes.shape[1] + 1))
    for block in prange(-(-len(stock) // _BLOCK)):
        for row in range(block * _BLOCK, min((block + 1) * _BLOCK, len(stock))):
            _solve_chain(stock[row], load[row], routes, shares[row])
    return shares


@njit(fastmath=_FAST, error_model="numpy")
def _solve_chain(stock, load, routes, shares):
    """Banded Grassmann-Taksar-Heyman elimination, then substitution."""
    locations, sources = routes.shape
    leading = np.argmax(stock)
    stride = np.empty(locations, np.int64)
    width = 1
    for j in range(locations):
        if j != leading:
            stride[j] = width
            width *= stock[j] + 1
    stride[leading] = width
    states = width * (stock[leading] + 1)
    band = np.zeros((states, 2 * width + 1))  # band[a, width + b - a] is the rate from a to b
    source = np.full((states, locations), sources)
    orders = np.zeros(locations, np.int64)
    for state in range(states):
        for j in range(locations):
            if orders[j]:
                band[state, width - stride[j]] += orders[j]
            for place in range(sources):
                k = routes[j, place]
                if k < locations and orders[k] < stock[k]:
                    band[state, width + stride[k]] += load[j]
                    source[state, j] = place
                    break
        for j in range(locations + 1):
            digit = leading if j == locations else j
            if j != leading:
                orders[digit] += 1
                if orders[digit] <= stock[digit]:
                    break
                orders[digit] = 0
    for state in range(states - 1, 0, -1):
        reach = min(width, state)
        per_leaving = 1 / band[state, width - reach : width].sum()
        for back in range(1, reach + 1):
            entering = band[state - back, width + back] * per_leaving
            band[state - back, width + back] = entering
            for column in range(width - reach, width):
                band[state - back, column + back] += entering * band[state, column]
    probability = np.zeros(states)
    probability[0] = 1
    for state in range(1, states):
        for back in range(1, min(width, state) + 1):
            probability[state] += probability[state - back] * band[state - back, width + back]
    per_total = 1 / probability.sum()
    for state in range(states):
        for j in range(locations):
            shares[j, source[state, j]] += probability[state] * per_total


@njit(parallel=True, fastmath=_FAST, error_model="numpy")
def approximate_cost_and_wait(part, stock, terms, routes, mains, tolerance):
    """The mains are the first `mains` locations, and every regular asks one."""
    cost, wait = np.empty(len(part)), np.empty((len(part), len(terms.group_location)))
    for block in prange(-(-len(part) // _BLOCK)):
        scratch = scratch_for(routes)
        for row in range(block * _BLOCK, min((block + 1) * _BLOCK, len(part))):
            cost[row] = cost_and_wait(
                part[row], stock[row], terms, routes, mains, tolerance, scratch, wait[row]
            )
    return cost, wait


@njit
def scratch_for(routes):
    return np.empty((4, len(routes))), np.zeros((len(routes), routes.shape[1] + 1))


@njit(fastmath=_FAST, error_model="numpy")
def cost_and_wait(part, stock, terms, routes, mains, tolerance, scratch, wait):
    """Gives the cost, with holding charged on all stock, and fills `wait`."""
    rows, shares = scratch
    approximate_part(stock, terms.load[part], routes, mains, tolerance, rows, shares)
    cost, at_location = 0.0, rows[0]
    for j in range(len(stock)):
        shipping = shares[j, -1] * terms.emergency_cost[part]
        at_location[j] = shares[j, -1] * terms.emergency_time[part]
        for place in range(terms.lateral_cost.shape[1]):
            shipping += shares[j, place + 1] * terms.lateral_cost[j, place]
            at_location[j] += shares[j, place + 1] * terms.lateral_time[j, place]
        cost += terms.holding_cost[part] * stock[j] + terms.rate[part, j] * shipping
    for group in range(len(wait)):
        wait[group] = terms.weight[part, group] * at_location[terms.group_location[group]]
    return cost


@njit(fastmath=_FAST, error_model="numpy")
def approximate_part(stock, load, routes, mains, tolerance, scratch, shares):
    """Kranenburg's algorithms 6.1 and 6.2, with one pass over the asking orders in each sweep."""
    loss, offered, total, following = scratch[0], scratch[1], scratch[2], scratch[3]
    pool_stock, pool_load = 0, 0.0
    for k in range(mains):
        offered[k] = load[k]
    for j in range(mains, len(stock)):
        loss[j] = erlang_loss(stock[j], load[j])
        offered[routes[j, 1]] += loss[j] * load[j]
    for k in range(mains):
        pool_stock, pool_load, total[k] = pool_stock + stock[k], pool_load + offered[k], offered[k]
    emergency = erlang_loss(pool_stock, pool_load)
    for _ in range(100_000):
        for k in range(mains):
            loss[k] = max(erlang_loss(stock[k], total[k]), emergency)
            following[k] = offered[k]
        for k in range(mains):
            passed = 1.0
            for place in range(1, mains):
                passed *= loss[routes[k, place]]
            asked = (loss[k] - emergency) / (1 - passed) if passed < 1 else 0.0
            for place in range(1, mains):
                other = routes[k, place]
                following[other] += asked * offered[k]
                shares[k, place] = asked * (1 - loss[other])
                asked *= loss[other]
        settled = True
        for k in range(mains):
            settled &= abs(following[k] - total[k]) <= tolerance * following[k]
            total[k] = following[k]
        if settled:
            break
    for k in range(mains):
        shares[k, 0], shares[k, -1] = 1 - loss[k], emergency
    for j in range(mains, len(stock)):
        shares[j, 0], shares[j, -1] = 1 - loss[j], loss[j] * emergency
        for place in range(mains):
            shares[j, place + 1] = loss[j] * shares[routes[j, 1], place]


@njit(parallel=True, fastmath=_FAST, error_model="numpy")
def greedy(terms, routes, mains, tolerance, limits):
    """Kranenburg's algorithm 6.3. Only the part that changed is evaluated again, and a part's
    ratio is refreshed only when it comes to the top."""
    parts, locations = terms.rate.shape
    stock = np.zeros((parts, locations), np.int64)
    # The last row of each part is its present policy; the others have one more unit.
    cost, wait = np.empty((parts, locations + 1)), np.zeros((parts, locations + 1, len(limits)))
    for part in prange(parts):
        scratch = scratch_for(routes)
        cost[part, -1] = cost_and_wait(
            part, stock[part], terms, routes, mains, tolerance, scratch, wait[part, -1]
        )
        step = -1
        while True:
            _advance(
                part,
                step,
                stock[part],
                terms,
                routes,
                mains,
                tolerance,
                scratch,
                cost[part],
                wait[part],
            )
            step, saving = _best(part, cost[part, -1] - cost[part, :-1])
            if saving <= 0:
                break
    return _meet_targets(stock, cost, wait, terms, routes, mains, tolerance, limits)


@njit(fastmath=_FAST, error_model="numpy")
def _meet_targets(stock, cost, wait, terms, routes, mains, tolerance, limits):
    """Apart from the parallel function, where each small array operation would wake the threads."""
    parts, locations = stock.shape
    over, scratch = wait[:, -1].sum(axis=0) - limits, scratch_for(routes)
    ratios = np.empty(locations)
    queue = [(-np.inf, part) for part in range(parts)]
    while over.max() > 0:
        part = heapq.heappop(queue)[1]
        for j in range(locations):
            closed = 0.0
            for group in range(len(limits)):
                change = wait[part, j, group] - wait[part, -1, group]
                closed += max(over[group], 0) - max(over[group] + change, 0)
            ratios[j] = closed / (cost[part, j] - cost[part, -1]) if cost[part, j] < 1e300 else 0
        step, ratio = _best(part, ratios)
        if ratio >= -queue[0][0]:
            over += wait[part, step] - wait[part, -1]
            _advance(
                part,
                step,
                stock[part],
                terms,
                routes,
                mains,
                tolerance,
                scratch,
                cost[part],
                wait[part],
            )
            ratio = np.inf
        heapq.heappush(queue, (-ratio, part))
    return cost[:, -1].sum()


@njit
def _advance(part, step, stock, terms, routes, mains, tolerance, scratch, cost, wait):
    """Add a unit at `step`, unless that is -1, and evaluate the next units."""
    if step >= 0:
        stock[step] += 1
        cost[-1], wait[-1] = cost[step], wait[step]
    for j in range(len(stock)):
        if j >= mains and terms.rate[part, j] == 0:
            cost[j] = 1e300
            continue
        stock[j] += 1
        cost[j] = cost_and_wait(part, stock, terms, routes, mains, tolerance, scratch, wait[j])
        stock[j] -= 1


@njit
def _best(part, scores):
    best = scores.max()
    tied = np.flatnonzero(scores >= min(best * (1 - 1e-7), best))
    return tied[part % len(tied)], best
