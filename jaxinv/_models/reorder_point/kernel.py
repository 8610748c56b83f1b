"""Reorder points for the engine. Each stock point is one of the engine's parts.

Where every lot is 1, a policy is a level of the table, since values are linear in between.
Otherwise the branch and bound prices the lots.
"""

from collections.abc import Collection
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinv._core.lots import point_offset
from jaxinv._core.supply import SupplyTimes
from jaxinv._core.types import Floats
from jaxinv._demand.shared import SharedSums, shared_sums
from jaxinv._engine.kernel import Priced, Scenario, Start
from jaxinv._engine.pool import Pool, joined
from jaxinv._engine.table import MOST_SLOTS, WIDTH, TablePricer
from jaxinv._models.kernels import Figures, OnDevice, Parts
from jaxinv._models.multi_item import MultiItemModel
from jaxinv._models.reorder_point.bounds import Choices
from jaxinv._models.reorder_point.policy import Point, cost_at_level, service
from jaxinv._models.reorder_point.positions import (
    BACKORDERS,
    UNFILLED_LINES,
    UNFILLED_UNITS,
    Grid,
    level_at_position,
    table_rows,
)
from jaxinv._models.reorder_point.search import Task, nearly_best
from jaxinv._models.reorder_point.stock_points import Demand, StockPoints, between_reviews
from jaxinv._models.reorder_point.targets import KINDS, cost_of_a_deviation
from jaxinv._models.rows import KIND_OF, UNFILLED, WAIT
from jaxinv._queueing.short_axes import pick, total
from jaxinv._runtime.programs import STATIC

MOST_ROWS = 64  # each stock point carries its weight in every row
_LEAST_LIMIT = 1e-4  # of the shortage without stock: below it, the tables' rounding would show
_NODES = 1024  # of the branch and bound, in one step
# It leaves each stock point's value open by an equal part of this share of them all. Most stock
# points count for little, and are then settled after a few nodes.
_SLACK = 5e-4
# Beside the best reorder point, the pool holds those next to it, and those that are further by this
# share of its stock for each unit of the radius: about where other multipliers would put it.
_STRIDE = 1 / 3


class _Tables(NamedTuple):
    """Of one scenario."""

    grid: Grid[Array]  # [N]
    levels: list[Array | None]  # each shortage at every level, end to end
    rows: Array | None  # the same as a table of `positions`, where lots are priced


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ReorderKernel:
    parts: Parts
    point: Point[Array]  # [N]
    demand: Demand
    choices: Choices[Array]
    is_free: Array  # [N]: it has demand, and costs nothing to hold
    on_rows: Array  # [R, T, N]: the weights of the shortages in `kinds`
    owner: Array  # [B]: the stock point of each block of levels
    location: Array  # [G]
    fixed: _Tables | None  # if demand is the same in all scenarios
    groups: list[SharedSums]
    place: Array | None  # [N]: of each stock point among those of the groups
    kinds: tuple[int, ...] = field(metadata=STATIC)
    in_lots: bool = field(metadata=STATIC)
    point_offset: int = field(metadata=STATIC)

    def tabulate(self, scenarios: Scenario) -> _Tables | None:
        if self.fixed is not None:
            return None
        ones = jnp.ones(len(scenarios.scale))
        on_times = tuple(ones * scenarios.factor(name) for name in SupplyTimes._fields)
        found = [each.shortages(ones * scenarios.factor("rate"), on_times) for each in self.groups]

        def of_scenario(found: Any) -> _Tables:
            grids, levels, rows, used = [], [], [], 0
            for *shortages, (width, even, last) in found:
                count, length = shortages[BACKORDERS].shape
                first, step = used + length * jnp.arange(count * 1.0), jnp.maximum(width, 1)
                grid = Grid(first, last, 0 * step, step, even, last, shortages[BACKORDERS][:, 0])
                grids.append(grid := grid._replace(top=grid.position_of(last)))
                levels.append(jax.tree.map(jnp.ravel, shortages))
                rows.append(table_rows(shortages, Grid(*(each[:, None] for each in grid))))
                used += count * length
            grid, every = (jax.tree.map(lambda *x: jnp.concatenate(x), *y) for y in (grids, levels))
            table = jnp.concatenate([*rows, rows[0][:1]]) if self.in_lots else None
            return _Tables(jax.tree.map(itemgetter(self.place), grid), every, table)

        return jax.vmap(of_scenario)(found)

    def pricer(self, scenario: Scenario, tables: _Tables | None) -> "_Levels | _Lots":
        tables, factor, own = tables or self.fixed, scenario.factor, self.point
        assert tables is not None
        on_holding = jnp.repeat(
            self.parts.on_holding(scenario), len(own.rate) // len(self.parts.price)
        )
        demand = self.demand._replace(
            in_a_review=self.demand.in_a_review * factor("rate", "review_period")
        )
        size, batch, sure = between_reviews(demand)
        point = own._replace(
            grid=tables.grid,
            rate=own.rate * factor("rate"),
            stock_cost=own.stock_cost * on_holding,
            on_hand_cost=own.on_hand_cost * on_holding,
            backorder_cost=own.backorder_cost * factor("backorder_cost"),
            order_cost=own.order_cost * factor("order_cost"),
            **{"size": size, "batch": batch, "sure": sure},
        )
        # A free part is never short. The weight of backorders is that of a wait, over the rate.
        ample = self.choices.least_lot - 1 + tables.grid.top
        ample = jnp.clip(ample, self.choices.least_stock, self.choices.most_stock)
        choices = self.choices._replace(
            least_stock=jnp.where(self.is_free, ample, self.choices.least_stock),
            most_stock=jnp.where(self.is_free, ample, self.choices.most_stock),
        )
        on_kinds = jnp.stack(
            [1 / factor("rate") if kind == BACKORDERS else 1.0 for kind in self.kinds]
        )
        on_rows = self.on_rows * jnp.outer(scenario.scale, on_kinds)[..., None]
        problem = _Problem(self, scenario, point, choices)
        if tables.rows is not None:
            return _Lots(problem, tables.rows, on_rows)
        return _levels(problem, tables, on_rows)


