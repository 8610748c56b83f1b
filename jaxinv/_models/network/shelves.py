"""One part's service at each shelf, for each state of its depot and each of a ladder of levels."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree

from jaxinv._models.network import ladders
from jaxinv._models.network.layout import Layout
from jaxinv._models.network.moments import (
    NONE_AHEAD,
    TINY,
    Ahead,
    Stream,
    Units,
    geometric,
    reaching,
    share_of,
)
from jaxinv._models.network.streams import EMPTY, STATES, Resupply, Streams
from jaxinv._models.network.terms import Part

LEVELS = 24
_BURST = (
    0.3  # of the variance on order: Poisson's law overshoots by 0.5 of it, a normal one by 0.22
)


class Shelves(NamedTuple):
    """[L, STATES, LEVELS] each. A shelf that can turn a demand away is taken to turn all away."""

    unfilled: Array
    unfilled_lines: Array
    refusing: Array  # the share of the units asked of it
    kept_waiting: Array  # the factor on all three shares that are met, if demand waits instead
    on_hand: Array
    backorders: Array
    overdue: tuple[Array, ...]


class Lending(NamedTuple):
    """[L, STATES] each."""

    away: Array  # how long a unit that was lent is missed
    burst: Array  # the units that are asked of a shelf together


def tabulate_shelves(streams: Streams, likely_lot: Array) -> tuple[Shelves, Array, Lending]:
    """With the levels, [L, LEVELS]."""
    part, layout, times = streams.part, streams.layout, _widened(streams.shelf_times)
    stream = _widened(streams.shelf)
    owed, found_owed, delay = _owed(streams, likely_lot)

    def on_order(of: Stream, during: Resupply, more: Units) -> Units:
        return of.during(during.mean, during.variance).plus(more)

    average, found = on_order(stream, times, owed), on_order(stream.as_found(), times, found_owed)
    own = streams.ahead(stream, jnp.zeros(()))
    lumps = jnp.maximum(own.variance, own.mean * (1 + own.mean))
    asked = _asked(streams, jnp.sqrt(0.25 + lumps + _BURST * found.variance) - 0.5)

    sd = jnp.sqrt(found.variance + lumps + asked**2)
    centre, top = average.mean[:, 0], (found.mean + 7 * sd + streams.largest(stream))[:, -1]
    top = top + (layout.asked.sum(axis=1) * top).max(axis=1)
    low = jnp.maximum(centre - 3 * sd[:, 0], 1)
    levels = ladders.around(centre, jnp.maximum(sd[:, 0] / 2, 1), low, top, LEVELS)
    at, (_, size, unit_size, _) = levels[:, None], _widened(stream)

    def chance(units: Units, ahead: Ahead, more: int = 0) -> Array:
        return reaching(at + more, _widened(units), ahead, streams.heaviness(_widened(stream)))

    beyond, further = (streams.beyond(part.log_beyond, levels + more)[:, None] for more in (0, 1))
    ahead = streams.ahead(_widened(stream), beyond)
    larger = jnp.where(at > 0, jnp.minimum(size * (beyond - further), 1), 1)
    unfilled = chance(found, ahead)
    lines = chance(found, Ahead(size - 1, jnp.maximum(size * (unit_size - size), 0), larger))
    refusing = chance(average, geometric(_widened(asked), at))
    exceeding, mean = chance(average, NONE_AHEAD, 1), _widened(average.mean)
    summed = ladders.summed_above(exceeding, at)
    backorders = mean * summed / (summed[..., :1] + TINY)

    # Demand that goes elsewhere is not reordered. So the law of what is on order is cut off, as
    # Erlang's is; but a review or a supplier's backlog leaves little room for that.
    lost = _widened(layout.turns_away[:, None] * times.sure / (times.mean + delay + TINY))
    lost, ends = lost * (2 - lost), 2 / (unit_size + 1)  # shortages come late in a review period
    cut = jnp.maximum(backorders / (exceeding + TINY), 1) * ends
    left = 1 - exceeding * cut / (cut + 1 - ends + TINY)
    met = jnp.minimum((1 - unfilled) / (left + 1e-9), at / (mean + TINY))
    met = jnp.minimum(jnp.maximum(met, (1 - beyond) * at / (at + mean + TINY)), 1 - beyond)
    # What is turned away in one review period spares as much in each of the next few.
    few = _widened(jnp.maximum(times.sure / (2 * (times.mean - times.sure) + 1e-12), 1))
    met = 1 - unfilled + lost * jnp.clip(met - 1 + unfilled, 0, unfilled * few / (1 + few))
    kept = (1 - unfilled + 1e-9) / (met + 1e-9)
    on_hand = jnp.maximum(at - mean + backorders, 0)
    on_hand += lost * jnp.clip(mean * (1 - met) - backorders, 0, at - on_hand)

    state, is_counter = np.arange(STATES)[:, None], layout.is_counter[:, None, None]
    overdue = []
    for within in part.withins:
        over, rest, _ = times.after(within)
        late = chance(on_order(stream.as_found(), rest, found_owed), ahead)
        late *= (1 - _widened(over) * (state < EMPTY)) * (1 - met) / (unfilled + TINY)
        overdue.append(jnp.minimum(late, 1 - met) * (not layout.has_emergency))
    # A counter's reserve is lent only if it is a supplier's.
    refusing = jnp.maximum(1 - (1 - refusing) / kept, 0)
    refusing = jnp.where(is_counter & ~layout.supplies[:, None, None], 1, refusing)
    is_exposed = ~is_counter | (state >= EMPTY)
    shelves = Shelves(
        (1 - met) * is_exposed,
        jnp.maximum(1 - (1 - lines) / kept, 0) * is_exposed,
        refusing * (~is_counter | (state > 0)),
        kept,
        on_hand,
        backorders * (not layout.has_emergency),
        tuple(overdue),
    )
    # What was lent in a backlog has been away for half of it.
    return shelves, levels, Lending(times.mean + delay / 2, 1 + asked)


def since_a_receipt(part: Part, layout: Layout, lot: Array, size: Array) -> Array:
    """Each receipt refills a counter first, so it shares only in this much of a backlog, [L, 1]."""
    rate = layout.below @ part.rate + TINY
    between = jnp.maximum(lot / rate, part.review_period[layout.depots])
    since = rate * (layout.above * between).max(axis=1) / 2 + 2 * size
    return (since[layout.family] / jnp.maximum(1 - part.rate / rate[layout.family], 1e-9))[:, None]


def _owed(streams: Streams, likely_lot: Array) -> tuple[Units, Units, Array]:
    """What its depot owes each shelf, [L, STATES]: over time and as found; and for how long."""
    part, layout = streams.part, streams.layout
    family, total = layout.family, streams.depot.rate[layout.family, None]
    share = jnp.where(total > 0, part.rate[:, None] / (total + TINY), 0)
    size, doubt = streams.backlog_size[family, None], part.long_doubt[:, None]
    backlog, spread = streams.backlog[family], streams.spread[family]
    since = since_a_receipt(part, layout, likely_lot, streams.backlog_size)
    cut = jnp.where(layout.is_counter[:, None], jnp.minimum(since / (backlog + TINY), 1), 1)
    backlog, spread = backlog * cut, spread * cut**2 + (1 - cut) * (backlog * cut) ** 2 / 3
    found = share * (1 + doubt) / (1 + share * doubt)
    return (
        share_of(backlog, spread, share, size, doubt),
        share_of(backlog, spread, found, size, doubt / (1 + doubt)),
        backlog / (total + TINY) * (total > 0),
    )


def _asked(streams: Streams, overshoot: Array) -> Array:
    """The units ahead of one that is asked of each shelf: by as many, its askers are short."""
    layout = streams.layout
    related, others = (
        (layout.asked * is_so).sum(axis=1) * (streams.part.rate + TINY)
        for is_so in (layout.is_related, ~layout.is_related)
    )
    asking = (related + others).sum(axis=1, keepdims=True)
    return (related @ overshoot + others @ overshoot[:, :1]) / (asking + TINY**2)


def _widened(arrays: PyTree) -> PyTree:
    return jax.tree.map(lambda each: each[..., None], arrays)
