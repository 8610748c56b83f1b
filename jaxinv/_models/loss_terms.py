"""From shares of demand to cost and wait, where unmet demand is shipped in from elsewhere."""

from typing import Any, NamedTuple

import numpy as np

from jaxinv._core.network import Network
from jaxinv._core.types import Floats

AnyArray = Any  # the arithmetic here runs on NumPy and on JAX arrays alike


class PartTerms(NamedTuple):
    holding_cost: AnyArray  # [P]
    unheld_time: AnyArray  # [P]: the lead time where the pipeline is not charged, else 0
    emergency_cost: AnyArray  # [P]
    emergency_time: AnyArray  # [P]
    rate: AnyArray  # [P, L]
    load: AnyArray  # [P, L]: demand per lead time
    weight: AnyArray  # [P, G]: the part's share of each group's demand


class Terms(NamedTuple):
    parts: PartTerms
    lateral_cost: AnyArray  # [L, A], by place in the asking order
    lateral_time: AnyArray  # [L, A]
    group_location: AnyArray  # [G]

    def of(self, parts: AnyArray) -> "Terms":
        """The terms of N policies of these parts. As in all that follows, N is the last axis."""
        columns = (column.take(parts, axis=0, mode="clip").T for column in self.parts)
        return self._replace(parts=PartTerms(*columns))


class Shipping(NamedTuple):
    """Per demand at each location, [L, N]."""

    emergency: AnyArray  # the share shipped by emergency
    lateral_cost: AnyArray  # the mean cost of lateral shipments
    lateral_time: AnyArray


def terms_of(network: Network) -> Terms:
    parts, asks, rate = network.parts, network.locations.asks, network.location_rate

    def along_orders(lanes: Floats) -> Floats:
        ordered = np.zeros((len(asks), max(map(len, asks))))
        for location, asked in enumerate(asks):
            ordered[location, : len(asked)] = lanes[location, list(asked)]
        return ordered

    return Terms(
        PartTerms(
            holding_cost=parts.holding_cost,
            unheld_time=np.where(parts.pipeline_holding, 0, parts.lead_time),
            emergency_cost=parts.emergency_cost,
            emergency_time=parts.emergency_time,
            rate=rate,
            load=rate * parts.lead_time[:, None],
            weight=network.demand_shares,
        ),
        along_orders(network.lanes.lateral_cost),
        along_orders(network.lanes.lateral_time),
        network.groups.location,
    )


def shipping_of(terms: Terms, shares: Floats) -> Shipping:
    """`shares` is [N, L, A + 2]: from own stock, from each location asked, and by emergency."""
    return Shipping(
        shares[..., -1].T,
        np.einsum("nla,la->nl", shares[..., 1:-1], terms.lateral_cost).T,
        np.einsum("nla,la->nl", shares[..., 1:-1], terms.lateral_time).T,
    )


def account(
    terms: Terms, stock: AnyArray, shipping: Shipping
) -> tuple[dict[str, AnyArray], AnyArray]:
    """Costs by name and location, each [L, N], and each group's wait, [G, N]."""
    parts = terms.parts
    lost_rate = parts.rate * shipping.emergency
    # By Little's law, the pipeline holds a lead time's worth of the demand met from stock.
    held = stock - parts.unheld_time * (parts.rate - lost_rate)
    costs = {"holding": parts.holding_cost * held}
    if terms.lateral_cost.shape[1]:
        costs["lateral"] = parts.rate * shipping.lateral_cost
    costs["emergency"] = parts.emergency_cost * lost_rate
    wait = shipping.lateral_time + shipping.emergency * parts.emergency_time
    return costs, parts.weight * wait.take(terms.group_location, axis=0, mode="clip")


def over_locations(costs: Floats) -> Floats:
    """The sum along a short first axis, which a product with ones takes several times faster."""
    return np.ones(len(costs)) @ costs


def shortage_prices(terms: Terms, multipliers: Floats) -> tuple[Floats, Floats]:
    """At each location, [P, L]: the price of a time unit of waiting by all of a part's demand,
    and the value of meeting all of that demand by emergency.

    Without laterals, a part's value is its holding cost on all stock, less `pipeline_credit`,
    plus each location's emergency share times the second of these.
    """
    parts = terms.parts
    at_location = np.eye(parts.rate.shape[1])[terms.group_location]
    wait_price = (parts.weight * multipliers) @ at_location
    per_loss = parts.emergency_cost + parts.holding_cost * parts.unheld_time
    emergency = parts.rate * per_loss[:, None] + wait_price * parts.emergency_time[:, None]
    return wait_price, emergency


def pipeline_credit(terms: Terms) -> Floats:
    """The most holding cost, [P], that leaving the pipeline uncharged can save."""
    return terms.parts.holding_cost * terms.parts.unheld_time * terms.parts.rate.sum(axis=1)
