"""The supply network that a model describes, and the times that resupply takes."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from jaxinv._core.types import Bools, Floats, Ints


class SupplyTimes(NamedTuple):
    """Of stock points. A shelf lacks the demand of its *exposed time*: a lead time, which has a
    gamma law, and the time from the last review before that, which is uniform."""

    lead_time: Floats
    lead_time_sd: Floats
    review_period: Floats

    @staticmethod
    def of(times: "SupplyTimes | Floats") -> "SupplyTimes":
        """A bare lead time is constant, and under continuous review."""
        if isinstance(times, SupplyTimes):
            return times
        return SupplyTimes(times, np.zeros(np.shape(times)), np.zeros(np.shape(times)))

    def at(self, points: Ints | Bools | slice = slice(None)) -> "SupplyTimes":
        """As flat arrays."""
        return SupplyTimes(*(np.ravel(times)[points] for times in self))

    @property
    def mean(self) -> Floats:
        """Of the exposed time."""
        return self.lead_time + self.review_period / 2

    @property
    def variance(self) -> Floats:
        return self.lead_time_sd**2 + self.review_period**2 / 12


@dataclass(frozen=True, kw_only=True)
class Supply:
    simulator: str = "base_stock"  # a module of `_simulation`; see Simulator there
    # A demand that no shelf serves is shipped from outside, or backordered at one of these two.
    shortage: Literal["emergency", "supplier", "depot"] = "emergency"
    laterals: bool = False  # an empty location asks the others
    rationed: bool = False  # groups have critical levels
    local_repair: bool = False
    timed: bool = False  # laterals take time, and service is counted within a window
    penalties: bool = False  # a demand that finds no stock costs its group's `penalty`
    # The first is the one that the model assumes, or constant if it assumes none.
    lead_times: tuple[str, ...] = ("constant", "exponential", "lognormal")
    batches: bool = True  # whether orders of several units can be simulated
