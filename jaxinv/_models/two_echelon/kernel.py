"""A depot and its bases for the engine, under every evaluation and law.

Given the depot's stock, each base takes its own best one. So pricing goes down the depot stocks of
a tile of like parts, between two bounds beyond which no policy can beat a first guess. A policy is
the depot's stock, and then each base's stock, backorders and stockout.
"""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxinv._core.types import Ints
from jaxinv._engine.kernel import Priced, Scenario, Start, blank
from jaxinv._engine.pool import Pool, by_rank, first_least, joined
from jaxinv._models.kernels import Figures, OnDevice, Parts
from jaxinv._models.multi_item import MultiItemModel
from jaxinv._models.rows import UNFILLED, WAIT, Rows, Shortage
from jaxinv._models.two_echelon import levels as tables
from jaxinv._models.two_echelon.pipelines import Pipelines, Rates, Resupply
from jaxinv._models.two_echelon.two_moment import depot_steps
from jaxinv._queueing.bisection import least_whole
from jaxinv._queueing.poisson import poisson_backorders, poisson_reach
from jaxinv._queueing.short_axes import least_by_halves, total
from jaxinv._runtime.chunks import buckets, pad_rows, round_up
from jaxinv._runtime.programs import STATIC
from jaxinv._runtime.threads import device_memory

_TIMES = frozenset({"lead_time", "ship_time", "local_repair_time"})
_FEWEST_LEVELS, _MOST_LEVELS = 8, 8192  # of a base's stock; each factor of 4 is compiled apart
_MOST_ORDERS = 600  # at a base: the chance that there are none must not underflow
# Tables reach as far as a base could need if its depot were a deviation short, but for this chance;
# and with an ample depot, but for the second. They bound what is beyond them.
_TAIL_IF_SHORT, _TAIL_IF_AMPLE = 1e-3, 1e-7
_DEPOT_TAIL = 1e-14  # more stock at the depot changes no figure by more than rounding does
_TILE_CELLS = 2**13  # levels x bases x parts: a few such tables stay in a core's cache
_LEAST_TILE = 16  # parts; with fewer, an operation takes less time than its dispatch
_GPU_TILES = 64  # times as wide
_CHANGED_BASES = 4  # policies in the pool that differ from the best by one unit at one base


class _Sites(NamedTuple):
    """Parts are the first axis. J counts bases."""

    pipelines: Pipelines
    shipping: Any  # [N, J]: of the own pipeline
    rates: Rates | None
    size: Any  # [N, 1 + J], or None
    headroom: Any  # the most stock of any use at the depot, less its pipeline
    least: Any  # [N, 1 + J]
    most: Any
    is_free: Any  # it stays at an ample stock, which costs nothing
    holding_cost: Any
    on_hand_only: Any
    pipeline_cost: Any
    per_backorder: Any  # [N, J]: the wait
    stockout_cost: Any  # [N, J]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class DepotKernel:
    parts: Parts
    sites: _Sites
    rows: Rows
    base_of_group: Array
    tiles: tuple[tuple[int, int, int], ...] = field(metadata=STATIC)  # levels, count and width
    evaluation: str = field(metadata=STATIC)

    def tabulate(self, scenarios: Scenario) -> None:
        return None

    def pricer(self, scenario: Scenario, tables: None) -> "_DepotPricer":
        sites, factor = self.sites, scenario.factor
        shipping = sites.shipping * factor("rate", "ship_time")
        repairs = (sites.pipelines.own - sites.shipping) * factor("rate", "local_repair_time")
        depot = sites.pipelines.depot * factor("rate", "lead_time")
        scaled = sites._replace(
            pipelines=sites.pipelines._replace(depot=depot, own=shipping + repairs),
            shipping=shipping,
            holding_cost=sites.holding_cost * self.parts.on_holding(scenario),
            pipeline_cost=sites.pipeline_cost * factor("pipeline_cost"),
            per_backorder=sites.per_backorder / factor("rate"),
            stockout_cost=sites.stockout_cost * factor("rate", "penalty"),
        )
        return _DepotPricer(self, scenario, scaled)


