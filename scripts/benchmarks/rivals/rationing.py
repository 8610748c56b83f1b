"""The critical-level evaluator in Numba, parallel over policies."""

import numba
import numpy as np


@numba.njit(parallel=True, fastmath=True)
def refused(policies, loads):
    count, groups = loads.shape
    shares = np.empty((count, groups))
    inverse = 1 / np.arange(1, policies[:, 0].max() + 2)
    for row in numba.prange(count):
        stock = policies[row, 0]
        chance, whole = 1.0, 1.0
        for group in range(groups):
            shares[row, group] = 1.0 if policies[row, 1 + group] >= stock else 0.0
        for state in range(stock):
            served = 0.0
            for group in range(groups):
                served += loads[row, group] if stock - state > policies[row, 1 + group] else 0.0
            chance *= served * inverse[state]
            whole += chance
            for group in range(groups):
                shares[row, group] += chance if stock - state - 1 <= policies[row, 1 + group] else 0
            if whole > 1e250:
                for group in range(groups):
                    shares[row, group] /= whole
                chance, whole = chance / whole, 1.0
        scale = 1 / whole
        for group in range(groups):
            shares[row, group] *= scale
    return shares
