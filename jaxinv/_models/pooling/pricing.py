"""Each part's best stock: from the table where that covers it, and else by a search."""

import time
from abc import ABC, abstractmethod

import numpy as np

from jaxinv._core.errors import InputError
from jaxinv._core.network import Network
from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._models.loss_network import LossNetwork
from jaxinv._models.loss_terms import pipeline_credit, shortage_values
from jaxinv._models.multi_item import Description
from jaxinv._models.pooling.approximate import pool_of
from jaxinv._models.pooling.relaxation import (
    FEW_SPLITS,
    MOST_SPLITS,
    SLIGHT_GAP_IF_QUICK,
    Locations,
    members_of,
    pooled_bound,
    price_of_a_miss,
)
from jaxinv._models.stock_limits import least_units, nearest_allowed
from jaxinv._queueing.overflow import Pool
from jaxinv._solvers.descent import descend, descend_from_several
from jaxinv._solvers.portfolio import TIE, Columns, Pricing

# A part gets more work if its gap is above these shares of the mean value of a part.
_SLIGHT_GAP = 1e-2
_WIDE_GAP = 2.0
_SEARCHED_GAP = 2e-3
_FOR_LATER = 0.9  # of the time left: good multipliers and the proof gain more than one search


class SearchedNetwork(LossNetwork):
    """Locations that lend to each other, whose policies may be too many to list."""

    factored = ("lateral_cost", "lateral_time")
    # While the multipliers move: the gap, as `_SLIGHT_GAP`, below which a guess serves; and the
    # steps of a search above it.
    ignored_gap, quick_steps = -np.inf, 2

    def __init__(self, network: Network) -> None:
        super().__init__(network, network.evaluation)
        self.asks = tuple(map(tuple, network.locations.asks))
        self._unconverged = np.zeros(len(self.load), bool)

    @abstractmethod
    def relaxed(self, parts: Ints, multipliers: Floats) -> "Relaxed":
        """These parts with each location on its own."""

    def price(self, multipliers: Floats, near: Columns, prove: bool) -> Pricing:
        best, bounds = self.stock_table.price(multipliers)
        # A bound that is below the value by rounding alone needs no search.
        parts = np.flatnonzero((bounds < best.value(multipliers) * (1 - TIE)) & ~self.pinned)
        if not len(parts):
            return Pricing(best, bounds)
        relaxed = self.relaxed(parts, multipliers)
        bounds[parts] = np.maximum(bounds[parts], relaxed.apart())
        guesses = [self.columns(parts, stock) for stock in relaxed.guesses()]
        starts = Columns.join([near.take(parts), *guesses, best.take(parts)]).by_part()
        found = starts.take(starts.best_rows(starts.value(multipliers)))
        best, value = best.replaced(found), found.value(multipliers)
        gaps = relaxed.beside_the_mean(value - bounds[parts], value)
        if not prove:
            found = found.take(~(gaps < self.ignored_gap))
            with self.reserving(_FOR_LATER * max(self.deadline - time.monotonic(), 0)):
                found = descend(self, multipliers, found, most_steps=self.quick_steps)
            return Pricing(best.replaced(found), bounds)
        bounds[parts] = np.maximum(bounds[parts], relaxed.pooled(found.policy, gaps, _SLIGHT_GAP))
        gaps = relaxed.beside_the_mean(value - bounds[parts], value)
        if len(rows := np.flatnonzero(gaps > _SEARCHED_GAP)):
            others = (each.take(rows) for each in (found, guesses[0]))
            best.update(
                descend_from_several(self, multipliers, [*others, *relaxed.far_starts(rows)])
            )
        return Pricing(best, bounds)

    @property
    def lost_policies(self) -> bool:
        """The bound of a part that is not listed rests on no evaluation."""
        return bool(self._unconverged.any() and self._unconverged[self.stock_table.listed].any())

    @property
    def descends(self) -> bool:
        return self.evaluation != "exact"

    def improved(self, multipliers: Floats, near: Columns) -> Columns:
        if not self.searches_locally:
            return super().improved(multipliers, near)
        return descend(self, multipliers, near)

    def part_bounds(self, multipliers: Floats, near: Columns | None) -> Floats:
        """Without a table or a search; and without `near`, with each location on its own."""
        bounds, parts = self.idle_cost(), np.flatnonzero(~self.pinned)
        if len(parts):
            relaxed = self.relaxed(parts, multipliers)
            bounds[parts] = relaxed.apart()
            if near is not None:
                gained = relaxed.most_gained()
                gaps = relaxed.beside_the_mean(gained, bounds[parts] + gained)
                pooled = relaxed.pooled(near.policy[parts], gaps, SLIGHT_GAP_IF_QUICK, np.inf)
                bounds[parts] = np.maximum(bounds[parts], pooled)
        return bounds

    def plain_bounds(self, multipliers: Floats) -> Floats:
        return self.part_bounds(multipliers, None)

    def describe(self, policies: Ints) -> Description:
        description = super().describe(policies)
        if np.isnan(description.costs["holding"]):
            raise InputError(
                f"The {self.evaluation} evaluation of this plan failed for part "
                f"'{self.network.parts.sku[self.plan(policies).cost.argmax()]}'. Check its stock, "
                "rates and lead time, or choose the other evaluation."
            )
        return description

    def if_converged(self, parts: Ints, cost: Floats, converged: Bools) -> Floats:
        if not (converged.all() or self._unconverged.any()):
            self.warnings.append(
                f"The approximation did not converge for some stock of part "
                f"'{self.network.parts.sku[parts[~converged][0]]}'. Such stock was not chosen."
            )
        self._unconverged[parts[~converged]] = True
        return np.where(converged, cost, np.nan)


