"""The pooling model: which evaluation runs, and how policies are priced."""

import functools
from dataclasses import replace

import numpy as np

from jaxinv._core.errors import InputError
from jaxinv._core.network import Network, Plan
from jaxinv._core.options import NEGLIGIBLE_SHARE, Options
from jaxinv._core.result import Result
from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._models.loss_network import LossNetwork
from jaxinv._models.loss_terms import PartTerms, Terms
from jaxinv._models.multi_item import Description
from jaxinv._models.pooling import exact
from jaxinv._models.pooling.approximate import Approximation
from jaxinv._models.pooling.relaxation import relaxed_floor
from jaxinv._models.single_site import separate_shares
from jaxinv._models.stock_table import MOST_CELLS, StockTable, vectors_up_to
from jaxinv._queueing.erlang import ample_stock
from jaxinv._runtime.chunks import pad_rows, round_up
from jaxinv._runtime.programs import to_device
from jaxinv._solvers.descent import descend, descend_from_several
from jaxinv._solvers.outcome import Outcome
from jaxinv._solvers.portfolio import TIE, Columns, Evaluator, Pricing

# Multiplications spent on Markov chains; 1e10 of them take some seconds.
AUTO_WORK = 2e10
MOST_WORK = 5e11
# About how many policies of a part a search evaluates, when no table is listed.
_SEARCHED_POLICIES = 200
_LARGE_CHAIN = 1e7  # multiplications; a search counts its work on chains above this


class _TooLarge(InputError):
    """Exact evaluation would take too long."""


