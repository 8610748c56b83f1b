"""The grid of two reallocation instants, as a plain loop and in Numba.

Both give each part's least backorders, and the least sum over the parts of any one schedule.
Each finds the first interval's backorders and the repaired shares once, not once a schedule.
"""

import math

import numba
import numpy as np

from tests.references.reallocation import backorders


def _grid_of_one_part(loss):
    def search(rates, stock, repair_time, ship_time, horizon, sums):
        rate, spread, units = rates.sum(), np.sqrt(rates).sum() ** 2, stock.sum()
        repaired = 1 - np.exp(-(np.arange(horizon) - 2 * ship_time) / repair_time)
        least = math.inf
        for first in range(ship_time, horizon):
            opening = 0.0
            for base in range(len(rates)):
                opening += loss(stock[base + 1] - rates[base] * first, rates[base] * first)
            for second in range(first + 2 * ship_time + 1, horizon):
                share = repaired[second - first]
                total = opening + loss(
                    units - rate * second, (second - first) * spread + rate * first
                )
                total += loss(
                    units - rate * (horizon - first * share),
                    (horizon - second) * spread + rate * (second + first * share**2),
                )
                sums[first, second] += total
                least = min(least, total)
        return least

    return search


_plain = _grid_of_one_part(backorders)
_compiled = numba.njit(fastmath={"contract", "arcp", "reassoc"}, error_model="numpy")
_fast = _compiled(_grid_of_one_part(_compiled(backorders)))


def plain_loop(rate, stock, repair_time, ship_time, horizon):
    sums = np.zeros((horizon, horizon))
    parts = zip(rate, stock, repair_time, strict=True)
    return np.array([_plain(*part, ship_time, horizon, sums) for part in parts])


@numba.njit(parallel=True)
def _all_parts(rate, stock, repair_time, ship_time, horizon, threads):
    sums = np.zeros((threads, horizon, horizon))
    least = np.empty(len(rate))
    for thread in numba.prange(threads):
        for part in range(thread, len(rate), threads):
            least[part] = _fast(
                rate[part], stock[part], repair_time[part], ship_time, horizon, sums[thread]
            )
    return least, sums.sum(axis=0)


def with_numba(rate, stock, repair_time, ship_time, horizon):
    return _all_parts(rate, stock, repair_time, ship_time, horizon, numba.get_num_threads())[0]
