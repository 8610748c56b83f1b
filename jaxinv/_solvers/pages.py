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
from jaxinv._queueing.short_axes import least, total
from jaxinv._runtime.chunks import pad_rows, round_up
from jaxinv._solvers.portfolio import TIE, Table

WIDTH = 16


class Pages(NamedTuple):
    cost: Array  # [WIDTH, R]; inf in an empty slot
    wait: Array  # [G, WIDTH, R], scaled
    owner: Array  # [R], rising
    unlisted_cost: Array  # [P]; both R and P are padded


class Choice(NamedTuple):
    slot: Array  # [P]
    value: Array  # [P]; 0 for padding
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
        pad_rows(table.unlisted_cost, round_up(len(table.unlisted_cost), 16), 0),
    )
    return Pages(*arrays), column.ravel()


def values(pages: Pages, multipliers: Array) -> Array:
    return pages.cost + total(multipliers[:, None, None] * pages.wait)


def choose(pages: Pages, multipliers: Array) -> Choice:
    """Each part's policy of least value at these scaled multipliers; the first, if some tie."""

    def least_of_part(per_page: Array) -> Array:
        return jax.ops.segment_min(
            per_page, pages.owner, len(pages.unlisted_cost), indices_are_sorted=True
        )

    value = values(pages, multipliers)
    best = least_of_part(least(value))
    slots = jnp.arange(float(value.size)).reshape(-1, WIDTH).T
    tied = value <= best[pages.owner] * (1 + TIE)
    real = best < jnp.inf
    slot = jnp.where(real, least_of_part(least(jnp.where(tied, slots, jnp.inf))), 0).astype(int)
    cost, wait = (jnp.where(real, each, 0).sum(axis=-1) for each in in_slots(pages, slot))
    return Choice(slot, jnp.where(real, best, 0), cost, wait)


def in_slots(pages: Pages, slot: Array) -> tuple[Array, Array]:
    """The cost and the waits in these slots."""
    page, place = slot >> (WIDTH.bit_length() - 1), slot & (WIDTH - 1)
    return pages.cost[place, page], pages.wait[:, place, page]
