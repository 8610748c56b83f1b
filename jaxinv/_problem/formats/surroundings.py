"""What exports put around a table: titles, blank rows, repeated headers, totals and footers."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from itertools import takewhile
from typing import Any

import numpy as np
import pyarrow as pa

from jaxinv._core.types import Bools, Floats
from jaxinv._problem.cells.keys import key_text
from jaxinv._problem.cells.numerals import read_numerals
from jaxinv._problem.faults import listed, shown
from jaxinv._problem.schema import KEY_NAMES
from jaxinv._problem.tables.options import NO_OPTIONS, Options
from jaxinv._problem.tables.sheet import (
    Cells,
    Sheet,
    as_list,
    cell_at,
    holds,
    is_empty,
    starting_with,
    take,
)

_FOOT_ROWS = 10
TOTAL_WORDS = (
    "totals?|(?:eind)?totaal|totale|totalt|sum|(?:zwischen|end)?summe|summa|somme|result|ergebnis"
    "|gesamt(?:summe|ergebnis)?"
)
TOTAL = re.compile(
    rf"[\s*]*(?:(?:grand|sub|sous|overall|report)[ -]?)?(?:{TOTAL_WORDS})"
    r"(?: (?:general|général|result|all))?(?: ?\(.*\))?[\s:*]*",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Expected:
    """What the caller knows of the table that it asks for."""

    name: str  # picks a sheet of a workbook
    meaning: Callable[[str], str | None]  # the known column that a header stands for
    real_names: Collection[str] = ()  # keys that look like a totals label but are none
    options: Options = NO_OPTIONS
    # What was found of each text up to the end of its header: the next file may start alike.
    heads: dict[str, Any] = field(default_factory=dict)


def trimmed(sheet: Sheet, expected: Expected) -> Sheet:
    """The sheet without blank rows, rules, repeated headers, totals, and remarks at its foot."""
    blank = _rows_like(sheet, [""] * len(sheet.headers))
    around = blank | _rules(sheet)
    if sheet.header_rows:
        around |= _rows_like(sheet, sheet.headers)
    keep = ~around & ~_starred(sheet, expected)
    notes = [*sheet.notes, *_drop_head(sheet, keep, expected)]
    notes += _drop_foot(sheet, keep, blank, expected)
    sheet = sheet.without(around, "blank, rules or repeated headers")
    sheet = sheet.without(~keep[~around], "totals or remarks")
    # A first column without a header is a row number, as pandas and R write it.
    for position in range(1, len(sheet.headers)):
        unnamed = not sheet.headers[position] and any(sheet.headers[:position])
        if unnamed and not holds(sheet.columns[position], "").all():
            notes.append(f"{sheet.label}: column {position + 1} has no header and is ignored.")
    return replace(sheet, notes=notes)


def _rules(sheet: Sheet) -> Bools:
    """Lines of dashes, as SQL*Plus and SAP draw them."""
    found = np.zeros(len(sheet.rows), dtype=bool)
    dashed = np.array(_starting(sheet.columns[0], "-="), dtype=np.int64)
    starts = as_list(take(sheet.columns[0], dashed))
    dashed = dashed[[str(start)[:2] in ("--", "==") for start in starts]]
    for row in [0, *dashed.tolist()] if len(found) else ():
        found[row] = all(re.fullmatch(r"[-=\s]*", str(cell)) for cell in _row(sheet, row))
    return found


def _starred(sheet: Sheet, expected: Expected) -> Bools:
    """SAP marks its totals and subtotals with asterisks at the start of the row."""
    found = np.zeros(len(sheet.rows), dtype=bool)
    for row in _starting(sheet.columns[0], "*"):
        mark, *others = _row(sheet, row)
        starred = re.fullmatch(r"\*+(?:\s.*)?", str(mark).strip())
        gaps = any(is_empty(cell) and h for cell, h in zip(others, sheet.headers[1:], strict=True))
        found[row] = bool(starred) and gaps and str(mark).strip() not in expected.real_names
    return found


def _starting(cells: Cells, characters: str) -> list[int]:
    """The rows whose text starts with one of these characters."""
    if isinstance(cells, pa.Array):
        rows = starting_with(cells, characters.encode())
        return rows[~holds(cells.take(rows), "")].tolist()
    return [
        row
        for row, cell in enumerate(cells)
        if isinstance(cell, str) and cell.startswith((*characters,))
    ]


def _drop_head(sheet: Sheet, keep: Bools, expected: Expected) -> list[str]:
    """Under a header of several rows, further rows without a key are its remarks."""
    keys = [at for at, header in enumerate(sheet.headers) if expected.meaning(header) == "sku"]
    if len(sheet.header_rows) < 2 or not keys:
        return []
    head = np.flatnonzero(keep)[:_FOOT_ROWS].tolist()
    remarks = list(takewhile(lambda row: is_empty(cell_at(sheet.columns[keys[0]], row)), head))
    keep[remarks] = False
    numbers = listed([sheet.rows[row] for row in remarks])
    return [f"{sheet.label}, row {numbers}: skipped as part of the header."] if remarks else []


def _drop_foot(sheet: Sheet, keep: Bools, blank: Bools, expected: Expected) -> list[str]:
    """Unmark the totals and remarks in `keep`. Returns a note on each that was in doubt."""
    foot = [int(row) for row in np.flatnonzero(keep)[1:][-_FOOT_ROWS:]]
    remarks = []
    while foot and _is_remark(_row(sheet, foot[-1])):
        remarks.append(foot.pop())
    notes, ended = [], False
    while foot and (verdict := _totals_verdict(sheet, foot[-1], keep, expected)) is not None:
        keep[foot.pop()], ended = False, True
        notes += [verdict] if verdict else []
    for row in reversed(remarks):
        text = next(str(cell) for cell in _row(sheet, row) if not is_empty(cell))
        ended = ended or blank[row - 1] or text.startswith("#")
        if ended and text.strip() not in expected.real_names:
            keep[row] = False
            notes.append(f"{sheet.label}, row {sheet.rows[row]}: skipped the remark {shown(text)}.")
    return notes


def _is_remark(row: list[object]) -> bool:
    filled = [cell for cell in row if not is_empty(cell)]
    alone = len(row) > 1 and len(filled) == 1
    return alone and isinstance(filled[0], str) and " " in filled[0].strip()


def _totals_verdict(sheet: Sheet, row: int, keep: Bools, expected: Expected) -> str | None:
    """None for an ordinary row, "" for a totals row that adds up, a note for one that does not."""
    cells = _row(sheet, row)
    named = [cell for cell, header in zip(cells, sheet.headers, strict=True) if header] or cells
    label = next((cell for cell in named if not is_empty(cell)), "")
    labelled = isinstance(label, str) and bool(TOTAL.fullmatch(label))
    keys = [
        c for c, h in zip(cells, sheet.headers, strict=True) if expected.meaning(h) in KEY_NAMES
    ]
    keyless = all(is_empty(cell) for cell in keys or named[:1])
    if not (labelled or keyless) or str(label).strip() in expected.real_names:
        return None
    above = np.flatnonzero(keep[:row])
    stands_out = any(is_empty(cell) for cell in named) or len(named) == 1
    for cell, column in zip(cells, sheet.columns, strict=True):
        if not re.search("[0-9]", str(cell)):
            continue
        numbers = rough_numbers(take(column, np.append(above, row)), expected.options.decimal)
        values, total = numbers[:-1][np.isfinite(numbers[:-1])], numbers[-1]
        if abs(total) > 0 and np.isclose(total, values.sum(), rtol=1e-3) and len(values) > 1:
            return ""
        stands_out = stands_out or total > values.max(initial=0) or total == values.sum()
    if not (labelled and stands_out):
        return None
    return (
        f"{sheet.label}, row {sheet.rows[row]}: skipped {shown(label)} as a totals row, "
        "though it does not add up."
    )


def rough_numbers(cells: Cells, decimal: str | None) -> Floats:
    """A column as numbers, to see whether rows add up. NaN where a cell is none."""
    if not isinstance(cells, pa.Array):
        written = (key_text(cell) or "" for cell in cells)
        cells, decimal = pa.array(written, pa.string()), None
    read = read_numerals(cells, decimal=decimal)
    if read.ambiguous.any():  # sums hold under either mark
        read = read_numerals(cells, decimal=",")
    return np.clip(read.values, -1e100, 1e100)


def _rows_like(sheet: Sheet, texts: list[str]) -> Bools:
    rows = np.flatnonzero(holds(sheet.columns[0], texts[0]))
    for cells, text in zip(sheet.columns[1:], texts[1:], strict=True):
        if len(rows):
            rows = rows[holds(take(cells, rows), text)]
    alike = np.zeros(len(sheet.rows), dtype=bool)
    alike[rows] = True
    return alike


def _row(sheet: Sheet, row: int) -> list[object]:
    return [cell_at(cells, row) for cells in sheet.columns]
