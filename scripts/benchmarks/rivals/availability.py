"""The complete-pooling chain in Numba: over-relaxed Gauss-Seidel, parallel over allocations."""

import numba
import numpy as np


@numba.njit(fastmath=True)
def _sources(stock, load, order, shares):
    slots = np.flatnonzero(stock)
    stride, states = np.zeros(len(stock), np.int64), 1
    for location in slots:
        stride[location] = states
        states *= stock[location] + 1
    away = np.zeros((states, len(stock)), np.int64)
    demand = np.zeros((states, len(stock)))
    supplier = np.full((states, len(stock)), -1)
    leaving = np.zeros(states)
    for state in range(states):
        for location in slots:
            away[state, location] = state // stride[location] % (stock[location] + 1)
            leaving[state] += away[state, location]
        for origin in range(len(stock)):
            for asked in order[origin]:
                if away[state, asked] < stock[asked]:
                    supplier[state, origin] = asked
                    demand[state, asked] += load[origin]
                    leaving[state] += load[origin]
                    break

    # The same start and the same over-relaxation as jaxinv's, with plain sweeps as a fallback.
    total, chance = away.sum(axis=1), np.ones(states)
    for state in range(1, states):
        for location in slots:
            if away[state, location] > 0:
                rise = (demand[0, location] + load.sum() / 100) / away[state, location]
                chance[state] = chance[state - stride[location]] * rise
                break
    law = np.ones(total[-1] + 1)
    for level in range(1, len(law)):
        law[level] = law[level - 1] * load.sum() / level
    chance *= (law / law.sum() / np.bincount(total, chance))[total]
    memory = 2 * load.sum() / (2 * load.sum() + 1)
    sweeps, residual = 0, 1.0
    while residual > 1e-13 * (1 + load.sum()) ** 1.5:
        sweeps, residual = sweeps + 1, 0.0
        relaxation = 2 / (1 + np.sqrt(1 - memory**2)) if sweeps < 200 else 1.0
        for state in range(states):
            inflow = 0.0
            for location in slots:
                if away[state, location] > 0:
                    below = state - stride[location]
                    inflow += chance[below] * demand[below, location]
                if away[state, location] < stock[location]:
                    inflow += chance[state + stride[location]] * (away[state, location] + 1)
            residual += abs(inflow - chance[state] * leaving[state])
            chance[state] += relaxation * (inflow / leaving[state] - chance[state])
        chance /= chance.sum()
    for state in range(states - 1):
        for origin in range(len(stock)):
            shares[origin, supplier[state, origin]] += chance[state]


@numba.njit(parallel=True)
def sources(stock, load, order):
    shares = np.zeros((len(stock), len(order), len(order)))
    for row in numba.prange(len(stock)):
        _sources(stock[row], load[row], order, shares[row])
    return shares
