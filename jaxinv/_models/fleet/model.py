"""The fleet model. What solvers call a part is a family here: all parts that repairs connect."""

import copy
import functools
import time
from collections.abc import Collection

import numpy as np
import pandas as pd

from jaxinv._core.network import Network, Plan
from jaxinv._core.options import Options
from jaxinv._core.result import Result
from jaxinv._core.targets import StockLimits
from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._models import target_report
from jaxinv._models.fleet import evaluation, exact, marginal, mean_availability
from jaxinv._models.fleet.by_location import improve_by_location
from jaxinv._models.fleet.evaluation import Service
from jaxinv._models.fleet.policies import policies_for
from jaxinv._models.fleet.pricing import Pricer
from jaxinv._models.fleet.structure.families import Batch, Fleet, take
from jaxinv._models.fleet.structure.pipelines import ratio
from jaxinv._models.fleet.tables import fleet_tables
from jaxinv._models.fleet.terms import AVAILABILITY, GROUNDING, FamilyTerms, rows_for
from jaxinv._models.multi_item import Assessment, Description, MultiItemModel
from jaxinv._models.rows import UNFILLED, WAIT
from jaxinv._solvers.dual import DualSearch
from jaxinv._solvers.portfolio import Columns, Pricing

_USUAL_LISTING = 2000  # policies; a solver that takes more gets more work
_MOST_EFFORT = 10
_MOST_RELAXATIONS = 2  # of a large fleet in one solve, as each takes ten searches' time
_MOST_SEARCHES = 40  # likewise, once it has a bound
_SEARCHES_IN_A_HURRIED_PROOF = 8
_LATE = 0.82  # of a time limit; the proof then leaves out the cheapest families
_BLOCK = 256
# Shares of a plan's cost. Marginal analysis, or the search by location, places cheaper units well.
_CHEAP_UNIT, _CHEAP_IF_ANNEALED = 0.004, 0.02


