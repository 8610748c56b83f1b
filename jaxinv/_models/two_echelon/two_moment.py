"""Approximate evaluation: a base's pipeline is fitted by its mean, or its mean and variance.

`metric` (Sherbrooke, 1968) takes a Poisson law, `graves` (Graves, 1985) a negative binomial. Where
orders are for several units, these are laws of the number of orders. `mixture` fits a negative
binomial for the time that the depot is empty only, which keeps the long tail of a fast mover.

Far beyond slow movers, only every `step`th depot stock is evaluated, and the measures are linear
in between. A value is then least at one of those stocks.
"""

from typing import Any

import numpy as np

from jaxinv._core.fields import MAX_STOCK
from jaxinv._core.ragged import ranges
from jaxinv._core.targets import StockLimits
from jaxinv._core.types import Floats, Ints
from jaxinv._models.two_echelon import two_moment_programs as programs
from jaxinv._models.two_echelon.bases import Bases, BaseTerms, DepotValues, Measures
from jaxinv._models.two_echelon.pipelines import NEGLIGIBLE_TAIL, Rates, Resupply
from jaxinv._queueing.poisson import poisson_reach
from jaxinv._runtime.chunks import map_chunks
from jaxinv._runtime.programs import Program

_LONGEST_UNIT_BY_UNIT = 2500  # a depot's Poisson pipeline; above it, stocks go in steps
_STEPS_A_DEVIATION = 8
_QUICK_WORK = 2e5  # pairs of a depot stock and a base; with fewer, all are tried in every round
_WORK_OF_A_PORTION = 5e5
_NEARBY = np.array([-8, -3, -1, 0, 1, 3, 8])
_ROUNDING = 1e-11
_BASE_BYTES = 256


