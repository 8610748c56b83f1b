"""Rising whole numbers at which a part's figures are tabulated. Between them, those are linear."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax


def rising(values: Array, least: Array | float = 0) -> Array:
    """Rounded, from `least` on, and each raised above the one before, along the last axis."""
    steps = np.arange(values.shape[-1])
    return lax.cummax(jnp.maximum(jnp.rint(values) - steps, least), values.ndim - 1) + steps


def geometric(first: Array, last: Array, count: int) -> Array:
    first = jnp.maximum(first, 1)[..., None]
    return rising(first * (last[..., None] / first) ** np.linspace(0, 1, count), 1)


def around(centre: Array, width: Array, low: Array, top: Array, count: int) -> Array:
    """0, and then from `low` to `top`: even within `width` of the centre, and geometric beyond."""
    first, last = (jnp.arcsinh((end - centre) / width)[..., None] for end in (low, top))
    angles = first + (last - first) * np.linspace(0, 1, count - 1)
    levels = centre[..., None] + width[..., None] * jnp.sinh(angles)
    return rising(jnp.concatenate([0 * levels[..., :1], levels], axis=-1))


def place_of(ladder: Array, value: Array) -> tuple[Array, Array]:
    """The step below each value, and the share of the way to the next, from 0 to 1."""
    step = (ladder[..., 1:-1] <= value[..., None]).sum(axis=-1, dtype="int32")
    low, high = (at_step(ladder, step + ahead) for ahead in (0, 1))
    return step, jnp.clip((value - low) / (high - low), 0, 1)


def at_step(ladder: Array, step: Array) -> Array:
    return jnp.take_along_axis(ladder, step[..., None], -1, mode="promise_in_bounds")[..., 0]


def summed_above(values: Array, ladder: Array) -> Array:
    """The sum over all whole numbers from each step on, up to the last. The axis is the last."""
    width = jnp.diff(ladder)
    cells = width * values[..., :-1] + jnp.diff(values) * (width - 1) / 2
    return cells @ np.tri(values.shape[-1] - 1, values.shape[-1])
