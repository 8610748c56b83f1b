"""Opens a table, whatever holds it. A file's content decides its format, not its name."""

import glob
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from jaxinv._core.errors import InputError
from jaxinv._problem.faults import shown
from jaxinv._problem.formats.delimited import read_delimited
from jaxinv._problem.formats.markup import is_markup, read_markup
from jaxinv._problem.formats.ruled import is_ruled, read_ruled
from jaxinv._problem.formats.stacked import stacked, without_shared_rows
from jaxinv._problem.formats.surroundings import Expected
from jaxinv._problem.formats.text import decode, read_bytes
from jaxinv._problem.tables.limits import MAX_FILE_BYTES, check_table_size
from jaxinv._problem.tables.selection import selected
from jaxinv._problem.tables.sheet import Sheet, sheet_from_frame, sheet_from_records

_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_SAMPLE_BYTES = 300_000


def open_sheet(source: object, label: str, expected: Expected) -> Sheet:
    """The rows that the options select. `label` names a table that is no file."""
    options = expected.options
    if paths := paths_in(source):
        sheets = [_open_file(path, expected) for path in paths]
        sheet = sheets[0] if len(sheets) == 1 else stacked(sheets, expected)
    elif isinstance(source, pd.DataFrame):
        check_table_size(label, *source.shape)
        sheet = sheet_from_frame(source, label, expected.name == "history")
    elif isinstance(source, Sequence):
        sheet = sheet_from_records(source, label)
    else:
        raise InputError(
            f"{label}: {shown(source)} is not a table. Give a path, a list of rows such as "
            '[{ sku = "A", ... }], or in Python a DataFrame.'
        )
    if options.header_row is not None and not (sheet.delimiter or sheet.workbook):
        option = options.named("header_row")
        raise InputError(f"{sheet.label}: its columns have names already. Leave out {option}.")
    sheet = selected(replace(sheet, options=options))
    # A history can tell better which rows are the same, once it has read them.
    return without_shared_rows(sheet) if sheet.files and expected.name != "history" else sheet


def paths_in(source: object) -> list[str]:
    """The files that a path, a pattern or a list of those names. None for any other table."""
    given: Sequence[Any] = source if isinstance(source, list | tuple) else [source]
    if not all(isinstance(one, str | os.PathLike) for one in given):
        return []
    return list(dict.fromkeys(path for one in given for path in _matches(os.fspath(one))))


def _matches(written: str) -> list[str]:
    path, detail = _split_detail(written)
    name = getattr(written, "written", path)  # a problem file's own folder is no pattern
    if "\0" in path or os.path.lexists(path) or not re.search(r"[*?\[]", name):
        return [written]
    folder = path.removesuffix(name.partition("#")[0]) if name != path else ""
    folder = folder if folder != path else ""
    found = glob.glob(glob.escape(folder) + path[len(folder) :])
    # Excel keeps a file ~$name beside each that is open.
    files = [f for f in found if os.path.isfile(f) and not os.path.basename(f).startswith("~$")]
    if not files and re.search(r"[*?]", name):
        raise InputError(f"{path}: no file matches this pattern. Check its folder and its ending.")
    return [f"{file}#{detail}" if detail else file for file in sorted(files)] or [written]


def table_paths(written: str) -> list[str]:
    """The path of each table in a file: several if it is a workbook with several sheets."""
    path, detail = _split_detail(written)
    data = _content(path)
    if detail or not data.startswith(_WORKBOOK_STARTS):
        return [written]
    from jaxinv._problem.formats.workbook import sheet_names

    names = sheet_names(data, path)
    return [f"{path}#{name}" for name in names] if len(names) > 1 else [written]


def _content(path: str) -> bytes:
    return read_bytes(Path(path), MAX_FILE_BYTES, "Drop unused columns, or save it as Parquet.")


def _open_file(written: str, expected: Expected) -> Sheet:
    path, detail = _split_detail(written)
    data = _content(path)
    if data.startswith(_WORKBOOK_STARTS):
        from jaxinv._problem.formats.workbook import read_workbook

        return read_workbook(data, path, detail, expected)
    if data.startswith(b"PAR1"):
        from jaxinv._problem.formats.parquet import read_parquet

        return read_parquet(data, path, expected.name == "history")
    if data.startswith(b"\x1f\x8b"):
        raise InputError(f"{path}: the file is compressed. Unpack it first.")
    doubtful = None
    if detail or not data.isascii() or b"\0" in data or data.endswith(b"\x1a"):
        text, doubtful = decode(data, path, detail)
        data = text.encode(errors="replace")
        del text
    sheet = _read_text(data, path, expected)
    if doubtful:
        sheet.notes.append(
            f"{path} is not UTF-8, and was read as Windows-1252. If {shown(doubtful)} is garbled, "
            "save the file as UTF-8, or name its code page behind the path, as in parts.csv#cp1250."
        )
    return sheet


def _read_text(data: bytes, label: str, expected: Expected) -> Sheet:
    sample = data[:_SAMPLE_BYTES].decode(errors="ignore")
    if not data or data.isspace():
        raise InputError(f"{label}: the file is empty. Give it a header row and a row per item.")
    if re.match(r"\s*[\[{]\s*[\[{\"]", sample[:200]):
        raise InputError(f"{label}: this is JSON. Export it as CSV or as .xlsx.")
    if is_markup(sample):
        return read_markup(data.decode(), label, expected)
    if is_ruled(sample):
        return read_ruled(data, label, expected)
    return read_delimited(data, sample, label, expected)


def _split_detail(written: str) -> tuple[str, str]:
    """`book.xlsx#Sheet` as file and sheet, or code page. Either may hold a # of its own."""
    ends = [len(written), *(at for at, character in enumerate(written) if character == "#")]
    name_start = len(written) - len(os.path.basename(written))
    likely = next((end for end in ends[1:] if end > name_start), len(written))
    end = next((end for end in ends if os.path.isfile(written[:end])), likely)
    return written[:end], written[end + 1 :]
