"""A table of policies in a fixed shape, for pricing inside a jitted loop.

Parts have from one policy to many thousands, so each part's policies fill as many pages of equal
width as they need. A policy's *slot* is page * WIDTH + its place on the page.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinv._core.types import Floats, Ints
from jaxinv._queueing.short_axes import least, pick, total
from jaxinv._runtime.chunks import pad_rows, round_up
from jaxinv._solvers.portfolio import Table

WIDTH = 16
MOST_SLOTS = 2**25  # leaves 27 bits of a value, so it is rounded down by under a relative 1e-8
_SLOT_MASK = MOST_SLOTS - 1


class Pages(NamedTuple):
    cost: Array  # [WIDTH, R]; inf in an empty slot
    wait: Array  # [G, WIDTH, R], scaled
    owner: Array  # [R], rising
    unlisted_cost: Array  # [P]; both R and P are padded


class Choice(NamedTuple):
    slot: Array  # [P]
    floor: Array  # [P]: the least values, rounded down; 0 for padding
    cost: Array
    wait: Array  # [G]


def layout(part: Ints) -> tuple[Ints, Ints]:
    """For columns sorted by part: the column in each slot, [R, WIDTH], or -1; each page's owner."""
    counts = np.bincount(part)
    pages = -(-counts // WIDTH)
    size = round_up(int(pages.sum()), 16)
    first_slot, first_column = WIDTH * (np.cumsum(pages) - pages), np.cumsum(counts) - counts
    column = np.full(size * WIDTH, -1)
    column[np.arange(len(part)) + (first_slot - first_column)[part]] = np.arange(len(part))
    return column.reshape(size, WIDTH), pad_rows(np.repeat(np.arange(len(counts)), pages), size)


def pages_of(table: Table, scale: Floats) -> tuple[Pages, Ints]:
    """The pages, and the table's column in each slot."""
    column, owner = layout(table.columns.part)
    arrays: Any = (
        np.where(column.T >= 0, table.columns.cost[column.T], np.inf),
        (table.columns.wait * scale).T[:, column.T],
        owner,
        padded_parts(table.unlisted_cost),
    )
    return Pages(*arrays), column.ravel()


def padded_parts(per_part: Floats) -> Floats:
    return pad_rows(per_part, round_up(len(per_part), 16), 0)


def values(pages: Pages, multipliers: Array) -> Array:
    return pages.cost + total(multipliers[:, None, None] * pages.wait)


def choose(pages: Pages, multipliers: Array) -> Choice:
    """Each part's policy of least value at these scaled multipliers; the first, if some tie.

    A value's last bits are replaced by its slot. Floats of 0 or more sort as their bits do, so one
    minimum finds both, and values that differ by rounding alone tie.
    """
    bits = jax.lax.bitcast_convert_type(values(pages, multipliers), jnp.int64)
    slots = jnp.arange(WIDTH)[:, None] + WIDTH * jnp.arange(len(pages.owner))
    best = jax.ops.segment_min(
        least(bits & ~_SLOT_MASK | slots),
        pages.owner,
        len(pages.unlisted_cost),
        indices_are_sorted=True,
        mode="promise_in_bounds",
    )
    floor = jax.lax.bitcast_convert_type(best & ~_SLOT_MASK, jnp.float64)
    real = floor < jnp.inf
    slot = jnp.where(real, best & _SLOT_MASK, 0)
    cost, wait = (jnp.where(real, each, 0).sum(axis=-1) for each in in_slots(pages, slot))
    return Choice(slot, jnp.where(real, floor, 0), cost, wait)


def in_slots(pages: Pages, slot: Array) -> tuple[Array, Array]:
    """The cost and the waits in these slots."""
    page, place = slot >> (WIDTH.bit_length() - 1), slot & (WIDTH - 1)
    flat = place * len(pages.owner) + page
    waits = pages.wait.reshape(len(pages.wait), -1)
    return pick(pages.cost.ravel(), flat), jax.vmap(pick, (0, None))(waits, flat)
