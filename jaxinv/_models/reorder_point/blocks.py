"""A scenario's table on the device: each column is [B, WIDTH], and a block is one stock point's."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree

from jaxinv._engine.table import WIDTH
from jaxinv._models.reorder_point.positions import Grid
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
