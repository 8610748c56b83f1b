"""Approximate evaluation: a base's pipeline is fitted by its mean, or its mean and variance.

`metric` (Sherbrooke, 1968) takes a Poisson law, `graves` (Graves, 1985) a negative binomial.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxinv._core.types import Floats, Ints
from jaxinv._models.two_echelon.bases import Bases
from jaxinv._models.two_echelon.pipelines import Pipelines, excess_variance, poisson_shelves
from jaxinv._queueing.poisson import (
    Shelf,
    negative_binomial_pmf,
    negative_binomial_shelf,
)
from jaxinv._runtime.chunks import map_chunks
from jaxinv._runtime.programs import tiled_program

_ELEMENT_BYTES = 256
_ELEMENTS_AT_ONCE = 2**21
_UNROLL = 4
# Neither law has a mass of 1e-21 further than this many deviations below its mean.
_DEVIATIONS_BELOW = 10
_ROUNDING = 1e-12

Walk = tuple[Array, Array, Array, Array, Array]


class FittedBases(Bases):
    def __init__(self, pipelines: Pipelines, with_variance: bool) -> None:
        super().__init__(pipelines)
        self.with_variance = with_variance

    def shelves(self, stock: Ints) -> Shelf:
        depot = poisson_shelves(stock[:, 0], self.pipelines.depot)
        excess = excess_variance(depot, self.pipelines.depot)
        return self._fit(self.pipelines, np.asarray(depot.backorders), excess, stock[:, 1:])

    def look_up(self, parts: Ints, depot_stock: Ints, stock: Ints) -> tuple[Floats, Floats]:
        depot = self.depot
        at = depot.entry(parts, depot_stock)
        shelf = self._fit(
            self.pipelines.take(parts), depot.backorders[at], depot.excess_variance[at], stock
        )
        return np.asarray(shelf.backorders), np.asarray(shelf.on_hand)

    def least_sums(self, parts: Ints, prices: Floats, fines: Floats) -> tuple[Floats, Floats]:
        depot, bases = self.depot, prices.shape[1]
        entries = depot.entries(parts)
        rows = np.repeat(np.arange(len(parts)), depot.top[parts] + 1)
        sums = np.empty(len(entries))
        block = max(_ELEMENTS_AT_ONCE // bases, 1)
        for start in range(0, len(entries), block):
            at, row = entries[start : start + block], rows[start : start + block]
            moments = self._moments(
                self.pipelines.take(parts[row]), depot.backorders[at], depot.excess_variance[at]
            )
            batch = *moments, prices[row].ravel(), fines[row].ravel()
            least = map_chunks(_least, batch, row_bytes=_ELEMENT_BYTES)
            sums[start : start + block] = least.reshape(-1, bases).sum(axis=1)
        scale = (1 + prices + fines) * (1 + self.pipelines.longest[parts])
        return sums, _ROUNDING * scale.sum(axis=1)

    def _moments(
        self, pipelines: Pipelines, backorders: Floats, excess: Floats
    ) -> tuple[Floats, Floats]:
        mean = (pipelines.own + pipelines.share * backorders[:, None]).ravel()
        if not self.with_variance:
            return mean, mean
        return mean, mean + (pipelines.share**2 * excess[:, None]).ravel()

    def _fit(self, pipelines: Pipelines, backorders: Floats, excess: Floats, stock: Ints) -> Shelf:
        mean, variance = self._moments(pipelines, backorders, excess)
        if not self.with_variance:
            return poisson_shelves(stock, mean.reshape(stock.shape))
        shelf = map_chunks(_shelves, (stock.ravel(), mean, variance), row_bytes=_ELEMENT_BYTES)
        return Shelf(*(measure.reshape(stock.shape) for measure in shelf))


@tiled_program(tile=32)
def _shelves(batch: tuple[Array, Array, Array]) -> Shelf:
    return negative_binomial_shelf(*batch)


@tiled_program(tile=32)
def _least(batch: tuple[Array, Array, Array, Array]) -> Array:
    """The least of stock + price * backorders + fine * stockout, by a walk up the stocks."""
    mean, variance, price, fine = batch
    excess = jnp.where(variance > mean, 1 - mean / variance, 0)

    def climb(walk: Walk) -> Walk:
        stock, mass, fill_rate, backorders, least = walk
        for _ in range(_UNROLL):
            fill_rate += mass
            backorders -= 1 - fill_rate
            mass *= (mean * (1 - excess) + excess * stock) / (stock + 1)
            stock += 1
            least = jnp.minimum(least, stock + price * backorders + fine * (1 - fill_rate))
        return stock, mass, fill_rate, backorders, least

    def falling(walk: Walk) -> Array:
        stock, mass, fill_rate = walk[:3]
        return (((price + fine) * (1 - fill_rate) > 1) & ((stock < mean) | (mass > 1e-17))).any()

    lowest = jnp.maximum(jnp.floor(mean - _DEVIATIONS_BELOW * jnp.sqrt(variance)), 0)
    mass = negative_binomial_pmf(lowest, mean, variance)
    start = lowest, mass, jnp.zeros_like(mean), mean - lowest, price * mean + fine
    return jax.lax.while_loop(falling, climb, start)[-1]
