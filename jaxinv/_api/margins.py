"""What changes of stock do to a plan's cost and service, by the model's own evaluation."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from jaxinv._api.ranking import place_in_run
from jaxinv._api.stock_changes import Changes
from jaxinv._core.network import Plan
from jaxinv._core.result import Result
from jaxinv._core.types import Floats, Ints
from jaxinv._models.multi_item import MultiItemModel
from jaxinv._models.rows import UNFILLED, WAIT

_CELLS_AT_ONCE = 2**22
_MOST_WORK = 3e7  # stock levels that are evaluated: some seconds


class Assessed(NamedTuple):
    family: Ints  # [N]
    unfilled: Floats  # [N]
    usage: Floats  # [N, R]


# The one number that is wanted of each. Rows may be thousands, so their usage is not kept.
Score = Callable[[Assessed], Floats]


class Effects(NamedTuple):
    """[N] each, per time unit and for one family of parts. NaN where it cannot be evaluated."""

    cost: Floats
    unfilled: Floats  # units that are not met at once
    waiting: Floats  # the waits of all units together
    score: Floats

    def take(self, rows: Ints) -> "Effects":
        return Effects._make(column[rows] for column in self)

    def less(self, other: "Effects") -> "Effects":
        return Effects._make(mine - theirs for mine, theirs in zip(self, other, strict=True))


@runtime_checkable
class _InFamilies(Protocol):
    """A model whose solvers choose a policy for each family of parts that depend on each other."""

    family_of: Ints  # [P]

    def totals(self, families: Ints, policies: Ints) -> tuple[Floats, Floats, Floats, Floats]:
        """Cost, units that are not met at once, units that wait, and usage."""


class Margins:
    """A plan at other stocks. Its other decisions, such as lots, stay as far as they can.

    Effects are those of a family of parts. In most models each part is a family by itself.
    """

    def __init__(self, model: MultiItemModel, plan: Plan) -> None:
        self.model, self.plan = model, plan
        self.planned = plan.stock.astype(np.int64)
        alone = np.arange(len(plan.stock))
        self.family_of = model.family_of if isinstance(model, _InFamilies) else alone

    def can_afford(self, changes: Changes) -> bool:
        """Whether each change can be evaluated by itself, which takes its whole family."""
        turns = np.bincount(self.family_of[changes.part], minlength=1).max()
        width = self._policies(self.planned).shape[1]
        return len(changes.part) * width + turns * self.planned.size / 4 <= _MOST_WORK

    def evaluate(self, stock: Ints) -> Result:
        return self.model.evaluate(self._with_stock(stock))

    def usage(self, stock: Ints) -> Floats:
        """Of each row by each family."""
        policies = self._policies(stock)
        return self.model.cost_and_usage(np.arange(len(policies)), policies)[1]

    def at(self, stock: Ints, score: Score) -> Effects:
        """Every family's effects."""
        policies = self._policies(stock)
        return self._effects(np.arange(len(policies)), policies, score)

    def after_each(self, stock: Ints, changes: Changes, score: Score) -> Effects:
        """The effects of each change's family, if only that change is made."""
        return self._after(stock, changes, score, cumulative=False)

    def after_all(self, stock: Ints, changes: Changes, score: Score) -> Effects:
        """The same, with all the changes before it made too."""
        return self._after(stock, changes, score, cumulative=True)

    def _after(self, stock: Ints, changes: Changes, score: Score, cumulative: bool) -> Effects:
        # A model reads whole plans, so every family's first change is read at once, and so on.
        families, first = self.family_of[changes.part], self._policies(stock)
        turn, policies = place_in_run(families), first[families]
        for number in range(turn.max(initial=-1) + 1):
            rows = np.flatnonzero(turn == number)
            changed = changes.take(rows).applied_to(stock)
            policies[rows] = self._policies(changed)[families[rows]]
            stock = changed if cumulative else stock
        return self._effects(families, policies, score)

    def _policies(self, stock: Ints) -> Ints:
        return self.model.policies_of(self._with_stock(stock))

    def _with_stock(self, stock: Ints) -> Plan:
        """A shelf that owes units serves like an empty one."""
        return self.model.with_stock(self.plan, stock.clip(0).astype(float))

    def _effects(self, families: Ints, policies: Ints, score: Score) -> Effects:
        found = np.empty((len(Effects._fields), len(families)))
        length = max(_CELLS_AT_ONCE // max(len(self.model.limits), 4 * policies.shape[1]), 1)
        for start in range(0, len(families), length):
            rows = slice(start, start + length)
            cost, unfilled, waiting, usage = self._totals(families[rows], policies[rows])
            figures = [cost, unfilled, waiting, score(Assessed(families[rows], unfilled, usage))]
            found[:, rows] = np.where(np.isfinite(cost) & np.isfinite(figures), figures, np.nan)
        return Effects(*found)

    def _totals(self, families: Ints, policies: Ints) -> tuple[Floats, Floats, Floats, Floats]:
        model = self.model
        if isinstance(model, _InFamilies):
            return model.totals(families, policies)
        cost, short = model.assess(families, policies, {UNFILLED, WAIT, *model.rows.kinds})
        rate = model.network.rate[families]
        unfilled, waiting = ((rate * short[kind]).sum(axis=1) for kind in (UNFILLED, WAIT))
        return cost, unfilled, waiting, model.rows.usage(families, short)
