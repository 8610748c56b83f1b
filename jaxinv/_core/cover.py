"""Cover: for how long a part's stock at a location would last, and the cap that it gives."""

from typing import NamedTuple

import numpy as np

from jaxinv._core.fields import MAX_STOCK
from jaxinv._core.types import Floats, Ints

ROUNDING = 1 + 1e-9  # 12 a year are 12 in twelve months, whatever the time unit
# What a planner would not load: so many units or more, that last for longer than so many years.
ABSURD_UNITS, ABSURD_YEARS = 10, 10
USUAL_YEARS = 5  # of the limit that is suggested


class Cover(NamedTuple):
    """[P, L] each."""

    rate: Floats  # the greater of the mean rate and the last year's
    floor: Ints  # no cap is below this

    def take(self, parts: Ints) -> "Cover":
        return Cover(self.rate[parts], self.floor[parts])

    def cap(self, time: float) -> Ints:
        units = np.minimum(np.floor(self.rate * time * ROUNDING), MAX_STOCK)
        return np.maximum(units.astype(np.int64), self.floor)

    def of(self, stock: Ints) -> Floats:
        """The time that this stock lasts; 0 where it is within the floor."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(stock > self.floor, stock / self.rate, 0)
