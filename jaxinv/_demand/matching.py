"""The compound law that stands in for any law where a model needs geometric order sizes."""

from typing import NamedTuple

import numpy as np

from jaxinv._core.types import Floats
from jaxinv._demand.fitted import Fitted
from jaxinv._demand.law import Law


class Match(NamedTuple):
    """[P, L] each."""

    time: Floats  # whose demand a unit finds ahead of it, on average
    variance_to_mean: Floats  # of that demand; at least 1

    @property
    def order_size(self) -> Floats:
        return (self.variance_to_mean + 1) / 2


def matching_compound(law: Law, lead_time: Floats) -> Match:
    """By two moments. It is exact for a law that is compound already."""
    time = np.broadcast_to(law.exposed_time(lead_time), law.rate.shape)
    # The ratio has a limit as the time goes to 0, which a very short time gives.
    duration = np.maximum(time, 1e-9 / np.maximum(law.order_rate, 1e-100))
    mean, variance = law.moments(np.arange(law.rate.size), duration.ravel())
    ratio = (variance / np.where(mean > 0, mean, 1)).reshape(time.shape)
    return Match(time, np.maximum(ratio, 1))


class Uncertainty(NamedTuple):
    """Squared coefficients of variation of a demand rate, which lasts. [P, L] each."""

    total: Floats
    seasonal: Floats  # the part of it that a part's locations share


def size_and_uncertainty(law: Fitted, duration: Floats) -> tuple[Floats, Uncertainty]:
    """The mean of geometric orders that vary as much as the law's, and what varies besides."""
    size, spread = law.size
    ratio, time = size + spread / size, np.broadcast_to(law.exposed_time(duration), size.shape)

    def beyond_orders(mean: Floats, variance: Floats) -> Floats:
        excess = (variance - mean * ratio.ravel()) / np.maximum(mean, 1e-100) ** 2
        return np.maximum(excess, 0).reshape(size.shape)

    total = beyond_orders(*law.moments(np.arange(size.size), time.ravel()))
    own = beyond_orders(*map(np.ravel, law.demand_in(time, time**2)))
    return np.maximum(ratio + 1, 2) / 2, Uncertainty(total, np.maximum(total - own, 0) / (1 + own))
