"""What exports put around a table: titles, blank rows, repeated headers, totals and footers."""

import re
import statistics
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxinv._core.types import Bools, Floats
from jaxinv._problem.faults import shown
from jaxinv._problem.numerals import read_numerals
from jaxinv._problem.schema import KEY_NAMES
from jaxinv._problem.sheet import Cells, Sheet, cell_at, is_empty, take

HEADER_SEARCH_ROWS = 50
_FOOT_ROWS = 10
_TOTAL_WORDS = "totals?|totaal|totale|totalt|sum|summe|summa|somme|gesamt(?:summe|ergebnis)?"
TOTAL = re.compile(
    rf"[\s*]*(?:(?:grand|sub|overall|report)[ -]?)?(?:{_TOTAL_WORDS})"
    r"(?: (?:general|général|result|all))?(?: ?\(.*\))?[\s:*]*",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Expected:
    """What the caller knows of the table that it asks for."""

    name: str  # picks a sheet of a workbook
    meaning: Callable[[str], str | None]  # the known column that a header stands for
    real_names: Collection[str] = ()  # keys that look like a totals label but are none


def find_header(rows: Sequence[Sequence[Any]], expected: Expected) -> tuple[tuple[int, ...], int]:
    """The row with the most known headers, else the first of the fullest; and how good it is."""
    filled = [[cell for cell in row if not is_empty(cell)] for row in rows]
    usual = statistics.median([len(row) for row in filled if row] or [0])

    def merit(index: int) -> tuple[int, ...]:
        cells = filled[index] if 2 * len(filled[index]) >= usual else []
        texts = [cell for cell in cells if isinstance(cell, str) and _has_letter(cell)]
        known = {expected.meaning(text) for text in texts} - {None}
        return len(known), len(filled[index]), -index, len(rows[index])

    best = max(range(len(rows)), key=merit)
    return merit(best), best


def trimmed(sheet: Sheet, expected: Expected) -> Sheet:
    """The sheet without blank rows, repeated headers, and totals or remarks at its foot."""
    blank = _rows_like(sheet, [""] * len(sheet.headers))
    keep = ~blank & ~_rows_like(sheet, sheet.headers)
    if len(keep) and all(re.fullmatch(r"[-=\s]*", str(cell)) for cell in _row(sheet, 0)):
        keep[0] = False  # a rule under the header
    notes = [*sheet.notes, *_drop_foot(sheet, keep, blank, expected)]
    if not keep.all():
        rows = np.flatnonzero(keep)
        columns = [take(cells, rows) for cells in sheet.columns]
        sheet = replace(sheet, columns=columns, rows=np.asarray(sheet.rows)[rows])
    # A first column without a header is a row number, as pandas and R write it.
    for position in range(1, len(sheet.headers)):
        unnamed = not sheet.headers[position] and any(sheet.headers[:position])
        if unnamed and not _equals(sheet.columns[position], "").all():
            notes.append(f"{sheet.label}: column {position + 1} has no header and is ignored.")
    return replace(sheet, notes=notes)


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
        text = next(cell for cell in _row(sheet, row) if not is_empty(cell))
        ended = ended or blank[row - 1] or text.startswith("#")
        if ended and text.strip() not in expected.real_names:
            keep[row] = False
            notes.append(f"{sheet.label}, row {sheet.rows[row]}: skipped the remark {shown(text)}.")
    return notes


def _is_remark(row: list[Any]) -> bool:
    filled = [cell for cell in row if not is_empty(cell)]
    alone = len(row) > 1 and len(filled) == 1 and isinstance(filled[0], str)
    return alone and " " in filled[0].strip()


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
        numbers = _numbers(take(column, np.append(above, row)))
        values, total = numbers[:-1][np.isfinite(numbers[:-1])], numbers[-1]
        if total > 0 and np.isclose(total, values.sum(), rtol=1e-3) and len(values) > 1:
            return ""
        stands_out = stands_out or total > values.max(initial=0) or total == values.sum()
    if not (labelled and stands_out):
        return None
    return (
        f"{sheet.label}, row {sheet.rows[row]}: skipped {shown(label)} as a totals row. "
        "If it is a real row, move it up."
    )


def _numbers(cells: Cells) -> Floats:
    if not isinstance(cells, pa.Array):
        cells = pa.array([str(cell) for cell in cells], pa.string())
    return np.clip(read_numerals(cells).values, -1e100, 1e100)


def _rows_like(sheet: Sheet, texts: list[str]) -> Bools:
    alike = np.ones(len(sheet.rows), dtype=bool)
    for cells, text in zip(sheet.columns, texts, strict=True):
        if not alike.any():
            break
        alike &= _equals(cells, text)
    return alike


def _equals(cells: Cells, text: str) -> Bools:
    if isinstance(cells, pa.Array):
        same = (
            pc.equal(cells, text) if text else pc.or_(pc.equal(cells, ""), pc.utf8_is_space(cells))
        )
        return same.to_numpy(zero_copy_only=False)
    return np.array([isinstance(cell, str) and cell.strip() == text for cell in cells], dtype=bool)


def _row(sheet: Sheet, row: int) -> list[Any]:
    return [cell_at(cells, row) for cells in sheet.columns]


def _has_letter(text: str) -> bool:
    return any(character.isalpha() for character in text[:100])
