"""Pricing by a table that lists every policy that could be best.

Parts have from one policy to many thousands, so each fills as many blocks of equal width as it
needs. A policy's *slot* is block * WIDTH + its place in the block.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxinv._core.types import Ints
from jaxinv._engine.kernel import Priced, Start, blank
from jaxinv._engine.pool import Pool
from jaxinv._queueing.short_axes import pick, total
from jaxinv._runtime.chunks import pad_rows, round_up

WIDTH = 16  # the shortest axis that XLA vectorises on a CPU
# Room for the slots of the largest table. It leaves 27 bits of a value, a relative 1e-8.
SLOT_MASK = 2**25 - 1
MOST_SLOTS = SLOT_MASK + 1
_NO_KEY = jnp.iinfo(jnp.int64).max
# A pass over a table this small takes microseconds, and few parts need many policies to round well.
_SMALL_TABLE, _FEW_PARTS, _RUNNERS_UP = 2**16, 400, 9


def layout(part: Ints) -> tuple[Ints, Ints]:
    """For policies sorted by part: the one in each slot, [B, WIDTH], or -1; each block's part."""
    counts = np.bincount(part)
    blocks = -(-counts // WIDTH)
    size = round_up(int(blocks.sum()), 16)
    first_slot, first_column = WIDTH * (np.cumsum(blocks) - blocks), np.cumsum(counts) - counts
    column = np.full(size * WIDTH, -1)
    column[np.arange(len(part)) + (first_slot - first_column)[part]] = np.arange(len(part))
    return column.reshape(size, WIDTH), pad_rows(np.repeat(np.arange(len(counts)), blocks), size)


def key(value: Array, slot: Array | int) -> Array:
    """A value with its last bits replaced by its slot.

    Floats of 0 or more sort as their bits do, so one minimum finds both a value and its slot, and
    values that differ by rounding alone tie.
    """
    return lax.bitcast_convert_type(value, jnp.int64) & ~SLOT_MASK | slot


def value_in(keys: Array) -> Array:
    """Rounded down."""
    return lax.bitcast_convert_type(keys & ~SLOT_MASK, jnp.float64)


@dataclass(frozen=True)
class TablePricer:
    """A `Pricer` but for `figures`. A policy is its slot."""

    cost: Array  # [B, WIDTH]; inf in an empty slot
    terms: Sequence[Array]  # T of [B, WIDTH]: the shortages of which usage is a sum
    on_rows: Array  # [R, T, P]: their weights
    owner: Array  # [B]: each block's part
    unlisted: Array | float  # [P]: proven, no policy that is left out has a lower value

    def first(self, start: Start) -> Priced:
        return blank(lambda: self.price(start.multipliers, start.radius, None))

    def price(self, multipliers: Array, radius: Array, last: Priced | None) -> Priced:
        """The best policies here and at both ends of the radius, and for few parts the next."""
        prices = total(self.on_rows * multipliers[:, None, None])
        slots = jnp.arange(self.cost.size).reshape(self.cost.shape)

        def keys_at(factor: Array | float) -> Array:
            by_block = (pick(price, self.owner)[:, None] * factor for price in prices)
            value = sum(map(jnp.multiply, by_block, self.terms), self.cost)
            return key(jnp.maximum(value, 0), slots)

        def least_of(keys: Array) -> Array:
            parts = self.on_rows.shape[2]
            return jax.ops.segment_min(keys.min(axis=1), self.owner, parts, mode="drop")

        def runner_up(last: Array, _: None) -> tuple[Array, Array]:
            keys = keys_at(1.0)
            found = least_of(jnp.where(keys > pick(last, self.owner)[:, None], keys, _NO_KEY))
            return found, found

        factors = jnp.exp(radius * jnp.array([0.0, -1.0, 1.0]))
        found = lax.map(lambda factor: least_of(keys_at(factor)), factors)
        if self.cost.size <= _SMALL_TABLE or self.on_rows.shape[2] <= _FEW_PARTS:
            found = jnp.concatenate([found, lax.scan(runner_up, found[0], length=_RUNNERS_UP)[1]])
        exists = value_in(found) < jnp.inf
        slot = jnp.where(exists, found & SLOT_MASK, 0)
        shortages = jnp.stack([pick(term.ravel(), slot) for term in self.terms])
        usage = total(self.on_rows[:, :, None] * shortages, axis=1)
        pool = Pool(slot[None], pick(self.cost.ravel(), slot), usage).only(exists)
        return Priced(pool, jnp.minimum(value_in(found[0]), self.unlisted).sum())

    def proven(self, multipliers: Array, pool: Pool) -> None:
        return None

    def handed_on(self, last: Priced, multipliers: Array) -> None:
        return None
