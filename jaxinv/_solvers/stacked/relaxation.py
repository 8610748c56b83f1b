"""Column generation for all scenarios at once: ascend over the pools, price, and go round again."""

from typing import NamedTuple

import numpy as np

from jaxinv._core.options import OPTIMAL_GAP
from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._engine.multipliers import HIGHEST_RISE
from jaxinv._solvers.neighbours import neighbours
from jaxinv._solvers.portfolio import Columns, Portfolio
from jaxinv._solvers.stacked.pool import Pool, empty_pool, pool_of
from jaxinv._solvers.stacked.steps import best_multipliers, each_scenario

_PLACES, _FEWER_PLACES, _FEWEST_PLACES = 16, 8, 5  # few parts need more policies to round well
_MANY_CELLS = 1000  # parts times rows
_MOST_MOVES = 48  # beyond 6 locations, shifts are too many to try
_MOST_ROUNDS = 40  # a safeguard, as in the engine
_TOLERANCE = 1e-3  # what a round may gain, as a share of the value, and still be the last
_LEAST_MULTIPLIER = 1e-4  # of a row's share of the value; this much counts as 0
_FIRST_REACH, _WIDEST_REACH = 1.0, 3.0  # of a round, in log(multiplier)
_REACH_OF_A_BARE_POOL = 0.2  # one policy a part says little about other multipliers


class Start(NamedTuple):
    """Where the search of a like scenario ended."""

    multipliers: Floats  # [S, R]
    policy: Ints  # [S, P, K, D]
    explored: Bools  # [S, P, K]
    # [S, N, L], of the best policies, if no step leads to them. Those are then numbers that mean
    # nothing to another model.
    stock: Ints


