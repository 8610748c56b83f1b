"""Warehouses that stand alone (Kranenburg, chapter 2). Each is an Erlang loss system."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinv._core.network import Network
from jaxinv._core.types import Floats, Ints
from jaxinv._models.loss_network import LossNetwork, best_separate_stock
from jaxinv._models.loss_terms import shortage_prices
from jaxinv._models.stock_table import MOST_CELLS, StockTable, vectors_up_to
from jaxinv._queueing.erlang import erlang_shares, one_more_unit
from jaxinv._runtime.chunks import map_sorted
from jaxinv._runtime.programs import program
from jaxinv._solvers.portfolio import Columns, Pricing

_RUN = 16
_SHORTEST_WITH_RUNS = 2048


class SeparateStocks(LossNetwork):
    """`single-site`, and `pooling` where nobody asks anybody."""

    most_load = 1e6

    def shares(self, parts: Ints, stock: Ints) -> Floats:
        return separate_shares(stock, self.load[parts])

    def price(self, multipliers: Floats, near: Columns, prove: bool) -> Pricing:
        # Locations separate and each is convex, so this is exact at any size without a table.
        searched = ~self.pinned
        stock = self.start.copy()
        if searched.any():
            stock[searched] = best_separate_stock(
                self.load[searched],
                self.terms.parts.holding_cost[searched, None],
                shortage_prices(self.terms, multipliers)[1][searched],
            )
        best = self.plan(stock)
        return Pricing(best, np.where(searched, best.value(multipliers), 0))

    def new_table(self) -> StockTable:
        rows = vectors_up_to(self.typical_stock.sum(axis=1), self.load.shape[1])
        return self.listing(np.full(len(rows), rows.sum() <= MOST_CELLS))


def build(network: Network) -> SeparateStocks:
    return SeparateStocks(network, "exact")


def separate_shares(stock: Ints, load: Floats) -> Floats:
    """The shares met from stock and by emergency, along a new last axis."""
    shape, stock, load = stock.shape, stock.ravel(), load.ravel()
    # Tables and look-ahead ask for runs of rising stock at one load, which share one recursion.
    starts = stock & (_RUN - 1) == 0
    starts[1:] |= (load[1:] != load[:-1]) | (stock[1:] != stock[:-1] + 1)
    starts[:1] = True
    first = np.flatnonzero(starts)
    if len(stock) < _SHORTEST_WITH_RUNS or 4 * len(first) > len(stock):
        shares = map_sorted(_erlang, (stock, load), effort=stock, row_bytes=128, run=1)
        return shares.reshape(*shape, 2)
    batch = stock[first], load[first]
    shares = map_sorted(_erlang, batch, effort=batch[0], row_bytes=16 * _RUN, run=_RUN)
    asked = np.arange(_RUN) < np.diff(first, append=len(stock))[:, None]
    # As one complex number, a pair of shares is picked out several times faster.
    return shares.view(complex)[..., 0][asked].view(float).reshape(*shape, 2)


@program
def _erlang(batch: tuple[Array, Array], *, run: int) -> Array:
    """The shares at each stock and the `run` - 1 above it."""
    stock, load = batch

    def advance(shares: Array, level: Array) -> tuple[Array, Array]:
        return jnp.stack(one_more_unit(shares[1], stock + level, load)), shares

    first = jnp.stack(erlang_shares(stock, load))
    return jax.lax.scan(advance, first, jnp.arange(run))[1].transpose(2, 0, 1)
