"""Poisson fill rates and backorders for the inner loop of a search, for loads up to 1,400.

They are accurate to about 1e-13 in absolute terms only, but much quicker than `poisson_shelf`.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

BLOCK = 8  # terms summed in one pass
_ROUNDING = 1e-13
_INVERSES = 1 / np.maximum(np.arange(2400.0), 1)


def fill_rate(stock: Array, load: Array, highest: Array | None = None) -> Array:
    """P(Poisson(load) < stock), by Horner's rule. `highest` is from `highest_term`."""
    highest = highest_term(stock, load) if highest is None else highest
    blocks = jnp.ceil((highest - 1) / BLOCK).astype(int)
    # Applied twice, since the whole factor could underflow.
    half = jnp.where(stock > 0, jnp.exp(-load / 2), 0)

    def add_block(done: Array, total: Array) -> Array:
        first = (blocks - done - 1) * BLOCK + 1
        inverses = jax.lax.dynamic_slice(_INVERSES, (first,), (BLOCK,))
        for offset in reversed(range(BLOCK)):
            total = half + jnp.where(first + offset < stock, load * inverses[offset], 0) * total
        return total

    total = jax.lax.fori_loop(0, blocks, add_block, half)
    return jnp.where(total * half > 1 - _ROUNDING, 1, total * half)


def highest_term(stock: Array, load: Array) -> Array:
    """How far the sums must go: the terms beyond are far below rounding."""
    return jnp.minimum(stock.max(), 1.5 * load.max() + 80)


def backorders(stock: Array, load: Array) -> Array:
    stock, load = jnp.broadcast_arrays(stock, load)
    stockouts = 1 - fill_rate(jnp.stack([stock - 1, stock]), load)
    return jnp.maximum(load * stockouts[0] - stock * stockouts[1], 0)
