"""From shares of demand to cost and wait, where unmet demand is shipped in from elsewhere."""

from typing import Any, NamedTuple

import numpy as np

from jaxinv._core.network import Network
from jaxinv._core.types import Floats
from jaxinv._models.rows import UNFILLED, WAIT, Shortage

AnyArray = Any  # the arithmetic here runs on NumPy and on JAX arrays alike


class PartTerms(NamedTuple):
    holding_cost: AnyArray  # [P]
    unheld_time: AnyArray  # [P]: the lead time where the pipeline is not charged, else 0
    emergency_cost: AnyArray  # [P]
    emergency_time: AnyArray  # [P]
    rate: AnyArray  # [P, L]
    load: AnyArray  # [P, L]: demand per lead time
    lateral_cost_factor: AnyArray  # [P]
    lateral_time_factor: AnyArray  # [P]


class LossTerms(NamedTuple):
    parts: PartTerms
    lateral_cost: AnyArray  # [L, A], by place in the asking order
    lateral_time: AnyArray  # [L, A]
    asked: AnyArray  # [L, A]: whether the order has that place
    group_location: AnyArray  # [G]

    def of(self, parts: AnyArray) -> "LossTerms":
        """The terms of N policies of these parts. As in all that follows, N is the last axis."""
        columns = (column.take(parts, axis=0, mode="clip").T for column in self.parts)
        return self._replace(parts=PartTerms(*columns))


class Shipping(NamedTuple):
    """Per demand at each location, [L, N]."""

    unfilled: AnyArray  # the share not met from the location's own shelf
    emergency: AnyArray  # the share shipped by emergency
    lateral_cost: AnyArray  # the mean cost of lateral shipments
    lateral_time: AnyArray


class Sources(NamedTuple):
    own: Floats  # [N, L]: the share of demand met from the location's own shelf
    lateral: Floats  # [N, L]: and from another's
    shipping: Shipping


def terms_of(network: Network, lead_time: Floats) -> LossTerms:
    parts, asks, rate = network.parts, network.locations.asks, network.location_rate

    def along_orders(lanes: Floats) -> Floats:
        ordered = np.zeros((len(asks), max(map(len, asks))))
        for location, asked in enumerate(asks):
            ordered[location, : len(asked)] = lanes[location, list(asked)]
        return ordered

    return LossTerms(
        PartTerms(
            holding_cost=parts.holding_cost,
            unheld_time=np.where(parts.pipeline_holding, 0, lead_time),
            emergency_cost=parts.emergency_cost,
            emergency_time=parts.emergency_time,
            rate=rate,
            load=rate * lead_time[:, None],
            lateral_cost_factor=network.factor("lateral_cost"),
            lateral_time_factor=network.factor("lateral_time"),
        ),
        along_orders(network.lanes.lateral_cost),
        along_orders(network.lanes.lateral_time),
        along_orders(np.ones(network.lanes.lateral_time.shape)) > 0,
        network.groups.location,
    )


def shipping_of(terms: LossTerms, shares: Floats) -> Shipping:
    """`shares` is [N, L, A + 2]: from own stock, from each location asked, and by emergency."""
    xp = shares.__array_namespace__()
    return Shipping(
        shares[..., 1:].sum(axis=-1).T,
        shares[..., -1].T,
        xp.einsum("nla,la->nl", shares[..., 1:-1], terms.lateral_cost).T,
        xp.einsum("nla,la->nl", shares[..., 1:-1], terms.lateral_time).T,
    )


def account(
    terms: LossTerms, stock: AnyArray, shipping: Shipping
) -> tuple[dict[str, AnyArray], dict[str, AnyArray]]:
    """Costs by name, each [L, N], and the kinds of shortage, each [N, G]."""
    parts = terms.parts
    lost_rate = parts.rate * shipping.emergency
    # By Little's law, the pipeline holds a lead time's worth of the demand met from stock.
    held = stock - parts.unheld_time * (parts.rate - lost_rate)
    costs = {"holding": parts.holding_cost * held}
    if terms.lateral_cost.shape[1]:
        costs["lateral"] = parts.rate * shipping.lateral_cost * parts.lateral_cost_factor
    costs["emergency"] = parts.emergency_cost * lost_rate
    lateral_wait = shipping.lateral_time * parts.lateral_time_factor
    shortage = {
        WAIT: lateral_wait + shipping.emergency * parts.emergency_time,
        UNFILLED: shipping.unfilled,
    }
    at = terms.group_location
    return costs, {kind: each.take(at, axis=0, mode="clip").T for kind, each in shortage.items()}


def over_locations(costs: Floats) -> Floats:
    """The sum along a short first axis, which a product with ones takes several times faster."""
    return np.ones(len(costs)) @ costs


def shortage_values(terms: LossTerms, prices: Shortage) -> tuple[Floats, Floats]:
    """What it costs, [P, L], if all of a part's demand at a location is met by emergency; and if
    all of it comes from the cheapest source that the location has, its own shelf apart.

    Without laterals, a part's value is its holding cost on all stock, less `pipeline_credit`,
    plus each location's emergency share times the first of these.
    """
    parts, xp = terms.parts, terms.parts.rate.__array_namespace__()
    at_location = xp.eye(parts.rate.shape[1])[terms.group_location]
    wait_price, unfilled_price = (prices[kind] @ at_location for kind in (WAIT, UNFILLED))
    per_loss = parts.emergency_cost + parts.holding_cost * parts.unheld_time
    emergency = parts.rate * per_loss[:, None] + wait_price * parts.emergency_time[:, None]
    cheapest = emergency
    for place in range(terms.lateral_cost.shape[1]):
        lateral = parts.rate * xp.outer(parts.lateral_cost_factor, terms.lateral_cost[:, place])
        lateral += wait_price * xp.outer(parts.lateral_time_factor, terms.lateral_time[:, place])
        cheapest = xp.where(terms.asked[:, place], xp.minimum(cheapest, lateral), cheapest)
    return emergency + unfilled_price, cheapest + unfilled_price


def pipeline_credit(terms: LossTerms) -> Floats:
    """The most holding cost, [P], that leaving the pipeline uncharged can save."""
    return terms.parts.holding_cost * terms.parts.unheld_time * terms.parts.rate.sum(axis=1)
