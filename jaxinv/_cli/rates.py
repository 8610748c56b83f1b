"""jaxinv rates"""

import os
from pathlib import Path
from typing import Annotated

import typer

from jaxinv._cli import options
from jaxinv._cli.streams import show, show_json, warn
from jaxinv._core.errors import InputError
from jaxinv._core.files import check_writable, write_files
from jaxinv._reports.text import counted, printable


def rates(
    history: Annotated[
        str, typer.Argument(metavar="HISTORY", help="A column per period, or dated transactions.")
    ],
    out: Annotated[Path, typer.Option("--out", metavar="FILE", help="The CSV file to write.")],
    columns: Annotated[
        list[str] | None,
        typer.Option(
            "--column",
            metavar="NAME=HEADER",
            help="The header of sku, location, group, date or quantity; nothing behind = to use "
            "none. May be repeated.",
        ),
    ] = None,
    period: Annotated[
        str | None,
        typer.Option(
            "--period",
            metavar="UNIT",
            help="day, week, month, quarter or year: the length of a numbered period, or the "
            "period over which the variance of transactions is measured.",
        ),
    ] = None,
    start: Annotated[
        str | None, typer.Option("--start", metavar="DATE", help="The first day or period.")
    ] = None,
    end: Annotated[
        str | None, typer.Option("--end", metavar="DATE", help="The last day or period.")
    ] = None,
    dates: Annotated[
        str | None,
        typer.Option("--dates", metavar="ORDER", help="dmy, mdy or ymd, if no date settles it."),
    ] = None,
    empty: Annotated[
        str | None,
        typer.Option(
            "--empty",
            metavar="MEANING",
            help="Empty cells and missing periods had no demand (zero), or were not recorded "
            "(skip).",
        ),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Make a demand table from demand history."""
    from jaxinv._core.result import FORMAT, plain
    from jaxinv._problem.escaping import escape_cell
    from jaxinv._problem.history.demand import RATE
    from jaxinv._problem.history.demand import rates as demand_rates

    _check_target(history, out)
    chosen = dict(options.pairs("--column", "HEADER", columns))
    demand, (summary, *warnings) = demand_rates(
        history, columns=chosen, period=period, start=start, end=end, dates=dates, empty=empty
    )
    keys = {key: demand[key].map(escape_cell) for key in demand.columns[:-2]}
    write_files(out.parent, {out.name: demand.assign(**keys).to_csv(index=False)})
    if as_json:
        table = plain(demand.rename(columns={RATE: "rate"}))
        show_json({"format": FORMAT, "time_unit": "year", "demand": table, "warnings": warnings})
    else:
        show(printable(f"{summary} Wrote {counted(len(demand), 'rate')} to {out}."))
    warn(warnings)


def _check_target(history: str, out: Path) -> None:
    if out.suffix.lower() in (".xlsx", ".xls", ".ods", ".parquet"):
        raise InputError(f"--out {out}: the table is written as CSV. End the name with .csv.")
    if os.path.realpath(out) in (os.path.realpath(p) for p in (history, history.split("#")[0])):
        raise InputError(f"--out {out} would overwrite the history. Choose another name.")
    check_writable(out.parent)
