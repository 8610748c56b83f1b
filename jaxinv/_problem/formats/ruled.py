"""Lists drawn with rules, as SAP saves them "unconverted" and SQL clients print them."""

import re
from itertools import zip_longest

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxinv._core.errors import InputError
from jaxinv._problem.faults import Faults, listed
from jaxinv._problem.formats.heading import find_heading, rows_to_search
from jaxinv._problem.formats.surroundings import Expected, trimmed
from jaxinv._problem.tables.limits import check_table_size
from jaxinv._problem.tables.sheet import Sheet

_RULE = r"^[|+ ]*[-=:]{3}[-=:|+ ]*$"


def is_ruled(sample: str) -> bool:
    lines = [line.strip() for line in sample.split("\n", 200)[:200]]
    barred = sum(line.startswith("|") and line.endswith("|") for line in lines)
    return (barred >= 2 and any(re.match(_RULE, line) for line in lines)) or bool(
        _underlined(sample)
    )


def _underlined(sample: str) -> list[tuple[int, int]]:
    """The columns of a list without bars, in which each header has dashes of its own under it."""
    found = re.search(r"(?m)^[^,;|\t\n]*\w[^,;|\t\n]*\n(-+(?: +-+)+) *\r?$", sample[:5000])
    return [dashes.span() for dashes in re.finditer("-+", found[1])] if found else []


def _with_bars(lines: pa.Array, spans: list[tuple[int, int]]) -> pa.Array:
    lines = pc.replace_substring(lines, "|", "¦")
    ends = [start for start, _ in spans[1:]]
    cells = [pc.utf8_slice_codeunits(lines, span[0], end) for span, end in zip_longest(spans, ends)]
    count = pc.match_substring_regex(lines, r"^\s*$|^\(?\d+ (rows?|Zeilen|rijen|lignes?) ")
    return pc.if_else(count, "", pc.binary_join_element_wise("", *cells, "", "|"))


def read_ruled(data: bytes, label: str, expected: Expected) -> Sheet:
    check_table_size(label, data.count(b"\n"), 1)
    text = pa.array([data], pa.binary()).cast(pa.string())
    lines = pc.split_pattern(text, "\n").flatten()
    if spans := _underlined(data[:5000].decode(errors="ignore")):
        lines = _with_bars(pc.utf8_rtrim_whitespace(lines), spans)
    lines = pc.utf8_trim_whitespace(lines)
    barred = pc.and_not(pc.starts_with(lines, "|"), pc.match_substring_regex(lines, _RULE))
    in_table = barred.to_numpy(zero_copy_only=False, writable=True)
    top = lines[: rows_to_search(expected)].to_pylist()
    split = [_cells(line) if in_table[at] else [] for at, line in enumerate(top)]
    heading = find_heading(split, label, expected)
    if heading.rows and not in_table[heading.last_row - 1]:
        option = expected.options.named("header_row")
        raise InputError(f"{label}, row {heading.last_row}: there are no headers. Check {option}.")
    width = len(heading.headers)
    in_table[: heading.last_row] = False
    check_table_size(label, int(in_table.sum()), width)

    bars = pc.count_substring(lines, "|").to_numpy() + ~pc.ends_with(lines, "|").to_numpy(False)
    surplus, short = in_table & (bars > width + 1), in_table & (bars < width + 1)
    if surplus.any():
        model = top[heading.last_row - 1] if heading.rows else lines[int(in_table.argmax())].as_py()
        lines = pc.replace_with_mask(
            lines, pa.array(surplus), _realigned(lines, surplus, model, label)
        )
    rows = np.flatnonzero(in_table & ~short)
    cells = pc.split_pattern(lines.take(rows), "|")
    columns = [pc.utf8_trim_whitespace(pc.list_element(cells, at + 1)) for at in range(width)]
    notes = []
    # Titles of pages have one column. A line with more may be a real row.
    if (doubtful := short & (bars > 2)).any():
        numbers = listed(np.flatnonzero(doubtful) + 1)
        notes.append(f"{label}, row {numbers}: skipped, since it has other columns than the list.")
    dropped = {"other columns than the list": int(short.sum())} if short.any() else {}
    sheet = Sheet(
        label, heading.headers, columns, rows + 1, "|", False, notes, heading.rows, dropped
    )
    return trimmed(sheet, expected)


def _cells(line: str) -> list[str]:
    return line[1:].removesuffix("|").split("|")


def _realigned(lines: pa.Array, surplus: np.ndarray, model: str, label: str) -> pa.Array:
    """Columns have fixed widths, so a bar elsewhere than in the header is part of a text."""
    faults, places = Faults(), {at for at, character in enumerate(model) if character == "|"}
    mended = []
    for row in np.flatnonzero(surplus).tolist():
        line = lines[row].as_py()
        if not all(line[at : at + 1] == "|" for at in places):
            faults.stop(
                f"{label}, row {row + 1}: there are more cells than headers, and their bars do not "
                "line up. Export the list as a spreadsheet."
            )
        mended.append(
            "".join("¦" if c == "|" and at not in places else c for at, c in enumerate(line))
        )
    return pa.array(mended, pa.string())
