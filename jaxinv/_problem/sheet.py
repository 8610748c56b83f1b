"""A table as its source holds it, before any cell is interpreted."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from jaxinv._core.errors import InputError
from jaxinv._core.types import Ints
from jaxinv._problem.limits import check_table_size

# Numbers, text, or a list of any Python values. An empty cell is NaN, null, "" or None.
Cells: TypeAlias = np.ndarray | pa.Array | list[Any]
TableSource = pd.DataFrame | Sequence[Mapping[str, Any]] | str | os.PathLike[str]


@dataclass(frozen=True)
class Sheet:
    label: str  # names the source in messages
    headers: list[str]
    columns: list[Cells]
    rows: range | Ints  # the number that the user sees beside each row
    delimiter: str | None = None  # of a text file
    workbook: bool = False
    notes: list[str] = field(default_factory=list)


def sheet_from_frame(frame: pd.DataFrame, label: str) -> Sheet:
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    headers = [str(name) for name in frame.columns]
    columns = [_cells(column) for _, column in frame.items()]
    return Sheet(label, headers, columns, range(1, len(frame) + 1))


def sheet_from_records(records: Sequence[Any], label: str) -> Sheet:
    for row, record in enumerate(records, start=1):
        if not isinstance(record, Mapping):
            raise InputError(
                f"{label}, row {row}: this is not a row of named values. "
                'Write each row as { sku = "A", ... }.'
            )
    names = list(dict.fromkeys(name for record in records for name in record))
    check_table_size(label, len(records), len(names))
    columns: list[Cells] = [[record.get(name) for record in records] for name in names]
    return Sheet(label, [str(name) for name in names], columns, range(1, len(records) + 1))


def arrow_cells(column: pa.Array | pa.ChunkedArray) -> Cells:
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


def cell_at(cells: Cells, row: int) -> Any:
    return cells[row].as_py() if isinstance(cells, pa.Array) else cells[row]


def as_list(cells: Cells) -> list[Any]:
    if isinstance(cells, pa.Array):
        return cells.to_pylist()
    return cells.tolist() if isinstance(cells, np.ndarray) else cells


def take(cells: Cells, rows: Ints) -> Cells:
    return [cells[row] for row in rows] if isinstance(cells, list) else cells.take(rows)
