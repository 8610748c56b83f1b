"""A scenario's table on the device: each column is [B, WIDTH], and a block is one stock point's."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import PyTree

from jaxinv._engine.table import WIDTH
from jaxinv._models.reorder_point.positions import Grid, table_columns
from jaxinv._queueing.short_axes import pick


class Blocks(NamedTuple):
    """`even` is a multiple of WIDTH, so the levels of a block are evenly spaced."""

    owner: Array  # [B]
    start: Array  # [B, 1]: the position of its first level
    width: Array  # [B, 1]: from one level to the next
    top: Array  # [B, 1]: its stock point's

    @staticmethod
    def of(grid: Grid[Array], owner: Array) -> "Blocks":
        own = Grid(*(pick(column, owner) for column in grid))
        level = WIDTH * jnp.arange(len(owner)) - own.first
        start, second = own.position_of(level), own.position_of(level + 1)
        return Blocks(owner, start[:, None], (second - start)[:, None], own.top[:, None])

    @property
    def position(self) -> Array:
        return self.start + self.width * np.arange(WIDTH * 1.0)

    def spread(self, columns: PyTree) -> PyTree:
        """From [N] to [B, 1]."""
        return jax.tree.map(lambda column: pick(column, self.owner)[:, None], columns)

    def table(self, shortages: list[Any]) -> list[Any]:
        """All columns, from the shortages."""
        return table_columns(shortages, self.width, self.position < self.top, self._running_sums)

    def _running_sums(self, values: Array, from_the_top: bool) -> Array:
        """Within each block, and then over a stock point's blocks by doubling."""
        within = values @ (np.tri(WIDTH) if from_the_top else np.tri(WIDTH).T)

        def at_distance(sums: Array, distance: Array | int) -> Array:
            other = jnp.arange(len(sums)) + (distance if from_the_top else -distance)
            inside = jnp.clip(other, 0, len(sums) - 1)
            is_own = (other == inside) & (pick(self.owner, inside) == self.owner)
            return jnp.where(is_own, pick(sums, inside), 0)

        beyond = lax.fori_loop(
            0,
            len(within).bit_length(),
            lambda doubling, sums: sums + at_distance(sums, 1 << doubling),
            at_distance(within[:, 0 if from_the_top else -1], 1),
        )
        return within + beyond[:, None]
