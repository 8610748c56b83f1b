"""What one more step leads to. A climb comes back to a policy often, so the answers are kept."""

import numpy as np

from jaxinv._core.types import Floats, Ints
from jaxinv._solvers.neighbours import possible_neighbours
from jaxinv._solvers.portfolio import Columns, Portfolio

_DEPTH = 4  # policies of a part, by their units; a round seldom takes back more steps
_MOST_CELLS = 2**24  # 128 MB; beyond it, parts share places


class NextUnits:
    def __init__(self, portfolio: Portfolio) -> None:
        self.portfolio = portfolio
        steps, rows = len(portfolio.steps), len(portfolio.limits)
        places = max(min(_DEPTH * len(portfolio.start), _MOST_CELLS // (steps * (rows + 1))), 1)
        self._keys, self._strides = np.zeros((2, places), int)
        self._cost, self._usage = np.empty((places, steps)), np.empty((places, steps, rows))

    def after(self, current: Columns, strides: Ints) -> tuple[Floats, Floats]:
        """The cost, [N, M], and usage, [N, M, R], after each step taken `strides` times."""
        steps, keys = self.portfolio.steps, current.keys()
        units = current.policy @ steps.sum(axis=0)
        place = (_DEPTH * current.part + units % _DEPTH) % len(self._keys)
        new = np.flatnonzero((self._keys[place] != keys) | (self._strides[place] != strides))
        if len(new) < len(place):
            cost, usage = self._cost[place], self._usage.take(place, axis=0)
            if not len(new):
                return cost, usage
        moves = steps if strides.max() == 1 else strides[new, None, None] * steps
        found = possible_neighbours(self.portfolio, current.take(new), moves)
        costs, usages = found.table(found.columns.cost, np.inf), found.table(found.columns.usage, 0)
        if len(new) == len(place):
            cost, usage = costs, usages
        else:
            cost[new], usage[new] = costs, usages
        place = place[new]
        self._keys[place], self._strides[place] = keys[new], strides[new]
        self._cost[place], self._usage[place] = costs, usages
        return cost, usage
