"""How far the fill rate of the coming periods may lie from its mean. An approximation.

The time ahead is cut into lead times. In each, a stock point's demand D is none or lognormal, with
the law's mean and variance, and (D - s)+ units are short, where s gives the plan's unfilled share.
The shortfalls of all points add up to a share with a beta law.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from jaxinv._core.network import Network
from jaxinv._core.types import Floats, Ints
from jaxinv._demand.fitted.law import Fitted

_ENDS = (0.05, 0.95)
_RARE = 0.05  # a shortfall that is expected this seldom, over all parts, does not move those ends
_FORM_ERROR = 0.1  # of the unfilled share: the law's formulas suit no history exactly
_FEWEST_SHORT_ORDERS = 5
_HALVINGS = 14


class _Demand(NamedTuple):
    """Of each stock point in one lead time."""

    chance: Floats
    log_mean: Floats
    log_sd: Floats

    def above(self, level: Floats, power: int) -> Floats:
        """E(D^power; D > level)."""
        z = (self.log_mean - np.log(level)) / self.log_sd + power * self.log_sd
        moment = np.exp(power * self.log_mean + (power * self.log_sd) ** 2 / 2)
        return np.asarray(self.chance * moment * scipy.special.ndtr(z))

    def loss(self, level: Floats) -> Floats:
        return self.above(level, 1) - level * self.above(level, 0)

    def loss_square(self, level: Floats) -> Floats:
        return self.above(level, 2) - level * (self.above(level, 1) + self.loss(level))


def interval(law: Fitted, unfilled: Floats, lead_time: Floats, horizon: float) -> list[float]:
    """The 90% interval of the fill rate over `horizon`. The arrays are of shape [P, L]."""
    points = np.flatnonzero(law.rate > 0)
    share = np.clip(unfilled.ravel()[points], 1e-9, 1 - 1e-9)
    time = np.clip(law.exposed_time(lead_time.ravel()[points]), horizon / 1000, horizon)
    (mean, variance), count = law.moments(points, time), horizon / time
    lasting = law.moments(points, 2 * time).variance / (2 * variance + 1e-300) - 1
    repeats = count * (1 + (count - 1) * np.clip(lasting, 0, 1) ** 1.5)
    demand = _lead_time_demand(law, points, time, mean, variance)
    total, overall = count @ mean, (count * mean) @ share / (count @ mean)

    level = _falling_to(demand.loss, share * mean, mean / demand.chance)
    largest = _falling_to(lambda more: count @ demand.above(level + more, 0), _RARE, total / 100)
    top = level + np.maximum(largest, mean / demand.chance)
    short, asked = demand.loss(level) - demand.loss(top), mean - demand.loss(top)
    # Of min(D, top): the variance of its shortfall less the overall share of itself.
    beyond = demand.loss_square(top)
    short_square = demand.loss_square(level) - beyond - 2 * (top - level) * demand.loss(top)
    asked_square = variance + mean**2 - beyond - 2 * top * demand.loss(top)
    square = short_square - 2 * overall * (short_square + level * short) + overall**2 * asked_square
    by_chance = repeats @ np.maximum(square - (short - overall * asked) ** 2, 0) / total**2

    # The constants were fitted to periods that were as much a matter of chance.
    spread = by_chance * (1 + horizon / law.span)
    response = count @ (level * demand.above(level, 0)) / total  # to all demand, in logs
    spread += (response * law.common_sd) ** 2 + (_FORM_ERROR * overall * (1 - overall)) ** 2
    centre = float(np.clip(count @ short / (count @ asked), 1e-9, 1 - 1e-9))
    orders = max(centre * (1 - centre) / float(spread) - 1, 0.2)
    best, worst = scipy.special.betaincinv(centre * orders, (1 - centre) * orders, _ENDS)
    if np.exp(-count @ demand.above(level, 0)) > _ENDS[0]:  # the chance that nothing is short
        best = 0
    # The law overstates the shortages of regular demand, which may have none.
    best *= 1 - np.average(law.regular.ravel()[points], weights=count * mean * share)
    return [float(1 - max(worst, overall)), float(1 - min(best, overall))]


def _lead_time_demand(
    law: Fitted, points: Ints, time: Floats, mean: Floats, variance: Floats
) -> _Demand:
    rate, shape = law.arrivals.ravel()[points], law.shape.ravel()[points]
    chance = -np.expm1(-shape * np.log1p(rate * time / shape)) * (1 - law.obsolete.ravel()[points])
    ratio = 1 + variance / mean**2
    chance = np.clip(chance, 1 / ratio, 1)
    log_variance = np.maximum(np.log(ratio * chance), 0.01)
    return _Demand(chance, np.log(mean / chance) - log_variance / 2, np.sqrt(log_variance))


def _falling_to(
    function: Callable[[Floats], Floats], value: Floats | float, near: Floats
) -> Floats:
    """Where a falling function has this value, by bisection of the logarithm around `near`."""
    place, reach = np.log(near), 12.0
    for _ in range(_HALVINGS):
        reach /= 2
        place = place + np.where(function(np.exp(place)) > value, reach, -reach)
    return np.asarray(np.exp(place))


def unsupported_targets(network: Network, promised: float, low: float) -> list[str]:
    """A warning if a history has too little to say about the demand that decides a target."""
    history = network.history
    if history is None or history.shape != network.rate.shape:
        return []
    orders = np.zeros(history.shape, np.int64)
    np.add.at(orders, (history.orders.part, history.orders.group), 1)
    counts = (
        (target, int(orders[target.parts][:, target.groups].sum()))
        for target in network.targets
        if target.measure.endswith("fill_rate") and target.slack > 0
    )
    if thin := [pair for pair in counts if pair[0].slack * pair[1] < _FEWEST_SHORT_ORDERS]:
        target, count = thin[0]
        return [
            f"The {target.in_words(network.time_unit)} is beyond what the history can support: it "
            f"has {count:,} such orders, and about {_FEWEST_SHORT_ORDERS / target.slack:,.0f} are "
            "needed to show the rare ones that decide this target. "
            + f"So are {len(thin) - 1:,} more targets. " * (len(thin) > 1)
            + "Give a longer history or a wider scope."
        ]
    if 1 - low > max(2 * (1 - promised), 1 - promised + 0.001):
        return [
            f"A fill rate of {promised:.1%} is beyond what the history can support: over the next "
            f"{history.periods / 2:,.10g} {history.period_unit}s it may be as low as {low:.1%}. A "
            "few large orders, or a swing of all demand, can decide it. Plan known large orders "
            "separately, and plan again as the history grows."
        ]
    return []
