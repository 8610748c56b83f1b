"""jaxinv rates"""

import os
from pathlib import Path
from typing import Annotated

import typer

from jaxinv._cli import options
from jaxinv._cli.options import flag
from jaxinv._cli.streams import show, show_json, warn
from jaxinv._cli.table_flags import HistoryFlags, with_history_flags
from jaxinv._core.errors import InputError
from jaxinv._core.files import check_writable, write_files
from jaxinv._reports.text import counted, printable


@with_history_flags
def rates(
    history: Annotated[
        list[str],
        typer.Argument(
            metavar="HISTORY...", help="Files with a column per period, or dated transactions."
        ),
    ],
    out: Annotated[Path, flag("--out", "FILE", "The CSV file to write.")],
    flags: HistoryFlags,
    units: Annotated[
        str | None, flag("--units", "FILE", "A table of sku, unit and factor.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Make a demand table from demand history."""
    from jaxinv._core.result import FORMAT, plain
    from jaxinv._problem.history.demand import RATE
    from jaxinv._problem.history.demand import rates as demand_rates
    from jaxinv._problem.tables.files import paths_in
    from jaxinv._reports.folder import spreadsheet_csv

    _check_target(paths_in([*history, *filter(None, [units])]), out)
    demand, (summary, *warnings) = demand_rates(
        history, columns=flags.chosen_columns(), units=units, **flags.table_options()
    )
    write_files(out.parent, {out.name: spreadsheet_csv(demand)})
    if as_json:
        table = plain(demand.rename(columns={RATE: "rate"}))
        show_json({"format": FORMAT, "time_unit": "year", "demand": table, "warnings": warnings})
    else:
        show(printable(f"{summary} Wrote {counted(len(demand), 'rate')} to {out}."))
    warn(warnings)


def _check_target(sources: list[str], out: Path) -> None:
    if out.suffix.lower() in (".xlsx", ".xls", ".ods", ".parquet"):
        raise InputError(f"--out {out}: the table is written as CSV. End the name with .csv.")
    if os.path.realpath(out) in (
        os.path.realpath(p) for s in sources for p in (s, s.split("#")[0])
    ):
        raise InputError(f"--out {out} would overwrite the history. Choose another name.")
    check_writable(out.parent)
