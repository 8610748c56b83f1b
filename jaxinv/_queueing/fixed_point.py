"""A batched fixed-point iteration that reports, row by row, whether it settled."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jaxinv._queueing.short_axes import total

TOLERANCE = 1e-9
# Extrapolating at every sweep nearly always settles within this many. Where stock is far below the
# load it may not. Plain sweeps then go between the leaps, so that only the slow direction is left.
_EAGER_SWEEPS = 30
_SWEEPS_PER_LEAP = 8


def fixed_point(
    sweep: Callable[[Array], Array], start: Array, most_sweeps: Array
) -> tuple[Array, Array]:
    """Iterate `sweep` upwards from `start`, [K, batch], extrapolating from the last two steps.

    This is Anderson acceleration of depth one.
    """

    def is_settled(point: Array, image: Array) -> Array:
        return total(jnp.maximum(jnp.abs(image - point) - TOLERANCE * image, 0)) == 0

    def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
        count, point, image, last_point, last_image = state
        residual = image - point
        change = residual - (last_image - last_point)
        spread = total(change * change)
        eager = count < _EAGER_SWEEPS
        usable = (eager | (count % _SWEEPS_PER_LEAP == 0)) & (spread > 0)
        weight = jnp.where(usable, total(residual * change) / spread, 0)
        weight = jnp.clip(weight, jnp.where(eager, -50, -1e7), 1)
        # NaN marks a settled row. It stands still, so that the rest of the batch cannot move it.
        weight = weight / jnp.where(is_settled(point, image), jnp.nan, 1)
        guess = jnp.clip(image - weight * (image - last_image), start, 2 * image)
        guess = jnp.where(jnp.isnan(weight), point, guess)
        return count + 1, guess, sweep(guess), point, image

    def unsettled(state: tuple[Array, ...]) -> Array:
        return (state[0] < most_sweeps) & ~is_settled(state[1], state[2]).all()

    image = sweep(start)
    first: tuple[Array, ...] = jnp.array(1), start, image, start, image
    _, point, image, _, _ = jax.lax.while_loop(unsettled, step, first)
    return point, is_settled(point, image)