@dataclass(frozen=True)
class _DepotPricer:
    kernel: DepotKernel
    scenario: Scenario
    sites: _Sites

    def first(self, start: Start) -> Priced:
        """The memory is a guess at each depot's stock."""
        mean = self.sites.pipelines.depot
        assert start.policies is not None
        guess = mean + start.policies * jnp.sqrt(1 + mean)
        pool = blank(lambda: self._empty_pool())
        return Priced(pool.only(jnp.array(False)), jnp.zeros(()), guess)

    def price(self, multipliers: Array, radius: Array, last: Priced) -> Priced:
        kernel, sites = self.kernel, self.sites
        prices = kernel.rows.prices(multipliers * self.scenario.scale)
        at_bases = jnp.eye(sites.shipping.shape[1])[kernel.base_of_group]
        # Stock on hand is all stock, less the mean pipelines, plus the bases' backorders.
        waiting = prices[WAIT] @ at_bases * sites.per_backorder
        waiting += (sites.holding_cost * sites.on_hand_only)[:, None]
        batch = sites, waiting, prices[UNFILLED] @ at_bases + sites.stockout_cost, last.memory
        found, used = [], 0
        for levels, count, width in kernel.tiles:
            rows = slice(used, used := used + count * width)
            tiled = jax.tree.map(
                lambda each, rows=rows, width=width: each[rows].reshape(-1, width, *each.shape[1:]),
                batch,
            )
            each = lax.map(
                lambda tile, levels=levels: _Search(tile[0], tile[1], tile[2], levels).run(
                    tile[3], kernel.evaluation
                ),
                tiled,
            )
            found.append([jnp.moveaxis(x, 0, -2).reshape(*x.shape[1:-1], -1) for x in each])
        policy, exists, least_values = (
            jnp.concatenate(x, axis=-1) for x in zip(*found, strict=True)
        )
        transit = sites.pipeline_cost * sites.shipping.sum(axis=1)
        least_values = jnp.maximum(least_values - self._credit(), 0) * ~sites.is_free + transit
        pool = joined([self._pool(policy, transit).only(exists), last.pool.best(multipliers)])
        return Priced(pool, least_values.sum(), policy[0, 0])

    def proven(self, multipliers: Array, pool: Pool) -> None:
        return None

    def handed_on(self, last: Priced, multipliers: Array) -> Array:
        """The depot's safety stock, in deviations."""
        mean = self.sites.pipelines.depot
        return (last.memory - mean) / jnp.sqrt(1 + mean)

    def figures(self, plan: Pool) -> Figures:
        policy, bases = plan.policy[:, 0], self.sites.shipping.shape[1]
        shortage = self._shortage(policy)
        return self.kernel.parts.figures(self.scenario, shortage, stock=policy[: 1 + bases].T)

    def _empty_pool(self) -> Pool:
        parts, bases = self.sites.shipping.shape
        places = 4 + min(_CHANGED_BASES, 2 * bases)
        return self._pool(jnp.zeros((1 + 3 * bases, places, parts)), jnp.zeros(parts))

    def _credit(self) -> Array:
        """The holding cost of what is in resupply, if that is not charged."""
        sites, (depot, own, _) = self.sites, self.sites.pipelines
        return sites.holding_cost * sites.on_hand_only * (depot + own.sum(axis=1))

    def _shortage(self, policy: Array) -> Shortage:
        _, backorders, stockout = (jnp.moveaxis(x, 0, -1) for x in jnp.split(policy[1:], 3))
        shortage = {WAIT: backorders * self.sites.per_backorder, UNFILLED: stockout}
        return {kind: each[..., self.kernel.base_of_group] for kind, each in shortage.items()}

    def _pool(self, policy: Array, transit: Array) -> Pool:
        sites, (stock, backorders, stockout) = self.sites, jnp.split(policy[1:], 3)
        held = policy[0] + total(stock) + sites.on_hand_only * total(backorders)
        cost = jnp.maximum(sites.holding_cost * held - self._credit(), 0) + transit
        cost += total(sites.stockout_cost.T[:, None] * stockout)
        usage = self.kernel.rows.usage(slice(None), self._shortage(policy)) * self.scenario.scale
        return Pool(policy, cost, jnp.moveaxis(usage, -1, 0))


