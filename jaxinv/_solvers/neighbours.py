"""The policies next to given ones, evaluated in batches of bounded size."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxinv._core.types import Floats, Ints
from jaxinv._solvers.portfolio import Columns, Portfolio

_BATCH_CELLS = 2**22  # 32 MB for each array of a batch
_CELLS_UNDER_A_TIME_LIMIT = 2**19  # the clock is read between batches


class Neighbours(NamedTuple):
    """The policies that M moves lead to from N others. Those that cannot exist are left out."""

    columns: Columns
    place: Ints  # of each column in the table of policies by moves, rising
    shape: tuple[int, int]

    @property
    def source(self) -> Ints:
        return self.place // self.shape[1]

    def table(self, per_column: Floats, missing: float) -> Floats:
        """[N, M, ...]"""
        cells = np.full((self.shape[0] * self.shape[1], *per_column.shape[1:]), missing, float)
        cells[self.place] = per_column
        return cells.reshape(*self.shape, *per_column.shape[1:])

    def after(self, sources: Ints, moves: Ints) -> Columns:
        """Where these moves lead. For one that was left out, the answer means nothing."""
        rows = np.searchsorted(self.place, sources * self.shape[1] + moves)
        return self.columns.take(np.minimum(rows, len(self.place) - 1))


def neighbours(portfolio: Portfolio, around: Columns, moves: Ints) -> Columns:
    """Row n * M + m is policy n after move m. `moves` is [M, D], or [N, M, D]."""
    policies = around.policy[:, None] + moves
    if portfolio.useless is not None:
        # A negative entry makes the policy invalid, which spares its evaluation.
        policies *= np.where(portfolio.useless[around.part], -1, 1)[:, None]
    parts = np.repeat(around.part, policies.shape[1])
    return portfolio.columns(parts, policies.reshape(len(parts), around.policy.shape[1]))


def possible_neighbours(portfolio: Portfolio, around: Columns, moves: Ints) -> Neighbours:
    """The same, less those with a negative entry or with more of a useless one."""
    policy = around.policy
    useless = None if portfolio.useless is None else portfolio.useless[around.part]
    if moves.ndim == 2 and np.abs(moves).max(initial=0) <= 1:
        # Products of small matrices spare the array of all policies by all moves.
        barred = (policy <= 0).astype("f4") @ (moves.T < 0).astype("f4")
        if useless is not None:
            barred += useless.astype("f4") @ (moves.T > 0).astype("f4")
        place = np.flatnonzero(barred == 0)
        source, move = np.divmod(place, max(len(moves), 1))
        policies = policy.take(source, axis=0) + moves.take(move, axis=0)
    else:
        policies = policy[:, None] + moves
        outside = (
            policies < 0 if useless is None else (policies < 0) | useless[:, None] & (moves > 0)
        )
        place = np.flatnonzero(~outside.any(axis=2) & moves.any(axis=-1))
        policies = policies.reshape(-1, policy.shape[1])[place]
    shape = len(policy), moves.shape[-2]
    if not len(place):
        return Neighbours(around.take(slice(0)), place, shape)
    return Neighbours(portfolio.columns(around.part[place // shape[1]], policies), place, shape)


def batches(portfolio: Portfolio, around: Columns, moves: int) -> Iterator[Ints]:
    """The rows of `around`, in groups small enough for all their neighbours to be held at once.

    They come by rising stock, since evaluators run fastest on rows that need like work.
    """
    order = np.argsort(around.policy.sum(axis=1), kind="stable")
    width = portfolio.start.shape[1] + len(portfolio.limits)
    cells = _BATCH_CELLS if portfolio.deadline == np.inf else _CELLS_UNDER_A_TIME_LIMIT
    length = max(cells // (max(moves, 1) * width), 1)
    return (order[start : start + length] for start in range(0, len(order), length))
