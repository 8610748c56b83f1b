"""Numbers of units, known by their chance of being 0 and by two moments.

A unit is not met if the units on order, and those ahead of it in its own order, reach the stock.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

TINY = 1e-30


class Units(NamedTuple):
    none: Array
    mean: Array
    variance: Array

    def plus(self, other: "Units") -> "Units":
        return Units(self.none * other.none, self.mean + other.mean, self.variance + other.variance)

    def if_any(self) -> tuple[Array, Array]:
        """The mean and variance, given that there is one."""
        some = jnp.maximum(1 - self.none, 1e-12)
        mean = jnp.maximum(self.mean / some, 1)
        return mean, jnp.maximum((self.variance + self.mean**2) / some - mean**2, 0)


class Ahead(NamedTuple):
    """The units ahead of one in its own order, or in the same spell of shortage."""

    mean: Array
    variance: Array
    reach: Array  # the chance that they are at least as many as each level


NONE_AHEAD = Ahead(*np.zeros(3))


class Stream(NamedTuple):
    """Orders of demand. The fields are those of `Part`."""

    rate: Array
    size: Array
    unit_size: Array
    doubt: Array

    def as_found(self) -> "Stream":
        """A unit is more likely to come where the rate, which has a gamma law, is high."""
        return self._replace(rate=self.rate * (1 + self.doubt), doubt=self.doubt / (1 + self.doubt))

    def during(self, time: Array, variance: Array) -> Units:
        mean = self.rate * time
        excess = jnp.maximum((1 + self.doubt) * (1 + variance / (time**2 + TINY)) - 1, 1e-9)
        none = jnp.exp(-jnp.log1p(excess * mean / self.size) / excess)
        return Units(none, mean, mean * self.unit_size + excess * mean**2)


def geometric(mean: Array, levels: Array) -> Ahead:
    reach = jnp.exp(levels * jnp.log((mean + TINY) / (1 + mean)))
    return Ahead(mean, mean * (1 + mean), jnp.minimum(reach, 1))


def share_of(backlog: Array, spread: Array, share: Array, size: Array, doubt: Array) -> Units:
    """One site's units among a supplier's backlog, in which orders of this mean size stay whole."""
    goes_on = jnp.maximum(1 - 1 / size, TINY)
    squares = backlog * (2 * size - 1) - 2 * size * (size - 1) * (1 - goes_on**backlog)
    excess = jnp.maximum(doubt * (1 - share), 1e-9)
    orders = -jnp.log1p(-jnp.minimum(share / size, 1 - 1e-9)) * jnp.maximum(backlog - 1, 0)
    none = jnp.exp(-jnp.log1p(excess * orders) / excess) * (1 - share * jnp.minimum(backlog, 1))
    variance = share * (1 - share) * jnp.maximum(squares, 0)
    variance += share**2 * (spread + excess * jnp.maximum(backlog**2 - squares, 0))
    return Units(none, share * backlog, variance)


def reaching(levels: Array, units: Units, ahead: Ahead, heaviness: Array | None) -> Array:
    """P(units + ahead >= level).

    If there are units, the sum less 1 counts as negative binomial, by Camp and Paulson's formula
    (Johnson, Kemp and Kotz, Univariate Discrete Distributions, 5.6). To the degree of `heaviness`,
    from 0 to 1, it counts as lognormal.
    """
    mean, variance = units.if_any()
    mean, variance = mean - 1 + ahead.mean + 1e-12, variance + ahead.variance
    count, excess = jnp.maximum(levels - 1, 1), jnp.minimum((variance - mean) / mean**2, 4.0)
    excess = jnp.maximum(excess, -0.95 / jnp.maximum(mean, 1))
    root, own, other = jnp.cbrt(mean) * jnp.cbrt(1 / count), 1 / (9 * count), excess / 9
    z = ((1 - other) * root - 1 + own) * lax.rsqrt(jnp.maximum(own + other * root**2, own / 20))
    if heaviness is not None:
        spread = jnp.log1p((variance + 1 / 12) / (mean + 1.5) ** 2)
        by_logs = (jnp.log(mean + 1.5) - spread / 2 - jnp.log(count + 1)) * lax.rsqrt(spread)
        z += heaviness * (by_logs - z)
    excess = jnp.where(abs(excess) < 1e-9, 1e-9, excess)
    first = -jnp.expm1(-jnp.log1p(excess * mean) / excess)
    # Page's (1977) logistic form of the normal law is several times as quick, and within 0.0002.
    normal = 1 / (1 + jnp.exp(jnp.minimum(-z * (1.5976 + 0.070566 * z**2), 200)))
    chance = jnp.where(levels > 2, normal, jnp.where(levels > 1, first, 1))
    return ahead.reach + (1 - units.none) * jnp.maximum(chance - ahead.reach, 0)
