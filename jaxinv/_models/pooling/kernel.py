"""Stock points with emergency shipments under Poisson demand, for the engine.

Exact pooling lists each part's stock vectors, and solves their chains in every scenario. Without
laterals, and under the approximation, a descent starts from the relaxation's stock.
"""

from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxinv._core.types import Floats
from jaxinv._engine.descent import PLACES, DescentPricer
from jaxinv._engine.kernel import Scenario
from jaxinv._engine.pool import Pool
from jaxinv._engine.table import TablePricer, layout
from jaxinv._models.kernels import Figures, OnDevice, Parts
from jaxinv._models.loss_terms import (
    LossTerms,
    PartTerms,
    Shipping,
    account,
    pipeline_credit,
    shipping_of,
    shortage_values,
)
from jaxinv._models.multi_item import MultiItemModel
from jaxinv._models.pooling import approximate, exact, relaxation
from jaxinv._models.pooling.approximate import Asks, pool_of
from jaxinv._models.pooling.relaxation import FEW_SPLITS, SLIGHT_GAP_IF_QUICK
from jaxinv._models.rows import Rows, Shortage
from jaxinv._models.separate_stock import cheapest_separately
from jaxinv._models.stock_table import StockTable
from jaxinv._queueing.erlang import erlang_loss
from jaxinv._queueing.short_axes import pick, total
from jaxinv._runtime.chunks import pad_rows, round_up
from jaxinv._runtime.programs import STATIC
from jaxinv._runtime.threads import device_memory

_MOST_CHAIN_BYTES = 2**28  # of one scenario; a larger table is grown on demand by the host
_CHAINS_IN_A_TILE = 4  # on a CPU: with their scenarios, they stay in the cache
_CPU_TILE = 64  # parts: with their neighbours, some thousands of policies
_SEARCHED_SHARE = 0.7  # with laterals: searching the others too takes twice as long, for 0.1%


def _in_scenario(terms: LossTerms, parts: Parts, scenario: Scenario) -> LossTerms:
    own, factor = terms.parts, scenario.factor
    scaled = PartTerms(
        holding_cost=own.holding_cost * parts.on_holding(scenario),
        unheld_time=own.unheld_time * factor("lead_time"),
        emergency_cost=own.emergency_cost * factor("emergency_cost"),
        emergency_time=own.emergency_time * factor("emergency_time"),
        rate=own.rate * factor("rate"),
        load=own.load * factor("rate", "lead_time"),
        lateral_cost_factor=own.lateral_cost_factor * factor("lateral_cost"),
        lateral_time_factor=own.lateral_time_factor * factor("lateral_time"),
    )
    return terms._replace(parts=scaled)


def _first_multipliers(model: MultiItemModel) -> Floats:
    """Too low rather than too high, since little stock is quick to price."""
    return np.full(
        len(model.limits), (model.network.parts.holding_cost.sum() or 1) / (10 * len(model.limits))
    )


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ChainKernel:
    parts: Parts
    terms: LossTerms
    rows: Rows
    chains: list[exact.Chains]
    part: Array  # [N]: of each listed stock vector
    stock: Array  # [L, N]
    column: Array  # [B, WIDTH]: the stock vector in each slot, or -1
    owner: Array  # [B]
    unlisted_units: Array  # [P]: the least that a policy holds which is left out
    sizes: tuple[tuple[int, int], ...] = field(
        metadata=STATIC
    )  # the phases and levels of each batch of chains
    asks: Asks = field(metadata=STATIC)

    def tabulate(self, scenarios: Scenario) -> Array:
        """Scenarios lie side by side, since a chain takes the same steps in all of them."""
        routes, count = exact.routes_of(self.asks), len(scenarios.scale)
        factor = jnp.broadcast_to(scenarios.factor("rate", "lead_time"), count)
        shares = jnp.zeros((len(self.part), count, len(routes), routes.shape[1] + 1))
        for (phases, levels), chains in zip(self.sizes, self.chains, strict=True):

            def solve(tile: tuple[Array, ...], size: tuple[int, int] = (phases, levels)) -> Array:
                tallest, row, leader = (jnp.repeat(each, count, axis=0) for each in tile)
                load = (
                    self.terms.parts.load[self.part[row]] * jnp.tile(factor, len(tile[0]))[:, None]
                )
                batch = tallest, load, leader
                return exact.solved_chains.function(batch, routes, phases=size[0], levels=size[1])

            solved = lax.map(solve, chains[:3]).reshape(-1, count, levels, *shares.shape[2:])
            found = solved[chains.chain, :, chains.level]
            shares = shares.at[chains.served].set(found, unique_indices=True)
        return shares

    def pricer(self, scenario: Scenario, tables: Any) -> "_ChainPricer":
        terms = _in_scenario(self.terms, self.parts, scenario)
        costs, shortage = account(terms.of(self.part), self.stock, shipping_of(terms, tables))
        cost = jnp.where(
            self.column < 0, jnp.inf, total(jnp.asarray(sum(costs.values())))[self.column]
        )
        usage = jnp.asarray(self.rows.usage(self.part, shortage)).T[:, self.column]
        on_rows = jnp.diag(scenario.scale)[..., None] * jnp.ones(len(self.unlisted_units))
        unlisted = terms.parts.holding_cost * self.unlisted_units - pipeline_credit(terms)
        table = cost, list(usage), on_rows, self.owner, jnp.maximum(unlisted, 0)
        return _ChainPricer(*table, self, scenario, shortage)


