"""Sheets of .xlsx and .xls workbooks."""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from typing import Any
from xml.etree import ElementTree

from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from jaxinv._core.errors import InputError
from jaxinv._problem.faults import listed, shown, suggestion
from jaxinv._problem.formats.surroundings import HEADER_SEARCH_ROWS, Expected, find_header, trimmed
from jaxinv._problem.keys import key_text
from jaxinv._problem.limits import MAX_FILE_BYTES, MAX_WORKBOOK_CELLS, check_table_size
from jaxinv._problem.sheet import Cells, Sheet

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c\s[^>]*?\br="([A-Z]{1,3})(\d{1,9})"[^>]*(?<!/)>')
# calamine gives both an error value and a formula that was never calculated as an empty cell.
_BROKEN_CELL = re.compile(
    rb'<c r="([A-Z]{1,3})(\d{1,9})"(?:[^>]*t="e"[^>]*>(?:<f[^<]*(?:</f>)?)?<v>([^<]*)</v>'
    rb'|(?![^>]*t="str")[^>]*><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>)'
)


def read_workbook(data: bytes, path: str, wanted: str, expected: Expected) -> Sheet:
    with _unreadable_as_input_error(path):
        _check_unpacked_size(data, path)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        name = _sheet_name(book, data, path, wanted, expected.name)
        label = f"{path}#{name}"
        broken = _broken_cells(_sheet_xml(data, name))
        page = _page(book, data, name, label)
        rows = page.to_python(skip_empty_area=False) if page.end else []
        merged = page.merged_cell_ranges or []
    if not rows:
        raise InputError(f"{label}: the sheet is empty. Name another, as in {path}#Sheet.")
    for (row, column), text in broken.items():
        if row < len(rows) and column < len(rows[row]):
            rows[row][column] = text

    top = find_header(rows[:HEADER_SEARCH_ROWS], expected)[1]
    check_table_size(label, len(rows) - top - 1, len(rows[top]))
    for (first, column), (last, _) in merged:  # a cell merged downwards holds in all its rows
        if top < first < len(rows) and column < len(rows[first]):
            for cells in rows[first : last + 1]:
                cells[column] = rows[first][column]
    headers = [_header_text(cell) for cell in rows[top]]
    columns: list[Cells] = [[row[i] for row in rows[top + 1 :]] for i in range(len(headers))]
    numbers = range(top + 2, len(rows) + 1)
    return trimmed(Sheet(label, headers, columns, numbers, workbook=True), expected)


@contextmanager
def _unreadable_as_input_error(path: str) -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic of calamine's Rust code is no Exception
        raise InputError(
            f"{path}: the workbook cannot be read ({shown(str(error))}). "
            "Save it again as .xlsx or CSV, without a password."
        ) from None


def _sheet_name(book: CalamineWorkbook, data: bytes, path: str, wanted: str, table: str) -> str:
    if wanted in book.sheet_names:
        return wanted
    for name in book.sheet_names:
        if name.strip().casefold() == (wanted or table).strip().casefold():
            return name
    if wanted:
        raise InputError(
            f"{path}: there is no sheet {shown(wanted)}.{suggestion(wanted, book.sheet_names)} "
            f"The sheets are {listed(book.sheet_names, 10)}."
        )
    names = [
        sheet.name
        for sheet in book.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
    ]
    if len(names) > 1:
        names = [name for name in names if _page(book, data, name, path).end] or names[:1]
    if len(names) != 1:
        raise InputError(
            f"{path}: the workbook has the sheets {listed(book.sheet_names, 10)}. "
            f"Name one behind the path, as in {path}#{book.sheet_names[0]}."
        )
    return names[0]


def _page(book: CalamineWorkbook, data: bytes, name: str, label: str) -> CalamineSheet:
    """calamine fills the whole rectangle of a sheet, so one far cell could take all memory."""
    height, letters = 0, set()
    for cell in _FILLED_CELL.finditer(_sheet_xml(data, name)):
        height = max(height, int(cell[2]))
        letters.add(cell[1])
    width = max((_column_index(letter) + 1 for letter in letters), default=0)
    if height * width > MAX_WORKBOOK_CELLS:
        raise InputError(
            f"{label}: the sheet spans {height:,} rows and {width:,} columns, and the limit is "
            f"{MAX_WORKBOOK_CELLS:,} cells. Clear stray cells, or save the table as CSV."
        )
    return book.get_sheet_by_name(name)


def _check_unpacked_size(data: bytes, path: str) -> None:
    if data.startswith(b"PK"):
        size = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if size > MAX_FILE_BYTES:
            raise InputError(
                f"{path}: the workbook unpacks to {size / 1e6:,.0f} MB, and the limit is "
                f"{MAX_FILE_BYTES / 1e6:,.0f} MB. Save the table as CSV or Parquet."
            )


def _sheet_xml(data: bytes, name: str) -> bytes:
    """The XML of a sheet of an .xlsx file. Empty for the other formats."""
    archive = zipfile.ZipFile(io.BytesIO(data)) if data.startswith(b"PK") else None
    if archive is None or "xl/workbook.xml" not in archive.namelist():
        return b""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        if sheet.get("name") == name:
            target = next(targets[link] for key, link in sheet.items() if key.endswith("}id"))
            return archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
    return b""


def _broken_cells(xml: bytes) -> dict[tuple[int, int], str]:
    if b't="e"' not in xml and b"<f" not in xml:
        return {}
    return {
        (int(row) - 1, _column_index(letters)): error.decode() or "#UNCALCULATED FORMULA"
        for letters, row, error in _BROKEN_CELL.findall(xml)
    }


def _column_index(letters: bytes) -> int:
    return sum((code - 64) * 26**place for place, code in enumerate(reversed(letters))) - 1


def _header_text(cell: Any) -> str:
    return cell.isoformat()[:10] if isinstance(cell, date) else key_text(cell) or ""
