"""The two-echelon model. A policy is the depot's stock and then each base's."""

from collections.abc import Collection

import numpy as np

from jaxinv._core.errors import InputError
from jaxinv._core.network import Network, Plan
from jaxinv._core.options import NEGLIGIBLE_SHARE, Options
from jaxinv._core.result import Result
from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._models.kernels import OnDevice
from jaxinv._models.loads import check_load
from jaxinv._models.multi_item import Assessment, Description, MultiItemModel
from jaxinv._models.rows import UNFILLED, WAIT, Shortage
from jaxinv._models.stock_limits import nearest_allowed
from jaxinv._models.two_echelon import pricing
from jaxinv._models.two_echelon.bases import Bases, BaseTerms, Measures
from jaxinv._models.two_echelon.exact import ExactBases
from jaxinv._models.two_echelon.kernel import on_device
from jaxinv._models.two_echelon.limits import is_quick_exactly, obstacle_to_exact
from jaxinv._models.two_echelon.pipelines import Resupply, resupply_of
from jaxinv._models.two_echelon.two_moment import TwoMomentBases
from jaxinv._queueing.geometric_orders import SINGLE_UNITS
from jaxinv._queueing.poisson import poisson_reach
from jaxinv._runtime.threads import compiling_meanwhile
from jaxinv._solvers.descent import descend
from jaxinv._solvers.methods import MARGINAL
from jaxinv._solvers.portfolio import TIE, Columns, Pricing

# With more bases, shifts between two of them are too many to try; each is a drop and an add.
_MOST_BASES_TO_SHIFT = 8
_MOST_LISTED_IN_PRICING = 20_000
_FEW_STOCK_POINTS = 60  # with owned stock to place; a proof then takes moments


def build(network: Network) -> "TwoEchelon":
    resupply = resupply_of(network)
    pipelines, evaluation = resupply.pipelines, network.evaluation
    check_load(network, np.maximum(pipelines.depot, pipelines.longest.max(axis=1)))
    obstacle = obstacle_to_exact(network, resupply)
    approximation = "mixture" if resupply.order_size is None else "graves"
    if obstacle and evaluation == "exact":
        raise InputError(f'{obstacle} Use evaluation = "{approximation}".')
    if evaluation == "mixture" != approximation:
        raise InputError("The evaluation 'mixture' is for Poisson demand. Use \"graves\".")
    if evaluation == "auto":
        evaluation = approximation if obstacle or not is_quick_exactly(pipelines) else "exact"
    return TwoEchelon(network, evaluation, resupply)


