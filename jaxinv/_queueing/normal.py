"""Normally distributed demand against a stock level."""

import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array

# The unit loss function is exp(-z^2 / 2) times this ratio of polynomials, highest power first: a
# least-squares fit on 0 <= z <= 39 with a relative error under 5e-15. Every coefficient is
# positive, so nothing cancels in the far tail, and it takes one exponential where erfc takes two.
_NUMERATOR = (
    *(2.538982820063673e-06, 6.11876513026522e-05, 0.0007338645619831166, 0.005604280135628007),
    *(0.02956270774281875, 0.11016405049301144, 0.2846535989878524, 0.4725682527645139),
    0.3989422804014327,
)
_DENOMINATOR = (
    *(6.364286124833197e-06, 0.00015337469695687276, 0.0018586185067869746, 0.014507971777072652),
    *(0.07958308823095474, 0.31736416615725566, 0.9250488605790673, 1.9352744856755957),
    *(2.7689340377111207, 2.4378670813876138, 1.0),
)
_UNDERFLOW = 39.0  # deviations beyond which the loss is below the smallest float
_TINY = 1e-300


def normal_backorders(surplus: ArrayLike, variance: ArrayLike) -> Array:
    """E max(X - stock, 0), where `surplus` is the stock less the mean of X. Variance may be 0."""
    deviation = jnp.sqrt(variance)
    distance = jnp.minimum(jnp.abs(surplus) / jnp.maximum(deviation, _TINY), _UNDERFLOW)
    ratio = _polynomial(_NUMERATOR, distance) / _polynomial(_DENOMINATOR, distance)
    return deviation * ratio * jnp.exp(-0.5 * distance**2) + jnp.maximum(jnp.negative(surplus), 0)


def _polynomial(coefficients: tuple[float, ...], point: Array) -> Array:
    # Written out, since jnp.polyval is a loop that XLA does not fuse with its neighbours.
    value = jnp.full_like(point, coefficients[0])
    for coefficient in coefficients[1:]:
        value = value * point + coefficient
    return value
