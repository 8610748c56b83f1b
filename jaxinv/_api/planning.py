"""Find a plan, or evaluate one."""

import math
import os
from numbers import Real
from typing import TypeAlias

import pandas as pd

from jaxinv import _models
from jaxinv._core.errors import InputError
from jaxinv._core.network import Plan
from jaxinv._core.options import Options
from jaxinv._core.result import Result
from jaxinv._models.base import Model
from jaxinv._problem.problem import Problem, network_of, read_plan
from jaxinv._problem.review import require_goal

PlanSource: TypeAlias = pd.DataFrame | Result | str | os.PathLike[str] | None


def solve(
    problem: Problem,
    method: str = "auto",
    *,
    gap: float | None = None,
    time_limit: float | None = None,
    verify: bool = False,
) -> Result:
    """Find a plan that meets the problem's targets at least cost.

    Args:
        method: `auto`, `greedy`, `lagrangian`, `column-generation`, `level-cut` or `item`.
        gap: Work until the plan is proven within this share of the optimum; 0 asks for a proof
            of optimality. By default, work stops at fixed limits that do not depend on the clock.
        time_limit: Seconds after which the best plan so far is returned.
        verify: Simulate the plan, and add stock where a target is missed until a fresh simulation
            confirms it. The result's `verification` gives the outcome and the extra cost.

    If no plan meets the targets, the result's status is `infeasible` and a warning says why.
    """
    model = _models.build(network_of(problem))
    options = checked_options(model, method, gap, time_limit)
    require_goal(model.network)
    solved = model.solve(options)
    if not verify or solved.status == "infeasible":
        return solved
    from jaxinv._api.verification import verified  # which imports this module

    return verified(model, solved, plan_from(problem, solved), options)


def evaluate(problem: Problem, plan: PlanSource = None) -> Result:
    """Cost and service of a plan: a table, a file, a result, or by default the `stock` table."""
    return _models.build(network_of(problem)).evaluate(plan_from(problem, plan))


def plan_from(problem: Problem, source: PlanSource) -> Plan:
    network = network_of(problem)
    if isinstance(source, Result) and source.plan.empty:
        raise InputError("This result holds no plan, since none was found. Its warnings say why.")
    if source is not None:
        return read_plan(problem, source.plan if isinstance(source, Result) else source)
    if network.today is None:
        raise InputError(
            "There is no plan to work on: give one with --plan, or add a `stock` table."
        )
    return network.today


def checked_options(
    model: Model, method: str, gap: float | None = None, time_limit: float | None = None
) -> Options:
    if method not in model.methods:
        raise InputError(
            f"Model '{model.network.model}' has no method '{method}'. "
            f"Choose from: {', '.join(model.methods)}."
        )
    for name, value in (("gap", gap), ("time limit", time_limit)):
        if value is not None and not (isinstance(value, Real) and 0 <= value < math.inf):
            raise InputError(f"The {name} is {value!r}. Give a finite number that is 0 or more.")
    return Options(method, gap, time_limit)