class TwoEchelon(MultiItemModel):
    factored = ("ship_time", "local_repair_time", "penalty")

    def __init__(self, network: Network, evaluation: str, resupply: Resupply) -> None:
        super().__init__(network, evaluation)
        self.resupply, self.pipelines = resupply, resupply.pipelines
        self.base_of_group = network.groups.location - 1
        rate = network.location_rate[:, 1:]
        self.has_demand = rate > 0
        # Little's law turns a base's backorders into the wait of every group there.
        self.wait_per_backorder = 1 / np.where(rate > 0, rate, np.inf)
        penalty = np.outer(network.factor("penalty"), network.groups.penalty)
        self.stockout_cost = network.by_location(network.rate * penalty)[:, 1:]
        self.transit_cost = network.parts.pipeline_cost * resupply.shipping.sum(axis=1)
        self.steps = np.eye(len(network.locations.name), dtype=np.int64)
        self.convex = UNFILLED not in self.rows.kinds and resupply.order_size is None
        self._set_start()
        is_plain = resupply.order_size is None and not (self.is_limited or self.stockout_cost.any())
        is_local = all(len(set(self.base_of_group[each.groups])) <= 1 for each in self.targets)
        self.separates = evaluation == "exact" and is_plain and is_local
        self.bases: Bases = ExactBases(self.pipelines)
        if evaluation != "exact":
            self.bases = TwoMomentBases(resupply, evaluation, self.stock_limits)

    def solve(self, options: Options) -> Result:
        def price_no_part() -> None:
            none = np.zeros(0, int)
            self.bases.best_bases(self._terms(none, np.zeros(len(self.limits)))[0], none)

        prices = self.evaluation != "exact" and options.method not in MARGINAL
        with compiling_meanwhile([price_no_part] if prices else []):
            return super().solve(options)

    def _set_start(self) -> None:
        """The least stock. A free part gets ample stock, or under a cap is searched up to that."""
        limits, pipelines = self.stock_limits, self.pipelines
        free = self.pinned & self.has_demand.any(axis=1)
        self.pinned &= ~(free & limits.capped)
        enough = np.maximum(self._ample(pipelines.longest), limits.least_total[:, None])
        most = np.clip(enough, limits.least, limits.most)
        searched_free = (free & limits.capped)[:, None]
        self.stock_limits = limits._replace(most=np.where(searched_free, most, limits.most))
        start = self._ample(pipelines.own) * self.pinned[:, None]
        self.start = nearest_allowed(start, self.stock_limits, self.network.location_rate)

    def _ample(self, at_bases: Floats) -> Ints:
        """Stock, [P, 1 + J], that all but never runs out with these pipelines at the bases."""
        means, size = np.column_stack([self.pipelines.depot, at_bases]), self.resupply.order_size
        used = np.column_stack([self.pipelines.depot > 0, self.has_demand])
        if size is not None:
            return self.resupply.reach(means) * used
        stock = poisson_reach(means, NEGLIGIBLE_SHARE / 2)
        stock[:, 1:] += self.has_demand
        return stock

    @property
    def has_kernel(self) -> bool:
        return not self.stock_limits.least_total.any()

    def kernel(self, varied: Collection[str], keeps_plans: bool) -> OnDevice | None:
        return on_device(self, self.resupply, varied, keeps_plans)

    def policies_of(self, plan: Plan) -> Ints:
        return plan.stock.astype(np.int64)

    def least_shortage(self, kinds: Collection[str]) -> Shortage:
        if self.evaluation != "exact":  # more stock is not proven to be better under a fit
            return super().least_shortage(kinds)
        most = np.minimum(self.stock_limits.most, self._ample(self.pipelines.longest))
        shortage = self.assess(np.arange(len(most)), most, kinds).shortage
        capped = self.stock_limits.capped[:, None]
        return {kind: (shortage[kind] * capped - NEGLIGIBLE_SHARE).clip(0) for kind in kinds}

    def always_short(self, kind: str) -> Bools:
        return self.pipelines.longest[:, self.base_of_group] > 0

    def assess(self, parts: Ints, policies: Ints, kinds: Collection[str]) -> Assessment:
        at = self.bases.measures(
            parts, policies, UNFILLED in kinds or bool(self.stockout_cost.any())
        )
        shortage = {
            WAIT: at.backorders[:, 1:] * self.wait_per_backorder[parts],
            UNFILLED: at.stockout[:, 1:],
        }
        cost = np.sum(list(self._costs(parts, policies, at).values()), axis=0)
        return Assessment(cost, {kind: shortage[kind][:, self.base_of_group] for kind in kinds})

    def _costs(self, parts: Ints, stock: Ints, at: Measures) -> dict[str, Floats]:
        given = self.network.parts
        held = np.where(given.pipeline_holding[parts, None], stock, at.on_hand)
        return {
            "holding": given.holding_cost[parts] * held.sum(axis=1),
            "pipeline": self.transit_cost[parts],
            "penalty": np.einsum("nj,nj->n", self.stockout_cost[parts], at.stockout[:, 1:]),
        }

    def moves(self) -> Ints:
        depot, bases = self.steps[:1], self.steps[1:]
        if len(bases) <= _MOST_BASES_TO_SHIFT:
            return super().moves()
        return np.concatenate([self.steps, -self.steps, bases - depot, depot - bases])

    def price(self, multipliers: Floats, near: Columns, prove: bool) -> Pricing:
        parts, limits = np.flatnonzero(~self.pinned), self.stock_limits
        policies, bound = self.start.copy(), self.transit_cost + self.idle_cost()
        if not len(parts):
            return Pricing(self.plan(policies), bound)
        terms, unit, offset = self._terms(parts, multipliers)
        arguments = self.bases, terms, near.policy[parts, 0]
        if prove:
            found, others = pricing.proven_policies(*arguments, self.out_of_time)
        else:
            found, others = pricing.best_policies(*arguments)
        short = np.flatnonzero(found.sum(axis=1) < limits.least_total[parts])
        if len(short):
            total = limits.least_total[parts[short]]
            prove |= found[short].size <= _FEW_STOCK_POINTS and np.isfinite(others.min(initial=0))
            others[short] = total
            found[short] = near.policy[parts[short]]
            if prove and not self.out_of_time():
                found[short], others[short] = pricing.with_least_total(
                    self.bases, terms.take(short), total
                )
        policies[parts] = found
        bound[parts] = np.maximum(others * unit + offset, self.transit_cost[parts])
        best = self.plan(nearest_allowed(policies, limits, self.network.location_rate))
        if len(short):
            best, bound = self._placed(parts[short], multipliers, Pricing(best, bound), near, prove)
        return Pricing(best, np.minimum(bound, best.value(multipliers)))

    def plain_bounds(self, multipliers: Floats) -> Floats:
        """A base meets no more of an order than it has on hand: on hand >= size * fill rate.

        So a base costs at least the lesser of holding one order and of never meeting one.
        """
        unfilled = self.network.by_location(self.rows.prices(multipliers)[UNFILLED])[:, 1:]
        size = 1 if self.resupply.order_size is None else self.resupply.order_size[:, 1:]
        is_rounded = (size > 1) & (size < SINGLE_UNITS)  # then that holds only nearly
        holding = self.network.parts.holding_cost[:, None] * np.where(is_rounded, 0, size)
        bounds = self.transit_cost + np.minimum(holding, unfilled + self.stockout_cost).sum(axis=1)
        if WAIT in self.rows.kinds and len(parts := np.flatnonzero(~self.pinned)):
            terms, unit, offset = self._terms(parts, multipliers)
            bounds[parts] = np.maximum(
                bounds[parts], self.bases.least_values(terms) * unit + offset
            )
        return np.asarray(bounds)

    def _placed(
        self, parts: Ints, multipliers: Floats, found: Pricing, near: Columns, prove: bool
    ) -> Pricing:
        """Move these parts' owned stock to where it does most, with a proof if they are few."""
        best, bound = found
        ends = descend(
            self, multipliers, Columns.join([best.take(parts), near.take(parts)])
        ).by_part()
        best = best.replaced(ends.take(ends.best_rows(ends.value(multipliers))))
        value = best.value(multipliers)
        unproven = parts[(bound < value * (1 - 1e3 * TIE))[parts]]
        if prove and len(unproven):
            listed = self._listed(unproven, multipliers, value * (1 + TIE), _MOST_LISTED_IN_PRICING)
            if listed is not None:
                listed = Columns.join([best.take(unproven), listed]).by_part()
                best = best.replaced(listed.take(listed.best_rows(listed.value(multipliers))))
                bound[unproven] = np.inf
        return Pricing(best, bound)

    def within(self, multipliers: Floats, ceiling: Floats, most: int) -> Columns | None:
        pinned, parts = np.flatnonzero(self.pinned), np.flatnonzero(~self.pinned)
        held = self.columns(pinned, self.start[pinned])
        if not len(parts):
            return held
        listed = self._listed(parts, multipliers, ceiling, most - len(pinned))
        return None if listed is None else Columns.join([held, listed]).by_part()

    def _listed(
        self, parts: Ints, multipliers: Floats, ceiling: Floats, most: int
    ) -> Columns | None:
        terms, unit, offset = self._terms(parts, multipliers)
        # Owned stock may have to lie where no demand is, or at the depot beyond what is listed.
        total = self.stock_limits.least_total[parts]
        useful = self.has_demand[parts] | (total[:, None] > 0)
        ample = poisson_reach(self.pipelines.depot[parts], NEGLIGIBLE_SHARE)
        if (total > ample + terms.most[:, 1:].sum(axis=1)).any():
            return None
        found = pricing.policies_within(
            self.bases, terms, useful, (ceiling[parts] - offset) / unit, most
        )
        if found is None:
            return None
        listed = self.columns(parts[found[0]], found[1])
        return listed.take(listed.cost < np.inf)

    def _terms(self, parts: Ints, multipliers: Floats) -> tuple[BaseTerms, Floats, Floats]:
        """The terms of a search, and a unit and an offset that turn its values into money.

        Stock on hand in the whole network is its stock, less the mean pipelines, plus the bases'
        backorders. So charging only what is on hand adds a constant and raises each price. A search
        needs a holding cost, so a free part gets one that is too small to matter.
        """
        prices, given, limits = self.rows.prices(multipliers), self.network.parts, self.stock_limits
        wait, unfilled = (
            self.network.by_location(prices[kind])[parts, 1:] for kind in (WAIT, UNFILLED)
        )
        price, penalty = wait * self.wait_per_backorder[parts], unfilled + self.stockout_cost[parts]
        free, most = given.holding_cost[parts] == 0, limits.most[parts].sum(axis=1)
        tiny = 1e-9 * (price + penalty).sum(axis=1) / (most + 1) + 1e-100
        unit = np.where(free, tiny, given.holding_cost[parts])
        on_hand_only = ~given.pipeline_holding[parts] & ~free
        terms = BaseTerms(
            parts,
            price / unit[:, None] + on_hand_only[:, None],
            penalty / unit[:, None],
            limits.least[parts],
            limits.most[parts],
        )
        in_resupply = self.pipelines.depot[parts] + self.pipelines.own[parts].sum(axis=1)
        return (
            terms,
            unit,
            self.transit_cost[parts] - unit * (on_hand_only * in_resupply + free * most),
        )

    def describe(self, policies: Ints) -> Description:
        parts = np.arange(len(policies))
        at = self.bases.measures(parts, policies)
        costs = {name: float(cost.sum()) for name, cost in self._costs(parts, policies, at).items()}
        columns = {"stock": policies, "fill_rate": 1 - at.stockout, "backorders": at.backorders}
        if self.evaluation == "exact" or self.resupply.order_size is not None:
            return Description(costs, columns)
        obstacle = obstacle_to_exact(self.network, self.resupply)
        if obstacle is None and not is_quick_exactly(self.pipelines):
            obstacle = "These pipelines would take long to evaluate exactly."
        if obstacle:
            unchecked = f"{obstacle} The '{self.evaluation}' figures were not rechecked."
            return Description(costs, columns, (unchecked,))
        exact = TwoEchelon(self.network, "exact", self.resupply)
        return self.rechecked(Description(costs, columns), exact, policies)
