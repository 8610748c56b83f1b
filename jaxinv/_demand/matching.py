"""The compound law that stands in for any law where a model needs geometric order sizes."""

from typing import NamedTuple

import numpy as np

from jaxinv._core.types import Floats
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
