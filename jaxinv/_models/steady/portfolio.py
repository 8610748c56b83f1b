"""A model's portfolio with one more row for each max_changes: it counts the changed levels.

A level in force is always a choice, even if the model would not choose it, such as a lot that is
no whole pack. At one location a part's best policy is the better of today's and the model's best
plus the price of a change. So it is at each of several that stand alone. Where they help each
other, the model prices once for each set of levels that stay, or, with many locations, only gives a
bound and the start of a local search.
"""

import itertools
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxinv import _models
from jaxinv._core.targets import StockLimits
from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._models.steady.in_force import InForce
from jaxinv._solvers.descent import descend
from jaxinv._solvers.portfolio import Columns, Portfolio, Pricing

if TYPE_CHECKING:
    from jaxinv._models.multi_item import MultiItemModel

_MOST_LOCATIONS = 3  # for which every set of them is tried


class _Case(NamedTuple):
    """The policies in which some levels stay."""

    model: "MultiItemModel"
    stays: Bools  # [P, L]
    exists: Bools  # [P]: whether the limits allow any such policy
    is_odd: Bools  # [P]: whether a level may stay that the model does not cover. No bound is known


class Steady(Portfolio):
    convex = False

    def __init__(self, model: "MultiItemModel", today: InForce) -> None:
        self.model, self.today, self._rows = model, today, len(model.limits)
        self.limits = np.append(model.limits, today.allowed)
        self.demand = np.append(model.demand, 0 * today.allowed)
        self.weights = np.c_[model.weights, np.zeros((len(today.parts), len(today.allowed)))]
        self.steps, self.unit_costs, self.is_limited = model.steps, model.unit_costs, True
        self.pinned = np.asarray(today.locked.all(axis=1))
        self._locations = today.stock.shape[1]
        self._stand_alone = self._locations == 1 or bool(model.stock_decides().all())
        sets = itertools.product((False, True), repeat=min(self._locations, _MOST_LOCATIONS))
        self._sets = np.array(list(sets))[:-1]  # of levels that stay, but not all
        self._cases = self._make_cases()
        start = today.mixed(today.may_stay, today.policy, self._cases[0].model.start)
        other = today.mixed(today.locked, today.policy, model.start)
        self.start = np.where(np.isfinite(self.plan(start).cost)[:, None], start, other)

    def _make_cases(self) -> list[_Case]:
        today, limits = self.today, self.model.network.stock_limits
        if self._stand_alone:
            # A least total ties the locations together. Without it, the bound is still one.
            self._is_tied = self._locations > 1 and bool(limits.least_total.any())
            apart = limits._replace(least_total=0 * limits.least_total)
            model = self._limited(apart) if self._is_tied else self.model
            every = np.ones(len(today.parts), bool)
            return [_Case(model, today.locked, every, ~every)]
        self._is_tied, cases = self._locations > _MOST_LOCATIONS, []
        is_usual = self.model.may_choose(today.parts, today.policy)
        for chosen in [False] if self._is_tied else self._sets:
            stays = today.locked | chosen
            stock = np.clip(today.stock, limits.least, limits.most)
            least, most = (np.where(stays & is_usual, stock, limit) for limit in limits[:2])
            total = np.minimum(limits.least_total, most.sum(axis=1))
            exists = (today.may_stay | ~stays).all(axis=1) & (total == limits.least_total)
            model = self._limited(StockLimits(least, most, total)) if stays.any() else self.model
            is_odd = (~is_usual & today.may_stay & (stays | self._is_tied)).any(axis=1)
            cases.append(_Case(model, stays, exists, is_odd))
        return cases

    def _limited(self, limits: StockLimits) -> "MultiItemModel":
        network = replace(self.model.network, stock_limits=limits, evaluation=self.model.evaluation)
        if network.evaluation not in network.declaration.evaluations or self._stand_alone:
            network = replace(network, evaluation=self.model.network.evaluation)
        return _models.build(network)  # type: ignore[return-value]

    @property
    def lost_policies(self) -> bool:
        return any(case.model.lost_policies for case in self._cases)

    def moves(self) -> Ints:
        return self.model.moves()

    def columns(self, parts: Ints, policies: Ints) -> Columns:
        model, today = self.model, self.today
        _, _, cost, usage = model.columns(parts, policies)
        changed = today.changed(parts, policies)
        barred = np.where(changed, today.locked[parts], ~today.may_stay[parts]).any(axis=1)
        # The model's own rules hold only for the levels that change.
        again = np.flatnonzero(np.isinf(cost) & ~barred & ~changed.all(axis=1))
        own, tried = parts[again], policies[again]
        fits = model.network.stock_limits.allow(own, model.stock_of(tried)) & (tried >= 0).all(1)
        fits &= (model.may_choose(own, tried) | ~changed[again]).all(axis=1)
        if self._stand_alone and changed[again].any():
            plain = self._cases[0].model
            usual = today.mixed(changed[again], tried, plain.start[own])
            fits &= np.isfinite(plain.columns(own, usual).cost)
        if fits.any():
            cost[again[fits]], usage[again[fits]] = today.assessed(own[fits], tried[fits])[2:]
        usage = np.c_[usage, (changed[..., None] & today.counts_in[parts]).sum(axis=1)]
        barred |= ~np.isfinite(cost)
        cost[barred], usage[barred] = np.inf, 0
        return Columns(parts, policies, cost, usage)

    def first_multipliers(self) -> Floats | None:
        """A change costs what the last one that is allowed would gain."""
        guess, today = self.model.first_multipliers(), self.today
        if guess is None:
            return None
        best = self.model.improved(guess, self.model.plan(self.model.start))
        gain = np.nan_to_num(today.cost + today.usage @ guess - best.value(guess))
        scopes = np.asarray(today.counts_in.any(axis=1)).T
        gains = (np.sort(gain[scope])[::-1] for scope in scopes)
        pairs = zip(gains, today.allowed.astype(int), strict=True)
        return np.append(guess, [max(each[:count][-1], 0) for each, count in pairs])

    def price(self, multipliers: Floats, near: Columns, prove: bool) -> Pricing:
        today, (prices, charge) = self.today, self._split(multipliers)
        found = [self.plan(today.policy), near]
        bound = found[0].value(multipliers)
        for case in self._cases:
            best, least = self._priced(case.model, prices, near, prove)
            if self._stand_alone:
                extra = self._extra_of_staying(best, prices)
                stays = (extra <= charge) | today.locked
                least = least + np.where(stays, extra, charge).sum(axis=1)
                found.append(self.plan(today.mixed(stays, today.policy, best.policy)))
            else:
                least = np.where(case.is_odd, 0, least) + self._least_charge(case, charge)
                found.append(self.plan(today.mixed(case.stays, today.policy, best.policy)))
            bound = np.minimum(bound, np.where(case.exists, least, np.inf))
        if self._is_tied:
            found += self._searched(multipliers, self._best_of(found, multipliers), prices)
        best = self._best_of(found, multipliers)
        return Pricing(best, np.minimum(bound, best.value(multipliers)))

    def within(self, multipliers: Floats, ceiling: Floats, most: int) -> Columns | None:
        if self._is_tied or self._locations > _MOST_LOCATIONS:
            return None
        today, (prices, charge) = self.today, self._split(multipliers)
        found = [self.plan(today.policy)]
        for case in self._cases:
            left = ceiling - self._least_charge(case, charge)
            if self._stand_alone and self._locations > 1:
                best = self._priced(case.model, prices, found[0], True).best
                left -= np.minimum(self._extra_of_staying(best, prices), 0).sum(axis=1)
            left = np.where(case.exists & ~self.pinned, np.maximum(left, -1), -1)
            if (case.is_odd & (left >= 0)).any():
                return None
            if (listed := case.model.within(prices, left, most)) is None:
                return None
            for stays in self._sets if self._stand_alone else self._sets[:1]:
                policies = today.mixed(stays, today.policy[listed.part], listed.policy)
                found.append(self.columns(listed.part, policies))
        listed = Columns.join(found).distinct()
        wanted = (listed.value(multipliers) <= ceiling[listed.part]) | self.pinned[listed.part]
        listed = listed.take(wanted & np.isfinite(listed.cost))
        return listed.by_part() if len(listed.part) <= most else None

    def _split(self, multipliers: Floats) -> tuple[Floats, Floats]:
        """The model's own multipliers, and the price of changing each level, [P, L]."""
        of_changes = multipliers[..., None, self._rows :]
        return multipliers[..., : self._rows], (self.today.counts_in * of_changes).sum(axis=2)

    def _least_charge(self, case: _Case, charge: Floats) -> Floats:
        """Of any policy of the case but today's."""
        if not (self._stand_alone or self._is_tied):
            return (charge * ~case.stays).sum(axis=1)
        forced = (charge * ~self.today.may_stay).sum(axis=1)
        return np.maximum(np.where(case.stays, np.inf, charge).min(axis=1), forced)

    def _priced(
        self, model: "MultiItemModel", prices: Floats, near: Columns, prove: bool
    ) -> Pricing:
        model.deadline = self.deadline
        is_known = np.isfinite(model.plan(near.policy).cost)[:, None]
        return model.price(prices, model.plan(np.where(is_known, near.policy, model.start)), prove)

    def _extra_of_staying(self, best: Columns, prices: Floats) -> Floats:
        """What each level in force adds to the value of `best`, [P, L]; inf if it may not stay."""
        today, extra = self.today, []
        for stays in np.eye(self._locations, dtype=bool):
            policies = today.mixed(stays, today.policy, best.policy)
            tried = today.assessed(today.parts, policies)
            extra.append(tried.value(prices) - best.value(prices))
        return np.where(today.may_stay, np.column_stack(extra), np.inf)

    def _searched(self, multipliers: Floats, best: Columns, prices: Floats) -> list[Columns]:
        """Take back each change in turn, and go on by single units."""
        today, found = self.today, [best]
        if self._stand_alone:
            whole = self._priced(self.model, prices, best, False).best.policy
            found.append(self.plan(today.mixed(today.locked, today.policy, whole)))
        for at, start in enumerate(found):
            for stays in np.eye(self._locations, dtype=bool):
                tried = self.plan(today.mixed(stays, today.policy, start.policy))
                start = self._best_of([tried, start], multipliers)
            found[at] = start
        return [descend(self, multipliers, self._best_of(found, multipliers))]

    @staticmethod
    def _best_of(plans: list[Columns], multipliers: Floats) -> Columns:
        """A tie goes to the first."""
        joined = Columns.join(plans).by_part()
        return joined.take(joined.best_rows(joined.value(multipliers)))
