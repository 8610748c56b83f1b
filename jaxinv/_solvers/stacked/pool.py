"""The few columns that are kept of each part of each scenario."""

from typing import NamedTuple

import numpy as np

from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._solvers.portfolio import Columns


class Pool(NamedTuple):
    """K columns for each of N parts. An empty place has a policy of -1 and an infinite cost."""

    policy: Ints  # [N, K, D]
    cost: Floats  # [N, K]
    usage: Floats  # [N, K, R], as shares of the limits
    explored: Bools  # [N, K]: its neighbours have been tried

    def of(self, parts: Ints) -> "Pool":
        return Pool._make(field[parts] for field in self)

    def at(self, parts: Ints, places: Ints) -> "Pool":
        """`places` is [len(parts), M]."""
        flat = parts[:, None] * self.cost.shape[1] + places
        return Pool(*(field.reshape(-1, *field.shape[2:]).take(flat, axis=0) for field in self))

    def put(self, parts: Ints, other: "Pool") -> None:
        for old, new in zip(self, other, strict=True):
            old[parts] = new

    def value(self, multipliers: Floats) -> Floats:
        """At each part's multipliers, [N, R]."""
        return self.cost + np.einsum("nkr,nr->nk", self.usage, multipliers)

    def beside(self, other: "Pool") -> "Pool":
        return Pool(*(np.concatenate(pair, axis=1) for pair in zip(self, other, strict=True)))

    def least(self, rank: Floats, count: int) -> "Pool":
        """Each part's `count` distinct policies of least `rank`, [N, K], in that order.

        Of equal policies, the first counts. In 32 bits, ranks that differ by rounding alone tie.
        """
        parts = np.arange(len(rank))
        names = self.policy @ _mixers(self.policy.shape[2])
        order = np.argsort(names, axis=1, kind="stable")
        ordered = names[parts[:, None], order]
        repeated = np.zeros(rank.shape, bool)
        repeated[parts[:, None], order[:, 1:]] = ordered[:, 1:] == ordered[:, :-1]
        rank = np.where(repeated | np.isinf(self.cost), np.inf, rank).astype(np.float32)
        places = np.argsort(rank, axis=1, kind="stable")[:, :count]
        kept, empty = self.at(parts, places), rank[parts[:, None], places] == np.inf
        kept.policy[empty], kept.cost[empty], kept.usage[empty] = -1, np.inf, 0
        return kept


def empty_pool(parts: int, places: int, entries: int, rows: int) -> Pool:
    shape = parts, places
    return Pool(
        np.full((*shape, entries), -1),
        np.full(shape, np.inf),
        np.zeros((*shape, rows)),
        np.zeros(shape, bool),
    )


def pool_of(columns: Columns, places: int) -> Pool:
    """From `places` columns of one part after another."""
    shape = len(columns.part) // places, places
    return Pool(
        columns.policy.reshape(*shape, columns.policy.shape[1]),
        columns.cost.reshape(shape),
        columns.usage.reshape(*shape, columns.usage.shape[1]),
        np.zeros(shape, bool),
    )


def _mixers(count: int) -> Ints:
    """A policy's product with these, modulo 2^64, tells it from any other that will occur."""
    return np.random.default_rng(0).integers(2**62, size=count) * 2 + 1
