"""`solve_portfolio`'s method for one row in vectorised NumPy, with a scenario on each core.

A table of all candidates; rounds of pricing at three multipliers, with bisection over their pool;
marginal analysis; and a last pass for the bound. Costs and usages are taken to be finite and to
have 0 as their least, which spares it the checks and shifts that jaxinv makes.
"""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from jaxinv._runtime.threads import core_count

TOLERANCE, CHANGES, SAMPLE = 1e-3, 128, 128
TILE = 512  # parts, whose values then stay in the cache


def sweep(table_of, scenarios, limit, threads=None):
    """Each scenario's cost and bound. `table_of` gives its costs and usages, each [P, K]."""
    with ThreadPoolExecutor(threads or core_count()) as pool:
        return tuple(
            np.array(list(pool.map(lambda each: solve(*table_of(each), limit), scenarios))).T
        )


def solve(cost, usage, limit):
    parts, sample = np.arange(len(cost)), cost[:: max(len(cost) // SAMPLE, 1)]
    first = np.exp(np.log(sample[:, 1] - sample[:, 0]).mean())
    price, radius, last_step, bound, before = first * len(cost), 2.0, 0.0, 0.0, None
    for _ in range(40):
        places = best(cost, usage, price / limit * np.exp([0, -radius, radius]))
        pool = cost[parts, places], usage[parts, places] / limit
        here = dual(pool, price)
        found = 0 if before is None else abs(dual(before, price) - here)
        bound, low, high = max(bound, here), price * np.exp(-radius), price * np.exp(radius)
        after, violation = ascend(pool, low, high)
        step, value = after / price - 1, dual(pool, after)
        price, before = after, pool
        if (after >= high and violation > 0) or (
            after <= low and -violation * after > TOLERANCE * value
        ):
            radius *= 0.5 if step * last_step < 0 else 1.6
        elif (
            value - bound <= 2 * TOLERANCE * value or abs(value - here) + found <= TOLERANCE * value
        ):
            break
        else:
            radius = max(abs(step) / 2, radius / 4)
        radius, last_step = min(max(radius, 0.03), 2), step
    places = best(cost, usage, [price / limit])
    last = cost[parts, places], usage[parts, places] / limit
    return rounded(*pool, price), max(bound, dual(last, price))


def best(cost, usage, prices):
    places, room = np.empty((len(prices), len(cost)), int), np.empty((TILE, cost.shape[1]))
    for first in range(0, len(cost), TILE):
        rows = slice(first, first + TILE)
        value = room[: len(cost[rows])]
        for found, price in zip(places, prices, strict=True):
            np.multiply(usage[rows], price, out=value)
            value += cost[rows]
            value.argmin(axis=1, out=found[rows])
    return places


def dual(pool, price):
    return (pool[0] + price * pool[1]).min(axis=0).sum() - price


def ascend(pool, low, high):
    (cost, usage), short, enough = pool, low, high

    def violation(price):
        value = cost + price * usage
        return np.where(value <= value.min(axis=0), usage, np.inf).min(axis=0).sum() - 1

    for _ in range(16):
        middle = (short + enough) / 2
        short, enough = (middle, enough) if violation(middle) > 0 else (short, middle)
    price = short if enough < high else high
    return price, violation(price)


def rounded(cost, usage, price):
    """Each step makes the leading changes of many parts: to meet the limit, or else to save."""
    parts, choice = np.arange(cost.shape[1]), (cost + price * usage).argmin(axis=0)
    for _ in range(200):
        held_cost, held = cost[choice, parts], usage[choice, parts]
        over, extra, change = held.sum() - 1, cost - held_cost, usage - held
        gain = max(over, 0) - np.maximum(over + change, 0)
        allowed = gain > 0 if over > 0 else (gain >= 0) & (extra < 0)
        per = gain if over > 0 else np.maximum(change, 1e-300)
        score = np.divide(extra, per, out=np.full(cost.shape, np.inf), where=allowed)
        merit = score.min(axis=0)
        leading = np.argpartition(merit, CHANGES)[:CHANGES]
        leading = leading[np.argsort(merit[leading])]
        if merit[leading[0]] == np.inf:
            break
        places = score[:, leading].argmin(axis=0)
        after = over + np.cumsum(change[places, leading])
        closed = np.maximum(after - change[places, leading], 0) - np.maximum(after, 0)
        wanted = (closed >= 0.9 * gain[places, leading]) & (merit[leading] < np.inf)
        count = CHANGES if wanted.all() else max(wanted.argmin(), 1)
        choice[leading[:count]] = places[:count]
    return cost[choice, parts].sum()
