"""Reorder points for the engine. Each stock point is one of the engine's parts.

Where every lot is 1, a policy is a level of the table, since values are linear in between.
Otherwise `values` settles most stock points, and the branch and bound the rest.
"""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxinv._core.fields import MAX_STOCK
from jaxinv._core.lots import point_offset
from jaxinv._core.supply import SupplyTimes
from jaxinv._core.types import Floats
from jaxinv._demand.shared import Mixed, SharedSums, shared_sums
from jaxinv._engine.kernel import Priced, Scenario, Start
from jaxinv._engine.pool import Pool, joined
from jaxinv._engine.solver import MARGIN
from jaxinv._engine.table import MOST_SLOTS, WIDTH, TablePricer
from jaxinv._models.kernels import Figures, OnDevice, Parts, cover_of, within_cover
from jaxinv._models.multi_item import MultiItemModel
from jaxinv._models.reorder_point.blocks import Blocks
from jaxinv._models.reorder_point.bounds import Choices, whole_packs
from jaxinv._models.reorder_point.policy import Point, cost_at_level, replenishments, service
from jaxinv._models.reorder_point.positions import (
    BACKORDERS,
    UNFILLED_LINES,
    UNFILLED_UNITS,
    Grid,
    shortage_at,
)
from jaxinv._models.reorder_point.search import Task, nearly_best
from jaxinv._models.reorder_point.stock_points import Demand, StockPoints, between_reviews
from jaxinv._models.reorder_point.targets import KINDS, cost_of_a_deviation
from jaxinv._models.reorder_point.values import Values
from jaxinv._models.rows import KIND_OF, UNFILLED, WAIT
from jaxinv._queueing.short_axes import greatest, least, pick, total
from jaxinv._runtime.programs import STATIC, program

IN_TABLES = frozenset({"rate", *SupplyTimes._fields})  # the inputs that change the shortages
MOST_ROWS = 64  # each stock point carries its weight in every row
_LEAST_LIMIT = 1e-4  # of the shortage without stock: below it, the tables' rounding would show
_SLACK = 2e-3  # the share of the cost that pricing may leave open
_PLACES = 7  # the best policy, two beside it, two for other multipliers, and two earlier ones


