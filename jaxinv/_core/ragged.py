"""Indices for runs of unequal length that are stored end to end."""

import numpy as np

from jaxinv._core.types import Ints


def ranges(counts: Ints, first: Ints | int = 0) -> Ints:
    """For each count in turn, that many whole numbers going up from its `first`."""
    return np.arange(counts.sum()) + np.repeat(first - (np.cumsum(counts) - counts), counts)
