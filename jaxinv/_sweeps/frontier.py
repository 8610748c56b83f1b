"""Cost against service, and the best service that a budget buys."""

import math
from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral, Real

import numpy as np
import pandas as pd

from jaxinv import _models
from jaxinv._api.budget import COST, INVESTMENT, PURCHASE, Budget, BudgetSearch
from jaxinv._api.monthly import with_actions
from jaxinv._core.errors import InputError
from jaxinv._core.network import Network
from jaxinv._core.options import BATCHED, Options
from jaxinv._core.result import Result, verdict
from jaxinv._models.multi_item import MultiItemModel
from jaxinv._problem.faults import shown
from jaxinv._problem.problem import Problem, network_of
from jaxinv._runtime.blas import one_blas_thread
from jaxinv._sweeps.results import FrontierResult
from jaxinv._sweeps.running import sweep
from jaxinv._sweeps.service import Service, service_of

MOST_POINTS = 10_000
_MANY_PARTS = 2000  # with fewer, solving every point takes no longer than compiling the engine


@one_blas_thread()
def frontier(
    problem: Problem,
    method: str = "auto",
    *,
    target: str | None = None,
    start: float | str | None = None,
    stop: float | str | None = None,
    points: int = 13,
    budget: float | None = None,
    gap: float | None = None,
    time_limit: float | None = None,
    investment: float | None = None,
    purchase: float | None = None,
) -> FrontierResult:
    """The least cost, its lower bound and a plan at each of a range of service targets.

    Args:
        method: As for `solve`, like `gap` and `time_limit`. They apply to each point.
        target: The one to vary, such as `max_wait` or `min_fill_rate`. Default: the problem's own.
        start: The target at one end, such as `"30 minutes"` or `0.999`. Default: one that allows
            an eighth of the wait, or of the misses, that the problem allows.
        stop: The other end. Default: eight times as much.
        points: How many, at equal ratios.
        budget: A cost per time unit. The result's `best` is then the plan for the strictest target
            that was met within it, or None.
        investment: In place of `budget`: the most that the stock may be worth.
        purchase: In place of `budget`: the most to spend on units beyond those owned.
    """
    if isinstance(points, bool) or not isinstance(points, Integral):
        raise InputError(f"points is {shown(points)}. Give a whole number.")
    if not 2 <= points <= MOST_POINTS:
        raise InputError(f"points is {shown(points)}. Give from 2 to {MOST_POINTS:,}.")
    if limit := _budget_of({COST: budget, INVESTMENT: investment, PURCHASE: purchase}):
        limit.check(network_of(problem))
    if method == "evaluate":
        raise InputError("A frontier solves each point. To evaluate one plan, use a sweep.")
    service = service_of(problem, target)
    slack = service.slacks(start, stop, points)
    swept = sweep(
        problem,
        _method_of_points(problem, method, gap, time_limit),
        gap=gap,
        time_limit=time_limit,
        plans=True,
        **service.change(slack),
    )
    if swept.counts["invalid"] == len(slack):
        raise InputError(swept.scenarios["reason"].iloc[0])
    table, plans = _shared_between_points(swept.scenarios, swept.plans)
    result = FrontierResult(
        model=swept.model,
        method=method,
        time_unit=swept.time_unit,
        target=service.column,
        points=table.rename(columns={"scenario": "point"}),
        plans=plans.rename(columns={"scenario": "point"}),
        warnings=(*swept.warnings, *service.warnings),
    )
    options = Options("auto" if method == BATCHED else method, gap, time_limit)
    return result if limit is None else _with_best(result, problem, service, limit, options)


def _method_of_points(
    problem: Problem, method: str, gap: float | None, time_limit: float | None
) -> str:
    """With many parts the engine proves nearly as much as `auto`, for all points at once."""
    if method != "auto" or gap is not None or time_limit is not None:
        return method
    model = _models.build(network_of(problem))
    is_large = len(model.network.rate) >= _MANY_PARTS
    return (
        BATCHED if is_large and isinstance(model, MultiItemModel) and model.has_kernel else method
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


def _budget_of(amounts: Mapping[str, float | None]) -> Budget | None:
    given = [Budget(kind, amount) for kind, amount in amounts.items() if amount is not None]
    if len(given) > 1:
        raise InputError("Give one budget: of cost, of investment or of purchase.")
    for budget in given:
        if not (isinstance(budget.amount, Real) and 0 <= budget.amount < 1e300):
            raise InputError(
                f"The budget is {shown(budget.amount)}. Give a finite {budget.kind} of 0 or more."
            )
    return Budget(given[0].kind, float(given[0].amount)) if given else None


def _with_best(
    frontier: FrontierResult, problem: Problem, service: Service, budget: Budget, options: Options
) -> FrontierResult:
    """The search starts at the strictest point that is affordable, or else at the loosest."""

    def network_at(slack: float) -> Network:
        return network_of(problem.changed(**service.change(slack)))

    points, slack = frontier.points, service.slack_at(frontier.points[service.column].to_numpy())
    solved = points["status"].isin(["optimal", "feasible"])
    affordable = (solved & (points.get(budget.kind, 0) <= budget.amount)).to_numpy()
    first = slack[affordable].min(initial=slack.max())
    search = BudgetSearch(budget, network_at, [service.name], options)
    if budget.kind == COST:
        search.missed = slack[slack < first].max(initial=0)
        search.ruled_out = slack[(points["lower_bound"] > budget.amount).to_numpy()].max(initial=0)
    best = search.run(first, service.strictest, service.loosest)
    least = search.least_spent if best is None and search.least_spent < math.inf else None
    notes = []
    if best is None:
        notes.append(
            f"No plan was found within the budget of {budget.amount:,.10g}."
            + ("" if least is None else f" The least {budget.kind} that would do is {least:,.10g}.")
        )
    elif search.missed == 0:
        notes.append("The budget met every target that was tried, however strict.")
    network = None
    if best is not None:
        network = network_at(search.met)
        best = with_actions(_models.build(network), best)
        notes += _overspending(best, budget)
    return replace(
        frontier,
        budget=budget.amount,
        budget_on=budget.kind,
        best=best,
        best_target=None if best is None else float(service.value(search.met)),
        unreachable_target=float(service.value(search.ruled_out)) if search.ruled_out else None,
        least_budget=least,
        warnings=tuple(
            dict.fromkeys([*frontier.warnings, *notes, *(best.warnings if best else ())])
        ),
        _network=network,
    )


def _overspending(best: Result, budget: Budget) -> list[str]:
    """A purchase counts the units beyond those owned, but an order may have to be larger."""
    if budget.kind != PURCHASE or not hasattr(best, "buy_list"):
        return []
    spent = best.buy_list["spent"][best.buy_list["action"] == "buy"]
    covered = int((spent <= budget.amount * (1 + 1e-9)).sum())
    if covered == len(spent):
        return []
    return [
        f"Rounded up to packs and minimum orders, the buy list comes to {spent.max():,.10g}. The "
        f"budget covers {covered:,} of its {len(spent):,} purchases, which give less service than "
        "the plan. A part above its reorder point can wait until it falls to it."
    ]
