"""Several files as one table."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from jaxinv._core.types import Bools, Ints
from jaxinv._problem.faults import listed
from jaxinv._problem.formats.surroundings import Expected
from jaxinv._problem.tables.headers import squeezed
from jaxinv._problem.tables.limits import check_table_size
from jaxinv._problem.tables.selection import values_of
from jaxinv._problem.tables.sheet import ROWS_A_FILE, Cells, Sheet, as_list, compact, spelt_out

_ALIKE = ("sku", "location", "date", "quantity")  # may go by another header in each file


def stacked(sheets: Sequence[Sheet], expected: Expected) -> Sheet:
    """Columns are matched by their headers. One that a file lacks is empty there."""
    headers: dict[tuple[str, int], str] = {}
    found = [_by_header(sheet, headers, expected) for sheet in sheets]
    files = tuple(sheet.label for sheet in sheets)
    label = " and ".join(files) if len(files) == 2 else f"{files[0]} and {len(files) - 1} more"
    check_table_size(label, sum(len(sheet.rows) for sheet in sheets), len(headers))
    columns = [
        _joined([own.get(name) for own in found], [len(sheet.rows) for sheet in sheets])
        for name in headers
    ]
    rows = [
        at * ROWS_A_FILE + (np.arange(r.start, r.stop) if isinstance(r, range) else r)
        for at, r in enumerate(sheet.rows for sheet in sheets)
    ]
    notes = [note for sheet in sheets for note in sheet.notes]
    for file, own in zip(files, found, strict=True):
        lacking = [h for name, h in headers.items() if name not in own and h]
        if lacking and expected.options.where:
            notes.append(f"{file} has no column {listed(lacking)}. It counts as empty there.")
    return Sheet(
        label,
        list(headers.values()),
        columns,
        np.concatenate(rows),
        next((sheet.delimiter for sheet in sheets if sheet.delimiter), None),
        any(sheet.workbook for sheet in sheets),
        notes,
        sheets[0].header_rows,
        sum((Counter(sheet.dropped) for sheet in sheets), Counter()),
        files=files,
    )


def without_shared_rows(sheet: Sheet) -> Sheet:
    named = (cells for cells, header in zip(sheet.columns, sheet.headers, strict=True) if header)
    shared = in_an_earlier_file(identities(values_of(c).codes for c in named), sheet.file_of_rows)
    if shared.any():
        sheet.notes.append(on_shared_rows(sheet, shared))
    return sheet.without(shared, "in an earlier file too")


def on_shared_rows(sheet: Sheet, shared: Bools) -> str:
    return (
        f"Rows that two files share ({shared.sum():,}) count once, such as "
        f"{sheet.place(int(shared.argmax()))}."
    )


def identities(codes: Iterable[Ints]) -> Ints:
    """A number for each row, which is equal where all of its codes are. Codes are -1 or more."""
    identity = np.zeros(1, dtype=np.int64)
    for own in codes:
        identity = pd.factorize(identity * (own.max(initial=0) + 2) + own + 1)[0]
    return identity


def earlier_like(identity: Ints) -> Ints:
    """How many rows before each have its identity."""
    return pd.Series(identity).groupby(identity, sort=False).cumcount().to_numpy()


def in_an_earlier_file(identity: Ints, file: Ints) -> Bools:
    """Equal rows within one file may be real, so a row counts as often as any one file has it."""
    return earlier_like(identities([identity, earlier_like(identities([identity, file]))])) > 0


def _by_header(
    sheet: Sheet, headers: dict[tuple[str, int], str], expected: Expected
) -> dict[tuple[str, int], Cells]:
    """A sheet's columns by header and by the count of that header so far. Adds to `headers`."""
    bare = [squeezed(header) for header in sheet.headers]
    names = [(name, bare[:at].count(name)) for at, name in enumerate(bare)]
    absent = {expected.meaning(h): name for name, h in headers.items() if name not in names}
    columns = {}
    for name, header, cells in zip(names, sheet.headers, sheet.columns, strict=True):
        if name not in headers and (meaning := expected.meaning(header)) in _ALIKE:
            name = absent.pop(meaning, name)
        headers.setdefault(name, header)
        columns[name] = cells
    return columns


def _joined(given: list[Cells | None], lengths: list[int]) -> Cells:
    pieces = [
        pa.repeat("", length) if cells is None else cells
        for cells, length in zip(given, lengths, strict=True)
        if length
    ]
    arrow = [cells for cells in pieces if isinstance(cells, pa.Array)]
    if len(arrow) < len(pieces) or not pieces:
        numbers = [cells for cells in pieces if isinstance(cells, np.ndarray)]
        if numbers and len(numbers) == len(pieces):
            return np.concatenate(numbers)
        return [cell for cells in pieces for cell in as_list(cells)]
    if all(isinstance(cells, pa.DictionaryArray) for cells in arrow):
        return pa.chunked_array(arrow).combine_chunks()
    texts = pa.chunked_array([spelt_out(cells).cast(pa.string()).fill_null("") for cells in arrow])
    repeats = any(isinstance(cells, pa.DictionaryArray) for cells in arrow)
    return compact(texts) if repeats else texts.combine_chunks()
