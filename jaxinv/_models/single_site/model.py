"""Warehouses that stand alone (Kranenburg, chapter 2). Each is an Erlang loss system."""

import numpy as np

from jaxinv._core.network import Network
from jaxinv._core.options import Options
from jaxinv._core.result import Result
from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._models.loss_network import LossNetwork
from jaxinv._models.loss_tables import LossTables
from jaxinv._models.loss_terms import shortage_values
from jaxinv._models.stock_table import MOST_CELLS, StockTable, vectors_up_to
from jaxinv._runtime.threads import compiling_meanwhile
from jaxinv._solvers.methods import MARGINAL
from jaxinv._solvers.portfolio import Columns, Pricing


class SeparateStocks(LossNetwork):
    """`single-site`, and `pooling` where nobody asks anybody."""

    def __init__(self, network: Network, evaluation: str) -> None:
        super().__init__(network, "exact" if evaluation == "auto" else evaluation)
        if isinstance(self.alone, LossTables) and (
            self.alone.is_coarse or network.demand_law == "fitted"
        ):
            self.approximate(evaluation)

    def solve(self, options: Options) -> Result:
        with compiling_meanwhile([] if options.method in MARGINAL else self.alone.first_calls()):
            return super().solve(options)

    def stock_decides(self) -> Bools:
        return np.ones(len(self.network.rate), bool)

    def shares(self, parts: Ints, stock: Ints) -> Floats:
        return self.alone.shares(parts, stock)

    def price(self, multipliers: Floats, near: Columns, prove: bool) -> Pricing:
        # Locations separate and each is convex, so this is exact at any size without a table.
        searched, stock = np.flatnonzero(~self.pinned), self.start.copy()
        if len(searched):
            stock[searched] = self.alone.cheapest_allowed(
                searched,
                self.terms.parts.holding_cost[searched],
                shortage_values(self.terms, self.rows.prices(multipliers))[0][searched],
                self.stock_limits,
            )
        best = self.plan(stock)
        return Pricing(best, np.where(self.pinned, self.idle_cost(), best.value(multipliers)))

    def new_table(self) -> StockTable:
        rows = vectors_up_to(self.typical_stock.sum(axis=1), self.load.shape[1])
        return self.listing(np.full(len(rows), rows.sum() <= MOST_CELLS))


def build(network: Network) -> SeparateStocks:
    return SeparateStocks(network, network.evaluation)
