"""A part's policy is its stock at each location, and then its lot at each."""

import functools
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from jaxinv._core.lots import point_offset, stock_and_lot, with_lots_kept
from jaxinv._core.network import Network, Plan
from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._demand import Compound, Law, law_of
from jaxinv._models.kernels import OnDevice
from jaxinv._models.loads import check_load
from jaxinv._models.multi_item import Assessment, Description, MultiItemModel
from jaxinv._models.reorder_point.bounds import allowed
from jaxinv._models.reorder_point.cautions import cautions, reviewed_in_lots
from jaxinv._models.reorder_point.kernel import IN_TABLES, MOST_ROWS, on_device
from jaxinv._models.reorder_point.least_total import raised_to_total
from jaxinv._models.reorder_point.listing import combined
from jaxinv._models.reorder_point.policy import Service
from jaxinv._models.reorder_point.repricing import Searches
from jaxinv._models.reorder_point.search import Found, Task, policies_within, rows_of
from jaxinv._models.reorder_point.stock_points import StockPoints
from jaxinv._models.reorder_point.targets import KINDS, own_limits, rough_multipliers
from jaxinv._models.rows import WAIT, Shortage
from jaxinv._models.stock_limits import nearest_allowed
from jaxinv._solvers.portfolio import TIE, Columns, Pricing

_MOST_LOAD = 1e8  # so that the stock which it needs is within MAX_STOCK


