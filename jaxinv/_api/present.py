"""What the present stock could be traded for: its service at less cost, or more at its cost."""

from dataclasses import replace

import numpy as np
import pandas as pd

from jaxinv import _models
from jaxinv._api.budget import COST, best_within
from jaxinv._api.slack import shortfalls, with_overall_target, with_slack
from jaxinv._core import progress
from jaxinv._core.errors import InputError
from jaxinv._core.network import Network
from jaxinv._core.options import Options
from jaxinv._core.result import Result, extended
from jaxinv._problem.problem import Problem, network_of

# So that the present stock meets its own service whatever the order of a sum.
_ROOM = 1 + 1e-9


def with_present(result: Result, network: Network, present: Result, options: Options) -> Result:
    """With the table `against_present`, in a model whose parts share their targets."""
    if not network.declaration.limits or present.cost is None or not np.isfinite(present.cost):
        return result
    progress.report("Comparing with the present stock")
    try:
        alike = _at_the_service_of(present, network)
        plans = {
            "present": present,
            "same-service": _models.build(alike).solve(options),
            "same-cost": best_within(alike, COST, present.cost, options),
        }
    except InputError as error:
        return extended(result, f"The comparison with the present stock is left out: {error}")
    rows = [
        {"plan": name, **_figures(found, alike)}
        for name, found in plans.items()
        if found is present or (found is not None and found.status != "infeasible")
    ]
    return extended(result, against_present=pd.DataFrame(rows))


def with_quick_present(evaluated: Result, problem: Problem) -> Result:
    """For an evaluation's report: by a method that proves nothing, but takes little time."""
    return with_present(evaluated, network_of(problem), evaluated, Options("greedy"))


def _at_the_service_of(present: Result, network: Network) -> Network:
    """With each service target at what the present stock achieves, and none of that stock kept."""
    network = with_slack(network, slack := shortfalls(network, present) * _ROOM)
    if not len(slack):
        network = with_overall_target(network, "min_fill_rate", present.fill_rate / _ROOM)
    limits = network.stock_limits._replace(least_total=0 * network.stock_limits.least_total)
    return replace(network, evaluation=present.evaluation, stock_limits=limits)


def _figures(found: Result, network: Network) -> dict[str, float | None]:
    """The cost, the investment, and over all demand the fill rates and each target's measure."""
    demand = network.rate.sum(axis=0)
    waiting = float(np.nan_to_num(found.groups["wait"].to_numpy(float)) @ demand)
    sums = {"wait": waiting / (demand.sum() or 1), "backorders": waiting}
    measures = [target.measure for target in network.service_targets]
    others = [
        key
        for key in ("line_fill_rate", "value_fill_rate")
        if getattr(found, key, None) is not None
    ]
    keys = ("cost", "investment", *dict.fromkeys([*measures, "fill_rate", *others]))
    return {key: sums[key] if key in sums else getattr(found, key, None) for key in keys}
