"""The small problems that HiGHS solves: mixing policies, and choosing among them.

All are written as changes to a plan, so a part without an alternative takes no room in them.
"""

from contextlib import suppress
from typing import NamedTuple

import highspy
import numpy as np

from jaxinv._core.types import Floats
from jaxinv._solvers.portfolio import Columns
from jaxinv._solvers.targets import Targets

# HiGHS's tolerances are absolute. At these sizes they fall well below anything that we report.
_PLAN_COST = 1e6
_LIMIT = 1e4
_INFINITE = 1e20  # from here on, HiGHS takes a cost or a bound for infinite without a word


class _Refused(Exception):
    """HiGHS did not take a problem as it was given, as where a number is too large for it."""


class Limits(NamedTuple):
    gap: float
    nodes: int
    seconds: float


class Choice(NamedTuple):
    changes: Columns
    bound: float  # no choice among these policies that meets the targets costs less


def mix(
    plan: Columns, alternatives: Columns, targets: Targets, low: Floats, high: Floats
) -> tuple[Floats, Floats]:
    """The linear relaxation with its multipliers held between `low` and `high`.

    Gives the multipliers, and each alternative's weight in the best mixture.
    """
    count = len(alternatives.part)
    with suppress(_Refused):
        highs, money = _relaxation(plan, alternatives, targets, low, high)
        _taken(highs.run())
        solution = highs.getSolution()
        # Any multipliers give a bound, so those of an unfinished run will do.
        if solution.value_valid and solution.dual_valid:
            multipliers = -np.array(solution.row_dual[: len(low)]) * _LIMIT / money * targets.scale
            return np.clip(multipliers, low, high), np.array(solution.col_value[:count])
    return np.where(targets.over(plan) > 0, high, low), np.zeros(count)  # as with no alternative


def choose(
    plan: Columns, alternatives: Columns, targets: Targets, known: Columns, limits: Limits
) -> Choice:
    """The cheapest whole choice. It meets the targets within HiGHS's tolerance only.

    The search starts from the plan `known`, if that is among the choices.
    """
    if len(alternatives.part):
        with suppress(_Refused):
            return _choice(plan, alternatives, targets, known, limits)
    return Choice(alternatives.take(slice(0)), -np.inf)


def _choice(
    plan: Columns, alternatives: Columns, targets: Targets, known: Columns, limits: Limits
) -> Choice:
    cost, count = float(plan.cost.sum()), len(alternatives.part)
    money = _PLAN_COST / (float(known.cost.sum()) or 1)
    highs = _changes_to(plan, alternatives, targets, money, equal=False)
    columns = np.arange(count, dtype=np.int32)
    _taken(highs.changeColsIntegrality(count, columns, np.ones(count, np.uint8)))
    _taken(highs.changeObjectiveOffset(cost * money))
    _set(highs, mip_rel_gap=limits.gap, mip_max_nodes=limits.nodes)
    _set(highs, time_limit=max(float(limits.seconds), 0.0))
    start = np.isin(alternatives.keys(), known.keys()).astype(float)
    _taken(highs.setSolution(count, columns, start))
    _taken(highs.run())
    info, status = highs.getInfo(), highs.getModelStatus()
    found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    chosen = np.array(highs.getSolution().col_value) > 0.5 if found else slice(0)
    ended = highspy.HighsModelStatus
    if status in (ended.kOptimal, ended.kSolutionLimit, ended.kTimeLimit):
        return Choice(alternatives.take(chosen), info.mip_dual_bound / money)
    return Choice(alternatives.take(chosen), np.inf if status == ended.kInfeasible else -np.inf)


def _relaxation(
    plan: Columns, alternatives: Columns, targets: Targets, low: Floats, high: Floats
) -> tuple[highspy.Highs, float]:
    """The linear problem, where usage over a limit costs `high` and under it earns `low`."""
    money = _PLAN_COST / max(plan.cost.sum(), targets.scaled(high).sum(), 1e-300)
    highs = _changes_to(plan, alternatives, targets, money, equal=True)
    count, rows = len(low), np.arange(len(low), dtype=np.int32)
    for price, sign in ((high, -1.0), (low, 1.0)):
        cost = -sign * targets.scaled(price) * money / _LIMIT
        bounds = np.zeros(count), np.full(count, np.inf)
        _taken(highs.addCols(count, cost, *bounds, count, rows, rows, np.full(count, sign)))
    _set(highs, presolve="off")
    return highs, money


def _changes_to(
    plan: Columns, alternatives: Columns, targets: Targets, money: float, equal: bool
) -> highspy.Highs:
    """A row for each limit, then one for each part that lets it change at most once."""
    highs = highspy.Highs()
    _set(highs, output_flag=False, small_matrix_value=1e-12)
    parts, part_row = np.unique(alternatives.part, return_inverse=True)
    room = -targets.over(plan) * _LIMIT
    upper = np.concatenate([room, np.ones(len(parts))])
    lower = np.full(len(upper), -np.inf)
    if equal:
        lower[: len(room)] = room
    no_entries = np.zeros(0, np.int32)
    _taken(highs.addRows(len(upper), lower, upper, 0, no_entries, no_entries, np.zeros(0)))

    count = len(alternatives.part)
    extra_usage = (alternatives.usage - plan.usage[alternatives.part]) * targets.scale * _LIMIT
    values = np.column_stack([extra_usage, np.ones(count)])
    rows = np.column_stack([np.tile(np.arange(len(room)), (count, 1)), len(room) + part_row])
    present = np.abs(values) > 1e-12
    sizes = present.sum(axis=1)
    costs = (alternatives.cost - plan.cost[alternatives.part]) * money
    if not (np.abs(np.append(costs, room)) < _INFINITE).all():
        raise _Refused
    status = highs.addCols(
        count,
        costs,
        np.zeros(count),
        np.ones(count),
        int(sizes.sum()),
        (np.cumsum(sizes) - sizes).astype(np.int32),
        rows[present].astype(np.int32),
        values[present],
    )
    _taken(status)
    return highs


def _set(highs: highspy.Highs, **options: float | str) -> None:
    for name, value in options.items():
        _taken(highs.setOptionValue(name, value))


def _taken(status: highspy.HighsStatus) -> None:
    if status == highspy.HighsStatus.kError:
        raise _Refused
