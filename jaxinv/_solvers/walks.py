"""Two ways to go through a table: all at once, or page by page. They give the same answers.

The first takes few, wide steps, as a GPU needs. The second stops early where it can, which pays
only in a native program.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxinv._queueing.short_axes import least, put, rows_at
from jaxinv._solvers import pages as paged
from jaxinv._solvers.pages import WIDTH, Choice, Pages

_NO_KEY = jnp.iinfo(jnp.int64).max
_SLOT_BITS = 32
_BLOCK = 8  # policies of a page that are read at once


class AllAtOnce:
    def __init__(self, pages: Pages) -> None:
        self.pages = pages

    def choose(self, multipliers: Array) -> Choice:
        return paged.choose(self.pages, multipliers)

    def nearest(self, distance: Array, count: int) -> tuple[Array, Array]:
        """The slots of least `distance`, [R, WIDTH, S] in 32 bits, and whether that is finite."""
        nearness, slots = lax.top_k(-distance.reshape(-1, distance.shape[2]).T, count)
        return slots.T.astype(int), jnp.isfinite(nearness.T)

    def each_scenario(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """For a function that loops. Scenarios are the last axis."""
        return jax.vmap(function, in_axes=-1, out_axes=-1)(*arguments)


class PageByPage(AllAtOnce):
    def __init__(self, pages: Pages) -> None:
        super().__init__(pages)
        self._cost = pages.cost.reshape(-1, _BLOCK, pages.cost.shape[-1])
        self._wait = pages.wait.reshape(-1, *self._cost.shape)
        owner = jnp.broadcast_to(pages.owner[:, None], (len(pages.owner), WIDTH // _BLOCK)).ravel()

        def back(later: tuple[Array, ...], here: tuple[Array, ...]) -> tuple[Any, Array]:
            (first, later_part, later_cost), (at, part, cost) = later, here
            cost = jnp.where(part == later_part, jnp.minimum(cost, later_cost), cost)
            return (put(first, part, at), part, cost), cost

        # Where each part's blocks start, and the least cost from a block to its part's end.
        blocks = jnp.arange(len(owner)), owner, self._cost.min(axis=1)
        past_the_end = jnp.full(len(pages.unlisted_cost) + 1, len(owner))
        none = past_the_end, jnp.array(-1, owner.dtype), blocks[2][0]
        (self._first, _, _), cheapest = lax.scan(back, none, blocks, reverse=True)
        self._cheapest_from = lax.bitcast_convert_type(cheapest, jnp.int64)

    def choose(self, multipliers: Array) -> Choice:
        """A value is at least its cost, so a part is done once the rest cost more than its best."""
        scenarios = multipliers.shape[1]

        def read_on(state: tuple[Array, Array]) -> tuple[Array, Array]:
            at, best = state
            wait = lax.dynamic_index_in_dim(self._wait, at, 1, False, allow_negative_indices=False)
            value = rows_at(self._cost, at, 1)[0] + paged.weighted(wait, multipliers)
            keys = paged.key(value, _BLOCK * at + jnp.arange(_BLOCK)[:, None])
            return at + 1, jnp.minimum(best, least(keys))

        def best_of(part: Array, found: Array) -> Array:
            first, end = (rows_at(self._first, part + n, 1)[0] for n in (0, 1))

            def worth_reading(state: tuple[Array, Array]) -> Array:
                at, best = state
                return (at < end) & (rows_at(self._cheapest_from, at, 1)[0] < best).any()

            start = first, jnp.full(scenarios, _NO_KEY)
            return put(found, part, lax.while_loop(worth_reading, read_on, start)[1])

        found = jnp.zeros((len(self.pages.unlisted_cost), scenarios), int)
        return paged.choice_of(self.pages, lax.fori_loop(0, len(found), best_of, found))

    def nearest(self, distance: Array, count: int) -> tuple[Array, Array]:
        bits = lax.bitcast_convert_type(distance, jnp.int32).astype(int)
        slots = jnp.arange(len(distance) * WIDTH).reshape(-1, WIDTH, 1)
        keys = bits << _SLOT_BITS | slots

        def least_first(keys: Array, of_page: Array) -> Array:
            def take(of_page: Array, _: None) -> tuple[Array, Array]:
                lowest = of_page.min()
                page = lax.div(lowest & (2**_SLOT_BITS - 1), WIDTH)
                left = rows_at(keys, page, 1)[0]
                return put(of_page, page, jnp.where(left > lowest, left, _NO_KEY).min()), lowest

            return lax.scan(take, of_page, length=count)[1]

        found = self.each_scenario(least_first, keys, keys.min(axis=1))
        distances = lax.bitcast_convert_type((found >> _SLOT_BITS).astype(jnp.int32), jnp.float32)
        return found & (2**_SLOT_BITS - 1), distances < jnp.inf

    def each_scenario(self, function: Callable[..., Any], *arguments: Any) -> Any:
        rows = jax.tree.map(lambda array: jnp.moveaxis(array, -1, 0), arguments)
        answers = lax.map(lambda row: function(*row), rows)
        return jax.tree.map(lambda array: jnp.moveaxis(array, 0, -1), answers)
