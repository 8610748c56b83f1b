"""Demand over a long span, by its mean and variance: negative binomial, or Poisson."""

from typing import NamedTuple

import numpy as np
import scipy

from jaxinv._core.types import Floats
from jaxinv._demand.law import Law


class SpanDemand(NamedTuple):
    """Exact for Poisson demand. A variance below the mean counts as the mean."""

    mean: Floats
    variance: Floats

    @staticmethod
    def of(law: Law, duration: Floats) -> "SpanDemand":
        """[P, L] each. An endless or negative duration, [P, L] or [P, 1], counts as none."""
        time = np.broadcast_to(np.where(np.isfinite(duration), duration, 0), law.rate.shape)
        moments = law.moments(np.arange(law.rate.size), time.clip(0).ravel())
        return SpanDemand(*(column.reshape(time.shape) * (law.rate > 0) for column in moments))

    def at_most(self, units: Floats, size_biased: bool = False) -> Floats:
        """P(D <= units). `size_biased`: of D* - 1, where E[D; D <= n] = mean P(D* <= n)."""
        mean, count = np.maximum(self.mean, 1e-300), np.floor(units).clip(0) + 1
        excess = self.variance / mean - 1
        spread = np.maximum(excess, 1e-6)
        lumpy = scipy.special.betainc(mean / spread + size_biased, count, 1 / (1 + spread))
        return np.where(excess > 1e-6, lumpy, scipy.special.gammaincc(count, mean)) * (units >= 0)

    def quantile(self, chance: Floats | float) -> Floats:
        """The fewest units that are enough with this chance, which is below 1."""
        deviation = np.sqrt(np.maximum(self.variance, self.mean))
        low, high = 0 * self.mean - 1, np.ceil(self.mean + deviation / np.sqrt(1 - chance))
        while (high - low > 1).any():  # Chebyshev's bound is where it starts
            middle = np.ceil((low + high) / 2)
            enough = self.at_most(middle) >= chance
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        return high

    def left_of(self, units: Floats) -> Floats:
        """E(units - D)+."""
        taken = self.mean * self.at_most(units - 1, size_biased=True)
        return np.maximum(units * self.at_most(units) - taken, 0)
