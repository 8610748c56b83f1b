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
    most: int  # blocks of a stock point

    @staticmethod
    def of(grid: Grid[Array], owner: Array, most: int) -> "Blocks":
        own = Grid(*(pick(column, owner) for column in grid))
        level = WIDTH * jnp.arange(len(owner)) - own.first
        start, second = own.position_of(level), own.position_of(level + 1)
        return Blocks(owner, start[:, None], (second - start)[:, None], own.top[:, None], most)

    @property
    def position(self) -> Array:
        return self.start + self.width * np.arange(WIDTH * 1.0)

    def spread(self, columns: PyTree) -> PyTree:
        """From [N] to [B, 1]."""
        return jax.tree.map(lambda column: pick(column, self.owner)[:, None], columns)

    def table(self, shortages: list[Any]) -> list[Any]:
        """All columns, from the shortages."""
        return table_columns(shortages, self.width, self.position < self.top, self._running_sums)

    def running_totals(self, by_block: Array, from_the_top: bool = True) -> Array:
        """Over each stock point's blocks, by doubling. A scatter would add in no fixed order."""

        def doubled(doubling: Array, sums: Array) -> Array:
            other = jnp.arange(len(sums)) + (1 if from_the_top else -1) * (1 << doubling)
            inside = jnp.clip(other, 0, len(sums) - 1)
            is_own = (other == inside) & (pick(self.owner, inside) == self.owner)
            return sums + jnp.where(is_own, pick(sums, inside), 0)

        return lax.fori_loop(0, (self.most - 1).bit_length(), doubled, by_block)

    def _running_sums(self, values: Array, from_the_top: bool) -> Array:
        within = values @ (np.tri(WIDTH) if from_the_top else np.tri(WIDTH).T)
        end, shift = (0, -1) if from_the_top else (-1, 1)
        beyond = jnp.roll(self.running_totals(within[:, end], from_the_top), shift)
        is_last = (jnp.roll(self.owner, shift) != self.owner).at[-1 - end].set(True)
        return within + jnp.where(is_last, 0, beyond)[:, None]
