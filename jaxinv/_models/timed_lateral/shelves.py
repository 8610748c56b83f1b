"""Poisson fill rates and backorders for the inner loop of a search, for loads up to 1,400.

They are accurate to about 1e-13 in absolute terms only, but much quicker than `poisson_shelf`.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxinv._queueing.short_axes import rows_at

_BLOCK = 8  # terms summed in one pass
_ROUNDING = 1e-13
# For each block: the factorial of its first count, over that of each count up to the next block's.
_RATIOS = np.array(
    [[1 / math.perm(first + n, n) for n in range(_BLOCK + 1)] for first in range(0, 2400, _BLOCK)]
)


def fill_rate(stock: Array, load: Array, highest: Array | None = None) -> Array:
    """P(Poisson(load) < stock), by Horner's rule. `highest` is from `highest_term`."""
    stock, load = jnp.broadcast_arrays(stock, load)
    highest = highest_term(stock, load) if highest is None else highest
    blocks = jnp.ceil(highest / _BLOCK).astype(int)
    half = jnp.exp(-load / 2)  # applied twice, since the whole factor could underflow

    def add_block(done: Array, total: Array) -> Array:
        block = blocks - done - 1
        ratios = rows_at(jnp.asarray(_RATIOS), block, 1)[0]
        terms, here = stock - block * _BLOCK, jnp.zeros_like(load)
        for count in reversed(range(_BLOCK)):
            here = here * load + jnp.where(count < terms, ratios[count], 0)
        return half * here + ratios[_BLOCK] * load**_BLOCK * total

    total = jax.lax.fori_loop(0, blocks, add_block, jnp.zeros_like(load))
    return jnp.where(total * half > 1 - _ROUNDING, 1, total * half)


def highest_term(stock: Array, load: Array) -> Array:
    """How far the sums must go: the terms beyond are far below rounding."""
    return jnp.minimum(stock.max(), 1.5 * load.max() + 80)


def backorders(stock: Array, load: Array) -> Array:
    stock, load = jnp.broadcast_arrays(stock, load)
    stockouts = 1 - fill_rate(jnp.stack([stock - 1, stock]), load)
    return jnp.maximum(load * stockouts[0] - stock * stockouts[1], 0)
