"""A table as its source holds it, before any cell is interpreted."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from jaxinv._core.errors import InputError
from jaxinv._core.types import Bools, Ints
from jaxinv._problem.faults import shown
from jaxinv._problem.tables.limits import check_table_size
from jaxinv._problem.tables.options import NO_OPTIONS, Options

# Numbers, text, or a list of any Python values. An empty cell is NaN, null, "" or None.
# The text of a long history may be a DictionaryArray, without nulls.
Cells: TypeAlias = np.ndarray | pa.Array | list[object]
# A mapping holds a path or rows, and the options of the table.
TableSource = (
    pd.DataFrame
    | Sequence[Mapping[str, object] | str | os.PathLike[str]]
    | str
    | os.PathLike[str]
    | Mapping[str, object]
)
ROWS_A_FILE = 10**9  # the rows of several files are numbered on from multiples of this
_SPACES = bytes([*range(33), 0xC2, 0xE1, 0xE2, 0xE3])  # the first bytes of white space in UTF-8


@dataclass(frozen=True)
class Sheet:
    label: str  # names the source in messages
    headers: list[str]
    columns: list[Cells]
    rows: range | Ints  # the number that the user sees beside each row
    delimiter: str | None = None  # of a text file
    workbook: bool = False
    notes: list[str] = field(default_factory=list)
    header_rows: tuple[int, ...] = ()
    dropped: Mapping[str, int] = field(default_factory=dict)  # counts of rows, by the reason
    options: Options = NO_OPTIONS
    typed: bool = False  # rows written in the problem itself, and so no export
    # The columns before `where`: any row may show how dates and numbers are written.
    unselected: list[Cells] | None = None
    files: tuple[str, ...] = ()  # if there are several

    def without(self, unwanted: Bools, reason: str) -> "Sheet":
        if not unwanted.any():
            return self
        kept = np.flatnonzero(~unwanted)
        count = self.dropped.get(reason, 0) + len(unwanted) - len(kept)
        return replace(
            self,
            columns=[take(cells, kept) for cells in self.columns],
            rows=kept + self.rows.start if isinstance(self.rows, range) else self.rows[kept],
            dropped={**self.dropped, reason: count},
        )

    @property
    def whole_columns(self) -> list[Cells]:
        return self.unselected or self.columns

    def name_of(self, position: int) -> str:
        """A column's header, or else its letter."""
        return self.headers[position] or column_letter(position)

    @property
    def file_of_rows(self) -> Ints:
        return np.asarray(self.rows) // ROWS_A_FILE

    def place(self, row: int) -> str:
        return row_place(self.label, self.files, self.rows[row])

    def at(self, row: int, position: int) -> str:
        return f"{self.place(row)}, column {shown(self.name_of(position))}"


def row_place(label: str, files: Sequence[str], number: int) -> str:
    return f"{files[number // ROWS_A_FILE] if files else label}, row {number % ROWS_A_FILE}"


def column_letter(position: int) -> str:
    before, letter = divmod(position, 26)
    return (column_letter(before - 1) if before else "") + chr(ord("A") + letter)


def sheet_from_frame(frame: pd.DataFrame, label: str, days_as_text: bool = False) -> Sheet:
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    headers = [str(name) for name in frame.columns]
    columns = [
        arrow_cells(pa.array(column), True)
        if days_as_text and column.dtype.kind == "M"
        else _cells(column)
        for _, column in frame.items()
    ]
    return Sheet(label, headers, columns, range(1, len(frame) + 1))


def sheet_from_records(records: Sequence[object], label: str) -> Sheet:
    rows = []
    for number, record in enumerate(records, start=1):
        if not isinstance(record, Mapping):
            raise InputError(
                f"{label}, row {number}: this is not a row of named values. "
                'Write each row as { sku = "A", ... }.'
            )
        rows.append(record)
    names = list(dict.fromkeys(name for row in rows for name in row))
    check_table_size(label, len(rows), len(names))
    columns: list[Cells] = [[row.get(name) for row in rows] for name in names]
    return Sheet(label, [str(name) for name in names], columns, range(1, len(rows) + 1), typed=True)


def arrow_cells(column: pa.Array | pa.ChunkedArray, days_as_text: bool = False) -> Cells:
    """`days_as_text` spares a long ledger a Python object for each of its dates."""
    if days_as_text and (pa.types.is_timestamp(column.type) or pa.types.is_date(column.type)):
        column = column.cast(pa.date32()).cast(pa.string())
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if pa.types.is_string(column.type) or pa.types.is_large_string(column.type):
        return column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    whole = pa.types.is_integer(column.type) and not column.null_count
    if whole or pa.types.is_floating(column.type):
        return column.to_numpy(zero_copy_only=False)
    return column.to_pylist()


