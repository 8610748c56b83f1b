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

    def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
        count, point, last_residual, last_image, _ = state
        image = sweep(point)
        residual = image - point
        change = residual - last_residual
        apart = jnp.where(jnp.abs(residual) <= TOLERANCE * image, 0.0, 1.0)
        apart, spread, overlap = map(total, (apart, change * change, residual * change))
        moving = apart > 0
        eager = count < _EAGER_SWEEPS
        usable = (count > 1) & (eager | (count % _SWEEPS_PER_LEAP == 0)) & (spread > 0)
        weight = jnp.where(usable, overlap / spread, 0)
        weight = jnp.clip(weight, jnp.where(eager, -50, -1e7), 1)
        guess = jnp.clip(image - weight * (image - last_image), start, 2 * image)
        # A settled row stands still, so that the rest of the batch cannot move it.
        return count + 1, jnp.where(moving, guess, point), residual, image, moving

    def unsettled(state: tuple[Array, ...]) -> Array:
        return (state[0] <= most_sweeps) & state[4].any()

    first: tuple[Array, ...] = jnp.array(1), start, start, start, jnp.ones(start.shape[1:], bool)
    _, point, _, _, moving = jax.lax.while_loop(unsettled, step, first)
    return point, ~moving
