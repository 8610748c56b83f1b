"""Dates and names of periods, as exports write them: JAN96, 2024-Q1, 15.01.2024, Week 3."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta

from dateutil import parser

from jaxinv._core.errors import InputError
from jaxinv._problem.faults import shown
from jaxinv._problem.tables.options import NO_OPTIONS, Options
from jaxinv._problem.tables.vocabulary import plain

# 10:30, the French 10h30, Oracle's 10.30.00.000000 AM, and Db2's -10.30.00.000000.
TIME_OF_DAY = (
    r"(?:,?[T\s]+\d{1,2}(?::\d\d|h\d\d|\.\d\d\.\d\d(?:[.,]\d| [AP]M))|-(?:\d\d\.){3}\d{6}).*$"
)
_YEARS = range(1950, 2100)
_EXCEL_DAY_ZERO = date(1899, 12, 30)
# English, German, Dutch, French and Spanish, without accents.
_MONTH_NAMES = (
    "january januar januari janvier enero",
    "february februar februari fevrier febrero",
    "march marz maerz maart mars marzo mrz mrt",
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
_PERIOD_NAMES = {
    "day": "d day tag dag jour",
    "week": "w wk week cw kw woche semaine sem",
    "month": "m month monat maand mois",
    "quarter": "q qtr quarter quartal kwartaal trimestre",
    "year": "y fy year jahr jaar annee",
    "": "p t period periode",
}
_PERIOD_WORDS = {word: unit for unit, words in _PERIOD_NAMES.items() for word in words.split()}
# Periods that are counted back from the newest: latest, last -1, current month, 3 months ago.
_COUNTED_BACK = re.compile(
    r"(?:latest|last|current|this|aktuell\w*|letzte\w?|huidige?|laatste|actuel|dernier)"
    r"(?: ([a-z]+))?(?: ?- ?(\d{1,4}))?|(\d{1,4}) ([a-z]+?)s? ago|([a-z]*)(?: -|^-) ?(\d{1,4})"
)
_YEAR_AND_NUMBER = re.compile(r"(\d{4})[-/. ]?(\d\d)|(\d{4})[-/. ](\d)|(\d\d?)[-/. ](\d{4})")
_WORD, _NUMBER = re.compile(r"[^\W\d_]+"), re.compile(r"[0-9]+")
_ORDINAL = re.compile(r"(?<=\d)(?:st|nd|rd|th)\b")
_TRIPLE = re.compile(r"(\d\d?)([-/. ]) ?(\d\d?)\2 ?(\d\d|\d{4})")


@dataclass(frozen=True)
class Label:
    unit: str  # the period's length; "" if the label does not tell
    start: date | None = None
    number: int = 0  # of a period without a date


class _Words(parser.parserinfo):
    """The words that dateutil is to know in a date."""

    MONTHS = [tuple(name for name in _MONTHS if _MONTHS[name] == n) for n in range(1, 13)]  # noqa: RUF012
    JUMP = [*parser.parserinfo.JUMP, "er", "de"]  # noqa: RUF012

    def convertyear(self, year: int, century_specified: bool = False) -> int:
        return _year(f"{year:04}" if century_specified else f"{year:02}")


_PARSER = parser.parser(_Words(dayfirst=True))


def read_labels(
    texts: Sequence[str], order: str | None, place: str, options: Options = NO_OPTIONS
) -> list[Label | None]:
    """None for a text that names no period. All texts together settle day against month."""
    texts = _as_weeks([re.sub(TIME_OF_DAY, "", text.strip()[:60]) for text in texts])
    order = order or _date_order(texts, place, options)
    return [_label(text, order) for text in texts]


def names_a_period(text: str) -> bool:
    """Whether a header can only be a period, as a bare number cannot."""
    if re.fullmatch(r"-?\d*[.,]?\d*", text) and not re.fullmatch(r"\d\d\.\d{4}|\d{6}", text):
        return False
    return any(read_labels([text], order, "")[0] for order in ("dmy", "mdy"))


def split_caption(header: str) -> tuple[str, str]:
    """`Usage Jan 2024` as the words that are no part of a period's name, and the rest."""
    caption = []

    def keep(word: re.Match[str]) -> str:
        if plain(word[0]) in _MONTHS or plain(word[0]) in _PERIOD_WORDS:
            return word[0]
        caption.append(word[0])
        return ""

    rest = _WORD.sub(keep, header[:200])
    return " ".join(caption), rest.strip(" _-:./()[]")


def _as_weeks(texts: list[str]) -> list[str]:
    """202401 is a month, unless others run on to 202452."""
    pairs = {}
    for text in texts:
        if match := _YEAR_AND_NUMBER.fullmatch(text):
            number, year = sorted(filter(None, match.groups()), key=len)
            if int(year) in _YEARS and int(number) <= 53:
                pairs[text] = year, int(number)
    beyond = {number for _, number in pairs.values() if number > 12}
    fiscal_years = all(int(year) % 100 + 1 == number for year, number in pairs.values())  # 2023/24
    if len(beyond) < 2 or fiscal_years:
        return texts
    return ["{}-W{}".format(*pairs[text]) if text in pairs else text for text in texts]


def _date_order(texts: Sequence[str], place: str, options: Options) -> str:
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
            f"its order. Say which it is with {options.spelt(dates='dmy')}, or mdy or ymd."
        )
    return "dmy"


def _label(text: str, order: str) -> Label | None:
    text = _ORDINAL.sub("", plain(text))
    words, numbers = _WORD.findall(text), _NUMBER.findall(text)
    try:
        if back := _COUNTED_BACK.fullmatch(text):
            unit = _PERIOD_WORDS.get(back[1] or back[4] or back[5] or "p")
            count = int(back[2] or back[3] or back[6] or 0)
            if unit is not None:
                return Label(unit, number=-count)
        if not words:
            return _numeric(numbers, order)
        if len(numbers) == 2 and any(word in _MONTHS for word in words):
            return _spelt_day(text, year_first=len(numbers[0]) == 4)
        if len(words) == 1 and words[0] in _MONTHS and len(numbers) < 2:
            month = _MONTHS[words[0]]
            start = date(_year(numbers[0]), month, 1) if numbers else None
            return Label("month", start, 0 if start else month)
        if words[-1] in _PERIOD_WORDS and words[:-1] in ([], ["fy"]):
            return _counted(_PERIOD_WORDS[words[-1]], numbers, year_first=text[0].isdigit())
    except (ValueError, OverflowError):  # 31 February, week 60
        pass
    return None


def _numeric(numbers: list[str], order: str) -> Label | None:
    match numbers:
        case [digits] if len(digits) in (8, 14):  # perhaps with the time of day
            return _day(digits[:4], int(digits[4:6]), digits[6:8])
        case [digits] if len(digits) == 6:
            return _counted("month", [digits[:4], digits[4:]])
        case [digits] | [digits, _] if len(digits) == 5:  # a workbook's date that lost its format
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


def _spelt_day(text: str, year_first: bool) -> Label | None:
    """A date with the name of its month, and perhaps of its weekday."""
    spaced = " ".join(re.findall(r"[^\W\d_]+|[0-9]+", text))
    day = _PARSER.parse(spaced, yearfirst=year_first, ignoretz=True).date()
    numbers = [int(number) for number in _NUMBER.findall(text)]
    # dateutil tries other orders, and fills in from today, rather than give up.
    as_written = numbers[year_first] == day.day and numbers[not year_first] % 100 == day.year % 100
    return Label("day", day) if as_written else None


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
