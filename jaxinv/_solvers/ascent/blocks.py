"""A table of policies in a fixed shape, for pricing inside a jitted loop.

Slots are those of the engine's tables. The last axis, S, is one of scenarios: they share the
policies, each at its own cost and usage.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinv._core.types import Floats, Ints
from jaxinv._engine.table import SLOT_MASK, WIDTH, key, layout, value_in
from jaxinv._queueing.short_axes import LONGEST_WRITTEN_OUT, pick
from jaxinv._runtime.chunks import pad_rows, round_up
from jaxinv._solvers.portfolio import Table


class Blocks(NamedTuple):
    cost: Array  # [R, WIDTH, S]; inf in an empty slot
    usage: Array  # [G, R, WIDTH, S], scaled
    owner: Array  # [R], rising
    unlisted_cost: Array  # [P, S]; both R and P are padded


class Choice(NamedTuple):
    slot: Array  # [P, S]
    least_value: Array  # [P, S]: the least values, rounded down; 0 for padding
    cost: Array  # [S]
    usage: Array  # [G, S]


def blocks_of(table: Table, scale: Floats) -> tuple[Blocks, Ints]:
    """The blocks of one scenario, and the table's column in each slot."""
    column, owner = layout(table.columns.part)
    arrays: Any = (
        np.where(column >= 0, table.columns.cost[column], np.inf)[..., None],
        (table.columns.usage * scale).T[:, column, None],
        owner,
        padded_parts(table.unlisted_cost)[:, None],
    )
    return Blocks(*arrays), column.ravel()


def padded_parts(per_part: Floats) -> Floats:
    return pad_rows(per_part, round_up(len(per_part), 16), 0)


def values(blocks: Blocks, multipliers: Array) -> Array:
    return blocks.cost + weighted(blocks.usage, multipliers)


def weighted(terms: Array, factors: Array) -> Array:
    """The sum of terms [K, ..., S or 1] times factors [K, S]."""
    if len(terms) > LONGEST_WRITTEN_OUT:
        return (terms * jnp.expand_dims(factors, range(1, terms.ndim - 1))).sum(axis=0)
    # Taken apart before they are multiplied, the terms fuse into a loop that is twice as fast.
    return functools.reduce(jnp.add, (terms[at] * factors[at] for at in range(len(terms))))


def choose(blocks: Blocks, multipliers: Array) -> Choice:
    """Each part's policy of least value at scaled multipliers [G, S]; the first, if some tie."""
    of_block = key(values(blocks, multipliers), jnp.arange(WIDTH)[:, None]).min(axis=1)
    best = jax.ops.segment_min(
        of_block | WIDTH * jnp.arange(len(blocks.owner))[:, None],
        blocks.owner,
        len(blocks.unlisted_cost),
        indices_are_sorted=True,
        mode="promise_in_bounds",
    )
    return choice_of(blocks, best)


def choice_of(blocks: Blocks, best: Array) -> Choice:
    """From each part's least key, which holds the whole slot."""
    least_value = value_in(best)
    real = least_value < jnp.inf
    slot = jnp.where(real, best & SLOT_MASK, 0)
    cost, usage = (jnp.where(real, each, 0).sum(axis=-2) for each in in_slots(blocks, slot))
    return Choice(slot, jnp.where(real, least_value, 0), cost, usage)


def in_slots(blocks: Blocks, slot: Array) -> tuple[Array, Array]:
    """The cost, [K, S], and the usage, [G, K, S], in each scenario's slots."""
    scenarios = blocks.cost.shape[-1]
    flat = slot * scenarios + jnp.arange(scenarios)
    groups = blocks.cost.size * jnp.arange(len(blocks.usage))[:, None, None]
    return pick(blocks.cost.ravel(), flat), pick(blocks.usage.ravel(), flat + groups)


def rounded_down(costs: Array) -> Array:
    """To the precision of `choose`, so that costs which differ by rounding alone are equal."""
    return value_in(key(costs, 0))
