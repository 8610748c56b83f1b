"""Sheets of .xlsx and .xls workbooks."""

import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from jaxinv._core.errors import InputError
from jaxinv._problem.faults import listed, shown, suggestion
from jaxinv._problem.formats.cells import survey_sheet
from jaxinv._problem.formats.grid import sheet_from_grid
from jaxinv._problem.formats.surroundings import Expected
from jaxinv._problem.tables.limits import MAX_FILE_BYTES, MAX_WORKBOOK_CELLS
from jaxinv._problem.tables.sheet import Sheet, column_letter

_OTHER_NAMES = {"stock": "plan"}  # a written plan is a table of stock


def read_workbook(data: bytes, path: str, wanted: str, expected: Expected) -> Sheet:
    with _unreadable_as_input_error(path):
        book = _opened(data, path)
        name = _sheet_name(book, data, path, wanted, expected.name)
        label = f"{path}#{name}"
        survey = survey_sheet(data, name)
        # calamine fills the whole rectangle of a sheet, so one far cell could take all memory.
        if survey.height * survey.width > MAX_WORKBOOK_CELLS:
            raise InputError(
                f"{label}: the sheet spans {survey.height:,} rows and {survey.width:,} columns, "
                f"and the limit is {MAX_WORKBOOK_CELLS:,} cells. Clear stray cells, or use CSV."
            )
        page = book.get_sheet_by_name(name)
        values = page.to_python(skip_empty_area=False) if page.end else []
        merged = page.merged_cell_ranges or []
    if not values:
        raise InputError(f"{label}: the sheet is empty. Name another, as in {path}#Sheet.")
    rows: list[list[object]] = [list(row) for row in values]
    for (row, column), text in survey.broken.items():
        if row < len(rows) and column < len(rows[row]):
            rows[row][column] = text
    sheet = sheet_from_grid(rows, merged, label, expected)
    if survey.doubtful:
        cells = listed([f"{column_letter(column)}{row + 1}" for row, column in survey.doubtful])
        sheet.notes.append(
            f"{label}: the formula in {cells} is stored as 0, and may never have been calculated. "
            "If so, recalculate the workbook in a spreadsheet program, and save it."
        )
    if not survey.complete:
        sheet.notes.append(
            f"{label}: errors such as #N/A cannot be told from empty cells in this file. If it may "
            "hold any, save it as .xlsx."
        )
    return sheet


def sheet_names(data: bytes, path: str) -> list[str]:
    """The sheets that a user sees, and that hold something."""
    with _unreadable_as_input_error(path):
        return _filled_sheets(_opened(data, path), data)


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


def _opened(data: bytes, path: str) -> CalamineWorkbook:
    if data.startswith(b"PK"):
        size = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if size > MAX_FILE_BYTES:
            raise InputError(
                f"{path}: the workbook unpacks to {size / 1e6:,.0f} MB, and the limit is "
                f"{MAX_FILE_BYTES / 1e6:,.0f} MB. Save the table as CSV or Parquet."
            )
    return CalamineWorkbook.from_filelike(io.BytesIO(data))


def _sheet_name(book: CalamineWorkbook, data: bytes, path: str, wanted: str, table: str) -> str:
    if wanted in book.sheet_names:
        return wanted
    for sought in [wanted] if wanted else [table, _OTHER_NAMES.get(table, table)]:
        for name in book.sheet_names:
            if name.strip().casefold() == sought.strip().casefold():
                return name
    if wanted:
        raise InputError(
            f"{path}: there is no sheet {shown(wanted)}.{suggestion(wanted, book.sheet_names)} "
            f"The sheets are {listed(book.sheet_names, 10)}."
        )
    names = _filled_sheets(book, data)
    if len(names) != 1:
        raise InputError(
            f"{path}: the workbook has the sheets {listed(book.sheet_names, 10)}. "
            f"Name one behind the path, as in {path}#{book.sheet_names[0]}."
        )
    return names[0]


def _filled_sheets(book: CalamineWorkbook, data: bytes) -> list[str]:
    names = [
        sheet.name
        for sheet in book.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
    ]
    if len(names) < 2:
        return names
    filled = [n for n in names if survey_sheet(data, n).height or book.get_sheet_by_name(n).end]
    return filled or names[:1]
