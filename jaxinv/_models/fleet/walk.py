"""One stock point at one stock after another, for use inside programs.

The pipeline X is negative binomial, or Poisson. With the *extra* b = Var X / E X - 1,

    P(X = s + 1) = P(X = s) (E X + b s) / ((1 + b) (s + 1)),

so each further stock costs a few operations. Results are exact to about 1e-15 of the mean.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxinv._models.fleet.structure.pipelines import Moments
from jaxinv._queueing.metric import backorder_overdispersion
from jaxinv._queueing.poisson import StockMeasures, negative_binomial_pmf

LONG_PIPELINE = 100  # a mean up to which a search starts at 0
LONGEST_FROM_ZERO = 600  # P(X = 0) underflows soon after
# Long walks go in short chunks, as if they took this much more memory: padding is dear.
LONG_WEIGHT = 256
_DEVIATIONS_BELOW = 10  # neither law has a mass of 1e-21 further below its mean
_NEGLIGIBLE = 1e-18
_UNROLL = 4
_BATCH = "batch"

_Result = TypeVar("_Result")
# At most P(X = stock - 1), P(X = stock - 2), and the sum of decay^j P(X = stock - 2 - j).
_Masses = tuple[Array, ...]


def batched(function: Callable[..., _Result], **static: object) -> Callable[..., _Result]:
    """`vmap`, under which all walks take their steps together."""
    return jax.vmap(partial(function, **static), axis_name=_BATCH)


class Point(NamedTuple):
    """A stock point at a stock."""

    stock: Array
    backorders: Moments
    on_hand: Array
    stockout: Array  # P(X >= stock)
    unfilled: Array  # the share of units that have to wait
    masses: _Masses  # for `least` only


class _State(NamedTuple):
    stock: Array
    mass: Array  # P(X = stock)
    stockout: Array
    backorders: Array
    too_few: Array  # P(X < stock, but an order asks for more than is there)


_Search = tuple[_State, _Masses, Array, Array]


class Walk:
    """`goes_on` is the chance that an order has a further unit. Only `unfilled` needs it."""

    def __init__(
        self,
        mean: Array,
        extra: Array,
        long: bool,
        goes_on: Array | None = None,
        decay: Array | float = 0,
    ) -> None:
        self.mean, self.extra = jnp.broadcast_arrays(mean, extra)
        self.long, self.goes_on, self.decay = long, goes_on, decay
        shrink = 1 / (1 + self.extra)
        self._intercept, self._slope = self.mean * shrink, self.extra * shrink

    @classmethod
    def of(cls, pipeline: Moments, long: bool, goes_on: Array | None = None) -> "Walk":
        mean, overdispersion = map(jnp.asarray, pipeline)
        return cls(mean, overdispersion / jnp.where(mean > 0, mean, 1), long, goes_on)

    @property
    def depth(self) -> Array:
        """How far below the mean the walk may start."""
        deviation = jnp.sqrt(self.mean * (1 + self.extra))
        return _DEVIATIONS_BELOW * deviation if self.long else self.mean

    def at(self, stock: Array) -> Point:
        def advance(state: _State) -> _State:
            for _ in range(_UNROLL):
                moved, below = self._next(state), state.stock < stock
                state = _State(moved.stock, *map(partial(_choose, below), moved[1:], state[1:]))
            return state

        def unfinished(state: _State) -> Array:
            return _anywhere((state.stock < stock) & ~self._spent(state))

        state = jax.lax.while_loop(unfinished, advance, self._first(stock))
        reached = state.stock >= stock
        return self._point(_State(stock, *(jnp.where(reached, each, 0) for each in state[1:])))

    def least(
        self,
        score: Callable[[Point], Array],
        from_here_on: Callable[[Array], Array],
        least: Array,
        most: Array,
    ) -> tuple[Array, Array]:
        """The least score over the stocks from `least` to `most`, and the stock that has it.

        No stock of s or more may score below from_here_on(s), which is the score where nothing
        waits. Where the point is surely empty, the score must be concave in stock.
        """

        def advance(carried: _Search) -> _Search:
            state, masses, best, stock = carried
            value = score(self._point(state, masses))
            value = jnp.where((least <= state.stock) & (state.stock <= most), value, jnp.inf)
            best, stock = jnp.minimum(value, best), jnp.where(value < best, state.stock, stock)
            masses = state.mass, masses[0], masses[0] + self.decay * masses[2]
            return self._next(state), masses, best, stock

        def unfinished(carried: _Search) -> Array:
            state, _, best, _ = carried
            may_gain = (from_here_on(state.stock) < best) & (state.stock <= most)
            return _anywhere(may_gain & ~self._spent(state))

        state, best = self._first(most), jnp.full(from_here_on(self.mean).shape, jnp.inf)
        if self.long:
            empty = state._replace(stock=least, backorders=self.mean - least)
            best = jnp.where(least <= state.stock, score(self._point(empty)), best)
        start: _Search = state, (0 * state.mass,) * 3, best, jnp.broadcast_to(least, best.shape)
        state, _, best, stock = jax.lax.while_loop(unfinished, advance, start)
        beyond = jnp.maximum(state.stock, least)
        better = (beyond <= most) & (from_here_on(beyond) < best)
        return _choose(better, from_here_on(beyond), best), _choose(better, beyond, stock)

    def _first(self, most: Array) -> _State:
        mean, extra = self.mean, self.extra
        if self.long:
            variance = mean * (1 + extra)
            stock = jnp.clip(jnp.floor(mean - self.depth), 0, most)
            mass = negative_binomial_pmf(stock, mean, variance)
        else:
            extra = jnp.maximum(extra, 1e-100)
            stock, mass = jnp.zeros(()), jnp.exp(-mean * jnp.log1p(extra) / extra)
        too_few = jnp.zeros(() if self.goes_on is None else mass.shape)
        return _State(stock, mass, jnp.ones_like(mass), mean - stock, too_few)

    def _next(self, state: _State) -> _State:
        stock, mass, stockout, backorders, too_few = state
        if self.goes_on is not None:
            too_few = self.goes_on * (too_few + mass)
        stockout -= mass
        mass *= (self._intercept + self._slope * stock) * (1 / (stock + 1))
        return _State(stock + 1, mass, stockout, backorders - stockout, too_few)

    def _spent(self, state: _State) -> Array:
        return (state.stock > self.mean) & (state.mass + state.too_few < _NEGLIGIBLE)

    def _point(self, state: _State, masses: _Masses | None = None) -> Point:
        stock, stockout = state.stock, jnp.maximum(state.stockout, 0)
        backorders = jnp.maximum(state.backorders, 0)
        on_hand = jnp.maximum(stock - self.mean + backorders, 0)
        measures = StockMeasures(backorders, on_hand, 1 - stockout, stockout)
        overdispersion = backorder_overdispersion(measures, stock, self.mean, 1 + self.extra)
        moments, masses = Moments(backorders, overdispersion), masses or (0 * stockout,) * 3
        return Point(stock, moments, on_hand, stockout, stockout + state.too_few, masses)


def _choose(condition: Array, new: Array, old: Array) -> Array:
    return old if new is old else jnp.where(condition, new, old)


def _anywhere(condition: Array) -> Array:
    return jax.lax.pmax(condition.any().astype(int), _BATCH) > 0
