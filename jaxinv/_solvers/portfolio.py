"""The seam between models and solvers.

Choose one policy per part so that total cost is least, and the usage of each of R rows, summed over
the parts, stays within its limit. A policy is D integers whose meaning only the model knows. At
multipliers m >= 0, the *value* of a policy is cost + m . usage. Multipliers are [R], or [P, R] to
give each part its own.
"""

import functools
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from jaxinv._core.options import TARGET_ROUNDING
from jaxinv._core.types import Bools, Floats, Ints

TIE = 1e-12  # values this close, relatively, differ by rounding alone


class Columns(NamedTuple):
    """N evaluated policies. A plan is the special case of one for each part, in order."""

    part: Ints  # [N]
    policy: Ints  # [N, D]
    cost: Floats  # [N]; inf for a policy that is not allowed, whose usage is then 0
    usage: Floats  # [N, R]: this part's term in each row; never negative

    def take(self, rows: Ints | Bools | slice) -> "Columns":
        part, policy, cost, usage = self
        if isinstance(rows, slice):
            return Columns(part[rows], policy[rows], cost[rows], usage[rows])
        # On short rows, `take` is several times as fast as indexing.
        rows = np.flatnonzero(rows) if np.asarray(rows).dtype == bool else rows
        return Columns(part[rows], policy.take(rows, 0), cost[rows], usage.take(rows, 0))

    def value(self, multipliers: Floats) -> Floats:
        if multipliers.ndim == 1:
            return self.cost + self.usage @ multipliers
        return self.cost + np.einsum("nr,nr->n", self.usage, multipliers[self.part])

    def copy(self) -> "Columns":
        return Columns(self.part.copy(), self.policy.copy(), self.cost.copy(), self.usage.copy())

    def update(self, changes: "Columns") -> None:
        """Put each part's last policy of `changes` into this plan."""
        for old, new in zip(self[1:], changes[1:], strict=True):
            old[changes.part] = new

    def replaced(self, changes: "Columns") -> "Columns":
        """A copy of this plan, updated."""
        plan = self.copy()
        plan.update(changes)
        return plan

    def best_rows(self, value: Floats) -> Ints:
        """The row of least value for each part, the first of any that tie within rounding.

        The columns must be sorted by part.
        """
        least = np.full(self.part[-1] + 1 if len(value) else 0, np.inf)
        np.minimum.at(least, self.part, value)
        rows = np.flatnonzero(value <= (least + TIE * np.abs(least)).take(self.part))
        part = self.part.take(rows)
        return rows[np.append(True, part[1:] != part[:-1])[: len(rows)]]

    def keys(self) -> Ints:
        """A 64-bit hash of each part and policy."""
        factors = _hash_factors(1 + self.policy.shape[1])
        return self.part * factors[0] + self.policy @ factors[1:]

    def distinct(self) -> "Columns":
        """Without repeats, in the same order."""
        return self.take(np.sort(np.unique(self.keys(), return_index=True)[1]))

    def by_part(self) -> "Columns":
        return self.take(np.argsort(self.part, kind="stable"))

    @staticmethod
    def join(pieces: Sequence["Columns"]) -> "Columns":
        return Columns(*(np.concatenate(field) for field in zip(*pieces, strict=True)))


@functools.cache
def _hash_factors(count: int) -> Ints:
    return np.random.default_rng(0).integers(2**63, size=count) | 1


class Pricing(NamedTuple):
    """Each part's policy of least value, as far as the model can tell."""

    best: Columns  # a plan
    lower_bound: Floats  # [P]: proven, no policy has a lower value. Equals best's if that is exact


class Table(NamedTuple):
    """Enough policies that pricing is a look-up, with a proof that covers the rest."""

    columns: Columns  # sorted by part; every part has at least one
    unlisted_cost: Floats  # [P]: proven, no policy left out of the table costs less