class FleetModel(MultiItemModel):
    guess: Floats | None = None  # at the multipliers
    _relaxed: list[tuple[Floats, Floats]] | None = None  # a solve's multipliers, and their bounds
    _searches = 0
    _for_the_proof, _most_for_the_proof = 0.0, 0.0  # seconds
    _end_of_the_proof = np.inf

    def __init__(self, network: Network, evaluation_name: str, fleet: Fleet) -> None:
        self.fleet, self.terms, self.policies = (
            fleet,
            FamilyTerms.of(network, fleet),
            policies_for(fleet),
        )
        self.evaluator_of = exact.evaluate if evaluation_name == "exact" else evaluation.evaluate
        super().__init__(network, evaluation_name)
        self.pricer = Pricer(fleet, self.evaluator_of, network.copies)
        self.family_of, self.pinned = fleet.indentures.family, self.pricer.fixed
        self.start = self.policies.of(fleet.whole, self.pricer.start)
        self.steps, self.useless = self.policies.steps, self.policies.useless
        self.unit_costs = fleet.whole.by_family(network.parts.holding_cost[fleet.whole.parts])
        self.transit = fleet.whole.by_family(self.terms.transit[fleet.whole.parts])

    def limited(self, limits: StockLimits) -> "FleetModel":
        """The same model and policies, within narrower limits."""
        model = copy.copy(self)
        model.fleet, model._relaxed = self.fleet.limited(limits), None
        model.pricer = Pricer(model.fleet, self.evaluator_of, self.network.copies)
        return model

    def set_rows(self) -> None:
        network, whole = self.network, self.fleet.whole
        self.rows = rows_for(network, self.fleet, self.targets)
        self.on_systems = np.array([target.name == AVAILABILITY for target in self.targets])
        with np.errstate(divide="ignore"):
            self.limits[self.on_systems] = -np.log1p(-self.limits[self.on_systems])
        self.means = mean_availability.means_of(self)
        self.linear = not self.means
        # A family's fair share of a row goes by its demand.
        failures = network.location_rate[:, self.fleet.order]
        ones = dict.fromkeys((WAIT, UNFILLED), np.ones(network.rate.shape))
        shares = self.rows.usage(np.arange(len(failures)), {**ones, GROUNDING: failures})
        self.weights = whole.by_family(ratio(shares, network.copy_totals(shares))[whole.parts])
        self.demand = np.ones(len(self.limits))

    def usage(self, batch: Batch, service: Service) -> Floats:
        shortage = self.terms.shortage(batch.parts, service, self.rows.kinds)
        return batch.by_family(self.rows.usage(batch.parts, shortage))

    def _cost(self, batch: Batch, stock: Ints, service: Service) -> Floats:
        return batch.by_family(np.sum([*self.terms.costs(batch.parts, stock, service).values()], 0))

    def _columns(self, batch: Batch, stock: Ints, service: Service) -> Columns:
        cost = self._cost(batch, stock, service)
        return Columns(
            batch.families, self.policies.of(batch, stock), cost, self.usage(batch, service)
        )

    def columns_of(self, batch: Batch, stock: Ints) -> Columns:
        return self._columns(batch, stock, self.evaluator_of(batch, stock))

    def cost_and_usage(self, parts: Ints, policies: Ints) -> tuple[Floats, Floats]:
        batch = self.fleet.batch(parts)
        return self.columns_of(batch, self.policies.stock(batch, policies))[2:]

    def columns(self, parts: Ints, policies: Ints) -> Columns:
        allowed = self.policies.exist(self.fleet.batch(parts), policies)
        batch = self.fleet.batch(parts[allowed])
        stock = self.policies.stock(batch, policies[allowed])
        allowed[np.flatnonzero(allowed)] = (
            batch.by_family(~self.fleet.limits.allow(batch.parts, stock)) == 0
        )
        cost, usage = np.full(len(parts), np.inf), np.zeros((len(parts), len(self.limits)))
        cost[allowed], usage[allowed] = self.cost_and_usage(parts[allowed], policies[allowed])
        return Columns(parts, policies, cost, usage)

    def assess(self, parts: Ints, policies: Ints, kinds: Collection[str]) -> Assessment:
        """The shortage has a row for each part of these families, in the order of the parts."""
        batch = self.fleet.batch(parts)
        stock = self.policies.stock(batch, policies)
        service, order = self.evaluator_of(batch, stock), np.argsort(batch.parts, kind="stable")
        shortage = self.terms.shortage(batch.parts, service, kinds)
        return Assessment(self._cost(batch, stock, service), take(shortage, order))

    def totals(self, families: Ints, policies: Ints) -> tuple[Floats, Floats, Floats, Floats]:
        """For each: its cost, the units not met at once, the units that wait, and its usage."""
        batch = self.fleet.batch(families)
        stock = self.policies.stock(batch, policies)
        service = self.evaluator_of(batch, stock)
        rate, local = take((self.fleet.pipelines.rate, self.fleet.pipelines.local), batch.parts)
        shortages = rate * service.unfilled, service.backorders.mean
        unfilled, waiting = (batch.by_family((local * each).sum(axis=1)) for each in shortages)
        return self._cost(batch, stock, service), unfilled, waiting, self.usage(batch, service)

    def _members(self, stock: Floats | Ints) -> Ints:
        return stock[self.fleet.whole.parts][:, self.fleet.order].astype(np.int64)

    def policies_of(self, plan: Plan) -> Ints:
        return self.policies.of(self.fleet.whole, self._members(plan.stock))

    def stock_of(self, policies: Ints) -> Ints:
        """Of a whole plan."""
        whole = self.fleet.whole
        return self.policies.stock(whole, policies)[np.argsort(whole.parts)][:, self.fleet.place]

    def out_of_time(self) -> bool:
        """Time is kept for a large fleet's proof until it is done."""
        return time.monotonic() + (0 if self._relaxed else self._for_the_proof) >= self.deadline

    def _is_late(self) -> bool:
        return time.monotonic() >= self._end_of_the_proof

    def price(self, multipliers: Floats, near: Columns, prove: bool) -> Pricing:
        whole, pricer = self.fleet.whole, self.pricer
        relaxed = None if pricer.small.any() else self._relaxed
        self._searches += 1
        if relaxed and not prove and self._searches > _MOST_SEARCHES:
            return Pricing(near, self.transit.copy())
        prices = self.terms.prices(whole, self.rows, multipliers)
        started = time.monotonic()
        stock, service = pricer.searched(
            whole, prices, self.policies.stock(whole, near.policy), self.out_of_time
        )
        # The first search may include compiling, and later ones leave most families alone.
        if relaxed is not None and self._searches <= 2 and not self.out_of_time():
            needed = _SEARCHES_IN_A_HURRIED_PROOF * (time.monotonic() - started)
            self._for_the_proof = min(needed, self._most_for_the_proof)
        if not prove or not (self.linear or pricer.small.all()):
            return Pricing(self._columns(whole, stock, service), self.transit.copy())
        if relaxed and (len(relaxed) >= _MOST_RELAXATIONS or self.out_of_time()):
            # No cost is negative, so a value falls by no more than the multipliers do.
            before, bound = relaxed[-1]
            shares = np.where(before > 0, ratio(multipliers, before), 1)
            bound = bound * np.minimum(shares.min(axis=-1), 1)
        else:
            stock, bound = pricer.proven(prices, stock, service, self.out_of_time, self._is_late)
            if relaxed is not None:
                relaxed.append((multipliers, bound))
        best = self.columns_of(whole, stock)
        return Pricing(best, np.minimum(bound + self.transit, best.value(multipliers)))

    @property
    def searches_locally(self) -> bool:
        return True

    def improved(self, multipliers: Floats, near: Columns) -> Columns:
        batch = self.fleet.batch(near.part)
        prices = self.terms.prices(batch, self.rows, multipliers)
        stock = self.policies.stock(batch, near.policy)
        return self._columns(batch, *self.pricer.searched(batch, prices, stock, self.out_of_time))

    def part_bounds(self, multipliers: Floats, near: Columns) -> Floats:
        whole = self.fleet.whole
        prices = self.terms.prices(whole, self.rows, multipliers)
        stock = self.policies.stock(whole, near.policy)
        given = prices, stock, self.evaluator_of(whole, stock)
        bound = self.pricer.relaxed(whole.families, *given, is_hurried=lambda: True)
        value = near.value(multipliers)
        return np.where(self.pinned, value, np.minimum(bound + self.transit, value))

    def within(self, multipliers: Floats, ceiling: Floats, most: int) -> Columns | None:
        pricer = self.pricer
        if not (pricer.small | pricer.fixed).all():
            return None
        prices = self.terms.prices(self.fleet.whole, self.rows, multipliers)
        good = pricer.searched(self.fleet.whole, prices, pricer.start, self.out_of_time)
        effort = min(max(most / _USUAL_LISTING, 1), _MOST_EFFORT)
        found = pricer.within(prices, *good, ceiling - self.transit, effort, self.out_of_time)
        return None if found is None else _undominated(self.columns_of(*found), most)

    def first_multipliers(self) -> Floats:
        """Where a backorder costs w, a stock point keeps about holding cost / w of them."""
        if self.guess is not None:
            return self.guess
        whole, multipliers = self.fleet.whole, np.zeros(len(self.limits))
        first_copy = whole.parts < len(whole.parts) // self.network.copies
        holding = self.network.parts.holding_cost[whole.parts, None]
        mean = self.fleet.pipelines.longest[whole.parts] * first_copy[:, None] / 2
        slots = take(self.fleet.slots, whole.parts)
        for row in np.flatnonzero(np.isfinite(self.limits)):
            prices = self.terms.prices(whole, self.rows, np.eye(len(self.limits))[row], False)
            weight = prices.backorders + prices.unfilled / np.maximum(mean, 1e-3)
            weight += prices.grounding * slots.per_backorder * slots.per_system
            used = weight * mean * holding > 0
            most, least = (weight * mean)[used], (holding * np.sqrt(0.1 + mean) / 2)[used]
            multiplier = least.sum() / max(self.limits[row], 1e-9 * most.sum(), 1e-300)
            for _ in range(10 * bool(used.any())):
                usage = np.minimum(most, least / multiplier).sum()
                multiplier *= min(usage / max(self.limits[row], 1e-300), 1)
            multipliers[row] = multiplier
        return multipliers

    def built_up(self, plan: Columns | None) -> Columns | None:
        if len(self.steps):
            return None
        whole = self.fleet.whole
        stock = self.policies.stock(whole, self.start if plan is None else plan.policy)
        return self.columns_of(whole, marginal.built_up(self, stock, plan is not None))

    def dive(self, search: DualSearch) -> bool:
        if search.pricing_is_exact:
            return False
        from jaxinv._models.fleet.branching import branch_on_dear_units  # HiGHS loads slowly

        is_annealed = improve_by_location(self, search)
        branch_on_dear_units(self, search, _CHEAP_IF_ANNEALED if is_annealed else _CHEAP_UNIT)
        return True

    @functools.cached_property
    def least_usage(self) -> Floats:
        return np.zeros(self.weights.shape)

    def always_short(self, kind: str) -> Bools:
        in_resupply = self.fleet.pipelines.longest > 0
        if kind == GROUNDING:
            return in_resupply & (self.fleet.slots.per_backorder > 0)
        return in_resupply @ self.terms.homes.T > 0

    def solve(self, options: Options) -> Result:
        self._relaxed, self._searches = [], 0
        self._for_the_proof, self._most_for_the_proof = 0.0, options.seconds_left() / 2
        limit = np.inf if options.time_limit is None else options.time_limit
        self._end_of_the_proof = max(options.started + _LATE * limit, options.deadline)
        if self.linear or self.unreachable_targets():
            return super().solve(options)
        return self.report(options.method, mean_availability.solve(self, options))

    def target_table(
        self, usage: Floats, multipliers: Floats | None = None, policies: Ints | None = None
    ) -> pd.DataFrame:
        """An availability's row holds its logarithm, or only a tangent to it."""
        stock = None if policies is None else self.stock_of(policies)
        shortfall = np.where(self.on_systems, -np.expm1(-usage), usage)
        if self.means and stock is not None:
            service = self.evaluator_of(self.fleet.whole, self._members(stock))
            for mean in self.means:
                shortfall[mean.row] = 1 - mean.availability(service.grounding)
        if multipliers is not None:
            multipliers = multipliers / np.where(
                self.on_systems, np.maximum(1 - shortfall, 1e-300), 1
            )
        given = np.array([target.limit < np.inf for target in self.targets])
        multipliers = None if multipliers is None else multipliers[given]
        return target_report.target_table(self.network, shortfall[given], multipliers, stock)

    def describe(self, policies: Ints) -> Description:
        whole, place = self.fleet.whole, self.fleet.place
        stock = self.policies.stock(whole, policies)
        service = self.evaluator_of(whole, stock)
        costs = self.terms.costs(whole.parts, stock, service)
        service = take(service, np.argsort(whole.parts))
        columns = {
            "stock": self.stock_of(policies),
            "fill_rate": 1 - service.unfilled[:, place],
            "backorders": service.backorders.mean[:, place],
        }
        totals = {name: float(cost.sum()) for name, cost in costs.items()}
        return Description(totals, columns, (), fleet_tables(self.network, self.fleet, service))


def _undominated(columns: Columns, most: int) -> Columns | None:
    """Without those that another of the family is no worse than. None if over `most` are left."""
    if len(columns.part) <= most:
        return columns
    columns = columns.take(np.lexsort((columns.usage.sum(axis=1), columns.cost, columns.part)))
    kept = np.zeros(0, np.int64)
    for first in range(0, len(columns.part), _BLOCK):
        block = np.arange(first, min(first + _BLOCK, len(columns.part)))
        cheaper = np.append(kept[columns.part[kept] >= columns.part[first]], block)[:, None]
        beaten = (cheaper < block) & (columns.part[cheaper] == columns.part[block])
        for usage in columns.usage.T:
            beaten &= usage[cheaper] <= usage[block]
        if len(kept := np.append(kept, block[~beaten.any(axis=0)])) > most:
            return None
    return columns.take(kept)
