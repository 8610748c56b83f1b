"""What the model and its pricing ask of an evaluation."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from jaxinv._core.types import Floats, Ints
from jaxinv._models.two_echelon.pipelines import Depot, Pipelines
from jaxinv._queueing.poisson import Shelf


class Bases(ABC):
    """The bases of every part, under one evaluation of their pipelines."""

    def __init__(self, pipelines: Pipelines) -> None:
        self.pipelines = pipelines

    @cached_property
    def depot(self) -> Depot:
        return Depot(self.pipelines.depot)

    def stockout(self, parts: Ints, depot_stock: Ints, stock: Ints) -> Floats:
        """The share of demand that finds no stock, which is what the last unit saves."""
        below = self.look_up(parts, depot_stock, np.maximum(stock - 1, 0))[0]
        return np.where(stock > 0, below - self.look_up(parts, depot_stock, stock)[0], 1)

    @abstractmethod
    def shelves(self, stock: Ints) -> Shelf:
        """All measures, [P, J], of one plan, [P, 1 + J]."""

    @abstractmethod
    def look_up(self, parts: Ints, depot_stock: Ints, stock: Ints) -> tuple[Floats, Floats]:
        """Backorders and stock on hand, [N, J], for searches that come back to the same parts."""

    @abstractmethod
    def least_sums(self, parts: Ints, prices: Floats, fines: Floats) -> tuple[Floats, Floats]:
        """The least of stock + price * backorders + fine * stockout, summed over the bases.

        `prices` and `fines` are [N, J]. There is a sum for each of `depot.entries(parts)`. The
        second array, [N], bounds the rounding error of a part's sums. A part's first sums may be
        inf, if no policy with those depot stocks beats the best with the next one.
        """
