"""Pooling where an order may be for several units, and a shelf meets what it can of it.

The thesis's approximation runs with the loss of geometric orders in place of Erlang's. What is
left of such an order is again geometric, so that which is passed on keeps its kind. The result says
by what factor lending lowers a location's fill rate, and where the rest comes from. The fill rate
that is so lowered is that of the law itself.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinv._core.network import Network
from jaxinv._core.types import Floats, Ints
from jaxinv._demand.matching import matching_compound
from jaxinv._models.loss_network import LossNetwork
from jaxinv._models.loss_terms import pipeline_credit, shortage_values
from jaxinv._models.pooling.approximate import Asks, pool_of
from jaxinv._models.pooling.exact import routes_of
from jaxinv._models.stock_table import StockTable, vectors_up_to
from jaxinv._queueing.geometric_orders import geometric_loss
from jaxinv._queueing.overflow import overflow_shares, pool_shares
from jaxinv._runtime.chunks import map_chunks
from jaxinv._runtime.programs import program
from jaxinv._solvers.descent import descend, descend_from_several
from jaxinv._solvers.portfolio import TIE, Columns, Pricing

# The approximation is whatever these many iterations give, so that it is defined for all stock.
_ITERATIONS = 12
_MOST_LISTED = 200_000  # policies of one scenario


class PoolingInOrders(LossNetwork):
    factored = ("lateral_cost", "lateral_time")

    def __init__(self, network: Network) -> None:
        super().__init__(network, network.evaluation)
        self.approximate(network.evaluation)
        rate = self.terms.parts.rate
        match = matching_compound(self.law, network.parts.lead_time[:, None])
        self._matched_load = rate * match.time
        self._size = 1 + (rate * (match.order_size - 1)).sum(axis=1) / (rate.sum(axis=1) + 1e-300)

    def shares(self, parts: Ints, stock: Ints) -> Floats:
        asks = self.network.locations.asks
        shares, met_alone = map_chunks(
            _geometric_shares,
            (stock.astype(float), self._matched_load[parts], self._size[parts]),
            effort=stock.sum(axis=1),
            row_bytes=32 * routes_of(asks).size,
            asks=asks,
        )
        kept = np.minimum(shares[..., 0] / np.maximum(met_alone, 1e-300), 1)
        met, lost = np.moveaxis(self.alone.shares(parts, stock), -1, 0)
        elsewhere = shares[..., 1:].copy()
        elsewhere[..., -1] += 1e-300
        elsewhere *= ((lost + met * (1 - kept)) / elsewhere.sum(axis=-1))[..., None]
        return np.concatenate([(met * kept)[..., None], elsewhere], axis=-1)

    def new_table(self) -> StockTable:
        locations, most = self.load.shape[1], _MOST_LISTED * self.network.copies
        fits = vectors_up_to(self.typical_stock.sum(axis=1), locations).sum() <= most
        return self.listing(
            np.full(len(self.load), fits),
            lambda totals: vectors_up_to(totals, locations).sum() <= 10 * most,
        )

    def price(self, multipliers: Floats, near: Columns, prove: bool) -> Pricing:
        best, bound = self.stock_table.price(multipliers)
        parts = np.flatnonzero((bound < best.value(multipliers) * (1 - TIE)) & ~self.pinned)
        if not len(parts):
            return Pricing(best, bound)
        stock, relaxed = self._relaxed(parts, multipliers)
        bound[parts] = np.maximum(bound[parts], relaxed)
        holding_cost = self.terms.parts.holding_cost[parts]
        emergency = shortage_values(self.terms, self.rows.prices(multipliers))[0]
        apart = self.alone.cheapest_allowed(
            parts, holding_cost, emergency[parts], self.stock_limits
        )
        starts = [near.take(parts), *(self.columns(parts, each) for each in (stock, apart))]
        if prove:
            return Pricing(best.replaced(descend_from_several(self, multipliers, starts)), bound)
        tried = Columns.join(starts).by_part()
        start = tried.take(tried.best_rows(tried.value(multipliers)))
        return Pricing(best.replaced(descend(self, multipliers, start)), bound)

    def plain_bounds(self, multipliers: Floats) -> Floats:
        bounds, parts = self.idle_cost(), np.flatnonzero(~self.pinned)
        bounds[parts] = self._relaxed(parts, multipliers)[1]
        return bounds

    def _relaxed(self, parts: Ints, multipliers: Floats) -> tuple[Ints, Floats]:
        """A shelf is empty at least as often as if it served only its own demand."""
        cheapest = shortage_values(self.terms, self.rows.prices(multipliers))[1][parts]
        holding_cost = self.terms.parts.holding_cost[parts]
        stock = self.alone.cheapest_allowed(parts, holding_cost, cheapest, self.stock_limits)
        lost = self.alone.shares(parts, stock)[..., 1]
        relaxed = holding_cost * stock.sum(axis=1) + (cheapest * lost).sum(axis=1)
        return stock, relaxed - pipeline_credit(self.terms)[parts]


@program
def _geometric_shares(batch: tuple[Array, Array, Array], *, asks: Asks) -> tuple[Array, Array]:
    """The shares of `LossNetwork.shares`, and the share that each location would meet alone."""
    stock, load, size = (column.T for column in batch)
    routes, iterations = routes_of(asks), jnp.asarray(_ITERATIONS)

    def loss(stock: Array, load: Array) -> Array:
        return geometric_loss(stock, load, size)

    if pool := pool_of(asks):
        shares = pool_shares(stock, load, pool, iterations, loss).spelt_out(routes.shape[1] - 1)
    else:
        shares = overflow_shares(stock, load, routes, iterations, loss)[0]
    return shares.transpose(2, 0, 1), 1 - loss(stock, load).T
