"""Dates and names of periods, as exports write them: JAN96, 2024-Q1, 15.01.2024, Week 3."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta

from jaxinv._core.errors import InputError
from jaxinv._problem.faults import shown

DATE_ORDERS = ("dmy", "mdy", "ymd")
TIME_OF_DAY = r"[T\s]+\d{1,2}:\d\d.*$"
_YEARS = range(1950, 2100)
_EXCEL_DAY_ZERO = date(1899, 12, 30)
# English, German, Dutch, French and Spanish, without accents.
_MONTH_NAMES = (
    "january januar januari janvier enero",
    "february februar februari fevrier febrero",
    "march marz maart mars marzo mrz mrt",
    "april avril abril",
    "may mai mei mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august augustus aout agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember decembre diciembre",
)
_MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, start=1)
    for name in names.split()
    for length in (3, 4, 5, len(name))
    if name[:length] != "jui"
}
_PERIOD_WORDS = {
    **dict.fromkeys(("d", "day"), "day"),
    **dict.fromkeys(("w", "wk", "week", "cw", "kw"), "week"),
    **dict.fromkeys(("m", "month"), "month"),
    **dict.fromkeys(("q", "quarter"), "quarter"),
    **dict.fromkeys(("y", "fy", "year"), "year"),
    **dict.fromkeys(("p", "t", "period"), ""),
}
_TRIPLE = re.compile(r"(\d\d?)([-/. ]) ?(\d\d?)\2 ?(\d\d|\d{4})")


@dataclass(frozen=True)
class Label:
    unit: str  # the period's length; "" if the label does not tell
    start: date | None = None
    number: int = 0  # of a period without a date


def read_labels(texts: Sequence[str], order: str | None, place: str) -> list[Label | None]:
    """None for a text that names no period. All texts together settle day against month."""
    texts = [re.sub(TIME_OF_DAY, "", text.strip()[:60]) for text in texts]
    order = order or _date_order(texts, place)
    return [_label(text, order) for text in texts]


def _date_order(texts: Sequence[str], place: str) -> str:
    triples = [match for text in texts if (match := _TRIPLE.fullmatch(text))]
    # 24-01-15 may also start with its year.
    doubtful = [match for match in triples if match[2] == "-" and len(match[4]) == 2]
    if not doubtful:
        if any(int(match[1]) > 12 for match in triples):
            return "dmy"
        if any(int(match[3]) > 12 for match in triples):
            return "mdy"
        doubtful = [m for m in triples if m[2] != "." and int(m[1]) != int(m[3])]
    if doubtful:
        raise InputError(
            f"{place}: the date {shown(doubtful[0][0])} is ambiguous, and no other date settles "
            "its order. Say which it is with --dates dmy, mdy or ymd."
        )
    return "dmy"


def _label(text: str, order: str) -> Label | None:
    plain = unicodedata.normalize("NFD", text.lower())
    plain = re.sub(r"[\u0300-\u036f]|(?<=\d)(?:st|nd|rd|th)\b", "", plain)
    words, numbers = re.findall(r"[^\W\d_]+", plain), re.findall(r"[0-9]+", plain)
    try:
        if not words:
            return _numeric(numbers, order)
        if len(words) == 1 and words[0] in _MONTHS:
            return _in_month(_MONTHS[words[0]], numbers)
        if words[-1] in _PERIOD_WORDS and words[:-1] in ([], ["fy"]):
            return _counted(_PERIOD_WORDS[words[-1]], numbers, year_first=plain[0].isdigit())
    except (ValueError, OverflowError):  # 31 February, week 60
        pass
    return None


def _numeric(numbers: list[str], order: str) -> Label | None:
    match numbers:
        case [digits] if len(digits) == 8:
            return _day(digits[:4], int(digits[4:6]), digits[6:])
        case [digits] if len(digits) == 6:
            return _counted("month", [digits[:4], digits[4:]])
        case [digits] if len(digits) == 5:  # a workbook's date that lost its format
            dated = _EXCEL_DAY_ZERO + timedelta(int(digits))
            return _day(str(dated.year), dated.month, str(dated.day))
        case [digits]:
            return _counted("year" if len(digits) == 4 else "", numbers)
        case [first, second] if 4 in (len(first), len(second)):
            return _counted("month", numbers)
        case [first, second, third] if len(first) == 4 or order == "ymd":
            return _day(first, int(second), third)
        case [first, second, third]:
            day, month = (first, second) if order == "dmy" else (second, first)
            return _day(third, int(month), day)
    return None


def _in_month(month: int, numbers: list[str]) -> Label | None:
    match numbers:
        case []:
            return Label("month", number=month)
        case [year]:
            return Label("month", date(_year(year), month, 1))
        case [first, second]:
            return _day(first, month, second) if len(first) == 4 else _day(second, month, first)
    return None


def _counted(unit: str, numbers: list[str], year_first: bool = False) -> Label | None:
    match numbers:
        case [year] if unit == "year" and len(year) == 4:
            return Label(unit, date(_year(year), 1, 1))
        case [number] if len(number) < 5:
            return Label(unit, number=int(number))
        case [first, second] if unit in ("week", "month", "quarter"):
            year_first = len(first) == 4 or (year_first and len(second) < 4)
            year, count = (first, int(second)) if year_first else (second, int(first))
            if unit == "week":
                return Label(unit, date.fromisocalendar(_year(year), count, 1))
            return Label(unit, date(_year(year), count if unit == "month" else 3 * count - 2, 1))
    return None


def _day(year: str, month: int, day: str) -> Label:
    return Label("day", date(_year(year), month, int(day)))


def _year(digits: str) -> int:
    year = int(digits)
    if len(digits) == 2:
        year += 1900 if year >= 69 else 2000
    if year not in _YEARS:  # 0001 and 9999 stand for "no date" in many systems
        raise ValueError(digits)
    return year