class Portfolio(ABC):
    """What a solver may ask of a model."""

    limits: Floats  # [R]; inf for a row that limits nothing
    demand: Floats  # [R]: multipliers in these ratios price a unit's shortage alike in all rows
    weights: Floats  # [P, R]: each part's share of the demand in a row's scope
    start: Ints  # [P, D]: the least stock, from which greedy methods build up
    pinned: Bools  # [P]: parts that stay at `start`, as they are free or have no demand
    steps: Ints  # [M, D]: the changes to a policy that add one unit of stock
    useless: Bools | None = None  # [P, D]: entries best left at 0, as no demand can reach them
    unit_costs: Floats | None = None  # [P]: the most that one more unit of stock can cost
    is_limited = False  # whether limits on stock bar some policies
    # Whether `steps` lead to good policies, each buying less than the one before. If not, or if
    # there are no steps, `greedy` and `item` work from `price` instead.
    convex = True
    # Proven: all stock is allowed, and more never costs less or uses more. Given the depot's stock,
    # which is the first step, the bases' costs add up, and no row depends on two bases.
    separates = False
    deadline = np.inf  # on the clock `time.monotonic`; set by `methods.solve`

    def out_of_time(self) -> bool:
        """A long search or proof inside a model should then end early, with what it has."""
        return time.monotonic() >= self.deadline

    @contextmanager
    def reserving(self, seconds: float) -> Iterator[None]:
        """Inside this block, time is out that much sooner."""
        deadline = self.deadline
        self.deadline -= seconds if deadline < np.inf else 0
        try:
            yield
        finally:
            self.deadline = deadline

    @property
    def lost_policies(self) -> bool:
        """Whether an evaluation has failed that bounds rest on. None is proven then."""
        return False

    @property
    def searches_locally(self) -> bool:
        """Whether `improved` and `part_bounds` are much quicker than `price` with a proof."""
        return self.descends

    @property
    def descends(self) -> bool:
        """Whether `improved` is `descent.descend`, whose steps solvers spread over their rounds."""
        return False

    @abstractmethod
    def columns(self, parts: Ints, policies: Ints) -> Columns:
        """Evaluate policies[n] for parts[n]. Any integers may come, negative ones too."""

    @abstractmethod
    def price(self, multipliers: Floats, near: Columns, prove: bool) -> Pricing:
        """The best policy of each part. A search may start from the plan `near`.

        Unless `prove` is set, a model may skip costly confirmation and give a bound of -inf.
        """

    def stock_of(self, policies: Ints) -> Ints:
        """The stock at each location, [N, L]."""
        return policies

    def policies_holding(self, stock: Ints) -> Ints:
        """A plan's policies, from its stock alone."""
        return stock

    def first_multipliers(self) -> Floats | None:
        """A good guess, [R], at the best multipliers, if the model has one."""
        return None

    def built_up(self, plan: Columns | None) -> Columns | None:
        """The model's own marginal analysis, from `plan` or from `start`, until all rows hold."""
        return None

    def improved(self, multipliers: Floats, near: Columns) -> Columns:
        """Policies no worse than `near`, unproven. It is a whole plan unless `searches_locally`."""
        return self.price(multipliers, near, False).best

    def part_bounds(self, multipliers: Floats, near: Columns) -> Floats:
        """The quickest proven lower bound on each part's value, [P]."""
        return self.price(multipliers, near, True).lower_bound

    def plain_bounds(self, multipliers: Floats) -> Floats | None:
        """Weak ones that take moments at any size, for when time is out. None if there are none."""
        return None

    def within(self, multipliers: Floats, ceiling: Floats, most: int) -> Columns | None:
        """Provably all policies whose value is at most their part's `ceiling`, [P].

        A pinned part lists only its start. Any other lists nothing under a ceiling below its least
        value, which is how a solver asks about some parts only. A policy may be left out if a
        listed one is no worse in cost and in every row. None if there are more than `most`, or no
        proof.
        """
        return None

    def table(self, multipliers: Floats) -> Table | None:
        """A table that holds each part's best policy at `multipliers`, if one fits."""
        return None

    def deepened(self, ceiling: Floats) -> Table | None:
        """The table, a step nearer to holding every policy that costs less than `ceiling`, [P].

        None if it holds them all already, or cannot grow.
        """
        return None

    def moves(self) -> Ints:
        """The changes that lead to a policy's neighbours: add, drop or shift one unit."""
        shifts = self.steps[:, None] - self.steps[None, :]
        return np.concatenate([self.steps, -self.steps, shifts[shifts.any(axis=2)]])

    def fallbacks(self) -> Sequence["Portfolio"]:
        """Narrower problems, with policies of the same form, whose plans `auto` must match."""
        return ()

    def plan(self, policies: Ints) -> Columns:
        return self.columns(np.arange(len(policies)), policies)

    def meets_targets(self, plan: Columns) -> bool:
        within_limits = plan.usage.sum(axis=0) <= self.limits * (1 + TARGET_ROUNDING)
        return bool(within_limits.all() and np.isfinite(plan.cost).all())

    def better(self, plan: Columns, other: Columns) -> Columns:
        """`other`, if it meets the targets where `plan` does not, or at less cost."""
        if self.meets_targets(other) and (
            other.cost.sum() < plan.cost.sum() or not self.meets_targets(plan)
        ):
            return other
        return plan