@dataclass(frozen=True)
class _ChainPricer(TablePricer):
    kernel: ChainKernel
    scenario: Scenario
    shortage: Shortage

    def figures(self, plan: Pool) -> Figures:
        chosen = self.kernel.column.ravel()[plan.policy[0, 0]]
        shortage = {kind: each[chosen] for kind, each in self.shortage.items()}
        return self.kernel.parts.figures(self.scenario, shortage, stock=self.kernel.stock.T[chosen])


def _in_tiles(chains: exact.Chains) -> exact.Chains:
    tile = len(chains.row) if device_memory() else _CHAINS_IN_A_TILE
    count = -(-len(chains.row) // tile) * tile
    tiled = (pad_rows(each, count).reshape(-1, tile, *each.shape[1:]) for each in chains[:3])
    return exact.Chains._make((*tiled, *chains[3:]))


def by_chains(
    model: MultiItemModel, terms: LossTerms, table: StockTable, keeps_plans: bool
) -> OnDevice | None:
    asks = model.network.locations.asks
    columns = table.columns.take(np.isfinite(table.columns.cost))
    if not (table.listed | model.pinned).all() or not exact.chain_fits(columns.policy).all():
        return None
    chains, routes = exact.chains_of(columns.policy, columns.part, 4), exact.routes_of(asks)
    size = sum(exact.chain_bytes(*size, routes) * len(each.row) for size, each in chains.items())
    if size > _MOST_CHAIN_BYTES:
        return None
    arrays: Any = (
        *(
            Parts.of(model.network, keeps_plans),
            terms,
            model.rows,
            list(map(_in_tiles, chains.values())),
        ),
        *(columns.part, columns.policy.T.astype(float), *layout(columns.part)),
        table.unlisted_units,
    )
    kernel = ChainKernel(*arrays, tuple(chains), asks)  # type: ignore[call-arg]
    return OnDevice(
        kernel,
        64 * len(columns.part) * routes.size,
        _first_multipliers(model),
        fewest_together=16,
        anchor_ratios=(4,),
    )


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class DescentKernel:
    parts: Parts
    terms: LossTerms
    rows: Rows
    least: Array  # [L, N]; a pinned part's start
    most: Array
    asks: Asks = field(metadata=STATIC)
    tile: int = field(metadata=STATIC)

    def tabulate(self, scenarios: Scenario) -> None:
        return None

    def pricer(self, scenario: Scenario, tables: None) -> "_Descent":
        terms = _in_scenario(self.terms, self.parts, scenario)
        stock = terms.parts.load.T, self.least, self.most, terms.parts.holding_cost
        return _Descent(
            self.tile, *stock, _SEARCHED_SHARE if any(self.asks) else 2, self, scenario, terms
        )


@dataclass(frozen=True)
class _Descent(DescentPricer):
    kernel: DescentKernel
    scenario: Scenario
    terms: LossTerms

    def evaluate(self, parts: Array, stock: Array) -> tuple[Array, Array]:
        cost, shortage = self._assess(parts, stock)
        return cost, (self.kernel.rows.usage(parts, shortage) * self.scenario.scale).T

    def relaxed(self, multipliers: Array, parts: Array) -> tuple[Array, Array]:
        stock, lost, values, _ = self._alone(multipliers, parts)
        if any(self.kernel.asks):  # as much again as the misses keep in the pipeline
            stock += jnp.floor(self.terms.parts.load[parts] * lost)
        return stock.T, self._floor(parts, values.sum(axis=1))

    def proven(self, multipliers: Array, pool: Pool) -> Array | None:
        if (lending := pool_of(self.kernel.asks)) is None:
            return None

        def quickly(parts: Array) -> tuple[Array, ...]:
            _, _, values, locations = self._alone(multipliers, parts)
            return values.T, *(each.T for each in locations)

        (values, *locations), members = self.in_tiles(quickly), relaxation.members_of(lending)
        floors = self._floor(jnp.arange(values.shape[1]), values.sum(axis=0))
        value = pool.best(multipliers).value(multipliers)[0] * (self.unit_cost > 0)
        is_weak = value - floors > SLIGHT_GAP_IF_QUICK * value.mean()

        def slowly(parts: Array) -> Array:
            own = relaxation.Locations(*(each[members][:, parts].T for each in locations))
            batch = jnp.full(len(parts), FEW_SPLITS), self.unit_cost[parts], own
            pooled = relaxation.pooled_bounds.function(
                batch, mains=len(lending.mains), most=FEW_SPLITS
            )
            return self._floor(parts, pooled + jnp.delete(values, members, 0)[:, parts].sum(axis=0))

        return jnp.fmax(self.for_some(is_weak, slowly, floors), floors).sum()

    def figures(self, plan: Pool) -> Figures:
        stock = plan.policy[:, 0]

        def shortage_of(parts: Array) -> Shortage:
            return {kind: each.T for kind, each in self._assess(parts, stock[:, parts])[1].items()}

        shortage = {kind: each.T for kind, each in self.in_tiles(shortage_of).items()}
        return self.kernel.parts.figures(self.scenario, shortage, stock=stock.T)

    def _assess(self, parts: Array, stock: Array) -> tuple[Array, Shortage]:
        terms, asks = self.terms.of(parts), self.kernel.asks
        if any(asks):
            cost, shortage, converged = approximate.assess(
                terms, stock, jnp.asarray(approximate.MOST_ITERATIONS), asks
            )
            return jnp.where(converged, cost, jnp.nan), shortage
        lost = erlang_loss(stock, terms.parts.load)
        costs, shortage = account(terms, stock, Shipping(lost, lost, 0 * lost, 0 * lost))
        return total(jnp.asarray(sum(costs.values()))), shortage

    def _alone(self, multipliers: Array, parts: Array) -> tuple[Any, ...]:
        """Each location by itself, [N, L]: its stock, loss and value, and its `Locations`."""
        rows, terms = self.kernel.rows, self.terms
        own = terms._replace(parts=PartTerms(*(pick(column, parts) for column in terms.parts)))
        prices = rows.of_parts(parts).prices(multipliers * self.scenario.scale)
        emergency, lateral = map(jnp.asarray, shortage_values(own, prices))
        load, holding_cost = own.parts.load, own.parts.holding_cost[:, None]
        least, most = self.least[:, parts].T, self.most[:, parts].T
        price = relaxation.price_of_a_miss(load, holding_cost, emergency, lateral, least)
        stock = jnp.clip(cheapest_separately.function((load, holding_cost, price)), least, most)
        lost = erlang_loss(stock, load)
        values = holding_cost * stock + price * lost
        return stock.astype(float), lost, values, (load, lateral, emergency - lateral)

    def _floor(self, parts: Array, value: Array) -> Array:
        """A free part counts as 0, since it has no best stock."""
        is_held = self.unit_cost[parts] > 0
        return jnp.maximum(value - jnp.asarray(pipeline_credit(self.terms))[parts], 0) * is_held


def by_descent(model: MultiItemModel, terms: LossTerms, keeps_plans: bool) -> OnDevice:
    asks, limits = model.network.locations.asks, model.stock_limits
    order = np.argsort(terms.parts.load.sum(axis=1) * ~model.pinned, kind="stable")
    tile = min(_CPU_TILE * (8 if device_memory() or not any(asks) else 1), round_up(len(order)))
    count = -(-len(order) // tile) * tile

    def padded(column: np.ndarray) -> np.ndarray:
        return pad_rows(column[order], count, 0)

    is_fixed = model.pinned[:, None] | (False if model.useless is None else model.useless)
    least, most = (padded(np.where(is_fixed, model.start, each)).T * 1.0 for each in limits[:2])
    terms = terms._replace(parts=PartTerms(*map(padded, terms.parts)))
    volume, on_parts = jax.tree.map(padded, (model.rows.volume, model.rows.on_parts))
    arrays: Any = terms, Rows(volume, model.rows.on_groups, on_parts), least, most
    kernel = DescentKernel(Parts.of(model.network, keeps_plans, order, count), *arrays, asks, tile)  # type: ignore[call-arg]
    return OnDevice(
        kernel,
        8 * least.size * (PLACES * 16 + 64),
        _first_multipliers(model),
        np.zeros((len(least), PLACES + 1, count), np.float32),
        is_exact=not any(asks),
        anchor_ratios=(4, 2**0.5),
    )