class _Tables(NamedTuple):
    """Of one scenario."""

    grid: Grid[Array]  # [N]
    columns: list[Any]  # [B, WIDTH]: of `positions`; only the shortages where every lot is 1
    stock: Any = None  # then, under limits on stock, what each slot stands for

    def stock_in(self, blocks: Blocks) -> Array:
        """Negative in an empty slot."""
        at_levels = jnp.where(blocks.position <= blocks.top, blocks.position, -1)
        return at_levels if self.stock is None else self.stock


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
    is_limited: bool = field(metadata=STATIC)  # whether any stock is limited, or free to hold
    most_blocks: int = field(metadata=STATIC)  # of a stock point
    point_offset: int = field(metadata=STATIC)

    def tabulate(self, scenarios: Scenario) -> list[Mixed]:
        ones = jnp.ones(len(scenarios.scale))
        on_times = tuple(ones * scenarios.factor(name) for name in SupplyTimes._fields)
        return [each.mixed(ones * scenarios.factor("rate"), on_times) for each in self.groups]

    def _joined(self, found: list[Mixed], on_rate: Array | float) -> _Tables:
        """One scenario at a time, so that its tables stay in the cache."""
        grids, columns, used = [], [], 0
        for group, own in zip(self.groups, found, strict=True):
            shortages, (width, even, last) = group.shortages(own), own.extent
            count, length = shortages[BACKORDERS].shape
            first, step = used + length * jnp.arange(count * 1.0), jnp.maximum(width, 1)
            grid = Grid(first, last, 0 * step, step, even, last, shortages[BACKORDERS][:, 0])
            grids.append(grid := grid._replace(top=grid.position_of(last)))
            columns.append(jax.tree.map(lambda column: column.reshape(-1, WIDTH), shortages))
            used += count * length
        grid, every = (jax.tree.map(lambda *x: jnp.concatenate(x), *y) for y in (grids, columns))
        grid = jax.tree.map(itemgetter(self.place), grid)
        if self.in_lots:
            return _Tables(grid, self.blocks(grid).table(every))
        tables = _Tables(grid, every)
        return _within_limits.function(self, tables, on_rate) if self.is_limited else tables

    def pricer(self, scenario: Scenario, found: list[Mixed]) -> "_Levels | _Lots":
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
        blocks = self.blocks(tables.grid)
        if self.in_lots:
            return _Lots(problem, tables.columns, blocks, on_rows)
        own, orders = blocks.spread((point, replenishments(point, jnp.ones_like(point.rate))))
        stock = tables.stock_in(blocks)
        cost = cost_at_level(own, stock, tables.columns[BACKORDERS]) + own.order_cost * orders
        cost = jnp.where(stock < 0, jnp.inf, cost)
        # A free part could be ordered in larger lots, and so less often.
        unlisted = jnp.where(self.is_free, 0, jnp.inf)
        terms = [tables.columns[kind] for kind in self.kinds]
        return _Levels(cost, terms, on_rows, self.owner, unlisted, problem, tables, blocks)

    def blocks(self, grid: Grid[Array]) -> Blocks:
        return Blocks.of(grid, self.owner, self.most_blocks)

    def choices_on(self, grid: Grid[Array], on_rate: Array | float) -> Choices[Array]:
        """A free part is never short."""
        least, most = self.choices.least_stock, self.choices.most_stock
        most = within_cover(most, self.cover, on_rate)
        ample = jnp.clip(self.choices.least_lot - 1 + grid.top, least, most)
        least, most = (jnp.where(self.is_free, ample, each) for each in (least, most))
        return self.choices._replace(least_stock=least, most_stock=most)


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
    blocks: Blocks

    def figures(self, plan: Pool) -> Figures:
        columns = self.tables.stock_in(self.blocks), *self.tables.columns[:UNFILLED_LINES]
        stock, backorders, unfilled = (pick(each.ravel(), plan.policy[0, 0]) for each in columns)
        return self.problem.figures(stock, jnp.ones_like(stock), backorders, unfilled)


@program
def _within_limits(kernel: ReorderKernel, tables: _Tables, on_rate: Array) -> _Tables:
    """Levels beyond the limits on stock stand for those. Below the first, values are linear."""
    grid, columns, _ = tables
    blocks, choices = kernel.blocks(grid), kernel.choices_on(grid, on_rate)
    ends = choices.least_stock, jnp.clip(grid.top, choices.least_stock, choices.most_stock)
    least, most, offset = blocks.spread((*ends, grid.offset))
    position = jnp.where(blocks.position > offset, blocks.position, 0)
    stock = jnp.where(position <= blocks.top, jnp.clip(position, least, most), -1)

    def at_stock(kind: int, column: Array) -> Array:
        low, high = blocks.spread([shortage_at(columns, grid, {kind: 1}, at).level for at in ends])
        return jnp.where(stock <= least, low, jnp.where(stock >= most, high, column))

    found = [None if each is None else at_stock(kind, each) for kind, each in enumerate(columns)]
    return _Tables(grid, found, stock)


