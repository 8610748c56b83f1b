"""The single-site and pooling evaluators in parallel Numba, with no padding and no waste."""

import numpy as np
from numba import njit, prange

_FAST = {"contract", "arcp", "reassoc", "nsz"}
_BLOCK = 256  # rows that share scratch arrays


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


@njit(cache=True, parallel=True, fastmath=_FAST, error_model="numpy")
def erlang_losses(stock, load):
    loss = np.empty(len(stock))
    for row in prange(len(stock)):
        loss[row] = erlang_loss(stock[row], load[row])
    return loss


@njit(cache=True, parallel=True, fastmath=_FAST, error_model="numpy")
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


@njit(cache=True, parallel=True, fastmath=_FAST, error_model="numpy")
def approximate_shares(stock, load, routes, mains, tolerance):
    """The mains are the first `mains` locations, and every regular asks one."""
    shares = np.zeros((len(stock), routes.shape[0], routes.shape[1] + 1))
    for block in prange(-(-len(stock) // _BLOCK)):
        scratch = np.empty((4, routes.shape[0]))
        for row in range(block * _BLOCK, min((block + 1) * _BLOCK, len(stock))):
            approximate_part(stock[row], load[row], routes, mains, tolerance, scratch, shares[row])
    return shares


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
