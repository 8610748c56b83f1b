"""What is in resupply, and the depot's side of it. J counts bases.

A base waits for its own pipeline, which is Poisson, and for its share of the depot's backorders.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array

from jaxinv._core.network import Network
from jaxinv._core.supply import SupplyTimes
from jaxinv._core.types import Floats, Ints
from jaxinv._demand import Fitted, law_of
from jaxinv._demand.compound import compound_range
from jaxinv._demand.matching import size_and_uncertainty
from jaxinv._queueing.geometric_orders import SINGLE_UNITS
from jaxinv._queueing.poisson import StockMeasures, poisson_measures, poisson_reach
from jaxinv._runtime.chunks import map_chunks
from jaxinv._runtime.programs import program

# A pipeline is followed up to the size that it exceeds with this probability.
NEGLIGIBLE_TAIL = 1e-18


class Pipelines(NamedTuple):
    depot: Floats  # [P]: mean number in repair at the depot
    own: Floats  # [P, J]: mean number in local repair or on the way to the base
    share: Floats  # [P, J]: the base's share of the depot's demand

    def take(self, parts: Ints) -> "Pipelines":
        return Pipelines(self.depot[parts], self.own[parts], self.share[parts])

    @property
    def longest(self) -> Floats:
        """Each base's mean pipeline when the depot holds nothing, [P, J]. It is then Poisson."""
        return self.own + self.share * self.depot[:, None]


class Rates(NamedTuple):
    """Covariances of uncertain rates, each relative to its mean."""

    base: Floats  # [P, J]: of a base's rate with itself
    with_depot: Floats  # [P, J]
    depot: Floats  # [P]
    live: Floats  # [P, J]: as `base`, given that the part is not obsolete there


class Resupply(NamedTuple):
    pipelines: Pipelines
    shipping: Floats  # [P, J]: the mean units on their way to a base
    order_size: Floats | None  # [P, 1 + J]: the mean at the depot and each base; None if all are 1
    rates: Rates | None  # None if they are known

    def reach(self, means: Floats) -> Ints:
        """Stock that pipelines of orders with these means all but never exceed. Both have the
        depot's column first, and then any of the bases'."""
        assert self.order_size is not None
        ratio, times = 2 * self.order_size[:, : means.shape[1]] - 1, None
        if self.rates is not None:
            variance = np.c_[self.rates.depot, self.rates.base][:, : means.shape[1]].ravel()
            times = SupplyTimes(1 + variance, np.sqrt(variance * (1 + variance)), 0 * variance)
        return compound_range(means.ravel(), ratio.ravel(), times)[1].reshape(means.shape)


def resupply_of(network: Network) -> Resupply:
    """Under any law, orders are taken to be Poisson and geometric, with that law's two moments."""
    law, locations, rate = law_of(network), network.locations, network.location_rate
    repaired_here, lead_time = locations.local_repair_share, network.parts.lead_time[:, None]
    ship_time, repair_time = (
        np.outer(network.factor(name), getattr(locations, name))
        for name in ("ship_time", "local_repair_time")
    )
    sent = rate * (1 - repaired_here)
    total = sent.sum(axis=1)
    share = sent / np.where(total > 0, total, 1)[:, None]
    shipping = sent * law.exposed_time(ship_time)
    own = rate * repaired_here * law.exposed_time(repair_time) + shipping
    size, rates, at_depot = law.size.mean.copy(), None, lead_time
    if isinstance(law, Fitted):
        # Only the whole way from the supplier to a base is rounded up to days.
        at_depot = law.exposed_time(lead_time + ship_time) - law.exposed_time(ship_time)
        size, (variance, seasonal) = size_and_uncertainty(law, lead_time + ship_time)
        with_depot = share * variance + (1 - share) * seasonal
        live = np.maximum((1 + variance) * (1 - law.obsolete) - 1, 0)
        rates = Rates(
            variance[:, 1:], with_depot[:, 1:], (share * with_depot).sum(axis=1), live[:, 1:]
        )
    pipelines = Pipelines((sent * at_depot).sum(axis=1), own[:, 1:], share[:, 1:])
    # Each unit of an order goes to the depot or not by itself, which leaves geometric sizes.
    size[:, 0] = np.maximum((share * (1 + (1 - repaired_here) * (size - 1))).sum(axis=1), 1)
    is_poisson = rates is None and size.max() < SINGLE_UNITS
    return Resupply(pipelines, shipping[:, 1:], None if is_poisson else size, rates)


@program
def _poisson_measures(batch: tuple[Array, Array]) -> StockMeasures:
    return poisson_measures(*batch)


def poisson_pipeline_measures(stock: Ints | int, mean: Floats) -> StockMeasures:
    """One program serves every Poisson pipeline here, as it is slow to compile."""
    batch = np.broadcast_to(stock, mean.shape).astype(float).ravel(), mean.ravel()
    measures = map_chunks(_poisson_measures, batch, row_bytes=256)
    return StockMeasures(*(measure.reshape(mean.shape) for measure in measures))


class Depot:
    """Each part's depot at every stock from 0 to `top`, in one long row. Above, nothing waits."""

    def __init__(self, mean: Floats) -> None:
        self.top = poisson_reach(mean, NEGLIGIBLE_TAIL)
        self.first = np.cumsum(self.top + 1) - (self.top + 1)  # where each part's entries begin
        self.part = np.repeat(np.arange(len(mean)), self.top + 1)
        self.stock = np.arange(len(self.part)) - self.first[self.part]
        at = poisson_pipeline_measures(self.stock, mean[self.part])
        self.backorders = np.asarray(at.backorders)
        self.fill_rate = np.asarray(at.fill_rate)
        self._on_hand = np.asarray(at.on_hand)

    def entry(self, parts: Ints, stock: Ints) -> Ints:
        return self.first[parts] + np.minimum(stock, self.top[parts])

    def on_hand(self, parts: Ints, stock: Ints) -> Floats:
        return self._on_hand[self.entry(parts, stock)] + np.maximum(stock - self.top[parts], 0)
