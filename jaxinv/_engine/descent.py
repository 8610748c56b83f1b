"""Pricing by local search over stock vectors, where they are too many to list.

The model's relaxation suggests where to look, and proves the bound. Parts are padded to whole
tiles and sorted by their work, since those in a tile take as long as the slowest.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import PyTree

from jaxinv._engine.kernel import Priced, Start
from jaxinv._engine.pool import Pool, by_rank, joined
from jaxinv._queueing.short_axes import pick

PLACES = 6  # more hardly improve a plan, and every scenario has to evaluate them all
_STALE_CHANGE = 0.3  # in the multipliers, after which other neighbours are worth keeping
_NEWTON_STEPS = np.array([1 / 3, 1])


class _Memory(NamedTuple):
    explored: Array  # [D, P]: the last policy whose neighbours were tried
    explored_at: Array  # [R]: multipliers
    is_searched: Array  # [P]


@dataclass(frozen=True)
class DescentPricer(ABC):
    """A `Pricer` but for `figures`. A policy is its stock at each of D locations."""

    tile: int
    load: Array  # [D, P]: stock moves with it from one scenario to another
    least: Array  # [D, P]
    most: Array
    unit_cost: Array  # [P]
    # A scenario that starts from a like one searches only the parts that have most to gain: those
    # with this share of the cost of a standard deviation more stock in all.
    searched_share: float

    @abstractmethod
    def evaluate(self, parts: Array, stock: Array) -> tuple[Array, Array]:
        """The cost, [N], and usage, [R, N], of allowed policies. A cost is NaN if it failed."""

    @abstractmethod
    def relaxed(self, multipliers: Array, parts: Array) -> tuple[Array, Array]:
        """A likely stock, [D, N], and a proven lower bound on each part's value, [N]."""

    def first(self, start: Start) -> Priced:
        assert start.policies is not None
        stock = jnp.rint(start.policies + self.load[:, None])
        stock = jnp.clip(stock, self.least[:, None], self.most[:, None])
        pool = self.in_tiles(lambda parts: self._tried(parts, stock[..., :PLACES, parts]))
        explored = jnp.where(start.is_anchor, -1, stock[:, PLACES])
        is_searched = (self.least < self.most).any(axis=0) & (
            start.is_anchor | self._has_most_to_gain()
        )
        return Priced(pool, jnp.zeros(()), _Memory(explored, start.multipliers, is_searched))

    def price(self, multipliers: Array, radius: Array, last: Priced) -> Priced:
        explored, explored_at, is_searched = last.memory
        guess, floors = self.in_tiles(lambda parts: self.relaxed(multipliers, parts))
        is_stale = abs(multipliers - explored_at).sum() > _STALE_CHANGE * multipliers.sum()
        is_new = (last.pool.best(multipliers).policy[:, 0] != explored).any(axis=0) | is_stale

        def explore(parts: Array) -> tuple[Pool, Array]:
            own = jax.tree.map(lambda field: field[..., parts], last.pool)
            best = own.best(multipliers)
            found = self._around(parts, best, guess[:, parts], multipliers)
            return joined([own, *found]).leading(multipliers, PLACES), best.policy[:, 0]

        pool, explored = self.for_some(is_new & is_searched, explore, (last.pool, explored))
        explored_at = jnp.where(is_stale, multipliers, explored_at)
        return Priced(pool, floors.sum(), _Memory(explored, explored_at, is_searched))

    def proven(self, multipliers: Array, pool: Pool) -> Array | None:
        return None

    def handed_on(self, last: Priced, multipliers: Array) -> Array:
        """The pool's stock, and then that which was explored, each less the load."""
        stock = jnp.concatenate([last.pool.policy, last.memory.explored[:, None]], axis=1)
        return (stock - self.load[:, None]).astype(jnp.float32)

    def in_tiles(self, function: Callable[[Array], PyTree]) -> PyTree:
        """A function of some parts, for all of them. Parts are the last axis of its results."""
        found = lax.map(function, jnp.arange(self.unit_cost.size).reshape(-1, self.tile))
        return jax.tree.map(
            lambda each: jnp.moveaxis(each, 0, -2).reshape(*each.shape[1:-1], -1), found
        )

    def for_some(
        self, wanted: Array, function: Callable[[Array], PyTree], others: PyTree
    ) -> PyTree:
        """The same for the parts that are wanted. The others keep what they have in `others`."""
        queue = jnp.nonzero(wanted, size=len(wanted), fill_value=len(wanted))[0]

        def advance(index: Array, state: PyTree) -> PyTree:
            rows = lax.dynamic_slice_in_dim(queue, index * self.tile, self.tile)
            found = function(jnp.where(rows < len(wanted), rows, rows[0]))
            return jax.tree.map(
                lambda old, new: old.at[..., rows].set(new, mode="drop"), state, found
            )

        return lax.fori_loop(0, (wanted.sum() + self.tile - 1) // self.tile, advance, others)

    def _has_most_to_gain(self) -> Array:
        stake = self.unit_cost * jnp.sqrt(1 + self.load.sum(axis=0))
        falling = -jnp.sort(-stake)
        is_needed = jnp.cumsum(falling) - falling <= self.searched_share * falling.sum()
        return stake >= jnp.where(is_needed, falling, jnp.inf).min()

    def _tried(self, parts: Array, stock: Array) -> Pool:
        """`stock` is [D, M, N]. What is beyond the limits is moved within them."""
        stock = jnp.clip(stock, self.least[:, None, parts], self.most[:, None, parts])
        cost, usage = self.evaluate(jnp.tile(parts, stock.shape[1]), stock.reshape(len(stock), -1))
        cost, usage = cost.reshape(stock.shape[1:]), usage.reshape(-1, *stock.shape[1:])
        return Pool(stock, cost, usage).only(jnp.isfinite(cost))

    def _around(self, parts: Array, best: Pool, guess: Array, multipliers: Array) -> list[Pool]:
        """Every single change, then the combinations that those make look promising."""
        count, units = len(guess), jnp.eye(len(guess))
        singles = best.policy + jnp.concatenate([units, -units], axis=1)[..., None]
        tried = self._tried(parts, jnp.concatenate([singles, guess[:, None]], axis=1))
        if count == 1:
            return [tried]
        gain = jnp.minimum(best.value(multipliers), 1e300) - tried.value(multipliers)[:-1]
        up, down = jnp.split(jnp.where((tried.policy[:, :-1] == singles).all(0), gain, -jnp.inf), 2)
        adds, drops = (pick(units, lax.top_k(by_rank(each.T), 2)[1]).T for each in (up, down))
        shifts = (adds[:, :, None] - drops[:, None]).reshape(count, 4, -1)
        # Newton's step for a fast mover. Where the value is all but straight, it doubles the stock.
        gain, sign = jnp.maximum(jnp.maximum(up, down), 0), jnp.where(up > down, 1, -1)
        curvature = -jnp.where(jnp.isfinite(up + down), up + down, 0)
        newton = gain / jnp.maximum(curvature, gain / (best.policy[:, 0] / 2 + 2) + 1e-300)
        strides = jnp.ceil(newton[:, None] * _NEWTON_STEPS[:, None]) * sign[:, None]
        return [tried, self._tried(parts, best.policy + jnp.concatenate([shifts, strides], axis=1))]
