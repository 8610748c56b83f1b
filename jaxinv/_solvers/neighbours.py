"""The policies next to given ones, evaluated in batches of bounded size."""

from collections.abc import Iterator

import numpy as np

from jaxinv._core.types import Ints
from jaxinv._solvers.portfolio import Columns, Portfolio

_BATCH_CELLS = 2**22


def neighbours(portfolio: Portfolio, around: Columns, moves: Ints) -> Columns:
    """Row n * M + m is policy n after move m. `moves` is [M, D], or [N, M, D]."""
    policies = around.policy[:, None] + moves
    if portfolio.useless is not None:
        # A negative entry makes the policy invalid, which spares its evaluation.
        policies *= np.where(portfolio.useless[around.part], -1, 1)[:, None]
    parts = np.repeat(around.part, policies.shape[1])
    return portfolio.columns(parts, policies.reshape(len(parts), -1))


def batches(portfolio: Portfolio, around: Columns, moves: int) -> Iterator[Ints]:
    """The rows of `around`, in groups small enough for all their neighbours to be held at once.

    They come by rising stock, since evaluators run fastest on rows that need like work.
    """
    order = np.argsort(around.policy.sum(axis=1), kind="stable")
    width = portfolio.start.shape[1] + len(portfolio.limits)
    length = max(_BATCH_CELLS // (moves * width), 1)
    return (order[start : start + length] for start in range(0, len(order), length))
