"""Each family's policy of least value: searched for, bounded, and enumerated where it is small."""

from collections.abc import Callable

import numpy as np

from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._models.fleet import evaluation
from jaxinv._models.fleet.bounds.enumeration import (
    MOST_BRANCHING_POINTS,
    Enumeration,
    points_to_choose,
)
from jaxinv._models.fleet.bounds.relaxation import relax
from jaxinv._models.fleet.bounds.tabulation import can_be_tabulated, tabulate
from jaxinv._models.fleet.evaluation import Service
from jaxinv._models.fleet.prices import Prices, margins
from jaxinv._models.fleet.search import improved
from jaxinv._models.fleet.structure.families import Batch, Fleet, take, topped_up
from jaxinv._models.fleet.walk import LONG_PIPELINE
from jaxinv._models.stock_limits import nearest_allowed

_ROUNDS, _ROUNDS_IF_FAST, _ROUNDS_FROM_A_GUESS = 2, 4, 8
_ROUNDING = 1e-10
# Stock points that an enumeration may evaluate, for one family and for all of a problem's.
_FAMILY_WORK = 3e6
_WORK = 2e7
_LEAST_WORK = 20  # for each stock point and branching point, or it is not tried
_MOST_SUBSIDY = 0.999
# A family whose tables leave this share of its value unproven gets the relaxation too.
_SLACK, _SLACK_IF_HURRIED = 0.03, 0.1


