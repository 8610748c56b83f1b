"""What the model and its pricing ask of an evaluation. J counts bases."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from jaxinv._core.types import Floats, Ints
from jaxinv._models.two_echelon.pipelines import Pipelines


class Measures(NamedTuple):
    """[N, 1 + J]: at the depot, then at each base."""

    backorders: Floats
    on_hand: Floats
    stockout: Floats  # the share of units that find no stock


class BaseTerms(NamedTuple):
    """Of some parts. In units of its holding cost, a base adds to a part's value

    stock + backorder_price * backorders + stockout_penalty * stockout.
    """

    part: Ints  # [N]
    backorder_price: Floats  # [N, J]
    stockout_penalty: Floats  # [N, J]
    least: Ints  # [N, 1 + J]: the limits on stock
    most: Ints

    def take(self, rows: Ints) -> "BaseTerms":
        return BaseTerms._make(column[rows] for column in self)

    def base_values(self, stock: Ints, at: Measures) -> Floats:
        """[N, J]; inf where a stock, [N, 1 + J], is not allowed."""
        value = (
            self.backorder_price * at.backorders[:, 1:] + self.stockout_penalty * at.stockout[:, 1:]
        )
        allowed = (self.least <= stock) & (stock <= self.most)
        return np.where(allowed[:, 1:], stock[:, 1:] + value, np.inf)


class DepotValues(NamedTuple):
    """Depot stocks, each with the least value of any policy that has it. Sorted by row."""

    row: Ints  # of the terms
    stock: Ints
    value: Floats
    error: Floats  # by row of the terms: a bound on the rounding of its values


class Bases(ABC):
    """The bases of every part, under one evaluation of their pipelines."""

    def __init__(self, pipelines: Pipelines) -> None:
        self.pipelines = pipelines

    @abstractmethod
    def measures(self, parts: Ints, stock: Ints, with_stockout: bool = True) -> Measures:
        """Of any policies. Without `with_stockout`, that measure may be left at 0."""

    @abstractmethod
    def depot_values(self, terms: BaseTerms, ceiling: Floats | None) -> DepotValues | None:
        """Each depot stock at which a value may be at most `ceiling`, or None if that is unknown.

        Without a ceiling, they include a best one for each row.
        """

    @abstractmethod
    def best_bases(self, terms: BaseTerms, depot_stock: Ints) -> Ints:
        """The best policy, [N, 1 + J], with each depot stock."""

    def nearby_values(self, terms: BaseTerms, depot_stock: Ints) -> DepotValues | None:
        """A few depot stocks around these, where trying all would take long. Else None."""
        return None

    def least_values(self, terms: BaseTerms) -> Floats:
        """A quick lower bound on each row's values."""
        return np.zeros(len(terms.part))

    def portions(self, terms: BaseTerms) -> list[Ints]:
        """The rows, in groups whose `depot_values` take moments; the quickest rows come first."""
        return [np.arange(len(terms.part))]
