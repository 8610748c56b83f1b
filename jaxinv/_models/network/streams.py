"""One part's demand at each shelf and depot, its resupply times, and the states of its depots.

In the first state a depot's free stock covers a lateral request, in the second only an order of its
own customers, and in the third neither. In the others it has a backlog, of rising size.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinv._models.network import ladders
from jaxinv._models.network.layout import Layout
from jaxinv._models.network.moments import TINY, Ahead, Stream
from jaxinv._models.network.service import is_late
from jaxinv._models.network.terms import Part

STATES, EMPTY = 12, 2  # all of them, and those with free stock
# A few huge orders would else decide the moments of all. Their own law is read as it is.
_MOST_SIZE_VARIATION = 4.0
_LOGNORMAL_FROM = 0.5  # a squared variation of lognormal sizes from which their sums are so too


class Resupply(NamedTuple):
    """The time whose demand is on order, as if it were uniform."""

    mean: Array
    variance: Array
    sure: Array  # the part that is no wait for a review

    @staticmethod
    def of(part: Part) -> "Resupply":
        """The fitted law counts whole days, and reviews at least daily."""
        days = jnp.maximum(jnp.ceil(part.lead_time / (part.day + TINY) - 1e-6), 1)
        sure = jnp.where(part.day > 0, (days - 1) * part.day, part.lead_time)
        cycle, is_reviewed = (
            jnp.maximum(part.review_period, part.day),
            part.review_period > part.day,
        )
        variance = part.lead_time_sd**2 + cycle**2 / 12
        return Resupply(sure + cycle / 2, variance, sure + ~is_reviewed * cycle / 2)

    def after(self, within: Array) -> tuple[Array, "Resupply", Array]:
        """The chance that it is over by then, what is left if not, and the mean time to spare."""
        span = jnp.sqrt(12 * self.variance)
        first = self.mean - span / 2
        over = jnp.clip((within - first) / (span + TINY), 0, 1)
        over = jnp.where(span > 0, over, ~is_late(first, within))
        rest = span * (1 - over)
        left = Resupply(jnp.maximum(first - within, 0) + rest / 2, rest**2 / 12, self.sure)
        return over, left, over * (within - first - over * span / 2)


class Streams:
    """Arrays are [L] for shelves, [V] for depots, and [V, STATES] for their backlogs."""

    def __init__(self, part: Part, layout: Layout) -> None:
        self.part, self.layout, times = part, layout, Resupply.of(part)
        rate, unit_size = part.rate, part.unit_size
        if layout.has_heavy_tails:
            unit_size = jnp.minimum(unit_size, part.size * (1 + _MOST_SIZE_VARIATION))
        self.shelf = Stream(rate, part.size, unit_size, part.doubt)
        self.shelf_times: Resupply = jax.tree.map(lambda each: each * ~layout.is_counter, times)
        self.reviews = part.review_period * ~layout.is_counter

        total = layout.below @ rate
        self.mix = mix = layout.below * rate / (total + TINY)[:, None]  # [V, L]
        common = jnp.sqrt(jnp.minimum(part.common_doubt, part.long_doubt))
        doubt = mix**2 @ (part.long_doubt - common**2) + (mix @ common) ** 2
        size = 1 / (mix @ (1 / part.size) + (total == 0))
        self.depot = depot = Stream(total, size, jnp.maximum(mix @ unit_size, 1), doubt)
        own = jax.tree.map(lambda each: each[layout.depots], times)
        # A review gathers the demand below it into one order, and a lead time holds whole ones.
        between = layout.above.T - np.eye(len(total))
        shares = jnp.concatenate([mix, between * total / (total + TINY)[:, None]], axis=1)
        reviews = jnp.append(self.reviews, part.review_period[layout.depots])
        variance = own.variance + shares**2 @ reviews**2 / 6
        self.depot_times: Resupply = own._replace(variance=variance)

        chain = depot.as_found().during(*(layout.above @ each for each in self.depot_times[:2]))
        self.scale = jnp.sqrt(chain.variance + depot.unit_size**2)
        self.deepest = chain.mean + 3 * self.scale
        # Good plans keep a backlog within a few deviations. The last state stands for all others.
        usual = jnp.minimum(5 * self.scale, self.deepest / 1.4)
        edges = ladders.geometric(self.scale / 4, usual, STATES - EMPTY - 2)
        edges = ladders.rising(jnp.concatenate([edges, self.deepest[:, None]], axis=1))
        self.edges = jnp.pad(edges, ((0, 0), (EMPTY + 1, 0)))  # the largest backlog of each state
        width = jnp.diff(self.edges, prepend=0.0)
        backlog = self.edges - 0.55 * jnp.maximum(width - 1, 0)  # smaller ones are likelier
        self.backlog = jnp.maximum(backlog, chain.mean[:, None] * (np.arange(STATES) == STATES - 1))
        self.spread = jnp.maximum(width**2 - 1, 0) / 12
        self.backlog_size = (depot.unit_size + total * (shares**2 @ reviews) + 1) / 2

    def depots_after(self, within: Array) -> tuple[Array, Resupply]:
        """As `Resupply.after`, in the time that a depot's shelves have to spare on average."""
        shelves = self.layout.members * self.mix
        spare = shelves @ self.shelf_times.after(within)[2] / (shelves.sum(axis=1) + TINY)
        return self.depot_times.after(spare)[:2]

    def heaviness(self, stream: Stream) -> Array | None:
        """See `reaching`."""
        if not self.layout.has_heavy_tails:
            return None
        return jnp.clip((stream.unit_size / stream.size - 1) / _LOGNORMAL_FROM, 0, 1)

    def ahead(self, stream: Stream, reach: Array) -> Ahead:
        """In its own order. Geometric sizes have no memory, and the others are lognormal."""
        mean = jnp.maximum(stream.unit_size - 1, 0) / 2
        if not self.layout.has_heavy_tails:
            return Ahead(mean, mean * (1 + mean), reach)
        square = stream.unit_size**3 / (3 * stream.size) - stream.unit_size**2 / 4 - 1 / 12
        return Ahead(mean, jnp.maximum(square, 0), reach)

    def beyond(self, log_shares: Array, levels: Array) -> Array:
        """The shares of units that an order has beyond these levels, [N, C]."""
        read = functools.partial(jnp.interp, right=-70.0)
        return jnp.exp(jax.vmap(read, (0, None, 0))(levels, self.part.sizes, log_shares))

    def largest(self, stream: Stream) -> Array:
        """An order beyond which there is next to nothing."""
        return (25 if self.layout.has_heavy_tails else 6) * (stream.unit_size - 1) + 6
