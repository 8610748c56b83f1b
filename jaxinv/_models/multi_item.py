"""Models whose parts share targets, and so share the solvers."""

import functools
from abc import abstractmethod
from collections.abc import Collection, Mapping, Sequence
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxinv._core.network import Network, Plan
from jaxinv._core.options import TARGET_ROUNDING, Options
from jaxinv._core.result import Result, verdict
from jaxinv._core.tables import group_table, plan_table
from jaxinv._core.targets import Target
from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._demand.fitted import outlook
from jaxinv._models import target_report
from jaxinv._models.base import Model
from jaxinv._models.kernels import OnDevice
from jaxinv._models.own_targets import OwnTargets, own_targets
from jaxinv._models.rows import UNFILLED, WAIT, Rows, Shortage, row_targets, rows_of
from jaxinv._models.steady.in_force import InForce
from jaxinv._models.steady.portfolio import Steady
from jaxinv._models.stock_limits import least_units
from jaxinv._solvers import methods
from jaxinv._solvers.outcome import Outcome
from jaxinv._solvers.portfolio import Columns, Portfolio


class Assessment(NamedTuple):
    cost: Floats  # [N]; inf or NaN for a policy that means nothing or cannot be evaluated
    shortage: Shortage


class Description(NamedTuple):
    """What a model has to say about a plan, beyond its total cost and its targets."""

    costs: Mapping[str, float]
    columns: Mapping[str, ArrayLike]  # [P, L] each: `stock`, `fill_rate`, then the model's own
    warnings: tuple[str, ...] = ()
    details: Mapping[str, object] | None = None


class Itemised(NamedTuple):
    """Costs, each [N], and usage, each [N, R], by the input column that each is proportional to."""

    costs: Mapping[str, Floats]
    waits: Mapping[str, Floats]


