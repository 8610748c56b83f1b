"""Real Fourier transforms along the last axis, which are safe to run from many threads.

On a CPU, XLA deals a large batch of transforms to its pool of threads, and waits in one of them.
With JAX 0.11.2, enough programs that do so at once leave no thread to work, and all hang. One row,
or a small batch, stays in its own thread.
"""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap

_CELLS_AT_ONCE = 2**14  # half of what XLA begins to deal out


def rfft(values: Array) -> Array:
    return _in_pieces(jnp.fft.rfft, values.shape[-1])(values)


def irfft(transform: Array) -> Array:
    """For an even number of cells."""
    return _in_pieces(jnp.fft.irfft, 2 * (transform.shape[-1] - 1))(transform)


def _in_pieces(whole: Callable[[Array], Array], cells: int) -> Callable[[Array], Array]:
    together = max(_CELLS_AT_ONCE // cells, 1)

    @custom_vmap
    def transformed(values: Array) -> Array:
        rows = values.reshape(-1, values.shape[-1])
        if len(rows) <= together:
            return whole(values)
        piecewise = partial(lax.map, whole, batch_size=together)
        answers = lax.platform_dependent(rows, cpu=piecewise, default=whole)
        return answers.reshape(*values.shape[:-1], -1)

    # Rows that `vmap` adds count too.
    transformed.def_vmap(lambda _size, _batched, values: (transformed(values), True))
    return transformed
