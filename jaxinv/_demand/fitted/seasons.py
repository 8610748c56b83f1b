"""Each part's season: that of all parts together, and its own share of a few common patterns.

Both count only as far as one year's deviations from the level predicted those of the other years.
"""

from typing import NamedTuple

import numpy as np
import scipy

from jaxinv._core.history import History
from jaxinv._core.types import Floats, Ints
from jaxinv._demand.fitted.counts import in_season
from jaxinv._demand.fitted.totals import dispersion

_BINS = {"day": 52, "week": 52, "month": 12, "quarter": 4, "year": 1}
_FEWEST_YEARS = 1.5  # half of the year has then been seen twice
_CONFIDENCE = 0.99
_OWN_NOISE = 0.02  # a relative variance that even the fastest part has, so that none outvotes all
_MOST_PATTERNS = 4
_LEAST_FACTOR = 0.05
# Where the factors' variance, times 1 + the orders of a period, is below this, they only serve to
# read the past. Following them would change plans little, and make all tables dearer.
_VISIBLE = 0.07


class Seasons(NamedTuple):
    past: Floats  # [P, T]: each period's factor, as the other years predict it
    coming: Floats  # [P, M]: for equal parts of the year from the history's end on


def seasons(history: History, units: Floats, observed: Floats, year: float) -> Seasons:
    """`units` and the periods `observed` are [P, T]."""
    none = Seasons(np.ones(units.shape), np.ones((len(units), 1)))
    bins, edges = _BINS[history.period_unit], history.edges
    if bins == 1 or np.diff(edges) @ ~history.skipped < _FEWEST_YEARS * year * 0.99:
        return none
    # Bins keep to the periods, of which a ledger's last may be cut short.
    place = np.floor(((edges[:-1] + edges[1:]) / 2 - edges[-2]) / year * bins).astype(np.int64)
    cell = place - place[0] // bins * bins
    past, coming = none
    noise = np.nan_to_num(dispersion(units, observed), nan=np.inf)
    noise += _OWN_NOISE * units.sum(axis=1) / np.maximum(observed.sum(axis=1), 1) + 1e-300
    for _ in range(2):  # the level of a part that was seen for part of a year depends on the season
        level = _level(units, observed * past, round(year / np.median(np.diff(edges)))) * observed
        excess, weight = (_by_year(x / noise[:, None], cell, bins) for x in (units - level, level))
        by_year, coming = _profiles(excess, weight)
        if not coming.std(axis=1).any():
            return none
        past = by_year.reshape(len(units), -1)[:, cell]
    start = edges[-1] - edges[-2] + np.arange(bins)[None] * year / bins
    lengths = np.full(coming.shape, year / bins)
    orders = weight.sum(axis=(1, 2)) / history.periods
    if np.average(coming.var(axis=1) * (1 + orders), weights=orders) < _VISIBLE:
        return none._replace(past=past)
    return Seasons(past, in_season(coming, start, lengths, year)[0] / lengths)


def peak(factors: Floats) -> Floats:
    """The mean square of the share of demand that a high season adds, over the last axis.

    A peak's height and week are less sure than the level of ordinary times.
    """
    return np.asarray((factors * np.maximum(1 - 1 / factors, 0) ** 2).sum(-1) / factors.sum(-1))


