"""A stock against orders whose sizes are geometric, counted in whole orders.

Each unit is the last of its order with the same chance, 1 / size. So a stock of S units covers a
binomial number T of whole orders, and what an order still lacks is as large as a new order. With M
orders in resupply:

    backorders = size * E max(M - T, 0),      share of units not met at once = P(M >= T)
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxinv._core.types import Ints
from jaxinv._queueing.erlang import erlang_loss
from jaxinv._queueing.metric import backorder_overdispersion
from jaxinv._queueing.poisson import negative_binomial_measures, negative_binomial_pmf
from jaxinv._queueing.short_axes import blocks_of

_DEVIATIONS = 7.0  # of T, on each side of its mean
_UNROLL = 4
SINGLE_UNITS = 1.001  # a mean size below this counts as 1


class OrderMeasures(NamedTuple):
    waiting: Array  # E max(M - T, 0)
    waiting_square: Array  # E max(M - T, 0)^2
    above: Array  # P(M > T)
    level: Array  # P(M = T)
    one_above: Array  # P(M = T + 1)


def order_measures(stock: Array, size: Array, mean: Array, variance: Array) -> OrderMeasures:
    """For a negative binomial M, or a Poisson one. The error is absolute, about 1e-11."""
    ratio = jnp.maximum(variance / jnp.maximum(mean, 1e-300), 1)
    stock = jnp.minimum(stock, jnp.ceil(size * (2 * mean + 80 * ratio)))  # more changes nothing
    ends = jnp.where(size < SINGLE_UNITS, 1, 1 / size)
    spread = jnp.where(ends < 1, _DEVIATIONS * (jnp.sqrt(stock * ends * (1 - ends)) + 1), 0)
    first = jnp.maximum(jnp.floor(stock * ends - spread), 0)
    last = jnp.minimum(jnp.ceil(stock * ends + spread), stock)
    odds = ends / jnp.maximum(1 - ends, 1e-9)

    def add_term(state: tuple[Array, ...]) -> tuple[Array, ...]:
        """Add T = k with its binomial weight, and go on to k + 1."""
        k, weight, mass, above, waiting, square, *sums = state
        next_mass = mass * (mean + (ratio - 1) * k) / (ratio * (k + 1))
        terms = waiting, square, above, mass, next_mass, jnp.ones_like(k)
        return (
            k + 1,
            jnp.where(k < last, weight * odds * (stock - k) / (k + 1), 0),
            next_mass,
            above - next_mass,
            waiting - above,
            square - 2 * waiting + above,
            *(total + weight * term for total, term in zip(sums, terms, strict=True)),
        )

    def add_block(state: tuple[Array, ...]) -> tuple[Array, ...]:
        for _ in range(_UNROLL):
            state = add_term(state)
        return state

    at, mass = (
        negative_binomial_measures(first, mean, variance),
        negative_binomial_pmf(first, mean, variance),
    )
    square = at.backorders * (1 + at.backorders) + backorder_overdispersion(at, first, mean, ratio)
    none = jnp.zeros_like(mass)
    start: tuple[Array, ...] = (
        first,
        none + 1,
        mass,
        at.stockout - mass,
        at.backorders,
        square,
        *[none] * 6,
    )
    *sums, weights = lax.while_loop(lambda state: (state[0] <= last).any(), add_block, start)[6:]
    return OrderMeasures(*(jnp.maximum(total / weights, 0) for total in sums))


class _Masses(NamedTuple):
    """At a stock S, in proportion: P is the law of lead-time demand, Q that with one order more.

    The share of units lost, where what the shelf cannot meet of an order goes elsewhere, is

        (size P(S) + (size - 1) Q(S)) / (P(0) + ... + P(S - 1) + size P(S))
    """

    mass: Array  # P(S)
    with_order: Array  # Q(S)
    weighted: Array  # the sum of (1 - 1 / size)^k Q(S - k)
    below: Array  # P(0) + ... + P(S - 1)

    @classmethod
    def at_zero(cls, load: Array) -> "_Masses":
        none = jnp.zeros_like(load)
        return cls(none + 1, none, none, none)

    def at(self, stock: Array, load: Array, size: Array) -> "_Masses":
        """Panjer's recursion, from one unit less."""
        ends = 1 / size
        with_order = ends * self.mass + (1 - ends) * self.with_order
        weighted = with_order + (1 - ends) * self.weighted
        return _Masses(load * ends / stock * weighted, with_order, weighted, self.below + self.mass)

    def scaled(self) -> "_Masses":
        scale = 1 / (self.mass + self.below)
        return _Masses(*(each * scale for each in self))

    def loss(self, load: Array, size: Array) -> tuple[Array, Array]:
        """The share lost, and the load times its derivative in the load."""
        scale, longer = 1 / (self.below + size * self.mass), (size - 1) * self.with_order
        lost = (size * self.mass + longer) * scale
        return lost, load / size * (longer + self.weighted - lost * self.below) * scale


def geometric_loss(stock: Array, load: Array, size: Array) -> tuple[Array, Array]:
    """As `_Masses.loss`, and linear between whole stocks."""
    is_single, ratio = size == 1, 2 * size - 1
    stock = jnp.minimum(stock, load + 12 * jnp.sqrt(load * ratio) + 25 * ratio)  # none is lost here
    whole = jnp.floor(stock)
    steps = jnp.where(is_single, 0, whole)

    def advance(block: Array, masses: _Masses) -> _Masses:
        for step in range(1, _UNROLL + 1):
            count = block * _UNROLL + step
            pairs = zip(masses.at(count, load, size), masses, strict=True)
            masses = _Masses(*(jnp.where(count <= steps, *pair) for pair in pairs))
        return masses.scaled()

    masses = lax.fori_loop(0, blocks_of(steps, _UNROLL), advance, _Masses.at_zero(load))
    lost = erlang_loss(whole - steps, load)  # which skips the levels far below a long pipeline
    single = lost, *[lost * whole / jnp.maximum(load, 1e-300)] * 2, 1 - lost
    masses = _Masses(*(jnp.where(is_single, *pair) for pair in zip(single, masses, strict=True)))
    ends = masses.loss(load, size), masses.at(whole + 1, load, size).loss(load, size)
    lost, rise = (low + (stock - whole) * (high - low) for low, high in zip(*ends, strict=True))
    return lost, rise


def geometric_losses(stocks: Ints, load: Array, size: Array) -> Array:
    """The share lost at each of these rising, whole stocks, along a new first axis."""

    def advance(masses: _Masses, span: Array) -> tuple[_Masses, Array]:
        masses = lax.fori_loop(
            span[0], span[1], lambda less, now: now.at(less + 1, load, size).scaled(), masses
        )
        return masses, masses.loss(load, size)[0]

    spans = jnp.stack([jnp.append(0, stocks[:-1]), stocks], axis=1)
    return lax.scan(advance, _Masses.at_zero(load), spans)[1]
