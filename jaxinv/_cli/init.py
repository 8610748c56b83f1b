"""jaxinv init"""

import os
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jaxinv._cli import options
from jaxinv._cli.streams import for_shell, show, show_json, warn
from jaxinv._cli.table_flags import HistoryFlags, with_history_flags
from jaxinv._cli.work import working
from jaxinv._core.errors import InputError
from jaxinv._core.files import check_writable, write_files
from jaxinv._reports.text import printable

if TYPE_CHECKING:
    from jaxinv._core.history import History


@with_history_flags
def init(
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE...",
            help="A history or rates; parts; stock; open orders; receipts; units.",
        ),
    ],
    out: Annotated[
        Path, typer.Option("--out", metavar="FILE", help="The problem file to write.")
    ] = Path("problem.toml"),
    *,
    flags: HistoryFlags,
    as_json: options.Json = False,
) -> None:
    """Write a problem file for your exports. The options are for the history, as in `rates`."""
    with working(options.DeviceKind.CPU):
        _write_problem(files, out, flags, as_json)


def _write_problem(files: list[str], out: Path, flags: HistoryFlags, as_json: bool) -> None:
    from jaxinv._core.result import FORMAT
    from jaxinv._problem.problem import load, observed_network
    from jaxinv._problem.starter.aims import Aims, aims_by_prices, within_reach
    from jaxinv._problem.starter.exports import survey
    from jaxinv._problem.starter.joined import as_workbook
    from jaxinv._problem.starter.tables import draft_of
    from jaxinv._problem.starter.text import assumptions, problem_text

    if out.is_dir():
        out /= "problem.toml"
    _require_new(out)
    check_writable(out.parent)
    exports = survey(files, flags.table_options(), flags.chosen_columns())
    draft = draft_of(exports, str(out.with_name(out.stem)))
    law = _law(exports.history[1].by_item if exports.history else None)
    text, aims = partial(problem_text, draft, out.parent, law), Aims()
    contents: dict[str, str | bytes] = {out.name: text(aims, alone=True)}
    for path, table in draft.copies.items():
        _require_new(copy := Path(path))
        contents[copy.name] = as_workbook(table, copy.stem.rpartition("-")[2])
    write_files(out.parent, contents)
    try:
        # The aims follow from the prices and the demand, as the file itself has them read.
        aims = aims_by_prices(problem := load(out))
        # Without the rows of unknown parts, a history may be shorter.
        if late := not law and _law(observed_network(problem).history):
            text = partial(problem_text, draft, out.parent, late)
        if aims.unpriced or late:
            write_files(out.parent, {out.name: text(aims, alone=True)})
            problem = load(out)
        aims = within_reach(aims, problem, draft.tree.slowest_lateral if draft.tree else 0)
        write_files(out.parent, {out.name: text(aims, alone=False)})
        warnings = list(observed_network(load(out) if draft.tree else problem).warnings)
    except InputError as error:
        write_files(out.parent, {out.name: text(aims, alone=False)})
        raise InputError(
            f"{out} is written, but needs an addition before it runs.\n{error}"
        ) from None
    warnings += draft.warnings
    tables = {name: " and ".join(export.paths) for name, export in draft.tables.items()}
    if as_json:
        document = {"problem": str(out), "tables": tables, "assumptions": assumptions(draft, aims)}
        show_json({"format": FORMAT, **document, "warnings": warnings})
    else:
        lines = [
            f"Wrote {out}, with " + ", ".join(f"{n} from {p}" for n, p in tables.items()) + "."
        ]
        for name, export in draft.tables.items():
            lines += [
                f"  {name}: {remark}" if remark[0] != " " else f"  {remark}"
                for remark in export.remarks
            ]
        lines += [
            "Assumed, so check these in the file:",
            *(f"  {a}" for a in assumptions(draft, aims)),
        ]
        show("\n".join(map(printable, [*lines, f"Next: jaxinv solve {for_shell(str(out))}"])))
    warn(warnings)


def _require_new(file: Path) -> None:
    if os.path.lexists(file):
        raise InputError(f"{file} exists, and nothing is overwritten. Name another with --out.")


def _law(history: "History | None") -> str | None:
    """The law of demand, if the history is too short to fit one."""
    from jaxinv._demand.fitted.fitting import require_enough

    try:
        if history is not None:
            require_enough(history)
    except InputError:
        return "compound"
    return None
