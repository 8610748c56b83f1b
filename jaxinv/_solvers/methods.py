"""The methods by name. Each is imported when it is asked for, since optax and HiGHS load slowly."""

from importlib import import_module

from jaxinv._core.options import Options
from jaxinv._solvers.outcome import Outcome
from jaxinv._solvers.portfolio import Portfolio

SOLVERS = {
    "auto": "auto",
    "greedy": "greedy",
    "lagrangian": "lagrangian",
    "column-generation": "column_generation",
    "item": "item",
}


def solve(portfolio: Portfolio, options: Options) -> Outcome:
    outcome: Outcome = import_module(f"jaxinv._solvers.{SOLVERS[options.method]}").solve(
        portfolio, options
    )
    return outcome
