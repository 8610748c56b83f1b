"""Tables in web pages and in Excel's XML of 2003. Maximo, SAP and Oracle name such files .xls."""

import email
import email.policy
import re
from dataclasses import dataclass, field
from html.parser import HTMLParser
from xml.etree import ElementTree

from jaxinv._core.errors import InputError
from jaxinv._problem.faults import shown
from jaxinv._problem.formats.grid import Merged, sheet_from_grid
from jaxinv._problem.formats.surroundings import Expected
from jaxinv._problem.tables.limits import MAX_COLUMNS, MAX_WORKBOOK_CELLS
from jaxinv._problem.tables.sheet import Sheet

_SPREADSHEET = "{urn:schemas-microsoft-com:office:spreadsheet}"


@dataclass
class _Table:
    rows: list[list[object]] = field(default_factory=list)
    merged: list[Merged] = field(default_factory=list)
    covered: dict[int, int] = field(default_factory=dict)  # by column, the last row of a span

    def add(self, value: object, across: int, down: int, column: int = 0) -> int:
        """Put a cell in the last row, at `column` or the next free one, and return its column."""
        row, number = self.rows[-1], len(self.rows) - 1
        while len(row) < min(column, MAX_COLUMNS) or self.covered.get(len(row), -1) >= number:
            row.append("")
        at = len(row)
        row += [value, *[""] * min(across, MAX_COLUMNS)]
        if down:
            self.covered |= dict.fromkeys(range(at, len(row)), number + down)
            self.merged.append(((number, at), (number + down, at)))
        return at


class _Page(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.tables: list[_Table] = []
        self._open: list[_Table] = []
        self._column: int | None = None  # of the cell that is being read

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "table":
            self.tables.append(_Table())
            self._open.append(self.tables[-1])
            self._column = None
        elif tag == "tr" and self._open:
            self._open[-1].rows.append([])
            self._column = None
        elif tag in ("td", "th") and self._open and self._open[-1].rows:
            spans = (_count(dict(attrs).get(name), 1) - 1 for name in ("colspan", "rowspan"))
            self._column = self._open[-1].add("", *spans)
        elif tag == "br":
            self.handle_data(" ")

    def handle_endtag(self, tag: str) -> None:
        if tag in ("td", "th", "tr", "table"):
            self._column = None
        if tag == "table" and self._open:
            self._open.pop()

    def handle_data(self, data: str) -> None:
        if self._column is not None:
            row = self._open[-1].rows[-1]
            row[self._column] = re.sub(r"\s+", " ", f"{row[self._column]}{data}")


def is_markup(sample: str) -> bool:
    return bool(re.match(r"\s*(<[?!a-zA-Z]|MIME-Version:)", sample[:200]))


def read_markup(text: str, label: str, expected: Expected) -> Sheet:
    try:
        tables = _worksheets(text) if _is_spreadsheet(text) else _web_tables(text)
    except (ElementTree.ParseError, ValueError, LookupError, AssertionError) as error:
        raise InputError(
            f"{label}: the file is damaged ({shown(str(error))}). Export it again."
        ) from None
    tables = [table for table in tables if len(table.rows) > 1 and any(table.rows)]
    if not tables:
        raise InputError(
            f"{label}: this is HTML or XML without a table. Export it as CSV or .xlsx."
        )
    table = max(tables, key=lambda table: sum(map(len, table.rows)))
    width = max(map(len, table.rows))
    # A report in pages has a table for each.
    pages = [t for t in tables if t is not table and t.rows[0] == table.rows[0]]
    rows = table.rows + [row for page in pages for row in page.rows]
    if len(rows) * width > MAX_WORKBOOK_CELLS:
        raise InputError(f"{label}: the limit is {MAX_WORKBOOK_CELLS:,} cells. Export it as CSV.")
    rows = [(row + [""] * width)[:width] for row in rows]
    sheet = sheet_from_grid(rows, table.merged, label, expected)
    if others := len(tables) - 1 - len(pages):
        sheet.notes.append(f"{label}: the largest table was read, and {others} more left out.")
    return sheet


def _is_spreadsheet(text: str) -> bool:
    return bool(re.search(r"<(\w+:)?Workbook\b", text[:2000]))


def _web_tables(text: str) -> list[_Table]:
    if text.lstrip().startswith("MIME"):
        parts = email.message_from_bytes(text.lstrip().encode(), policy=email.policy.default).walk()
        text = "".join(p.get_content() for p in parts if p.get_content_type() == "text/html")
    page = _Page()
    page.feed(text)
    page.close()
    return page.tables


def _worksheets(text: str) -> list[_Table]:
    tables = []
    for worksheet in ElementTree.fromstring(text.lstrip()).iter(f"{_SPREADSHEET}Table"):
        tables.append(table := _Table())
        for row in worksheet.iter(f"{_SPREADSHEET}Row"):
            table.rows.append([])
            for cell in row.iter(f"{_SPREADSHEET}Cell"):
                data = cell.find(f"{_SPREADSHEET}Data")
                written = "" if data is None else "".join(data.itertext())
                number = data is not None and data.get(f"{_SPREADSHEET}Type") == "Number"
                across, down, index = (
                    _count(cell.get(_SPREADSHEET + name), 0)
                    for name in ("MergeAcross", "MergeDown", "Index")
                )
                table.add(
                    float(written) if number and written else written, across, down, index - 1
                )
    return tables


def _count(text: str | None, least: int) -> int:
    return max(int(text), least) if text and text.isdecimal() and len(text) < 8 else least
