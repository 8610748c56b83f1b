"""The exact two-echelon recursion in Numba: parallel over parts, vectorised over bases."""

import math

import numba
import numpy as np


@numba.njit(fastmath=True)
def _own_law(mean, levels, rows, base):
    """P(Y = k) below `levels`, then P(Y >= levels) and E max(Y - levels, 0)."""
    mass = math.exp(-mean)
    for count in range(levels):
        rows[count, base] = mass
        mass *= mean / (count + 1)
    beyond, backorders, count = 0.0, 0.0, levels
    while mass > 1e-17 * beyond or (count < mean):
        beyond += mass
        backorders += (count - levels) * mass
        count += 1
        mass *= mean / count
    rows[levels, base], rows[levels + 1, base] = beyond, backorders


@numba.njit(fastmath=True)
def _depot_law(mean):
    """Up to a tail of 1e-18. Starting from exp(-mean) is quickest, and safe for means to 700."""
    law = np.empty(int(mean + 10 * math.sqrt(mean) + 42))
    law[0], top = math.exp(-mean), 0
    while top < mean or law[top] > 1e-18:
        top += 1
        law[top] = law[top - 1] * mean / top
    return law[: top + 1]


@numba.njit(parallel=True, fastmath=True)
def exact_shelves(depot_mean, own_mean, share, stock):
    """Backorders, stock on hand and fill rate at each base."""
    parts, bases = own_mean.shape
    backorders, on_hand = np.empty((parts, bases)), np.zeros((parts, bases))
    fill_rate = np.zeros((parts, bases))
    for part in numba.prange(parts):
        levels, depot_stock, mine = stock[part, 1:].max(), stock[part, 0], share[part]
        own, rows = np.empty((levels + 2, bases)), np.zeros((levels + 2, bases))
        for base in range(bases):
            _own_law(own_mean[part, base], levels, own, base)
        law = _depot_law(depot_mean[part])
        for count in range(max(len(law) - 1, depot_stock), depot_stock - 1, -1):
            chance = law[count] if count > depot_stock else law[: depot_stock + 1].sum()
            for row in range(levels + 1, 0, -1):
                leaves = 1.0 if row < levels else 0.0
                here, before, added = rows[row], rows[row - 1], own[row]
                for base in range(bases):
                    flow = before[base] - leaves * here[base]
                    here[base] += mine[base] * flow + chance * added[base]
            leaves = 1.0 if levels else 0.0
            for base in range(bases):
                rows[0, base] += chance * own[0, base] - leaves * mine[base] * rows[0, base]
        for base in range(bases):
            level = stock[part, 1 + base]
            short = rows[levels + 1, base] + (levels - level) * rows[levels, base]
            for count in range(level):
                on_hand[part, base] += (level - count) * rows[count, base]
                fill_rate[part, base] += rows[count, base]
            for count in range(level + 1, levels):
                short += (count - level) * rows[count, base]
            backorders[part, base] = short
    return backorders, on_hand, fill_rate