class _Problem(NamedTuple):
    """A scenario's stock points."""

    kernel: ReorderKernel
    scenario: Scenario
    point: Point[Array]
    choices: Choices[Array]

    def figures(self, stock: Array, lot: Array, backorders: Array, unfilled: Array) -> Figures:
        kernel, rate = self.kernel, self.point.rate
        wait = jnp.where(rate > 0, backorders / rate, 0)
        stock, lot, wait, unfilled = (
            each.reshape(len(kernel.parts.price), -1) for each in (stock, lot, wait, unfilled)
        )
        return kernel.parts.figures(
            self.scenario,
            {WAIT: wait[:, kernel.location], UNFILLED: unfilled[:, kernel.location]},
            stock=stock,
            reorder_point=stock - lot + kernel.point_offset,
            order_quantity=lot,
        )


@dataclass(frozen=True)
class _Levels(TablePricer):
    problem: _Problem
    tables: _Tables

    def figures(self, plan: Pool) -> Figures:
        slot, grid = plan.policy[0, 0], self.tables.grid
        stock = _stock_at(slot - grid.first, grid, self.problem.choices)
        backorders, unfilled = (
            level_at_position(self.tables.levels[kind], grid, kind, stock)
            for kind in (BACKORDERS, UNFILLED_UNITS)
        )
        return self.problem.figures(stock, jnp.ones_like(stock), backorders, unfilled)


def _stock_at(level: Array, grid: Grid[Array], choices: Choices[Array]) -> Array:
    """Levels beyond the limits stand for the limits. Below the first level, values are linear."""
    position = jnp.where(level > 0, grid.position_of(jnp.minimum(level, grid.last)), 0)
    return jnp.clip(position, choices.least_stock, choices.most_stock)


def _levels(problem: _Problem, tables: _Tables, on_rows: Array) -> _Levels:
    kernel, grid, limits = problem.kernel, tables.grid, problem.choices

    def by_block(column: Array) -> Array:
        return pick(column, kernel.owner)[:, None]

    point, choices = jax.tree.map(by_block, (problem.point, limits))
    level = jnp.arange(kernel.owner.size * WIDTH * 1.0).reshape(-1, WIDTH) - point.grid.first
    stock = _stock_at(level, point.grid, choices)

    def shortage(kind: int) -> Array:
        levels = tables.levels[kind]
        assert levels is not None
        least, most = (
            by_block(level_at_position(levels, grid, kind, end))
            for end in (
                limits.least_stock,
                jnp.minimum(limits.most_stock, jnp.maximum(grid.top, limits.least_stock)),
            )
        )
        between = jnp.where(stock >= choices.most_stock, most, levels.reshape(level.shape))
        return jnp.where(stock <= choices.least_stock, least, between)

    cost = cost_at_level(point, stock, shortage(BACKORDERS))
    cost = jnp.where(level <= point.grid.last, cost, jnp.inf)
    terms = [jnp.where(level <= point.grid.last, shortage(kind), 0) for kind in kernel.kinds]
    # A free part could be ordered in larger lots, and so less often.
    unlisted = jnp.where(kernel.is_free, 0, jnp.inf)
    return _Levels(cost, terms, on_rows, kernel.owner, unlisted, problem, tables)