def depot_steps(mean: Any, size: Any, rates: Rates | None) -> Any:
    """How far apart the depot stocks are that are evaluated, [P]. In NumPy, or in a program."""
    xp = mean.__array_namespace__()
    if size is None:
        spread = xp.sqrt(mean) * (mean > _LONGEST_UNIT_BY_UNIT)
    else:
        ratio = 2 * size[:, 0] - 1 + (0 if rates is None else rates.depot * mean)
        spread = xp.maximum(xp.sqrt(mean * ratio), size[:, 0])
    return xp.maximum(spread // _STEPS_A_DEVIATION, 1)


class TwoMomentBases(Bases):
    def __init__(self, resupply: Resupply, evaluation: str, limits: StockLimits) -> None:
        pipelines, _, size, self.rates = resupply
        super().__init__(pipelines)
        self.in_orders, self.evaluation, depot = size is not None, evaluation, pipelines.depot
        self.size = np.ones(limits.least.shape) if size is None else size
        if size is None:
            self.top = poisson_reach(depot, NEGLIGIBLE_TAIL)
        else:
            self.top = resupply.reach(depot[:, None])[:, 0] * (depot > 0)
        step = depot_steps(depot, size, self.rates)
        is_limited = (limits.least[:, 0] > 0) | (limits.most[:, 0] < self.top + step)
        self.step = np.where(is_limited, 1, step).astype(np.int64)
        self.top = -(-self.top // self.step) * self.step

    def measures(self, parts: Ints, stock: Ints, with_stockout: bool = True) -> Measures:
        step = self.step[parts]
        beyond = stock[:, 0] % step * (stock[:, 0] < self.top[parts])
        between = np.flatnonzero(beyond)
        knots = np.vstack([stock, stock[between]])
        knots[:, 0] += np.concatenate([-beyond, (step - beyond)[between]])
        found = np.array(self._run(programs.measures, np.append(parts, parts[between]), knots))
        below, above = found[:, : len(parts)], found[:, len(parts) :]
        below[:, between] += (above - below[:, between]) * (beyond / step)[between, None]
        return Measures(*below)

    def depot_values(self, terms: BaseTerms, ceiling: Floats | None) -> DepotValues | None:
        step = self.step[terms.part]
        if ceiling is not None:
            values = self._up_to(terms, ceiling)
            open_rows = values.row[values.value <= (ceiling + values.error)[values.row]]
            return None if (step[open_rows] > 1).any() else values
        if self._is_quick(terms):
            return self._up_to(terms, np.full(len(step), np.inf))
        guess = self._values(terms, np.arange(len(step)), self._usual_stock(terms))
        return self._up_to(terms, guess.value + guess.error)

    def nearby_values(self, terms: BaseTerms, depot_stock: Ints) -> DepotValues | None:
        if self._is_quick(terms):
            return None
        step = self.step[terms.part, None]
        # Long strides let a search cross a wide pipeline's range in a few rounds.
        deviations = np.sqrt(self.pipelines.depot[terms.part, None]) // (8 * step)
        strides = _NEARBY * np.where(np.abs(_NEARBY) > 1, np.maximum(deviations, 1), 1).astype(int)
        stock = np.column_stack(
            [(depot_stock[:, None] // step + strides) * step, self._usual_stock(terms)]
        )
        stock = np.sort(np.clip(stock, terms.least[:, :1], self._highest(terms)[:, None]), axis=1)
        rows, places = np.nonzero(np.diff(stock, axis=1, prepend=-1))
        return self._values(terms, rows, stock[rows, places])

    def best_bases(self, terms: BaseTerms, depot_stock: Ints) -> Ints:
        return np.column_stack([depot_stock, self._best(terms, depot_stock)[0]]).astype(np.int64)

    def least_values(self, terms: BaseTerms) -> Floats:
        """As if the depot never ran out, and held only what it has on order.

        Each fit is a mixed Poisson law, so by Jensen's inequality a Poisson law does no worse. And
        each unit that waits at the depot adds at least min(price, 1) to its base's value.
        """
        ample, pipelines = self.top[terms.part], self.pipelines.take(terms.part)
        if self.rates is not None:  # where only the second argument holds
            return np.asarray(
                (np.minimum(terms.backorder_price, 1) * pipelines.longest).sum(axis=1)
            )
        relaxed = terms._replace(
            stockout_penalty=0 * terms.stockout_penalty,
            least=0 * terms.least,
            most=np.full(terms.most.shape, MAX_STOCK),
        )
        values = self._values(relaxed, np.arange(len(ample)), ample)
        per_unit = (pipelines.share * np.minimum(terms.backorder_price, 1)).sum(axis=1)
        return np.asarray(values.value - ample - values.error + per_unit * pipelines.depot)

    def portions(self, terms: BaseTerms) -> list[Ints]:
        work = self._work(terms)
        order = np.argsort(work, kind="stable")
        portion = np.cumsum(work[order]) // _WORK_OF_A_PORTION
        return np.split(order, np.flatnonzero(np.diff(portion)) + 1)

    def _work(self, terms: BaseTerms) -> Ints:
        stocks = (self.top // self.step + 1)[terms.part]
        return np.asarray(stocks * terms.backorder_price.shape[1] * (1 + 20 * self.in_orders))

    def _is_quick(self, terms: BaseTerms) -> bool:
        return bool(self._work(terms).sum() <= _QUICK_WORK)

    def _highest(self, terms: BaseTerms) -> Ints:
        return np.clip(self.top[terms.part], terms.least[:, 0], terms.most[:, 0])

    def _usual_stock(self, terms: BaseTerms) -> Ints:
        step = self.step[terms.part]
        stock = np.rint(self.pipelines.depot[terms.part] / step).astype(np.int64) * step
        return np.clip(stock, terms.least[:, 0], self._highest(terms))

    def _up_to(self, terms: BaseTerms, ceiling: Floats) -> DepotValues:
        """By Jensen's inequality, a base adds at least min(price, 1) times its own pipeline."""
        step, least = self.step[terms.part], terms.least[:, 0]
        at_bases = (np.minimum(terms.backorder_price, 1) * self.pipelines.own[terms.part]).sum(
            axis=1
        )
        highest = np.clip(np.floor(ceiling - at_bases) + step, least, self._highest(terms))
        counts = (highest.astype(np.int64) - least) // step + 1
        rows = np.repeat(np.arange(len(counts)), counts)
        return self._values(terms, rows, least[rows] + step[rows] * ranges(counts))

    def _values(self, terms: BaseTerms, rows: Ints, depot_stock: Ints) -> DepotValues:
        sums = self._best(terms.take(rows), depot_stock)[1]
        scale = 1 + terms.backorder_price + terms.stockout_penalty
        error = (scale * (1 + self.pipelines.longest[terms.part])).sum(axis=1)
        return DepotValues(
            rows, depot_stock, depot_stock + sums, error * _ROUNDING / 10 ** (not self.in_orders)
        )

    def _best(self, terms: BaseTerms, depot_stock: Ints) -> tuple[Floats, Floats]:
        limits = terms.least[:, 1:], terms.most[:, 1:]
        prices = terms.backorder_price, terms.stockout_penalty
        stock, sums = self._run(programs.best_bases, terms.part, depot_stock, *prices, *limits)
        return stock, sums

    def _run(self, program: Program, parts: Ints, *columns: np.ndarray) -> tuple[Floats, ...]:
        pipelines, size = self.pipelines.take(parts), self.size[parts]
        rates = self.rates and Rates(*(column[parts] for column in self.rates))
        found: tuple[Floats, ...] = map_chunks(
            program,
            (pipelines, rates, size, *(column.astype(float) for column in columns)),
            effort=pipelines.depot / size[:, 0] + (pipelines.own / size[:, 1:]).max(axis=1),
            row_bytes=_BASE_BYTES * size.shape[1],
            evaluation=self.evaluation,
            in_orders=self.in_orders,
        )
        return found
