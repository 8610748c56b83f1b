"""A target is a measure, a scope and a limit."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxinv._core.cover import ROUNDING, Cover
from jaxinv._core.fields import MAX_STOCK, Dimension, Field
from jaxinv._core.time_units import convert_time, everyday_unit
from jaxinv._core.types import Bools, Ints

_SHARE = Field(Dimension.SHARE, "targets", most=1)
_STOCK = Field(Dimension.COUNT, "targets", most=MAX_STOCK)

# A limit's name is `min_` or `max_`, and then its measure.
LIMITS = {
    "max_wait": Field(Dimension.TIME, "targets", most=math.inf),
    "min_fill_rate": _SHARE,
    "min_line_fill_rate": _SHARE,
    "min_value_fill_rate": _SHARE,
    "max_backorders": Field(Dimension.RATIO, "targets"),
    "min_fleet_availability": _SHARE,
    "min_stock": _STOCK,
    "max_stock": _STOCK,
    "max_cover": Field(Dimension.TIME, "targets", most=math.inf),
    "max_changes": _SHARE,
}
# All the others are on service.
STOCK_LIMITS = ("min_stock", "max_stock", "max_cover", "max_changes")
CAPS = ("max_stock", "max_cover")


@dataclass(frozen=True)
class Target:
    name: str  # one of LIMITS
    limit: float
    scope: Mapping[str, str]  # as the user gave it; empty for everything
    parts: Ints  # those in scope, rising
    groups: Bools  # [G]
    locations: Bools  # [L]
    row: int | None  # in the `targets` table; -1 if `set` added it; None for a group's max_wait
    # Of a min_fill_rate: the time in which units may come from anywhere. None: from the own shelf.
    within: float | None = None

    @property
    def measure(self) -> str:
        return self.name[len("max_") :]

    @property
    def is_on_stock(self) -> bool:
        return self.name in STOCK_LIMITS

    @property
    def slack(self) -> float:
        """What a service target allows: a wait, backorders, or the share that is not served."""
        return self.to_slack(self.limit)

    def to_slack(self, value: float) -> float:
        """From a value of the measure to what falls short, or back again."""
        return 1 - value if self.name.startswith("min_") else value

    @property
    def subject(self) -> str:
        names = [f"{column} '{value}'" for column, value in self.scope.items()]
        return ", ".join(names) or ("all parts" if self.is_on_stock else "all demand")

    @property
    def cells(self) -> tuple[Ints, Ints]:
        """The scope, as an index into arrays of shape [P, L]."""
        return self.parts[:, None], np.flatnonzero(self.locations)

    @property
    def size(self) -> int:
        return len(self.parts) * int(self.locations.sum())

    @property
    def allowed_changes(self) -> int:
        return math.floor(self.limit * self.size * ROUNDING)

    def unit_for(self, value: float, time_unit: str) -> str | None:
        """The unit in which people would give a limit that is a time."""
        if self.name == "max_cover":
            is_long = convert_time(self.limit * ROUNDING, time_unit, "year") >= 2
            return "year" if is_long else "month"
        return everyday_unit(self.limit or value, time_unit) if self.name == "max_wait" else None

    def levels(self, cover: Cover | None) -> Ints:
        """The least or the most stock that a limit on it allows in each of its `cells`."""
        if self.name != "max_cover":
            return np.array(int(self.limit))
        assert cover is not None
        return Cover(cover.rate[self.cells], cover.floor[self.cells]).cap(self.limit)

    def figure(self, value: float, time_unit: str) -> str:
        """A value of the measure, as a planner would write it."""
        if unit := self.unit_for(value, time_unit):
            return f"{convert_time(value, time_unit, unit):.6g} {unit}s"
        if LIMITS[self.name].dimension is Dimension.SHARE:
            return f"{round(100 * value, 10) + 0:.6g}%"  # one less a sum of shares is not quite 0
        return f"{value:.6g}"

    def window(self, time_unit: str) -> str:
        """Such as " within 1 day", or nothing."""
        if self.within is None:
            return ""
        is_a_day = math.isclose(convert_time(self.within, time_unit, "day"), 1)
        unit = "day" if is_a_day else everyday_unit(self.within, time_unit)
        amount = f"{convert_time(self.within, time_unit, unit):.6g}"
        return f" within {amount} {unit}{'s' * (amount != '1')}"

    def in_words(self, time_unit: str) -> str:
        figure = self.figure(self.limit, time_unit) + self.window(time_unit)
        return f"{self.name} of {figure} for {self.subject}"


class StockLimits(NamedTuple):
    least: Ints  # [P, L]
    most: Ints  # [P, L]; MAX_STOCK where there is no limit
    least_total: Ints  # [P], over all locations

    def of(self, parts: Ints) -> "StockLimits":
        return StockLimits(*(column[parts] for column in self))

    @property
    def capped(self) -> Bools:
        """The parts, [P], that have a cap somewhere."""
        return self.most.min(axis=1) < MAX_STOCK

    @property
    def limited(self) -> Bools:
        """The parts, [P], that have any limit."""
        return self.least.any(axis=1) | self.capped | (self.least_total > 0)

    def allow(self, parts: Ints, stock: Ints) -> Bools:
        """Whether each row of `stock`, [N, L], is within the limits of its part."""
        least, most, least_total = self.of(parts)
        return ((least <= stock) & (stock <= most)).all(axis=1) & (stock.sum(axis=1) >= least_total)


def stock_limits_of(
    targets: tuple[Target, ...], least_total: Ints, locations: int, cover: Cover | None = None
) -> StockLimits:
    """Without `cover`, which rests on the least stock, any max_cover is left out."""
    shape = len(least_total), locations
    least, most = np.zeros(shape, np.int64), np.full(shape, MAX_STOCK)
    for target in targets:
        if target.name == "min_stock":
            least[target.cells] = np.maximum(least[target.cells], target.levels(cover))
        elif target.name in CAPS and target.limit < np.inf and (cover or target.name == CAPS[0]):
            most[target.cells] = np.minimum(most[target.cells], target.levels(cover))
    return StockLimits(least, most, least_total)
