"""All that the approximate evaluation reads of a part."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxinv._models.network.depots import (
    LIKELY_LOT,
    Depots,
    Ordering,
    lots_of,
    ordering_of,
    tabulate_depots,
)
from jaxinv._models.network.layout import Layout
from jaxinv._models.network.moments import TINY, Units, share_of
from jaxinv._models.network.shelves import Lending, Shelves, tabulate_shelves
from jaxinv._models.network.streams import Streams
from jaxinv._models.network.terms import Part


class Tables(NamedTuple):
    shelves: Shelves  # these two in 32 bits, since they take nearly all the memory
    depots: Depots
    levels: Array  # [L, LEVELS]
    points: Array  # [V, POINTS]: reorder points, less the reserve
    lots: Array  # [V, LOTS]
    ordering: Ordering
    lending: Lending
    backlog: Array  # [V, STATES]
    passed_on: Units  # [V, STATES]: a depot's share in each state of its parent
    depot_size: Array  # [V]: of a geometric order that is as lumpy
    depot_time: Array
    in_time: tuple[Array, ...]  # the chance that what it orders now comes before each `within`
    likely_lot: Array  # that which the counters are tabulated for
    backlog_size: Array
    gathered: Array  # that, and half the demand between its own reviews


def tabulate(part: Part, layout: Layout) -> Tables:
    streams = Streams(part, layout)
    stream, parent, lots = streams.depot, jnp.asarray(layout.parent), lots_of(streams)
    likely_lot = jnp.minimum(lots[:, LIKELY_LOT], part.most_lot[layout.depots])
    shelves, levels, lending = tabulate_shelves(streams, likely_lot)
    depots, points = tabulate_depots(streams, lots, lending.burst[layout.depots, 0] - 1)
    shelves, depots = jax.tree.map(lambda each: each.astype("float32"), (shelves, depots))
    share = stream.rate * parent.sum(axis=1) / (parent @ stream.rate + TINY)
    size = jnp.maximum(parent @ streams.backlog_size, 1)
    backlog, spread = parent @ streams.backlog, parent @ streams.spread
    return Tables(
        shelves=shelves,
        depots=depots,
        levels=levels,
        points=points,
        lots=lots,
        ordering=ordering_of(streams),
        lending=lending,
        backlog=streams.backlog,
        passed_on=share_of(backlog, spread, share[:, None], size[:, None], stream.doubt[:, None]),
        depot_size=(stream.unit_size + 1) / 2,
        depot_time=streams.depot_times.mean,
        in_time=tuple(streams.depots_after(within)[0] for within in part.withins),
        likely_lot=likely_lot,
        backlog_size=streams.backlog_size,
        gathered=streams.backlog_size + stream.rate * part.review_period[layout.depots] / 2,
    )
