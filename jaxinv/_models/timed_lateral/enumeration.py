"""Enumeration with pruning: try every profile that its lower bounds do not rule out.

Profiles are built centre by centre, a batch at a time, and dropped when a bound on their cost
reaches the cost of interest, or one on their misses passes a target.
"""

from typing import NamedTuple

import numpy as np

from jaxinv._core import progress
from jaxinv._core.types import Floats, Ints
from jaxinv._models.by_copy import wanted_gap
from jaxinv._models.descent import Tried
from jaxinv._models.timed_lateral.branches import MISSES, Branches, with_flows
from jaxinv._models.timed_lateral.descent import Descent

# A part may visit this many profiles, whole or partial, divided by the number of centres.
WORK = 4_000_000
_WIDE_GAP, _WHILE_WIDE = 0.02, 10  # times as many, while its gap is wider than this
_FOR_A_GAP = 30  # times as many, when the caller asks for a gap
_FIRST_TRY = 1 / 40  # of WORK, before a part is looked at by itself
_STAGES = 12  # in which its bound is then raised towards its cost

_TIE = 1e-10  # a relative saving below the accuracy of an evaluation
_MOST_CELLS = 2**18


class Partial(NamedTuple):
    """Profiles in which some centres have a stock. The sums take the best case for the others."""

    branch: Ints
    stock: Ints  # [N, those centres]
    sums: Floats


class Enumeration:
    """Improves `best` in place. `descent` is for the same parts."""

    def __init__(self, descent: Descent, best: Tried) -> None:
        self.descent, self.best, self.options = descent, best, descent.options
        self.allowed, self.centres = descent.targets.allowed_misses, best.profiles.shape[1] - 1
        self.order = np.arange(self.centres)  # in which they get their stock
        self.aim = np.full(len(best.cost), np.inf)  # a lower cost to rule out first
        self.visits_left = np.full(len(best.cost), _FIRST_TRY * WORK / self.centres)
        self.unfinished = np.zeros(len(best.cost), bool)

    def run(self, branches: Branches) -> Floats:
        """A proven lower bound on each part's cost."""
        self._search(branches)
        open_parts = np.flatnonzero(self.unfinished).tolist()
        raised = [self._raise_bound(part, branches) for part in open_parts]
        self.aim[:] = np.inf
        bounds = self._ceiling() if wanted_gap(self.options) else self.best.cost.copy()
        bounds[open_parts] = np.minimum(raised, bounds[open_parts])
        return bounds

    def _ceiling(self) -> Floats:
        """The cost that a profile must beat to be of interest."""
        return np.minimum(self.best.cost / (1 + max(wanted_gap(self.options), _TIE)), self.aim)

    def _raise_bound(self, part: int, branches: Branches) -> float:
        """Rule out ever higher costs, for as long as the work allows. Infinite if all are."""
        ceiling = self._ceiling()[part]
        own = np.flatnonzero(branches.part == part)
        branches = branches.take(own[branches.least[own, :-MISSES].max(axis=1) < ceiling])
        if self.descent.centres.asks.any() and len(branches.part):
            branches = with_flows(branches, self.descent, self.best, ceiling)
        bound = branches.bound.min(initial=ceiling)
        self.order = np.argsort(-self.descent.items.rate[part], kind="stable")
        visited = 0.0
        for aim in np.linspace(bound, ceiling, _STAGES + 1)[1:]:
            is_wide = self.best.cost[part] > bound * (1 + _WIDE_GAP)
            times = _FOR_A_GAP if self.options.gap is not None else _WHILE_WIDE if is_wide else 1
            self.visits_left[part] = allowance = times * WORK / self.centres - visited
            self.aim[part], self.unfinished[part] = aim, False
            self._search(branches)
            visited += allowance - self.visits_left[part]
            if self.unfinished[part]:
                return float(bound)
            if self._ceiling()[part] < aim:
                break
            bound = aim
        return np.inf

    def _search(self, branches: Branches) -> None:
        first = np.argsort(branches.bound, kind="stable")
        self._extend(
            branches, Partial(first, np.empty((len(first), 0), int), branches.least[first])
        )

    def _extend(self, branches: Branches, partial: Partial) -> None:
        at_once = max(_MOST_CELLS // branches.extra.shape[2], 1)
        for start in range(0, len(partial.branch), at_once):
            some = Partial._make(column[start : start + at_once] for column in partial)
            children = self._children(branches, some)
            if children.stock.shape[1] < self.centres:
                self._extend(branches, children)
            elif len(children.branch):
                stock = children.stock[:, np.argsort(self.order)]
                profiles = np.column_stack([branches.depot[children.branch], stock])
                self._try(branches.part[children.branch], profiles)

    def _children(self, branches: Branches, partial: Partial) -> Partial:
        """Every stock at the next centre that leaves a profile of interest."""
        extra = branches.extra[:, self.order[partial.stock.shape[1]]]
        parts = branches.part[partial.branch]
        ceiling = self._ceiling()[parts]
        live = partial.sums[:, :-MISSES].max(axis=1) < ceiling
        stopped = (self.visits_left[parts] < 0) | self.options.out_of_time()
        self.unfinished[parts[live & stopped]] = True
        rows = np.flatnonzero(live & ~stopped)
        room = ceiling[rows, None] - partial.sums[rows, :1]
        at, stock = np.nonzero(extra[partial.branch[rows], :, 0] < room)
        rows = rows[at]
        sums = partial.sums[rows] + extra[partial.branch[rows], stock]
        wanted = sums[:, :-MISSES].max(axis=1) < ceiling[rows]
        wanted &= (sums[:, -MISSES:] <= self.allowed[parts[rows]]).all(axis=1)
        rows = rows[wanted]
        self.visits_left -= np.bincount(parts[rows], minlength=len(self.visits_left))
        stock = np.column_stack([partial.stock[rows], stock[wanted]])
        return Partial(partial.branch[rows], stock, sums[wanted])

    def _try(self, parts: Ints, profiles: Ints) -> None:
        progress.report("Enumerating stock profiles")
        tried = self.descent.judge(parts, profiles)
        self.unfinished[parts[np.isnan(tried.cost)]] = True
        better = np.flatnonzero(tried.beats(self.best.take(parts)))
        better = better[np.argsort(tried.cost[better], kind="stable")]
        improved, first = np.unique(parts[better], return_index=True)
        self.best.put(improved, tried.take(better[first]))
