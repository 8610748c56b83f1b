"""Two ways to write a family's stock, [members, L], as the row of integers that solvers hold."""

from abc import ABC, abstractmethod

import numpy as np

from jaxinv._core.ragged import ranges
from jaxinv._core.types import Bools, Ints
from jaxinv._models.fleet.structure.families import Batch, Fleet

_MOST_POINTS_IN_A_ROW = 64


class Policies(ABC):
    steps: Ints
    useless: Bools | None = None

    @abstractmethod
    def of(self, batch: Batch, stock: Ints) -> Ints: ...

    @abstractmethod
    def stock(self, batch: Batch, policies: Ints) -> Ints: ...

    @abstractmethod
    def exist(self, batch: Batch, policies: Ints) -> Bools:
        """Which of these rows, which may hold any integers, stand for a stock of their family."""


def policies_for(fleet: Fleet) -> Policies:
    points = int(fleet.size.max()) * len(fleet.order)
    return StockRows(fleet) if points <= _MOST_POINTS_IN_A_ROW else Numbered(fleet)


class StockRows(Policies):
    """The stock itself, padded to the largest family. Solvers can take unit steps."""

    def __init__(self, fleet: Fleet) -> None:
        self.shape = int(fleet.size.max()), len(fleet.order)
        self.steps = np.eye(self.shape[0] * self.shape[1], dtype=np.int64)
        self.useless = self.of(fleet.whole, fleet.limits.most[fleet.whole.parts]) == 0

    def of(self, batch: Batch, stock: Ints) -> Ints:
        padded = np.zeros((len(batch.families), *self.shape), np.int64)
        padded[batch.owner, ranges(batch.size)] = stock
        return padded.reshape(len(padded), len(self.steps))

    def stock(self, batch: Batch, policies: Ints) -> Ints:
        return policies.reshape(len(policies), *self.shape)[batch.owner, ranges(batch.size)]

    def exist(self, batch: Batch, policies: Ints) -> Bools:
        """Nothing may stand in the padding."""
        return np.asarray((self.of(batch, self.stock(batch, policies)) == policies).all(axis=1))


class Numbered(Policies):
    """A number for each stock that has come up. A family may have any size, and has no steps."""

    def __init__(self, fleet: Fleet) -> None:
        self.locations = len(fleet.order)
        self.steps = np.zeros((0, 1), np.int64)
        self.numbers: dict[bytes, int] = {}
        self.stocks: list[bytes] = []

    def of(self, batch: Batch, stock: Ints) -> Ints:
        narrow, numbers = stock.astype(np.int32), []
        for first, size in zip(batch.first.tolist(), batch.size.tolist(), strict=True):
            key = narrow[first : first + size].tobytes()
            numbers.append(self.numbers.setdefault(key, len(self.stocks)))
            if numbers[-1] == len(self.stocks):
                self.stocks.append(key)
        return np.array(numbers, np.int64).reshape(-1, 1)

    def stock(self, batch: Batch, policies: Ints) -> Ints:
        joined = b"".join(self.stocks[number] for number in policies[:, 0].tolist())
        return np.frombuffer(joined, np.int32).reshape(-1, self.locations).astype(np.int64)

    def exist(self, batch: Batch, policies: Ints) -> Bools:
        lengths = [
            len(self.stocks[number]) if 0 <= number < len(self.stocks) else 0
            for number in policies[:, 0].tolist()
        ]
        return np.asarray(lengths == batch.size * self.locations * np.int32().itemsize)
