"""The chances of the states of one part's depots, for ladders of reorder points and of lots."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinv._models.network import ladders
from jaxinv._models.network.moments import NONE_AHEAD, TINY, Ahead, Units, geometric, reaching
from jaxinv._models.network.streams import EMPTY, STATES, Streams
from jaxinv._models.reorder_point.policy import Point, cycle_orders
from jaxinv._models.reorder_point.stock_points import Demand, between_reviews

POINTS = 32
NEGATIVE_POINTS = 6  # below -1, where its parent's backlog, or lending, may push a depot
# Lots, as multiples of a likely one. They follow a lot of 1 and the least lot.
_LOTS = np.array([0.3, 0.55, 0.78, 1, 1.27, 1.6, 2.2, 3.5, 7, 20])
LOTS, LIKELY_LOT = len(_LOTS) + 2, 6
_CELLS = 96  # of a depot's demand


class Depots(NamedTuple):
    """[V, POINTS, LOTS] each."""

    chances: Array  # and then STATES
    on_hand: Array
    still_short: tuple[Array, ...]  # of the units that it does not cover, after each `within`


def lots_of(streams: Streams) -> Array:
    """[V, LOTS]."""
    part, scale = streams.part, streams.scale
    economic = 2 * part.order_cost * streams.depot.rate / (part.holding_cost + TINY)
    economic = jnp.sqrt(jnp.minimum(economic, 1e14))
    # Larger lots also run short less often.
    likely = jnp.sqrt(economic**2 + 0.7 * economic * scale + (scale / 5) ** 2)[:, None]
    least, pack = (each[streams.layout.depots, None] for each in (part.least_lot, part.pack))
    packs = jnp.concatenate([least, jnp.maximum(likely, least) * _LOTS], axis=1) / pack
    return jnp.concatenate(
        [jnp.minimum(least / 2, 1), ladders.rising(packs, least / pack) * pack], 1
    )


def tabulate_depots(streams: Streams, lots: Array, asked: Array) -> tuple[Depots, Array]:
    """With the points. `asked`, [V], is the mean of the units ahead of one in a lateral request."""
    layout, part = streams.layout, streams.part
    stream, times = jax.tree.map(lambda each: each[:, None], (streams.depot, streams.depot_times))
    average, found = (each.during(*times[:2]) for each in (stream, stream.as_found()))
    sd = jnp.sqrt(found.variance + stream.unit_size**2)
    top = found.mean + 7 * sd + streams.largest(stream) / 3
    top += (layout.parent.sum(axis=1) * streams.deepest)[:, None]
    low = jnp.maximum(average.mean - 5 * sd, 1)
    width, count = jnp.maximum(sd / 2, 1), POINTS - NEGATIVE_POINTS
    usual = ladders.around(average.mean, width, low, top, count)[:, 0]
    below = -ladders.geometric(streams.scale / 8, streams.deepest, NEGATIVE_POINTS)[:, ::-1]
    points = jnp.concatenate([below, usual], 1) - 1

    first = jnp.floor(low) - 1
    step = jnp.ceil((found.mean + 9 * sd - first) / _CELLS)
    cells = first + step * np.arange(_CELLS)
    log_beyond = jnp.log(streams.mix @ jnp.exp(part.log_beyond) + TINY)
    own = streams.ahead(stream, streams.beyond(log_beyond, cells + 1))

    def exceeding(units: Units, ahead: Ahead) -> Array:
        return reaching(cells + 1, units, ahead, streams.heaviness(stream))

    def over_a_lot(values: Array, shift: Array | float, slope: float = 0) -> Array:
        """The mean over positions of a function of position + shift. It is 0 above the cells, and
        below them it is 1, or else falls by `slope`."""
        values = values.at[:, -1].set(0)
        sums, falls = ladders.summed_above(values, cells), -jnp.diff(values, append=0.0) / step

        def from_on(position: Array) -> Array:
            way = (position + shift - first[..., None]).reshape(len(cells), -1)
            cell = jnp.clip(jnp.floor((way + 0.5) / step), 0, _CELLS - 1)
            total, level, fall = (
                jnp.take_along_axis(each, cell.astype("int32"), 1, mode="promise_in_bounds")
                for each in (sums, values, falls)
            )
            past, level = way - cell * step, level if slope else jnp.where(way < 0, 1, level)
            fall = jnp.where(way < 0, slope, fall)
            return (total - past * (level - fall * (past - 1) / 2)).reshape(position.shape)

        lowest = points[..., None] + 1
        return (from_on(lowest) - from_on(lowest + lots[:, None])) / lots[:, None]

    short = exceeding(found, own)
    refusing = jnp.maximum(exceeding(found, geometric(asked[:, None], cells + 1)), short)
    uncovered, edges = over_a_lot(short, -1), streams.edges.T[EMPTY:-1, :, None, None]
    backlogged = jax.vmap(over_a_lot, (None, 0))(exceeding(found, NONE_AHEAD), edges)
    worse = [over_a_lot(refusing, -1), uncovered, *jnp.minimum(backlogged, uncovered)]
    chances = -jnp.diff(jnp.stack([1 + 0 * uncovered, *worse, 0 * uncovered], axis=-1))
    is_real = (layout.depots >= 0)[:, None, None]
    chances = jnp.where(is_real[..., None], jnp.maximum(chances, 0), np.arange(STATES) == 0)

    summed = ladders.summed_above(exceeding(average, NONE_AHEAD), cells)
    backlog = over_a_lot(summed * (average.mean - first) / (summed[:, :1] + TINY), 0, 1)
    net = points[..., None] + (lots[:, None] + 1) / 2 - average.mean[..., None]
    on_hand = jnp.clip(net + backlog, 0, jnp.maximum(points[..., None] + lots[:, None], 0))

    still_short = []
    for within in part.withins:
        over, rest = jax.tree.map(lambda each: each[:, None], streams.depots_after(within))
        short = over_a_lot(exceeding(stream.as_found().during(*rest[:2]), own), -1)
        still_short.append(jnp.clip(short * (1 - over[..., None]) / (uncovered + TINY), 0, 1))
    return Depots(chances, on_hand * is_real, tuple(still_short)), points


class Ordering(NamedTuple):
    """[V] each, as in `Point`."""

    rate: Array
    batch: Array
    sure: Array

    def orders(self, lot: Array) -> Array:
        """From outside, per time. They never rise with the lot. Depots are the last axis."""
        given: Any = {**dict.fromkeys(Point._fields), **self._asdict(), "size": self.batch}
        point: Point[Array] = Point(**given | {"up_to": 0 * lot})
        return cycle_orders(point, lot) / lot


def ordering_of(streams: Streams) -> Ordering:
    """A depot sees a site's demand once in each of that site's reviews, if there is any."""
    part, layout, rate = streams.part, streams.layout, streams.depot.rate
    in_a_review = jnp.maximum(part.rate / part.size * streams.reviews, 1e-9)
    events = layout.below @ (part.rate / part.size * -jnp.expm1(-in_a_review) / in_a_review)
    size = jnp.maximum(rate / (events + TINY), 1)
    demand = Demand(size, size * (size - 1), events * part.review_period[layout.depots])
    return Ordering(rate * layout.buys[layout.depots], *between_reviews(demand)[1:])
