"""Which rows of a file are its header, and the header of each column."""

import re
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from jaxinv._core.errors import InputError
from jaxinv._problem.cells.dates import names_a_period
from jaxinv._problem.cells.keys import key_text
from jaxinv._problem.formats.surroundings import Expected
from jaxinv._problem.tables.sheet import column_letter

_SEARCHED_ROWS = 50
_SAMPLED_CELLS = 24  # of a row, to tell whether it names periods
_LETTER = re.compile(r"[^\W\d_]")
_YEAR = re.compile(r"(?:FY ?)?(?:19|20)\d\d|FY ?\d\d", re.IGNORECASE)


@dataclass(frozen=True)
class Heading:
    headers: list[str]
    rows: tuple[int, ...]  # counted from 1; empty if there is no header
    merit: tuple[int, ...]  # of this way to split the text, against others

    @property
    def last_row(self) -> int:
        return max(self.rows, default=0)


def rows_to_search(expected: Expected) -> int:
    return max((_SEARCHED_ROWS, *(expected.options.header_row or ())))


def find_heading(rows: Sequence[Sequence[object]], label: str, expected: Expected) -> Heading:
    """The rows that the options name. Else the row with the most known headers, else one that
    names periods, else the first of the fullest."""
    texts = [[_text(cell) for cell in row] for row in rows]
    given = expected.options.header_row
    if given == ():
        width = statistics.mode([len(row) for row in texts if row] or [1])
        return Heading([column_letter(at) for at in range(width)], (), (width,))
    if given and given[-1] > len(rows):
        option = expected.options.named("header_row")
        raise InputError(f"{label}: there is no row {given[-1]}. Correct {option}.")
    if given:
        headers = _joined([texts[number - 1] for number in given])
        return Heading(headers, given, (_known(headers, expected), len(headers)))

    filled = [[text for text in row if text] for row in texts]
    usual = statistics.median([len(row) for row in filled if row] or [0])
    known = [_known(row, expected) if 2 * len(row) >= usual else 0 for row in filled]
    periodic = [not any(known) and _names_periods(row) for row in filled]
    merits = [
        (known[at], periodic[at], len(filled[at]), -at, len(row)) for at, row in enumerate(texts)
    ]
    best = merits.index(max(merits))
    first, last = best, best
    for upper in (best, best - 1):
        if 0 <= upper < len(texts) - 1 and _years_over_periods(*texts[upper : upper + 2]):
            first, last = upper, upper + 1
    while last + 1 < len(texts) and _holds_units(texts[last + 1]):
        last += 1
    return Heading(_joined(texts[first : last + 1]), (*range(first + 1, last + 2),), merits[best])


def _holds_units(row: list[str]) -> bool:
    """Whether a row has nothing but words in brackets, such as (EUR) and (days)."""
    units = (re.fullmatch(r"\([^()\d]+\)|\[[^][]+\]", text) for text in row if text)
    return any(row) and not row[0] and all(units)


def _known(texts: list[str], expected: Expected) -> int:
    worded = [text for text in texts if _LETTER.search(text)]
    return len({expected.meaning(text) for text in worded} - {None})


def _names_periods(texts: list[str]) -> bool:
    sample = texts[-_SAMPLED_CELLS:]
    periods = [text for text in sample if len(sample) > 1 and names_a_period(text)]
    return len(set(periods)) >= 2 and 2 * len(periods) > len(sample)


def _years_over_periods(upper: list[str], lower: list[str]) -> bool:
    """Whether one row holds the years of the months or weeks in the next."""
    years = [at for at, text in enumerate(upper) if _YEAR.fullmatch(text)]
    if len({upper[at] for at in years}) < 2 or not all(any(lower[at : at + 1]) for at in years):
        return False
    periods = [text for text in lower[years[0] :] if text]
    if all(text.isdecimal() and len(text) < 3 for text in periods):
        spanning = len(periods) > len({upper[at] for at in years})
        return spanning and periods[1:2] == [f"{int(periods[0]) + 1:0{len(periods[0])}}"]
    return _names_periods(periods) and not any(re.search(r"\d{4}", text) for text in periods)


def _joined(rows: list[list[str]]) -> list[str]:
    """Several rows as one. A cell holds on to the right, over the cells that have one below."""
    spanning = [""] * len(rows)
    headers = []
    for position in range(max(1, *map(len, rows))):
        cells = [row[position] if position < len(row) else "" for row in rows]
        top = next((level for level, cell in enumerate(cells) if cell), None)
        spanning = [""] * len(rows) if top is None else [*spanning[:top], *cells[top:]]
        headers.append(" ".join(filter(None, spanning)))
    return headers


def _text(cell: object) -> str:
    if isinstance(cell, str):
        return cell.strip()
    return cell.isoformat()[:10] if isinstance(cell, date) else key_text(cell) or ""