class ReorderPoint(MultiItemModel):
    convex = False

    def __init__(self, network: Network, law: Law) -> None:
        self.law = law
        is_exact = isinstance(law, Compound) and not reviewed_in_lots(network).any()
        super().__init__(network, "exact" if is_exact else "interpolated")
        check_load(network, (law.rate * sum(network.supply_times)).max(axis=1), _MOST_LOAD)
        self.stock_points = StockPoints(network, law)
        self.stock_limits, self.locations = self.stock_points.stock_limits, law.rate.shape[1]
        self._searches, self._offset = Searches(), point_offset(network.settings)
        self.steps = np.eye(self.locations, 2 * self.locations, dtype=int)
        # By Little's law, a unit's wait is this much for each backorder.
        self._wait = np.divide(1, law.rate, out=np.zeros_like(law.rate), where=law.rate > 0)
        self.meet_own_targets()
        self.stock_points.hold_at_least(self.stock_limits)
        self._own_limits = own_limits(self.stock_points, self.own_targets)

    @functools.cached_property
    def start(self) -> Ints:  # type: ignore[override]
        """The least lots, ordered at the first backorder. A free part is never short."""
        points, shape = self.stock_points, self.law.rate.shape
        lot = points.choices.least_lot
        stock = np.where(points.is_idle, 0, lot - 1)
        if (is_free := (points.spread(self.pinned) > 0) & ~points.is_idle).any():
            stock = np.where(is_free, stock + points.points.grid.top, stock)
        return self._policies(np.arange(shape[0]), stock.reshape(shape), lot.reshape(shape))

    def moves(self) -> Ints:
        """Also a unit more or less in a lot, at the same reorder point or the same stock."""
        choices = self.stock_points.choices
        packs = np.unique(choices.pack[choices.most_lot > choices.least_lot]).astype(int)[:2]
        lots = np.roll(self.steps, self.locations, axis=1)
        changes = [size * move for size in packs for move in (lots, lots + self.steps)]
        return np.concatenate([super().moves(), *changes, *(-change for change in changes)])

    def stock_decides(self) -> Bools:
        """So it does under the least lot. A larger one needs more, and has `_own_limits`."""
        return np.ones(len(self.law.rate), bool)

    def policies_with(self, parts: Ints, stock: Ints) -> Ints:
        least_lot = self.stock_points.choices.least_lot.reshape(self.law.rate.shape)
        return np.c_[stock, least_lot[parts].astype(int)]

    def order_rate(self) -> Floats:
        return self.network.rate / self.law.size.mean[:, self.network.groups.location]

    def assess(self, parts: Ints, policies: Ints, kinds: Collection[str]) -> Assessment:
        service = self._service(parts, policies)
        location = self.network.groups.location
        shortage = {kind: service.shortages[KINDS[kind]][:, location] for kind in kinds}
        if WAIT in shortage:
            shortage[WAIT] = shortage[WAIT] * self._wait[parts][:, location]
        return Assessment(service.cost.sum(axis=1), shortage)

    def columns(self, parts: Ints, policies: Ints) -> Columns:
        is_allowed = self._allows(parts, policies).all(axis=1, keepdims=True)
        return super().columns(parts, np.where(is_allowed, policies, -1))._replace(policy=policies)

    @property
    def has_kernel(self) -> bool:
        shares_a_total = self.locations > 1 and self.stock_limits.least_total.any()
        return not shares_a_total and len(self.limits) <= MOST_ROWS

    def kernel(self, varied: Collection[str], keeps_plans: bool) -> OnDevice | None:
        if "variance_to_mean" in varied:
            return None  # the sizes change, and with them every table
        ready = on_device(self, self.stock_points, varied, keeps_plans)
        if IN_TABLES.isdisjoint(varied):
            self._name_a_coarse_table()
        return ready

    def _name_a_coarse_table(self) -> None:
        if (self.stock_points.points.grid.step > 1).any():
            self.evaluation = "interpolated"

    def first_multipliers(self) -> Floats:
        return rough_multipliers(self.stock_points, self.targets, self.plan(self.start).usage)

    def price(self, multipliers: Floats, near: Columns, prove: bool) -> Pricing:
        parts = np.flatnonzero(~self.pinned)
        task = self._task(multipliers, parts)
        best = self._best(task, parts, near.policy[parts])
        stock, lot, bound = best.stock, best.lot, np.full(len(self.pinned), np.inf)
        missing = self.stock_limits.least_total[parts] - stock.sum(axis=1)
        if len(short := np.flatnonzero(missing > 0)):
            stock[short], lot[short], bound[parts[short]] = raised_to_total(
                self.stock_points.table, task, rows_of(best, short), missing[short]
            )
        policies = self.start.copy()
        policies[parts] = self._policies(parts, stock, lot)
        plan = self.plan(policies)
        value = plan.value(multipliers)
        # A free part keeps its least lot. A larger one serves no better, but is ordered less often.
        if len(free := np.flatnonzero(self.pinned & (self.network.own["order_cost"] > 0))):
            bound[free] = value[free] - self._service(free, policies[free]).ordering.sum(axis=1)
        return Pricing(plan, np.minimum(value, bound))

    def within(self, multipliers: Floats, ceiling: Floats, most: int) -> Columns | None:
        parts = np.flatnonzero(~self.pinned)
        task = self._task(multipliers, parts)
        least = self._best(task, parts, self.start[parts]).value
        slack = ceiling[parts] * (1 + 1e3 * TIE) - least.sum(axis=1)
        total = np.repeat(self.stock_limits.least_total[parts], self.locations)
        ceilings = (least + slack[:, None]).ravel()
        listed = policies_within(
            self.stock_points.table, task, ceilings, total, self.locations * most
        )
        if listed is None or (ways := combined(listed, least, slack, most)) is None:
            return None
        part, places = ways
        found = self.columns(parts[part], np.c_[listed.stock[places], listed.lot[places]])
        found = found.take(found.value(multipliers) <= ceiling[found.part])
        pinned = np.flatnonzero(self.pinned)
        found = Columns.join([found, self.columns(pinned, self.start[pinned])])
        return found.by_part() if len(found.part) <= most else None

    def least_shortage(self, kinds: Collection[str]) -> Shortage:
        """A larger lot only lowers the positions below a given stock."""
        policies = np.c_[self.stock_limits.most, self.start[:, self.locations :]]
        return self.assess(np.arange(len(policies)), policies, kinds).shortage

    def always_short(self, kind: str) -> Bools:
        too_large = (self.law.size.mean > 1) & (kind != WAIT)
        unbounded = too_large | (self.network.supply_times.mean > 0)
        return unbounded[:, self.network.groups.location]

    def policies_of(self, plan: Plan) -> Ints:
        stock, lot, warnings = stock_and_lot(self.network, plan)
        self.warnings += warnings
        return np.c_[stock, lot]

    def with_stock(self, plan: Plan, stock: Floats) -> Plan:
        own = with_lots_kept(self.network, plan, stock)
        return replace(super().with_stock(plan, stock), own=own)

    def describe(self, policies: Ints) -> Description:
        service = self._service(np.arange(len(policies)), policies)
        stock, lot = np.hsplit(policies, 2)
        backorders, unfilled, unfilled_lines = service.shortages
        orders = self.law.order_rate
        self._name_a_coarse_table()
        costs = {
            "holding": float(service.holding.sum()),
            "ordering": float(service.ordering.sum()),
            "backorder": float(service.backordering.sum()),
        }
        columns = {
            "stock": stock,
            "reorder_point": stock - lot + self._offset,
            "order_quantity": lot,
            "fill_rate": 1 - unfilled,
            "line_fill_rate": 1 - unfilled_lines,
            "on_hand": service.on_hand,
            "backorders": backorders,
        }
        details = {
            "line_fill_rate": float(1 - (orders * unfilled_lines).sum() / (orders.sum() or 1))
        }
        return Description(costs, columns, cautions(self.stock_points, lot), details)

    def _service(self, parts: Ints, policies: Ints) -> Service[Floats]:
        return self.stock_points.service(self.stock_points.of_parts(parts), *np.hsplit(policies, 2))

    def _allows(self, parts: Ints, policies: Ints) -> Bools:
        points = self.stock_points.of_parts(parts)
        is_allowed = allowed(self.stock_points.choices, points, *np.hsplit(policies, 2))
        if self._own_limits:
            shortages = self._service(
                parts, np.where(np.tile(is_allowed, 2), policies, 1)
            ).shortages
            for kind, limit in self._own_limits.items():
                is_allowed &= shortages[kind] <= limit[points]
        return is_allowed

    def _policies(self, parts: Ints, stock: Floats | Ints, lot: Floats | Ints) -> Ints:
        limits = self.stock_limits.of(parts)
        stock = nearest_allowed(stock.astype(np.int64), limits, self.law.rate[parts])
        return np.c_[stock, lot.astype(np.int64)]

    def _task(self, multipliers: Floats, parts: Ints) -> Task[Floats]:
        points = self.stock_points
        flat = points.prices(self.rows.prices(multipliers))
        task = Task(points.points, points.choices, flat, self._own_limits, np.zeros_like(flat[0]))
        return rows_of(task, points.of_parts(parts).ravel())

    def _best(self, task: Task[Floats], parts: Ints, near: Ints) -> Found:
        """Of each location by itself, [N, L]."""
        near = np.where(np.tile(self._allows(parts, near), 2), near, self.start[parts])
        stock, lot = (half.ravel() for half in np.hsplit(near, 2))
        found = self._searches.best(self.stock_points.table, task, stock, lot)
        return rows_of(found, found.row.reshape(-1, self.locations))


def build(network: Network) -> ReorderPoint:
    return ReorderPoint(network, law_of(network))
