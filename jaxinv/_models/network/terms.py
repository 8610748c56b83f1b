"""What the model needs to know of a problem, as arrays."""

from typing import Any, NamedTuple

import numpy as np

from jaxinv._core.fields import MAX_STOCK
from jaxinv._core.network import Network
from jaxinv._core.types import Floats
from jaxinv._demand import Law
from jaxinv._models.network.layout import Layout
from jaxinv._models.reorder_point.stock_points import lot_range

_SIZES = 20  # at which an order's law is read: its logarithm is all but straight between
_LARGEST_SIZE = 40  # times that of the order which a typical unit is in


class Part(NamedTuple):
    """One part, or with a first axis all of them. Fields down to `most` are [L]."""

    rate: Any
    size: Any  # of an order, on average
    unit_size: Any  # of the order that a unit is in, on average
    # The squared variation of the rate, from doubt and season: in the shelf's own resupply time,
    # and in the lead time from outside. And how much of the latter all sites have in common.
    doubt: Any
    long_doubt: Any
    common_doubt: Any
    lead_time: Any
    lead_time_sd: Any
    review_period: Any
    least_lot: Any
    most_lot: Any
    pack: Any
    least: Any
    most: Any
    sizes: Any  # [C], from 0
    log_beyond: Any  # [L, C]: of the share of units that an order has beyond each size
    lateral_time: Any  # [A, L], as `Layout.givers`
    lateral_cost: Any
    withins: Any  # [T]
    day: Any  # the law's, or 0 if its time is continuous
    least_total: Any
    holding_cost: Any
    holds_pipeline: Any  # under a budget, all stock costs
    order_cost: Any
    emergency_time: Any
    emergency_cost: Any


def pipeline_at_most(part: Part) -> Any:
    """By no more do a part's mean positions exceed its stock on hand: all demand, on all ways."""
    time = (part.lead_time + part.review_period).sum(axis=-1) + part.day * part.rate.shape[-1]
    return part.rate.sum(axis=-1) * time


def parts_of(network: Network, law: Law, layout: Layout) -> Part:
    parts, times, limits = network.parts, network.supply_times, network.stock_limits
    size, spread = law.size
    unit_size, count = size + spread / size, len(size)
    day = 2 * law.exposed_time(np.zeros(count))
    own_time = np.maximum(times.mean, day[:, None]) + 1e-9
    long_time = own_time @ (network.locations.upstream & layout.buys).T

    def doubt_in(time: Floats) -> Floats:
        mean, variance = law.moments(np.arange(size.size), time.ravel())
        excess = (variance - mean * unit_size.ravel()) / np.maximum(mean, 1e-4) ** 2
        return np.where(excess > 1e-6, excess, 0).reshape(size.shape)

    def of_lanes(matrix: Floats) -> Floats:
        asked = np.where(layout.is_asking, matrix[np.arange(len(matrix)), layout.givers], 0)
        return np.tile(asked, (count, 1, 1))

    reach = _LARGEST_SIZE * unit_size.max(axis=1, keepdims=True)
    steps = np.arange(_SIZES)
    sizes = np.maximum(np.rint(reach ** (steps / (_SIZES - 1))) - 1, steps)
    is_buying = layout.buys & (law.rate @ network.locations.upstream > 0)
    least_lot, most_lot, pack = (np.where(is_buying, x[:, None], 1.0) for x in lot_range(network))
    return Part(
        rate=law.rate,
        size=size,
        unit_size=unit_size,
        doubt=doubt_in(own_time),
        long_doubt=doubt_in(long_time),
        common_doubt=law.season_variance(long_time),
        **times._asdict(),
        least_lot=least_lot,
        most_lot=most_lot,
        pack=pack,
        least=1.0 * limits.least,
        most=1.0 * np.minimum(limits.most, MAX_STOCK),
        sizes=sizes,
        log_beyond=np.log(np.clip(law.units_beyond(sizes), 1e-30, 1)),
        lateral_time=of_lanes(network.lanes.lateral_time),
        lateral_cost=of_lanes(network.lanes.lateral_cost),
        withins=np.tile(network.withins, (count, 1)),
        day=day,
        least_total=1.0 * limits.least_total,
        holding_cost=parts.holding_cost,
        holds_pipeline=parts.pipeline_holding,
        order_cost=1.0 * network.own_cost("order_cost"),
        emergency_time=np.nan_to_num(parts.emergency_time),
        emergency_cost=np.nan_to_num(parts.emergency_cost),
    )
