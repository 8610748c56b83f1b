"""From shares of demand to cost and wait, where unmet demand is shipped in from elsewhere."""

from typing import Any, NamedTuple

import numpy as np

from jaxinv._core.network import Network
from jaxinv._core.types import Floats, Ints
from jaxinv._queueing.short_axes import total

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

    def of(self, parts: Ints) -> "Terms":
        """The terms of these parts, batch last, as `account` takes them."""
        return self._replace(parts=PartTerms(*(column[parts].T for column in self.parts)))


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


def account(
    terms: Terms, stock: AnyArray, shares: AnyArray
) -> tuple[dict[str, AnyArray], AnyArray]:
    """Costs by name, each [N], and each group's wait, [G, N].

    The batch is the last axis of the part terms, of `stock` [L, N] and of `shares` [L, A + 2, N].
    """
    parts, emergency = terms.parts, shares[:, -1]
    lost_rate = _sum(parts.rate * emergency)
    # By Little's law, the pipeline holds a lead time's worth of the demand met from stock.
    held = _sum(stock) - parts.unheld_time * _sum(parts.rate * _sum(shares[:, :-1].swapaxes(0, 1)))
    costs = {"holding": parts.holding_cost * held}
    wait = emergency * parts.emergency_time
    if terms.lateral_cost.shape[1]:
        lateral = shares[:, 1:-1].swapaxes(0, 1)
        costs["lateral"] = _sum(parts.rate * _sum(lateral * terms.lateral_cost.T[..., None]))
        wait = wait + _sum(lateral * terms.lateral_time.T[..., None])
    costs["emergency"] = parts.emergency_cost * lost_rate
    return costs, parts.weight * wait[terms.group_location]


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


def _sum(terms: AnyArray) -> AnyArray:
    return terms.sum(axis=0) if isinstance(terms, np.ndarray) else total(terms)