@dataclass(frozen=True)
class _Lots:
    """A policy is a stock and a lot."""

    problem: _Problem
    table: list[Any]
    blocks: Blocks
    on_rows: Array

    def first(self, start: Start) -> Priced:
        assert start.policies is not None
        (stock, lot), choices = start.policies, self.problem.choices
        fits = whole_packs(choices, choices.most_stock - choices.least_reorder_point, jnp.floor)
        lot = jnp.maximum(jnp.minimum(lot, fits), choices.least_lot)
        known = self._pool(jnp.rint(stock + self.problem.point.grid.on_order)[None], lot)
        return Priced(joined([known] * _PLACES), jnp.zeros(()), ~start.is_anchor)

    def price(self, multipliers: Array, radius: Array, last: Priced) -> Priced:
        """A first round keeps an anchor's lots and proves nothing. It finds the multipliers."""
        kernel, _, point, choices = self.problem
        priced = total(self.on_rows * multipliers[:, None, None])
        by_kind = dict(zip(kernel.kinds, priced, strict=True))
        prices = [
            by_kind.get(kind, 0 * point.rate) for kind in range(2 + (UNFILLED_LINES in by_kind))
        ]
        known = last.pool.best(multipliers)

        def values_at(factor: Array | float) -> Values:
            return Values(self.table, self.blocks, point, choices, [factor * x for x in prices])

        factors, lot = jnp.exp(radius * jnp.array([0.0, -1.0, 1.0])), known.policy[1, 0]
        position, lowest = lax.map(lambda factor: values_at(factor).lowest(), factors)
        stock = values_at(1.0).stock_around(position[0], lot)
        placed = self._pool(stock + position - position[0], lot)
        best = joined([known, placed]).best(multipliers)
        (stock, lot), least_values, slack = lax.cond(
            last.memory,
            lambda: (best.policy[:, 0], 0.0, jnp.inf),
            lambda: self._proven(values_at(1.0), best, multipliers, lowest[0]),
        )
        near = self._pool(stock + np.array([[0], [1], [-1]]), lot)
        is_kept = (known.policy == last.pool.policy[:, :1]).all(axis=0)
        others = jax.tree.map(lambda field: field[..., 1:, :], placed)
        pool = joined([near, others, known, last.pool.at((_PLACES - 2) * is_kept)])
        return Priced(pool, least_values, jnp.array(False), slack)

    def _proven(
        self, values: Values, known: Pool, multipliers: Array, lowest: Array
    ) -> tuple[Array, Array, Array]:
        """Nearly the best policies, a bound on the sum of values, and by how much it may be low."""
        policy, value = known.policy[:, 0], known.value(multipliers)[0]
        lots, bounds = values.bounds(policy[0], policy[1], value, lowest)
        bound = jnp.maximum(least(bounds), 0)
        is_free = self.problem.kernel.is_free
        gaps = jnp.where(is_free, 0, jnp.maximum(value - bound, 0))
        # Far from the best policies, their cost may be too high to judge by.
        allowed = _SLACK * jnp.minimum(known.cost.sum(), bound.sum())
        # Where a target is out of reach, the priced shortages' rounding exceeds all costs.
        slack = _widest_left_open(gaps, allowed + MARGIN * multipliers.sum())
        may_gain = bounds < value - slack
        choices = values.choices._replace(
            least_lot=least(jnp.where(may_gain, lots[:-1], lots[-1])),
            most_lot=greatest(jnp.where(may_gain, lots[1:], lots[0])),
        )
        task = Task(values.point, choices, values.prices, {}, 0 * value)
        found, proven = nearly_best(self.table, task, value, gaps > slack, slack)
        bound = jnp.where(gaps > slack, jnp.maximum(bound, proven), bound)
        policy = jnp.where(found[1] > 0, found, policy)
        return policy, jnp.where(is_free, 0, bound).sum(), jnp.minimum(gaps, slack).sum()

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


def _widest_left_open(gaps: Array, allowed: Array) -> Array:
    """If wider gaps are closed to this, all sum to at most `allowed`. Few then need a search."""

    def widen(_: Array, widest: Array) -> Array:
        spare = allowed - jnp.minimum(gaps, widest).sum()
        return widest + spare / jnp.maximum((gaps > widest).sum(), 1)

    return lax.fori_loop(0, 8, widen, 0 * allowed)  # Newton's steps, which never pass the answer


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
        needed = range(table.shape[1] if in_lots else 2 + (UNFILLED_LINES in kinds))
        columns = [table[: WIDTH * len(owner), at].reshape(-1, WIDTH).copy() for at in needed]
        fixed = _Tables(grid, columns)  # type: ignore[arg-type]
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
    is_limited = network.has_cover_limit or not network.parts.holding_cost.all()
    is_limited |= bool(choices.least_stock.any() or points.choices.most_stock.min() < MAX_STOCK)
    static = (
        kinds,
        in_lots,
        is_limited,
        int(np.bincount(owner).max()),
        point_offset(network.settings),
    )
    kernel = ReorderKernel(*arrays, *static)  # type: ignore[call-arg]
    if fixed is not None and not in_lots:
        kernel = replace(kernel, fixed=_within_limits(replace(kernel, fixed=None), fixed, 1.0))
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
