"""Warehouses that stand alone (Kranenburg, chapter 2). Each is an Erlang loss system."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinv._core.network import Network
from jaxinv._core.types import Floats, Ints
from jaxinv._models.loss_network import LossNetwork, best_separate_stock
from jaxinv._models.loss_terms import shortage_prices
from jaxinv._models.stock_table import MOST_CELLS, StockTable, vectors_up_to
from jaxinv._queueing.erlang import erlang_shares_in_turn
from jaxinv._queueing.short_axes import floats
from jaxinv._runtime.chunks import map_chunks
from jaxinv._runtime.programs import tiled_program
from jaxinv._solvers.portfolio import Columns, Pricing

_RUN = 16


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
    shares = map_chunks(_erlang, (stock.ravel(), load.ravel()), row_bytes=48)
    return shares.reshape(*stock.shape, 2)


@tiled_program(tile=32 * _RUN)
def _erlang(batch: tuple[Array, Array]) -> Array:
    """Tables and look-ahead ask for runs of rising stock at one load, which share one recursion."""
    stock, load = (column.reshape(-1, _RUN).T for column in batch)
    shares = jnp.stack(erlang_shares_in_turn(floats(stock), load.astype(float)), axis=1)
    return shares.transpose(2, 0, 1).reshape(-1, 2)
