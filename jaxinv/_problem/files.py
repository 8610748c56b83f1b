"""Opens a table, whatever holds it. A file's content decides its format, not its name."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from jaxinv._core.errors import InputError
from jaxinv._problem.faults import shown
from jaxinv._problem.formats.delimited import read_delimited
from jaxinv._problem.formats.surroundings import Expected
from jaxinv._problem.formats.text import read_bytes
from jaxinv._problem.limits import MAX_FILE_BYTES, check_table_size
from jaxinv._problem.sheet import Sheet, TableSource, sheet_from_frame, sheet_from_records

_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def open_sheet(source: TableSource, label: str, expected: Expected) -> Sheet:
    """`label` names the table in messages, unless it is a file."""
    if isinstance(source, str | os.PathLike):
        return _open_file(os.fspath(source), expected)
    if isinstance(source, pd.DataFrame):
        check_table_size(label, *source.shape)
        return sheet_from_frame(source, label)
    if isinstance(source, Sequence) and not isinstance(source, Mapping):
        return sheet_from_records(source, label)
    raise InputError(
        f"{label}: {shown(source)} is not a table. Give a path, a list of rows such as "
        '[{ sku = "A", ... }], or in Python a DataFrame.'
    )


def _open_file(written: str, expected: Expected) -> Sheet:
    path, detail = _split_detail(written)
    data = read_bytes(Path(path), MAX_FILE_BYTES, "Drop unused columns, or save it as Parquet.")
    if data.startswith(_WORKBOOK_STARTS):
        from jaxinv._problem.formats.workbook import read_workbook

        return read_workbook(data, path, detail, expected)
    if data.startswith(b"PAR1"):
        from jaxinv._problem.formats.parquet import read_parquet

        return read_parquet(data, path)
    if data.startswith(b"\x1f\x8b"):
        raise InputError(f"{path}: the file is compressed. Unpack it first.")
    return read_delimited(data, path, expected, encoding=detail)


def _split_detail(written: str) -> tuple[str, str]:
    """`book.xlsx#Sheet` as file and sheet, or code page. Either may hold a # of its own."""
    ends = [len(written), *(at for at, character in enumerate(written) if character == "#")]
    name_start = len(written) - len(os.path.basename(written))
    likely = next((end for end in ends[1:] if end > name_start), len(written))
    end = next((end for end in ends if os.path.isfile(written[:end])), likely)
    return written[:end], written[end + 1 :]
