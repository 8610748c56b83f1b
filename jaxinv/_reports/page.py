"""The frame that every HTML report shares: one file that needs no network."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import jinja2
import pandas as pd

from jaxinv._reports.decision import Fact
from jaxinv._reports.formats import HALFWIDTH, Formats, heading
from jaxinv._reports.tables import Table, is_numeric, left_out, shown_columns, significant

MOST_LISTED_ROWS = 100_000
PAGE_ROWS = 50
_Column: TypeAlias = dict[str, str | bool | list[str] | list[int]]


@dataclass(frozen=True)
class Listing:
    """A long table, which the browser searches, sorts and shows a page at a time.

    A column holds its distinct values as `texts`, in sorted order, and for each row an index into
    them in `codes`; -1 is an empty cell. That keeps the file small, and sorting needs no parsing.
    """

    title: str
    columns: list[_Column]
    count: int
    note: str = ""
    page_rows: int = PAGE_ROWS
    charts: Mapping[str, object] | None = None  # a last column, which chart.js draws


@dataclass(frozen=True)
class Plot:
    title: str
    image: str  # a data: address
    note: str = ""


@dataclass(frozen=True)
class Notes:
    title: str
    items: Sequence[str]


Section = Table | Listing | Plot | Notes


def listing_of(
    title: str,
    frame: pd.DataFrame,
    formats: Formats,
    note: str = "",
    verbatim: Sequence[str] = (),
    headings: Mapping[str, str] | None = None,
) -> Listing:
    """`verbatim` names the columns that hold the user's own text."""
    note = f"{note} {left_out(len(frame), MOST_LISTED_ROWS, 'rows')}".strip()
    frame = frame.head(MOST_LISTED_ROWS)
    titles = {**(headings or {}), **{name: name for name in verbatim}}
    columns = [
        {"heading": titles.get(name) or heading(name)} | _column(frame, name, formats)
        for name in shown_columns(frame)
    ]
    return Listing(title, columns, len(frame), note)


def _column(frame: pd.DataFrame, name: str, formats: Formats) -> _Column:
    column = frame[name]
    if not is_numeric(column):
        cells = [c if isinstance(c, str) else formats.value(name, c) for c in column.tolist()]
        codes, found = pd.factorize(pd.Series(cells, index=frame.index).where(column.notna()))
        texts = sorted(found, key=_natural_order)
        ranks = [*pd.Index(texts).get_indexer(found).tolist(), -1]  # an empty cell stays -1
        return {"numeric": False, "texts": texts, "codes": [ranks[code] for code in codes]}
    # One unit for the whole column, so that its rows can be compared at a glance.
    unit = formats.everyday_unit(column[column > 0].median())
    if name + HALFWIDTH in frame:
        pairs = frame.groupby([name, name + HALFWIDTH], dropna=False)
        codes = pairs.ngroup().to_numpy()
        texts = [
            formats.value(name, value, halfwidth, unit).replace("± ", "±\N{NO-BREAK SPACE}")
            for value, halfwidth in pairs.size().index
        ]
    else:
        codes, values = pd.factorize(_as_shown(column, formats.kind(name)), sort=True)
        texts = [formats.value(name, value, unit=unit) for value in values.tolist()]
    return {"numeric": True, "texts": texts, "codes": codes.tolist()}


def _as_shown(column: pd.Series, kind: str) -> pd.Series:
    """Without most digits that no cell shows, so that fewer texts have to be made and kept."""
    if column.dtype.kind != "f" or kind == "uptime":
        return column
    if kind == "share":
        return column.where(~column.between(1e-4, 1 - 1e-4), column.round(4))
    if kind == "money":
        return column.round(2).where(column.abs() >= 1, significant(column, 4))
    return significant(column, {"gap": 3, "number": 4, "duration": 6}[kind])


def _natural_order(name: str) -> list[int | str]:
    """`Base 2` before `Base 10`."""
    pieces = re.split(r"([0-9]{1,30})", name.casefold())
    return [int(piece) if place % 2 else piece for place, piece in enumerate(pieces)]


def render(
    title: str,
    subtitle: str,
    facts: Sequence[Fact],
    sections: Sequence[Section | None],
    warnings: Sequence[str] = (),
) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxinv._reports", "assets"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment.get_template("page.html").render(
        title=title,
        subtitle=subtitle,
        facts=facts,
        sections=[(type(each).__name__, each) for each in sections if each is not None],
        warnings=warnings,
    )
