"""Poisson and negative binomial demand against a stock level.

Every function works element by element and broadcasts; counts and stock levels are whole numbers.
Results keep their relative accuracy in both tails and at large means: probabilities come from the
saddle-point form, and a tail is summed outwards from the stock level.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array

from jaxinv._core.types import Floats, Ints
from jaxinv._queueing.arrays import broadcast_floats

_UNROLL = 8
_NEGLIGIBLE = 1e-17
# Enough for a mean of 1e10. A sum that needs more gives NaN, so that no input can hang a caller.
_MOST_TERMS = 2**20

_SERIES_FROM = 16
_STIRLING_ERRORS = np.array(
    [0.0]
    + [
        math.log(math.factorial(n) / n**n * math.exp(n) / math.sqrt(math.tau * n))
        for n in range(1, _SERIES_FROM)
    ]
)


class StockMeasures(NamedTuple):
    """A stock level S against a random number X of units in resupply."""

    backorders: Array  # E max(X - S, 0)
    on_hand: Array  # E max(S - X, 0)
    fill_rate: Array  # P(X < S)
    stockout: Array  # P(X >= S)


def poisson_pmf(count: ArrayLike, mean: ArrayLike) -> Array:
    """P(X = count) = exp(-mean) mean^count / count!"""
    count, mean = broadcast_floats(count, mean)
    positive = jnp.maximum(count, 1)
    exponent = -_whole_stirling_error(positive) - _deviance(positive, mean, mean - positive)
    mass = jnp.exp(jnp.where(count == 0, -mean, exponent))
    return jnp.where(
        count < 0, 0, jnp.where(count == 0, mass, mass / jnp.sqrt(math.tau * positive))
    )


def poisson_measures(stock: ArrayLike, mean: ArrayLike) -> StockMeasures:
    """The measures of a stock against a Poisson X. Work grows with the root of the mean.

        backorders = sum over k > stock of (k - stock) P(X = k)
        on_hand    = stock - mean + backorders

    By Palm's theorem X is Poisson for any law of the lead time, as in Sherbrooke (1968).
    """
    stock, mean = broadcast_floats(stock, mean)
    return _measures(stock, mean, 0.0, poisson_pmf(stock, mean))


def poisson_backorders(stock: ArrayLike, mean: ArrayLike) -> Array:
    """E max(X - stock, 0)."""
    return poisson_measures(stock, mean).backorders


def poisson_reach(mean: Floats, tail: Floats | float) -> Ints:
    """A level that X exceeds with probability at most `tail`, for sizing tables on the host.

    Newton's method on Chernoff's bound, from Bernstein's. It comes from above: every step is safe.
    """
    exponent = -np.log(np.clip(tail, 1e-300, 0.5))
    positive = np.maximum(mean, 1e-290)
    level = positive + exponent + np.sqrt(2 * positive * exponent)
    for _ in range(4):
        level = (level - positive + exponent) / (np.log(level) - np.log(positive))
    return np.where(mean > 0, np.ceil(level), 0).astype(np.int64)


def negative_binomial_pmf(count: ArrayLike, mean: ArrayLike, variance: ArrayLike) -> Array:
    """P(X = count). A variance that is not above the mean gives the Poisson law."""
    count, mean, variance = broadcast_floats(count, mean, variance)
    extra = _overdispersed_share(mean, variance)
    spread = extra > 0
    successes = jnp.where(spread, mean * (1 - extra) / jnp.where(spread, extra, 1), 1)
    positive = jnp.maximum(count, 1)
    shift = (1 - extra) * (mean - positive)
    correction = (
        _stirling_error(successes + positive)
        - _stirling_error(successes)
        - _deviance(successes, (successes + positive) * (1 - extra), -shift)
    )
    exponent = (
        jnp.where(spread, correction, 0)
        - _whole_stirling_error(positive)
        - _deviance(positive, mean * (1 - extra) + positive * extra, shift)
    )
    none = jnp.where(spread, successes * jnp.log1p(-extra), -mean)
    width = math.tau * positive * jnp.where(spread, 1 + positive / successes, 1)
    mass = jnp.exp(jnp.where(count == 0, none, exponent))
    return jnp.where(count < 0, 0, jnp.where(count == 0, mass, mass / jnp.sqrt(width)))


def negative_binomial_measures(
    stock: ArrayLike, mean: ArrayLike, variance: ArrayLike
) -> StockMeasures:
    """As `poisson_measures`. Work also grows with the ratio of variance to mean."""
    stock, mean, variance = broadcast_floats(stock, mean, variance)
    mass = negative_binomial_pmf(stock, mean, variance)
    return _measures(stock, mean, _overdispersed_share(mean, variance), mass)


def negative_binomial_backorders(stock: ArrayLike, mean: ArrayLike, variance: ArrayLike) -> Array:
    """E max(X - stock, 0)."""
    return negative_binomial_measures(stock, mean, variance).backorders


def _overdispersed_share(mean: Array, variance: Array) -> Array:
    """The share of the variance that a Poisson law of this mean would not have."""
    poisson = (variance <= mean) | (mean == 0)
    return jnp.where(poisson, 0, (variance - mean) / jnp.where(poisson, 1, variance))


def _measures(stock: Array, mean: Array, extra: Array | float, mass: Array) -> StockMeasures:
    """Sum the side of `stock` that lies away from the mean; the other follows without loss.

    Both laws have P(k + 1) / P(k) = (mean (1 - extra) + extra k) / (k + 1).
    """
    upward = stock > mean - 1
    intercept = mean * (1 - extra)
    # Either way, each ratio of neighbouring terms is a ratio of two lines in the distance.
    rise = intercept + extra * jnp.where(upward, stock - 1, stock)
    numerator = jnp.where(upward, rise, stock + 1), jnp.where(upward, extra, -1)
    denominator = jnp.where(upward, stock, rise), jnp.where(upward, 1, -extra)
    least = jnp.where(upward, 1, intercept)  # keeps the terms below a count of 0 finite

    def add_block(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        done, term, sums = state

        # Everything is kept over one common denominator, so a block takes a single division.
        def add_term(offset: Array, block: tuple[Array, ...]) -> tuple[Array, ...]:
            term, common, total, weighted = block
            distance = done + offset
            term *= jnp.maximum(numerator[0] + numerator[1] * distance, 0)
            below = jnp.maximum(denominator[0] + denominator[1] * distance, least)
            return term, common * below, total * below + term, weighted * below + distance * term

        start = term, jnp.ones_like(term), jnp.zeros_like(term), jnp.zeros_like(term)
        term, common, total, weighted = jax.lax.fori_loop(
            1, _UNROLL + 1, add_term, start, unroll=True
        )
        scale = 1 / common
        return done + _UNROLL, term * scale, sums + jax.lax.complex(total * scale, weighted * scale)

    def unfinished(state: tuple[Array, Array, Array]) -> Array:
        return state[1] > _NEGLIGIBLE * state[2].real

    state = jax.lax.while_loop(
        lambda state: unfinished(state).any() & (state[0] < _MOST_TERMS),
        add_block,
        (jnp.zeros(()), mass, jnp.zeros(mass.shape, complex)),
    )
    beyond = jnp.where(unfinished(state), jnp.nan, state[2].real)
    far_side = jnp.where(unfinished(state), jnp.nan, state[2].imag)
    empty = stock <= 0
    return StockMeasures(
        backorders=jnp.where(
            upward & ~empty, far_side, jnp.where(empty, 0, far_side) + (mean - stock)
        ),
        on_hand=jnp.where(empty, 0, jnp.where(upward, far_side + (stock - mean), far_side)),
        fill_rate=jnp.where(empty, 0, jnp.where(upward, 1 - mass - beyond, beyond)),
        stockout=jnp.where(empty, 1, jnp.where(upward, mass + beyond, 1 - beyond)),
    )


def _deviance(value: Array, centre: Array, shift: Array) -> Array:
    """value log(value / centre) + shift, where shift = centre - value is known accurately."""
    ratio = centre / value
    # The last term gives back what rounding took from a ratio near 1, as log1p would.
    lost = jnp.where(ratio > 0.5, (shift / value - (ratio - 1)) / ratio, 0)
    return shift - value * (jnp.log(ratio) + lost)


def _stirling_series(value: Array) -> Array:
    inverse = 1 / value
    square = inverse * inverse
    tail = 1 / 1260 - square * (1 / 1680 - square / 1188)
    return inverse * (1 / 12 - square * (1 / 360 - square * tail))


def _whole_stirling_error(count: Array) -> Array:
    """log(count!) less Stirling's formula for it, for whole counts from 1."""
    small = jnp.take(
        _STIRLING_ERRORS, jnp.minimum(count, _SERIES_FROM).astype("int32"), mode="clip"
    )
    return jnp.where(count < _SERIES_FROM, small, _stirling_series(count))


def _stirling_error(value: Array) -> Array:
    """The same for any positive value. A small one is first raised to where the series holds."""
    small = value < _SERIES_FROM
    raised = jnp.where(small, value + _SERIES_FROM, value)
    factors = math.prod(value + step for step in range(1, _SERIES_FROM + 1))
    change = (value + 0.5) * jnp.log(raised / value) + jnp.log(raised**_SERIES_FROM / factors)
    return _stirling_series(raised) + jnp.where(small, change - _SERIES_FROM, 0)
