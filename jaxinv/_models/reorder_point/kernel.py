"""Reorder points for the engine. Each stock point is one of the engine's parts.

Where every lot is 1, a policy is a level of the table, since values are linear in between.
Otherwise the branch and bound prices the lots.
"""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinv._core.lots import point_offset
from jaxinv._core.supply import SupplyTimes
from jaxinv._core.types import Floats
from jaxinv._demand.shared import SharedSums, Shortages, shared_sums
from jaxinv._engine.kernel import Priced, Scenario, Start
from jaxinv._engine.pool import Pool, joined
from jaxinv._engine.table import MOST_SLOTS, WIDTH, TablePricer
from jaxinv._models.kernels import Figures, OnDevice, Parts, cover_of, within_cover
from jaxinv._models.multi_item import MultiItemModel
from jaxinv._models.reorder_point.bounds import Choices
from jaxinv._models.reorder_point.policy import Point, cost_at_level, replenishments, service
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
from jaxinv._queueing.short_axes import pick, stored, total
from jaxinv._runtime.programs import STATIC, program

IN_TABLES = frozenset({"rate", *SupplyTimes._fields})  # the inputs that change the shortages
MOST_ROWS = 64  # each stock point carries its weight in every row
_LEAST_LIMIT = 1e-4  # of the shortage without stock: below it, the tables' rounding would show
# It leaves each stock point's value open by an equal part of this share of them all. Most stock
# points count for little, and are then settled after a few nodes.
_SLACK, _SLACK_OF_AN_ANCHOR = 1.2e-3, 2e-2
_PLACES = 7  # the best policy, four around it, and two earlier ones
# Beside the best reorder point, the pool holds those next to it, and those that are further by this
# share of its stock for each unit of the radius: about where other multipliers would put it.
_STRIDE = 1 / 3


class _Tables(NamedTuple):
    """Of one scenario."""

    grid: Grid[Array]  # [N]
    rows: Array | None = None  # a table of `positions`, where lots are priced. Otherwise:
    stock: Any = None  # [B, WIDTH]: in each slot; negative in an empty one
    shortages: Any = None  # each at that stock


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ReorderKernel:
    parts: Parts
    point: Point[Array]  # [N]
    demand: Demand
    choices: Choices[Array]
    cover: tuple[Array, Array] | None  # [N]: the units that max_cover allows, and their floor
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

    def tabulate(self, scenarios: Scenario) -> list[Shortages]:
        ones = jnp.ones(len(scenarios.scale))
        on_times = tuple(ones * scenarios.factor(name) for name in SupplyTimes._fields)
        return [each.shortages(ones * scenarios.factor("rate"), on_times) for each in self.groups]

    def _joined(self, found: list[Any], on_rate: Array | float) -> _Tables:
        """One scenario at a time, so that its tables stay in the cache."""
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
        grid = jax.tree.map(itemgetter(self.place), grid)
        if self.in_lots:
            return _Tables(grid, jnp.concatenate([*rows, rows[0][:1]]))
        return _at_levels.function(self, grid, every, on_rate)

    def pricer(self, scenario: Scenario, found: list[Shortages]) -> "_Levels | _Lots":
        factor, own = scenario.factor, self.point
        tables = self.fixed or self._joined(found, factor("rate"))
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
        choices = self.choices_on(tables.grid, factor("rate"))
        # The weight of backorders is that of a wait, over the rate.
        on_kinds = jnp.stack(
            [1 / factor("rate") if kind == BACKORDERS else 1.0 for kind in self.kinds]
        )
        on_rows = self.on_rows * jnp.outer(scenario.scale, on_kinds)[..., None]
        problem = _Problem(self, scenario, point, choices)
        if tables.rows is not None:
            return _Lots(problem, tables.rows, on_rows)
        own = stored(jax.tree.map(self.by_block, point))
        cost = cost_at_level(own, tables.stock, tables.shortages[BACKORDERS])
        cost += own.order_cost * self.by_block(replenishments(point, jnp.ones_like(point.rate)))
        cost = stored(jnp.where(tables.stock < 0, jnp.inf, cost))
        # A free part could be ordered in larger lots, and so less often.
        unlisted = jnp.where(self.is_free, 0, jnp.inf)
        terms = [tables.shortages[kind] for kind in self.kinds]
        return _Levels(cost, terms, on_rows, self.owner, unlisted, problem, tables)

    def choices_on(self, grid: Grid[Array], on_rate: Array | float) -> Choices[Array]:
        """A free part is never short."""
        least, most = self.choices.least_stock, self.choices.most_stock
        most = within_cover(most, self.cover, on_rate)
        ample = jnp.clip(self.choices.least_lot - 1 + grid.top, least, most)
        least, most = (jnp.where(self.is_free, ample, each) for each in (least, most))
        return self.choices._replace(least_stock=least, most_stock=most)

    def by_block(self, column: Array) -> Array:
        return pick(column, self.owner)[:, None]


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
        columns = self.tables.stock, *self.tables.shortages[:UNFILLED_LINES]
        stock, backorders, unfilled = (pick(each.ravel(), plan.policy[0, 0]) for each in columns)
        return self.problem.figures(stock, jnp.ones_like(stock), backorders, unfilled)


