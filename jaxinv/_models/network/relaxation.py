"""A lower bound on a part's value under the approximate evaluation, and a policy that is near it.

1. The evaluation is a mixture of tabulated policies, independently for each shelf and depot. Its
   other corrections only add shortage or stock. Damping mixes none with the utmost. So no policy
   has a lower value than the best tabulated one, under the better of those two.
2. Every reorder point and lot of a depot is listed. Its shelves are then tied only by the chance
   that several givers all refuse, which is a product. As exp(x) >= t (1 + x - log t) for any t > 0,
   a product is at least a sum of one term for each shelf. A giver in another family never refuses.
3. So each shelf takes its best level by itself. The best of several t counts.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxinv._models.network.coupling import damped
from jaxinv._models.network.depots import LOTS, NEGATIVE_POINTS, POINTS, Depots
from jaxinv._models.network.layout import Layout
from jaxinv._models.network.moments import TINY
from jaxinv._models.network.service import is_late
from jaxinv._models.network.streams import EMPTY, STATES
from jaxinv._models.network.tables import Tables
from jaxinv._models.network.terms import Part
from jaxinv._queueing.short_axes import least, total

_BARRED = 1e200
_PIECES, _BELOW = 32, 0.975  # between two lots: a line that ends this much lower can be a tangent
_FIRST_STEP = 3  # tangents move by this part of the way at first, and then by ever less


class Prices(NamedTuple):
    """Of a whole unit of each shortage at each site, [L]."""

    wait: Array
    unfilled: Array
    unfilled_lines: Array
    late: tuple[Array, ...]


class Steps(NamedTuple):
    """A policy, by its places in a part's ladders."""

    level: Array  # [L]
    point: Array  # [V]
    lot: Array  # [V]


