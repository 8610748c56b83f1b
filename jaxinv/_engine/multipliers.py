"""The best multipliers over a pool: by Newton's method on a smoothed dual, or bisection."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxinv._engine.pool import Pool, scale_of
from jaxinv._queueing.short_axes import least, total

# Temperatures are shares of each part's least value. The first smooths over a unit of stock in a
# typical part, and at the last the smoothed dual is within a few hundredths of a per cent.
_HOTTEST, _COLDEST = 3e-2, 3e-4
_STEPS = 16  # of Newton's method, or halvings of one row's range
# Multipliers this many times the cost of a unit of every part are beyond any plan's. They rise so
# far where no plan meets the limits, and a search then ends without one.
HIGHEST_RISE = 1e12


def ascend(pool: Pool, start: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """The multipliers m in [low, high] that maximise sum_p softmin_k(cost + usage . m) - sum(m).

    Also gives the gradient there. The Hessian is minus the sum of each part's covariance of usage
    over its temperature. Where that is flat, a step is limited by a radius, which halves whenever
    the row's gradient changes sign.
    """
    if len(start) == 1:
        return _by_bisection(pool, low, high)
    size = least(pool.value(start))
    size = jnp.maximum(size, 1e-12 * (size.sum() + start.sum()))

    def smoothed(multipliers: Array, cooling: Array | float) -> tuple[Array, Array]:
        """Each place's share, and the root of that over the temperature."""
        temperature, value = cooling * size, pool.value(multipliers)
        root = _decay(jnp.maximum(value / temperature - least(value) / temperature, 0) / 2)
        root /= jnp.sqrt(total(root**2))
        return root**2, root / jnp.sqrt(temperature)

    def step(state: tuple[Array, ...], next_cooling: Array) -> tuple[tuple[Array, ...], None]:
        """The shares are carried, or else they would be worked out again for every row."""
        multipliers, radius, before, share, weight = state
        mean = total(share * pool.usage, axis=1)
        violation = mean.sum(axis=1) - 1
        spread = (pool.usage - mean[:, None]) * weight
        spread = spread.reshape(len(start), -1)
        blocked = jnp.where(violation > 0, multipliers >= high, multipliers <= low)
        scale = scale_of(multipliers)
        free = jnp.where(blocked, 0, scale)
        radius = jnp.where(violation * before < 0, radius / 2, jnp.minimum(1.3 * radius, 2))
        gradient = free * violation
        damping = jnp.abs(gradient) / radius + 1e-6 * scale
        curvature = (spread @ spread.T) * jnp.outer(free, free) + jnp.diag(damping)
        change = jnp.nan_to_num(_solved(curvature, gradient))
        change /= jnp.maximum(abs(change).max() / 2, 1)
        multipliers = jnp.clip(multipliers + scale * change, low, high)
        return (multipliers, radius, violation, *smoothed(multipliers, next_cooling)), None

    radius = jnp.minimum((high - low) / scale_of(start), 1) + 1e-9
    first: tuple[Array, ...] = start, radius, jnp.zeros_like(start), *smoothed(start, _HOTTEST)
    coolings = np.append(np.geomspace(_HOTTEST, _COLDEST, _STEPS)[1:], _COLDEST)
    multipliers, _, violation, *_ = lax.scan(step, first, jnp.asarray(coolings))[0]
    return multipliers, violation


def _by_bisection(pool: Pool, low: Array, high: Array) -> tuple[Array, Array]:
    """One row needs no smoothing. It ends just short of its limit, which rounding then meets."""

    def violation(multiplier: Array) -> Array:
        return pool.best(multiplier).usage.sum(axis=(1, 2)) - 1

    def halve(_: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) / 2
        is_short = violation(middle) > 0
        return jnp.where(is_short, middle, ends[0]), jnp.where(is_short, ends[1], middle)

    short, enough = lax.fori_loop(0, _STEPS, halve, (low, high))
    multiplier = jnp.where(enough < high, short, high)
    return multiplier, violation(multiplier)


def _decay(exponent: Array) -> Array:
    """Within 0.01 of exp(-exponent), and far quicker in 64 bits."""
    return lax.integer_pow(jnp.maximum(1 - exponent / 32, 0), 32)


def _solved(matrix: Array, right: Array) -> Array:
    """Gauss-Jordan for a positive definite matrix: for so few rows, quicker than a library's.

    The right side stays apart. Joined to the matrix as a column, JAX 0.10 fails to compile it for
    a GPU at some sizes.
    """

    def eliminate(row: Array, system: tuple[Array, Array]) -> tuple[Array, Array]:
        matrix, right = system
        column, is_pivot = matrix[:, row], jnp.arange(len(right)) == row
        pivot, answer = matrix[row] / column[row], right[row] / column[row]
        return (
            jnp.where(is_pivot[:, None], pivot, matrix - column[:, None] * pivot),
            jnp.where(is_pivot, answer, right - column * answer),
        )

    return lax.fori_loop(0, len(right), eliminate, (matrix, right))[1]