class Pricer:
    """Values here leave out the cost of transit, which no stock changes."""

    def __init__(
        self, fleet: Fleet, evaluate: Callable[[Batch, Ints], Service], copies: int
    ) -> None:
        self.fleet, self.batch, self.evaluate = fleet, fleet.whole, evaluate
        self.limits = fleet.limits.of(self.batch.parts)
        # Units that must be kept start where they are, as `greedy` never moves one.
        self.start = nearest_allowed(self.limits.least, self.limits, fleet.owned[self.batch.parts])
        self.fixed = self.batch.by_family((self.limits.least < self.limits.most).sum(axis=1)) == 0
        branching = self.batch.by_family(points_to_choose(fleet)[0][self.batch.parts].sum(axis=1))
        self.work = min(_FAMILY_WORK, _WORK * copies / max(int((~self.fixed).sum()), 1))
        least_work = _LEAST_WORK * fleet.size * len(fleet.order) * (1 + branching) ** 2
        self.small: Bools = (branching <= MOST_BRANCHING_POINTS) & (least_work <= self.work)
        # Beside large families, a few small ones would not change the bound.
        self.small &= fleet.size @ (self.small | self.fixed) >= fleet.size.sum() / 2

    def searched(
        self, batch: Batch, prices: Prices, stock: Ints, out_of_time: Callable[[], bool]
    ) -> tuple[Ints, Service]:
        """A family that is still at its start gets a guess. The search never uses `exact`."""
        members = self.batch.members_of(batch.families)
        unstocked = batch.by_family((stock != self.start[members]).sum(axis=1)) == 0
        if unstocked.any():
            mean = np.asarray(self.fleet.own.mean)[batch.parts]
            least, most, least_total = take(self.limits, members)
            guess = np.clip((mean + np.sqrt(mean)).astype(np.int64), least, most)
            guess = topped_up(guess, most, least_total)
            stock = np.where(unstocked[batch.owner, None], guess, stock)
        is_fast = batch.by_family(self.fleet.longest[batch.parts], np.maximum) > LONG_PIPELINE
        rounds = np.select([unstocked, is_fast], [_ROUNDS_FROM_A_GUESS, _ROUNDS_IF_FAST], _ROUNDS)
        service = evaluation.evaluate(batch, stock)
        stock, service = improved(batch, stock, service, prices, rounds, out_of_time)
        return stock, service if self.fleet.is_fitted else self.evaluate(batch, stock)

    def values(self, prices: Prices, stock: Ints, service: Service) -> Floats:
        return self.batch.by_family(prices.of_stock(stock, service).sum(axis=1))

    def subsidised(self, prices: Prices, stock: Ints, service: Service) -> tuple[Prices, Floats]:
        """Least totals moved into the prices, and the constant that this adds to each family."""
        least_total = self.limits.least_total
        binds = (stock.sum(axis=1) == least_total) & (least_total > 0)
        if not binds.any():
            return prices, np.zeros(len(self.fixed))
        change = margins(self.batch, stock, service, prices, np.ones_like(stock)).change
        cheapest = np.where(stock < self.limits.most, change, np.inf).min(axis=1)
        subsidy = binds * np.clip(
            cheapest, 0, _MOST_SUBSIDY * (prices.stock + prices.on_hand)[:, 0]
        )
        prices = prices._replace(stock=prices.stock - subsidy[:, None])
        return prices, self.batch.by_family(subsidy * least_total)

    def proven(
        self,
        prices: Prices,
        stock: Ints,
        service: Service,
        out_of_time: Callable[[], bool],
        is_late: Callable[[], bool],
    ) -> tuple[Ints, Floats]:
        """`stock`, made the best where that can be done, and a lower bound for each family."""
        value, stock = self.values(prices, stock, service), stock.copy()
        bound, solved = value.copy(), self.fixed.copy()
        if len(families := np.flatnonzero(self.small & ~solved)):
            search = self._enumeration(families, prices, service, self.work, out_of_time)
            rows, found, values = search.under(value[families] * (1 + _ROUNDING), True)
            order = np.lexsort((values, rows))
            best = order[np.diff(rows[order], prepend=-1) > 0]
            members = Batch(self.fleet, families[rows]).members_of(best)
            stock[self.batch.members_of(families[rows[best]])] = found[members]
            bound[families[rows[best]]] = values[best]
            solved[families[rows[best]]] = search.complete[rows[best]]
        if len(families := np.flatnonzero(~solved)):
            bound[families] = self.relaxed(families, prices, stock, service, out_of_time, is_late)
        return stock, np.maximum(bound, 0)

    def relaxed(
        self,
        families: Ints,
        prices: Prices,
        stock: Ints,
        service: Service,
        is_hurried: Callable[[], bool],
        is_late: Callable[[], bool] = lambda: False,
    ) -> Floats:
        """A lower bound on each of these families. The other arguments cover all."""
        subsidised, constant = self.subsidised(prices, stock, service)

        def given(chosen: Ints) -> tuple[Batch, Service, Prices]:
            members = self.batch.members_of(chosen)
            return self.fleet.batch(chosen), *take((service, subsidised), members)

        bound, has_tables = np.full(len(constant), -np.inf), can_be_tabulated(self.batch)
        if len(chosen := families[has_tables[families]]):
            bound[chosen] = tabulate(
                *given(chosen), stock[self.batch.members_of(chosen)], is_hurried, is_late
            )
        value = self.values(subsidised, stock, service)
        is_loose = bound < value * (1 - (_SLACK_IF_HURRIED if is_hurried() else _SLACK))
        if is_late():  # it is only worth going on if most of the value cannot have tables
            is_loose = ~has_tables & (value @ has_tables < value @ ~has_tables)
        if len(chosen := families[is_loose[families]]):
            bound[chosen] = np.maximum(bound[chosen], relax(*given(chosen), is_hurried).bound)
        return np.maximum(bound + constant, 0)[families]

    def within(
        self,
        prices: Prices,
        stock: Ints,
        service: Service,
        ceiling: Floats,
        effort: float,
        out_of_time: Callable[[], bool],
    ) -> tuple[Batch, Ints] | None:
        """All policies up to the ceiling. `stock` is a good one; `effort` multiplies the work."""
        if not (self.small | self.fixed).all():
            return None
        families = np.arange(len(ceiling))
        search = self._enumeration(families, prices, service, self.work * effort, out_of_time)
        ceiling = np.where(self.fixed, self.values(prices, stock, service), ceiling)
        rows, found, _ = search.under(ceiling + _ROUNDING * (np.abs(ceiling) + self.fixed), False)
        return (Batch(self.fleet, rows), found) if search.complete.all() else None

    def _enumeration(
        self,
        families: Ints,
        prices: Prices,
        service: Service,
        work: float,
        out_of_time: Callable[[], bool],
    ) -> Enumeration:
        batch = self.fleet.batch(families)
        prices, service = take((prices, service), self.batch.members_of(families))
        relaxation = relax(batch, service, prices, out_of_time)
        budget = np.full(len(families), work)
        return Enumeration(batch, self.evaluate, prices, relaxation, budget, out_of_time)
