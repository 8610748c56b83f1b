"""Array types and conversions that the formulas share."""

from typing import TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_batching import custom_vmap
from jax.typing import ArrayLike
from jaxtyping import PyTree

# For code that runs both on the host and inside a program.
AnyArray: TypeAlias = np.ndarray | Array
SameArray = TypeVar("SameArray", np.ndarray, Array)


def broadcast_floats(*values: ArrayLike) -> list[Array]:
    return jnp.broadcast_arrays(*(jnp.asarray(value, float) for value in values))


@custom_vmap
def in_any_row(flag: Array) -> Array:
    """Under `vmap`, one flag for all rows: for a loop whose step leaves a finished row as it is.

    With a flag for each, JAX would copy the whole state of every row in every step.
    """
    return flag


in_any_row.def_vmap(lambda _size, _batched, flags: (in_any_row(flags.any()), False))


def either(condition: ArrayLike, one: PyTree, other: PyTree) -> PyTree:
    """`where`, for two pytrees of one form."""
    return jax.tree.map(lambda this, that: jnp.where(condition, this, that), one, other)