class Relaxation:
    """Of one part. Arrays of shelves are [L, STATES, LEVELS]."""

    def __init__(self, layout: Layout, tables: Tables, part: Part, prices: Prices) -> None:
        self.tables, self.part, self.layout = tables, part, layout
        self.shelves = shelves = jax.tree.map(lambda each: each.astype(float), tables.shelves)
        on_lanes, in_emergency = (
            prices.wait * time
            + part.rate * cost
            + sum(
                price * is_late(time, within)
                for price, within in zip(prices.late, part.withins, strict=True)
            )
            for time, cost in (
                (part.lateral_time, part.lateral_cost),
                (part.emergency_time, part.emergency_cost),
            )
        )
        prices, on_lanes, in_emergency, rate = jax.tree.map(
            lambda each: each[..., None, None], (prices, on_lanes, in_emergency, part.rate)
        )
        held = jnp.where(part.holds_pipeline, tables.levels[:, None], shelves.on_hand)
        own = part.holding_cost * held + prices.unfilled * shelves.unfilled
        own += prices.unfilled_lines * shelves.unfilled_lines + self._barred_levels()[:, None]
        unserved = prices.wait * shelves.backorders / (rate + (rate == 0))
        unserved += layout.has_emergency * in_emergency * shelves.unfilled
        late = sum(map(jnp.multiply, prices.late, shelves.overdue), 0 * unserved)
        # A depot's receipts end some waits in time. Those units count without their lateness.
        self.in_time = own + self._asking(unserved, on_lanes)[0]
        sure, rises = self._asking(unserved + late, on_lanes)
        self.sure, self.most_rise = own + sure, rises.max(axis=3, keepdims=True) + TINY
        self.log_rises = jnp.log(rises / self.most_rise + TINY)
        self.least_orders = self._least_orders()
        self.log_refusing = jnp.log(shelves.refusing + TINY)

    def guess(self, near: Steps) -> Steps:
        """The best policy with the same lots, if products are as at the policy `near`."""
        values = self._shelf_values(self._log_products(near.level))
        lot = near.lot[:, None]
        cells, level = self._families(self._depots(lot), lot, values)
        point = cells[..., 0].argmin(axis=1)
        return Steps(level(point, 0 * point), point, near.lot)

    def bound(self, near: Steps, tangents: Array) -> Array:
        lots = np.tile(np.arange(1, LOTS), (len(near.lot), 1))
        depots = self._depots(lots)
        most = self.tables.points[..., None] + self.tables.lots[:, None, 1:]

        def least_of(own: Depots) -> Array:
            def refine(turn: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
                """Move the tangents towards the products of the policy with the least bound."""
                best, logs = state
                cells, level = self._families(own, lots, self._shelf_values(logs))
                best = jnp.maximum(best, cells)
                at = jnp.divmod(best.reshape(len(best), -1).argmin(axis=1), LOTS - 1)
                step = jnp.clip(self._log_products(level(*at)) - logs, -2, 2)
                return best, logs + step / (_FIRST_STEP + turn)

            start = jnp.full(most.shape, -jnp.inf), self._log_products(near.level)
            return lax.fori_loop(0, tangents, refine, start)[0].min(axis=(1, 2))

        if self.layout.leaks:
            lot, last = (each.T for each in (self.tables.lots[:, None, 1:], most))
            moved = jax.tree.map(lambda each: each.swapaxes(0, 2), depots)
            fully = damped(moved, jnp.ones(STATES), self.tables, lot, last)
            both = jax.tree.map(lambda a, b: jnp.stack([a, b.swapaxes(0, 2)]), depots, fully)
            families = lax.map(least_of, both).min(axis=0)
        else:
            families = least_of(depots)
        part, layout = self.part, self.layout
        alone = part.order_cost * (part.rate / part.size) @ (layout.buys & ~layout.is_counter)
        # Demand that is lost raises a depot's stock on hand, but not the stock that a budget buys.
        credit = (
            part.holds_pipeline * layout.leaks * self.tables.depot_time @ layout.below @ part.rate
        )
        return jnp.maximum(families.sum() + alone - part.holding_cost * credit, 0)

    def _asking(self, unserved: Array, on_lanes: Array) -> tuple[Array, Array]:
        """The least that unfilled units cost, and the rise if each giver in turn refuses too."""
        layout, rises = self.layout, []
        for turn in reversed(range(len(on_lanes))):
            giver, is_asking = layout.givers[turn], layout.is_asking[turn][:, None, None]
            is_depot = layout.is_counter[giver] & layout.is_related[turn]
            gives_all = is_depot[:, None, None] & (np.arange(STATES)[:, None] == 0)
            lateral = on_lanes[turn] * self.shelves.unfilled
            counts = is_asking & np.logical_and.accumulate(layout.is_related)[turn, :, None, None]
            rises.append(jnp.maximum(unserved - lateral, 0) * counts)
            best = jnp.where(gives_all, lateral, jnp.minimum(lateral, unserved))
            unserved = jnp.where(is_asking, best, unserved)
        return unserved, jnp.stack(rises[::-1])

    def _log_products(self, level: Array) -> Array:
        """[A, L, STATES, 1], as shares of their most."""
        at = level[:, None, None]
        refusing = jnp.take_along_axis(self.log_refusing, at, 2)[self.layout.givers]
        own = jnp.take_along_axis(self.log_rises, at[None], 3)
        return jnp.maximum(own + jnp.cumsum(refusing, axis=0), -60)

    def _shelf_values(self, logs: Array) -> Array:
        """No factor is above 1. So one that is below t / e may count as that: the sum is <= 0."""
        layout, slopes = self.layout, jnp.exp(logs) * self.most_rise
        values = self.sure + total(slopes * (1 - logs + jnp.maximum(self.log_rises, logs - 1)))
        as_giver = [[0 * values[0]] for _ in values]
        for turn, site in np.argwhere(
            layout.is_asking & np.logical_and.accumulate(layout.is_related)
        ):
            for giver in layout.givers[: turn + 1, site]:
                refusing = jnp.maximum(self.log_refusing[giver], logs[turn, site] - 1)
                as_giver[giver].append(slopes[turn, site] * refusing)
        values += jnp.stack([sum(terms[1:], terms[0]) for terms in as_giver])
        return jnp.concatenate([values, self.in_time], axis=1) if self.shelves.overdue else values

    def _depots(self, lots: Array | np.ndarray) -> Depots:
        def of_lots(table: Array) -> Array:
            return jax.vmap(lambda rows, at: rows[:, at])(table, lots).astype(float)

        return jax.tree.map(of_lots, self.tables.depots)

    def _families(self, depots: Depots, lots: Array | np.ndarray, values: Array) -> tuple:
        """Each family's least values, [V, POINTS, lots], and a function for their levels."""
        part, layout, tables = self.part, self.layout, self.tables
        weights = depots.chances
        if depots.still_short:
            short = least(jnp.stack(depots.still_short))[..., None]
            short = jnp.where(np.arange(STATES) < EMPTY, 1, short)
            weights = jnp.concatenate([weights * short, weights * (1 - short)], axis=-1)
        shelves = jnp.stack(
            [
                total(least(jnp.einsum("lks,pqk->slpq", values[own], chances)))
                for own, chances in zip(layout.members > 0, weights, strict=True)
            ]
        )
        lot, orders = (
            jnp.take_along_axis(each, jnp.asarray(lots), 1)[:, None]
            for each in (tables.lots, self.least_orders)
        )
        held = jnp.where(part.holds_pipeline, tables.points[..., None] + lot, depots.on_hand)
        own = part.holding_cost * held + part.order_cost * orders
        least_lot, most_lot, most = (
            each[layout.depots, None, None] for each in (part.least_lot, part.most_lot, part.most)
        )
        is_barred = (lot > most_lot) & (most_lot == least_lot)
        is_barred |= (np.arange(POINTS) < NEGATIVE_POINTS)[:, None] & ~layout.is_owed[:, None, None]
        if not layout.leaks:
            lower = jnp.roll(tables.points, 1, axis=1).at[:, 0].set(-jnp.inf)[..., None]
            is_barred |= lower + 1 + least_lot > most
        own = jnp.where(is_barred, _BARRED, own) * (layout.depots >= 0)[:, None, None]

        def level(point: Array, lot: Array) -> Array:
            chosen = weights[np.arange(len(point)), point, lot][layout.family]
            return total(values * chosen[..., None], 1).argmin(axis=1)

        return own + shelves, level

    def _least_orders(self) -> Array:
        """At each lot, such that the line to the next is below the orders of all lots between."""
        lots, part, ordering = self.tables.lots.T, self.part, self.tables.ordering
        pack, least_lot, most_lot = (
            each[self.layout.depots] for each in (part.pack, part.least_lot, part.most_lot)
        )
        low, high, way = lots[:-1], lots[1:], np.arange(_PIECES)[:, None, None] / _PIECES
        upper = _BELOW * ordering.orders(high)
        within = ordering.orders(
            low + (high - low) * (way + 1 / _PIECES)
        )  # the least of each piece
        lower = upper + ((within - upper) / (1 - way)).min(axis=0)
        is_open = (high - low > pack) & (low >= least_lot) & (most_lot > least_lot)
        lower, upper = (jnp.where(is_open, end, jnp.inf) for end in (lower, upper))
        lower = jnp.concatenate([lower, 0 * high[-1:]])  # there are lots beyond the last
        upper = jnp.concatenate([jnp.inf + low[:1], upper])
        return jnp.minimum(ordering.orders(lots), jnp.minimum(lower, upper)).T

    def _barred_levels(self) -> Array:
        """Levels that no allowed stock mixes in. Lending takes a shelf below its least."""
        levels, part, layout = self.tables.levels, self.part, self.layout
        is_fixed = layout.is_counter & ~layout.may_reserve
        least = jnp.where(layout.lends | layout.is_counter, 0, part.least)[:, None]
        below = jnp.pad(levels[:, :-1], ((0, 0), (1, 0)), constant_values=-1)
        above = jnp.pad(levels[:, 1:], ((0, 0), (0, 1)), constant_values=jnp.inf)
        return _BARRED * ((above <= least) | (below >= (part.most * ~is_fixed)[:, None]))
