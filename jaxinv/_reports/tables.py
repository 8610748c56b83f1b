"""Tables of ready text, which the terminal and the HTML report both draw."""

from dataclasses import dataclass, field

import pandas as pd

from jaxinv._reports.formats import HALFWIDTH, Formats, heading


@dataclass(frozen=True)
class Bar:
    """A row's value drawn to scale; lengths are shares of the full width."""

    length: float
    target: float | None = None
    missed: bool = False


@dataclass(frozen=True)
class Table:
    title: str
    headings: list[str]
    numeric: list[bool]
    rows: list[list[str]]
    note: str = ""
    bars: list[Bar | None] = field(default_factory=list)  # for each row; only HTML draws them
    bars_note: str = ""


def shown_columns(frame: pd.DataFrame) -> list[str]:
    """The columns that say something, but for intervals, which stand with their estimates."""
    return [
        name
        for name in frame.columns
        if frame[name].notna().any()
        and not (name.endswith(HALFWIDTH) and name.removesuffix(HALFWIDTH) in frame)
    ]


def is_numeric(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf"


def table_of(title: str, frame: pd.DataFrame, formats: Formats, most_rows: int) -> Table:
    names = shown_columns(frame)
    rows = [
        [formats.value(name, row[name], row.get(name + HALFWIDTH)) for name in names]
        for row in frame.head(most_rows).to_dict("records")
    ]
    return Table(
        title,
        [heading(name) for name in names],
        [is_numeric(frame[name]) for name in names],
        rows,
        left_out(len(frame), most_rows, "rows"),
    )


def left_out(count: int, most: int, nouns: str) -> str:
    if count <= most:
        return ""
    return f"The first {most:,} of {count:,} {nouns}; the files from --out hold them all."
