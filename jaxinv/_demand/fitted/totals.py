"""The orders that lie behind a period's total.

Orders of size s at random times give demand a variance of s times its mean, over any length of
time. So a stock point's totals y are each split into c y^k orders, with the c that gives them the
variance that they show from period to period. If most periods have no demand, k is 0: a total is
little more than one order, and a large total a large order. If most have some, k is 1: a large
total is many orders, which makes seasons and trends a matter of their number.
"""

from typing import NamedTuple

import numpy as np

from jaxinv._core.types import Bools, Floats

# k rises from 0 to 1 between these chances that a period with demand is followed by another.
_RARE, _FREQUENT = 0.25, 0.75
# It does so only as E(y)² / E(y²) of the totals above 0 rises between these: else a few huge orders
# would pass for the rule.
_UNEVEN, _EVEN = 0.15, 0.35
_MOST_SURGE = 10  # a total beyond this many times the usual holds larger orders, not more
_MOST_ORDERS = 500  # in a mean period. More would change little, and need longer tables


class Split(NamedTuple):
    orders: Floats  # [N, T], and not whole
    inferred: Floats  # [N]: k


def dispersion(units: Floats, exposure: Floats) -> Floats:
    """Variance over mean, [N], from the differences of successive periods, which no drift widens.

    The arguments are [N, T]. It is NaN where no two successive periods show demand.
    """
    one, other, first, second = units[:, :-1], units[:, 1:], exposure[:, :-1], exposure[:, 1:]
    both = np.maximum(first + second, 1e-100)
    weight = first * second / both**2  # unequal exposures say less
    squares = ((one * second - other * first) / both) ** 2
    total = (weight * (one + other)).sum(axis=1)
    return np.asarray(squares.sum(axis=1) / np.where(total > 0, total, np.nan))


def split(units: Floats, exposure: Floats, season: Floats, whole: Bools, known: int) -> Split:
    """By what the first `known` periods show. The arrays are [N, T], but `whole` is [N]."""
    orders, inferred = (units > 0).astype(float), np.zeros(len(units))
    rows = np.flatnonzero(units[:, :known].any(axis=1))
    every, season, whole = units[rows], season[rows], whole[rows]
    units, exposure = every[:, :known], exposure[rows, :known]
    some, total = units > 0, units.sum(axis=1)
    followed = (some[:, :-1] & (exposure[:, 1:] > 0)).sum(axis=1)
    again = (some[:, :-1] & some[:, 1:]).sum(axis=1) / (followed + 1)
    plain = units / season[:, :known]
    evenness = plain.sum(axis=1) ** 2 / (plain**2).sum(axis=1) / some.sum(axis=1)
    k = np.interp(again, (_RARE, _FREQUENT), (0, 1)) * np.interp(evenness, (_UNEVEN, _EVEN), (0, 1))

    rate = total / exposure.sum(axis=1)
    least = np.maximum(whole, rate / _MOST_ORDERS)
    size = (units**2).sum(axis=1) / total - total / ((exposure > 0).sum(axis=1) + 1)
    successive = _drawn_together(np.fmax(dispersion(units, exposure), least), rate, some.sum(1), k)
    size = np.maximum(size + k * (successive - size), least)

    # The season puts more orders into a total only as far as it holds several anyway.
    expected = (rate / size)[:, None] * season
    several = expected / -np.expm1(-expected)
    share = np.where(every > 0, several ** (1 - k[:, None]) * every ** k[:, None], 1)
    count = share * ((units**2 / share[:, :known]).sum(axis=1) / (size * total))[:, None]
    count[:, known:] = np.minimum(count, _MOST_SURGE * (1 + expected))[:, known:]
    count = np.where(whole[:, None], np.minimum(count, every), count)
    orders[rows], inferred[rows] = count * (every > 0), k
    return Split(orders, inferred)


def _drawn_together(size: Floats, rate: Floats, periods: Floats, weight: Floats) -> Floats:
    """Towards a power of the rate (Taylor's law), by as much as each is a matter of chance."""
    if weight.sum() < 3:
        return size
    noise = 3 / periods  # the variance of the log of a mean squared difference of normal values
    logs, level = np.log(size) + noise / 2, np.log(rate)
    level -= np.average(level, weights=weight)
    slope = (weight * level) @ logs / (weight @ level**2 + 1)
    like = np.average(logs, weights=weight) + slope * level
    between = max(np.average((logs - like) ** 2 - noise, weights=weight), 0.02)
    own = between / (between + noise)
    return np.asarray(np.exp(like + own * (logs - like) + own * noise / 2))
