"""The options of a history, as flags of `rates` and `init`."""

import csv
import re
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from functools import wraps
from inspect import Parameter, Signature, signature
from itertools import chain
from typing import Annotated, Any

from jaxinv._cli import options
from jaxinv._cli.options import flag
from jaxinv._core.errors import InputError

Columns = Annotated[
    list[str] | None,
    flag(
        "--column",
        "NAME=HEADER",
        "The header of sku, location, group, date, quantity, unit or since; nothing behind = to "
        "use none. May be repeated.",
    ),
]
HeaderRow = Annotated[
    list[str] | None,
    flag("--header-row", "ROWS", "The row of headers, or several to join: 1-3. 0: there is none."),
]
Where = Annotated[
    list[str] | None,
    flag(
        "--where",
        "HEADER=A,B",
        "Keep the rows that hold one of these values; with != leave them out. May be repeated.",
    ),
]
Blank = Annotated[list[str] | None, flag("--blank", "TEXTS", "What stands for an empty cell.")]
Decimal = Annotated[str | None, flag("--decimal", "MARK", 'The decimal mark: "." or ",".')]
Issues = Annotated[
    str | None, flag("--issues", "SIGN", "The sign of demand: positive or negative.")
]
Period = Annotated[
    str | None,
    flag(
        "--period",
        "UNIT",
        "day, week, month, quarter or year: the length of a numbered period, or the period over "
        "which the variance of transactions is measured.",
    ),
]
Start = Annotated[str | None, flag("--start", "DATE", "The first day or period.")]
End = Annotated[str | None, flag("--end", "DATE", "The last day or period.")]
Skip = Annotated[
    list[str] | None,
    flag("--skip", "PERIODS", "Periods to leave out, such as 2020-04 or 2020-03..2020-06."),
]
Dates = Annotated[str | None, flag("--dates", "ORDER", "dmy, mdy or ymd, if no date settles it.")]
Empty = Annotated[
    str | None,
    flag(
        "--empty",
        "MEANING",
        "Empty cells and missing periods had no demand (zero), or were not recorded (skip).",
    ),
]
Duplicates = Annotated[
    str | None,
    flag("--duplicates", "RULE", "Of repeated rows, keep the first (first), or all (sum)."),
]
Transfers = Annotated[
    str | None, flag("--transfers", "count", "Keep the rows that move stock between sites.")
]
Negative = Annotated[
    str | None, flag("--negative", "zero", "Leave out quantities against the sign of demand.")
]


@dataclass(frozen=True)
class HistoryFlags:
    columns: Columns = None
    header_row: HeaderRow = None
    where: Where = None
    blank: Blank = None
    decimal: Decimal = None
    issues: Issues = None
    period: Period = None
    start: Start = None
    end: End = None
    skip: Skip = None
    dates: Dates = None
    empty: Empty = None
    duplicates: Duplicates = None
    negative: Negative = None
    transfers: Transfers = None

    def chosen_columns(self) -> dict[str, str]:
        return dict(options.pairs("--column", "HEADER", self.columns))

    def table_options(self) -> dict[str, object]:
        """The other flags that were given, as a problem file would hold them."""
        rows = [row for text in _split(self.header_row or []) for row in _rows(text)]
        given = asdict(self) | {
            "columns": None,
            "header_row": rows if self.header_row else None,
            "where": self.where and _conditions(self.where),
            "blank": self.blank and _split(self.blank),
            "skip": self.skip and _split(self.skip),
        }
        return {name: value for name, value in given.items() if value is not None}


def with_history_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Typer has no groups of options. Show it the fields in place of the argument `flags`."""
    fields, own = signature(HistoryFlags).parameters, signature(command).parameters

    @wraps(command)
    def gathering(**arguments: Any) -> None:
        flags = HistoryFlags(**{name: arguments.pop(name) for name in fields})
        command(flags=flags, **arguments)

    shown = chain(*(fields.values() if name == "flags" else [own[name]] for name in own))
    parameters = [each.replace(kind=Parameter.KEYWORD_ONLY) for each in shown]
    gathering.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    return gathering


def _split(texts: list[str]) -> list[str]:
    return [one for text in texts for one in _values(text)]


def _rows(text: str) -> Sequence[object]:
    """3, or 1-3. Anything else is left for the reader to refuse."""
    span = re.fullmatch(r"([0-9]{1,4})(?:(?:-|\.\.)([0-9]{1,4}))?", text)
    return range(int(span[1]), int(span[2] or span[1]) + 1) if span else [text]


def _conditions(texts: list[str]) -> dict[str, object]:
    conditions: dict[str, object] = {}
    for name, text in options.pairs("--where", "A,B", texts):
        header = name.removesuffix("!").strip()
        if header in conditions:
            raise InputError(f"--where names '{header}' twice. Give it once.")
        conditions[header] = {"not": _values(text)} if name.endswith("!") else _values(text)
    return conditions


def _values(text: str) -> list[str]:
    return next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True)) or [""]
