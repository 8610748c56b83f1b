"""One part's figures for every policy: each depot's chances of its states, and each shelf's service
in each state of its depot. docs/models/network.md names the approximations.

In the first state a depot's free stock covers a lateral request, in the second only an order of its
own customers, and in the third neither. In the others it has a backlog, of rising size.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinv._models.network import ladders
from jaxinv._models.network.layout import Layout
from jaxinv._models.network.moments import TINY, Ahead, Stream, Units, geometric, reaching, share_of
from jaxinv._models.network.service import is_late
from jaxinv._models.network.terms import Part
from jaxinv._models.reorder_point.policy import Point, cycle_orders
from jaxinv._models.reorder_point.stock_points import Demand, between_reviews

COVERED, EMPTY = 2, 2  # the number of states with free stock; and so, the first without
STATES, LEVELS, POINTS = 10, 24, 32
NEGATIVE_POINTS = 6  # below -1, where its parent's backlog, or lending, may push a depot
_CELLS = 96  # of a depot's demand
# Lots, as multiples of a likely one. They follow a lot of 1 and the least lot; the last is endless.
_LOTS = np.array([0.55, 0.78, 1, 1.27, 1.6, 2.2, 3.5, 7, 18])
LOTS, _ENDLESS = len(_LOTS) + 3, 1e12
# A few huge orders would else decide the moments of all. Their own law is read as it is.
_MOST_SIZE_VARIATION = 4.0
_BURST = 0.3  # of the variance of what is on order: a normal law overshoots its 90% by 0.47 sd


class Shelves(NamedTuple):
    """[L, LEVELS, STATES] each. A shelf that can turn a demand away is taken to turn all away."""

    unfilled: Array
    unfilled_lines: Array
    refusing: Array  # the share of the units asked of it
    kept_waiting: Array  # the factor on all three shares that are met, if demand waits instead
    on_hand: Array
    backorders: Array
    overdue: tuple[Array, ...]


class Depots(NamedTuple):
    """[V, POINTS, LOTS] each."""

    chances: Array  # and then STATES
    on_hand: Array
    orders: Array
    still_short: tuple[Array, ...]  # of the units that it does not cover, after each `within`


class Tables(NamedTuple):
    shelves: Shelves
    depots: Depots
    levels: Array  # [L, LEVELS]
    points: Array  # [V, POINTS]: reorder points, less the reserve
    lots: Array  # [V, LOTS]
    held_lots: Array  # those in `on_hand`: the endless lot counts as a finite one there
    backlog: Array  # [V, STATES]
    passed_on: Units  # [V, STATES]: a depot's share in each state of its parent
    depot_size: Array  # [V]
    depot_time: Array
    away: Array  # [L, STATES]: how long a unit that was lent is missed
    burst: Array  # [L, STATES]: the units that are asked of a shelf together


class _Resupply(NamedTuple):
    """The time whose demand is on order, as if it were uniform."""

    mean: Array
    variance: Array
    sure: Array  # the part that is no wait for a review

    def after(self, within: Array) -> tuple[Array, "_Resupply", Array]:
        """The chance that it is over by then, what is left if not, and the mean time to spare."""
        span = jnp.sqrt(12 * self.variance)
        first = self.mean - span / 2
        over = jnp.clip((within - first) / (span + TINY), 0, 1)
        over = jnp.where(span > 0, over, ~is_late(first, within))
        rest = span * (1 - over)
        left = _Resupply(jnp.maximum(first - within, 0) + rest / 2, rest**2 / 12, self.sure)
        return over, left, over * (within - first - over * span / 2)


def resupply_times(part: Part) -> _Resupply:
    days = jnp.maximum(jnp.ceil(part.lead_time / (part.day + TINY) - 1e-6), 1)
    sure = jnp.where(part.day > 0, (days - 1) * part.day, part.lead_time)
    cycle = jnp.maximum(part.review_period, part.day)
    variance = part.lead_time_sd**2 + cycle**2 / 12
    is_reviewed = part.review_period > part.day
    return _Resupply(sure + cycle / 2, variance, sure + ~is_reviewed * cycle / 2)


def tabulate(part: Part, layout: Layout) -> Tables:
    if layout.has_heavy_tails:
        most = part.size * (1 + _MOST_SIZE_VARIATION)
        part = part._replace(unit_size=jnp.minimum(part.unit_size, most))
    return _Tabulation(part, layout).tables()


class _Tabulation:
    """Arrays of sites or depots come first, then levels, then states."""

    def __init__(self, part: Part, layout: Layout) -> None:
        self.part, self.layout, times = part, layout, resupply_times(part)
        below, rate = layout.below, part.rate
        self.times = jax.tree.map(lambda each: each * ~layout.is_counter, times)
        self.stream = Stream(rate, part.size, part.unit_size, part.doubt)

        total = below @ rate
        self.mix = mix = below * rate / (total + TINY)[:, None]  # [V, L]
        common = jnp.sqrt(jnp.minimum(part.common_doubt, part.long_doubt))
        doubt = mix**2 @ (part.long_doubt - common**2) + (mix @ common) ** 2
        size, unit_size = 1 / (mix @ (1 / part.size) + (total == 0)), mix @ part.unit_size
        self.depot_stream = Stream(total, size, jnp.maximum(unit_size, 1), doubt)
        self.reviews = part.review_period * ~layout.is_counter
        own = jax.tree.map(lambda each: each[layout.depots], times)
        # A lead time holds a whole number of each site's reviews.
        self.depot_times = own._replace(variance=own.variance + mix**2 @ self.reviews**2 / 6)

    def tables(self) -> Tables:
        layout, stream, times = self.layout, self.depot_stream, self.depot_times
        chain = stream.as_found().during(layout.above @ times.mean, layout.above @ times.variance)
        scale = jnp.sqrt(chain.variance + stream.unit_size**2)
        deepest, count = chain.mean + 3 * scale, STATES - EMPTY - 1
        edges = ladders.geometric(scale / 4, deepest, count)
        edges = jnp.pad(edges, ((0, 0), (EMPTY + 1, 0)))
        width = jnp.diff(edges, prepend=0.0)
        self.edges, self.backlog = edges, edges - 0.55 * jnp.maximum(width - 1, 0)
        self.spread = jnp.maximum(width**2 - 1, 0) / 12
        # Reviews gather a site's orders into larger ones.
        gathered = self.mix @ (self.part.rate * self.reviews)
        self.backlog_size = (stream.unit_size + gathered + 1) / 2

        lots = self._lots(scale)
        shelves, levels, away, burst = self._shelves(lots[:, 4])
        below = -1 - ladders.geometric(scale / 8, deepest, NEGATIVE_POINTS)
        held = lots.at[:, -1].set(2 * TANGENT * lots[:, -2])
        depots, points = self._depots(below[:, ::-1], lots, held, burst[layout.depots, 0] - 1)
        above = (layout.parent @ each for each in (self.backlog, self.spread))
        share = stream.rate * layout.parent.sum(axis=1) / (layout.parent @ stream.rate + TINY)
        size = jnp.maximum(layout.parent @ self.backlog_size, 1)
        passed_on = share_of(*above, share[:, None], size[:, None], stream.doubt[:, None])
        figures = jax.tree.map(lambda each: each.astype("float32"), (shelves, depots))
        return Tables(
            *(*figures, levels, points, lots, held, self.backlog, passed_on),
            *((stream.unit_size + 1) / 2, times.mean, away, burst),
        )

    def _lots(self, scale: Array) -> Array:
        part = self.part
        economic = 2 * part.order_cost * self.depot_stream.rate / (part.holding_cost + TINY)
        economic = jnp.sqrt(jnp.minimum(economic, 1e14))
        likely = jnp.sqrt(economic**2 + 0.7 * economic * scale + (scale / 5) ** 2)[:, None]
        least, pack = (each[self.layout.depots, None] for each in (part.least_lot, part.pack))
        packs = jnp.concatenate([least, jnp.maximum(likely, least) * _LOTS], axis=1) / pack
        packs = ladders.rising(packs, least / pack)
        return jnp.concatenate([jnp.minimum(least / 2, 1), packs * pack, 0 * least + _ENDLESS], 1)

    def _heaviness(self, stream: Stream) -> Array | None:
        if not self.layout.has_heavy_tails:
            return None
        return jnp.clip((stream.unit_size / stream.size - 1) * HEAVY, 0, MOST_HEAVY)

    def _ahead(self, stream: Stream, reach: Array) -> Ahead:
        """In its own order. Geometric sizes have no memory, and the others are lognormal."""
        mean = jnp.maximum(stream.unit_size - 1, 0) / 2
        if not self.layout.has_heavy_tails:
            return Ahead(mean, mean * (1 + mean), reach)
        square = stream.unit_size**3 / (3 * stream.size) - stream.unit_size**2 / 4 - 1 / 12
        return Ahead(mean, jnp.maximum(square, 0), reach)

    def _beyond(self, log_shares: Array, levels: Array) -> Array:
        """The shares of units that an order has beyond these levels, [N, C]."""
        read = functools.partial(jnp.interp, right=-70.0)
        return jnp.exp(
            jax.vmap(lambda at, logs: read(at, self.part.sizes, logs))(levels, log_shares)
        )

    def _owed(self, likely_lot: Array) -> tuple[Units, Units, Array]:
        """What its depot owes each shelf, [L, STATES]: over time and as found; and how long."""
        part, layout, stream = self.part, self.layout, self.depot_stream
        family, total = layout.family, self.depot_stream.rate[layout.family]
        share = jnp.where(total > 0, part.rate / (total + TINY), 0)[:, None]
        size, doubt = self.backlog_size[family, None], part.long_doubt[:, None]
        backlog, spread = self.backlog[family], self.spread[family]
        # Each receipt refills the counter first, so it lacks only what was asked since about then.
        between = jnp.minimum(likely_lot, part.most_lot[layout.depots]) / (stream.rate + TINY)
        between = jnp.maximum(between, part.review_period[layout.depots])
        receipt = stream.rate * (layout.above * between).max(axis=1)
        since = (PRIORITY * receipt[family, None] + 2 * size) / jnp.maximum(1 - share, 1e-9)
        cut = jnp.where(layout.is_counter[:, None], jnp.minimum(since / (backlog + TINY), 1), 1)
        backlog, spread = backlog * cut, spread * cut**2 + (1 - cut) * (backlog * cut) ** 2 / 3
        found = share * (1 + doubt) / (1 + share * doubt)
        return (
            share_of(backlog, spread, share, size, doubt),
            share_of(backlog, spread, found, size, doubt / (1 + doubt)),
            backlog / (total + TINY)[:, None] * (total > 0)[:, None],
        )

    def _shelves(self, likely_lot: Array) -> tuple[Shelves, Array, Array, Array]:
        part, layout, times = self.part, self.layout, self.times
        owed, found_owed, delay = self._owed(likely_lot)
        stream = jax.tree.map(lambda each: each[:, None], self.stream)

        def on_order(of: Stream, during: _Resupply, more: Units) -> Units:
            return of.during(during.mean[:, None], during.variance[:, None]).plus(more)

        average, found = (
            on_order(stream, times, owed),
            on_order(stream.as_found(), times, found_owed),
        )
        own = self._ahead(stream, jnp.zeros(()))
        lumps = jnp.maximum(own.variance, own.mean * (1 + own.mean))
        overshoot = jnp.sqrt(0.25 + LUMPS * lumps + _BURST * found.variance) - 0.5
        related, others = (
            (layout.asked * is_so).sum(axis=1) * (part.rate + TINY)
            for is_so in (layout.is_related, ~layout.is_related)
        )
        asked_by = (related + others).sum(axis=1, keepdims=True)
        asked = (related @ overshoot + others @ overshoot[:, :1]) / (asked_by + TINY**2)

        sd = jnp.sqrt(found.variance + lumps + asked**2)
        centre, top = average.mean[:, 0], (found.mean + 7 * sd)[:, -1] + self._largest(stream)[:, 0]
        top = top + (layout.asked.sum(axis=1) * top).max(axis=1)
        low = jnp.maximum(centre - 3 * sd[:, 0], 1)
        levels = ladders.around(centre, jnp.maximum(sd[:, 0] / 2, 1), low, top, LEVELS)

        at, heaviness = levels[..., None], self._heaviness(jax.tree.map(_by_level, stream))

        def chance(units: Units, ahead: Ahead, more: int = 0) -> Array:
            return reaching(at + more, jax.tree.map(_by_level, units), ahead, heaviness)

        beyond, further = (self._beyond(part.log_beyond, levels + more) for more in (0, 1))
        ahead = Ahead(_by_level(own.mean), _by_level(own.variance), beyond[..., None])
        size = _by_level(stream.size)
        larger = jnp.where(at > 0, jnp.minimum(size * (beyond - further)[..., None], 1), 1)
        whole = Ahead(size - 1, jnp.maximum(size * (_by_level(stream.unit_size) - size), 0), larger)
        unfilled, lines = chance(found, ahead), chance(found, whole)
        refusing = chance(average, geometric(_by_level(asked), at))
        exceeding = chance(average, Ahead(*jnp.zeros(3)), 1)
        summed = ladders.summed_above(exceeding.mT, levels[:, None]).mT
        mean = _by_level(average.mean)
        backorders = mean * summed / (summed[:, :1] + TINY)

        # Demand that goes elsewhere is not reordered. So the law of what is on order is cut off, as
        # Erlang's is; but a review or a supplier's backlog leaves little room for that.
        lost = (
            layout.turns_away[:, None] * times.sure[:, None] / (times.mean[:, None] + delay + TINY)
        )
        lost = _by_level(lost**LOST)
        ends = lost / _by_level(stream.unit_size + 1) * 2
        cut = jnp.maximum(backorders / (exceeding + TINY), 1) * ends
        left = 1 - exceeding * cut / (cut + 1 - ends + TINY)
        floor = lost * (1 - ahead.reach) * at / (at + mean + TINY)
        met = jnp.minimum((1 - unfilled) / (left + 1e-9), at / (mean + TINY))
        met = jnp.maximum(jnp.minimum(jnp.maximum(met, floor), 1 - ahead.reach), 1 - unfilled)
        kept = (1 - unfilled + 1e-9) / (met + 1e-9)
        on_hand = jnp.maximum(at - mean + backorders, 0)
        on_hand += lost * jnp.clip(mean * (1 - met) - backorders, 0, at - on_hand)

        state, is_counter = np.arange(STATES), layout.is_counter[:, None, None]
        is_exposed = ~is_counter | (state >= COVERED)
        overdue = []
        for within in part.withins:
            over, rest, _ = times.after(within)
            late = chance(on_order(stream.as_found(), rest, found_owed), ahead)
            late *= (1 - over[:, None, None] * (state < COVERED)) * (1 - met) / (unfilled + TINY)
            overdue.append(jnp.minimum(late, 1 - met) * (not layout.has_emergency))
        # A counter's reserve is lent only if it is a supplier's.
        refusing = jnp.maximum(1 - (1 - refusing) / kept, 0)
        refusing = jnp.where(is_counter & ~layout.supplies[:, None, None], 1, refusing)
        shelves = Shelves(
            (1 - met) * is_exposed,
            jnp.maximum(1 - (1 - lines) / kept, 0) * is_exposed,
            refusing * (~is_counter | (state > 0)),
            kept,
            on_hand,
            backorders * (not layout.has_emergency),
            tuple(overdue),
        )
        return shelves, levels, times.mean[:, None] + AWAY * delay, 1 + asked

    def _largest(self, stream: Stream) -> Array:
        return (25 if self.layout.has_heavy_tails else 6) * (stream.unit_size - 1) + 6

    def _depots(
        self, below: Array, lots: Array, held_lots: Array, asked: Array
    ) -> tuple[Depots, Array]:
        layout, part = self.layout, self.part
        stream, times = jax.tree.map(
            lambda each: each[:, None], (self.depot_stream, self.depot_times)
        )
        average, found = (each.during(*times[:2]) for each in (stream, stream.as_found()))
        sd = jnp.sqrt(found.variance + stream.unit_size**2)
        top = found.mean + 7 * sd + self._largest(stream) / 3
        top += layout.parent.sum(axis=1, keepdims=True) * self.edges[:, -1:]
        low = jnp.maximum(average.mean - 5 * sd, 1)
        rungs = (each[:, 0] for each in (average.mean, jnp.maximum(sd / 2, 1), low, top))
        points = jnp.concatenate([below, ladders.around(*rungs, POINTS - NEGATIVE_POINTS) - 1], 1)

        first = jnp.floor(low) - 1
        step = jnp.ceil((found.mean + 9 * sd - first) / _CELLS)
        cells = first + step * np.arange(_CELLS)
        beyond = jnp.log(self.mix @ jnp.exp(part.log_beyond) + TINY)
        own, heaviness = (
            self._ahead(stream, self._beyond(beyond, cells + 1)),
            self._heaviness(stream),
        )
        nothing = Ahead(*jnp.zeros(3))

        def exceeding(units: Units, ahead: Ahead) -> Array:
            return reaching(cells + 1, units, ahead, heaviness)

        def over_a_lot(values: Array, shift: Array | float, slope: float = 0) -> Array:
            """The mean over positions of a function of position + shift, 0 above the cells."""
            values = values.at[:, -1].set(0)
            sums, falls = ladders.summed_above(values, cells), -jnp.diff(values, append=0.0) / step
            start = 1 if slope == 0 else values[:, :1]

            def from_on(position: Array) -> Array:
                way = (position + shift - first[..., None]).reshape(len(cells), -1)
                cell = jnp.clip(jnp.floor((way + 0.5) / step), 0, _CELLS - 1)
                total, level, fall = (
                    jnp.take_along_axis(each, cell.astype("int32"), 1, mode="promise_in_bounds")
                    for each in (sums, values, falls)
                )
                past = way - cell * step
                level, fall = jnp.where(way < 0, start, level), jnp.where(way < 0, slope, fall)
                return (total - past * (level - fall * (past - 1) / 2)).reshape(position.shape)

            lowest = points[..., None] + 1
            return (from_on(lowest) - from_on(lowest + lots[:, None])) / lots[:, None]

        uncovered = exceeding(found, own)
        refusing = jnp.maximum(exceeding(found, geometric(asked[:, None], cells + 1)), uncovered)
        uncovered, backlogged = over_a_lot(uncovered, -1), exceeding(found, nothing)
        edges = self.edges[:, EMPTY:-1, None, None].swapaxes(0, 1)
        worse = [over_a_lot(refusing, -1), uncovered]
        worse += [
            jnp.minimum(each, uncovered)
            for each in jax.vmap(lambda edge: over_a_lot(backlogged, edge))(edges)
        ]
        worse_than = jnp.stack([1 + 0 * uncovered, *worse, 0 * uncovered], axis=-1)
        is_real = (layout.depots >= 0)[:, None, None]
        chances = jnp.maximum(-jnp.diff(worse_than), 0)
        chances = jnp.where(is_real[..., None], chances, np.arange(STATES) == 0)

        summed = ladders.summed_above(exceeding(average, nothing), cells)
        backlog = over_a_lot(summed * (average.mean - first) / (summed[:, :1] + TINY), 0, 1)
        net = points[..., None] + (held_lots[:, None] + 1) / 2 - average.mean[..., None]
        on_hand = jnp.clip(net + backlog, 0, jnp.maximum(points[..., None] + held_lots[:, None], 0))

        still_short = []
        for within in part.withins:
            spare = (layout.members * self.mix) @ self.times.after(within)[2]
            spare /= (layout.members * self.mix).sum(axis=1) + TINY
            over, rest, _ = times.after(spare[:, None])
            short = over_a_lot(exceeding(stream.as_found().during(*rest[:2]), own), -1)
            short *= 1 - over[..., None]
            still_short.append(jnp.clip(short / (uncovered + TINY), 0, 1))
        orders = jnp.broadcast_to(self._orders(lots)[:, None], on_hand.shape)
        return Depots(chances, on_hand * is_real, orders, tuple(still_short)), points

    def _orders(self, lots: Array) -> Array:
        """A depot sees a site's demand once in each of that site's reviews, if there is any."""
        part, layout, rate = self.part, self.layout, self.depot_stream.rate
        in_a_review = jnp.maximum(part.rate / part.size * self.reviews, 1e-9)
        events = layout.below @ (part.rate / part.size * -jnp.expm1(-in_a_review) / in_a_review)
        size = jnp.maximum(rate / (events + TINY), 1)
        demand = Demand(size, size * (size - 1), events * part.review_period[layout.depots])
        return outside_orders(rate, demand, lots.T).T * layout.buys[layout.depots, None]


def outside_orders(rate: Array, demand: Demand, lot: Array) -> Array:
    size, batch, sure = between_reviews(demand)
    unused: Any = None
    return cycle_orders(Point(unused, rate, size, 0 * rate, *[unused] * 4, batch, sure), lot) / lot


def _by_level(array: Array) -> Array:
    return array[:, None]


TANGENT = 1.12
HEAVY, MOST_HEAVY, PRIORITY, LUMPS, LOST, AWAY = 2.0, 1.0, 0.5, 1.0, 1.0, 0.5
