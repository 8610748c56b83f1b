"""jaxinv solve"""

from typing import Annotated

import typer

import jaxinv
from jaxinv._cli import options
from jaxinv._cli.output import deliver_solved
from jaxinv._cli.work import working
from jaxinv._core.options import Options

Verify = Annotated[
    bool,
    typer.Option("--verify", help="Simulate the plan, and add stock where it misses a target."),
]
Nearest = Annotated[
    bool,
    typer.Option("--nearest", help="If the targets cannot all be met, give the nearest plan."),
]


def solve(
    path: options.ProblemFile,
    method: options.Method = "auto",
    gap: options.Gap = None,
    time_limit: options.TimeLimit = None,
    verify: Verify = False,
    nearest: Nearest = False,
    overrides: options.Set = None,
    factors: options.Scale = None,
    as_json: options.Json = False,
    out: options.Out = None,
    device: options.Device = None,
) -> None:
    """Find a plan that meets the targets at least cost."""
    with working(device, out):
        problem = options.load_problem(path, overrides, factors)
        clock = Options(time_limit=time_limit)
        result = jaxinv.solve(
            problem, method, gap=gap, time_limit=time_limit, verify=verify, nearest=nearest
        )
    deliver_solved(result, problem, as_json, out, nearest, clock.seconds_left())
