"""Each part's best stock: from the table where that covers it, and else by a search."""

import numpy as np

from jaxinv._core.types import Floats, Ints
from jaxinv._models.loss_network import LossNetwork
from jaxinv._models.loss_terms import pipeline_credit, shortage_values
from jaxinv._models.pooling.relaxation import (
    FEW_SPLITS,
    MOST_SPLITS,
    SLIGHT_GAP_IF_QUICK,
    Locations,
    cheapest_alone,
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
_PARTS_AT_ONCE = 768


def price(
    model: LossNetwork, pool: Pool | None, multipliers: Floats, near: Columns, prove: bool
) -> Pricing:
    """Give `pool` only under algorithm 6.1."""
    best, bounds = model.stock_table.price(multipliers)
    # A bound that is below the value by rounding alone needs no search.
    parts = np.flatnonzero((bounds < best.value(multipliers) * (1 - TIE)) & ~model.pinned)
    if not len(parts):
        return Pricing(best, bounds)
    relaxed = _Relaxed(model, parts, multipliers)
    bounds[parts] = np.maximum(bounds[parts], relaxed.apart())
    guess = model.columns(parts, relaxed.guess())
    starts = Columns.join([near.take(parts), guess, best.take(parts)]).by_part()
    found = starts.take(starts.best_rows(starts.value(multipliers)))
    if not prove:
        return Pricing(best.replaced(descend(model, multipliers, found, most_steps=2)), bounds)
    best = best.replaced(found)
    value = found.value(multipliers)
    if pool is not None:
        gaps = relaxed.beside_the_mean(value - bounds[parts], value)
        bounds[parts] = np.maximum(
            bounds[parts], relaxed.pooled(pool, gaps, _SLIGHT_GAP, _WIDE_GAP)
        )
    rows = np.flatnonzero(relaxed.beside_the_mean(value - bounds[parts], value) > _SEARCHED_GAP)
    if len(rows):
        others = [guess.take(rows), model.columns(parts[rows], model.start[parts[rows]])]
        best.update(descend_from_several(model, multipliers, [found.take(rows), *others]))
    return Pricing(best, bounds)


def quick_bounds(model: LossNetwork, pool: Pool | None, multipliers: Floats) -> Floats:
    """A proven lower bound on each part's value, without a table or a search."""
    bounds, parts = model.idle_cost(), np.flatnonzero(~model.pinned)
    if len(parts):
        relaxed = _Relaxed(model, parts, multipliers)
        bounds[parts] = relaxed.apart()
        if pool is not None:
            gained = relaxed.most_gained()
            gaps = relaxed.beside_the_mean(gained, bounds[parts] + gained)
            pooled = relaxed.pooled(pool, gaps, SLIGHT_GAP_IF_QUICK, np.inf)
            bounds[parts] = np.maximum(bounds[parts], pooled)
    return bounds


class _Relaxed:
    """Some parts with each location on its own, and every miss at the price of the cheapest source.

    Under any evaluation, a shelf is empty at least as often as if it served only its own demand.
    """

    def __init__(self, model: LossNetwork, parts: Ints, multipliers: Floats) -> None:
        self.network, self.parts, self.out_of_time = model.network, parts, model.out_of_time
        values = shortage_values(model.terms, model.rows.prices(multipliers))
        self.emergency, self.lateral = (value[parts] for value in values)
        self.load, self.limits = model.load[parts], model.stock_limits.of(parts)
        self.holding_cost = model.terms.parts.holding_cost[parts, None]
        self.credit = pipeline_credit(model.terms)[parts]
        price, least = self.lateral, self.limits.least
        if model.evaluation != "exact":
            price = price_of_a_miss(self.load, self.holding_cost, self.emergency, price, least)
        self.stock, self.lost = cheapest_alone(
            self.load, self.holding_cost, price, least, self.limits.most
        )
        self.values = self.holding_cost * self.stock + price * self.lost

    def apart(self) -> Floats:
        least_cost = self.holding_cost[:, 0] * least_units(self.limits)
        return np.maximum(np.maximum(self.values.sum(axis=1), least_cost) - self.credit, 0)

    def guess(self) -> Ints:
        """That stock, and as much again as the misses keep in the pipeline."""
        stock = self.stock + np.floor(self.load * self.lost).astype(int)
        return nearest_allowed(stock, self.limits, self.load)

    def most_gained(self) -> Floats:
        """Roughly, what heeding the emergencies could add to the bound."""
        emergencies = ((self.emergency - self.lateral) * self.lost).sum(axis=1)
        return np.minimum(emergencies, self.holding_cost[:, 0] * np.sqrt(1 + self.load.sum(axis=1)))

    def beside_the_mean(self, gaps: Floats, values: Floats) -> Floats:
        """Each gap over the mean value of a part, in that part's own scenario."""
        sums = np.zeros((len(self.network.rate), 2))
        sums[self.parts] = np.column_stack([np.nan_to_num(values, posinf=0), np.ones(len(values))])
        total, count = self.network.copy_totals(sums)[self.parts].T
        return gaps * count / np.maximum(total, 1e-300)

    def pooled(self, pool: Pool, gaps: Floats, slight: float, wide: float) -> Floats:
        """The bound that heeds the pool, or 0 where the gap is slight or time ran out."""
        bounds, rows = np.zeros(len(gaps)), np.flatnonzero(gaps > slight)
        widest_first = rows[np.argsort(-gaps[rows], kind="stable")]
        for first in range(0, len(widest_first), _PARTS_AT_ONCE):
            if self.out_of_time():
                break
            rows = widest_first[first : first + _PARTS_AT_ONCE]
            sides = self.load, self.lateral, self.emergency - self.lateral
            locations = Locations(*(each[rows] for each in sides))
            splits = np.where(gaps[rows] > wide, MOST_SPLITS, FEW_SPLITS)
            alone = np.delete(self.values[rows], members_of(pool), axis=1)
            bounds[rows] = pooled_bound(self.holding_cost[rows, 0], locations, pool, splits)
            bounds[rows] += alone.sum(axis=1) - self.credit[rows]
        return bounds
