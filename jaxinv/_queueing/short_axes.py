"""Operations along the short leading axes of batch-last arrays.

Written out, they fuse with their neighbours and vectorise over the batch; XLA's own reductions do
neither. Long axes fall back on those, which keeps compile time bounded.
"""

import functools
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import PyTree

LONGEST_WRITTEN_OUT = 20  # compile time grows with each term

Index = Array | int


def total(terms: Array, axis: int = 0) -> Array:
    return _fold(lax.add, jnp.sum, terms, axis)


def least(terms: Array, axis: int = 0) -> Array:
    return _fold(lax.min, jnp.min, terms, axis)


def least_by_halves(rows: Array) -> Array:
    """For a first axis of any length. XLA vectorises this; its own reduction is far slower."""
    while len(rows) > 1:
        half = (len(rows) + 1) // 2
        rows = jnp.minimum(rows[:half], rows[-half:])
    return rows[0]


def greatest(terms: Array, axis: int = 0) -> Array:
    return _fold(lax.max, jnp.max, terms, axis)


def blocks_of(counts: Array, size: int) -> Array:
    """How many blocks hold the largest count. That is found fastest among 32-bit integers."""
    by_lane = counts.max(axis=tuple(range(counts.ndim - 1)), initial=0)
    return lax.div(by_lane.astype(jnp.int32).max(initial=0).astype(int) + (size - 1), size)


def sum_over(count: int, term: Callable[[Index], Array]) -> Array:
    """term(0) + ... + term(count - 1), for a count of at least 1."""
    if count <= LONGEST_WRITTEN_OUT:
        return functools.reduce(jnp.add, map(term, range(count)))
    return lax.fori_loop(1, count, lambda index, so_far: so_far + term(index), term(0))


def pick(rows: Array, index: Array | np.ndarray) -> Array:
    """rows[index], for an index known to be in range."""
    return jnp.asarray(rows).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def rows_at(table: Array, start: Index, count: int) -> Array:
    return lax.dynamic_slice_in_dim(table, start, count, allow_negative_indices=False)


def put(table: Array, row: Index, value: Array) -> Array:
    """The table with one row replaced. Unlike `at`, this is no scatter."""
    return lax.dynamic_update_index_in_dim(table, value, row, 0, allow_negative_indices=False)


def floats(counts: Array) -> Array:
    """Whole numbers from 0 to 2^52 as floats. Most CPUs can vectorise this, but not `astype`."""
    if counts.dtype != jnp.int64:
        return counts.astype(float)
    offset = np.float64(2**52)
    return lax.bitcast_convert_type(counts | offset.view(np.int64), float) - offset


def digits(number: Array, stride: Array, size: Array) -> Array:
    """number // stride % size, for whole numbers held as floats.

    XLA may multiply by a reciprocal in place of dividing, and 49 * (1 / 49) is below 1. So the
    quotients are taken half a unit further on.
    """
    return jnp.floor((number + 0.5) / stride) - jnp.floor((number + 0.5) / (stride * size)) * size


def stored(values: PyTree) -> PyTree:
    """The same arrays. XLA then holds them in memory, instead of working them out again."""
    return lax.optimization_barrier(values)


def _fold(
    pair: Callable[..., Array], whole: Callable[..., Array], terms: Array, axis: int
) -> Array:
    if not 0 < terms.shape[axis] <= LONGEST_WRITTEN_OUT:
        return whole(terms, axis)
    rows = (lax.index_in_dim(terms, row, axis, keepdims=False) for row in range(terms.shape[axis]))
    return functools.reduce(pair, rows)
