"""The mean and spread of lead times, from few orders each. Times are in days, arrays [P, L]."""

from typing import NamedTuple

import numpy as np

from jaxinv._core.types import Bools, Floats, Ints

_PRIOR_WEIGHT = 3  # so many parts in agreement may be chance
_PRIOR_ORDERS = 8  # it takes as many to know a deviation within a quarter, as like parts do
_LEAST_ERROR = 0.1  # master data are round figures, so no nearer than this share
_USUAL_VARIATION = 0.25  # stands in where no part has two orders


class Sample(NamedTuple):
    orders: Floats
    mean: Floats  # 0 without orders
    squares: Floats  # the sum of squared differences from the mean


def sample_of(days: Floats, part: Ints, location: Ints, parts: int, buys: Bools) -> Sample:
    """An order without a location, -1, counts at each that `buys` outside."""
    sums = np.zeros((parts, len(buys) + 1, 3))
    np.add.at(sums, (part, location), days[:, None] ** np.arange(3))
    count, total, squares = np.moveaxis(sums[:, :-1] + sums[:, -1:] * buys[:, None], -1, 0)
    mean = total / np.maximum(count, 1)
    return Sample(count, mean, np.maximum(squares - total * mean, 0))


def estimated(sample: Sample, master: Floats, given_sd: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean, the deviation of the next lead time, and the standard error of `sample.mean`.

    Empirical Bayes on the log of a lead time over its master value. A day is added to both, as
    either may be 0. Without a master value, NaN, a part's orders stand alone.
    """
    count, seen = sample.orders, sample.orders > 0
    freedom, scale = np.maximum(count - 1, 0), sample.mean + 1
    relative = sample.squares / scale**2
    # The squared coefficient of variation, without the bias that small gamma samples have.
    degrees = (freedom - relative / np.maximum(count, 1)).sum()
    pooled = relative.sum() / degrees if freedom.any() else None
    # A few parts' orders say nothing of the other parts.
    alike = np.where(seen, 1, 1 - _PRIOR_WEIGHT / max(seen.any(axis=1).sum(), _PRIOR_WEIGHT))

    def variance(mean: Floats, variation: float) -> Floats:
        prior = np.where(np.isnan(given_sd), alike * variation * (mean + 1) ** 2, given_sd**2)
        return (_PRIOR_ORDERS * prior + sample.squares) / (_PRIOR_ORDERS + freedom)

    variation = _USUAL_VARIATION**2 if pooled is None else pooled
    error = variance(sample.mean, variation) / np.maximum(count, 1)
    noise, compared = error / scale**2, seen & ~np.isnan(master)
    excess = np.where(compared, np.log(scale / (master + 1)) + noise / 2, 0)
    by_part = excess.sum(axis=1, keepdims=True) / np.maximum(compared.sum(axis=1)[:, None], 1)
    usual = _common(by_part, compared.sum(axis=1)[:, None] > 0, axis=0)
    for axis in (0, 1):  # what a location has of its own, and then a part
        usual = usual + _common(excess - usual, compared, axis)

    # Errors in master data have heavy tails, so a part far from the rest is drawn in less.
    squares = (excess - usual) ** 2
    between = max((squares - noise)[compared].sum() / max(compared.sum(), 1), _LEAST_ERROR**2)
    own = (_PRIOR_WEIGHT * between + np.maximum(squares - noise, between)) / (_PRIOR_WEIGHT + 1)
    trust = np.where(compared, own / (own + noise), seen)
    prior = np.maximum((master + 1) * np.exp(usual) - 1, 0)
    mean = np.where(trust == 1, sample.mean, prior + trust * (sample.mean - prior))
    unchecked = alike * between * (mean + 1) ** 2 * np.isnan(given_sd)
    coming = variance(mean, pooled or 0) * (1 + trust / np.maximum(count, 1)) + unchecked * ~seen
    return mean, np.sqrt(np.nan_to_num(coming)), np.sqrt(error)


def _common(values: Floats, counts: Bools, axis: int) -> Floats:
    """The mean along an axis, less as much as chance explains: all of it, if values are few."""
    total, squares = ((values**power * counts).sum(axis, keepdims=True) for power in (1, 2))
    kept = np.maximum(1 - _PRIOR_WEIGHT * squares / np.maximum(total**2, 1e-300), 0)
    return np.asarray(kept * total / np.maximum(counts.sum(axis, keepdims=True), 1))
