"""The search for each part's best policy, for the engine and for `solve`.

It moves along the ladders of the tables: a *step vector* has the place of each shelf's level, of
each depot's reorder point and lot, and how many places a lender's reserve takes.
"""

import functools
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import PyTree

from jaxinv._core.types import Bools, Ints
from jaxinv._engine.descent import DescentPricer
from jaxinv._engine.kernel import Scenario
from jaxinv._engine.pool import Pool, joined
from jaxinv._models.kernels import Figures, Parts, within_cover
from jaxinv._models.network import approximate
from jaxinv._models.network.depots import LOTS, NEGATIVE_POINTS, POINTS
from jaxinv._models.network.ladders import at_step, place_of
from jaxinv._models.network.layout import Layout
from jaxinv._models.network.relaxation import Prices, Relaxation, Steps
from jaxinv._models.network.service import Service, cost_of, shortages_of
from jaxinv._models.network.shelves import LEVELS
from jaxinv._models.network.tables import Tables, tabulate
from jaxinv._models.network.terms import Part
from jaxinv._models.rows import UNFILLED, UNFILLED_LINES, WAIT, Rows, Shortage
from jaxinv._queueing.short_axes import pick
from jaxinv._runtime.programs import STATIC, program

_SEARCHED_SHARE = 0.5  # the others keep a like scenario's places on their ladders
TANGENTS = 8
_SLIGHT_GAP = 0.15  # of the mean value: a sweep tries only one tangent for a part that is this near


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class NetworkKernel:
    parts: Parts
    part: Part
    rows: Rows
    location: Any  # [G]
    is_pinned: Any
    pinned_policy: Any  # [P, 3, L]
    offset: Any  # see `point_offset`
    cover: tuple[Any, Any] | None
    tables: Tables | None  # if all scenarios share them
    layout: Layout = field(metadata=STATIC)
    late_kinds: tuple[str, ...] = field(metadata=STATIC)
    tile: int = field(metadata=STATIC)

    def tabulate(self, scenarios: Scenario) -> None:
        return None

    def pricer(self, scenario: Scenario, tables: None = None) -> "Search":
        part, factor, buys = self.part, scenario.factor, self.layout.buys
        scaled = "rate", "review_period", "order_cost", "emergency_time", "emergency_cost"
        part = part._replace(
            **{name: getattr(part, name) * factor(name) for name in scaled},
            lead_time=part.lead_time * jnp.where(buys, factor("lead_time"), 1),
            lead_time_sd=part.lead_time_sd * jnp.where(buys, factor("lead_time_sd"), 1),
            most=within_cover(part.most, self.cover, factor("rate")),
            holding_cost=part.holding_cost * self.parts.on_holding(scenario),
        )
        of_part = functools.partial(tabulate, layout=self.layout)
        own = self.tables or lax.map(of_part, part, batch_size=self.tile)
        least, most = step_range(self.layout, part, self.is_pinned)
        stake = part.holding_cost * jnp.sqrt(1 + own.backlog[:, :, -1].sum(axis=1) ** 2)
        search = self.tile, 0 * least, least, most, stake, _SEARCHED_SHARE
        return Search(*search, self, scenario, part, own)


def free_steps(layout: Layout) -> Ints:
    """The entries of [levels, points, lots, reserves] that a step vector has."""
    is_real = layout.depots >= 0
    is_free: list[Bools] = [~layout.is_counter | layout.may_reserve, is_real]
    is_free += [is_real & layout.buys[layout.depots] & layout.in_lots]
    return np.flatnonzero(np.concatenate([*is_free, layout.may_reserve & ~layout.is_counter]))


def _least_steps(layout: Layout) -> Ints:
    sizes = np.array([len(layout.buys), len(layout.depots)])[[0, 1, 1, 0]]
    return np.repeat([0, NEGATIVE_POINTS, 1, 0], sizes)


def step_range(layout: Layout, part: Part, is_pinned: Array) -> tuple[Array, Array]:
    """[D, P] each."""
    free, ones = free_steps(layout), jnp.ones_like(part.rate)
    lots = jnp.where(part.most_lot > part.least_lot, LOTS - 1, 1)[:, layout.depots]
    most = jnp.concatenate([ones * (LEVELS - 1), 0 * lots + POINTS - 1, lots, ones * LEVELS], 1)
    least = jnp.broadcast_to(1.0 * _least_steps(layout)[free, None], (len(free), len(ones)))
    return least, jnp.where(is_pinned, least, most.T[free])


