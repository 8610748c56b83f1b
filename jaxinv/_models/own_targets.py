"""Targets for one part at one location, which are a least stock where that stock alone decides.

As rows, thousands of them would make every policy thousands of numbers long, and a relaxation would
meet each with a fraction of a unit.
"""

from collections.abc import Callable, Collection, Sequence

import numpy as np

from jaxinv._core.network import Network
from jaxinv._core.options import TARGET_ROUNDING
from jaxinv._core.targets import Target
from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._models.rows import KIND_OF, SUMS, Shortage, unit_weights

_MOST_AS_ROWS = 8  # so few keep their multipliers


def own_targets(network: Network, stock_decides: Bools) -> tuple[Target, ...]:
    """`stock_decides` marks the parts whose shortage at a location falls with its stock alone."""
    found = tuple(
        target
        for target in network.listed_targets
        if len(target.parts) == 1 and stock_decides[target.parts[0]]
        if target.locations.sum() == 1 and not target.is_on_stock and target.limit < np.inf
        if unit_weights(network, target) > 0
    )
    return found if len(found) > _MOST_AS_ROWS else ()


class OwnTargets:
    def __init__(self, network: Network, targets: Sequence[Target]) -> None:
        self.part = np.array([target.parts[0] for target in targets], int)
        self.location = np.array([target.locations.argmax() for target in targets], int)
        self.slack = np.array([target.slack for target in targets])
        self._kind = np.array([KIND_OF[target.measure] for target in targets], object)
        self.kinds = set(self._kind)
        # The groups of a location fare alike there, so the one with most demand stands for all.
        in_scope = np.array([target.groups for target in targets], bool)
        rate = network.rate[self.part] * in_scope.reshape(len(targets), network.rate.shape[1])
        self._group, demand = rate.argmax(axis=1), rate.sum(axis=1)
        self._weight = np.where([target.measure in SUMS for target in targets], demand, demand > 0)

    def shortfall(self, shortage: Shortage, rows: Ints) -> Floats:
        """Of each target, from the shortage in its row."""
        found = np.zeros(len(self.part))
        for kind in self.kinds:
            found = np.where(self._kind == kind, shortage[kind][rows, self._group], found)
        return self._weight * found

    def missed(self, shortage: Shortage) -> Bools:
        """For each target, from the shortage of a whole plan."""
        return self.shortfall(shortage, self.part) > self.slack * (1 + TARGET_ROUNDING)

    def least_stock(
        self, shortage_at: Callable[[Ints, Ints, Collection[str]], Shortage], most: Ints
    ) -> Ints:
        """What each target needs at its location, by doubling and halving; `most` + 1 if none does.

        `shortage_at(parts, stock, kinds)` has that stock at every location.
        """
        rows, most = np.arange(len(self.part)), most[self.part, self.location]
        low, high = np.zeros_like(most), most + 1
        while (low < high).any():
            trial = np.minimum(np.minimum(2 * low + 1, (low + high) // 2), most)
            shortfall = self.shortfall(shortage_at(self.part, trial, self.kinds), rows)
            met = (shortfall <= self.slack * (1 + TARGET_ROUNDING)) | (low == high)
            low, high = np.where(met, low, trial + 1), np.where(met & (low < high), trial, high)
        return low
