"""jaxinv compare"""

from pathlib import Path
from typing import Annotated

import jaxinv
from jaxinv._cli import options
from jaxinv._cli.options import flag
from jaxinv._cli.output import deliver_solved
from jaxinv._cli.work import working

Today = Annotated[Path | None, flag("--plan", "FILE", "Today's stock. Default: the stock table.")]


def compare(
    path: options.ProblemFile,
    plan: Today = None,
    method: options.Method = "auto",
    gap: options.Gap = None,
    time_limit: options.TimeLimit = None,
    overrides: options.Set = None,
    factors: options.Scale = None,
    as_json: options.Json = False,
    out: options.Out = None,
    device: options.Device = None,
) -> None:
    """Show what the plan saves against other ways of working.

    These are sites alone, no or full pooling, no reserves, separate stock, the item approach and
    the stock of today, where they apply; and today's service at least cost, and the most service
    at today's cost. --gap and --time-limit hold for each solve by itself.
    """
    with working(device, out):
        problem = options.load_problem(path, overrides, factors)
        result = jaxinv.compare(problem, method, gap=gap, time_limit=time_limit, plan=plan)
    deliver_solved(result, problem, as_json, out)
