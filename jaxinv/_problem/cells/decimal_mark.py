"""What a whole sheet tells of its decimal mark, for the columns that cannot tell by themselves."""

import re
from collections.abc import Collection

import pyarrow as pa
import pyarrow.compute as pc

from jaxinv._problem.cells.numerals import decimal_marks
from jaxinv._problem.tables.sheet import Sheet, spelt_out

_SAMPLED_ROWS, _SAMPLED_COLUMNS = 1000, 50
_DOTTED_DATE = r"^\s*\d\d?\.\d\d?\.(\d\d|\d{4})(\s|$)"
# Headers from countries that write 1.000 for a thousand.
_CONTINENTAL = re.compile(
    r"menge|datum|preis|bestand|verbrauch|prijs|aantal|hoeveelheid|voorraad|verbruik|quantité|prix"
    r"|^\d\d\.(\d\d\.)?\d{4}$",
    re.IGNORECASE,
)


def trusts_point(sheet: Sheet) -> bool:
    """Whether a lone `1.234` is a decimal. Where decimal commas are at home, it may be 1234."""
    if sheet.delimiter is None:
        return not sheet.workbook  # there it is text, so not a number to the user's Excel
    samples = list(_samples(sheet).values())
    marks = set().union(*map(decimal_marks, samples))
    dotted_dates = any(_all_match(sample, _DOTTED_DATE) for sample in samples)
    if sheet.delimiter == ",":
        return "." in marks or not (dotted_dates or shown_mark(sheet, ()))
    if sheet.delimiter == ";" or dotted_dates or any(map(_CONTINENTAL.search, sheet.headers)):
        return marks == {"."}
    return "," not in marks


def shown_mark(sheet: Sheet, others: Collection[int]) -> tuple[str, str] | None:
    """The decimal mark of the columns of amounts, if they agree on one, and one such header.

    `others` are the positions of columns that hold no amounts, whatever they look like.
    """
    found: dict[str, str] = {}
    for position, sample in _samples(sheet).items():
        if position not in others and _all_match(sample, r"^\s*-?[\d.,]*\d[.,]\d\d-?\s*$"):
            found |= dict.fromkeys(decimal_marks(sample), sheet.name_of(position))
    return next(iter(found.items())) if len(found) == 1 else None


def groups_thousands(texts: pa.Array) -> bool:
    """Whether a column writes 1.000 beside 500, of which decimals would make 500.000."""
    return all(
        pc.any(pc.match_substring_regex(texts, pattern)).as_py()
        for pattern in (r"^\W*[1-9]\d{0,2}\.\d\d0\W*$", r"^\W*[1-9]\d{0,2}\W*$")
    )


def _samples(sheet: Sheet) -> dict[int, pa.Array]:
    columns = enumerate(sheet.whole_columns[:_SAMPLED_COLUMNS])
    return {
        at: spelt_out(cells[:_SAMPLED_ROWS]) for at, cells in columns if isinstance(cells, pa.Array)
    }


def _all_match(sample: pa.Array, pattern: str) -> bool:
    filled = sample.filter(pc.not_equal(pc.utf8_trim_whitespace(sample), ""))
    return bool(pc.all(pc.match_substring_regex(filled, pattern)).as_py())
