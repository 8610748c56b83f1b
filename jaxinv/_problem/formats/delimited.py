"""CSV and its relatives. Every cell stays text."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from jaxinv._problem.faults import Faults, listed, shown
from jaxinv._problem.formats.heading import Heading, find_heading, rows_to_search
from jaxinv._problem.formats.surroundings import Expected, trimmed
from jaxinv._problem.tables.limits import check_table_size
from jaxinv._problem.tables.sheet import Sheet, compact, content

_DELIMITERS = ",;\t|"
_BATCH_CELLS = 200_000
_LONG = 50_000  # rows
_MAX_ODD_ROWS = 50_000  # with more, reading all rows one by one is no slower


def read_delimited(data: bytes, sample: str, label: str, expected: Expected) -> Sheet:
    """`data` is valid UTF-8, and `sample` its start."""
    alike = (found for head, found in expected.heads.items() if head and sample.startswith(head))
    found: tuple[str, Heading, int] = next(alike, None) or _find_table(sample, label, expected)
    delimiter, heading, body_start = found
    if sample[:body_start].endswith("\n"):
        expected.heads[sample[:body_start]] = found
    top, width = heading.last_row, len(heading.headers)
    pieces = np.array_split(np.frombuffer(data, np.uint8), len(data) // 2**18 + 1)
    lines = sum(int(np.count_nonzero(piece == ord("\n"))) for piece in pieces) or data.count(b"\r")
    check_table_size(label, lines - top, width)

    text = pa.py_buffer(data)[len(sample[:body_start].encode()) :]
    body = _Body(text, delimiter, width, label, top + 1)
    quoted = b'"' in data
    # Arrow takes a quote behind a space for a part of the text.
    regular = not (quoted and f'{delimiter} "'.encode() in data)
    columns = body.by_arrow(quoted, repeats=expected.name == "history") if regular else None
    columns = body.row_by_row() if columns is None else columns
    body.faults.raise_any()
    rows = range(top + 1, top + 1 + len(columns[0]))
    sheet = Sheet(label, heading.headers, columns, rows, delimiter, header_rows=heading.rows)
    sheet = trimmed(sheet, expected)
    if body.short and (kept := np.isin(body.short, sheet.rows)).any():
        sheet.notes.append(
            f"{label}: row {listed(np.array(body.short)[kept])} has fewer cells than the header. "
            "The last columns count as empty there: check that no value has shifted."
        )
    return sheet


def _find_table(sample: str, label: str, expected: Expected) -> tuple[str, Heading, int]:
    """The delimiter, the header, and the position at which the body starts."""
    declared = re.match(r'"?sep=([,;\t|])"?[\r\n]', sample)
    candidates = []
    # Of the delimiters that do not occur, one is enough to try: all give one column.
    absent = [delimiter for delimiter in _DELIMITERS if delimiter not in sample][1:]
    for delimiter in declared[1] if declared else [d for d in _DELIMITERS if d not in absent]:
        stream = io.StringIO(sample, newline="")
        rows: list[list[str]] = []
        ends = [0]
        reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
        try:
            for row in islice(reader, rows_to_search(expected)):
                rows.append([] if declared and not rows else row)
                ends.append(stream.tell())
        except csv.Error:  # an endless cell: reading the body will say where
            rows, ends = rows or [[]], [*ends, 0]
        heading = find_heading(rows, label, expected)
        candidates.append((delimiter, heading, ends[heading.last_row]))
    return max(candidates, key=lambda candidate: candidate[1].merit)


@dataclass
class _Body:
    """The rows under the header. Those that end early are filled up, and listed in `short`."""

    text: pa.Buffer
    delimiter: str
    width: int
    label: str
    first_row: int
    short: list[int] = field(default_factory=list)
    faults: Faults = field(default_factory=Faults)

    def by_arrow(
        self, quoted: bool, quote: str | bool = '"', repeats: bool = False
    ) -> list[pa.Array] | None:
        """The quick way, if each line is one row and few have another length.

        `repeats`: a long table is expected to repeat its texts.
        """
        names = [str(position) for position in range(self.width)]
        odd: dict[int, str] = {}

        def set_aside(row: arrow_csv.InvalidRow) -> str:
            odd[row.number - 1] = row.text
            spanning = "\n" in row.text or "\r" in row.text or '"' in row.text
            return "error" if spanning or len(odd) > _MAX_ODD_ROWS else "skip"

        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(self.text),
                arrow_csv.ReadOptions(column_names=names, use_threads=False),
                arrow_csv.ParseOptions(
                    delimiter=self.delimiter,
                    quote_char=quote,
                    newlines_in_values=quoted,
                    ignore_empty_lines=False,
                    invalid_row_handler=set_aside,
                ),
                arrow_csv.ConvertOptions(
                    column_types=dict.fromkeys(names, pa.string()), check_utf8=False
                ),
            )
        except pa.ArrowInvalid:
            return None
        count, columns = table.num_rows, table.columns
        del table  # so that each column's pieces are freed as soon as they are joined
        for position in range(self.width):
            pieces = columns[position]
            columns[position] = (
                compact(pieces)
                if repeats and count > _LONG and not odd
                else pieces.combine_chunks()
            )
        # A quote that is never closed swallows the rows behind it, and Arrow does not object.
        if quoted and any(b"\n" in text or b"\r" in text for text in map(content, columns)):
            return None
        if not odd:
            return columns
        rows = (
            self._fitted(line.split(self.delimiter), self.first_row + at)
            for at, line in odd.items()
        )
        order = np.insert(
            np.arange(count), list(odd) - np.arange(len(odd)), count + np.arange(len(odd))
        )
        pairs = zip(columns, self._columns(rows), strict=True)
        return [pa.concat_arrays(pair).take(order) for pair in pairs]

    def row_by_row(self) -> list[pa.Array]:
        stream = io.TextIOWrapper(io.BytesIO(self.text), encoding="utf-8", newline="")
        reader = csv.reader(stream, delimiter=self.delimiter, skipinitialspace=True, strict=True)
        number = self.first_row - 1

        def rows() -> Iterator[list[str]]:
            nonlocal number
            for number, row in enumerate(reader, start=self.first_row):
                yield self._fitted(row, number)

        try:
            return self._columns(rows())
        except csv.Error:
            # Exports with tabs quote nothing, so a text may start with an inch sign.
            if self.delimiter in "\t|" and not self.faults:
                self.short.clear()
                if (columns := self.by_arrow(quoted=False, quote=False)) is not None:
                    return columns
            self.faults.stop(
                f"{self.label}, row {number + 1}: a quote is not closed, or a cell is far too "
                "long. Export the table with tabs between the cells, or as .xlsx."
            )

    def _fitted(self, row: list[str], number: int) -> list[str]:
        if len(row) == self.width:
            return row
        if any(cell.strip() for cell in row[self.width :]):
            self.faults.add(
                f"{self.label}, row {number}: there are {len(row)} cells under {self.width} "
                f"headers, so a value holds {shown(self.delimiter)}. Export the table with quotes "
                "around text, with another delimiter, or as .xlsx."
            )
        elif len(row) < self.width:
            self.short.append(number)
        return (row + [""] * self.width)[: self.width]

    def _columns(self, rows: Iterable[list[str]]) -> list[pa.Array]:
        chunks: list[list[pa.Array]] = [[pa.array([], pa.string())] for _ in range(self.width)]
        while batch := list(islice(rows, _BATCH_CELLS // self.width)):
            for position, chunk in enumerate(chunks):
                chunk.append(pa.array([row[position] for row in batch], pa.string()))
        return [pa.concat_arrays(chunk) for chunk in chunks]
