"""jaxinv frontier"""

from pathlib import Path
from typing import Annotated

import typer

import jaxinv
from jaxinv._cli import options
from jaxinv._cli.options import flag
from jaxinv._cli.output import save_result
from jaxinv._cli.streams import NO_PLAN, show, warn
from jaxinv._cli.work import working

Target = Annotated[
    str | None, flag("--target", "NAME", "The target to vary. Default: the problem's.")
]
Start = Annotated[
    str | None, flag("--from", "VALUE", "The target at one end, such as '30 minutes'.")
]
Stop = Annotated[str | None, flag("--to", "VALUE", "The target at the other end.")]
Points = Annotated[int, flag("--points", "N", "How many targets to solve.")]
Budget = Annotated[
    float | None,
    flag("--budget", "COST", "Also find the best service for this cost per time unit."),
]
Investment = Annotated[
    float | None, flag("--investment", "X", "The same, for a stock worth at most this.")
]
Purchase = Annotated[
    float | None, flag("--purchase", "X", "The same, for this much beyond what is owned.")
]
Out = Annotated[
    Path | None,
    flag(
        "--out",
        "DIR",
        "Write result.json, frontier.csv, plans.csv, report.html and a budget's plan.",
    ),
]


def frontier(
    path: options.ProblemFile,
    target: Target = None,
    start: Start = None,
    stop: Stop = None,
    points: Points = 13,
    budget: Budget = None,
    investment: Investment = None,
    purchase: Purchase = None,
    method: options.Method = "auto",
    gap: options.Gap = None,
    time_limit: options.TimeLimit = None,
    overrides: options.Set = None,
    factors: options.Scale = None,
    as_json: options.Json = False,
    out: Out = None,
    device: options.Device = None,
) -> None:
    """Show cost against service, with its lower bound.

    --gap and --time-limit apply to each point by itself.
    """
    with working(device, out):
        from jaxinv._reports.frontier import frontier_files, frontier_summary

        result = jaxinv.frontier(
            options.load_problem(path, overrides, factors),
            method,
            target=target,
            start=options.toml_or_text(start) if start else None,
            stop=options.toml_or_text(stop) if stop else None,
            points=points,
            budget=budget,
            investment=investment,
            purchase=purchase,
            gap=gap,
            time_limit=time_limit,
        )
        files, notes = ({}, []) if out is None else frontier_files(result)
    if out is not None:
        save_result(out, files)
    show(result.to_json() if as_json else frontier_summary(result))
    warn((*result.warnings, *notes))
    if result.best is None and (result.plans.empty or result.budget is not None):
        raise typer.Exit(NO_PLAN)