@dataclass(frozen=True)
class _Lots:
    """A policy is a stock and a lot."""

    problem: _Problem
    table: Array
    on_rows: Array

    def first(self, start: Start) -> Priced:
        choices = self.problem.choices
        stock = jnp.clip(choices.least_lot - 1, choices.least_stock, choices.most_stock)
        least = self._pool(stock[None], choices.least_lot)
        return Priced(joined([least] * 7), jnp.zeros(()))

    def price(self, multipliers: Array, radius: Array, last: Priced) -> Priced:
        kernel, _, point, choices = self.problem
        by_kind = dict(
            zip(kernel.kinds, total(self.on_rows * multipliers[:, None, None]), strict=True)
        )
        prices = [
            by_kind.get(kind, 0 * point.rate) for kind in range(2 + (UNFILLED_LINES in by_kind))
        ]
        known = last.pool.best(multipliers)
        # Before the first search, the values that are known may be far too high to judge by.
        size = jnp.minimum(known.value(multipliers).sum(), 3 * multipliers.sum() + known.cost.sum())
        task = Task(point, choices, prices, {}, 0 * point.rate)
        slack = _SLACK * size / len(point.rate)
        stock, lot, least_values = nearly_best(self.table, task, *known.policy[:, 0], slack, _NODES)
        stride = jnp.maximum(jnp.rint(_STRIDE * radius * (stock - lot)), 2)
        near = self._pool(
            stock + jnp.stack([0 * lot, 0 * lot + 1, 0 * lot - 1, stride, -stride]), lot
        )
        earlier = last.pool.at(
            np.full((1, len(lot)), 5) * (known.policy == last.pool.policy[:, :1]).all(0)
        )
        least_values = jnp.where(kernel.is_free, 0, jnp.maximum(least_values, 0))
        return Priced(joined([near, known, earlier]), least_values.sum())

    def proven(self, multipliers: Array, pool: Pool) -> None:
        return None

    def handed_on(self, last: Priced, multipliers: Array) -> None:
        return None

    def figures(self, plan: Pool) -> Figures:
        stock, lot = plan.policy[:, 0]
        shortages = self._service(stock[None], lot).shortages
        return self.problem.figures(
            stock, lot, shortages[BACKORDERS][0], shortages[UNFILLED_UNITS][0]
        )

    def _service(self, stock: Array, lot: Array) -> Any:
        """`stock` is [K, N]. Without demand, the shelf stays full."""
        lot = jnp.where(self.problem.point.rate > 0, lot, 1)
        return service(
            self.table, self.problem.point, stock - lot, jnp.broadcast_to(lot, stock.shape)
        )

    def _pool(self, stock: Array, lot: Array) -> Pool:
        choices = self.problem.choices
        least = jnp.maximum(choices.least_stock, lot + choices.least_reorder_point)
        stock = jnp.clip(stock, least, choices.most_stock)
        found = self._service(stock, lot)
        shortages = jnp.stack([found.shortages[kind] for kind in self.problem.kernel.kinds])
        usage = total(self.on_rows[:, :, None] * shortages, axis=1)
        return Pool(jnp.stack([stock, jnp.broadcast_to(lot, stock.shape)]), found.cost, usage)


def on_device(
    model: MultiItemModel, points: StockPoints, varied: Collection[str], keeps_plans: bool
) -> OnDevice | None:
    network, choices = model.network, points.choices
    kinds = tuple(KINDS[kind] for kind in model.rows.kinds)
    in_lots = bool((choices.most_lot > 1).any())
    fixed, groups, place = None, [], None
    if {"rate", *SupplyTimes._fields}.isdisjoint(varied):
        table, grid = np.asarray(points.table), points.points.grid
        by_row = np.argsort(grid.first)
        owner = np.repeat(
            by_row,
            np.diff(grid.first[by_row], append=(grid.first + grid.last).max() + WIDTH).astype(int)
            // WIDTH,
        )
        levels = [table[: WIDTH * len(owner), kind].copy() for kind in range(3)]
        fixed = _Tables(grid, [None] * 3 if in_lots else levels, table if in_lots else None)  # type: ignore[arg-type]
    else:
        source = points.source()
        shared = source and shared_sums(source, UNFILLED_LINES in kinds, WIDTH)
        if not shared:
            return None
        groups, place = (
            [group for _, group in shared],
            np.argsort(np.concatenate([rows for rows, _ in shared])),
        )
        owner = np.concatenate([np.repeat(rows, group.levels // WIDTH) for rows, group in shared])
    if WIDTH * len(owner) > MOST_SLOTS:
        return None

    is_pinned = points.spread(model.pinned) > 0
    choices = choices._replace(
        most_stock=np.where(points.is_idle, choices.least_stock, choices.most_stock)
    )
    arrays: Any = (
        *(Parts.of(network, keeps_plans), points.with_grid(None), points.demand, choices),
        *(is_pinned & ~points.is_idle, _on_rows(model, points), owner, network.groups.location),
        *(fixed, groups, place),
    )
    kernel = ReorderKernel(*arrays, kinds, in_lots, point_offset(network.settings))  # type: ignore[call-arg]
    rows, longest = np.isfinite(model.limits), network.supply_times.mean.max()
    is_wait = np.array([KIND_OF[target.measure] == WAIT for target in model.targets])
    return OnDevice(
        kernel,
        8 * WIDTH * len(owner) * (24 if in_lots else 8) + in_lots * 2**24,
        np.full(len(rows), (cost_of_a_deviation(points).sum() or 1) / max(rows.sum(), 1)),
        fewest_together=8,
        least_limits=_LEAST_LIMIT * np.where(is_wait, longest, 1) * model.rows.shares().sum(axis=0),
    )


def _on_rows(model: MultiItemModel, points: StockPoints) -> Floats:
    units = np.eye(len(model.limits))
    prices = [points.prices(model.rows.prices(unit)) for unit in units]
    return np.array([[each[KINDS[kind]] for kind in model.rows.kinds] for each in prices])
