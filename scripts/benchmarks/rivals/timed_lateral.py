"""Cost and service of stock profiles under `metric`, as a plain loop and in Numba.

Both take jaxinv's steps to its tolerance, but stop for each profile as soon as it settles,
and sum each Poisson law only as far as that centre's stock.
"""

import math

import numba
import numpy as np

from jaxinv._models.timed_lateral.metric import (
    BOLD_SWEEPS,
    CAUTIOUS_STRIDE,
    LOGISTIC_SLOPE,
    MIXING,
    MOST_SWEEPS,
    TOLERANCE,
)

_INVERSES = 1 / np.arange(1.0, 2000)


def _evaluator(compiled, loop):
    @compiled
    def fill_rate(stock, load):
        if stock <= 0:
            return 0.0
        total = 1.0
        for count in range(stock - 2, -1, -1):
            total = 1 + load * _INVERSES[count] * total
        return total * math.exp(-load)

    @compiled
    def on_hand(stock, load):
        return stock * fill_rate(stock, load) - load * fill_rate(stock - 1, load)

    def evaluate(profiles, rate, ship_time, asks, lateral_cost, scalars):
        """`asks` has a row for each centre, filled up with -1."""
        lead_time, window, holding_cost, pipeline_cost = scalars
        centres, demand = range(len(rate)), rate.sum()
        figures = np.empty((3, len(profiles)))
        runs = 128
        for task in loop(runs):
            # Runs of neighbouring rows, dealt out so that each thread gets easy and hard ones.
            run = task * 37 % runs
            work = np.zeros((8, len(rate)))
            adjusted, fill, timely = work[0], work[1], work[2]
            received, requests, change = work[3], work[4], work[5]
            steps, goals = work[6], work[7]
            for row in range(run * len(profiles) // runs, (run + 1) * len(profiles) // runs):
                held = on_hand(profiles[row, 0], demand * lead_time)
                delay = (held - profiles[row, 0]) / demand + lead_time
                for at in centres:
                    adjusted[at] = rate[at]
                laterals = 0.0
                for sweep in range(MOST_SWEEPS):
                    for at in centres:
                        stock, time = profiles[row, at + 1], ship_time[at] + delay
                        fill[at] = fill_rate(stock, adjusted[at] * time)
                        timely[at] = 1.0
                        if time > window:
                            timely[at] = fill_rate(stock, adjusted[at] * (time - window))
                        received[at] = requests[at] = 0.0
                    laterals = error = 0.0
                    for at in centres:
                        left = rate[at] * (1 - timely[at])
                        for turn in range(asks.shape[1]):
                            supplier = asks[at, turn]
                            if supplier >= 0:
                                served = left * fill[supplier]
                                requests[supplier] += left
                                received[at] += served
                                laterals += served * lateral_cost[at, supplier]
                                left -= served
                    for at in centres:
                        change[at] = (
                            rate[at] - received[at] + requests[at] * fill[at] - adjusted[at]
                        )
                        error += abs(change[at])
                    if error <= TOLERANCE * demand:
                        break
                    stride = 1.0 if sweep < BOLD_SWEEPS else CAUTIOUS_STRIDE
                    along, across = 0.0, 1e-150
                    for at in centres:
                        slope = received[at] * timely[at] + requests[at] * fill[at] * (1 - fill[at])
                        slope *= LOGISTIC_SLOPE * math.sqrt(profiles[row, at + 1])
                        level = adjusted[at] + 1e-150
                        step = stride * change[at] * level / (level + slope)
                        along += (step - steps[at]) * step
                        across += (step - steps[at]) ** 2
                        steps[at] = step
                    mixing = 0.0
                    if 0 < sweep < BOLD_SWEEPS:
                        mixing = min(max(along / across, MIXING[0]), MIXING[1])
                    for at in centres:
                        goal = adjusted[at] + steps[at]
                        adjusted[at] = min(max(goal - mixing * (goal - goals[at]), 0.0), demand)
                        goals[at] = goal
                shipped = direct = in_window = 0.0
                for at in centres:
                    held += on_hand(profiles[row, at + 1], adjusted[at] * (ship_time[at] + delay))
                    shipped += adjusted[at] * ship_time[at]
                    direct += adjusted[at] * fill[at] - received[at]
                    in_window += adjusted[at] * timely[at]
                figures[0, row] = holding_cost * held + pipeline_cost * shipped + laterals
                figures[1, row], figures[2, row] = max(direct / demand, 0.0), in_window / demand
        return figures[0], figures[1], figures[2]

    return evaluate


_OPTIONS = {"fastmath": {"contract", "arcp", "reassoc"}, "error_model": "numpy"}
plain_loop = _evaluator(lambda function: function, range)
with_numba = numba.njit(parallel=True, **_OPTIONS)(_evaluator(numba.njit(**_OPTIONS), numba.prange))
