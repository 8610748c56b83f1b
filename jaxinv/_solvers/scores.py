"""How the greedy method rates a step."""

from typing import Any

import jax.numpy as jnp
from jax import Array

SCORE_TIE = 1e-7  # scores this close, relatively, are equal but for an evaluator's tolerance


def by_group(over: Any, change: Any) -> Any:
    """max(over, 0) - max(over + change, 0), without cancelling small changes."""
    xp = change.__array_namespace__()
    return xp.where(over > 0, xp.minimum(-change, over), -xp.maximum(over + change, 0))


def shortfall_closed(over: Any, change: Any) -> Any:
    """`by_group`, summed over the last axis."""
    closed = by_group(over, change)
    # A product with ones is several times faster than a sum over a short axis.
    return closed @ closed.__array_namespace__().ones(closed.shape[-1])


def score_of(extra_cost: Array, gain: Array, by_saving: Array) -> Array:
    """The shortfall that a step closes per extra cost, or else what it saves."""
    ratio = jnp.where(gain > 0, gain / jnp.maximum(extra_cost, 0), 0)
    return jnp.where(jnp.isfinite(extra_cost), jnp.where(by_saving, -extra_cost, ratio), 0)


def tied_for_best(scores: Array, best: Array) -> Array:
    """Parts take turns among these. Always taking the first would pile stock at one location."""
    return scores >= jnp.minimum(best * (1 - SCORE_TIE), best)
