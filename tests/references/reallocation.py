"""Lau, Pan and Song's backorders, one schedule at a time, straight from their sums."""

import itertools
import math

import numpy as np


def backorders(surplus, variance):
    if variance == 0:
        return max(-surplus, 0)
    deviation = math.sqrt(variance)
    z = surplus / deviation
    density = math.exp(-z * z / 2) / math.sqrt(math.tau)
    return deviation * (density - z * math.erfc(z / math.sqrt(2)) / 2)


def repaired_share(sent, needed, repair_time, ship_time):
    """Of the units that leave the bases at one instant, the share that is back at another."""
    time = needed - sent - 2 * ship_time
    if time <= 0:
        return 0
    return 1 - math.exp(-time / repair_time) if repair_time else 1


def schedule_backorders(instants, rates, stock, repair_time, ship_time, horizon):
    """`stock` has the depot first."""
    times = [0, *instants, horizon]
    rate, spread = sum(rates), sum(math.sqrt(each) for each in rates) ** 2
    total = sum(
        backorders(units - each * times[1], each * times[1])
        for units, each in zip(stock[1:], rates, strict=True)
    )
    returned = variance = 0
    for now in range(1, len(times) - 1):
        for sent in range(1, now):
            share = repaired_share(times[sent], times[now], repair_time, ship_time)
            share -= repaired_share(times[sent], times[now - 1], repair_time, ship_time)
            failures = rate * (times[sent] - times[sent - 1])
            returned += failures * share
            variance += failures * share**2
        total += backorders(
            sum(stock) - rate * times[now + 1] + returned,
            (times[now + 1] - times[now]) * spread + rate * times[now] + variance,
        )
    return total


def all_schedules(count, ship_time, horizon):
    return [
        instants
        for instants in itertools.combinations(range(math.ceil(ship_time), horizon), count)
        if all(later - early > 2 * ship_time for early, later in itertools.pairwise(instants))
    ]


def periodic_backorders(interval, rates, stock, repair_time, ship_time, horizon):
    """Equations 29 to 34, with the closed forms that go with equation 32."""
    rate, spread = sum(rates), sum(math.sqrt(each) for each in rates) ** 2

    def left(time):
        return math.exp(-time / repair_time)

    total = schedule_backorders([], rates, stock, repair_time, ship_time, interval)
    returned = variance = 0
    for k in range(1, (horizon - 1) // interval + 1):
        if k >= 2:
            returned += interval * rate * (1 - left((k - 1) * interval - 2 * ship_time))
            old = sum(left((k - 1 - t) * interval - 2 * ship_time) ** 2 for t in range(1, k - 1))
            new = (1 - left(interval - 2 * ship_time)) ** 2
            variance += interval * rate * (old * (1 - left(interval)) ** 2 + new)
        end = min((k + 1) * interval, horizon)
        total += backorders(
            sum(stock) - rate * end + returned,
            (end - k * interval) * spread + rate * k * interval + variance,
        )
    return total


def random_parts(seed, count, horizon):
    """Synthetic rates, stock and repair times for five bases, from ample to far too short."""
    random = np.random.default_rng(seed)
    rates = random.uniform(0.5, 6, (count, 5))
    cover = random.uniform(0.25, 0.8, (count, 1)) * random.uniform(0.8, 1.2, (count, 5))
    stock = np.floor(np.column_stack([random.uniform(0, 60, count), cover * rates * horizon]))
    return rates, stock, horizon * random.choice([0, 0.1, 0.5, 2], count)
