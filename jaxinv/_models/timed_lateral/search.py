"""The cheapest profile of each part: a heuristic finds one, and enumeration proves or beats it."""

import functools
from dataclasses import replace

import numpy as np

from jaxinv._core import progress
from jaxinv._core.options import Options
from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._models.timed_lateral import floors, metric
from jaxinv._models.timed_lateral.descent import Descent
from jaxinv._models.timed_lateral.enumeration import Enumeration
from jaxinv._models.timed_lateral.system import MOST_IN_RESUPPLY, Centres, Items, Targets
from jaxinv._runtime.chunks import buckets, round_up

MOST_TABLE_CELLS = 2**23  # of one part: depot stocks x centres x centre stocks
_CELLS_AT_ONCE = 2**21
_FEWEST_LEVELS = 32
_MOST_STOCK = 2 * MOST_IN_RESUPPLY
# A free part is searched as if a unit cost this share of the part's other costs.
_TOKEN_COST = 1e-7


def most_levels(centres: Centres) -> int:
    """The enumeration takes a part only if fewer units than this are of interest."""
    return round_up(int((MOST_TABLE_CELLS / len(centres.ship_time)) ** 0.5) + 1) // 2


class Search:
    """For parts that all have demand. Building it finds a first profile for each."""

    def __init__(
        self, items: Items, centres: Centres, targets: Targets, evaluation: str, options: Options
    ) -> None:
        self.centres, self.evaluation = centres, evaluation
        self.free = items.holding_cost == 0
        self.least_cost = floors.least_cost(items, centres)
        other_costs = items.pipeline_cost * (items.rate @ centres.ship_time)
        other_costs += items.rate @ centres.lateral_cost.max(axis=0, initial=0)
        token = np.where(other_costs > 0, _TOKEN_COST * other_costs, 1)
        self.items = items._replace(holding_cost=np.where(self.free, token, items.holding_cost))
        self.descent = Descent(
            self.items, centres, targets, self._metric(self.items), options, _MOST_STOCK
        )
        if evaluation == "exact":  # which `metric` equals while the depot holds nothing
            parts = np.arange(len(self.free))
            self.best = self.descent.grow(parts, 0 * parts)
        else:
            self.best = self.descent.search()
        self.units = floors.most_units(self.items, centres, self.best.cost)

    @property
    def too_large(self) -> Bools:
        return ~(self.units < most_levels(self.centres))

    def finish(self) -> tuple[Ints, Floats]:
        """The best profile of each part, and a proven lower bound on its cost."""
        bounds, done = self.least_cost.copy(), 0
        levels_needed = np.where(self.too_large, -1, self.units + 1).astype(int)
        for levels, members in buckets(levels_needed, _FEWEST_LEVELS):
            at_once = max(_CELLS_AT_ONCE // (levels**2 * len(self.centres.ship_time)), 1)
            for start in range(0, len(members), at_once):
                if self.descent.options.out_of_time():
                    break
                progress.report("Proving plans", done, len(bounds))
                parts = members[start : start + at_once]
                bounds[parts] = np.maximum(self._enumerate(parts, levels), bounds[parts])
                done += len(parts)
        return self.best.profiles, np.where(self.free, self.least_cost, bounds)

    def _enumerate(self, parts: Ints, levels: int) -> Floats:
        items, best = self.items.take(parts), self.best.take(parts)
        tables = floors.floors_of(items, self.centres, levels, self.evaluation)
        figures = tables.figures if self.evaluation == "exact" else self._metric(items)
        descent = replace(self.descent, items=items, figures=figures, most=levels - 1)
        if self.evaluation == "exact":
            found = descent.search()
            better = np.flatnonzero(found.beats(best))
            best.put(better, found.take(better))
        bounds = Enumeration(descent, tables, best).run()
        self.best.put(parts, best)
        return bounds

    def _metric(self, items: Items) -> functools.partial:
        return functools.partial(metric.figures_of, items, centres=self.centres)
