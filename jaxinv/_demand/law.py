"""What a model may ask of a law of demand.

Demand comes as orders, each of one unit or more. A *stock point* is one part at one location. Its
index is part * L + location, its place in a flattened [P, L] array.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np

from jaxinv._core.supply import SupplyTimes
from jaxinv._core.types import Bools, Floats, Ints

Column = TypeVar("Column")  # a NumPy array, or inside a program a JAX one


class Moments(NamedTuple):
    mean: Floats
    variance: Floats


class Counts(NamedTuple, Generic[Column]):
    """A number of orders, as a mixture of J negative binomials: [N, J].

    Any chance that is left over is that of no order.
    """

    chance: Column
    mean: Column
    shape: Column  # the variance is mean + mean² / shape


class OnOrder(NamedTuple):
    """The units on order at N stock points, if every demand is reordered at once.

    Cell j of a distribution is the chance of offset + step * j units, and the last cell also holds
    all that lies above. A step above 1 is an approximation, which keeps the mean. With S in stock,

        units of an order that are not met at once = E(after - S)+ - E(before - S)+,
        the chance that an order is not met whole  = P(after > S),
        mean backorders                            = E(average - S)+.
    """

    rows: Ints  # [N]: the places of these stock points among those asked for
    offset: Ints  # [N]
    step: Ints  # [N]
    before: Floats  # [N, C]: as an order finds them
    after: Floats  # [N, C]: with that order's own units
    average: Floats  # [N, C]: over time
    # [N, 3]: the mean units above the last cell, of before, after and average. None: negligible.
    beyond: Floats | None = None
    exceeds: Floats | None = None  # [N, C]: P(after > cell), where sums lie between the cells
    # [N] each: `even` of `levels`, and the number of the last level. None: every cell is a level.
    levels: tuple[Floats, Floats] | None = None


@dataclass(frozen=True)
class Law(ABC):
    """The demand of every stock point.

    Each array among a subclass's fields has the parts as its first axis. Other fields are shared
    by all parts.
    """

    name: ClassVar[str]

    rate: Floats  # [P, L]: units per time

    @property
    @abstractmethod
    def size(self) -> Moments:
        """Of the units in one order, [P, L]. The mean is at least 1, also where the rate is 0."""

    @abstractmethod
    def moments(self, points: Ints, duration: Floats) -> Moments:
        """Of the demand at points[n] during duration[n]."""

    @abstractmethod
    def units_beyond(self, sizes: Floats) -> Floats:
        """E(order - size)+ / E(order), [P, L, C], at each part's whole `sizes`, [P, C]."""

    def season_variance(self, duration: Floats) -> Floats:
        """Of the season's mean factor over a duration that begins at random, [P, L]."""
        return np.zeros(self.rate.shape)

    @abstractmethod
    def on_order(
        self, points: Ints, times: SupplyTimes | Floats, in_lots: Bools | bool = False
    ) -> Iterator[OnOrder]:
        """The distributions at points[n] under times[n], in groups of like width.

        Where reorders are `in_lots` of whole units, the fraction of a unit that has been demanded
        and not yet reordered counts as on order.
        """

    @abstractmethod
    def scaled(self, factor: Floats) -> Self:
        """The law with `factor`, [P, L], times as much demand."""

    def source(self, points: Ints, times: SupplyTimes, in_lots: Bools | bool = False) -> Any:
        """The same as a `shared.Source`, or None if the law cannot be had in that form."""
        return None

    @property
    def order_rate(self) -> Floats:
        """Orders per time, [P, L]."""
        return self.rate / self.size.mean

    def exposed_moments(self, points: Ints, times: SupplyTimes) -> Moments:
        """Of the demand in the exposed time. In a fixed time, its mean square is a quadratic."""
        mean, variance = self.moments(points, times.mean)
        if not times.variance.any():
            return Moments(mean, variance)
        curvature = self.moments(points, 2 * times.mean).variance / 2 - variance + mean**2
        return Moments(
            mean, variance + curvature * times.variance / np.maximum(times.mean, 1e-100) ** 2
        )

    def exposed_time(self, lead_time: Floats) -> Floats:
        """The time whose demand is on order."""
        return lead_time

    def take(self, parts: Ints) -> Self:
        """The law of these parts, which may repeat."""
        return replace(self, **{name: array[parts] for name, array in self._arrays().items()})

    def _arrays(self) -> dict[str, np.ndarray]:
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, np.ndarray)}
