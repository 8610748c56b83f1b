"""CSV and its relatives. Every cell stays text."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from jaxinv._core.errors import InputError
from jaxinv._problem.faults import Faults, listed, shown
from jaxinv._problem.formats.surroundings import HEADER_SEARCH_ROWS, Expected, find_header, trimmed
from jaxinv._problem.formats.text import decode
from jaxinv._problem.limits import check_table_size
from jaxinv._problem.sheet import Sheet

_DELIMITERS = ",;\t|"
_SAMPLE_BYTES = 300_000
_BATCH_CELLS = 200_000


def read_delimited(data: bytes, label: str, expected: Expected, encoding: str = "") -> Sheet:
    doubtful = None
    if encoding or not data.isascii() or b"\0" in data or data.endswith(b"\x1a"):
        text, doubtful = decode(data, label, encoding)
        data = text.encode(errors="replace")
        del text
    sample = data[:_SAMPLE_BYTES].decode(errors="ignore")
    if not data or data.isspace():
        raise InputError(f"{label}: the file is empty. Give it a header row and a row per item.")
    if re.match(r"\s*(<[?!a-zA-Z]|[\[{]\s*[\[{\"])", sample[:200]):
        raise InputError(f"{label}: this is HTML, XML or JSON. Save it as CSV or as .xlsx.")
    delimiter, headers, header_row, body_start = _find_table(sample, expected)
    check_table_size(label, (data.count(b"\n") or data.count(b"\r")) - header_row, len(headers))

    body = pa.py_buffer(data)[len(sample[:body_start].encode()) :]
    quoted = b'"' in data
    # Arrow takes a quote behind a space for a part of the text.
    regular = not (quoted and f'{delimiter} "'.encode() in data)
    columns = _regular_columns(body, delimiter, len(headers), quoted) if regular else None
    short: list[int] = []
    if columns is None:
        columns = _irregular_columns(body, delimiter, len(headers), label, header_row + 1, short)
    rows = range(header_row + 1, header_row + 1 + len(columns[0]))
    sheet = trimmed(Sheet(label, headers, columns, rows, delimiter), expected)

    if doubtful:
        sheet.notes.append(
            f"{label} is not UTF-8, and was read as Windows-1252. If {shown(doubtful)} is garbled, "
            "save the file as UTF-8, or name its code page behind the path, as in parts.csv#cp1250."
        )
    if short and len(kept := np.intersect1d(short, sheet.rows)):
        sheet.notes.append(
            f"{label}: row {listed(kept)} has fewer cells than the header. "
            "The last columns count as empty there: check that no value has shifted."
        )
    return sheet


def _find_table(sample: str, expected: Expected) -> tuple[str, list[str], int, int]:
    """The delimiter, the headers, their row number, and the position at which the body starts."""
    declared = re.match(r'"?sep=([,;\t|])"?[\r\n]', sample)
    candidates = []
    for delimiter in declared[1] if declared else _DELIMITERS:
        stream = io.StringIO(sample, newline="")
        rows: list[list[str]] = []
        ends: list[int] = []
        try:
            for row in csv.reader(stream, delimiter=delimiter, skipinitialspace=True):
                rows.append([] if declared and not rows else row)
                ends.append(stream.tell())
                if len(rows) == HEADER_SEARCH_ROWS:
                    break
        except csv.Error:  # an endless cell: reading the body will say where
            rows, ends = rows or [[]], ends or [0]
        merit, index = find_header(rows, expected)
        headers = [cell.strip() for cell in rows[index]] or [""]
        candidates.append((merit, (delimiter, headers, index + 1, ends[index])))
    return max(candidates, key=lambda candidate: candidate[0])[1]


def _regular_columns(
    body: pa.Buffer, delimiter: str, width: int, quoted: bool
) -> list[pa.Array] | None:
    """The quick way, if every line is one whole row."""
    names = [str(position) for position in range(width)]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(body),
            arrow_csv.ReadOptions(column_names=names, use_threads=False),
            arrow_csv.ParseOptions(
                delimiter=delimiter, newlines_in_values=quoted, ignore_empty_lines=False
            ),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    columns = [column.combine_chunks() for column in table.columns]
    # A quote that is never closed swallows the rows behind it, and Arrow does not object.
    if quoted and any(pc.any(pc.match_substring_regex(c, "[\r\n]")).as_py() for c in columns):
        return None
    return columns


def _irregular_columns(
    body: pa.Buffer, delimiter: str, width: int, label: str, first_row: int, short: list[int]
) -> list[pa.Array]:
    """Row by row. Fills up the rows that end early, and lists them in `short`."""
    faults = Faults()

    def rows() -> Iterator[list[str]]:
        stream = io.TextIOWrapper(io.BytesIO(body), encoding="utf-8", newline="")
        reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True, strict=True)
        number = first_row - 1
        try:
            for number, row in enumerate(reader, start=first_row):
                if len(row) == width:
                    yield row
                    continue
                if any(cell.strip() for cell in row[width:]):
                    faults.add(
                        f"{label}, row {number}: there are {len(row)} cells under {width} "
                        f"headers. Put quotes around a value that holds {shown(delimiter)}."
                    )
                elif len(row) < width:
                    short.append(number)
                yield (row + [""] * width)[:width]
        except csv.Error:
            faults.stop(
                f"{label}, row {number + 1}: a quote is not closed, or a cell is far too long. "
                'Close the quote, and write a quote inside quotes as "".'
            )

    chunks: list[list[pa.Array]] = [[pa.array([], pa.string())] for _ in range(width)]
    remaining = rows()
    while batch := list(islice(remaining, _BATCH_CELLS // width)):
        for position, chunk in enumerate(chunks):
            chunk.append(pa.array([row[position] for row in batch], pa.string()))
    faults.raise_any()
    return [pa.concat_arrays(chunk) for chunk in chunks]