class MultiItemModel(Model, Portfolio):
    """A subclass sets `start` and `steps`, and assesses, prices and describes policies.

    `start` and what `price` finds must be within `network.stock_limits`.
    """

    methods: ClassVar[tuple[str, ...]] = tuple(methods.SOLVERS)
    # The columns that `itemised` knows. Sweeps vary these without evaluating a policy again. If a
    # model has any, its policies are stock vectors, and `unlisted_cost` is all holding cost.
    proportional: ClassVar[tuple[str, ...]] = ()

    def __init__(self, network: Network, evaluation: str) -> None:
        super().__init__(network, evaluation)
        self.own_targets = own_targets(network, self.stock_decides())
        self.targets = row_targets(network, self.own_targets)
        self._beyond_reach: list[Target] = []
        self.limits = np.array([target.slack for target in self.targets])
        self.stock_limits = network.stock_limits
        self.unit_costs = network.parts.holding_cost
        self.is_limited = bool(network.stock_limits.limited.any())
        self.pinned = (network.parts.holding_cost == 0) | ~network.rate.any(axis=1)
        names = {target.name for target in network.listed_targets}
        self.limits_changes = network.today is not None and "max_changes" in names
        self.linear = not self.limits_changes  # whether `rows` is all that the parts share
        self.set_rows()

    @functools.cached_property
    def in_force(self) -> InForce:
        return InForce(self)

    def set_rows(self) -> None:
        self.rows: Rows = rows_of(self.network, self.targets, self.order_rate())
        shares = self.rows.shares()
        total = self.network.copy_totals(shares)
        self.weights = shares / np.where(total > 0, total, 1)
        rate = self.network.rate[: len(shares) // self.network.copies]
        in_scope = [rate[t.parts[t.parts < len(rate)]][:, t.groups].sum() for t in self.targets]
        self.demand = np.array(in_scope) / np.where(total[0] > 0, total[0], 1)

    @abstractmethod
    def assess(self, parts: Ints, policies: Ints, kinds: Collection[str]) -> Assessment:
        """Cost and these kinds of shortage, whatever the limits. No policy is below 0."""

    @abstractmethod
    def policies_of(self, plan: Plan) -> Ints:
        """A user's plan as policies, [P, D]."""

    @abstractmethod
    def describe(self, policies: Ints) -> Description:
        """The split of a plan's cost, and the columns of its table."""

    def stock_of(self, policies: Ints) -> Ints:
        """The stock, [N, L], that `min_stock` and `max_stock` limit."""
        return policies[:, : len(self.network.locations.name)]

    def policies_holding(self, stock: Ints) -> Ints:
        return self.policies_of(Plan(stock.astype(float), stock[:, :0]))

    def may_choose(self, parts: Ints, policies: Ints) -> Bools:
        """[N, L]: where a level keeps to the rules of a model whose locations help each other."""
        return np.ones(self.stock_of(policies).shape, bool)

    def stock_decides(self) -> Bools:
        """The parts, [P], whose shortage at a location falls with the stock there, and only so.

        A model that marks any calls `meet_own_targets` before it reads `stock_limits`.
        """
        return np.zeros(len(self.network.rate), bool)

    def policies_with(self, parts: Ints, stock: Ints) -> Ints:
        """For parts whose stock decides: the policies that serve best with this stock, [N, L]."""
        return stock

    def meet_own_targets(self) -> None:
        """Raise the least stock to what they need."""
        if not self.own_targets:
            return
        own, (least, most, _) = OwnTargets(self.network, self.own_targets), self.stock_limits

        def shortage_at(parts: Ints, stock: Ints, kinds: Collection[str]) -> Shortage:
            everywhere = np.repeat(stock[:, None], least.shape[1], axis=1)
            return self.assess(parts, self.policies_with(parts, everywhere), kinds).shortage

        needed, cap = own.least_stock(shortage_at, most), most[own.part, own.location]
        always = {kind: self.always_short(kind).astype(float) for kind in own.kinds}
        beyond = (needed > cap) | ((own.slack == 0) & (own.shortfall(always, own.part) > 0))
        self._beyond_reach = [self.own_targets[at] for at in np.flatnonzero(beyond)]
        least = least.copy()
        np.maximum.at(least, (own.part, own.location), np.where(beyond, 0, needed))
        self.stock_limits, self.is_limited = self.stock_limits._replace(least=least), True

    def order_rate(self) -> Floats | None:
        """[P, G], if orders may be for several units and the model has a line fill rate."""
        return None

    def least_shortage(self, kinds: Collection[str]) -> Shortage:
        """Proven: no policy within `max_stock` has less, [P, G]. Asked only if there is a cap."""
        return dict.fromkeys(kinds, np.zeros(self.network.rate.shape))

    def always_short(self, kind: str) -> Bools:
        """Where, [P, G], this shortage is above zero however much stock there is."""
        return np.zeros(self.network.rate.shape, bool)

    def columns(self, parts: Ints, policies: Ints) -> Columns:
        allowed = np.ones(len(parts), bool)
        if policies.min(initial=0) < 0:
            allowed &= (policies >= 0).all(axis=1)
        if self.is_limited:
            allowed &= self.stock_limits.allow(parts, self.stock_of(policies))
        if len(parts) and allowed.all():
            cost, usage = self.cost_and_usage(parts, policies)
            cost, usage = np.array(cost, float), np.require(usage, float, ["W", "C"])
        else:
            cost, usage = np.full(len(parts), np.inf), np.zeros((len(parts), len(self.limits)))
            if len(rows := np.flatnonzero(allowed)):
                cost[rows], usage[rows] = self.cost_and_usage(parts[rows], policies[rows])
        failed = np.flatnonzero(~np.isfinite(cost))
        cost[failed], usage[failed] = np.inf, 0
        return Columns(parts, policies, cost, usage)

    def cost_and_usage(self, parts: Ints, policies: Ints) -> tuple[Floats, Floats]:
        cost, shortage = self.assess(parts, policies, self.rows.kinds)
        return cost, self.rows.usage(parts, shortage)

    @property
    def has_kernel(self) -> bool:
        """Whether `kernel` is likely to give one."""
        return False

    def kernel(self, varied: Collection[str], keeps_plans: bool) -> OnDevice | None:
        """For scenarios that differ in these inputs, none with a greater load than this model."""
        return None

    def itemised(self, parts: Ints, policies: Ints) -> Itemised:
        """The cost and usage of `columns`, term by term. The name "" holds whatever is left."""
        columns = self.columns(parts, policies)
        return Itemised({"": columns.cost}, {"": columns.usage})

    @functools.cached_property
    def least_usage(self) -> Floats:
        """Proven: no policy of a part that is allowed uses less of any row, [P, R]."""
        if not self.network.stock_limits.capped.any():
            return np.zeros(self.weights.shape)
        return self.rows.usage(np.arange(len(self.weights)), self.least_shortage(self.rows.kinds))

    def least_row_usage(self) -> Floats:
        """Proven: no plan that is allowed uses less, [R]."""
        return self.in_force.least_usage() if self.limits_changes else self.least_usage.sum(axis=0)

    def least_shortfall(self) -> Floats:
        """Proven: no plan that is allowed falls less short of each service target."""
        is_row = self.has_row[[not target.is_on_stock for target in self.network.targets]]
        least = np.zeros(len(is_row))
        least[is_row] = self.least_row_usage()[np.isfinite(self.limits)]
        if self.own_targets and self.network.stock_limits.capped.any():
            own = OwnTargets(self.network, self.own_targets)
            least[~is_row] = own.shortfall(self.least_shortage(own.kinds), own.part)
        return least

    def idle_cost(self) -> Floats:
        """What each part without demand costs at the least, [P]; 0 for the others."""
        held = least_units(self.stock_limits) * ~self.network.rate.any(axis=1)
        return self.network.parts.holding_cost * held

    def unreachable_targets(self) -> list[str]:
        """A message for each target that provably no plan can meet."""
        network = self.network
        if contradictions := target_report.contradicting_stock_limits(network):
            return contradictions
        if self.limits_changes and (contradictions := self.in_force.contradictions()):
            return contradictions
        if self._beyond_reach:
            return [target_report.conflict(network, self._beyond_reach, proven=True)]
        always = {kind: self.always_short(kind).astype(float) for kind in self.rows.kinds}
        is_short = self.rows.usage(np.arange(len(network.rate)), always).sum(axis=0) > 0
        least, texts = self.least_row_usage(), []
        for row, target in enumerate(self.targets):
            if self.limits[row] == 0 and is_short[row]:
                texts.append(
                    f"No plan meets the {target_report.named(network, [target])}: some demand "
                    f"finds the shelf empty at any stock. Give a {target.name} "
                    f"{'above 0' if target.limit == 0 else 'below 100%'}."
                )
            elif least[row] > self.limits[row] * (1 + 1e-9):
                usage = self.in_force.usage if self.limits_changes else self.least_usage
                caps = target_report.caps_on(network, usage[:, row] > 0)
                best = target.figure(target.to_slack(least[row]), network.time_unit)
                texts.append(
                    f"These targets contradict each other: {target_report.named(network, [target])}"
                    f", and {target_report.named(network, caps)}. With that stock no plan does "
                    f"better than {best}. Loosen one, or use --nearest."
                )
        return texts

    def solve(self, options: Options) -> Result:
        if unreachable := self.unreachable_targets():
            unknown = np.full(len(self.limits), np.nan)
            return self.result(
                options.method,
                status="infeasible",
                groups=group_table(self.network, np.full(self.network.rate.shape[1], np.nan)),
                warnings=unreachable,
                details={"targets": self.target_table(unknown)},
            )
        if self.limits_changes:
            return self._solve_steadily(options)
        return self.report(options.method, methods.solve(self, options))

    def _solve_steadily(self, options: Options) -> Result:
        steady, rows = Steady(self, self.in_force), len(self.limits)
        outcome = methods.solve(steady, options)
        plan, multipliers, conflict = outcome.plan, outcome.multipliers, outcome.conflict
        if conflict is not None:
            conflict = conflict._replace(rows=tuple(row for row in conflict.rows if row < rows))
        outcome = outcome._replace(
            plan=plan._replace(usage=plan.usage[:, :rows]),
            lower_bound=None if steady.lost_policies else outcome.lower_bound,
            multipliers=None if multipliers is None else multipliers[:rows],
            conflict=conflict if conflict and conflict.rows else None,
        )
        result, places = self.report(options.method, outcome), list(map(id, self.network.targets))
        for row, target in enumerate(self.in_force.targets if multipliers is not None else ()):
            assert multipliers is not None
            price = multipliers[rows + row] * target.size  # of a share, and not of one change
            result.targets.loc[places.index(id(target)), "multiplier"] = price
        return result

    def evaluate(self, plan: Plan) -> Result:
        policies = self.policies_of(plan)
        parts = np.arange(len(policies))
        evaluated = Columns(parts, policies, *self.cost_and_usage(parts, policies))
        return self.report("evaluate", Outcome(evaluated))

    def report(self, method: str, outcome: Outcome) -> Result:
        if outcome.lower_bound is not None and self.lost_policies:
            estimate = outcome.bound_estimate or outcome.lower_bound
            notes = *outcome.notes, "Some stock could not be evaluated, so no bound is proven."
            outcome = outcome._replace(lower_bound=None, bound_estimate=estimate, notes=notes)
        network = self.network
        plan = outcome.plan if method == "evaluate" else self._without_idle_moves(outcome.plan)
        description = self.describe(plan.policy)
        shortage = self.assess(plan.part, plan.policy, (WAIT, UNFILLED)).shortage
        cost, stock = float(plan.cost.sum()), self.stock_of(plan.policy)
        targets = self.target_table(plan.usage.sum(axis=0), outcome.multipliers, plan.policy)
        missed = target_report.missed_targets(network, targets, stock)
        if outcome.conflict is not None:
            rows, proven = outcome.conflict
            missed.insert(
                0, target_report.conflict(network, [self.targets[r] for r in rows], proven)
            )
        unfilled = (network.rate * shortage[UNFILLED]).sum() / (network.rate.sum() or 1)
        interval, cautions = outlook(network, shortage[UNFILLED])
        if method != "evaluate":
            cautions = [*cautions, *target_report.absurd_levels(network, stock)]
        details = {
            "fill_rate": float(1 - unfilled),
            **interval,
            "targets": targets,
            **(description.details or {}),
        }
        if outcome.history:
            details["history"] = pd.DataFrame(outcome.history)
        return self.result(
            method,
            **verdict(cost, outcome.lower_bound, not missed and np.isfinite(cost)),
            cost=cost,
            costs=description.costs,
            bound_estimate=outcome.bound_estimate,
            groups=self.group_table(shortage, outcome.multipliers),
            plan=plan_table(network, description.columns),
            warnings=[*missed, *cautions, *description.warnings, *outcome.notes],
            details=details,
        )

    def _without_idle_moves(self, plan: Columns) -> Columns:
        """Owned units that nobody asks for do as well anywhere, so they stay where they are."""
        network = self.network
        if (today := network.today) is None:
            return plan
        owned, stock = today.stock.astype(np.int64), self.stock_of(plan.policy)
        stays = ~network.rate.any(axis=1) & (owned.sum(axis=1) == stock.sum(axis=1))
        stays &= network.stock_limits.allow(np.arange(len(owned)), owned)
        if (owned == stock)[stays].all():
            return plan
        moved, unmoved = (
            self.policies_of(Plan(units.astype(float), today.critical_levels))
            for units in (stock, np.where(stays[:, None], owned, stock))
        )
        items = np.flatnonzero((moved != unmoved).any(axis=1))
        policies = np.where(moved != unmoved, unmoved, plan.policy)[items]
        tried = Columns(items, policies, *self.cost_and_usage(items, policies))
        # A component has no demand, and yet its place matters.
        new, old = (np.c_[columns.cost, columns.usage] for columns in (tried, plan.take(items)))
        return plan.replaced(tried.take(np.isclose(new, old, rtol=1e-12, atol=0).all(axis=1)))

    @property
    def has_row(self) -> Bools:
        """For each of `network.targets`, whether it is one of the rows that have a limit."""
        own = set(map(id, self.own_targets))
        return np.array(
            [not t.is_on_stock and id(t) not in own for t in self.network.targets], bool
        )

    def target_table(
        self,
        usage: Floats,
        multipliers: Floats | None = None,
        policies: Ints | None = None,
    ) -> pd.DataFrame:
        given, has_row = np.isfinite(self.limits), self.has_row
        service = np.array([not target.is_on_stock for target in self.network.targets], bool)
        shortfall, prices = np.full((2, len(has_row)), np.nan)
        shortfall[has_row] = usage[given]
        prices[has_row] = np.nan if multipliers is None else multipliers[given]
        if self.own_targets and policies is not None:
            own = OwnTargets(self.network, self.own_targets)
            shortage = self.assess(own.part, policies[own.part], own.kinds).shortage
            shortfall[service & ~has_row] = own.shortfall(shortage, np.arange(len(own.part)))
        stock = None if policies is None else self.stock_of(policies)
        changed = None
        if self.limits_changes and policies is not None:
            changed = self.in_force.changed(np.arange(len(policies)), policies)
        return target_report.target_table(
            self.network, shortfall[service], prices[service], stock, changed
        )

    def group_table(self, shortage: Shortage, multipliers: Floats | None) -> pd.DataFrame:
        of_groups = None if multipliers is None else np.zeros(self.network.rate.shape[1])
        for row, target in enumerate(self.targets):
            if target.row is None and of_groups is not None and multipliers is not None:
                of_groups[target.groups] = multipliers[row]
        wait = (self.network.demand_shares * shortage[WAIT]).sum(axis=0)
        return group_table(self.network, wait, of_groups)

    def rechecked(
        self, description: Description, exact: "MultiItemModel", policies: Ints
    ) -> Description:
        """Add what an exact evaluation says of a plan made under an approximate one."""
        parts = np.arange(len(policies))
        cost, shortage = exact.assess(parts, policies, {WAIT, *self.rows.kinds})
        if not np.isfinite(cost).all():
            return description
        usage = self.rows.usage(parts, shortage).sum(axis=0)
        missed = usage > self.limits * (1 + TARGET_ROUNDING)
        recheck = {
            "cost": float(cost.sum()),
            "groups": self.group_table(shortage, None)[["group", "wait"]],
            "targets": self.target_table(usage, None, policies),
            "meets_targets": not missed.any(),
        }
        warnings: Sequence[str] = ()
        if missed.any():
            violation = np.where(missed, usage / np.maximum(self.limits, 1e-300) - 1, 0)
            worst = self.targets[violation.argmax()]
            warnings = (
                f"Evaluated exactly, this plan misses the target in {missed.sum()} of "
                f"{np.isfinite(self.limits).sum()} cases; {worst.name} for {worst.subject} misses "
                f"it most, by {violation.max():.2%}. Tighten {worst.name}, or use --verify.",
            )
        details = {**(description.details or {}), "exact": recheck}
        return description._replace(warnings=(*description.warnings, *warnings), details=details)
