"""A stock point with many orders keeps the mean and variance of its own sizes.

The pooled formulas suit parts with a few orders. For a fast mover, an error of a few percent in the
mean size is more than its whole safety stock.
"""

from dataclasses import replace

import numpy as np

from jaxinv._core.types import Floats
from jaxinv._demand.fitted.evidence import Evidence, sums
from jaxinv._demand.fitted.law import Fitted
from jaxinv._demand.fitted.past import HALF_LIVES
from jaxinv._demand.fitted.trials import FEWEST_WINDOWS

_MANY_SIZES = 50  # with these, own moments and the pooled formulas count alike
# Totals show E size² / E size, but not how it divides into the two. Here it does as for geometric
# sizes, whose tail also allows for the error of that estimate.
_UNEVENNESS = 2
_LEAST_SHARE = 0.5  # totals that would be divided further are too few to show their variance
_LEAST_VARIANCE = 1e-4
_STEPS = 12


def with_own_sizes(law: Fitted, evidence: Evidence) -> Fitted:
    count, periods = law.rate.size, evidence.history.periods
    if evidence.history.dated:
        seen = sums(evidence.point, evidence.size > 0, count)
        trust = seen**2 / (seen**2 + _MANY_SIZES**2)
    else:
        law, trust = _divided(law, evidence), evidence.inferred
    points = np.flatnonzero(trust > 0.01)
    memory = 0.5 ** ((periods - evidence.period) / (periods * HALF_LIVES[1]))
    orders, units, squares = (
        sums(evidence.point, memory * evidence.quantity * evidence.size**power, count)[points]
        for power in (-1.0, 0, 1)
    )
    some, trust, inferred = law.at(points), trust[points], evidence.inferred[points]
    pooled = some.size
    mean = pooled.mean ** (1 - trust) * (units / orders) ** trust
    together = (pooled.mean + pooled.variance / pooled.mean) ** (1 - trust)
    together *= (squares / units) ** trust

    more = np.where(inferred, mean / (some.least + (together - some.least) / _UNEVENNESS), 1)
    some = replace(
        some,
        arrivals=some.arrivals * more,
        level_sd=np.sqrt((1 - trust) * some.level_sd**2 + trust * _drift(evidence)[points]),
        huge_chance=some.huge_chance * (1 - trust),
    )
    some = _matched(some, mean / more, together)
    changed = {}
    for name in ("arrivals", "log_mean", "log_sd", "level_sd", "huge_chance"):
        changed[name] = getattr(law, name).copy()
        changed[name].flat[points] = getattr(some, name)
    return replace(law, **changed).with_its_rate()


def _drift(evidence: Evidence) -> Floats:
    """The relative variance of a ledger's coming mean size: its error, and its swings so far."""
    blocks = np.unique(np.arange(FEWEST_WINDOWS) * evidence.history.periods // FEWEST_WINDOWS)
    count, units, squares = (
        np.add.reduceat(evidence.by_period(evidence.size**power), blocks, axis=1)
        for power in range(3)
    )
    total = np.maximum(units.sum(axis=1), 1e-100)
    between = (units**2 / np.maximum(count, 1)).sum(axis=1) / total**2
    orders = np.maximum(count.sum(axis=1), 1)
    error = np.maximum(squares.sum(axis=1) / total**2 - 1 / orders, 0)
    swings = between * orders - 1 - error * (np.count_nonzero(count, axis=1) - 1)
    return np.asarray((error + np.maximum(swings, 0)) * evidence.history.dated)


def _divided(law: Fitted, evidence: Evidence) -> Fitted:
    """Totals that counted as one order, as a few smaller ones.

    A total Y with the chance p has the variance p E Y² - (p E Y)². Poisson orders have that too if
    they are c times as many and a cth as large, with 1 / c = 1 - p (E Y)² / E Y².
    """
    size, chance = law.size, np.minimum(law.arrivals * evidence.period_length, 1)
    share = np.maximum(1 - chance / (1 + size.variance / size.mean**2), _LEAST_SHARE)
    shift = np.where(evidence.inferred.reshape(share.shape), 0, np.log(share))
    law = replace(law, log_mean=law.log_mean + shift, huge_log_mean=law.huge_log_mean + shift)
    return replace(law, arrivals=law.arrivals * size.mean / law.size.mean)


def _matched(law: Fitted, mean: Floats, together: Floats) -> Fitted:
    """With this mean size, and as nearly as it can with this E size² / E size."""
    # A size between two whole numbers is shared between them, which adds up to 1/6 by itself.
    rounding = law.least * -np.expm1(-6 * np.maximum(mean - 1, 0)) / 6
    wanted = np.log(np.maximum(together / mean - rounding / mean**2, 1))
    least = law.level_sd**2 + _LEAST_VARIANCE
    variance = np.maximum(wanted, least)
    log_mean = np.log(mean) - variance / 2
    for _ in range(_STEPS):  # sizes below `least` count as that, so no formula does it at once
        law = replace(law, log_mean=log_mean, log_sd=np.sqrt(variance - law.level_sd**2))
        size = law.size
        change = np.maximum(wanted - np.log1p(size.variance / size.mean**2), -variance / 2)
        change = np.clip(variance + change, least, least + 2 * wanted + 0.5) - variance
        log_mean, variance = log_mean + np.log(mean / size.mean) - change / 2, variance + change
    return replace(law, arrivals=law.arrivals * mean / law.size.mean)
