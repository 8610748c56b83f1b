"""The pooling model: which evaluation runs, and how policies are priced."""

import functools
from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from jaxinv._core.network import Network, Plan
from jaxinv._core.options import Options
from jaxinv._core.result import Result
from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._demand import law_of
from jaxinv._models.loss_network import LossNetwork, is_poisson
from jaxinv._models.loss_terms import LossTerms, PartTerms, Sources
from jaxinv._models.multi_item import Assessment, Description
from jaxinv._models.pooling import exact
from jaxinv._models.pooling.approximate import Approximation
from jaxinv._models.pooling.chain_budget import ChainBudget, TooLarge
from jaxinv._models.pooling.in_orders import PoolingInOrders
from jaxinv._models.pooling.pricing import RelaxedPoisson, SearchedNetwork
from jaxinv._models.pooling.relaxation import Locations, pooled_bound
from jaxinv._models.single_site.model import SeparateStocks
from jaxinv._models.stock_table import MOST_CELLS, StockTable, vectors_up_to
from jaxinv._runtime.chunks import pad_rows, round_up
from jaxinv._runtime.programs import to_device
from jaxinv._runtime.threads import compiling_meanwhile
from jaxinv._solvers.methods import MARGINAL

# The most work on Markov chains under `auto`, and under `exact`.
AUTO_WORK = 2e10
MOST_WORK = 5e11
# About how many policies of a part a search evaluates, when no table is listed.
_SEARCHED_POLICIES = 200


def build(network: Network) -> LossNetwork:
    if any(network.locations.asks):
        return Pooling(network) if is_poisson(law_of(network)) else PoolingInOrders(network)
    # Without laterals, the approximation is exact.
    return SeparateStocks(network, network.evaluation)


