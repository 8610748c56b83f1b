"""The service of one policy, from its part's tables.

Given its depot's state, each shelf of a family is taken to be independent of the others. What a
shelf has lent, and what a depot's parent owes it, lower their stock by a random amount. Those
amounts follow from the service, so a few passes find both.

`relaxation` proves its bound from the form of this evaluation. Change the two together.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxinv._models.network.coupling import (
    OWED,
    Coupling,
    Pass,
    Stocked,
    after_lending,
    coupling_of,
    joint_chances,
    partly_damped,
    scaled,
    seen_by,
    summed,
)
from jaxinv._models.network.depots import Depots
from jaxinv._models.network.ladders import at_step, place_of
from jaxinv._models.network.layout import Layout
from jaxinv._models.network.moments import TINY
from jaxinv._models.network.service import Service
from jaxinv._models.network.shelves import Shelves, since_a_receipt
from jaxinv._models.network.streams import EMPTY, STATES
from jaxinv._models.network.tables import Tables
from jaxinv._models.network.terms import Part, pipeline_at_most
from jaxinv._queueing.short_axes import pick, total


def service(tables: Tables, at: Array, part: Part, policy: Array, layout: Layout) -> Service:
    """Of the part `at` among all whose `tables` these are. The policy is [3, L]."""
    return _Evaluation(tables, at, part, policy, layout).service()


class _Evaluation:
    def __init__(
        self, tables: Tables, at: Array, part: Part, policy: Array, layout: Layout
    ) -> None:
        self.part, self.layout, self.at, self.whole = part, layout, at, tables
        self.own: Tables = jax.tree.map(lambda each: pick(each, at), tables)  # the small ones
        self.stock, self.lot, reserve = policy
        position = jnp.maximum(self.stock - (self.lot - 1) / 2, 0)
        self.level = jnp.where(layout.is_counter, reserve, position)
        self.reserve = jnp.minimum(reserve, position) * ~layout.is_counter
        self.point = (self.stock - reserve - self.lot)[layout.depots]
        self.has_reserves = bool((layout.may_reserve & ~layout.is_counter).any())
        self.full = self._shelves_at(self.level)

    def service(self) -> Service:
        layout, part = self.layout, self.part
        passes = int(layout.above.sum(axis=1).max()) - 1 + layout.is_asking.any()
        passes += layout.leaks + (layout.is_asking.any() and not layout.supplies.any())
        stocked = Stocked(self.full, self.level, self.reserve)

        def again(_: int, last: Pass) -> Pass:
            return self._pass(coupling_of(layout, self.own, part, stocked, last))

        found = self._pass(None)
        if passes:
            found = lax.fori_loop(0, passes, again, found) if passes > 1 else again(0, found)
        depots, shelves, reached, _ = found
        chances = depots.chances[layout.family]

        def mean(values: Array, weights: Array = chances) -> Array:
            return total(values * weights, -1 % values.ndim)

        at_site = layout.members.T * layout.is_counter[:, None]
        on_hand = mean(shelves.on_hand) + at_site @ depots.on_hand
        # Positions less the pipeline are on hand at the least, which limits the policies to list.
        positions = (self.stock - (self.lot - 1) / 2).sum()
        missing = jnp.maximum(positions - pipeline_at_most(part) - on_hand.sum(), 0)
        alone = part.rate / part.size * (layout.buys & ~layout.is_counter)
        overdue = [
            mean(late * reached[-1], short[layout.family])
            for late, short in zip(shelves.overdue, depots.still_short, strict=True)
        ]
        return Service(
            mean(shelves.unfilled),
            mean(shelves.unfilled_lines),
            on_hand + missing * self.stock / (self.stock.sum() + TINY),
            mean(shelves.backorders * reached[-1]),
            mean(shelves.unfilled * reached[-1]) * layout.has_emergency,
            at_site @ self.own.ordering.orders(self.lot[layout.depots]) + alone,
            mean(shelves.unfilled * jnp.maximum(reached[:-1] - reached[1:], 0)).T,
            jnp.stack(overdue, axis=1) if overdue else jnp.zeros((len(alone), 0)),
        )

    def _shelves_at(self, level: Array) -> Shelves:
        step, way = place_of(self.own.levels, level)
        sites = np.arange(len(level))

        def read(table: Array) -> Array:
            low, high = (self._read(table, sites, slice(None), step + ahead) for ahead in (0, 1))
            return low + way[:, None] * (high - low)

        shelves = jax.tree.map(read, self.whole.shelves)
        above = jnp.maximum(level - self.own.levels[:, -1], 0)
        return shelves._replace(on_hand=shelves.on_hand + above[:, None])

    def _depots_at(self, point: Array, leaving: Array | None) -> Depots:
        own, lot, rows = self.own, self.lot[self.layout.depots], np.arange(len(point))
        (step, way), (column, across) = (
            place_of(own.points, point),
            place_of(own.lots, lot),
        )
        corners = []
        for up, right in np.ndindex(2, 2):
            depots = jax.tree.map(
                lambda table, at=(step + up, column + right): self._read(table, rows, *at),
                self.whole.depots,
            )
            if leaving is not None:
                held = at_step(own.lots, column + right)
                most = at_step(own.points, step + up) + held
                depots = partly_damped(depots, leaving, own, held, most)
            short = (
                depots.chances * jnp.where(np.arange(STATES) < EMPTY, 1, share[:, None])
                for share in depots.still_short
            )
            weight = (way if up else 1 - way) * (across if right else 1 - across)
            corners.append(scaled(depots._replace(still_short=tuple(short)), weight))
        depots = summed(corners)
        more = jnp.maximum(lot - own.lots[:, -1], 0) / 2 + jnp.maximum(point - own.points[:, -1], 0)
        is_real = self.layout.depots >= 0
        return depots._replace(on_hand=depots.on_hand + more * is_real)

    def _read(self, table: Array, *places: Array | np.ndarray | slice) -> Array:
        found = table.at[self.at, *places].get(
            mode="promise_in_bounds", wrap_negative_indices=False
        )
        return found.astype(float)

    def _pass(self, coupling: Coupling | None) -> Pass:
        layout, shelves = self.layout, self.full
        if coupling is None or not (layout.leaks or layout.is_owed.any()):
            depots = self._depots_at(self.point, None)
            given_parent = depots.chances[None]
        else:
            depots, given_parent = self._shifted_depots(coupling)
        together = joint_chances(layout, depots.chances, given_parent)
        lendable = self.level - self.reserve
        if self.has_reserves:
            refusing = jnp.maximum(self._shelves_at(lendable).refusing, shelves.refusing)
            shelves = shelves._replace(refusing=refusing)
        if coupling is not None and layout.is_asking.any():
            lent = coupling.lent
            lower = self._shelves_at(self.level - lent)
            if self.has_reserves:
                refusing = jnp.maximum(self._shelves_at(lendable - lent).refusing, lower.refusing)
                lower = lower._replace(refusing=refusing)
            shelves = after_lending(shelves, lower, coupling)
        shelves = self._between_large_lots(shelves)

        refusing = seen_by(layout, together, shelves.refusing[layout.givers], asker=True)
        reached = [jnp.ones_like(shelves.unfilled)]
        for share, is_asking in zip(refusing, layout.is_asking, strict=True):
            reached.append(reached[-1] * jnp.where(is_asking[:, None], share, 1))
        return Pass(depots, shelves, jnp.stack(reached), together)

    def _between_large_lots(self, shelves: Shelves) -> Shelves:
        """A counter is empty for as long as a lot lasts beyond that which it is tabulated for."""
        layout, own = self.layout, self.own
        likely, since = (
            since_a_receipt(self.part, layout, lot, own.backlog_size)
            for lot in (own.likely_lot, self.lot[layout.depots])
        )
        since = jnp.minimum(since, own.backlog[layout.family])
        empty = jnp.maximum(1 - likely / (since + TINY), 0) * layout.is_counter[:, None]
        unfilled, lines, refusing = (short + empty * (1 - short) for short in shelves[:3])
        waits = empty * (not layout.has_emergency)
        overdue = tuple(late + waits * (1 - late) for late in shelves.overdue)
        return Shelves(unfilled, lines, refusing, *shelves[3:6], overdue)

    def _shifted_depots(self, coupling: Coupling) -> tuple[Depots, Array]:
        """And the chances of their states in each of their parents', [J, V, STATES]."""
        leaving = coupling.leaving if self.layout.leaks else None
        owed = jnp.concatenate([0 * coupling.raised[None], *coupling.owed])
        found = jax.vmap(self._depots_at, (0, None))(self.point + coupling.raised - owed, leaving)

        def given_parent(figure: Array) -> Array:
            low, high = jnp.split(figure[1:], 2)
            change = OWED[0] * low + OWED[1] * high - figure[0]
            return figure[0] + scaled(change, coupling.chance_owed.T)

        found = jax.tree.map(given_parent, found)
        # What a depot orders comes in its ship time only if its parent has it.
        is_owed = (np.arange(len(found.chances)) > 0)[:, None, None]
        short = tuple(
            each + is_owed * in_time[:, None] * (found.chances - each)
            for each, in_time in zip(found.still_short, self.own.in_time, strict=True)
        )
        found = found._replace(still_short=short)
        return jax.tree.map(total, scaled(found, coupling.parent_chances.T)), found.chances
