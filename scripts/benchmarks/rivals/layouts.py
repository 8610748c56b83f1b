"""The cheapest randomised stock of each layout in Numba, parallel over parts."""

import numba
import numpy as np


@numba.njit(parallel=True, fastmath={"contract", "arcp", "reassoc"})
def cheapest_stock(rate, lead_time, holding_cost, warehouses, max_wait, times, costs):
    """[P, 3]. `times` and `costs` are those of joint, lateral and emergency shipments."""
    stocks = np.full((len(rate), 3), np.nan)
    for part in numba.prange(len(rate)):
        demand = rate[part] * warehouses
        for layout in range(3):
            if layout == 1 and times[0] >= max_wait:
                continue
            pools = warehouses if layout == 0 else 1
            load = demand * lead_time[part] / pools
            floor = demand * costs[0] if layout == 1 else 0.0
            level, lost, cost, wait, best = 0, 1.0, demand * costs[2], times[2], np.inf
            if wait <= max_wait:
                best, stocks[part, layout] = cost, 0.0
            while holding_cost[part] * level * pools + floor < best:
                if layout == 2 and level == warehouses:
                    break
                level += 1
                lost = load * lost / (level + load * lost)
                shipped = 0.0 if layout == 0 else 1 - lost
                if layout == 2:
                    shipped -= (level - load * (1 - lost)) / warehouses
                kind = max(layout - 1, 0)
                next_wait = shipped * times[kind] + lost * times[2]
                transport = demand * (shipped * costs[kind] + lost * costs[2])
                next_cost = holding_cost[part] * level * pools + transport
                if next_wait <= max_wait:
                    if next_cost < best:
                        best, stocks[part, layout] = next_cost, level * pools
                    if wait > max_wait:
                        step = (wait - max_wait) / (wait - next_wait)
                        if cost + step * (next_cost - cost) < best:
                            best = cost + step * (next_cost - cost)
                            stocks[part, layout] = (level - 1 + step) * pools
                cost, wait = next_cost, next_wait
    return stocks
