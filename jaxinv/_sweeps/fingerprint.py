"""What a sweep was made from, as short hashes. They are stored, so their recipe must not change."""

import hashlib
import json
from typing import Any

import numpy as np

from jaxinv._problem.problem import Problem, inputs_of
from jaxinv._sweeps.job import Job


def fingerprint(job: Job) -> dict[str, Any]:
    """Values count; file names, and the user's own columns of the problem, do not."""
    axes = [
        [axis.column, axis.stride, axis.values, sorted(axis.faults)] for axis in job.scenarios.axes
    ]
    plan = job.plan and _digest([job.plan.stock, job.plan.critical_levels, job.plan.found])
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
    return _digest([problem.model, problem.time_unit, problem.evaluation, tables, *sections])


def _digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True, default=_array).encode()).hexdigest()


def _array(array: np.ndarray) -> Any:
    if array.dtype == object:
        return array.tolist()
    numbers = np.where(np.isnan(array), np.nan, array).astype("<f8")  # NaN has many spellings
    return hashlib.sha256(numbers.tobytes()).hexdigest()
