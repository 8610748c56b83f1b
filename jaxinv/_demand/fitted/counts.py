"""How many orders are on order under the fitted law: a mixture of a few negative binomials.

`order_counts` is pure, and takes NumPy arrays or those of a traced program alike.

Orders are placed in the evening, and come in on a morning. So a unit that is asked for finds the
demand of a lead time less one day on order, and that since the last review, which is daily at most.
Levels that stand for `plan_for` answer for every such time that begins within it.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxinv._demand.law import Counts

# Moments of `plan_for`, each paired with one moment between two reviews. Sorted by their demand,
# they are joined in eight slices, which are thinner where shortages happen.
_MOMENTS, _STRIDE = 96, 37  # a stride near the golden section pairs them evenly
_SLICE_STARTS = (0, 22, 40, 55, 68, 79, 87, 93)
_SLICES = np.eye(len(_SLICE_STARTS))[np.searchsorted(_SLICE_STARTS, range(_MOMENTS), "right") - 1]


class Calendar(NamedTuple):
    """In the problem's time unit."""

    day: float
    year: float
    plan_for: float


def order_counts(
    arrivals: Any,
    shape: Any,
    obsolete: Any,
    season: Any,
    lead_time: Any,
    lead_time_sd: Any,
    review_period: Any,
    calendar: Calendar,
    *,
    reviewed: bool,
) -> tuple[Counts[Any], Counts[Any]]:
    """As an order finds them, and on average over time. Arrays are [N], and `season` is [N, M].

    J is 8 if M > 1 or `reviewed`, and else 1. Mean and variance are kept whatever J is, since the
    spread within a slice goes into its shape. An order is more likely under a high rate, so the
    gamma law of the rate that it finds has a shape of one more.
    """
    xp = arrivals.__array_namespace__()
    seasonal = season.shape[1] > 1
    moments = _MOMENTS if seasonal or reviewed else 1
    cycle = xp.maximum(review_period, calendar.day)[:, None]
    time = (whole_days(lead_time, calendar.day) - calendar.day)[:, None] + cycle * _evenly(moments)
    spread = 1 + (lead_time_sd[:, None] ** 2 + (cycle / moments) ** 2 / 12) / time**2
    busy = xp.ones_like(time)
    if seasonal:
        time, busy = in_season(season, starts(calendar), time, calendar.year)
        order = xp.argsort(time, axis=1)
        time, busy, spread = (xp.take_along_axis(x, order, axis=1) for x in (time, busy, spread))
    slices = _SLICES if moments > 1 else np.ones((1, 1))

    def counts(weight: Any, rate: Any, rate_shape: Any, live: Any) -> Counts[Any]:
        total = weight @ slices
        mean = (weight * time) @ slices / total
        square = (weight * time**2 * spread) @ slices / total
        excess = (1 + 1 / rate_shape[:, None]) * square / mean**2 - 1
        chance = total * (live / xp.sum(total, axis=1))[:, None]
        return Counts(chance, rate[:, None] * mean, 1 / xp.maximum(excess, 1e-9))

    return (
        counts(busy, arrivals * (1 + 1 / shape), shape + 1, 1.0),
        counts(xp.ones_like(busy), arrivals, shape, 1 - obsolete),
    )


def whole_days(time: Any, day: float) -> Any:
    """Rounded up, and at least one."""
    xp = time.__array_namespace__()
    return xp.maximum(xp.ceil(time / day - 1e-6), 1) * day


def starts(calendar: Calendar) -> Any:
    """Moments that stand for all of `plan_for`, [K]."""
    return calendar.plan_for * _evenly(_MOMENTS)[np.arange(_MOMENTS) * _STRIDE % _MOMENTS]


def in_season(season: Any, start: Any, duration: Any, year: float) -> tuple[Any, Any]:
    """Each duration weighted by the season, and the factor at its end, both [N, K].

    `season`, [N, M], holds the factors of equal parts of a year, from time 0 on.
    """
    xp, count = season.__array_namespace__(), season.shape[1]
    summed = xp.cumsum(season, axis=1)

    def until(time: Any) -> tuple[Any, Any]:
        place = xp.broadcast_to(
            time * (count / year), xp.broadcast_arrays(duration, start)[0].shape
        )
        whole = xp.floor(place)
        at = (whole % count).astype("int32")
        factor, through = (xp.take_along_axis(x, at, axis=1) for x in (season, summed))
        return whole // count * summed[:, -1:] + through - (whole + 1 - place) * factor, factor

    last, factor = until(start + duration)
    return (last - until(start)[0]) * (year / count), factor


def _evenly(count: int) -> Any:
    return (np.arange(count) + 0.5) / count
