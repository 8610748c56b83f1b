"""The mean and spread of lead times, from few orders each. Times are in days, arrays [P, L]."""

from typing import NamedTuple

import numpy as np

from jaxinv._core.types import Bools, Floats, Ints

# What like parts say weighs as much as this many orders of a spread, and as many parts of the
# error in master data. It only matters below about ten orders.
_PRIOR_WEIGHT = 3
_LEAST_ERROR = 0.1  # master data are round figures, so no nearer than this share
_USUAL_VARIATION = 0.25  # stands in where no part has two orders


class Sample(NamedTuple):
    count: Floats
    mean: Floats  # 0 without orders
    squares: Floats  # the sum of squared differences from the mean


def sample_of(days: Floats, part: Ints, location: Ints, shape: tuple[int, ...]) -> Sample:
    """An order without a location, -1, counts at each."""
    sums = np.zeros((shape[0], shape[1] + 1, 3))
    np.add.at(sums, (part, location), days[:, None] ** np.arange(3))
    count, total, squares = np.moveaxis(sums[:, :-1] + sums[:, -1:], -1, 0)
    mean = total / np.maximum(count, 1)
    return Sample(count, mean, np.maximum(squares - total * mean, 0))


def estimated(sample: Sample, master: Floats, given_sd: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean, the deviation of the next lead time, and the standard error of `sample.mean`.

    Empirical Bayes on the log of a lead time over its master value. A day is added to both, as
    either may be 0. Without a master value, NaN, a part's orders stand alone.
    """
    count, seen = sample.count, sample.count > 0
    freedom, scale = np.maximum(count - 1, 0), sample.mean + 1
    pooled = (sample.squares / scale**2).sum() / freedom.sum() if freedom.any() else None
    # A single part's spread says nothing of the others'.
    alike = np.where(seen, 1, 1 - 1 / max(freedom.any(axis=1).sum(), 1))

    def variance(mean: Floats, variation: float) -> Floats:
        prior = np.where(np.isnan(given_sd), alike * variation * (mean + 1) ** 2, given_sd**2)
        return (_PRIOR_WEIGHT * prior + sample.squares) / (_PRIOR_WEIGHT + freedom)

    error = variance(sample.mean, _USUAL_VARIATION**2 if pooled is None else pooled)
    error /= np.maximum(count, 1)
    noise, compared = error / scale**2, seen & ~np.isnan(master)
    excess = np.where(compared, np.log(scale / (master + 1)) + noise / 2, 0)
    by_part = excess.sum(axis=1, keepdims=True) / np.maximum(compared.sum(axis=1)[:, None], 1)
    usual = _common(by_part, compared.any(axis=1, keepdims=True), axis=0)
    for axis in (0, 1):  # what a location has of its own, and then a part
        usual = usual + _common(excess - usual, compared, axis)

    # Errors in master data have heavy tails, so a part far from the rest is drawn in less.
    squares = (excess - usual) ** 2
    between = max((squares - noise)[compared].sum() / max(compared.sum(), 1), _LEAST_ERROR**2)
    between = (_PRIOR_WEIGHT * between + squares) / (_PRIOR_WEIGHT + 1)
    trust = np.where(compared, between / (between + noise), seen)
    prior = np.maximum((master + 1) * np.exp(usual) - 1, 0)
    mean = np.where(trust == 1, sample.mean, prior + trust * (sample.mean - prior))
    unsure = trust * error * (pooled is not None)
    return mean, np.sqrt(np.nan_to_num(variance(mean, pooled or 0) + unsure)), np.sqrt(error)


def _common(values: Floats, counts: Bools, axis: int) -> Floats:
    """The mean along an axis, less as much as chance explains: all of it, if there is one value."""
    total, squares = ((values**power * counts).sum(axis, keepdims=True) for power in (1, 2))
    kept = np.maximum(1 - squares / np.maximum(total**2, 1e-300), 0)
    return np.asarray(kept * total / np.maximum(counts.sum(axis, keepdims=True), 1))
