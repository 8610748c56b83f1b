"""Search for problems that fall apart into knapsacks once their shared stock is fixed.

A step is *local* if it changes the usage of one row only, as a base's stock does. A *shared* one,
such as a depot's, changes several. For each trial of shared stock, all local stock is chosen anew.
Plans are evaluated in full before they count, so nothing rests on the effects adding up.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxinv._core.types import Floats, Ints
from jaxinv._solvers.dual import DualSearch
from jaxinv._solvers.finish.by_location import bound_by_location
from jaxinv._solvers.finish.knapsacks import cover
from jaxinv._solvers.neighbours import batches, neighbours
from jaxinv._solvers.portfolio import Columns

_SPAN = 2  # units by which a stock may fall or rise in one trial
_PAIRED = 30  # the most promising changes are also tried two at a time
_ITEMS_PER_TRIAL = 10_000  # a trial with more counts as several


class _Units(NamedTuple):
    """Policies, and each unit from `_SPAN` below their local stock: [N, local step, 2 * _SPAN]."""

    policies: Columns
    cost: Floats
    relief: Floats  # the fall in the scaled usage of the step's row; 0 if there is no such unit

    def with_changes(self, changes: "_Units", rows: list[int]) -> "_Units":
        cost, relief, parts = self.cost.copy(), self.relief.copy(), changes.policies.part[rows]
        cost[parts], relief[parts] = changes.cost[rows], changes.relief[rows]
        return _Units(self.policies.replaced(changes.policies.take(np.array(rows))), cost, relief)


def separated(search: DualSearch) -> "Separable | None":
    """The search, if there are shared steps, and local ones that each have a row of their own."""
    portfolio, steps = search.portfolio, search.portfolio.steps
    if len(steps) < 2:
        return None
    touched = np.zeros((len(steps), len(portfolio.limits)), bool)
    for batch in batches(portfolio, search.plan, len(steps)):
        plan = search.plan.take(batch)
        usage = neighbours(portfolio, plan, steps).usage.reshape(len(plan.part), *touched.shape)
        touched |= (np.abs(usage - plan.usage[:, None]) * search.targets.scale > 1e-12).any(axis=0)
    local, shared = touched.sum(axis=1) == 1, touched.sum(axis=1) > 1
    if shared.any() and local.any() and (touched[local].sum(axis=0) == touched.any(axis=0)).all():
        return Separable(search, steps[local], touched[local].argmax(axis=1), steps[shared])
    return None


class Separable:
    def __init__(self, search: DualSearch, local: Ints, own_rows: Ints, shared: Ints) -> None:
        self.search, self.portfolio = search, search.portfolio
        self.local, self.own_rows, self.shared = local, own_rows, shared
        self.tried: set[bytes] = set()

    def improve(self, trials: int, gap: float) -> None:
        """Offer cheaper plans to the search, until none is near or the trials are used up."""
        search = self.search
        items = 2 * _SPAN * len(self.local) * len(search.plan.part)
        trials //= -(-items // _ITEMS_PER_TRIAL)
        self._try(self._units(search.in_pool(search.multipliers)[0]))
        cost = np.inf
        while search.cost < cost and not search.is_within(gap):
            cost = search.cost
            for trial in self._trials():
                if trials <= 0 or self.portfolio.out_of_time():
                    return
                trials -= self._try(trial)
                if search.cost < cost:
                    break

    def raise_bound(self) -> None:
        portfolio, search = self.portfolio, self.search
        if np.array_equal(self.local, portfolio.steps[1:]):
            found = bound_by_location(search, self.local, self.own_rows, portfolio.steps[0])
            search.bound = max(search.bound, min(found, search.cost))

    def _trials(self) -> Iterator[_Units]:
        """The best plan, then changes to its shared stock by rising loss at the multipliers."""
        search = self.search
        current = self._units(search.plan)
        yield current
        value = self._least_value(current)
        changes = self._changes()
        parts = changes.policies.part
        loss = self._least_value(changes) - value[parts]
        order = np.argsort(loss, kind="stable")
        keys = np.column_stack([parts, changes.policies.policy @ self.shared.T])[order]
        singles = order[np.sort(np.unique(keys, axis=0, return_index=True)[1])].tolist()
        trials = [[row] for row in singles] + [
            [first, second]
            for position, first in enumerate(singles[:_PAIRED])
            for second in singles[:position]
            if parts[first] != parts[second]
        ]
        room = search.cost - search.targets.dual(value, search.multipliers)
        for rows in sorted(trials, key=lambda rows: loss[rows].sum()):
            if loss[rows].sum() > room:
                return
            yield current.with_changes(changes, rows)

    def _changes(self) -> _Units:
        """Policies with other shared stock than the plan's: near it, or found by pricing."""
        plan, pool = self.search.plan, self.search.pool
        moves = np.concatenate([self.shared * units for units in (-2, -1, 1, 2)])
        near = neighbours(self.portfolio, plan.take(~self.portfolio.pinned), moves)
        differs = np.abs((pool.policy - plan.policy[pool.part]) @ self.shared.T).sum(axis=1) > 0
        return self._units(Columns.join([near.take(near.cost < np.inf), pool.take(differs)]))

    def _units(self, around: Columns) -> _Units:
        offsets = np.arange(-_SPAN, _SPAN + 1)
        moves = np.concatenate([np.outer(offsets, step) for step in self.local])
        own_rows = np.repeat(self.own_rows, len(offsets))
        cost, usage = np.empty((2, len(around.part), len(moves)))
        for batch in batches(self.portfolio, around, len(moves)):
            tried = neighbours(self.portfolio, around.take(batch), moves)
            cost[batch] = tried.cost.reshape(-1, len(moves))
            usage[batch] = tried.usage.reshape(len(batch), len(moves), -1)[
                :, range(len(moves)), own_rows
            ]
        shape = len(around.part), len(self.local), len(offsets)
        cost, usage = (
            cost.reshape(shape),
            (usage * self.search.targets.scale[own_rows]).reshape(shape),
        )
        allowed = np.isfinite(cost) & ~self.portfolio.pinned[around.part, None, None]
        exists = allowed[..., 1:] & allowed[..., :-1] & (np.diff(usage) < 0)
        return _Units(
            around, np.diff(np.where(allowed, cost, 0)) * exists, -np.diff(usage) * exists
        )

    def _least_value(self, units_near: _Units) -> Floats:
        """Each policy's value with its local stock chosen at the multipliers."""
        multipliers = self.search.multipliers
        prices = self.search.targets.scaled(multipliers)[self.own_rows, None]
        net = units_near.cost - prices * units_near.relief
        change = np.minimum(net, 0).sum(axis=(1, 2)) - net[..., :_SPAN].sum(axis=(1, 2))
        return units_near.policies.value(multipliers) + change

    def _try(self, units_near: _Units) -> bool:
        """Choose all local stock, unless this shared stock has been tried before."""
        plan, cost, relief = units_near
        key = (plan.policy @ self.shared.T).tobytes()
        if key in self.tried:
            return False
        self.tried.add(key)
        need = self.search.targets.over(plan)[self.own_rows] + relief[..., :_SPAN].sum(axis=(0, 2))
        by_step = (values.swapaxes(0, 1).reshape(len(need), -1) for values in (cost, relief))
        taken = cover(next(by_step), next(by_step), need)
        taken = taken.reshape(len(need), len(plan.part), -1).swapaxes(0, 1)
        if plan.cost.sum() + cost[taken].sum() - cost[..., :_SPAN].sum() < self.search.cost:
            units = taken.sum(axis=2) - (relief[..., :_SPAN] > 0).sum(axis=2)
            self.search.offer(self.portfolio.plan(plan.policy + units @ self.local))
        return True
