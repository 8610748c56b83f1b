"""Simulated means with 95% intervals that stay honest when shortages are rare."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from jaxinv._core.types import Floats
from jaxinv._simulation.draws import REPLICATIONS


@dataclass(frozen=True)
class Estimate:
    """Three arrays of one shape."""

    value: Any
    variance: Any  # of the value
    episode: Any  # what one more run of shortages would have added to the value

    @classmethod
    def known(cls, value: ArrayLike) -> "Estimate":
        value = np.asarray(value, float)
        return cls(value, np.zeros_like(value), np.zeros_like(value))

    @classmethod
    def ratio(cls, sums: Floats, counts: Floats, episode: ArrayLike) -> "Estimate":
        """Sums per count, both with the replications as last axis. It is 0 if nothing was counted.

        `episode` is what one run of shortages adds to the sums.
        """
        count = np.maximum(counts.sum(axis=-1), 1)
        value = sums.sum(axis=-1) / count
        residuals = sums - value[..., None] * counts
        variance = (residuals**2).sum(axis=-1) / count**2 * REPLICATIONS / (REPLICATIONS - 1)
        return cls(value, variance, np.broadcast_to(episode / count, value.shape))

    @classmethod
    def joined(cls, pieces: Sequence["Estimate"], axis: int = 0) -> "Estimate":
        fields = zip(*(piece._fields() for piece in pieces), strict=True)
        return cls(*(np.concatenate(field, axis) for field in fields))

    def halfwidth(self, risk: float = 0.05) -> Any:
        """Student's interval, widened as the score interval of a Poisson count is.

        With many shortages it is Student's. With none it is not 0, but about four episodes.
        """
        quantile = stdtrit(REPLICATIONS - 1, 1 - risk / 2)
        unseen = quantile**2 / 2 * self.episode
        return unseen + np.hypot(quantile * np.sqrt(self.variance), unseen)

    def times(self, factor: ArrayLike) -> "Estimate":
        return Estimate(
            self.value * factor, self.variance * np.square(factor), self.episode * np.abs(factor)
        )

    def total(self, axis: int | None = 0) -> "Estimate":
        """The sum of independent estimates, such as those of different parts."""
        return Estimate(
            self.value.sum(axis), self.variance.sum(axis), self.episode.max(axis, initial=0)
        )

    def plus(self, known: ArrayLike) -> "Estimate":
        return Estimate(self.value + known, self.variance, self.episode)

    def complement(self) -> "Estimate":
        return Estimate(1 - self.value, self.variance, self.episode)

    def only_where(self, seen: ArrayLike) -> "Estimate":
        return Estimate(*(np.where(seen, field, np.nan) for field in self._fields()))

    def __getitem__(self, index: Any) -> "Estimate":
        return Estimate(*(field[index] for field in self._fields()))

    def _fields(self) -> tuple[Any, Any, Any]:
        return self.value, self.variance, self.episode