@dataclass(frozen=True)
class Search(DescentPricer):
    kernel: NetworkKernel
    scenario: Scenario
    part: Part
    tables: Tables

    def evaluate(self, parts: Array, stock: Array) -> tuple[Array, Array]:
        policy, is_allowed = self.policies(parts, stock)
        cost, shortage = self.assess(parts, policy)
        usage = self.kernel.rows.usage(parts, shortage) * self.scenario.scale
        return jnp.where(is_allowed, cost, jnp.nan), usage.T

    def relaxed(self, multipliers: Array, parts: Array) -> tuple[Array, Array]:
        """This relaxation needs a policy to start from, so `_around` and `proven` ask it."""
        return self.least[:, parts], jnp.zeros(len(parts))

    def proven(self, multipliers: Array, pool: Pool) -> Array:
        best = pool.best(multipliers)
        steps, value = best.policy[:, 0], best.value(multipliers)[0]

        def improve(floors: Array, tangents: Array) -> tuple[Array, None]:
            def of_tile(parts: Array) -> Array:
                return self.bounds(multipliers, parts, steps[:, parts], tangents)

            is_weak = value - floors > _SLIGHT_GAP * value.mean() * (tangents > 1)
            return self.for_some(is_weak, of_tile, floors), None

        return lax.scan(improve, 0 * value, jnp.array([1, TANGENTS]))[0].sum()

    def figures(self, plan: Pool) -> Figures:
        def of_tile(parts: Array) -> tuple[Array, Shortage]:
            policy = self.policies(parts, plan.policy[:, 0, parts])[0]
            return jax.tree.map(jnp.transpose, (policy, self.assess(parts, policy)[1]))

        policy, shortage = jax.tree.map(jnp.transpose, self.in_tiles(of_tile))
        stock, lot, reserve = policy.swapaxes(0, 1)
        own = {"reorder_point": stock - lot + self.kernel.offset, "order_quantity": lot}
        return self.kernel.parts.figures(
            self.scenario, shortage, stock=stock, **own, reserve=reserve
        )

    def assess(self, parts: Array, policy: Array) -> tuple[Array, Shortage]:
        part = _of(self.part, parts)
        service = _services(self.tables, parts, part, policy, self.kernel.layout)
        shortage = shortages_of(part, service, self.kernel.late_kinds)
        cost = cost_of(part, policy[:, 0], service)
        return cost, {kind: each[:, self.kernel.location] for kind, each in shortage.items()}

    def policies(self, parts: Array, steps: Array) -> tuple[Array, Array]:
        """[N, 3, L], moved within the limits on stock; and whether they are allowed then."""
        layout, part = self.kernel.layout, _of(self.part, parts)
        (at, kept), (levels, points, lots) = self._spread(steps), self._ladders(parts)
        at_site = layout.members * layout.is_counter
        level, lot = at_step(levels, at.level), 1 + (at_step(lots, at.lot) - 1) @ at_site
        stock = level + (at_step(points, at.point) + at_step(lots, at.lot)) @ at_site
        reserve = level - at_step(levels, jnp.maximum(at.level - kept, 0)) * ~layout.is_counter
        lowest = layout.lowest_stock(lot, reserve)
        stock = jnp.clip(jnp.maximum(stock, lowest), part.least, part.most)
        # Units that must be somewhere go to the first sites with room, from the top of the tree.
        missing = jnp.maximum(part.least_total - stock.sum(axis=1), 0)[:, None]
        rank = np.argsort(np.argsort(~layout.buys, kind="stable"))
        room = part.most - stock
        stock += jnp.clip(missing - room @ (rank[:, None] < rank), 0, room)
        is_allowed = (stock >= lowest).all(axis=1)
        is_pinned = self.kernel.is_pinned[parts]
        policy = jnp.stack([stock, lot, reserve], axis=1)
        pinned = self.kernel.pinned_policy[parts].at[:, 0].min(part.most)
        policy = jnp.where(is_pinned[:, None, None], pinned, policy)
        return policy, is_allowed | is_pinned

    def steps_of(self, parts: Array, policy: Array) -> Array:
        """The nearest step vectors, [D, N]."""
        layout, (levels, points, lots) = self.kernel.layout, self._ladders(parts)
        stock, lot, reserve = policy.swapaxes(0, 1)

        def nearest(ladder: Array, value: Array) -> Array:
            return jnp.rint(sum(place_of(ladder, value)))

        level = nearest(levels, jnp.where(layout.is_counter, reserve, stock))
        point = nearest(points, (stock - reserve - lot)[:, layout.depots])
        every = (
            level,
            point,
            nearest(lots, lot[:, layout.depots]),
            level - nearest(levels, stock - reserve),
        )
        return jnp.concatenate(every, axis=1).T[free_steps(layout)]

    def bounds(self, multipliers: Array, parts: Array, steps: Array, tangents: Array) -> Array:
        def of_part(own: tuple[Tables, Part, Prices], near: Steps) -> Array:
            return Relaxation(self.kernel.layout, *own).bound(near, tangents)

        return jax.vmap(of_part)(self._priced(multipliers, parts), self._spread(steps)[0])

    def step_from(self, multipliers: Array, parts: Array, steps: Array, value: Array) -> Pool:
        """The best neighbours of step vectors that have about this value."""
        here = Pool(steps[:, None], value[None], jnp.zeros((len(multipliers), 1, len(parts))))
        return joined(self._around(parts, here, steps, multipliers)).best(multipliers)

    def _around(self, parts: Array, best: Pool, guess: Array, multipliers: Array) -> list[Pool]:
        layout, (near, kept) = self.kernel.layout, self._spread(best.policy[:, 0])
        likely = jax.vmap(lambda own, near: Relaxation(layout, *own).guess(near))(
            self._priced(multipliers, parts), near
        )
        guess = 1.0 * jnp.concatenate([*likely, kept], axis=1).T[free_steps(layout)]
        return super()._around(parts, best, guess, multipliers)

    def _priced(self, multipliers: Array, parts: Array) -> tuple[Tables, Part, Prices]:
        kernel = self.kernel
        by_group = kernel.rows.of_parts(parts).prices(multipliers * self.scenario.scale)
        at_site = kernel.location[:, None] == np.arange(len(kernel.layout.buys))
        wait, units, lines, *late = (
            by_group.get(kind, 0 * by_group[WAIT]) @ at_site
            for kind in (WAIT, UNFILLED, UNFILLED_LINES, *kernel.late_kinds)
        )
        return _of(self.tables, parts), _of(self.part, parts), Prices(wait, units, lines, (*late,))

    def _spread(self, steps: Array) -> tuple[Steps, Array]:
        layout = self.kernel.layout
        free, least = free_steps(layout), _least_steps(layout)
        is_free = np.isin(np.arange(len(least)), free)
        every = jnp.where(is_free, steps.T[:, np.cumsum(is_free) - 1], least).astype("int32")
        ends = np.cumsum([len(layout.buys), len(layout.depots), len(layout.depots)])
        *places, kept = jnp.split(every, ends, axis=1)
        return Steps(*places), kept

    def _ladders(self, parts: Array) -> tuple[Array, Array, Array]:
        return _of((self.tables.levels, self.tables.points, self.tables.lots), parts)


