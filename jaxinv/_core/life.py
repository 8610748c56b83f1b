"""What a problem says of today and of each part's life. Times count from `Labels.as_of`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from jaxinv._core.time_units import convert_time
from jaxinv._core.types import Bools, Floats, Ints, Texts


class Position(NamedTuple):
    """[P, L] each. A successor's units include those of the parts that it replaces."""

    on_hand: Floats
    on_order: Floats
    backorders: Floats
    own_orders: Floats  # the open orders under the part's own number
    due: Floats  # the time until the first open order is due: below 0 if late, NaN if unknown

    @property
    def net(self) -> Floats:
        return self.on_hand + self.on_order - self.backorders

    def take(self, parts: Ints) -> "Position":
        return Position._make(column[parts] for column in self)


class Life(NamedTuple):
    successor: Texts  # [P]: the part at the end of its chain of supersessions, or ""
    used_up: Bools  # [P]: its units count for that successor
    inherited: Floats  # [P, L]: the units of the `stock` table that count for this part too
    until: Floats  # [P]; this and the next two are inf where they are not given
    last_order: Floats
    shelf_life: Floats
    planned_due: Floats  # [P, L]: known demand that has to be ordered in this run
    planned_later: Floats  # [P, L]
    planned_first: Floats  # [P, L]: the time until the first known demand, or inf
    estimated_rate: Floats  # [P, L]; NaN without an estimate

    @property
    def retired(self) -> Bools:
        """[P]: the parts that have no demand any more."""
        return (self.successor != "") | (self.until <= 0)

    def take(self, parts: Ints) -> "Life":
        return Life._make(column[parts] for column in self)

    @staticmethod
    def endless(parts: int, locations: int) -> "Life":
        none, never = np.zeros((parts, locations)), np.full(parts, np.inf)
        successor, used_up = np.full(parts, "", object), np.zeros(parts, bool)
        return Life(
            successor, used_up, none, never, never, never, none, none, none + np.inf, none * np.nan
        )


class Estimates(NamedTuple):
    """[N] each: a stock point whose rate is blended with an estimate."""

    part: Ints
    location: Ints
    like: Ints  # the part to borrow from, or -1
    worth: Floats  # the time of history that the estimate weighs
    observed: Floats  # that of the point's own record


@dataclass(frozen=True)
class Labels:
    """What the tables for a planner take over from the input."""

    as_of: date = field(default_factory=date.today)
    currency: str | None = None
    supplier: str | None = None  # among the user's own columns of `parts`
    stock_headers: Mapping[str, str] = field(default_factory=dict)
    unpriced: frozenset[str] = frozenset()  # parts without a price, where others have one

    def day_in(self, time: float, time_unit: str) -> str:
        days = round(convert_time(time, time_unit, "day"))
        return (self.as_of + timedelta(min(days, (date.max - self.as_of).days))).isoformat()
