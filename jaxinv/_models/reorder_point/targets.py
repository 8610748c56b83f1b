"""Service targets in the terms of stock points."""

from collections.abc import Sequence

import numpy as np

from jaxinv._core.options import TARGET_ROUNDING
from jaxinv._core.targets import Target
from jaxinv._core.types import Floats
from jaxinv._models import rows
from jaxinv._models.reorder_point.positions import BACKORDERS, UNFILLED_LINES, UNFILLED_UNITS
from jaxinv._models.reorder_point.stock_points import StockPoints

KINDS = {rows.WAIT: BACKORDERS, rows.UNFILLED: UNFILLED_UNITS, rows.UNFILLED_LINES: UNFILLED_LINES}
_ROUNDS_OF_A_GUESS = 8


def own_limits(points: StockPoints, targets: Sequence[Target]) -> dict[int, Floats]:
    """On the shortages of stock points whose lot is open, from targets for one of them each."""
    choices = points.choices
    limits = np.full((len(KINDS), len(choices.pack)), np.inf)
    for target in targets:
        part, location = target.parts[0], target.locations.argmax()
        point, rate = part * points.locations + location, points.network.rate[part] @ target.groups
        if rate > 0 and choices.most_lot[point] > choices.least_lot[point]:
            kind, limit = KINDS[rows.KIND_OF[target.measure]], target.slack * (1 + TARGET_ROUNDING)
            if kind == BACKORDERS:
                limit *= points.law.rate[part, location] / (
                    rate if target.measure in rows.SUMS else 1
                )
            limits[kind, point] = min(limits[kind, point], limit)
    return {kind: limit for kind, limit in enumerate(limits) if np.isfinite(limit).any()}


def rough_multipliers(points: StockPoints, targets: Sequence[Target], most_usage: Floats) -> Floats:
    """As if each shortage fell by a factor of e with half a standard deviation more stock.

    A part then uses the holding cost of that much stock over the multiplier, or all that it can.
    """
    network, cost = points.network, cost_of_a_deviation(points) / 2
    multipliers = np.zeros(len(targets))
    for row, target in enumerate(targets):
        limit, most = max(target.slack, 1e-9) * network.copies, most_usage[target.parts, row]
        scale = cost[target.parts][:, target.locations].sum(axis=1)
        multipliers[row] = scale.sum() / limit
        for _ in range(_ROUNDS_OF_A_GUESS):
            multipliers[row] = np.minimum(scale, multipliers[row] * most).sum() / limit
    return multipliers


def cost_of_a_deviation(points: StockPoints) -> Floats:
    """Of holding a standard deviation of the demand that decides an order, [P, L]."""
    network, law, size = points.network, points.law, points.law.size
    demand = law.exposed_moments(np.arange(law.rate.size), network.supply_times.at())
    variance = demand.variance.reshape(size.mean.shape) + size.variance + size.mean**2
    return network.parts.holding_cost[:, None] * np.sqrt(variance) * (law.rate > 0)
