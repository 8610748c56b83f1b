"""What is in resupply, and the depot's side of it. J counts bases.

A base waits for its own pipeline, which is Poisson, and for its share of the depot's backorders.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array

from jaxinv._core.network import Network
from jaxinv._core.ragged import ranges
from jaxinv._core.types import Floats, Ints
from jaxinv._queueing.poisson import Shelf, poisson_reach, poisson_shelf
from jaxinv._runtime.chunks import map_chunks
from jaxinv._runtime.programs import tiled_program

# A pipeline is followed up to the size that it exceeds with this probability.
NEGLIGIBLE_TAIL = 1e-18


class Pipelines(NamedTuple):
    """Host arrays, or their counterparts inside a program."""

    depot: Any  # [P]: mean number in repair at the depot
    own: Any  # [P, J]: mean number in local repair or on the way to the base
    share: Any  # [P, J]: the base's share of the depot's demand

    def take(self, parts: Ints) -> "Pipelines":
        return Pipelines(self.depot[parts], self.own[parts], self.share[parts])

    @property
    def longest(self) -> Floats:
        """Each base's mean pipeline when the depot holds nothing, [P, J]. It is then Poisson."""
        return self.own + self.share * self.depot[:, None]


def pipelines_of(network: Network) -> Pipelines:
    locations, rate = network.locations, network.location_rate[:, 1:]
    repaired_here = locations.local_repair_share[1:]
    sent = rate * (1 - repaired_here)
    total = sent.sum(axis=1)
    return Pipelines(
        depot=total * network.parts.lead_time,
        own=rate * repaired_here * locations.local_repair_time[1:] + sent * locations.ship_time[1:],
        share=sent / np.where(total > 0, total, 1)[:, None],
    )


@tiled_program(tile=32)
def _poisson_shelves(batch: tuple[Array, Array]) -> Shelf:
    return poisson_shelf(*batch)


def poisson_shelves(stock: Ints | int, mean: Floats) -> Shelf:
    """One program serves every Poisson pipeline here, as it is slow to compile."""
    batch = np.broadcast_to(stock, mean.shape).astype(float).ravel(), mean.ravel()
    shelf = map_chunks(_poisson_shelves, batch, row_bytes=256)
    return Shelf(*(measure.reshape(mean.shape) for measure in shelf))


def excess_variance(shelf: Shelf, mean: Floats) -> Floats:
    """The variance of the depot's backorders, less their mean."""
    return np.maximum(mean * shelf.stockout - shelf.backorders * (1 + shelf.on_hand), 0)


class Depot:
    """Each part's depot at every stock from 0 to `top`, in one long row. Above, nothing waits."""

    def __init__(self, mean: Floats) -> None:
        self.top = poisson_reach(mean, NEGLIGIBLE_TAIL)
        self.first = np.cumsum(self.top + 1) - (self.top + 1)  # where each part's entries begin
        self.part = np.repeat(np.arange(len(mean)), self.top + 1)
        self.stock = np.arange(len(self.part)) - self.first[self.part]
        shelf = poisson_shelves(self.stock, mean[self.part])
        self.backorders = np.asarray(shelf.backorders)
        self.excess_variance = excess_variance(shelf, mean[self.part])
        self.fill_rate = np.asarray(shelf.fill_rate)
        self._on_hand = np.asarray(shelf.on_hand)

    def entry(self, parts: Ints, stock: Ints) -> Ints:
        return self.first[parts] + np.minimum(stock, self.top[parts])

    def entries(self, parts: Ints) -> Ints:
        """All entries of these parts, in order."""
        return ranges(self.top[parts] + 1, self.first[parts])

    def on_hand(self, parts: Ints, stock: Ints) -> Floats:
        return self._on_hand[self.entry(parts, stock)] + np.maximum(stock - self.top[parts], 0)