class _Search(NamedTuple):
    """Of one tile. A value is the holding cost of all stock, plus the bases' priced shortages."""

    sites: _Sites
    backorder_price: Array  # [N, J]
    stockout_price: Array
    levels: int

    def run(self, guess: Array, evaluation: str) -> tuple[Array, Array, Array]:
        """Policies, [D, K, N]; which of them are allowed; and a value that none is below."""
        sites, (mean, _, _) = self.sites, self.sites.pipelines
        step = depot_steps(mean, sites.size, sites.rates)
        step = jnp.where((sites.least[:, 0] > 0) | (evaluation == "exact"), 1, step)
        top = jnp.ceil((mean + sites.headroom) / step) * step
        lowest, highest = sites.least[:, 0], jnp.clip(top, sites.least[:, 0], sites.most[:, 0])
        guess = jnp.clip(jnp.rint(guess / step) * step, lowest, highest)
        fit = "mixture" if evaluation == "exact" else evaluation
        descent = tables.by_two_moments(sites.pipelines, sites.rates, sites.size, self.levels, fit)
        # It need not be any policy's value: the bound covers all that it rules out.
        ceiling = self._least_value(guess, descent.step(None, guess)[1])[0] * (1 + 1e-9)
        ceiling += (evaluation == "exact") * sites.holding_cost / 4
        if evaluation == "exact":
            descent = tables.exactly(sites.pipelines, top, self.levels)

        useful = (ceiling - self._least_at_bases()) / jnp.maximum(sites.holding_cost, 1e-300)
        high = jnp.clip(jnp.floor(useful / step) * step, guess, highest)
        low = jnp.clip(jnp.floor(self._lowest_useful(ceiling, guess) / step) * step, lowest, guess)

        def lower(done: Array, carried: tuple[Any, ...]) -> tuple[Any, ...]:
            state, best, least_value, bound = carried
            stock = jnp.maximum(high - done * step, lowest)
            state, table = descent.step(state, stock)
            is_new = high - done * step >= low
            value, floor = (jnp.where(is_new, x, jnp.inf) for x in self._least_value(stock, table))
            best = jnp.where(value <= least_value * (1 + 1e-12), stock, best)
            return state, best, jnp.minimum(value, least_value), jnp.minimum(floor, bound)

        ruled_out = jnp.where((low > lowest) | (high < highest), ceiling, jnp.inf)
        start = descent.start(high), high, ceiling + jnp.inf, ruled_out
        _, best, _, bound = lax.fori_loop(
            0, ((high - low) / step).max().astype(int) + 1, lower, start
        )
        stocks = best + step * jnp.array([1, 0, -1])[:, None]

        def around(state: Any, stock: Array) -> tuple[Any, tuple[Array, Array]]:
            state, table = descent.step(state, jnp.maximum(stock, 0))
            return state, self._near_the_best(table)

        options, values = lax.scan(around, descent.start(stocks[0]), stocks)[1]
        changed, is_allowed = self._one_base_changed(options[1], values[1])
        bases = jnp.concatenate([options[jnp.array([1, 0, 2]), :, 0].swapaxes(0, 1), changed], 1)
        depot = jnp.concatenate([stocks[jnp.array([1, 0, 2])], best + 0 * is_allowed])
        is_allowed = jnp.concatenate([jnp.ones_like(stocks, bool), is_allowed])
        policy = jnp.concatenate([depot[None], *bases.swapaxes(1, 2)])
        return policy, is_allowed & (lowest <= depot) & (depot <= highest), bound

    def _values(self, table: tables.Levels) -> Array:
        stock, sites = jnp.arange(self.levels + 1.0)[:, None, None], self.sites
        is_allowed = (sites.least.T[1:] <= stock) & (stock <= sites.most.T[1:])
        priced = self.backorder_price.T * table.backorders + self.stockout_price.T * table.stockout
        return jnp.where(is_allowed, sites.holding_cost * stock + priced, jnp.inf)

    def _least_value(self, depot_stock: Array, table: tables.Levels) -> tuple[Array, Array]:
        """Of the policies in the table, and of all. Backorders are convex in a base's stock."""
        holding, (before, last) = self.sites.holding_cost, table.backorders[-2:]
        more = jnp.minimum(self.backorder_price.T, holding / jnp.maximum(before - last, 1e-9))
        beyond = holding * self.levels + jnp.maximum(holding, more * last)
        beyond = jnp.where(self.sites.most.T[1:] > self.levels, beyond, jnp.inf)
        listed = least_by_halves(self._values(table))
        held = holding * depot_stock
        return held + total(listed), held + total(jnp.minimum(listed, beyond))

    def _least_at_bases(self, waiting: Array | None = None) -> Array:
        """The least value of the bases' own pipelines, with so many units `waiting` at the depot.

        A unit in a pipeline costs at least the lesser of stock and a backorder. What variation adds
        to that grows with the mean, and no pipeline of single units varies less than Poisson's.
        """
        holding, (_, own, share) = self.sites.holding_cost, self.sites.pipelines
        per_unit = jnp.minimum(self.backorder_price.T, holding)
        if self.sites.size is not None:
            return total(per_unit * own.T)
        mean = jnp.minimum(own.T if waiting is None else own.T + share.T * waiting, self.levels / 2)
        backorders = tables.of_orders(mean, mean, self.levels).backorders
        stock = jnp.arange(self.levels + 1.0)[:, None, None]
        value = least_by_halves(holding * stock + self.backorder_price.T * backorders)
        return total(jnp.minimum(value, holding * (self.levels + 1)) + per_unit * (own.T - mean))

    def _lowest_useful(self, ceiling: Array, guess: Array) -> Array:
        """Each unit in repair has stock at the depot, or else is in some base's pipeline."""
        sites, (mean, _, share) = self.sites, self.sites.pipelines
        if sites.size is not None:
            return 0 * guess
        in_repair = mean * total(jnp.minimum(self.backorder_price.T, sites.holding_cost) * share.T)

        def may_do(stock: Array) -> Array:
            return self._least_at_bases(poisson_backorders(stock, mean)) + in_repair < ceiling

        return least_whole(may_do, 0 * guess, guess)

    def _near_the_best(self, table: tables.Levels) -> tuple[Array, Array]:
        """At a base's best stock, one more and one less: figures, [3, 3, J, N], and value."""
        values = self._values(table)
        stock = first_least(values) + jnp.array([0, 1, -1])[:, None, None]
        within = jnp.clip(stock, 0, self.levels)
        value, *shortages = (
            jnp.take_along_axis(each, within, 0, mode="promise_in_bounds")
            for each in (values, *table)
        )
        return jnp.stack([within, *shortages]), jnp.where(stock == within, value, jnp.inf)

    def _one_base_changed(self, options: Array, values: Array) -> tuple[Array, Array]:
        """The changes that the least shift in prices would make, [3, K, J, N]; which exist."""
        bases, loss = values.shape[1], values[1:] - values[0]
        swing = abs(loss - self.sites.holding_cost * jnp.array([1, -1])[:, None, None])
        nearness = jnp.where((swing > 0) & (loss < jnp.inf), -loss / swing, -jnp.inf)
        count = min(_CHANGED_BASES, 2 * bases)
        nearness, change = lax.top_k(by_rank(nearness.reshape(2 * bases, -1).T), count)
        base, change, exists = jnp.arange(bases)[:, None], change.T[:, None], nearness > -jnp.inf
        changed = jnp.where(change == base, options[:, 1:2], options[:, :1])
        return jnp.where(change == bases + base, options[:, 2:], changed), exists.T


