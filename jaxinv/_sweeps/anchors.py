"""Anchors: scenarios with rounded values, from which like scenarios start their search.

A scenario's anchor depends on its own values alone, so its result does too.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Generic, TypeVar

import jax
import numpy as np

from jaxinv._sweeps.families import Factors

_MOST_BYTES = 2**26  # beyond these, anchors are forgotten and solved again when they are needed

Ratios = tuple[float, ...]
Ending = TypeVar("Ending")  # a pytree with a first axis of scenarios


class Anchors(Generic[Ending]):
    def __init__(self) -> None:
        self._bytes = 0
        self._known: dict[tuple[float, bytes], Ending] = {}

    def of(
        self, factors: Factors, ratios: Ratios, solve: Callable[[Factors, Ratios], Ending]
    ) -> Ending:
        """For each scenario, where the search ended at its values rounded to the last ratio.

        `solve` takes anchors, and the ratios of the coarser ones that they start from. It is not
        kept, since the cycle would hold its tables in memory after the sweep.
        """
        rounded = factors.rounded(ratios[-1])
        cells, cell = np.unique(rounded.values, axis=0, return_inverse=True)
        keys = [(ratios[-1], values.tobytes()) for values in cells]
        found = {key: self._known[key] for key in keys if key in self._known}
        if new := [at for at, key in enumerate(keys) if key not in found]:
            endings = solve(replace(rounded, values=cells[new]), ratios[:-1])
            for row, at in enumerate(new):
                found[keys[at]] = jax.tree.map(lambda field, row=row: field[row].copy(), endings)
            self._bytes += sum(field.nbytes for field in jax.tree.leaves(endings))
            if self._bytes > _MOST_BYTES:
                self._known, self._bytes = {}, 0
            self._known |= found
        return jax.tree.map(lambda *rows: np.stack(rows)[cell.ravel()], *map(found.get, keys))
