"""The sheets of a workbook, with frozen headers, filters and number formats."""

import datetime
import io
import math
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd
import xlsxwriter

from jaxinv._reports import text
from jaxinv._reports.formats import Formats
from jaxinv._reports.service import VERDICTS, Measure
from jaxinv._reports.tables import is_numeric

_NUMBER_FORMATS = {
    "money": "#,##0.00",
    "share": "0.00%",
    "uptime": "0.000%",
    "gap": "0.000%",
    "whole": "#,##0",
    "number": "#,##0.000",
    "rough": "#,##0.0",
    "duration": "General",
    "plain": "General",
}
_WIDEST, _SAMPLE = 40, 200
_LINE_HEIGHT, _TALLEST = 15, 409  # points


class Figure(NamedTuple):
    value: float
    kind: str


class Book:
    """Cells are written by type, so a user's text is never taken for a number or a formula."""

    def __init__(self, formats: Formats) -> None:
        self.formats, self.file = formats, io.BytesIO()
        self.book = xlsxwriter.Workbook(self.file, {"in_memory": True})
        # The same result gives the same file.
        self.book.set_properties({"created": datetime.datetime(2000, 1, 1)})
        header = {"bold": True, "bg_color": "#E6EAEE", "bottom": 1}
        self.header = self.book.add_format(header | {"align": "center"})
        self.left_header = self.book.add_format(header)
        self.prose = self.book.add_format({"text_wrap": True, "valign": "top"})
        self.text = self.book.add_format({"num_format": "@", "indent": 1})  # retyped, it stays text
        self.numbers = {
            kind: self.book.add_format({"num_format": code})
            for kind, code in _NUMBER_FORMATS.items()
        }

        self.figures = {
            kind: self.book.add_format({"num_format": code, "align": "left", "valign": "top"})
            for kind, code in _NUMBER_FORMATS.items()
        }

    def sheet(
        self, name: str, headings: Sequence[str], rows: int
    ) -> "xlsxwriter.worksheet.Worksheet":
        sheet = self.book.add_worksheet(name)
        for column, title in enumerate(headings):
            sheet.write_string(0, column, title, self.header if rows else self.left_header)
        sheet.freeze_panes(1, 0)
        sheet.repeat_rows(0)
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
        if rows:
            sheet.autofilter(0, 0, rows, len(headings) - 1)
        return sheet

    def texts(
        self,
        name: str,
        headings: Sequence[str],
        rows: Sequence[Sequence[str | Figure]],
        widths: Sequence[int],
    ) -> None:
        sheet = self.sheet(name, headings, 0)
        for column, width in enumerate(widths):
            sheet.set_column(column, column, width)
        for row, cells in enumerate(rows, 1):
            for column, cell in enumerate(cells):
                if isinstance(cell, str):
                    sheet.write_string(row, column, cell, self.prose)
                else:
                    sheet.write_number(row, column, cell.value, self.figures[cell.kind])
            # Not every spreadsheet program fits a row to its wrapped text.
            lengths = (
                len(str(cell)) / width
                for cell, width in zip(cells, widths, strict=True)
                if isinstance(cell, str)
            )
            sheet.set_row(row, min(_LINE_HEIGHT * (int(1.15 * max(lengths)) + 1), _TALLEST))

    def table(
        self, name: str, table: pd.DataFrame, headings: Sequence[str], plain: bool = False
    ) -> None:
        """`plain` numbers have no separators, which a sheet that is saved as text would keep."""
        sheet = self.sheet(name, headings, len(table))
        for place, ((key, column), title) in enumerate(zip(table.items(), headings, strict=True)):
            if is_numeric(column):
                kind = self.formats.kind(str(key))
                is_whole = kind == "number" and not (column.dropna() % 1).any()
                rough = "rough" if key in ("forecast", "cover") else kind
                style = self.numbers["plain" if plain else "whole" if is_whole else rough]
                width = len(text.money(column.abs().max())) + 2 if column.notna().any() else 0
                for row, value in enumerate(column.tolist(), 1):
                    if math.isfinite(value):
                        sheet.write_number(row, place, value, style)
            else:
                style, given = self.text, column.notna().tolist()
                width = max((len(str(cell)) for cell in column.head(_SAMPLE).dropna()), default=0)
                for row, cell in enumerate(column.tolist(), 1):
                    if given[row - 1] and cell != "":
                        sheet.write_string(row, place, str(cell), style)
            widest = _WIDEST * (2 if key in ("reason", "detail") else 1)  # these are sentences
            # The filter's button covers the end of a heading.
            sheet.set_column(place, place, min(max(width, len(title) + 2, 8) + 2, widest), style)

    def targets(self, rows: Sequence[Measure]) -> None:
        sheet = self.sheet("targets", ["Measure", "Target", "Plan", "Unit", "Verdict"], len(rows))
        sheet.set_column(0, 0, _WIDEST)
        sheet.set_column(1, 4, 14)
        for row, measure in enumerate(rows, 1):
            scale = self.formats.length_of(measure.unit) if measure.unit else 1
            style = self.numbers["number" if measure.unit else self.formats.kind(measure.key)]
            sheet.write_string(row, 0, measure.name)
            for column, value in ((1, measure.target), (2, measure.figures[measure.key])):
                if value is not None and math.isfinite(value):
                    sheet.write_number(row, column, value / scale, style)
            sheet.write_string(row, 3, f"{measure.unit}s" if measure.unit else "")
            sheet.write_string(row, 4, VERDICTS[measure.verdict])

    def closed(self) -> bytes:
        self.book.close()
        return self.file.getvalue()
