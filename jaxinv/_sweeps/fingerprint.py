"""What a sweep was made from, as short hashes. They are stored, so their recipe must not change."""

import hashlib
import json

import numpy as np

from jaxinv._problem.problem import Problem, inputs_of, network_of
from jaxinv._sweeps.job import Job


def fingerprint(job: Job) -> dict[str, object]:
    """Values count; file names, and the user's own columns of the problem, do not."""
    axes = [
        [axis.column, axis.stride, axis.values, sorted(axis.faults)] for axis in job.scenarios.axes
    ]
    plan = job.plan and _digest(
        [job.plan.stock, job.plan.critical_levels, job.plan.found, *job.plan.own.items()]
    )
    return {
        "problem": _problem(job.problem),
        "scenarios": _digest(axes),
        "method": job.method,
        "gap": job.gap,
        "time_limit": job.time_limit,
        "plan": plan,
        "plans": job.keeps_plans,
    }


def _problem(problem: Problem) -> str:
    inputs = inputs_of(problem)
    tables = {
        name: [{key: [keys.names, keys.codes] for key, keys in table.keys.items()}, table.values]
        for name, table in inputs.tables.items()
    }
    sections = inputs.defaults, inputs.settings, inputs.overrides, inputs.factors
    content: list[object] = [
        problem.model,
        problem.time_unit,
        problem.evaluation,
        tables,
        *sections,
    ]
    # The user's own columns decide which parts a target holds.
    network = network_of(problem)
    content += [[dict(target.scope), target.parts] for target in network.listed_targets]
    if (history := network.history) is not None:
        content += [
            vars(history.orders),
            history.edges,
            history.skipped,
            history.since,
            history.gaps,
            *[history.gap_shares] * bool((history.gap_shares < 1).any()),
        ]
    return _digest(content)


def _digest(content: object) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True, default=_array).encode()).hexdigest()


def _array(array: np.ndarray) -> object:
    if array.dtype == object:
        return array.tolist()
    numbers = np.where(np.isnan(array), np.nan, array).astype("<f8")  # NaN has many spellings
    return hashlib.sha256(numbers.tobytes()).hexdigest()
