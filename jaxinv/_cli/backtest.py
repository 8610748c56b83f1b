"""jaxinv backtest"""

from pathlib import Path
from typing import Annotated

import typer

import jaxinv
from jaxinv._cli import options
from jaxinv._cli.options import flag
from jaxinv._cli.output import deliver_solved, save_result
from jaxinv._cli.streams import show, warn
from jaxinv._cli.work import working

Holdout = Annotated[
    int | None,
    typer.Option(
        metavar="N",
        help="How many of the last periods to hold out. Default: a quarter; with --plan, none.",
    ),
]
Every = Annotated[
    int | None,
    typer.Option(metavar="N", help="Plan anew every N held-out periods, from the last plan."),
]
GivenPlan = Annotated[Path | None, flag("--plan", "FILE", "Replay this plan, and solve nothing.")]


def backtest(
    path: options.ProblemFile,
    holdout: Holdout = None,
    every: Every = None,
    plan: GivenPlan = None,
    method: options.Method = "auto",
    gap: options.Gap = None,
    time_limit: options.TimeLimit = None,
    overrides: options.Set = None,
    factors: options.Scale = None,
    as_json: options.Json = False,
    out: options.Out = None,
    device: options.Device = None,
) -> None:
    """Plan from the first part of a history, replay the rest, and see what was achieved."""
    with working(device, out):
        problem = options.load_problem(path, overrides, factors)
        result = jaxinv.backtest(
            problem, holdout, plan, method=method, gap=gap, time_limit=time_limit, every=every
        )
    if not hasattr(result, "backtest"):  # no plan was found
        deliver_solved(result, problem, as_json, out)
        return
    from jaxinv._problem.problem import observed_network
    from jaxinv._reports.backtest import summary

    network = observed_network(problem)
    if out is not None:
        from jaxinv._reports.backtest_page import files

        save_result(out, files(result, network))
    show(result.to_json() if as_json else summary(result, network))
    warn(result.warnings)