class Pooling(SearchedNetwork):
    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self._known: StockTable | None = None
        self.approximation = Approximation(self.asks, self.load.sum(axis=1).max())
        self._chains = ChainBudget(network, self.terms, self.approximation)
        if network.evaluation == "auto":
            fits = self._table_work(self.typical_stock.sum(axis=1)).sum() <= AUTO_WORK
            self.evaluation = "exact" if fits else "approximate"

    def solve(self, options: Options) -> Result:
        if self.evaluation != "exact":
            with compiling_meanwhile(self._later_calls(options)):
                return super().solve(options)
        try:
            return self._solve_exactly(options)
        except TooLarge:
            if self.network.evaluation == "exact":
                raise
        # Tight targets took the stock further than the first guess.
        fresh = Pooling(self.network)
        fresh.evaluation = "approximate"
        return fresh.solve(options)

    def evaluate(self, plan: Plan) -> Result:
        stock, self._known = self.policies_of(plan), None
        if self.network.evaluation == "auto":
            self.evaluation = "exact" if self._chains.plan_fits(stock, AUTO_WORK) else "approximate"
        if self.evaluation == "exact" and not self._chains.plan_fits(stock, MOST_WORK):
            raise self._chains.too_large(np.arange(len(stock)), stock)
        return super().evaluate(plan)

    def shares(self, parts: Ints, stock: Ints) -> Floats:
        """Always exact. The approximation has `sources` and `assess` of its own."""
        return self._chains.shares(parts, stock)

    def sources(self, parts: Ints, stock: Ints) -> Sources:
        if self.evaluation == "exact":
            return super().sources(parts, stock)
        return self.approximation.sources(parts, stock, self._device_terms)

    def assess(self, parts: Ints, policies: Ints, kinds: Collection[str]) -> Assessment:
        if self.evaluation == "exact":
            return super().assess(parts, policies, kinds)
        cost, shortage, converged = self.approximation.assess(parts, policies, self._device_terms)
        shortage = {kind: shortage[kind].take(self.terms.group_location, axis=1) for kind in kinds}
        return Assessment(self.if_converged(parts, cost, converged), shortage)

    def cost_and_usage(self, parts: Ints, policies: Ints) -> tuple[Floats, Floats]:
        if self._known is None:
            return super().cost_and_usage(parts, policies)
        rows = self._known.rows_of(parts, policies)
        _, _, cost, usage = self._known.columns.take(rows)
        if (new := rows < 0).any():
            cost[new], usage[new] = super().cost_and_usage(parts[new], policies[new])
        return cost, usage

    def new_table(self) -> StockTable:
        if self.evaluation != "exact":
            return self.listing(self._approximately_listed)
        totals, cells = self.typical_stock.sum(axis=1), self._table_cells
        most_work = MOST_WORK * self.network.copies
        listed = _cheapest_within(cells, MOST_CELLS * self.network.copies / 2)
        listed &= _cheapest_within(self._table_work(totals), most_work / 4)
        table = self.listing(listed, lambda grown: self._table_work(grown).sum() <= most_work)
        # Chains are dear one by one, so from now on they are looked up.
        self._known = table
        return table

    def relaxed(self, parts: Ints, multipliers: Floats) -> RelaxedPoisson:
        return RelaxedPoisson(self, parts, multipliers)

    def describe(self, policies: Ints) -> Description:
        description = super().describe(policies)
        if self.evaluation == "exact":
            return description
        warnings = []
        if self.network.evaluation == "auto":
            warnings.append(
                "The Markov chains of this network are too large to solve, so the evaluation is "
                "approximate: demand passed on by an empty warehouse counts as a Poisson stream."
            )
        if self.approximation.pool is None:
            warnings.append(
                "The asking orders are not those of mains that all ask each other, so the rougher "
                "Erlang fixed point was used, which takes warehouses to run empty independently."
            )
        description = description._replace(warnings=tuple(warnings))
        if not self._chains.plan_fits(policies, AUTO_WORK):
            return description
        return self.rechecked(
            description, Pooling(replace(self.network, evaluation="exact")), policies
        )

    @functools.cached_property
    def _table_cells(self) -> Floats:
        vectors = vectors_up_to(self.typical_stock.sum(axis=1), len(self.asks))
        return vectors * (len(self.asks) + len(self.limits) + 2)

    @property
    def _approximately_listed(self) -> Bools:
        # A policy also takes longer the more stock it has.
        effort = self._table_cells * np.maximum(self.typical_stock.sum(axis=1) / 16, 1)
        return _cheapest_within(effort, MOST_CELLS / 2)

    def _later_calls(self, options: Options) -> list[Callable[[], object]]:
        """Empty calls of the programs that follow the approximate evaluator."""
        calls, none = [], self.load[:0]
        if options.method not in MARGINAL and not (self._approximately_listed | self.pinned).all():
            calls += self.alone.first_calls()
            if (pool := self.approximation.pool) is not None:
                members, splits = Locations(none, none, none), np.zeros(0, int)
                calls.append(lambda: pooled_bound(none[:, 0], members, pool, splits))
        least = np.ceil(self.load).astype(int)
        if exact.chain_fits(least).all():  # then the plan is likely to be checked exactly
            return [*calls, lambda: exact.exact_shares(0 * least[:1], self.load[:1], self.asks)]
        return calls or self.alone.first_calls(pricing=False)

    @functools.cached_property
    def _device_terms(self) -> LossTerms:
        rows = round_up(len(self.load), 64, growth=4)
        parts = PartTerms(*(pad_rows(column, rows) for column in self.terms.parts))
        return to_device(self.terms._replace(parts=parts, group_location=np.arange(len(self.asks))))

    def _solve_exactly(self, options: Options) -> Result:
        parts, typical = np.arange(len(self.start)), self.typical_stock * ~self.pinned[:, None]
        too_long = exact.chain_work(typical).sum() * _SEARCHED_POLICIES > MOST_WORK
        if too_long or len(self.asks) > exact.MOST_LOCATIONS:
            raise self._chains.too_large(parts, typical)
        if options.method != "greedy":
            # Chains are dear one by one and cheap as a table, which pricing will need anyway.
            self._known = self.stock_table
        self._chains.work_left = MOST_WORK if self.network.evaluation == "exact" else 2 * AUTO_WORK
        result = super().solve(options)
        missed = result.status == "infeasible" and result.cost is not None
        if missed and not self.stock_limits.capped.any():
            # Only the limit on a chain's size can have kept more stock out of the plan.
            raise self._chains.too_large(parts, result.plan.stock.to_numpy().reshape(typical.shape))
        return result

    def _table_work(self, totals: Ints) -> Floats:
        return self._chains.table_work(np.where(self.pinned, 0, totals))


def _cheapest_within(effort: Floats, budget: float) -> Bools:
    """As many parts as the budget covers, the easiest first; none, unless that is most of them."""
    order = np.argsort(effort, kind="stable")
    chosen = np.empty(len(effort), bool)
    chosen[order] = np.cumsum(effort[order]) <= budget
    return chosen & (chosen.mean() > 0.5)
