"""What a plan saves against other ways of working."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from jaxinv import _models
from jaxinv._api.arguments import PlanSource, checked_options, plan_from
from jaxinv._api.monthly import with_actions
from jaxinv._api.present import with_present
from jaxinv._core import progress
from jaxinv._core.errors import InputError
from jaxinv._core.network import Network
from jaxinv._core.result import Result
from jaxinv._models.base import Model
from jaxinv._problem.problem import Problem, network_of
from jaxinv._problem.review import require_goal
from jaxinv._runtime.blas import one_blas_thread

_TEXTS = ("evaluation", "status")
_FIGURES = ("cost", "lower_bound", "gap")
Solver = Callable[[Model, str], Result]


@one_blas_thread()
def compare(
    problem: Problem,
    method: str = "auto",
    *,
    gap: float | None = None,
    time_limit: float | None = None,
    plan: PlanSource = None,
) -> Result:
    """Solve a problem, and set each alternative that applies to it beside the plan.

    The result is that of `solve`, plus the table `comparisons`. Its `alternative` is a name
    such as `no-pooling`, `sites-alone`, `item-approach` or `today`; its `saving` is the
    alternative's cost less the plan's. The arguments apply to each solve by itself.

    Today's stock is `plan`, or by default the `stock` table. Where parts share their targets, the
    table `against_present` gives its service at least cost, and the most service at its cost.
    """

    def solve(model: Model, method: str) -> Result:
        return model.solve(checked_options(model, method, gap, time_limit))

    network = network_of(problem)
    if plan is not None:
        network = replace(network, today=plan_from(problem, plan))
    model = _models.build(network)
    require_goal(model.network)
    result = with_actions(model, solve(model, method))
    others: dict[str, Result] = {}
    notes: list[str] = []
    if result.status != "infeasible":
        for name, work in _alternatives(model, method, solve):
            progress.report(f"Comparing with {name}")
            try:
                others[name] = work()
            except InputError as error:
                notes.append(f"The comparison with {name} is left out: {error}")
            else:
                known = set(map(_gist, result.warnings))
                own = [text for text in others[name].warnings if _gist(text) not in known]
                notes += [f"In the comparison with {name}: {text}" for text in own]
        if not others and not notes:
            notes.append("None of the comparisons applies to this problem.")
    if "today" in others:
        options = checked_options(model, method, gap, time_limit)
        result = with_present(result, network, others["today"], options)
    return replace(
        result,
        warnings=(*result.warnings, *notes),
        _details={**result._details, "comparisons": _table(result, others)},
    )


def _gist(warning: str) -> str:
    return re.sub(r"'[^']*'|[\d,.]+", "", warning)


def _alternatives(
    model: Model, method: str, solve: Solver
) -> Iterator[tuple[str, Callable[[], Result]]]:
    network = model.network

    def solve_other(other: Network) -> Result:
        other_model = _build_alike(other, model.evaluation)
        return solve(other_model, method if method in other_model.methods else "auto")

    for name, change in network.declaration.alternatives.items():
        if (other := change(network)) is not None:
            yield name, partial(solve_other, other)
    shared_targets = len(network.parts.sku) > 1 and any(not t.is_on_stock for t in network.targets)
    if shared_targets and "item" in model.methods and method != "item":
        yield "item-approach", partial(solve, model, "item")
    # A model without goals takes today's stock as given.
    if network.today is not None and network.declaration.goals:
        yield "today", partial(model.evaluate, network.today)


def _build_alike(network: Network, evaluation: str) -> Model:
    """Under the plan's own evaluation if it fits, so that like is compared with like."""
    try:
        return _models.build(replace(network, evaluation=evaluation))
    except InputError:
        if network.evaluation != "auto":
            raise
        return _models.build(network)


def _table(result: Result, others: dict[str, Result]) -> pd.DataFrame:
    rows = [
        (name, *(getattr(other, key) for key in (*_TEXTS, *_FIGURES)))
        for name, other in others.items()
    ]
    table = pd.DataFrame(rows, columns=["alternative", *_TEXTS, *_FIGURES])
    table = table.astype(dict.fromkeys(_FIGURES, float))
    table["saving"] = table["cost"] - (np.nan if result.cost is None else result.cost)
    table["saving_share"] = table["saving"] / table["cost"].where(table["cost"] > 0)
    return table