class Relaxed(ABC):
    """Some parts with each location on its own, and every miss at the price of the cheapest source.

    Under any evaluation, a shelf is empty at least as often as if it served only its own demand.
    """

    at_once = 768  # parts, between two readings of the clock
    stock: Ints
    lost: Floats
    values: Floats  # of each location

    def __init__(self, model: SearchedNetwork, parts: Ints, multipliers: Floats) -> None:
        self.model, self.parts = model, parts
        values = shortage_values(model.terms, model.rows.prices(multipliers))
        self.emergency, self.lateral = (value[parts] for value in values)
        self.load, self.limits = model.load[parts], model.stock_limits.of(parts)
        self.holding_cost = model.terms.parts.holding_cost[parts, None]
        self.credit = pipeline_credit(model.terms)[parts]

    @abstractmethod
    def guesses(self) -> list[Ints]:
        """Stock from which to search."""

    def far_starts(self, rows: Ints) -> list[Columns]:
        return []

    @abstractmethod
    def of_members(self, pool: Pool, rows: Ints, likely: Ints, is_wide: Bools) -> Floats:
        """A bound on the value of `members_of` the pool, with holding on all stock."""

    def apart(self) -> Floats:
        least_cost = self.holding_cost[:, 0] * least_units(self.limits)
        return np.maximum(np.maximum(self.values.sum(axis=1), least_cost) - self.credit, 0)

    def most_gained(self) -> Floats:
        """Roughly, what heeding the emergencies could add to the bound."""
        emergencies = ((self.emergency - self.lateral) * self.lost).sum(axis=1)
        return np.minimum(emergencies, self.holding_cost[:, 0] * np.sqrt(1 + self.load.sum(axis=1)))

    def beside_the_mean(self, gaps: Floats, values: Floats) -> Floats:
        """Each gap over the mean value of a part, in that part's own scenario."""
        sums = np.zeros((len(self.model.load), 2))
        sums[self.parts] = np.column_stack([np.nan_to_num(values, posinf=0), np.ones(len(values))])
        total, count = self.model.network.copy_totals(sums)[self.parts].T
        return gaps * count / np.maximum(total, 1e-300)

    def pooled(self, likely: Ints, gaps: Floats, slight: float, wide: float = _WIDE_GAP) -> Floats:
        """The bound that heeds the pool, if any; 0 where the gap is slight or time is out."""
        bounds, rows = np.zeros(len(gaps)), np.flatnonzero(gaps > slight)
        if self.model.evaluation == "exact" or (pool := pool_of(self.model.asks)) is None:
            return bounds
        widest_first = rows[np.argsort(-gaps[rows], kind="stable")]
        for first in range(0, len(widest_first), self.at_once):
            if self.model.out_of_time():
                break
            rows = widest_first[first : first + self.at_once]
            alone = np.delete(self.values[rows], members_of(pool), axis=1)
            bounds[rows] = self.of_members(pool, rows, likely[rows], gaps[rows] > wide)
            bounds[rows] += alone.sum(axis=1) - self.credit[rows]
        return bounds


class RelaxedPoisson(Relaxed):
    def __init__(self, model: SearchedNetwork, parts: Ints, multipliers: Floats) -> None:
        super().__init__(model, parts, multipliers)
        price, least = self.lateral, self.limits.least
        if model.evaluation != "exact":
            price = price_of_a_miss(self.load, self.holding_cost, self.emergency, price, least)
        stock = model.alone.cheapest(parts, self.holding_cost, price)
        self.stock = stock.clip(least, self.limits.most).astype(int)
        self.lost = model.alone.shares(parts, self.stock)[..., 1]
        self.values = self.holding_cost * self.stock + price * self.lost

    def guesses(self) -> list[Ints]:
        """That stock, and as much again as the misses keep in the pipeline."""
        stock = self.stock + np.floor(self.load * self.lost).astype(int)
        return [nearest_allowed(stock, self.limits, self.load)]

    def far_starts(self, rows: Ints) -> list[Columns]:
        return [self.model.columns(self.parts[rows], self.model.start[self.parts[rows]])]

    def of_members(self, pool: Pool, rows: Ints, likely: Ints, is_wide: Bools) -> Floats:
        sides = self.load, self.lateral, self.emergency - self.lateral
        locations = Locations(*(each[rows] for each in sides))
        splits = np.where(is_wide, MOST_SPLITS, FEW_SPLITS)
        return pooled_bound(self.holding_cost[rows, 0], locations, pool, splits)
