"""The orders that customers place: how often they come, and how many units each asks for."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import ndtr

from jaxinv._core.types import Floats

SizeLaw = Literal["single", "geometric", "lognormal"]


class Lognormals(NamedTuple):
    """A size is lognormal, or with a small chance has a second such law."""

    log_mean: Floats
    log_sd: Floats
    huge_chance: Floats
    huge_log_mean: Floats
    huge_log_sd: Floats
    least: Floats  # 0 or 1. Sizes beyond these two count as these
    most: Floats

    def moment(self, power: int) -> Floats:
        def of(mean: Floats, sd: Floats) -> Floats:
            low, high = np.where(self.least, -mean / sd, -np.inf), (np.log(self.most) - mean) / sd
            between = ndtr(high - power * sd) - ndtr(low - power * sd)
            whole = np.exp(power * mean + (power * sd) ** 2 / 2)
            return ndtr(low) + whole * between + ndtr(-high) * self.most**power

        usual, huge = of(self.log_mean, self.log_sd), of(self.huge_log_mean, self.huge_log_sd)
        return usual + self.huge_chance * (huge - usual)


@dataclass(frozen=True)
class Orders:
    """[P, G, 1] each, or [P, G, REPLICATIONS] where the parameters are themselves uncertain.

    Those are drawn as a random unit of the part's demand finds them, that is, in proportion to
    their rate in units. Replications that count equally many units then need no weights.
    """

    law: SizeLaw
    rate: Floats  # orders per time unit
    size: Floats  # mean units in an order
    # E[size²] / E[size], the size of the order that a random unit is part of. For Poisson orders
    # it is also the variance of demand over its mean.
    together: Floats
    shape: Floats  # [P, G, K, 1 or REPLICATIONS]: the fields of Lognormals, or none
    mean_rate: Floats  # [P, G]: orders per time unit, over all that the parameters may be
    one_lead_time: bool = True  # for all units of an order; else each has its own
    day: float = 0.0  # if above 0, a lead time is whole days, from an evening to a morning

    @classmethod
    def geometric(cls, unit_rate: Floats, size: Floats | float = 1.0) -> "Orders":
        """Poisson orders of geometric size, for a demand of `unit_rate`, [P, G]."""
        sizes = np.where(unit_rate > 0, size, 1.0)[..., None]
        law: SizeLaw = "geometric" if (sizes > 1).any() else "single"
        rate, no_shape = unit_rate[..., None] / sizes, np.zeros((*unit_rate.shape, 0, 1))
        return cls(law, rate, sizes, 2 * sizes - 1, no_shape, rate[..., 0])

    def delay(self, time: Floats) -> Floats:
        """A lead time as orders see it: none is served by the unit that it has itself reordered."""
        if self.day:
            return (np.maximum(np.ceil(time / self.day - 1e-6), 1) - 0.5) * self.day
        return time if self.law == "single" else np.maximum(time, 1e-200)
