"""How marginal analysis rates a step."""

from typing import TypeVar

import numpy as np
from jax import Array

from jaxinv._core.types import Bools, Floats

SCORE_TIE = 1e-7  # scores this close, relatively, are equal but for an evaluator's tolerance

Values = TypeVar("Values", np.ndarray, Array)


def by_row(over: Values, change: Values) -> Values:
    """max(over, 0) - max(over + change, 0), without cancelling small changes."""
    xp = change.__array_namespace__()
    return xp.minimum(-xp.minimum(over, 0) - change, xp.maximum(over, 0))


def shortfall_closed(over: Floats, change: Floats) -> Floats:
    """`by_row`, summed over the last axis."""
    # A product with ones is several times faster than a sum over a short axis.
    return by_row(over, change) @ np.ones(change.shape[-1])


def score_of(extra_cost: Floats, gain: Floats, by_saving: bool) -> Floats:
    """The shortfall that a step closes per extra cost, or else what it saves."""
    ratio = np.where(gain > 0, gain / np.maximum(extra_cost, 1e-150), 0)
    return np.where(np.isfinite(extra_cost), -extra_cost if by_saving else ratio, 0)


def tied_for_best(scores: Floats, best: Floats) -> Bools:
    """Parts take turns among these. Always taking the first would pile stock at one location."""
    return (scores >= best * (1 - SCORE_TIE)) | (scores >= best)


def steps_in_order(over: Floats, change: Floats, loss: float = SCORE_TIE) -> int:
    """How many leading steps, when their turn comes, still close all but the share `loss` of the
    shortfall that they were ranked by."""
    at_turn = over + np.cumsum(change[:-1], axis=0)
    stale = shortfall_closed(at_turn, change[1:]) < shortfall_closed(over, change[1:]) * (1 - loss)
    return 1 + int(stale.argmax()) if stale.any() else len(change)