def on_device(
    model: MultiItemModel, resupply: Resupply, varied: Collection[str], keeps_plans: bool
) -> OnDevice | None:
    network, limits, (pipelines, shipping, size, rates) = (
        model.network,
        model.stock_limits,
        resupply,
    )
    if rates is not None and not _TIMES.isdisjoint(varied):
        return None  # a fitted law counts whole days, and its variance is not in proportion
    if network.demand_law != "poisson" and "variance_to_mean" in varied:
        return None
    if network.has_cover_limit and "rate" in varied:
        return None
    depot, rate = pipelines.depot, network.location_rate[:, 1:]
    least, most = (np.where(model.pinned[:, None], model.start, each) for each in limits[:2])
    top = (
        poisson_reach(depot, _DEPOT_TAIL) if size is None else resupply.reach(depot[:, None])[:, 0]
    )
    has_steps = (model.evaluation != "exact") & (depot_steps(depot, size, rates) > 1)
    penalty = np.outer(network.factor("penalty"), network.groups.penalty) * network.rate
    has_penalty = UNFILLED in model.rows.kinds or bool(penalty.any())
    levels = np.maximum(_levels(resupply, has_penalty), least[:, 1:].max(axis=1) + 1)
    levels = np.minimum(levels, most[:, 1:].max(axis=1))
    orders = pipelines.longest / (1 if size is None else size[:, 1:])
    is_too_long = levels.max() > _MOST_LEVELS or (orders.max() > _MOST_ORDERS < levels.max())
    if is_too_long or (has_steps & limits.capped).any():
        return None  # a cap decides for each scenario whether the depot's stock goes in steps

    order, tiles = _in_tiles(levels, depot * ~model.pinned, rate.shape[1])
    count = sum(number * width for _, number, width in tiles)
    sites = _Sites(
        *(pipelines, shipping, rates, size, (top - depot) * (depot > 0), least * 1.0, most * 1.0),
        model.pinned & rate.any(axis=1),
        network.parts.holding_cost,
        ~network.parts.pipeline_holding,
        network.parts.pipeline_cost,
        1 / np.where(rate > 0, rate, np.inf),
        network.by_location(penalty)[:, 1:],
    )
    sites, volume, on_parts = jax.tree.map(
        lambda column: pad_rows(column[order], count, 0),
        (sites, model.rows.volume, model.rows.on_parts),
    )
    arrays: Any = (
        Parts.of(network, keeps_plans, order, count),
        sites._replace(size=None if size is None else np.maximum(sites.size, 1)),
        Rows(volume, model.rows.on_groups, on_parts),
        network.groups.location - 1,
    )
    rows, cells = len(model.limits), max(levels * width for levels, _, width in tiles)
    return OnDevice(
        DepotKernel(*arrays, tiles, model.evaluation),  # type: ignore[call-arg]
        2**10 * (count * (rate.shape[1] + rows) + cells * rate.shape[1]),
        np.full(rows, (network.parts.holding_cost.sum() or 1) / rows),
        np.ones(count),
        anchor_ratios=(4, 2**0.5),
    )


