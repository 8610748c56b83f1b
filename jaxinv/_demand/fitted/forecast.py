"""Each stock point's demand in the periods that follow its history."""

from typing import NamedTuple

import numpy as np
import scipy

from jaxinv._core.network import Network
from jaxinv._core.types import Floats
from jaxinv._demand.fitted import fitted_of
from jaxinv._demand.fitted.counts import in_season

_BAND = (0.05, 0.95)


class Forecast(NamedTuple):
    """Units, [P, L, periods]. The band holds about 90% of the periods."""

    mean: Floats
    low: Floats
    high: Floats


def forecast(network: Network, periods: int) -> Forecast:
    """Under the fitted law, with its season, and with its trend up to the end of `plan_for`.

    The band is an approximation: that of a gamma law with the same mean and variance.
    """
    assert network.history is not None
    whole, length = fitted_of(network), network.history.span / network.history.periods
    law, (_, year, plan_for) = whole.at(np.arange(whole.rate.size)), whole.calendar
    start = length * np.arange(periods)
    time = in_season(law.season, start, np.full((len(law.rate), periods), length), year)[0]
    half = law.growth[:, None] * plan_for / 2 + 1e-12
    along = 2 * np.minimum((start + length / 2) / plan_for, 1) - 1
    time = (time * np.exp(half * along) * half / np.sinh(half)).T
    mean, variance = law.demand_in(time, time**2)
    scale = np.maximum(variance, 1e-100) / np.maximum(mean, 1e-50)
    low, high = (
        scale * scipy.special.gammaincinv(np.maximum(mean / scale, 1e-9), end) for end in _BAND
    )
    return Forecast(*(x.T.reshape(*whole.rate.shape, periods) for x in (mean, low, high)))
