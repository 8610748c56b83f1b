"""Cost against service, and the best service that a budget buys."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from jaxinv._api.planning import solve
from jaxinv._core import progress
from jaxinv._core.errors import InputError
from jaxinv._core.result import Result, verdict
from jaxinv._problem.faults import shown
from jaxinv._problem.problem import Problem
from jaxinv._sweeps.results import FrontierResult
from jaxinv._sweeps.running import sweep
from jaxinv._sweeps.service import Service, service_of

MOST_POINTS = 10_000
_STRIDE = 4.0  # by which the search for a budget leaves the frontier's range
_MOST_SOLVES = 24
_RESOLUTION = 1.002


def frontier(
    problem: Problem,
    method: str = "auto",
    *,
    target: str | None = None,
    start: Any = None,
    stop: Any = None,
    points: int = 13,
    budget: float | None = None,
    gap: float | None = None,
    time_limit: float | None = None,
) -> FrontierResult:
    """The least cost, its lower bound and a plan at each of a range of service targets.

    Args:
        method: As for `solve`, like `gap` and `time_limit`. They apply to each point.
        target: The one to vary, such as `max_wait`. Default: the problem's own.
        start: The target at one end, such as `"30 minutes"` or `0.999`. Default: one that allows
            an eighth of the wait, or of the misses, that the problem allows.
        stop: The other end. Default: eight times as much.
        points: How many, at equal ratios.
        budget: A cost per time unit. The result's `best` is then the plan for the strictest target
            that was met within it, or None.
    """
    if isinstance(points, bool) or not isinstance(points, Integral):
        raise InputError(f"points is {shown(points)}. Give a whole number.")
    if not 2 <= points <= MOST_POINTS:
        raise InputError(f"points is {shown(points)}. Give from 2 to {MOST_POINTS:,}.")
    if budget is not None and not (isinstance(budget, Real) and 0 <= budget < 1e300):
        raise InputError(f"The budget is {shown(budget)}. Give a finite cost of 0 or more.")
    if method == "evaluate":
        raise InputError("A frontier solves each point. To evaluate one plan, use a sweep.")
    service = service_of(problem, target)
    slack = service.slacks(start, stop, points)
    swept = sweep(
        problem, method, gap=gap, time_limit=time_limit, plans=True, **service.change(slack)
    )
    if swept.counts["invalid"] == len(slack):
        raise InputError(swept.scenarios["reason"].iloc[0])
    table, plans = _shared_between_points(swept.scenarios, swept.plans)
    search = _BudgetSearch(problem, service, method, gap, time_limit)
    return FrontierResult(
        model=swept.model,
        method=method,
        time_unit=swept.time_unit,
        target=service.column,
        points=table.rename(columns={"scenario": "point"}),
        plans=plans.rename(columns={"scenario": "point"}),
        **({} if budget is None else search.run(float(budget), slack, swept.scenarios)),
        warnings=(*swept.warnings, *service.warnings, *search.warnings),
    )


def _shared_between_points(
    table: pd.DataFrame, plans: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A plan also meets every looser target, and a bound also holds for every stricter one.

    The points run from strict to loose. Only those under one evaluation are compared.
    """
    table, source = table.copy(), np.arange(len(table))
    solved = table[table["status"].isin(["optimal", "feasible"])]
    for _, alike in solved.groupby("evaluation"):
        rows = alike.index.to_numpy()
        is_record = alike["cost"] <= alike["cost"].cummin()
        source[rows] = np.maximum.accumulate(np.where(is_record, rows, 0))
        bounds = np.fmax.accumulate(alike["lower_bound"].to_numpy()[::-1])[::-1]
        of_plan = [name for name in table.columns[2:] if name != "bound_estimate"]
        table.loc[rows, of_plan] = alike.loc[source[rows], of_plan].set_axis(rows)
        for row, cost, bound in zip(rows, table.loc[rows, "cost"], bounds, strict=True):
            for name, value in verdict(cost, None if np.isnan(bound) else bound, True).items():
                table.loc[row, name] = np.nan if value is None else value
    used = pd.DataFrame({"scenario": solved.index, "source": source[solved.index]})
    plans = used.merge(plans.rename(columns={"scenario": "source"}), on="source")
    return table, plans.drop(columns="source")


class _BudgetSearch:
    """Bisection between a target that the budget meets and one that it does not."""

    def __init__(
        self,
        problem: Problem,
        service: Service,
        method: str,
        gap: float | None,
        time_limit: float | None,
    ) -> None:
        self.problem, self.service = problem, service
        self.method, self.gap, self.time_limit = method, gap, time_limit
        self.warnings: list[str] = []

    def run(self, budget: float, slack: np.ndarray, table: pd.DataFrame) -> dict[str, Any]:
        affordable = table["status"].isin(["optimal", "feasible"]) & (table["cost"] <= budget)
        met = slack[affordable.to_numpy()].min(initial=math.inf)
        missed = slack[slack < met].max(initial=0)
        ruled_out = slack[(table["lower_bound"] > budget).to_numpy()].max(initial=0)
        best = self._solve(met) if met < math.inf else None
        for solves in range(_MOST_SOLVES):
            trial = self._between(missed, met)
            if not missed * _RESOLUTION < trial < met:
                break
            progress.report("Searching for the best service within the budget", solves)
            result = self._solve(trial)
            if _fits(result, budget):
                met, best = trial, result
            else:
                missed = trial
            if result is not None and (result.lower_bound or 0) > budget:
                ruled_out = max(ruled_out, trial)
        if best is not None and not _fits(best, budget):  # a time limit makes solves differ
            best = None
        if best is None:
            self.warnings.append(f"No plan was found within the budget of {budget:,.10g}.")
        elif missed == 0:
            self.warnings.append("The budget met every target that was tried, however strict.")
        return {
            "budget": budget,
            "best": best,
            "best_target": None if best is None else float(self.service.value(met)),
            "unreachable_target": float(self.service.value(ruled_out)) if ruled_out else None,
        }

    def _between(self, missed: float, met: float) -> float:
        if met == math.inf:
            return min(missed * _STRIDE, self.service.loosest)
        if missed == 0:
            return max(met / _STRIDE, self.service.strictest)
        return math.sqrt(missed * met)

    def _solve(self, slack: float) -> Result | None:
        with progress.listening(None):
            try:
                changed = self.problem.changed(**self.service.change(slack))
                return solve(changed, self.method, gap=self.gap, time_limit=self.time_limit)
            except InputError:
                return None


def _fits(result: Result | None, budget: float) -> bool:
    if result is None or result.cost is None:
        return False
    return result.status != "infeasible" and result.cost <= budget
