"""A heuristic that finds a good profile for many parts at once: add units, then exchange them."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxinv._core import progress
from jaxinv._core.options import Options
from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._models.timed_lateral.system import Centres, Figures, Items, Targets

# The depot stocks to start from, in standard deviations from its mean pipeline.
_DEPOT_SAFETY = np.linspace(-3, 2.5, 12)
_KEPT_STARTS = 3
_MOST_CELLS = 2**21
_IMPROVEMENT = 1e-12
_TIE_BREAK = 3e-12


class Tried(NamedTuple):
    profiles: Ints
    cost: Floats
    shortfall: Floats

    def take(self, rows: Ints | Bools) -> "Tried":
        return Tried(self.profiles[rows], self.cost[rows], self.shortfall[rows])

    def put(self, rows: Ints, other: "Tried") -> None:
        for column, values in zip(self, other, strict=True):
            column[rows] = values

    @property
    def score(self) -> Floats:
        """The cost, such that of two that are equal the one with fewer units is lower."""
        return self.cost * (1 + _TIE_BREAK * self.profiles.sum(axis=1))

    def beats(self, other: "Tried") -> Bools:
        cheaper = (self.shortfall == 0) & (self.score < other.score * (1 - _IMPROVEMENT))
        return cheaper | (self.shortfall < other.shortfall * (1 - _IMPROVEMENT))

    def ranks(self, each: int) -> Ints:
        """Row numbers, [runs, each], with each run of `each` rows sorted from best to worst."""
        order = np.lexsort((self.score.reshape(-1, each), self.shortfall.reshape(-1, each)))
        return order + each * np.arange(len(order))[:, None]


@dataclass(frozen=True)
class Descent:
    items: Items
    centres: Centres
    targets: Targets
    figures: Callable[[Ints, Ints], Figures]  # of parts and their profiles
    options: Options
    most: int  # the highest stock that `figures` takes

    def judge(self, parts: Ints, profiles: Ints) -> Tried:
        profiles = profiles.clip(0, self.most)
        figures = self.figures(parts, profiles)
        shortfall = np.where(np.isnan(figures.cost), np.inf, self.targets.shortfall(figures))
        return Tried(profiles, figures.cost, shortfall)

    def search(self) -> Tried:
        """The best profile found for each part. It meets the targets."""
        count = len(self.items.rate)
        load = (self.items.rate.sum(axis=1) * self.items.lead_time)[:, None]
        depot = np.round(load + _DEPOT_SAFETY * np.sqrt(load + 1)).clip(0).astype(int).ravel()
        parts = np.repeat(np.arange(count), len(_DEPOT_SAFETY))
        starts, copies = np.unique(np.column_stack([parts, depot]), axis=0, return_inverse=True)
        grown = self.grow(*starts.T)
        kept = np.unique(copies[grown.take(copies).ranks(len(_DEPOT_SAFETY))[:, :_KEPT_STARTS]])
        parts, found = starts[kept, 0], self._shrink(starts[kept, 0], grown.take(kept))
        order = np.lexsort((found.score, found.shortfall, parts))
        return found.take(order[np.searchsorted(parts[order], np.arange(count))])

    def grow(self, parts: Ints, depot: Ints) -> Tried:
        """From each centre's mean pipeline, add the most useful unit until the targets are met."""
        rate, lead_time = self.items.rate[parts], self.items.lead_time[parts]
        delay = np.maximum(lead_time - depot / rate.sum(axis=1), 0)
        pipeline = rate * (self.centres.ship_time + delay[:, None])
        tried = self.judge(parts, np.column_stack([depot, pipeline.astype(int)]))
        additions = np.eye(rate.shape[1] + 1, dtype=int)[1:]
        while len(rows := np.flatnonzero(self._can_grow(tried))):
            progress.report("Adding stock", len(parts) - len(rows), len(parts))
            if not self.options.out_of_time():
                rows = np.setdiff1d(rows, self._step(parts, tried, rows, additions))
            # With laterals one more unit can harm service, but enough of them everywhere cannot.
            if len(rows):
                tried.put(rows, self.judge(parts[rows], tried.profiles[rows] + additions.sum(0)))
        return tried

    def _can_grow(self, tried: Tried) -> Bools:
        return (tried.shortfall > 0) & (tried.profiles[:, 1:] < self.most).any(axis=1)

    def _shrink(self, parts: Ints, tried: Tried) -> Tried:
        """Descend; then drop a unit and let moves mend the shortfall, for as long as that pays."""
        units = np.eye(tried.profiles.shape[1], dtype=int)
        moves = np.array([*units, *-units, *(a - b for a, b in itertools.permutations(units, 2))])
        self._descend(parts, tried, moves)
        rows = np.arange(len(parts))
        while len(rows) and not self.options.out_of_time():
            smaller = self._best_move(parts[rows], tried.profiles[rows], -units)
            self._descend(parts[rows], smaller, moves[len(units) :])
            better = smaller.beats(tried.take(rows))
            rows = rows[better]
            tried.put(rows, smaller.take(better))
        return tried

    def _descend(self, parts: Ints, tried: Tried, moves: Ints) -> None:
        rows = np.arange(len(parts))
        while len(rows) and not self.options.out_of_time():
            progress.report("Exchanging stock", len(parts) - len(rows), len(parts))
            rows = self._step(parts, tried, rows, moves)

    def _step(self, parts: Ints, tried: Tried, rows: Ints, moves: Ints) -> Ints:
        """Make the best move in those of `rows` where it is an improvement, and name them."""
        moved = self._best_move(parts[rows], tried.profiles[rows], moves)
        better = moved.beats(tried.take(rows))
        tried.put(rows[better], moved.take(better))
        return rows[better]

    def _best_move(self, parts: Ints, profiles: Ints, moves: Ints) -> Tried:
        best = Tried(np.empty_like(profiles), np.empty(len(parts)), np.empty(len(parts)))
        at_once = max(_MOST_CELLS // moves.size, 1)
        for start in range(0, len(parts), at_once):
            rows = np.arange(start, min(start + at_once, len(parts)))
            near = (profiles[rows, None] + moves).reshape(-1, moves.shape[1])
            tried = self.judge(np.repeat(parts[rows], len(moves)), near)
            tried.shortfall[(near != tried.profiles).any(axis=1)] = np.inf
            best.put(rows, tried.take(tried.ranks(len(moves))[:, 0]))
        return best
