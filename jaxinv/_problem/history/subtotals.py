"""Subtotals and page titles among the rows of a history."""

from collections.abc import Collection

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxinv._core.types import Bools, Floats
from jaxinv._problem.faults import listed
from jaxinv._problem.formats.surroundings import TOTAL, TOTAL_WORDS, rough_numbers
from jaxinv._problem.tables.sheet import Cells, Sheet, as_list, content, holds, of_each_row, take

_LABEL = rf"(?i)^\s*\*+(\s|$)|^\W*(sub|sous.)?({TOTAL_WORDS})(\W|$)|\s({TOTAL_WORDS})\W*$"
_STEMS = (b"*", b"tota", b"sum", b"somme", b"result", b"ergebnis", b"gesamt")  # for a quick search


def without_subtotals(
    sheet: Sheet, keys: list[int], date: int | None, amounts: list[int], real_names: Collection[str]
) -> Sheet:
    """`keys`, of which the part is first, `date` and `amounts` are positions of columns."""
    keyless = holds(sheet.columns[keys[0]], "")
    labelled, plainly, undated = np.zeros((3, len(keyless)), dtype=bool)
    if date is not None:
        labelled = _labelled(sheet.columns[date], ())
        undated = holds(sheet.columns[date], "") | labelled
    for cells in (sheet.columns[at] for at in keys):
        rows = np.flatnonzero(_labelled(cells, real_names))
        plainly[rows] |= np.array(
            [bool(TOTAL.fullmatch(str(c))) for c in as_list(take(cells, rows))], bool
        )
        labelled[rows] = True
    if date is not None:  # Total is also a brand of oil
        labelled &= undated | plainly
    suspects = keyless | labelled | undated
    if not suspects.any() or not amounts:
        return sheet

    numbers = np.array([rough_numbers(sheet.columns[at], sheet.options.decimal) for at in amounts])
    empty = np.isnan(numbers).all(axis=0)
    # Under unequal weights, rows add up only if each of their columns does.
    amount = np.arange(1, len(amounts) + 1) ** 2 @ np.nan_to_num(numbers)
    adds_up, several = _adding_up(amount, suspects, undated)
    # One row that equals its neighbour proves nothing, unless all such rows are sums.
    unwanted = (undated & (keyless | labelled | empty)) | (keyless & empty)
    doubtful = suspects & ~unwanted & (amount != 0)
    unwanted |= adds_up & (plainly | (labelled & several & doubtful))
    if adds_up[doubtful].all() and several[doubtful].any():
        unwanted |= adds_up
    if unwanted.any():
        sheet.notes.append(f"{_places(sheet, unwanted)}: skipped as subtotals or titles.")
    if (kept := plainly & ~unwanted).any():
        sheet.notes.append(
            f"{_places(sheet, kept)}: this is called a total, "
            f"but does not add up, and counts as demand. "
            f"{sheet.options.named('where')} can leave it out."
        )
    return sheet.without(unwanted, "totals or remarks")


def _places(sheet: Sheet, marked: Bools) -> str:
    if sheet.files:
        return f"{sheet.place(int(marked.argmax()))} and {marked.sum() - 1:,} more"
    return f"{sheet.label}, row {listed(np.asarray(sheet.rows)[marked])}"


def _labelled(cells: Cells, real_names: Collection[str]) -> Bools:
    if isinstance(cells, pa.DictionaryArray):
        return of_each_row(cells, _labelled(cells.dictionary, real_names))
    if not isinstance(cells, pa.Array):
        texts = [c if isinstance(c, str) and c.isprintable() else "" for c in as_list(cells)]
        cells = pa.array(texts, pa.string())
    letters = content(cells).translate(None, b"0123456789-./:").lower()
    if not any(stem in letters for stem in _STEMS):
        return np.zeros(len(cells), dtype=bool)
    names = cells.unique()
    labels = names.filter(pc.match_substring_regex(names, _LABEL)).to_pylist()
    labels = [label for label in labels if label.strip() not in real_names]
    return pc.is_in(cells, pa.array(labels, cells.type)).to_numpy(False, writable=True)


def _adding_up(amounts: Floats, suspects: Bools, may_lead: Bools) -> tuple[Bools, Bools]:
    """Which suspects are the sum of the rows back to an earlier suspect, or else, if they may lead
    their rows, on to the next; and which are the sum of several rows that are not 0."""
    rows = np.flatnonzero(suspects)
    counted = np.where(suspects, 0, amounts)
    sums, counts = (np.cumsum(c)[[*rows, -1]].tolist() for c in (counted, counted != 0))
    adds_up, several = np.zeros((2, len(amounts)), dtype=bool)
    count_at = {0.0: 0}  # by the running sum at each earlier suspect
    for at, row in enumerate(rows.tolist()):
        if (start := round(sums[at] - float(amounts[row]), 4)) in count_at:
            adds_up[row], several[row] = True, counts[at] - count_at[start] > 1
        elif may_lead[row] and abs(sums[at + 1] - sums[at] - amounts[row]) < 1e-4:
            adds_up[row], several[row] = True, counts[at + 1] - counts[at] > 1
        count_at[round(sums[at], 4)] = counts[at]
    return adds_up, several