class Relaxation:
    """The pools, multipliers and proven bounds of S scenarios. `limits` is [S, all rows]."""

    def __init__(self, portfolio: Portfolio, limits: Floats, start: Start | None) -> None:
        self.portfolio, self.count = portfolio, len(limits)
        self.parts = len(portfolio.start) // self.count
        limited = np.isfinite(limits[0])
        self._rows = np.flatnonzero(limited) if limited.any() else np.zeros(1, int)
        self._scale = np.repeat(1 / limits[:, self._rows], self.parts, axis=0)
        is_narrow = portfolio.start.shape[1] == len(portfolio.steps) == 1
        self.places = _PLACES if self.parts * len(self._rows) < _MANY_CELLS else _FEWER_PLACES
        self.places = _FEWEST_PLACES if is_narrow else self.places
        self.moves = portfolio.moves()
        if len(self.moves) > _MOST_MOVES:
            self.moves = np.concatenate([portfolio.steps, -portfolio.steps])
        self._reach = _FIRST_REACH
        unit_costs = (
            np.ones(len(self._scale)) if portfolio.unit_costs is None else portfolio.unit_costs
        )
        cost_scale = self.by_scenario(unit_costs).sum(axis=1)
        self._highest = HIGHEST_RISE * np.where(cost_scale > 0, cost_scale, 1)
        self.bound = np.zeros(self.count)  # no cost is negative
        self.lower_bounds = np.zeros(len(self._scale))  # on each part's value, as last priced

        everything, (_, entries) = np.arange(len(self._scale)), portfolio.start.shape
        self.pool = empty_pool(len(everything), self.places, entries, len(self._rows))
        self.pool.policy[:, -1] = portfolio.start
        if start is not None and not len(portfolio.steps):
            stock, self._reach = np.concatenate(start.stock), _REACH_OF_A_BARE_POOL
            self.pool.policy[:, 0] = portfolio.policies_holding(stock)
        elif start is not None and start.policy.shape[3] == entries:
            free = ~portfolio.pinned
            self.pool.policy[free, :-1] = start.policy.reshape(self.pool.policy.shape)[free, :-1]
            self.pool.explored[:, :-1] = start.explored.reshape(-1, self.places)[:, :-1]
        known = portfolio.columns(
            np.repeat(everything, self.places), self.pool.policy.reshape(-1, entries)
        )
        known_pool = self.scaled(known, self.places)._replace(explored=self.pool.explored)
        self.levels = self._first_levels(known_pool) if start is None else start.multipliers.copy()
        self.multipliers = self.levels.copy()
        self.pool = known_pool.least(known_pool.value(self.by_part(everything)), self.places)

    def converge(self, thorough: bool) -> None:
        """Unless `thorough`, a local search leaves alone what has been explored before."""
        active = np.arange(self.count)
        reach, direction = np.full(self.levels.shape, self._reach), np.zeros(self.levels.shape)
        for _ in range(_MOST_ROUNDS):
            before, parts = self.levels[active], self.parts_of(active)
            at_edge, held_back = self._ascend(active, reach[active])
            moved = self.levels[active] - before
            turned = moved * direction[active] < 0
            reach[active] *= np.where(turned, 0.5, np.where(at_edge, 1.5, 1))
            reach, direction[active] = np.minimum(reach, _WIDEST_REACH), moved
            value = self._least_value(parts)
            self._price(active, thorough)
            gain = value - self._least_value(parts) + held_back
            active = active[gain > _TOLERANCE * value]
            if not len(active):
                return

    def proven(self, wanted: Bools) -> Floats:
        """The bounds, after a proof for the scenarios `wanted`, whose pricing was heuristic."""
        if wanted.any():
            near = self.best(np.arange(len(self._scale)))
            bounds = self.portfolio.part_bounds(self.prices(), near)
            self._take_bounds(np.flatnonzero(wanted), bounds)
        return self.bound

    def is_heuristic(self) -> Bools:
        value = self._least_value(np.arange(len(self._scale)))
        return ~(
            self.by_scenario(self.lower_bounds).sum(axis=1) >= value * (1 - OPTIMAL_GAP) - 1e-9
        )

    def estimate(self) -> Floats:
        """The dual value over the pools. It is a bound only if they hold the best policies."""
        every = self.parts_of(np.arange(self.count))
        return self._least_value(every) - self.multipliers.sum(axis=1)

    def ending(self) -> Start:
        pool, stock = self.pool, np.zeros((self.count, 0), np.int64)
        if not len(self.portfolio.steps):
            stock = np.stack(np.split(self.portfolio.stock_of(pool.policy[:, 0]), self.count))
        policy, explored = map(self.by_scenario, (pool.policy, pool.explored))
        return Start(self.levels, policy, explored, stock)

    def parts_of(self, scenarios: Ints) -> Ints:
        return (scenarios[:, None] * self.parts + np.arange(self.parts)).ravel()

    def by_scenario(self, per_part: np.ndarray) -> np.ndarray:
        return per_part.reshape(-1, self.parts, *per_part.shape[1:])

    def by_part(self, parts: Ints) -> Floats:
        return self.multipliers[parts // self.parts]

    def prices(self, multipliers: Floats | None = None) -> Floats:
        """Each part's multipliers on all the portfolio's rows, in their own units."""
        multipliers = self.multipliers if multipliers is None else multipliers
        prices = np.zeros((len(self._scale), len(self.portfolio.limits)))
        prices[:, self._rows] = np.repeat(multipliers, self.parts, axis=0) * self._scale
        return prices

    def scaled(self, columns: Columns, places: int = 1) -> Pool:
        whole = len(self._rows) == columns.usage.shape[1]
        pool = pool_of(columns, places)
        usage = pool.usage if whole else pool.usage[..., self._rows]
        return pool._replace(usage=usage * self._scale[columns.part[::places], None])

    def best(self, parts: Ints) -> Columns:
        """The first of each pool, with usage in its own units."""
        return self._columns(parts, 0)

    def pooled(self, parts: Ints) -> Columns:
        """All that these parts' pools hold."""
        row, place = np.nonzero(np.isfinite(self.pool.cost[parts]))
        return self._columns(parts[row], place)

    def _columns(self, parts: Ints, places: Ints | int) -> Columns:
        policy, cost, scaled = (field[parts, places] for field in self.pool[:3])
        usage = np.zeros((len(parts), len(self.portfolio.limits)))
        usage[:, self._rows] = scaled / np.maximum(self._scale[parts], 1e-300)
        return Columns(parts, policy, cost, usage)

    def _first_levels(self, pool: Pool) -> Floats:
        """Too low rather than too high, since little stock is quick to price."""
        cost = self.by_scenario(np.nan_to_num(pool.cost[:, -1], posinf=0)).sum(axis=1)
        if len(self.portfolio.steps):
            start = self.portfolio.plan(self.portfolio.start)
            more = neighbours(self.portfolio, start, self.portfolio.steps[:1]).cost
            cost = cost + self.by_scenario(np.nan_to_num(more, posinf=0)).sum(axis=1)
        level = np.where(cost > 0, cost, 1) / (30 * len(self._rows))
        return np.repeat(level[:, None], len(self._rows), axis=1)

    def _least_value(self, parts: Ints) -> Floats:
        pool, multipliers = self.pool, self.by_part(parts)
        value = pool.cost[parts, 0] + np.einsum("nr,nr->n", pool.usage[parts, 0], multipliers)
        return self.by_scenario(value).sum(axis=1)

    def _ascend(self, active: Ints, reach: Floats) -> tuple[Bools, Floats]:
        """Move the multipliers within reach. Gives those at its edge, and what they might gain."""
        parts = self.parts_of(active)
        pool, levels = self.pool.of(parts), self.levels[active]
        least = _LEAST_MULTIPLIER * self._least_value(parts)[:, None] / len(self._rows) + 1e-100
        levels = np.maximum(levels, least)
        # A small multiplier may vanish or return at once, as between groups at one location.
        scale = np.maximum(levels, 0.2 * levels.mean(axis=1, keepdims=True))
        low = np.maximum(levels + scale * np.expm1(-reach), least)
        highest = np.maximum(self._highest[active, None], least)
        high = np.minimum(levels + scale * np.expm1(reach), highest)
        batch = self.by_scenario(pool.cost), self.by_scenario(pool.usage), levels, low, high
        found, violation = each_scenario(best_multipliers, *batch)
        self.levels[active] = found
        self.multipliers[active] = np.where(found > least, found, 0)
        order = np.argsort(pool.value(self.by_part(parts)).astype("f4"), axis=1, kind="stable")
        self.pool.put(parts, pool.at(np.arange(len(parts)), order))
        rising = (found >= high) & (violation > 0) & (high < highest)
        falling = (found <= low) & (found > least)
        held_back = (falling * found * abs(violation)).sum(axis=1)
        return rising | falling, np.where(rising.any(axis=1), np.inf, held_back)

    def _price(self, active: Ints, thorough: bool) -> None:
        portfolio, parts = self.portfolio, self.parts_of(active)
        if not portfolio.searches_locally:
            near = self.best(np.arange(len(self._scale)))
            best, lower_bounds = portfolio.price(self.prices(), near, False)
            self._take_bounds(active, lower_bounds)
            self._add(parts, self.scaled(best.take(parts)))
        parts = parts[~portfolio.pinned[parts]]
        if not thorough:
            parts = parts[~self.pool.explored[parts, 0]]
        if portfolio.searches_locally and len(parts):
            self._add(parts, self.scaled(portfolio.improved(self.prices(), self.best(parts))))
        if len(portfolio.steps) and len(parts):
            steps = self.moves
            self.pool.explored[parts, 0] = True
            self._add(
                parts, self.scaled(neighbours(portfolio, self.best(parts), steps), len(steps))
            )

    def _add(self, parts: Ints, found: Pool) -> None:
        joined = self.pool.of(parts).beside(found)
        self.pool.put(parts, joined.least(joined.value(self.by_part(parts)), self.places))

    def _take_bounds(self, active: Ints, lower_bounds: Floats) -> None:
        parts = self.parts_of(active)
        self.lower_bounds[parts] = lower_bounds[parts]
        dual = self.by_scenario(lower_bounds[parts]).sum(1) - self.multipliers[active].sum(axis=1)
        self.bound[active] = np.fmax(self.bound[active], dual)
