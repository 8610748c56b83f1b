"""jaxinv sweep"""

from pathlib import Path
from typing import Annotated, Any

import typer

from jaxinv._cli import options
from jaxinv._cli.options import flag
from jaxinv._cli.output import save
from jaxinv._cli.streams import show, tell, warn
from jaxinv._cli.work import working
from jaxinv._core import progress
from jaxinv._core.errors import InputError

SweepFile = Annotated[
    Path,
    typer.Argument(metavar="SWEEP", help="The sweep's TOML file; with --along, or a problem's."),
]
Along = Annotated[
    list[str] | None,
    flag(
        "--along",
        "NAME=VALUES",
        "What varies: scale.rate=0.5:2:100 (from, to, steps), or set.lead_time=7,14.",
    ),
]
Folder = Annotated[Path, flag("--out", "DIR", "Keep the results here. A rerun resumes from it.")]
Method = Annotated[str | None, flag("--method", "METHOD", "One of solve's, or evaluate.")]
PlanFile = Annotated[Path | None, flag("--plan", "FILE", "Evaluate this plan in every scenario.")]
Plans = Annotated[bool, typer.Option("--plans", help="Keep each scenario's plan.")]
Scheduler = Annotated[
    str | None, flag("--scheduler", "ADDRESS", "Run on the workers of a Dask cluster.")
]


def sweep(
    path: SweepFile,
    out: Folder,
    along: Along = None,
    method: Method = None,
    gap: options.Gap = None,
    time_limit: options.TimeLimit = None,
    plan: PlanFile = None,
    plans: Plans = False,
    scheduler: Scheduler = None,
    overrides: options.Set = None,
    factors: options.Scale = None,
    as_json: options.Json = False,
    device: options.Device = None,
) -> None:
    """Solve many scenarios, or evaluate one plan under them.

    Flags replace the sweep file's keys. --set and --scale change the problem before the scenarios
    do. --gap and --time-limit apply to each scenario by itself.
    """
    axes = _axes(along)
    with working(device, out):
        from jaxinv._reports.sweep import sweep_page, sweep_summary
        from jaxinv._sweeps.running import run_sweep
        from jaxinv._sweeps.sweep_file import read_sweep

        flags = {"method": method, "gap": gap, "time_limit": time_limit, "plan": plan}
        problem, keys = read_sweep(path, flags | {"plans": plans or None}, axes)
        problem = options.changed_problem(problem, overrides, factors)
        result = run_sweep(problem, keys, out, scheduler, f"{path}: ")
        progress.report("Writing the report")
        page = sweep_page(result.scenarios, result.model, result.time_unit, result.warnings)
    tell(f"Wrote scenarios.csv, scenarios.parquet in {out}")
    save(out, {"report.html": page})
    show(result.to_json() if as_json else sweep_summary(result))
    warn(result.warnings)
    if result.counts["invalid"] == len(result.scenarios):
        raise InputError(f"Every scenario is invalid. The first: {result.scenarios['reason'][0]}")


def _axes(along: list[str] | None) -> dict[str, dict[str, Any]]:
    """As the sections `set` and `scale` of a sweep file."""
    axes: dict[str, dict[str, Any]] = {}
    for column, text in options.pairs("--along", "VALUES", along):
        (verb, _, name), is_range = column.partition("."), ":" in text
        values = [
            options.toml_or_text(each.strip()) for each in text.split(":" if is_range else ",")
        ]
        if verb not in ("set", "scale") or not name or (is_range and len(values) != 3):
            raise InputError(
                f"Cannot read '--along {column}={text}'. Write set.NAME or scale.NAME, and then "
                "FROM:TO:STEPS or a list with commas, as in --along scale.rate=0.5:2:100."
            )
        ends = dict(zip(("from", "to", "steps"), values, strict=False))
        axes.setdefault(verb, {})[name] = ends if is_range else values
    return axes
