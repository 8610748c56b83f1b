"""What a search for multipliers has learnt so far: policies, bounds and the best plan."""

import copy
import functools

import numpy as np

from jaxinv._core.fields import MAX_STOCK
from jaxinv._core.options import OPTIMAL_GAP, relative_gap
from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._solvers import descent
from jaxinv._solvers.neighbours import batches
from jaxinv._solvers.outcome import Conflict, Outcome
from jaxinv._solvers.pool import distance, is_among, leading, merged
from jaxinv._solvers.portfolio import Columns, Portfolio
from jaxinv._solvers.targets import Targets

_PLAIN_SHARES = 3.0 ** -np.arange(16)  # of the multipliers; the best is within a factor of 3 of one
_NOTABLE_GAP = 0.01  # above it, a search that the clock has ended says so
_CUTOFF_MARGIN = 1e-9  # covers the rounding of a long sum
_KEPT_DISTANCE = 0.7  # a little beyond the first trust region of the multipliers
_KEPT_NEIGHBOURS = 8  # of one policy, from one batch of moves
_FEWEST_EXPLORED = 0.02  # of all parts; fewer can wait for a later round
_FAR = 8  # times the multipliers
_STALE_CHANGE = 0.5  # in the multipliers, after which other neighbours are worth keeping


class DualSearch:
    """The Lagrangian relaxation of a portfolio, or of one whose dearest parts are decided."""

    def __init__(self, portfolio: Portfolio) -> None:
        self.portfolio = portfolio
        self.targets = Targets.of(portfolio)
        self.plan = portfolio.plan(portfolio.start)
        self.pool = self._start = self.plan  # sorted by part
        self.multipliers: Floats = np.zeros(len(portfolio.limits))
        self.decided: Bools = np.zeros(len(self.plan.part), bool)
        self.bound = 0.0  # proven; no cost is negative
        self.pricing_is_exact = False  # as of the last pricing
        self.history: list[dict[str, float]] = []
        self.budget = np.inf  # while no plan is known, dearer ones are not looked for
        self.conflict: Conflict | None = None
        # Multipliers, and each part's lower bound there. All nodes share this list.
        self.priced: list[tuple[Floats, Floats]] = []
        self._root = self
        self._explored, self._explored_at = np.zeros(0, np.int64), self.multipliers

    def deciding(self, policies: Columns) -> "DualSearch":
        """The search in which these parts have these policies. Its plans count for this one."""
        node = copy.copy(self)
        node.decided = self.decided.copy()
        node.decided[policies.part] = True
        others = self.pool.take(~np.isin(self.pool.part, policies.part))
        node.pool, node.history = Columns.join([others, policies]).by_part(), []
        return node

    def among(self, policies: Columns, narrower: Portfolio | None = None) -> "DualSearch":
        """The search that knows these policies alone. Its plans count for this one."""
        node = copy.copy(self)
        node.portfolio = narrower or self.portfolio
        node.pool = policies.take(np.isfinite(policies.cost)).by_part()
        return node

    @property
    def cost(self) -> float:
        """Of the best plan that meets the targets."""
        plan = self._root.plan
        return float(plan.cost.sum()) if self.portfolio.meets_targets(plan) else np.inf

    @functools.cached_property
    def cost_scale(self) -> float:
        """The cost of one unit of every part or, if the model does not say, of the least stock."""
        costs = self._start.cost if self.portfolio.unit_costs is None else self.portfolio.unit_costs
        return float(costs[np.isfinite(costs)].sum()) or 1.0

    @property
    def cutoff(self) -> float:
        """A lower bound that reaches this ends the search: nothing cheaper is left, or no plan."""
        if self.cost < np.inf:
            return self.cost * (1 - _CUTOFF_MARGIN)
        # No plan holds more than MAX_STOCK anywhere, or pays more for shortage than with none.
        dearest = self.cost_scale * self.plan.policy.shape[1] * MAX_STOCK
        return min(self._root.budget, dearest + 2 * float(self._start.cost.sum()))

    @property
    def incumbent(self) -> Columns:
        return self._root.plan

    def rule_out(self, rows: Ints) -> None:
        """Note that the bound over these rows has passed the cost of any plan."""
        self.conflict = Conflict(tuple(rows.tolist()), self.portfolio.unit_costs is not None)

    def offer(self, plan: Columns) -> None:
        """Keep the plan if it is cheaper or, while none meets the targets, nearer to them."""
        root, violation = self._root, self.targets.violation
        if self.cost == np.inf and violation(plan) < violation(root.plan):
            root.plan = plan
        root.plan = self.portfolio.better(root.plan, plan)

    def in_pool(self, multipliers: Floats) -> tuple[Columns, float]:
        """The best known policies at these multipliers, and the dual value that they suggest."""
        value = self.pool.value(multipliers)
        rows = self.pool.best_rows(value)
        return self.pool.take(rows), self.targets.dual(value[rows], multipliers)

    def price(self, multipliers: Floats, prove: bool = False) -> None:
        """Ask the model for the best policies."""
        known = self.in_pool(multipliers)[0]
        best, lower_bound = self.portfolio.price(multipliers, known, prove)
        self.priced.append((multipliers, lower_bound))
        if self.decided.any():
            best = best.replaced(known.take(self.decided))
            lower_bound = np.where(self.decided, known.value(multipliers), lower_bound)
        self.extend(best)
        self.offer(best)
        value = np.minimum(best.value(multipliers), known.value(multipliers))
        self.bound = max(self.bound, self.targets.dual(lower_bound, multipliers))
        self.pricing_is_exact = bool(
            (value - lower_bound).sum() <= 1e-2 * OPTIMAL_GAP * value.sum() + 1e-9
        )
        self.record()

    def learn(self, multipliers: Floats, prove: bool = False) -> None:
        """Price, or where that would be a whole descent, take one step of it."""
        if self.descends and self._is_near_last_pricing(multipliers):
            self.explore(multipliers, fewest=int(_FEWEST_EXPLORED * len(self.decided)))
            self.record()
        else:
            self.price(multipliers, prove)

    def _is_near_last_pricing(self, multipliers: Floats) -> bool:
        """Further off, a fast mover's best policy may lie beyond the reach of a descent."""
        now, then = (self.targets.scaled(at).sum() for at in (multipliers, self.priced[-1][0]))
        return bool(then / _FAR <= now <= then * _FAR) and not self.portfolio.out_of_time()

    @property
    def descends(self) -> bool:
        return self.portfolio.descends and bool(self.priced) and not self.pricing_is_exact

    def explore(self, multipliers: Floats, around: Columns | None = None, fewest: int = 1) -> bool:
        """Add the likeliest neighbours of these policies, by default the best, to the pool.

        False if it is left undone, as all but `fewest` of them had their turn before.
        """
        best = self.in_pool(multipliers)[0]
        scaled = self.targets.scaled
        change = np.abs(scaled(multipliers) - scaled(self._explored_at)).sum()
        if change > _STALE_CHANGE * scaled(multipliers).sum():
            self._explored, self._explored_at = self._explored[:0], multipliers
        around = best if around is None else around
        still = (self.portfolio.pinned | self.decided)[around.part]
        around = around.take(~still & ~is_among(around.keys(), self._explored))
        if len(around.part) < fewest:
            return False
        self._explored = np.concatenate([self._explored, around.keys()])
        reach, found = self.targets.reach(multipliers, best), [around]
        moves = descent.moves_per_step(self.portfolio, descent.QUICK_PAIRS)
        for rows in batches(self.portfolio, around, moves):
            if self.portfolio.out_of_time():
                break
            for tried in descent.look_around(self.portfolio, multipliers, around.take(rows)):
                away = distance(tried.columns, best, multipliers, reach)
                near = np.flatnonzero(away <= _KEPT_DISTANCE)
                value = tried.columns.value(multipliers)[near]
                rank = np.where(away[near] < 0, -1 / (value + 1e-300), away[near])
                kept = near[leading(tried.source[near], rank, _KEPT_NEIGHBOURS)]
                found.append(tried.columns.take(kept))
        self.extend(Columns.join(found))
        return len(found) > 1

    def extend(self, columns: Columns) -> None:
        self.pool = merged(self.pool, columns.take(~self.decided[columns.part]))

    def record(self) -> None:
        self.history.append(
            {"iteration": len(self.history), "lower_bound": self.bound, "upper_bound": self.cost}
        )

    def estimate(self) -> float:
        """The best guess at a bound: the proven one, or more where pricing was heuristic."""
        if self.pricing_is_exact:
            return self.bound
        return max(self.bound, min(self.in_pool(self.multipliers)[1], self.cost))

    def is_within(self, gap: float) -> bool:
        if self.cost == np.inf:
            return False
        reached = relative_gap(self.cost, self.estimate())
        return reached is not None and reached <= gap

    def _bound_plainly(self) -> None:
        """A weak relaxation has its best bound at lower multipliers. Its dual is concave."""
        last = -np.inf
        for share in _PLAIN_SHARES:
            if (values := self.portfolio.plain_bounds(share * self.multipliers)) is None:
                return
            if (dual := self.targets.dual(values, share * self.multipliers)) < last:
                return
            self.bound, last = max(self.bound, dual), dual

    def outcome(self, *notes: str) -> Outcome:
        if self.cost == np.inf:
            return Outcome(self.plan, notes=notes, conflict=self.conflict)
        if self.portfolio.deadline < np.inf and not self.pricing_is_exact:
            self._bound_plainly()
        if (
            self.portfolio.out_of_time()
            and self.cost > self.bound * (1 + _NOTABLE_GAP)
            and not notes
        ):
            notes = ("The time limit ended the search. More time may narrow the gap.",)
        if self.bound > self.cost * (1 + OPTIMAL_GAP) + 1e-9:  # more than rounding can explain
            fault = "A bound came out above the plan's cost, so none is claimed. This is a fault."
            return Outcome(self.plan, multipliers=self.multipliers, notes=(*notes, fault))
        # The cutoff's margin is for rounding alone.
        self.bound = self.cost if self.bound >= self.cutoff else self.bound
        self.record()
        return Outcome(
            self.plan,
            lower_bound=self.bound,
            bound_estimate=None if self.pricing_is_exact else self.estimate(),
            multipliers=self.multipliers,
            history=tuple(self.history),
            notes=notes,
        )
