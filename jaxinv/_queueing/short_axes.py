"""Operations along the short leading axes of batch-last arrays.

Written out, they fuse with their neighbours and vectorise over the batch; XLA's own reductions do
neither. Long axes fall back on those, which keeps compile time bounded.
"""

import functools
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

LONGEST_WRITTEN_OUT = 20


def total(terms: Array, axis: int = 0) -> Array:
    return _fold(lax.add, jnp.sum, terms, axis)


def least(terms: Array, axis: int = 0) -> Array:
    return _fold(lax.min, jnp.min, terms, axis)


def pick(rows: Array, index: Array | np.ndarray) -> Array:
    """rows[index], for an index known to be in range."""
    return rows.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _fold(
    pair: Callable[..., Array], whole: Callable[..., Array], terms: Array, axis: int
) -> Array:
    if not 0 < terms.shape[axis] <= LONGEST_WRITTEN_OUT:
        return whole(terms, axis)
    rows = (lax.slice_in_dim(terms, row, row + 1, axis=axis) for row in range(terms.shape[axis]))
    return lax.squeeze(functools.reduce(pair, rows), [axis])
