"""Enumeration with pruning: try every profile that its floors do not rule out.

A branch is a part with a depot stock. Prices on the two kinds of miss turn its floors into one sum
over centres, which bounds the cost of every profile that meets the targets. Profiles are then built
centre by centre, a batch at a time, and dropped when that bound reaches the best cost known.
"""

import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxinv._core import progress
from jaxinv._core.options import TARGET_ROUNDING
from jaxinv._core.types import Floats, Ints
from jaxinv._models.timed_lateral.descent import Descent, Tried
from jaxinv._models.timed_lateral.floors import Floors
from jaxinv._runtime.chunks import map_chunks
from jaxinv._runtime.programs import program

# A part may visit this many profiles, whole or partial, divided by the number of centres.
WORK = 1_000_000
PROOF_WORK = 100 * WORK  # when the caller asks for a gap

_TIE = 1e-10  # a relative saving below the accuracy of an evaluation
_MOST_CELLS = 2**19
_PRICE_ROUNDS = 10
_PRICE_STEPS = np.array(list(itertools.product((0.0, -1.0, 1.0), repeat=2)))


class Partial(NamedTuple):
    """Profiles whose first centres have a stock. The floors take the best case for the others."""

    branch: Ints
    profiles: Ints
    priced: Floats
    sums: Floats  # [N, 3]: cost, share not served directly, share late

    def take(self, rows: slice) -> "Partial":
        return Partial(self.branch[rows], self.profiles[rows], self.priced[rows], self.sums[rows])


class Enumeration:
    """Improves `best` in place. `descent` and `floors` are for the same parts."""

    def __init__(self, descent: Descent, floors: Floors, best: Tried) -> None:
        self.descent, self.best, self.options = descent, best, descent.options
        self.allowed = descent.targets.allowed_misses
        self.centres, self.levels = floors.cost.shape[2:]
        self.visits_left = np.full(len(best.cost), WORK if self.options.gap is None else PROOF_WORK)
        self.visits_left //= self.centres
        self.unfinished = np.zeros(len(best.cost), bool)

        usable = (floors.not_direct <= self.allowed[0]) & (floors.late <= self.allowed[1])
        usable &= floors.wait <= descent.targets.max_wait[:, None] * (1 + TARGET_ROUNDING)
        cost = np.where(usable, floors.cost, np.inf)
        promising = cost.min(axis=3).sum(axis=2) < self._ceiling()[:, None]
        self.part, self.depot = np.nonzero(promising)
        self.terms = np.stack(
            [cost[promising], floors.not_direct[promising], floors.late[promising]]
        )

    def _ceiling(self) -> Floats:
        """The cost that a profile must beat to be of interest."""
        return self.best.cost / (1 + max(self.options.gap or 0, _TIE))

    def run(self) -> Floats:
        """A proven lower bound on each part's cost."""
        bounds = np.full(len(self.best.cost), np.inf)
        if len(self.part):
            unit_cost = self.descent.items.holding_cost[self.part]
            batch = (*self.terms, unit_cost)
            prices = map_chunks(_prices, batch, self.allowed, row_bytes=4 * self.terms[:, 0].nbytes)
            priced = self.terms[0] + np.einsum("bk,kbcs->bcs", prices, self.terms[1:])
            least, least_terms = priced.min(axis=2), self.terms.min(axis=3, keepdims=True)
            bound, sums = least.sum(axis=1) - prices @ self.allowed, least_terms.sum(axis=(2, 3)).T
            self.reduced, self.extra = priced - least[:, :, None], self.terms - least_terms
            order = np.argsort(bound, kind="stable")
            self._extend(Partial(order, self.depot[order, None], bound[order], sums[order]))
            np.minimum.at(bounds, self.part, np.maximum(bound, sums[:, 0]))
        closed = self._ceiling() if self.options.gap else self.best.cost
        return np.where(self.unfinished, np.minimum(bounds, closed), closed)

    def _extend(self, partial: Partial) -> None:
        at_once = max(_MOST_CELLS // self.levels, 1)
        for start in range(0, len(partial.branch), at_once):
            children = self._children(partial.take(slice(start, start + at_once)))
            if children.profiles.shape[1] <= self.centres:
                self._extend(children)
            elif len(children.branch):
                self._try(self.part[children.branch], children.profiles)

    def _children(self, partial: Partial) -> Partial:
        """Every stock at the next centre that leaves a profile of interest."""
        centre, parts = partial.profiles.shape[1] - 1, self.part[partial.branch]
        ceiling = self._ceiling()[parts]
        stopped = (self.visits_left[parts] < 0) | self.options.out_of_time()
        self.unfinished[parts[stopped & (partial.priced < ceiling)]] = True
        live = np.flatnonzero(~stopped & (partial.priced < ceiling))
        room = (ceiling - partial.priced)[live, None]
        rows, stock = np.nonzero(self.reduced[partial.branch[live], centre] < room)
        rows = live[rows]
        sums = partial.sums[rows] + self.extra[:, partial.branch[rows], centre, stock].T
        wanted = (sums[:, 0] < ceiling[rows]) & (sums[:, 1:] <= self.allowed).all(axis=1)
        rows, stock = rows[wanted], stock[wanted]
        self.visits_left -= np.bincount(parts[rows], minlength=len(self.visits_left))
        branch = partial.branch[rows]
        priced = partial.priced[rows] + self.reduced[branch, centre, stock]
        return Partial(
            branch, np.column_stack([partial.profiles[rows], stock]), priced, sums[wanted]
        )

    def _try(self, parts: Ints, profiles: Ints) -> None:
        progress.report("Enumerating stock profiles")
        tried = self.descent.judge(parts, profiles)
        self.unfinished[parts[np.isnan(tried.cost)]] = True
        better = np.flatnonzero(tried.beats(self.best.take(parts)))
        better = better[np.argsort(tried.cost[better], kind="stable")]
        improved, first = np.unique(parts[better], return_index=True)
        self.best.put(improved, tried.take(better[first]))


@program
def _prices(batch: tuple[Array, Array, Array, Array], allowed: Array) -> Array:
    """Prices, [branch, 2], that make the bound high, by a pattern search on their logarithms.

    Any prices of 0 or more give a valid bound, so they need not be the best.
    """
    cost, not_direct, late, unit_cost = (array.T for array in batch)
    guess = jnp.where(allowed < 1, cost.shape[1] / (2 * allowed), 0)[:, None] * unit_cost
    guess = jnp.minimum(guess, 1e5 * unit_cost)  # beyond that, rounding would matter

    def bound(logs: Array) -> Array:
        prices = guess * jnp.exp(logs)
        priced = cost + prices[0] * not_direct + prices[1] * late
        return priced.min(axis=0).sum(axis=0) - allowed @ prices

    def improve(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        logs, stride = state
        near = jnp.minimum(logs + stride * _PRICE_STEPS[:, :, None], 2)
        choice = jax.lax.map(bound, near).argmax(axis=0)
        logs = jnp.take_along_axis(near, choice[None, None], axis=0)[0]
        return logs, jnp.where(choice == 0, stride / 2, stride)

    start = jnp.zeros_like(guess), jnp.ones_like(unit_cost)
    return (guess * jnp.exp(jax.lax.fori_loop(0, _PRICE_ROUNDS, improve, start)[0])).T