class Pooling(LossNetwork):
    most_load = 1e4

    def __init__(self, network: Network) -> None:
        super().__init__(network, network.evaluation)
        self.asks = network.locations.asks
        self._known: StockTable | None = None
        self._work_left = np.inf
        self._unsettled = False
        if network.evaluation == "auto":
            fits = self._table_work(self.typical_stock.sum(axis=1)).sum() <= AUTO_WORK
            self.evaluation = "exact" if fits else "approximate"

    @functools.cached_property
    def approximation(self) -> Approximation:
        return Approximation(self.asks)

    def solve(self, options: Options) -> Result:
        if self.evaluation != "exact":
            return super().solve(options)
        try:
            return self._solve_exactly(options)
        except _TooLarge:
            if self.network.evaluation == "exact":
                raise
        # Tight targets took the stock further than the first guess.
        fresh = Pooling(self.network)
        fresh.evaluation = "approximate"
        return fresh.solve(options)

    def evaluate(self, plan: Plan) -> Result:
        stock = self.policies_of(plan)
        if self.network.evaluation == "auto":
            self.evaluation = "exact" if self._plan_fits(stock, AUTO_WORK) else "approximate"
        if self.evaluation == "exact" and not self._plan_fits(stock, MOST_WORK):
            raise self._too_large(np.arange(len(stock)), stock)
        return super().evaluate(plan)

    def report(self, method: str, outcome: Outcome) -> Result:
        if self._unsettled and outcome.lower_bound is not None:
            estimate = outcome.bound_estimate or outcome.lower_bound
            outcome = outcome._replace(lower_bound=None, bound_estimate=estimate)
        return super().report(method, outcome)

    def shares(self, parts: Ints, stock: Ints) -> Floats:
        if self.evaluation == "exact":
            return self._exact_shares(parts, stock)
        shares, converged = self.approximation.shares(stock, self.load[parts])
        return np.where(converged[:, None, None], shares, np.nan)

    def cost_and_wait(self, parts: Ints, stock: Ints) -> tuple[Floats, Floats]:
        if self.evaluation == "exact":
            return self._exact_cost_and_wait(parts, stock)
        cost, wait, converged = self.approximation.cost_and_wait(parts, stock, self._device_terms)
        if not converged.all():
            self._note_unsettled(int(parts[converged.argmin()]))
        return np.where(converged, cost, np.nan), wait

    def evaluator(self) -> Evaluator | None:
        if self.evaluation == "exact":
            return None
        return self.approximation.evaluator(self._device_terms)

    def new_table(self) -> StockTable:
        totals = self.typical_stock.sum(axis=1)
        cells = vectors_up_to(totals, len(self.asks)) * (len(self.asks) + len(self.limits) + 2)
        if self.evaluation != "exact":
            # A policy also takes longer the more stock it has.
            return self.listing(
                _cheapest_within(cells * np.maximum(totals / 16, 1), MOST_CELLS / 2)
            )
        listed = _cheapest_within(cells, MOST_CELLS / 2)
        listed &= _cheapest_within(self._table_work(totals), MOST_WORK / 4)
        return self.listing(listed, lambda grown: self._table_work(grown).sum() <= MOST_WORK)

    def price(self, multipliers: Floats, near: Columns, prove: bool) -> Pricing:
        best, floor = self.stock_table.price(multipliers)
        # A floor that is below the value by rounding alone needs no search.
        open_parts = np.flatnonzero((floor < best.value(multipliers) * (1 - TIE)) & ~self.pinned)
        if not len(open_parts):
            return Pricing(best, floor)
        listed, known = best.take(open_parts), near.take(open_parts)
        if not prove:
            return Pricing(best.replaced(descend(self, multipliers, known)), floor)
        pool = self.approximation.pool if self.evaluation == "approximate" else None
        relaxed = relaxed_floor(self.terms, open_parts, multipliers, self.asks, pool)
        floor[open_parts] = np.maximum(floor[open_parts], relaxed)
        found = descend_from_several(self, multipliers, [known, listed])
        return Pricing(best.replaced(found), floor)

    def describe(self, policies: Ints) -> Description:
        description = super().describe(policies)
        if np.isnan(description.costs["holding"]):
            raise InputError(
                f"The {self.evaluation} evaluation of this plan failed for part "
                f"'{self.network.parts.sku[self.plan(policies).cost.argmax()]}'. Check its stock, "
                "rates and lead time, or choose the other evaluation."
            )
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
        if not self._plan_fits(policies, AUTO_WORK):
            return description
        return self.rechecked(
            description, Pooling(replace(self.network, evaluation="exact")), policies
        )

    @functools.cached_property
    def _device_terms(self) -> Terms:
        rows = round_up(len(self.load), 64, growth=4)
        parts = PartTerms(*(pad_rows(column, rows) for column in self.terms.parts))
        return to_device(self.terms._replace(parts=parts))

    def _solve_exactly(self, options: Options) -> Result:
        parts, typical = np.arange(len(self.start)), self.typical_stock * ~self.pinned[:, None]
        too_long = exact.chain_work(typical).sum() * _SEARCHED_POLICIES > MOST_WORK
        if too_long or len(self.asks) > exact.MOST_LOCATIONS:
            raise self._too_large(parts, typical)
        if options.method != "greedy":
            # Chains are dear one by one and cheap as a table, which pricing will need anyway.
            self._known = self.stock_table
        self._work_left = MOST_WORK if self.network.evaluation == "exact" else 2 * AUTO_WORK
        result = super().solve(options)
        if result.status == "infeasible" and result.cost is not None:
            # Only the limit on a chain's size can have kept more stock out of the plan.
            raise self._too_large(parts, result.plan.stock.to_numpy().reshape(typical.shape))
        return result

    def _exact_cost_and_wait(self, parts: Ints, stock: Ints) -> tuple[Floats, Floats]:
        if self._known is None:
            return super().cost_and_wait(parts, stock)
        rows = self._known.rows_of(parts, stock)
        _, _, cost, wait = self._known.columns.take(rows)
        if (new := rows < 0).any():
            cost[new], wait[new] = super().cost_and_wait(parts[new], stock[new])
        return cost, wait

    def _exact_shares(self, parts: Ints, stock: Ints) -> Floats:
        load, stock = self.load[parts], self._within_reach(parts, stock)
        fits, work = exact.chain_fits(stock), exact.chain_work(stock)
        self._work_left -= work[fits & (work > _LARGE_CHAIN)].sum()
        if self._work_left < 0:
            raise self._too_large(parts, stock)
        if fits.all():
            return exact.exact_shares(stock, load, self.asks, parts)
        shares = np.full((*stock.shape, self.terms.lateral_time.shape[1] + 2), np.nan)
        if fits.any():
            shares[fits] = exact.exact_shares(stock[fits], load[fits], self.asks, parts[fits])
        ample = ~fits & self._is_ample(parts, stock)
        if ample.any():
            shares[ample] = self.approximation.shares(stock[ample], load[ample])[0]
        return shares

    def _within_reach(self, parts: Ints, stock: Ints) -> Ints:
        """Stock without the units whose effect is below the smallest float."""
        return np.minimum(stock, ample_stock(self.load.sum(axis=1)).astype(int)[parts, None])

    def _is_ample(self, parts: Ints, stock: Ints) -> Bools:
        """Where hardly any demand is passed on, so that the approximation errs by no more."""
        lost = separate_shares(stock, self.load[parts])[..., 1]
        return ((lost <= NEGLIGIBLE_SHARE) | (self.terms.parts.rate[parts] == 0)).all(axis=1)

    def _plan_fits(self, stock: Ints, most_work: float) -> bool:
        stock = self._within_reach(np.arange(len(stock)), stock)
        fits = exact.chain_fits(stock)
        if not fits.all() and not (fits | self._is_ample(np.arange(len(stock)), stock)).all():
            return False
        return bool(exact.chain_work(stock[fits]).sum() <= most_work)

    def _table_work(self, totals: Ints) -> Floats:
        """Each part's work on all stock vectors up to its total; inf if the largest cannot run."""
        locations = len(self.asks)
        even = np.repeat(totals[:, None] / locations, locations, axis=1)
        # Most vectors are smaller than the even split, and many share one pass.
        with np.errstate(over="ignore"):
            work = vectors_up_to(totals, locations) * exact.chain_work(even) / (2 * locations**2)
        return np.where(
            self.pinned | (totals == 0), 0, np.where(exact.chain_fits(even), work, np.inf)
        )

    def _too_large(self, parts: Ints, stock: Ints) -> _TooLarge:
        row = int(exact.chain_work(stock).argmax())
        return _TooLarge(
            f"{self.network.where('parts', int(parts[row]), 'sku')}: exact evaluation of this "
            f"network is beyond the limits on size or on total work. Part "
            f"'{self.network.parts.sku[parts[row]]}' needs Markov chains of "
            f"{exact.chain_size(stock[row])[0]:,.0f} states over {len(self.asks)} locations. "
            'Use evaluation = "approximate" (--set evaluation=approximate).'
        )

    def _note_unsettled(self, part: int) -> None:
        self._unsettled = True
        self.warnings.append(
            f"The approximation did not converge for some stock of part "
            f"'{self.network.parts.sku[part]}'. Such stock was not chosen, and no bound is proven."
        )


def _cheapest_within(effort: Floats, budget: float) -> Bools:
    """As many parts as the budget covers, the easiest first; none, unless that is most of them."""
    order = np.argsort(effort, kind="stable")
    chosen = np.empty(len(effort), bool)
    chosen[order] = np.cumsum(effort[order]) <= budget
    return chosen & (chosen.mean() > 0.5)
