"""Rows that a history holds twice: where its files overlap, or exports were pasted together."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxinv._core.errors import InputError
from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._problem.cells.keys import MIXER
from jaxinv._problem.faults import Faults, listed, shown
from jaxinv._problem.formats.stacked import (
    earlier_like,
    identities,
    in_an_earlier_file,
    on_shared_rows,
)
from jaxinv._problem.history.layout import Layout
from jaxinv._problem.tables.selection import values_of
from jaxinv._problem.tables.sheet import Cells, as_list, is_empty, take
from jaxinv._problem.tables.vocabulary import rank

_SHARED, _REPEATED = "in an earlier file too", "equal to an earlier row"


def repeated_rows(
    layout: Layout, item: Ints, step: Ints, quantity: Floats, faults: Faults
) -> dict[str, Bools]:
    """The rows of a long history that do not count, by the reason."""
    sheet, options, document = layout.sheet, layout.sheet.options, layout.unused_as("document")
    within = document is not None or options.duplicates == "first"
    if options.duplicates == "sum" or not (within or sheet.files):
        return {}
    suspects = np.arange(len(item)) if within else _in_overlaps(step, sheet.file_of_rows)
    rows = suspects[_hashed_alike(item[suspects], step[suspects], quantity[suspects])]
    if not len(rows):
        return {}

    def codes(position: int) -> Ints:
        return values_of(take(sheet.columns[position], rows)).codes

    number = np.full(len(rows), -1) if document is None else codes(document)
    clock = _times_of_day(take(sheet.columns[layout.roles["date"]], rows))
    same = identities(
        [item[rows], step[rows] - step.min(), pd.factorize(quantity[rows])[0], number]
    )
    others = [*layout.unused, *(at for role, at in layout.roles.items() if role == "unit")]
    whole = identities([same, clock, *map(codes, others)])
    shared, repeated = np.zeros((2, len(item)), dtype=bool)
    if sheet.files:
        # A later export may show another balance or description beside the same document.
        lines = [at for at in others if rank("line", sheet.headers[at]) is not None]
        known = identities([same, *map(codes, lines), np.where(number < 0, whole, -1)])
        shared[rows] = in_an_earlier_file(known, sheet.file_of_rows[rows])
        if shared.any():
            faults.warn(
                f"{on_shared_rows(sheet, shared)} If they are other movements, add "
                f"{options.spelt(duplicates='sum')}."
            )
    if within:  # equal rows without a document's number may well be real
        left = ~shared[rows] & ((number >= 0) | (document is None))
        repeated[rows[left]] = earlier_like(whole[left]) > 0
    if repeated.any() and options.duplicates:
        faults.warn(f"Rows {_REPEATED} ({repeated.sum():,}) are left out.")
    elif repeated.any() and document is not None:
        numbers = values_of(take(sheet.columns[document], np.flatnonzero(repeated))).names
        faults.warn(
            f"{sheet.label}: {repeated.sum():,} rows, with a quantity of "
            f"{np.nansum(quantity[repeated]):,.10g}, equal an earlier one, and count again. Their "
            f"{shown(sheet.headers[document])} is {listed(numbers)}. If overlapping exports were "
            f"pasted together, add {options.spelt(duplicates='first')}."
        )
    return {_SHARED: shared} | ({_REPEATED: repeated} if options.duplicates else {})


def side_by_side(layout: Layout, faults: Faults) -> Layout:
    """A wide history with one row for a part's periods, from whichever files hold them."""
    sheet, options = layout.sheet, layout.sheet.options
    if not layout.periods or not (sheet.files or options.duplicates == "first"):
        return layout
    keys = [values_of(sheet.columns[at]).codes for r, at in layout.roles.items() if r != "since"]
    identity = identities(keys)
    if options.duplicates != "first":  # a file's own rows of one part stay apart
        identity = identities([identity, earlier_like(identities([identity, sheet.file_of_rows]))])
    periods = {at: values_of(sheet.columns[at]).codes for at in layout.periods}
    cells = pd.DataFrame(periods).where(lambda codes: codes >= 0)
    earliest = cells.groupby(identity).transform("first")
    clashing = (cells.notna() & (cells != earliest)).to_numpy()
    if clashing.any() and not options.duplicates:
        row, column = np.argwhere(clashing)[0]
        raise InputError(
            f"{sheet.at(row, list(periods)[column])}: an earlier file gives this part another "
            f"quantity in that period. To keep the first, add {options.spelt(duplicates='first')}; "
            f"if the files are of different stores, {options.spelt(duplicates='sum')}. Files of "
            "different years need the year in their headers."
        )
    if options.duplicates == "sum":
        identity = identities([identity, np.where(clashing.any(axis=1), sheet.file_of_rows, -1)])
    if (cells.groupby(identity).count() > 1).any(axis=None):
        faults.warn(f"{sheet.label}: a period that several rows of a part hold counts once.")
    first = np.unique(identity, return_index=True)[1]
    columns = []
    for column in sheet.columns:
        filled, source = np.flatnonzero(values_of(column).codes >= 0)[::-1], first.copy()
        source[identity[filled]] = filled
        columns.append(take(column, source))
    merged = sheet.without(earlier_like(identity) > 0, "joined to an earlier row")
    return replace(layout, sheet=replace(merged, columns=columns))


def _in_overlaps(step: Ints, file: Ints) -> Ints:
    """The rows at whose dates another file has rows too, or has some before and after."""
    starts = np.flatnonzero(np.diff(file, prepend=-1))
    first, last = (end.reduceat(step, starts) - step.min() for end in (np.minimum, np.maximum))
    size = int(last.max()) + 2
    files = np.cumsum(np.bincount(first, minlength=size) - np.bincount(last + 1, minlength=size))
    return np.flatnonzero(files[step - step.min()] > 1)


def _hashed_alike(item: Ints, step: Ints, quantity: Floats) -> Ints:
    """All rows that equal another in these, and a few more: only those need comparing."""
    hashes = (quantity + 0.0).view(np.uint64)
    for codes in (item, step):
        hashes = (hashes ^ (hashes >> 29)) * MIXER + codes.astype(np.uint64)
    ordered = np.sort(hashes)
    return np.flatnonzero(pd.Index(hashes).isin(ordered[1:][ordered[1:] == ordered[:-1]]))


def _times_of_day(cells: Cells) -> Ints:
    """Codes for the time beside each date, to the minute. A workbook writes none as 00:00."""
    found = (
        None if is_empty(cell) else re.search(r"(\d\d?):(\d\d)", str(cell))
        for cell in as_list(cells)
    )
    return np.array([60 * int(m[1]) + int(m[2]) if m else 0 for m in found], dtype=np.int64)
