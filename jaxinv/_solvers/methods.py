"""The methods by name. Each is imported when it is asked for, since optax and HiGHS load slowly."""

from importlib import import_module

import numpy as np

from jaxinv._core.options import Options
from jaxinv._solvers.outcome import Conflict, Outcome
from jaxinv._solvers.portfolio import Portfolio

SOLVERS = {
    "auto": "auto",
    "greedy": "marginal.greedy",
    "lagrangian": "ascent.lagrangian",
    "column-generation": "column_generation",
    "item": "marginal.item",
}
MARGINAL = ("greedy", "item")  # the methods that price only where steps lead nowhere


def solve(portfolio: Portfolio, options: Options) -> Outcome:
    portfolio.deadline = options.deadline
    method = import_module(f"jaxinv._solvers.{SOLVERS[options.method]}")
    outcome: Outcome = method.solve(portfolio, options)
    if outcome.conflict is None and not portfolio.meets_targets(outcome.plan):
        missed = np.flatnonzero(outcome.plan.usage.sum(axis=0) > portfolio.limits)
        return outcome._replace(conflict=Conflict(tuple(missed.tolist()), proven=False))
    return outcome
