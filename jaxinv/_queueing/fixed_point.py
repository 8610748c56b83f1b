"""A fixed-point iteration that reports, for each member of a batch, whether it converged."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxinv._queueing.short_axes import total

TOLERANCE = 1e-9
# Extrapolation nearly always converges within this many steps. Where the map has a kink it may go
# round in circles, so later steps are plain: a share of the residual, which halves when that turns.
ACCELERATED_STEPS = 60
FIRST_SHARE, _LEAST_SHARE, _MOST_SHARE, _GROWTH = 0.25, 1e-3, 0.8, 1.1
_LONG_STEPS = 480  # after these the share no longer grows past the first
WEIGHTS = (-50, 1)


class _State(NamedTuple):
    steps: Array
    point: Array
    residual: Array
    image: Array
    moving: Array
    share: Array
    kept: Array | None


def fixed_point(
    iterate: Callable[[Array, Array], tuple[Array, Array | None]],
    start: Array,
    most_iterations: Array | int,
    least: Array | float,
    tolerance: Callable[[Array], Array] = lambda image: TOLERANCE * image,
    kept: Array | None = None,
) -> tuple[Array, Any, Array]:
    """An x >= `least`, [K, *batch], that is within `tolerance(f(x))` of f(x) = `iterate(x, step)`.

    `iterate` also gives an array like `kept`, which is returned between x and its convergence.
    f may change with the number of the step, if its fixed points do not.
    This is Anderson acceleration of depth one. With the residual r = f(x) - x, and d for the
    change since the step before:

        x <- f(x) - w df,   w = (r . dr) / (dr . dr)
    """

    def step(last: _State) -> _State:
        image, kept = iterate(last.point, last.steps)
        residual = image - last.point
        change = residual - last.residual
        apart = jnp.where(jnp.abs(residual) <= tolerance(image), 0.0, 1.0)
        apart, spread, overlap = map(total, (apart, change * change, residual * change))
        weight = jnp.clip(jnp.where((last.steps > 0) & (spread > 0), overlap / spread, 0), *WEIGHTS)
        is_accelerated, turned = last.steps < ACCELERATED_STEPS, total(residual * last.residual) < 0
        most = jnp.where(last.steps < _LONG_STEPS, _MOST_SHARE, FIRST_SHARE)
        share = jnp.clip(last.share * jnp.where(turned, 0.5, _GROWTH), _LEAST_SHARE, most)
        share = jnp.where(is_accelerated, FIRST_SHARE, share)
        guess = jnp.where(
            is_accelerated,
            jnp.clip(image - weight * (image - last.image), least, 2 * image),
            last.point + share * residual,
        )
        # One that has converged stands still, so that the rest of the batch cannot move it.
        point = jnp.where(apart > 0, guess, last.point)
        return _State(last.steps + 1, point, residual, image, apart > 0, share, kept)

    moving = jnp.ones(start.shape[1:], bool)
    share = jnp.zeros(moving.shape, start.dtype)
    first = _State(jnp.array(0), start, start, start, moving, share, kept)
    end = lax.while_loop(lambda now: (now.steps < most_iterations) & now.moving.any(), step, first)
    return end.point, end.kept, ~end.moving
