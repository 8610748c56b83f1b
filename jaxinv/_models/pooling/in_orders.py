"""Pooling where an order may be for several units, and a shelf meets what it can of it.

The thesis's approximation runs with the loss of geometric orders in place of Erlang's. What is
left of such an order is again geometric, so that which is passed on keeps its kind. The result says
by what factor lending lowers a location's fill rate, and where the rest comes from. The fill rate
that is so lowered is that of the law itself.
"""

from collections.abc import Collection
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinv._core.network import Network
from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._demand.matching import matching_compound
from jaxinv._models.loss_terms import Shipping, account, over_locations
from jaxinv._models.multi_item import Assessment
from jaxinv._models.pooling.approximate import (
    MOST_ITERATIONS,
    Asks,
    Shares,
    pool_of,
    shipping_in,
    spelt_out,
)
from jaxinv._models.pooling.exact import routes_of
from jaxinv._models.pooling.order_bound import TOLERANCE, Shelves, Values, pooled_bound
from jaxinv._models.pooling.pricing import Relaxed, SearchedNetwork
from jaxinv._models.stock_table import StockTable, vectors_up_to
from jaxinv._queueing.geometric_orders import geometric_loss
from jaxinv._queueing.overflow import Pool, overflow_shares, pool_shares
from jaxinv._runtime.chunks import map_chunks
from jaxinv._runtime.programs import program

_ITERATIONS = 12  # without a pool, the approximation is whatever these many give
_MOST_LISTED = 200_000  # policies of one scenario


class PoolingInOrders(SearchedNetwork):
    # Cheap parts hold the most stock, and so take longest to evaluate, but matter least.
    ignored_gap, quick_steps = 2e-2, 1

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self.approximate(network.evaluation)
        rate = self.terms.parts.rate
        match = matching_compound(self.law, network.parts.lead_time[:, None])
        size = 1 + (rate * (match.order_size - 1)).sum(axis=1) / (rate.sum(axis=1) + 1e-300)
        self.shelves = Shelves.of(rate * match.time, size)

    def shares(self, parts: Ints, stock: Ints) -> Floats:
        shares, unfilled, converged = self._geometric(parts, stock, None)
        shares[..., -1] += 1e-300
        shares *= (unfilled / shares[..., 1:].sum(axis=-1))[..., None]
        shares[..., 0], shares[~converged] = 1 - unfilled, np.nan
        return shares

    def assess(self, parts: Ints, policies: Ints, kinds: Collection[str]) -> Assessment:
        lanes = self.terms.lateral_cost, self.terms.lateral_time
        sources, unfilled, converged = self._geometric(parts, policies, lanes)
        shipping = Shipping(unfilled.T, *((unfilled * each).T for each in sources))
        costs, shortage = account(self.terms.of(parts), policies.T, shipping)
        cost = over_locations(np.asarray(sum(costs.values())))
        return Assessment(self.if_converged(parts, cost, converged), shortage)

    def new_table(self) -> StockTable:
        locations, most = self.load.shape[1], _MOST_LISTED * self.network.copies
        fits = vectors_up_to(self.typical_stock.sum(axis=1), locations).sum() <= most
        return self.listing(
            np.full(len(self.load), fits),
            lambda totals: vectors_up_to(totals, locations).sum() <= 10 * most,
        )

    @property
    def descends(self) -> bool:
        return False

    @property
    def searches_locally(self) -> bool:
        return True

    def relaxed(self, parts: Ints, multipliers: Floats) -> Relaxed:
        return _Relaxed(self, parts, multipliers)

    def _geometric(
        self, parts: Ints, stock: Ints, lanes: tuple[Floats, Floats] | None
    ) -> tuple[Any, Floats, Bools]:
        """As `_shared_out`, but with the law's own share that is not met."""
        unit, load, size = self.shelves.take(parts)
        units = stock / unit[:, None]
        sources, crowded_out, converged = map_chunks(
            _shared_out,
            (units, load, size),
            lanes,
            effort=units.max(axis=1, initial=0),
            row_bytes=(32 if lanes is None else 8) * routes_of(self.asks).size,
            asks=self.asks,
        )
        met, lost = np.moveaxis(self.alone.shares(parts, stock), -1, 0)
        return np.array(sources) if lanes is None else sources, lost + met * crowded_out, converged


class _Relaxed(Relaxed):
    at_once = 32
    model: PoolingInOrders

    def __init__(self, model: PoolingInOrders, parts: Ints, multipliers: Floats) -> None:
        super().__init__(model, parts, multipliers)
        self.stock = self._cheapest(self.lateral)
        self.lost = model.alone.shares(parts, self.stock)[..., 1]
        self.values = self.holding_cost * self.stock + self.lateral * self.lost

    def guesses(self) -> list[Ints]:
        return [self.stock, self._cheapest(self.emergency)]

    def most_gained(self) -> Floats:
        return ((self.emergency - self.lateral / 2) * self.lost).sum(axis=1)

    def of_members(self, pool: Pool, rows: Ints, likely: Ints, is_wide: Bools) -> Floats:
        parts, lateral = self.parts[rows], self.lateral[rows]
        values = Values(self.holding_cost[rows, 0], lateral, self.emergency[rows] - lateral)
        shelves = self.model.shelves.take(parts)
        return pooled_bound(self.model.alone, parts, shelves, values, likely, pool)

    def _cheapest(self, of_a_miss: Floats) -> Ints:
        alone, limits = self.model.alone, self.model.stock_limits
        return alone.cheapest_allowed(self.parts, self.holding_cost[:, 0], of_a_miss, limits)


@program
def _shared_out(
    batch: tuple[Array, Array, Array], lanes: tuple[Array, Array] | None, *, asks: Asks
) -> tuple[Any, Array, Array]:
    """The sources, the share of its fill rate that lending takes from a shelf, and `converged`.

    The sources are `LossNetwork.shares`; or with `lanes`, the rest of `Shipping` for each miss.
    """
    stock, load, size = (column.T for column in batch)

    def loss(stock: Array, load: Array) -> tuple[Array, Array]:
        return geometric_loss(stock, load, size)

    found: Shares
    if pool := pool_of(asks):
        found = pool_shares(stock, load, pool, jnp.asarray(MOST_ITERATIONS), loss, TOLERANCE)
    else:
        shares = overflow_shares(stock, load, routes_of(asks), jnp.asarray(_ITERATIONS), loss)[0]
        found = shares, jnp.ones(len(size), bool)
    sources: Any
    if lanes is None:
        sources, converged = spelt_out(found, asks)
        lost = sources[..., 1:].sum(axis=-1).T
    else:
        (lost, emergency, *lateral), converged = shipping_in(found, lanes)
        sources = [(each / (lost + 1e-300)).T for each in (emergency + 1e-300, *lateral)]
    alone = loss(stock, load)[0]
    return sources, jnp.clip((lost - alone) / jnp.maximum(1 - alone, 1e-300), 0, 1).T, converged