def _cells(column: pd.Series) -> Cells:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf":
        return column.to_numpy()
    if isinstance(column.dtype, pd.CategoricalDtype):
        return _cells(column.astype(object))
    if column.dtype != object and pd.api.types.is_string_dtype(column.dtype):
        return arrow_cells(pa.array(column))
    if column.dtype == object and pd.api.types.infer_dtype(column) == "string":
        with suppress(UnicodeError, pa.ArrowException):
            return arrow_cells(pa.array(column, pa.string(), from_pandas=True))
    return column.tolist()


def is_empty(cell: object) -> bool:
    if isinstance(cell, str):
        return not cell.strip()
    if isinstance(cell, float | np.floating):
        return bool(np.isnan(cell))
    return cell is None or cell is pd.NA or cell is pd.NaT


def cell_at(cells: Cells, row: int) -> object:
    return cells[row].as_py() if isinstance(cells, pa.Array) else cells[row]


def as_list(cells: Cells) -> list[object]:
    if isinstance(cells, pa.Array):
        return cells.to_pylist()
    return cells.tolist() if isinstance(cells, np.ndarray) else cells


def take(cells: Cells, rows: Ints) -> Cells:
    return [cells[row] for row in rows] if isinstance(cells, list) else cells.take(rows)


def compact(column: pa.ChunkedArray) -> pa.Array:
    """In one piece, and with each text once if they repeat, as the texts of a ledger do."""
    start = column.chunk(0)
    if len(start.unique()) > 0.9 * len(start):
        return column.combine_chunks()
    chunks = column.dictionary_encode().chunks  # all share the last one's dictionary
    indices = pa.concat_arrays([chunk.indices for chunk in chunks])
    return pa.DictionaryArray.from_arrays(indices, chunks[-1].dictionary, safe=False)


def distinct(cells: pa.DictionaryArray) -> tuple[pa.Array, Ints]:
    """The texts that occur, in the order in which they first do, and each row's among them."""
    codes, used = pd.factorize(cells.indices.to_numpy(), size_hint=len(cells.dictionary))
    return cells.dictionary.take(used), codes


def spelt_out(cells: pa.Array | Cells) -> pa.Array:
    return cells.dictionary_decode() if isinstance(cells, pa.DictionaryArray) else cells


def of_each_row(cells: pa.DictionaryArray, marked: Bools) -> Bools:
    """A mask of the dictionary as one of the rows."""
    return marked[cells.indices.to_numpy()] if marked.any() else np.zeros(len(cells), dtype=bool)


def content(cells: pa.Array) -> bytes:
    """A column's text in one piece, in which a search is far quicker than cell by cell."""
    text = (cells.dictionary if isinstance(cells, pa.DictionaryArray) else cells).buffers()[2]
    return text.to_pybytes() if text else b""


def starting_with(cells: pa.Array, characters: bytes) -> Ints:
    """The rows that are empty or start with one of these bytes: few, for a slower test."""
    if isinstance(cells, pa.DictionaryArray):
        marked = np.zeros(len(cells.dictionary), dtype=bool)
        marked[starting_with(cells.dictionary, characters)] = True
        return np.flatnonzero(of_each_row(cells, marked))
    _, offsets, text = cells.buffers()
    if not len(cells) or not text:
        return np.arange(len(cells))
    width = np.int64 if pa.types.is_large_string(cells.type) else np.int32
    starts: np.ndarray = np.frombuffer(offsets, width)[cells.offset :][: len(cells) + 1]
    wanted = np.zeros(256, dtype=bool)
    wanted[list(characters)] = True
    first = np.frombuffer(text, np.uint8).take(starts[:-1], mode="clip")
    return np.flatnonzero(wanted[first] | (starts[1:] == starts[:-1]))


def holds(cells: Cells, text: str) -> Bools:
    """Which cells hold this text, but for spaces around it. "" finds the empty cells."""
    if isinstance(cells, pa.DictionaryArray):
        return of_each_row(cells, holds(cells.dictionary, text))
    if isinstance(cells, pa.Array):
        rows = starting_with(cells, _SPACES + text[:1].encode(errors="replace")[:1])
        same = np.zeros(len(cells), dtype=bool)
        same[rows] = (
            pc.equal(pc.utf8_trim_whitespace(cells.take(rows)), text)
            .fill_null(not text)
            .to_numpy(False)
        )
        return same
    if isinstance(cells, np.ndarray):
        return np.isnan(cells) & (not text)
    if not text:
        return np.array([is_empty(cell) for cell in cells], dtype=bool)
    return np.array([isinstance(cell, str) and cell.strip() == text for cell in cells], dtype=bool)
