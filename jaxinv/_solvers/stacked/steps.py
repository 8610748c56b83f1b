"""The engine's search for multipliers and its rounding, on pools that the host keeps."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree

from jaxinv._core.options import TARGET_ROUNDING
from jaxinv._engine.beam import Rounded, by_beam_search
from jaxinv._engine.multipliers import ascend
from jaxinv._engine.pool import Pool
from jaxinv._runtime.chunks import map_chunks, side_by_side
from jaxinv._runtime.programs import Program, program

_MOST_SIDE_BY_SIDE = 16  # on a CPU; they all take as long as the slowest


def each_scenario(step: Program, *batch: np.ndarray) -> PyTree:
    """The batch starts with the pools' costs, [S, P, K], and usage, [S, P, K, R]."""
    together = side_by_side(4 * sum(array[0].nbytes for array in batch), _MOST_SIDE_BY_SIDE)
    return map_chunks(step, batch, together=together)


@program
def best_multipliers(batch: tuple[Array, ...]) -> tuple[Array, Array]:
    return jax.vmap(lambda cost, usage, *box: ascend(_pool(cost, usage), *box))(*batch)


@program
def round_pools(batch: tuple[Array, ...]) -> Rounded:
    def rounded(cost: Array, usage: Array, multipliers: Array, style: Array) -> Rounded:
        return by_beam_search(_pool(cost, usage), multipliers, style, TARGET_ROUNDING / 2)

    return jax.vmap(rounded)(*batch)


def _pool(cost: Array, usage: Array) -> Pool:
    return Pool(jnp.zeros((0, *cost.T.shape)), cost.T, usage.T)
