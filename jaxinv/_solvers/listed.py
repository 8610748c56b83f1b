"""A portfolio whose policies are all in one table."""

import numpy as np

from jaxinv._core.types import Floats, Ints
from jaxinv._solvers.portfolio import Columns, Portfolio, Pricing


class Listed(Portfolio):
    """A policy is its place in the part's row of the table. Neighbours there should be alike."""

    convex = False

    def __init__(
        self, cost: Floats, usage: Floats, limits: Floats, guess: Floats | None = None
    ) -> None:
        """`cost` is [P, K], with a finite one for each part, and `usage` is [P, K, R]."""
        self.cost, self.usage, self.limits, self._guess = cost, usage, limits, guess
        self.start, self.steps = cost.argmin(axis=1)[:, None], np.ones((1, 1), int)
        self.pinned = np.zeros(len(cost), bool)
        self.unit_costs = cost.max(axis=1, where=cost < np.inf, initial=0)
        self.demand = np.ones(len(limits))
        self.weights = np.full((len(cost), len(limits)), 1 / len(cost))

    def columns(self, parts: Ints, policies: Ints) -> Columns:
        places = policies[:, 0].clip(0, self.cost.shape[1] - 1)
        exists = places == policies[:, 0]
        cost = np.where(exists, self.cost[parts, places], np.inf)
        return Columns(parts, policies, cost, self.usage[parts, places] * exists[:, None])

    def price(self, multipliers: Floats, near: Columns, prove: bool) -> Pricing:
        best = self.plan(self._values(multipliers).argmin(axis=1)[:, None])
        return Pricing(best, best.value(multipliers))

    def first_multipliers(self) -> Floats | None:
        return self._guess

    def within(self, multipliers: Floats, ceiling: Floats, most: int) -> Columns | None:
        parts, places = np.nonzero(self._values(multipliers) <= ceiling[:, None])
        return self.columns(parts, places[:, None]) if len(parts) <= most else None

    def _values(self, multipliers: Floats) -> Floats:
        return self.cost + (self.usage @ multipliers[..., None])[..., 0]
