"""The orders that lie behind a period's total.

Orders of size s at random times give demand a variance of s times its mean, over any length of
time. So where most periods have demand, s follows from the variance of the totals, and a total is
so many orders of that size. Seasons and trends are then a matter of their number. Any other total
counts as one order, which `own_sizes` divides a little in the end.
"""

from typing import NamedTuple

import numpy as np

from jaxinv._core.types import Bools, Floats

_FREQUENT = 0.4  # the least chance that a period with demand is followed by another
_DOUBT = 10  # the periods that all parts' chance is worth, lest a slow mover pass by luck
_EVEN = 0.2  # the least E(y)² / E(y²) of totals y above 0: else huge orders would pass for the rule
_MOST_SURGE = 10  # times the usual: a later total counts as no more, lest it decide the whole fit
_LEAST_DIFFERENCE = 0.02  # a variance of log sizes among like parts that is never ruled out
_MOST_WIDENING = 0.1  # more would set the short pasts that the fit learns from apart from the whole
_MOST_ORDERS = 500  # in a mean period. More would change little, and need longer tables


class Split(NamedTuple):
    orders: Floats  # [N, T], and not whole
    inferred: Floats  # [N]: 1 where orders all have the size s, else 0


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


def split(units: Floats, exposure: Floats, whole: Bools, known: int) -> Split:
    """By what the first `known` periods show. The arrays are [N, T], but `whole` is [N]."""
    orders, past, observed = (units > 0).astype(float), units[:, :known], exposure[:, :known]
    some, rates = past > 0, past / np.maximum(observed, 1e-9)
    followed = (some[:, :-1] & (observed[:, 1:] > 0)).sum(axis=1)
    again = (some[:, :-1] & some[:, 1:]).sum(axis=1)
    usual = min(again.sum() / max(followed.sum(), 1), _FREQUENT)
    frequent = again + _DOUBT * usual >= _FREQUENT * (followed + 1 + _DOUBT)
    frequent &= rates.sum(axis=1) ** 2 >= _EVEN * (rates**2).sum(axis=1) * some.sum(axis=1)

    past, observed = past[frequent], observed[frequent]
    rate = past.sum(axis=1) / observed.sum(axis=1)
    least = np.maximum(whole[frequent], rate / _MOST_ORDERS)
    size = np.fmax(dispersion(past, observed), least)
    size = np.maximum(_drawn_together(size, rate, some[frequent].sum(axis=1)), least)
    count = units[frequent] / size[:, None]
    most = _MOST_SURGE * (1 + (rate / size)[:, None] * exposure[frequent, known:])
    count[:, known:] = np.minimum(count[:, known:], most)
    orders[frequent] = count
    return Split(orders, frequent.astype(float))


def _drawn_together(size: Floats, rate: Floats, periods: Floats) -> Floats:
    """Towards a power of the rate (Taylor's law), by as much as each is a matter of chance."""
    if len(size) < 3:
        return size
    noise = 3 / periods  # the variance of the log of a mean squared difference of normal values
    logs, level = np.log(size) + noise / 2, np.log(rate) - np.log(rate).mean()
    like = logs.mean() + level * (level @ logs) / (level @ level + 1)
    between = max(((logs - like) ** 2 - noise).mean(), _LEAST_DIFFERENCE)
    own = between / (between + noise)
    relative = np.exp(own * (logs - like) + own * noise / 2)
    # Sizes are right on average, and their logarithms are not.
    size = np.exp(like) * relative * (size / np.exp(like)).sum() / relative.sum()
    # A variance that is uncertain asks for more stock than its mean would, as in Student's law.
    return np.asarray(size * (1 + np.minimum(noise, _MOST_WIDENING)))