def _levels(resupply: Resupply, has_penalty: bool) -> Ints:
    """Only a price on backorders rules out a depot that is mostly empty."""
    (depot, own, share), _, size, _ = resupply
    waiting = depot if has_penalty or size is not None else np.minimum(depot, np.sqrt(depot))
    short = own + share * waiting[:, None]
    if size is not None:
        return resupply.reach(np.c_[depot, short])[:, 1:].max(axis=1) // 4
    needed = np.maximum(poisson_reach(short, _TAIL_IF_SHORT), poisson_reach(own, _TAIL_IF_AMPLE))
    return np.asarray(needed.max(axis=1))


def _in_tiles(levels: Ints, work: Any, bases: int) -> tuple[Ints, tuple[tuple[int, int, int], ...]]:
    """The parts' order, longest tables first, and the levels, count and width of their tiles."""
    classes = list(buckets(levels, _FEWEST_LEVELS, 4))[::-1]
    order = np.concatenate([rows[np.argsort(-work[rows], kind="stable")] for _, rows in classes])
    cells, tiles, waiting = _TILE_CELLS * (_GPU_TILES if device_memory() else 1), [], 0
    for size, rows in classes:
        if (waiting := waiting + len(rows)) > 0:
            width = min(round_up(cells // (size * bases), _LEAST_TILE), round_up(waiting, 4))
            tiles.append((size, -(-waiting // width), width))
            waiting -= tiles[-1][1] * width
    return order, tuple(tiles)
