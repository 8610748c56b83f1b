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

_MANY_SIZES = 50  # with these, own moments and the pooled formulas count alike
# Totals show E size² / E size, but not how it divides into the two. This lies halfway between equal
# orders (1) and geometric ones (2).
_UNEVENNESS = 1.5
_LEAST_VARIANCE = 1e-4
_STEPS = 12


def wholly(inferred: Floats) -> Floats:
    """Rises to 1 as a stock point's sizes come to follow from its variance alone."""
    return np.interp(inferred, (0.8, 1), (0, 1))


def with_own_sizes(law: Fitted, evidence: Evidence) -> Fitted:
    count, periods = law.rate.size, evidence.history.periods
    seen = sums(evidence.point, evidence.size > 0, count) * evidence.history.dated
    inferred = wholly(evidence.inferred)
    trust = np.maximum(inferred, seen**2 / (seen**2 + _MANY_SIZES**2))
    points = np.flatnonzero(trust > 0.01)
    memory = 0.5 ** ((periods - evidence.period) / (periods * HALF_LIVES[1]))
    orders, units, squares = (
        sums(evidence.point, memory * evidence.quantity * evidence.size**power, count)[points]
        for power in (-1.0, 0, 1)
    )
    some, trust, inferred = law.at(points), trust[points], inferred[points]
    pooled = some.size
    mean = pooled.mean ** (1 - trust) * (units / orders) ** trust
    together = (pooled.mean + pooled.variance / pooled.mean) ** (1 - trust)
    together *= (squares / units) ** trust

    uneven = some.least + (together - some.least) / _UNEVENNESS
    more = np.maximum(mean / uneven, 1) ** inferred
    some = replace(
        some,
        arrivals=some.arrivals * more,
        level_sd=some.level_sd * (1 - inferred),
        huge_chance=some.huge_chance * (1 - trust),
    )
    some = _matched(some, mean / more, together)
    changed = {}
    for name in ("arrivals", "log_mean", "log_sd", "level_sd", "huge_chance"):
        changed[name] = getattr(law, name).copy()
        changed[name].flat[points] = getattr(some, name)
    return replace(law, **changed)


def _matched(law: Fitted, mean: Floats, together: Floats) -> Fitted:
    """With this mean size, and as nearly as it can with this E size² / E size."""
    # A size between two whole numbers is shared between them, which adds up to 1/6 by itself.
    rounding = law.least * -np.expm1(-6 * np.maximum(mean - 1, 0)) / 6
    wanted = np.log(np.maximum(together / mean - rounding / mean**2, 1))
    lasting = law.level_sd**2 / (law.level_sd**2 + law.log_sd**2)
    variance = np.maximum(wanted, _LEAST_VARIANCE)
    law = replace(law, log_mean=np.log(mean) - variance / 2)
    for _ in range(_STEPS):
        law = replace(
            law, log_sd=np.sqrt(variance * (1 - lasting)), level_sd=np.sqrt(variance * lasting)
        )
        size = law.size
        change = np.maximum(wanted - np.log1p(size.variance / size.mean**2), -variance / 2)
        change = np.clip(variance + change, _LEAST_VARIANCE, 2 * wanted + 0.5) - variance
        law = replace(law, log_mean=law.log_mean + np.log(mean / size.mean) - change / 2)
        variance = variance + change
    law = replace(law, log_mean=law.log_mean + change / 2)
    return replace(law, arrivals=law.arrivals * mean / law.size.mean)
