"""Hand a result to the user: files, warnings, and the summary or the JSON."""

import math
import signal
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from jaxinv._cli.progress import showing_progress
from jaxinv._cli.streams import NO_PLAN, show, tell, warn
from jaxinv._core import progress
from jaxinv._core.files import write_files

if TYPE_CHECKING:
    from jaxinv._core.result import Result
    from jaxinv._problem.problem import Problem


def deliver(
    result: "Result", problem: "Problem", as_json: bool, out: Path | None, seconds: float = math.inf
) -> None:
    """`seconds` is what is left of a time limit."""
    from jaxinv._problem.problem import network_of

    network = network_of(problem)
    document = result.to_json() if as_json or out is not None else ""
    notes: list[str] = []
    if out is not None:
        from jaxinv._reports.folder import result_files

        with showing_progress():
            progress.report("Writing the report and the workbook")
            files, notes = result_files(result, network, document, seconds)
        save_result(out, files)
    if as_json:
        show(document)
    else:
        from jaxinv._reports.terminal import summary

        show(summary(result, network))
    warn([*notes, *result.warnings])


def deliver_solved(
    result: "Result",
    problem: "Problem",
    as_json: bool,
    out: Path | None,
    nearest: bool = False,
    seconds: float = math.inf,
) -> None:
    """As `deliver`, but a search that found no plan ends with status 3. It writes no files,
    unless the `nearest` plan was asked for."""
    if result.status != "infeasible":
        deliver(result, problem, as_json, out, seconds)
        return
    is_nearest = nearest and not result.plan.empty
    deliver(result, problem, as_json, out if is_nearest else None, seconds)
    untouched = "" if out is None else f" Nothing was written to {out}."
    ending = " This is the nearest." if is_nearest else untouched
    tell(f"No plan was found that meets the targets.{ending}")
    raise typer.Exit(NO_PLAN)


def save_result(folder: Path, files: Mapping[str, str | bytes]) -> None:
    """As `save`, in place of any earlier result."""
    from jaxinv._reports.folder import stale_files

    stale = stale_files(folder, files)
    save(folder, {**dict.fromkeys(stale), **files})
    if stale:
        tell(f"Removed {', '.join(stale)} of the earlier result")


def save(folder: Path, contents: Mapping[str, str | bytes | None]) -> None:
    """Write files all together or not at all, and say so. None removes a stale file."""
    # Here Ctrl-C must pass through Python, which then removes the drafts.
    abrupt = signal.getsignal(signal.SIGINT) is signal.SIG_DFL
    if abrupt:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        write_files(folder, contents)
    finally:
        if abrupt:
            signal.signal(signal.SIGINT, signal.SIG_DFL)
    written = [name for name, content in contents.items() if content is not None]
    tell(f"Wrote {', '.join(written)} in {folder}")
