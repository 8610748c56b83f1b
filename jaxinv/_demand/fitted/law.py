"""The fitted law: compound demand whose rate and level of sizes are themselves uncertain.

A stock point's state is drawn once, and kept:

- With the chance `obsolete`, no order comes. Otherwise the rate of orders has a gamma law with the
  mean `arrivals` and this `shape`. The `season` multiplies it.
- The level of its sizes is log_mean + level_sd * z, with z one of `LEVELS`.

Given the state, orders are a Poisson stream. A size is lognormal around the level, or with
`huge_chance` has the law of a huge order, and is kept between `least` and `most`.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import ClassVar, Self

import numpy as np
import scipy

from jaxinv._core.supply import SupplyTimes
from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._demand.fitted.counts import Calendar, in_season, starts, whole_days
from jaxinv._demand.fitted.lattice import (
    LEVEL_CHANCES,
    LEVELS,
    Lattice,
    distributions,
    even_for,
    size_losses,
    width_for,
)
from jaxinv._demand.law import Law, Moments, OnOrder
from jaxinv._runtime.chunks import map_chunks

_TAIL_SDS = 3.1  # tables reach this far into the law of a unit's order: all but 0.1% of units


@dataclass(frozen=True)
class Fitted(Law):
    """Arrays are of shape [P, L]."""

    name: ClassVar[str] = "fitted"

    calendar: Calendar
    span: float  # of the history
    common_sd: float  # of the log of all parts' demand together; it widens intervals only
    arrivals: Floats  # orders per time, on average over `plan_for`
    season: Floats  # [P, L, M]: see `in_season`. Its mean over `plan_for` is 1. M is 1 without one
    growth: Floats  # of the log rate, per time. `arrivals` and `shape` hold its effect already
    shape: Floats
    obsolete: Floats
    log_mean: Floats
    log_sd: Floats
    level_sd: Floats
    huge_chance: Floats
    huge_log_mean: Floats
    huge_log_sd: Floats
    least: Floats  # 1 where quantities are whole, else 0
    most: Floats
    regular: Bools  # steadier than orders at random times can be; it widens intervals only

    @property
    def size(self) -> Moments:
        mean, square = (self.size_moment(power) @ LEVEL_CHANCES for power in (1, 2))
        return Moments(mean, np.maximum(square - mean**2, 0))

    def with_its_rate(self) -> Self:
        return replace(self, rate=self.arrivals * (1 - self.obsolete) * self.size.mean)

    def moments(self, points: Ints, duration: Floats) -> Moments:
        law, time = self.at(points), duration[:, None]
        if law.season.shape[1] > 1:
            time = in_season(law.season, starts(self.calendar), time, self.calendar.year)[0]
        return law.demand_in(time.mean(axis=1), (time**2).mean(axis=1))

    def season_variance(self, duration: Floats) -> Floats:
        if self.season.shape[2] == 1:
            return super().season_variance(duration)
        season, time = self.season.reshape(duration.size, -1), duration.reshape(-1, 1)
        weighted = in_season(season, starts(self.calendar), time, self.calendar.year)[0]
        return np.asarray((weighted / time).var(axis=1).reshape(duration.shape))

    def units_beyond(self, sizes: Floats) -> Floats:
        points = np.arange(self.rate.size)
        lattice = self.source(points, SupplyTimes.of(np.zeros(len(points))))
        stock = np.repeat(sizes, self.rate.shape[1], axis=0)
        loss = map_chunks(size_losses, (lattice, stock), row_bytes=128 * sizes.shape[1])
        return np.asarray(loss / loss[:, :1]).reshape(*self.rate.shape, -1)

    def demand_in(self, time: Floats, square: Floats) -> Moments:
        """During a time, weighted by the season, with this mean and this mean square."""
        means = self.size_moment(1)
        # The mean squares of the rate of orders and of the mean size carry the state's variance.
        pairs = square * self.arrivals**2 * (1 + 1 / self.shape) * (means**2 @ LEVEL_CHANCES)
        alone = time * self.arrivals * (self.size_moment(2) @ LEVEL_CHANCES)
        mean = self.rate * time
        return Moments(mean, np.maximum((1 - self.obsolete) * (alone + pairs) - mean**2, 0))

    def exposed_time(self, lead_time: Floats) -> Floats:
        """Whole days, less the half of its own day that is still to come when a unit is asked."""
        days: Floats = whole_days(np.asarray(lead_time), self.calendar.day)
        return days - self.calendar.day / 2

    def on_order(
        self, points: Ints, times: SupplyTimes | Floats, in_lots: Bools | bool = False
    ) -> Iterator[OnOrder]:
        return distributions(self.source(points, SupplyTimes.of(times), in_lots))

    def source(self, points: Ints, times: SupplyTimes, in_lots: Bools | bool = False) -> Lattice:
        law = self.at(points)
        size, largest = law.size, law.largest_order()
        return Lattice(
            **{
                each.name: getattr(law, each.name)
                for each in fields(Lattice)
                if hasattr(law, each.name)
            },
            times=times,
            waiting=(1 - law.least) * in_lots,
            largest=largest,
            high_size=law.size_moment(1)[..., -2] * 1.25,
            width=width_for(size, largest, law.least),
            even=even_for(law.shape, law.level_sd),
            reviewed=bool((times.review_period > self.calendar.day).any()),
            fractions=not law.least.all(),
        )

    def scaled(self, factor: Floats) -> Self:
        """More orders, of the same sizes."""
        return replace(self, arrivals=self.arrivals * factor).with_its_rate()

    def draw_states(
        self, count: int, lead_time: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """The rate of orders and the level of sizes in `count` replications, [P, L, count].

        Each replication stays at one time of the season, with its mean over a `lead_time`, [P, L].
        """
        size = (*self.rate.shape, count)
        rate = rng.gamma(self.shape[..., None], (self.arrivals / self.shape)[..., None], size)
        if self.season.shape[2] > 1:
            time = self.exposed_time(lead_time).reshape(-1, 1)
            season = self.season.reshape(len(time), -1)
            start = rng.choice(starts(self.calendar), count)
            rate *= (in_season(season, start, time, self.calendar.year)[0] / time).reshape(size)
        level = self.level_sd[..., None] * rng.choice(LEVELS, size, p=LEVEL_CHANCES)
        live = rng.random(size) >= self.obsolete[..., None]
        return rate * live, self.log_mean[..., None] + level

    def at(self, points: Ints) -> Self:
        """The law with one axis, [N], in place of [P, L]."""
        flat = {
            name: array.reshape(self.rate.size, *array.shape[self.rate.ndim :])[points]
            for name, array in self._arrays().items()
        }
        return replace(self, **flat)  # type: ignore[arg-type]

    def size_moment(self, power: int) -> Floats:
        """E size^power at each level, on a last axis."""
        least, most = self.least[..., None], self.most[..., None]

        def lognormal(mean: Floats, sd: Floats) -> Floats:
            low, high = np.where(least, -mean / sd, -np.inf), (np.log(most) - mean) / sd
            ndtr = scipy.special.ndtr
            between = ndtr(high - power * sd) - ndtr(low - power * sd)
            whole = np.exp(power * mean + (power * sd) ** 2 / 2)
            return ndtr(low) + between * whole + ndtr(-high) * most**power

        levels = self.log_mean[..., None] + self.level_sd[..., None] * LEVELS
        common = lognormal(levels, self.log_sd[..., None])
        huge = lognormal(self.huge_log_mean[..., None], self.huge_log_sd[..., None])
        return common + self.huge_chance[..., None] * (huge - common)

    def largest_order(self) -> Floats:
        """A size beyond which more stock gains next to nothing."""
        sd = np.hypot(self.log_sd, self.level_sd)
        largest = np.exp(self.log_mean + sd**2 + _TAIL_SDS * sd)
        huge_units = self.huge_chance * np.exp(self.huge_log_mean + self.huge_log_sd**2 / 2)
        tail = scipy.special.ndtr(-_TAIL_SDS) * self.size.mean / (huge_units + 1e-99)
        huge_sds = -scipy.special.ndtri(np.minimum(tail, 1))
        huge = np.exp(self.huge_log_mean + self.huge_log_sd * (self.huge_log_sd + huge_sds))
        return np.minimum(np.maximum(largest, huge), self.most)