@program
def _at_levels(
    kernel: ReorderKernel, grid: Grid[Array], levels: list[Array | None], on_rate: Array
) -> _Tables:
    """Levels beyond the limits on stock stand for those. Below the first, values are linear."""
    choices = kernel.choices_on(grid, on_rate)
    ends = choices.least_stock, jnp.clip(grid.top, choices.least_stock, choices.most_stock)
    own, (least, most) = stored(jax.tree.map(kernel.by_block, (grid, ends)))
    level = jnp.arange(kernel.owner.size * WIDTH * 1.0).reshape(-1, WIDTH) - own.first
    position = jnp.where(level > 0, own.position_of(level), 0)
    stock = stored(jnp.where(level <= own.last, jnp.clip(position, least, most), -1))

    def at_stock(kind: int, column: Array) -> Array:
        low, high = stored(
            [kernel.by_block(level_at_position(column, grid, kind, end)) for end in ends]
        )
        return jnp.where(
            stock <= least, low, jnp.where(stock >= most, high, column.reshape(stock.shape))
        )

    found = [None if each is None else at_stock(kind, each) for kind, each in enumerate(levels)]
    return _Tables(grid, None, stock, found)


@dataclass(frozen=True)
class _Lots:
    """A policy is a stock and a lot."""

    problem: _Problem
    table: Array
    on_rows: Array

    def first(self, start: Start) -> Priced:
        assert start.policies is not None
        stock, lot = start.policies
        lot = jnp.maximum(lot, self.problem.choices.least_lot)
        known = self._pool(jnp.rint(stock + self.problem.point.grid.on_order)[None], lot)
        return Priced(joined([known] * _PLACES), jnp.zeros(()), (start.is_anchor, jnp.array(True)))

    def price(self, multipliers: Array, radius: Array, last: Priced) -> Priced:
        """In a first round, the policies around an anchor's show where the multipliers lie."""
        (kernel, _, point, choices), (is_anchor, is_first) = self.problem, last.memory
        priced = total(self.on_rows * multipliers[:, None, None])
        by_kind = dict(zip(kernel.kinds, priced, strict=True))
        prices = [
            by_kind.get(kind, 0 * point.rate) for kind in range(2 + (UNFILLED_LINES in by_kind))
        ]
        known = last.pool.best(multipliers)
        # Before the first search, the values that are known may be far too high to judge by.
        size = jnp.minimum(known.value(multipliers).sum(), 3 * multipliers.sum() + known.cost.sum())
        is_guess, slack = (
            is_first & ~is_anchor,
            jnp.where(is_anchor, _SLACK_OF_AN_ANCHOR, _SLACK) * size,
        )
        task = Task(point, choices, prices, {}, 0 * point.rate)
        share = jnp.where(is_guess, 1e200, slack / len(point.rate))
        stock, lot = known.policy[:, 0]
        stock, lot, least_values = nearly_best(self.table, task, stock, lot, share)
        one, stride = 0 * lot + 1, jnp.maximum(jnp.rint(_STRIDE * radius * (stock - lot)), 2)
        near = self._pool(stock + jnp.stack([0 * lot, one, -one, stride, -stride]), lot)
        is_kept = (known.policy == last.pool.policy[:, :1]).all(axis=0)
        pool = joined([near, known, last.pool.at((_PLACES - 2) * is_kept)])
        least_values = jnp.where(kernel.is_free, 0, jnp.maximum(least_values, 0)).sum()
        return Priced(
            pool, least_values, (is_anchor, jnp.array(False)), jnp.where(is_guess, jnp.inf, slack)
        )

    def proven(self, multipliers: Array, pool: Pool) -> None:
        return None

    def handed_on(self, last: Priced, multipliers: Array) -> Array:
        """The best stock, less the demand in a lead time, and the lot."""
        stock, lot = last.pool.best(multipliers).policy[:, 0]
        return jnp.stack([stock - self.problem.point.grid.on_order, lot])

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
    if IN_TABLES.isdisjoint(varied):
        table, grid = np.asarray(points.table), points.points.grid
        by_row = np.argsort(grid.first)
        owner = np.repeat(
            by_row,
            np.diff(grid.first[by_row], append=(grid.first + grid.last).max() + WIDTH).astype(int)
            // WIDTH,
        )
        fixed = _Tables(grid, table)  # type: ignore[arg-type]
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
        *(
            Parts.of(network, keeps_plans),
            points.with_grid(None),
            points.demand,
            choices,
            jax.tree.map(np.ravel, cover_of(network)),
        ),
        *(is_pinned & ~points.is_idle, _on_rows(model, points), owner, network.groups.location),
        *(fixed, groups, place),
    )
    kernel = ReorderKernel(*arrays, kinds, in_lots, point_offset(network.settings))  # type: ignore[call-arg]
    if fixed is not None and not in_lots:
        levels = [
            table[: WIDTH * len(owner), kind].copy()
            for kind in range(2 + (UNFILLED_LINES in kinds))
        ]
        kernel = replace(kernel, fixed=_at_levels(replace(kernel, fixed=None), grid, levels, 1.0))
    rows, longest = np.isfinite(model.limits), network.supply_times.mean.max()
    is_wait = np.array([KIND_OF[target.measure] == WAIT for target in model.targets])
    return OnDevice(
        kernel,
        8 * WIDTH * len(owner) * (24 if in_lots else 8) + in_lots * 2**24,
        np.full(len(rows), (cost_of_a_deviation(points).sum() or 1) / max(rows.sum(), 1)),
        np.zeros((2, len(points.is_idle))) if in_lots else None,
        fewest_together=8,
        anchor_ratios=(4, 2**0.5) if in_lots else (2**0.5,),
        least_limits=_LEAST_LIMIT * np.where(is_wait, longest, 1) * model.rows.shares().sum(axis=0),
    )


def _on_rows(model: MultiItemModel, points: StockPoints) -> Floats:
    units = np.eye(len(model.limits))
    prices = [points.prices(model.rows.prices(unit)) for unit in units]
    return np.array([[each[KINDS[kind]] for kind in model.rows.kinds] for each in prices])