def _level(units: Floats, exposure: Floats, length: int) -> Floats:
    """The mean rate of the year around each period. At the ends it follows all parts' growth."""
    periods = np.arange(units.shape[1])
    share = units / np.maximum(units.sum(axis=1, keepdims=True), 1e-300)
    share *= np.count_nonzero(units, axis=1)[:, None]
    both = (exposure[:, length:] > 0) & (exposure[:, :-length] > 0)
    later, earlier = (share[:, length:] * both).sum() + 1, (share[:, :-length] * both).sum() + 1
    trend = (later / earlier) ** (periods / length)
    first = np.clip(periods - length // 2, 0, len(periods) - length)

    def around(values: Floats) -> Floats:
        so_far = np.pad(np.cumsum(values, axis=1), ((0, 0), (1, 0)))
        return np.maximum(so_far[:, first + length] - so_far[:, first], 0)

    return np.asarray(around(units) / np.maximum(around(exposure * trend), 1e-9) * trend)


def _by_year(values: Floats, cell: Ints, bins: int) -> Floats:
    """[P, years, bins]."""
    sums = np.zeros((len(values), (cell[-1] // bins + 1) * bins))
    cells, first = np.unique(cell, return_index=True)
    sums[:, cells] = np.add.reduceat(values, first, axis=1)
    return sums.reshape(len(values), -1, bins)


def _profiles(excess: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """The factors of each year from the other years, [P, Y, M], and those from all, [P, M].

    A cell's relative deviation from the level is excess / weight, with a variance near 1 / weight.
    """
    reliability = _reliability(excess.sum(axis=0), weight.sum(axis=0))

    def common(excess: Floats, weight: Floats) -> Floats:
        return np.asarray(reliability * excess.sum(axis=0) / np.maximum(weight.sum(axis=0), 1e-9))

    all_excess, all_weight = excess.sum(axis=1), weight.sum(axis=1)
    patterns = _patterns(excess - weight * common(all_excess, all_weight), weight)

    def factors(excess: Floats, weight: Floats) -> Floats:
        shared = common(excess, weight)
        precision = np.einsum("pm,mj,mk->pjk", weight, patterns, patterns, optimize=True)
        score = (excess - weight * shared) @ patterns
        own = np.linalg.solve(precision + np.eye(patterns.shape[1]), score[..., None])[..., 0]
        factor = np.maximum(1 + shared + own @ patterns.T, _LEAST_FACTOR)
        return np.asarray(factor / factor.mean(axis=1, keepdims=True))

    seen = weight.sum(axis=0)
    twice = seen < 0.9 * seen.sum(axis=0)  # else the year has to speak for itself
    by_year = [
        factors(all_excess - excess[:, y] * twice[y], all_weight - weight[:, y] * twice[y])
        for y in range(len(seen))
    ]
    return np.stack(by_year, axis=1), factors(all_excess, all_weight)


def _reliability(excess: Floats, weight: Floats) -> float:
    """Of the mean over the years, by an analysis of variance. 0 if chance could explain it."""
    bins = np.count_nonzero(weight.sum(axis=0))
    freedom = np.count_nonzero(weight) - bins
    between = (excess.sum(axis=0) ** 2 / np.maximum(weight.sum(axis=0), 1e-300)).sum()
    within = (excess**2 / np.maximum(weight, 1e-300)).sum() - between
    if freedom < 1 or bins < 2 or between <= 0:
        return 0.0
    chance = float(within / freedom / (between / (bins - 1)))
    return 1 - chance if chance * scipy.special.fdtri(bins - 1, freedom, _CONFIDENCE) < 1 else 0.0


def _patterns(excess: Floats, weight: Floats) -> Floats:
    """[M, J]: the main components of the covariance between a part's different years.

    Each is scaled by its standard deviation. Noise gives as many negative eigenvalues as positive
    ones, so the lowest shows how high it reaches.
    """

    def across_years(values: Floats) -> Floats:
        total, each = values.sum(axis=1), values.reshape(-1, values.shape[2])
        return np.asarray(total.T @ total - each.T @ each)

    pairs = across_years(weight)
    covariance = across_years(excess) / np.maximum(pairs, pairs.mean() / 4 + 1e-300)
    values, vectors = np.linalg.eigh(covariance)
    noise = abs(values[0])
    kept = np.flatnonzero(values > 2 * noise)[-_MOST_PATTERNS:]
    return np.asarray(vectors[:, kept] * np.sqrt(values[kept] - noise))