def _of(arrays: PyTree, parts: Array) -> PyTree:
    return jax.tree.map(lambda each: pick(each, parts), arrays)


def _services(tables: Tables, parts: Array, part: Part, policy: Array, layout: Layout) -> Service:
    return jax.vmap(functools.partial(approximate.service, tables, layout=layout))(
        parts, part, policy
    )


def _as_given(kernel: NetworkKernel) -> Search:
    return kernel.pricer(Scenario({}, jnp.ones(())))


@program
def tables_of(part: Part, *, layout: Layout) -> Tables:
    return jax.vmap(lambda own: tabulate(own, layout))(part)


@program
def services(batch: tuple[Array, Array], kernel: NetworkKernel) -> Service:
    """Of parts and policies."""
    assert kernel.tables is not None
    parts, policy = batch
    return _services(kernel.tables, parts, _of(kernel.part, parts), policy, kernel.layout)


@program
def stepped(
    batch: tuple[Array, Array, Array], kernel: NetworkKernel, multipliers: Array
) -> tuple[Array, Array]:
    """From parts, policies and their values: the best neighbours, and theirs."""
    (parts, policy, value), search = batch, _as_given(kernel)
    best = search.step_from(multipliers, parts, search.steps_of(parts, policy), value)
    return search.policies(parts, best.policy[:, 0])[0], best.value(multipliers)[0]


@program
def bounds(
    batch: tuple[Array, Array], kernel: NetworkKernel, multipliers: Array, tangents: Array
) -> Array:
    (parts, policy), search = batch, _as_given(kernel)
    return search.bounds(multipliers, parts, search.steps_of(parts, policy), tangents)
