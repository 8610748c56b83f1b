"""Poisson arrivals of orders whose size is geometric on 1, 2, ..., and their special case of 1."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from jaxinv._core.supply import SupplyTimes
from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._demand.compound_tables import (
    GeometricOrders,
    in_fixed_time,
    in_random_time,
    rows_a_call,
)
from jaxinv._demand.law import Law, Moments, OnOrder
from jaxinv._runtime.chunks import buckets
from jaxinv._runtime.threads import shape_by_shape

_MOST_CELLS = 2**18
_CELLS_IN_ALL, _CELLS_ON_AVERAGE = 2**23, 2**11  # past both, `_MOST_CELLS` is lowered
_COARSE_CELLS = 2**13
_FEWEST_CELLS = 16
_TAIL_EXPONENT = 30.0  # each tail that a table leaves out has a chance below exp(-30)
_TILTS = np.geomspace(1e-6, 1e6, 25)


@dataclass(frozen=True)
class Compound(Law):
    """An order has (variance_to_mean + 1) / 2 units on average.

    Distributions are exact up to a width of 262,144 units, or less if many are that wide. A wider
    one is approximated by a law of the same kind, mean and variance on a coarser step.
    """

    name: ClassVar[str] = "compound"

    variance_to_mean: Floats  # [P, L]: of the demand in any time; at least 1

    @property
    def size(self) -> Moments:
        mean = (self.variance_to_mean + 1) / 2
        return Moments(mean, mean * (mean - 1))

    def moments(self, points: Ints, duration: Floats) -> Moments:
        mean = self.rate.ravel()[points] * duration
        return Moments(mean, mean * self.variance_to_mean.ravel()[points])

    def units_beyond(self, sizes: Floats) -> Floats:
        return (1 - 1 / self.size.mean[..., None]) ** sizes[:, None]

    def on_order(
        self, points: Ints, times: SupplyTimes | Floats, in_lots: Bools | bool = False
    ) -> Iterator[OnOrder]:
        rate, ratio = self.rate.ravel()[points], self.variance_to_mean.ravel()[points]
        return _on_order(rate, ratio, SupplyTimes.of(times))

    def source(self, points: Ints, times: SupplyTimes, in_lots: Bools | bool = False) -> Any:
        """With reviews, the number of orders has no law that is a few negative binomials."""
        if times.review_period.any():
            return None
        rate, ratio = self.rate.ravel()[points], self.variance_to_mean.ravel()[points]
        ends, last = 2 / (ratio + 1), compound_range(rate, ratio, times)[1]
        return GeometricOrders(rate * ends, ends, times, last * 1.0, np.ones(len(rate)))

    def scaled(self, factor: Floats) -> Self:
        return replace(self, rate=self.rate * factor)


@dataclass(frozen=True)
class Poisson(Compound):
    """Every order is of one unit."""

    name: ClassVar[str] = "poisson"

    @classmethod
    def at(cls, rate: Floats) -> Self:
        return cls(rate, np.ones_like(rate))


def _on_order(rate: Floats, variance_to_mean: Floats, times: SupplyTimes) -> Iterator[OnOrder]:
    """`Law.on_order` for any rates, [N]. Poisson arrivals see the time average."""
    low, high = compound_range(rate, variance_to_mean, times)
    width = high - low + 1
    most = _MOST_CELLS
    while np.minimum(width, most).sum() > max(_CELLS_IN_ALL, _CELLS_ON_AVERAGE * len(rate)):
        most //= 2
    step = np.where(width <= most, 1, width // min(most // 2, _COARSE_CELLS) + 1)
    # In units of a step. Where that would leave less variance than Poisson's, the law is shifted,
    # unless the time is random: a shift would then take more variance away than the step adds.
    ratio, coarse = np.maximum(variance_to_mean / step, 1), step > 1
    kept = np.where(times.variance > 0, 1, variance_to_mean / (step * ratio))
    steps = rate * kept / step
    shift = np.rint(rate * times.mean * (1 - kept)).astype(np.int64)
    low[coarse], high[coarse] = compound_range(steps[coarse], ratio[coarse], times.at(coarse))
    size = (ratio + 1) / 2
    reaches_a_step = (variance_to_mean + 1) / 2 / (step * size)
    arguments = np.column_stack([1 / size, low, *(steps / size * time for time in times)])

    width, is_random = high - low + 1, times.variance > 0

    def tabulate(piece: tuple[int, Ints]) -> OnOrder:
        cells, rows = piece
        if is_random[rows[0]]:
            before, after = in_random_time(arguments[rows], cells)
        else:
            before, after = in_fixed_time(arguments[rows], int(width[rows[0]]), cells)
        if coarse[rows].any():
            after = before + reaches_a_step[rows, None] * (after - before)
        offset = shift[rows] + step[rows] * low[rows]
        return OnOrder(rows, offset, step[rows], before, after, before)

    def pieces(cells: int, rows: Ints) -> Iterator[tuple[int, Ints]]:
        rows = rows[np.argsort(-width[rows], kind="stable")]
        while len(rows):
            count = rows_a_call(cells if is_random[rows[0]] else int(width[rows[0]]))
            yield cells, rows[:count]
            rows = rows[count:]

    shapes = [
        list(pieces(cells, kind[rows]))
        for kind in (np.flatnonzero(~is_random), np.flatnonzero(is_random))
        for cells, rows in buckets(width[kind], _FEWEST_CELLS, growth=4)
    ]
    yield from shape_by_shape(tabulate, shapes)


def compound_range(
    rate: Floats, variance_to_mean: Floats, times: SupplyTimes | None = None
) -> tuple[Ints, Ints]:
    """Levels between which the demand of these times, or of one unit of time, and one order more
    all but surely lie.

    Chernoff's bound, at a few points z where the size's generating function is 1 + tilt, or its
    inverse.
    """
    ends = (2 / (variance_to_mean + 1))[:, None]
    orders = rate[:, None] * ends
    rise, fall = _TILTS, -_TILTS / (1 + _TILTS)
    if times is None or not times.variance.any():
        orders = orders * (1 if times is None else times.lead_time[:, None])
        above, below = orders * rise, orders * fall
    else:
        mean, sd, review = (orders * time[:, None] for time in times)
        scale = np.maximum(sd**2 / np.maximum(mean, 1e-300), 1e-100)
        # A gamma law's generating function has a pole, and the best tilt may lie near it.
        rise = -np.expm1(-rise * scale) * 0.9 / scale
        above = -mean / scale * np.log1p(-scale * rise) + review * rise
        below = -mean / scale * np.log1p(-scale * fall)
    above += np.log1p(rise) + _TAIL_EXPONENT
    high = (above / -np.log1p(-ends * rise / (1 + rise))).min(axis=1)
    low = ((below + _TAIL_EXPONENT) / -np.log1p(ends * _TILTS)).max(axis=1)
    return np.maximum(low, 0).astype(np.int64), np.ceil(high).astype(np.int64)
