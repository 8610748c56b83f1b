"""The engine in Numba, for one warehouse and one target, a scenario to a thread.

It has the engine's bisection and beam. It is spared the last exchange and the plan's figures, its
pools have five places to our six, and all scenarios start from the multiplier at a factor of 1.
"""

import numba
import numpy as np

LEAST_CORE = 64
FALLS = np.array([1, 0.5, 0.2, 0.05])
RISES = np.array([0.05, 0.2, 0.7, 3, 1e3])
WIDTH = HALVINGS = 16
TOLERANCE = 1e-3
TEMPERATURE, CROWDING = 0.03, 0.2
compiled = numba.njit(cache=True, fastmath={"reassoc", "contract", "arcp"})


@compiled
def price(parts, multiplier, cost, usage):
    """Fills each pool with the stocks around the best, and gives the sum of the least values."""
    holding, load, shipping, waiting = parts
    total = 0.0
    for part in range(len(holding)):
        penalty = shipping[part] + multiplier * waiting[part]
        loss, stock, least, best = 1.0, 0, np.inf, 0
        while stock <= best + 2:
            value = holding[part] * stock + penalty * loss
            if value < least:
                least, best = value, stock
            cost[part, stock % 5] = holding[part] * stock + shipping[part] * loss
            usage[part, stock % 5] = waiting[part] * loss
            stock += 1
            loss = load[part] * loss / (stock + load[part] * loss)
        cost[part, stock:] = np.inf
        total += least
    return total


@compiled
def ascend(cost, usage, multiplier):
    """Bisection, within a factor of e."""
    low, high = multiplier / np.e, multiplier * np.e
    for _ in range(HALVINGS):
        middle, violation = (low + high) / 2, -1.0
        for part in range(len(cost)):
            least, used = np.inf, 0.0
            for place in range(cost.shape[1]):
                value = cost[part, place] + middle * usage[part, place]
                least, used = (value, usage[part, place]) if value < least else (least, used)
            violation += used
        low, high = (middle, high) if violation > 0 else (low, middle)
    return low


@compiled
def relax(parts, multiplier, cost, usage):
    bound = price(parts, multiplier, cost, usage) - multiplier
    for _ in range(40):
        moved = ascend(cost, usage, multiplier)
        known = 0.0
        for part in range(len(cost)):
            least = np.inf
            for place in range(cost.shape[1]):
                least = min(least, cost[part, place] + moved * usage[part, place])
            known += least
        value = price(parts, moved, cost, usage)
        at_edge, multiplier = abs(np.log(moved / multiplier)) > 0.99, moved
        bound = max(bound, value - multiplier)
        if known - value <= TOLERANCE * value and not at_edge:
            break
    return multiplier, bound


@compiled
def soft_gains(loss, change, coarseness, shifts):
    gain = np.empty((len(loss), len(shifts)))
    for part in range(len(loss)):
        temperature = TEMPERATURE * coarseness[part] + 1e-100
        for at in range(len(shifts)):
            least, mass = np.inf, 0.0
            for place in range(loss.shape[1]):
                least = min(least, loss[part, place] + shifts[at] * change[part, place])
            for place in range(loss.shape[1]):
                value = loss[part, place] + shifts[at] * change[part, place]
                mass += np.exp((least - value) / temperature)
            gain[part, at] = least - temperature * np.log(mass)
    return gain[:, 1:] - gain[:, :1]


@compiled
def least_first(keys, count, order, most):
    """The places of the `most` least of `count` keys, by insertion."""
    held = 0
    for new in range(count):
        at = min(held, most - 1)
        if held == most and keys[new] >= keys[order[at]]:
            continue
        while at and keys[order[at - 1]] > keys[new]:
            order[at] = order[at - 1]
            at -= 1
        order[at], held = new, min(held + 1, most)
    return held


@compiled
def round_pools(cost, usage, multiplier):
    """The cost of the cheapest plan in the last beam that meets the target."""
    loss, change = cost + multiplier * usage, usage.copy()
    nearest, coarseness = np.full(len(cost), np.inf), np.zeros(len(cost))
    base, violation = 0.0, -1.0
    for part in range(len(cost)):
        best = loss[part].argmin()
        base, violation = base + cost[part, best], violation + usage[part, best]
        loss[part] -= loss[part, best]
        change[part] -= usage[part, best]
        for again in (False, True):
            for place in range(cost.shape[1]):
                swing = multiplier * abs(change[part, place])
                distance = loss[part, place] / swing if swing > 0 else np.inf
                nearest[part] = min(nearest[part], distance)
                if again and distance < 0.3 + 2 * nearest[part]:
                    coarseness[part] = max(coarseness[part], swing)
    core = np.argsort(nearest)[:LEAST_CORE]
    core = core[np.argsort(-coarseness[core])]
    shifts = multiplier * np.concatenate((np.zeros(1), -FALLS, RISES))
    gain = soft_gains(loss[core], change[core], coarseness[core], shifts)
    undecided, room = gain.sum(axis=0), WIDTH * cost.shape[1]
    losses, violations, states = np.zeros(WIDTH), np.full(WIDTH, violation), 1
    new_losses, new_violations, score, merit = np.empty((4, room))
    best, kept = np.empty((2, 4 * WIDTH), np.int64)
    for turn, part in enumerate(core):
        undecided -= gain[turn]
        count = 0
        for state in range(states):
            for place in range(cost.shape[1]):
                if loss[part, place] < np.inf:
                    over, rest = violations[state] + change[part, place], 0.0
                    for at in range(len(undecided)):
                        rest = max(rest, shifts[at + 1] * over + undecided[at])
                    new_losses[count] = losses[state] + loss[part, place]
                    new_violations[count], score[count] = over, new_losses[count] + rest
                    count += 1
        count, near = least_first(score, count, best, 4 * WIDTH), 0.05 * coarseness[part]
        for one in range(count):
            alike = 0
            for other in range(one):
                apart = new_violations[best[one]] - new_violations[best[other]]
                alike += multiplier * abs(apart) < near
            merit[one] = score[best[one]] + CROWDING * coarseness[part] * alike
        states = least_first(merit, count, kept, WIDTH)
        for state in range(states):
            losses[state] = new_losses[best[kept[state]]]
            violations[state] = new_violations[best[kept[state]]]
    extra = losses[:states] - multiplier * (violations[:states] - violation)
    return base + np.where(violations[:states] <= 0, extra, np.inf).min()


@numba.njit(cache=True, parallel=True)
def sweep(factors, rate, holding, lead_time, emergency_cost, emergency_time, max_wait):
    """Each scenario's cost and lower bound."""
    waiting = rate / rate.sum() * emergency_time / max_wait
    shape = len(rate), 5  # the best stock and two on either side, which is all that pools reach
    parts = holding, rate * lead_time, rate * emergency_cost, waiting
    anchor = relax(parts, holding.sum() / 30, np.empty(shape), np.zeros(shape))[0]
    costs, bounds = np.empty(len(factors)), np.empty(len(factors))
    for scenario in numba.prange(len(factors)):
        own = rate * factors[scenario]
        cost, usage = np.empty((len(rate), 5)), np.zeros((len(rate), 5))
        scaled = holding, own * lead_time, own * emergency_cost, waiting
        multiplier, bounds[scenario] = relax(scaled, anchor, cost, usage)
        costs[scenario] = round_pools(cost, usage, multiplier)
    return costs, bounds
