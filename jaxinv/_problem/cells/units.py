"""Units of time, and the units that a value or a header may carry."""

import math
import re
import unicodedata
from dataclasses import dataclass

from jaxinv._core.errors import InputError
from jaxinv._core.fields import Dimension
from jaxinv._core.time_units import SECONDS
from jaxinv._problem.faults import shown, suggestion
from jaxinv._problem.tables.vocabulary import plain

# No "m": it could be a minute or a month.
_SHORT = {
    "second": "s sec secs",
    "minute": "min mins",
    "hour": "h hr hrs stunde stunden uur uren heure heures",
    "day": "d tag tage tagen dag dagen jour jours",
    "week": "w wk wks woche wochen weken semaine semaines",
    "month": "mo mos mth mths monat monate monaten maand maanden mois",
    "quarter": "qtr",
    "year": "y yr yrs annum jahr jahre jahren jaar an ans",
}
_TIME_WORDS = {
    word: unit for unit, short in _SHORT.items() for word in (unit, f"{unit}s", *short.split())
}
_WORKING_DAY = (
    r"\b(?:(?:work(?:ing)?|business)[ _-]?days?|wd|(?:arbeits|werk)tag(?:en?)?|werkdag(?:en)?"
    r"|jours? ouvr[eé]s?)\b"
)
_LENGTHS = SECONDS | {"workday": SECONDS["week"] // 5}
_PER_TIME_WORDS = {f"{unit}ly": unit for unit in ("hour", "week", "month", "quarter", "year")} | {
    "daily": "day",
    "annual": "year",
    "annually": "year",
    "pa": "year",
}
# Business Central writes a lead time as 2W or 3M, with the letters of its language. The header
# tells which: J is a year in German and a day in French, and S is a week there.
_FORMULA_LETTERS = {
    "leadtimecalculation": "DWMQY",
    "beschaffungszeit": "TWMQJ",
    "levertermijn|levertijd": "DWMKJ",
    "delai": "JSMTA",
}
_SIGN_CODES = {"€": "eur", "£": "gbp", "₹": "inr", "euro": "eur", "euros": "eur"}
_CURRENCY_CODES = (
    "eur usd gbp chf jpy cny rmb inr cad aud nzd sek nok dkk pln czk huf ron brl mxn zar sgd hkd "
    "krw twd try aed sar ils thb myr idr kr zł kč fr"
)
CURRENCY_WORDS = _CURRENCY_CODES.split()
_PLAIN_WORDS = (
    "- # . pc pcs piece pieces unit units each ea qty item items part parts st stk stück stuks"
)
_PLAIN = frozenset(_PLAIN_WORDS.split())


@dataclass(frozen=True)
class Unit:
    time: str | None = None
    per_time: bool = False
    percent: bool = False
    currency: str | None = None

    def within(self, header: "Unit") -> "Unit":
        """A cell's unit, completed by that of its header."""
        timed = self if self.time else header
        percent = self.percent or (header.percent and not self.time)
        return Unit(timed.time, timed.per_time, percent, self.currency or header.currency)

    def ratio(self, time_unit: str) -> tuple[int, int]:
        """Multiply by the first and divide by the second to get a value in `time_unit`."""
        own, wanted = _LENGTHS[self.time or time_unit], SECONDS[time_unit]
        over, under = (wanted, own) if self.per_time else (own, wanted)
        under *= 100 if self.percent else 1
        common = math.gcd(over, under)
        return over // common, under // common


NO_UNIT = Unit()


def time_unit_named(name: object) -> str:
    """The standard name of a unit of time: `day` for `Days` or `d`."""
    unit = _TIME_WORDS.get(name.strip().lower()) if isinstance(name, str) else None
    if unit is None:
        raise InputError(
            f"{shown(name)} is not a unit of time.{suggestion(name, SECONDS)} "
            f"Choose from: {', '.join(SECONDS)}."
        )
    return unit


def unit_letters(header: str) -> dict[str, str]:
    """The capitals that stand for units of time in the cells under this header."""
    bare = re.sub(r"[\W_]", "", plain(header))
    letters = next((own for name, own in _FORMULA_LETTERS.items() if re.match(name, bare)), "")
    return dict(zip(letters, ("day", "week", "month", "quarter", "year"), strict=False))


def parse_unit(text: str, dimension: Dimension) -> Unit:
    """The unit in `text`, such as `days`, `1/year`, `% p.a.` or `€`, if it suits `dimension`."""
    time, per_time, percent, currency, dividing = None, False, False, None, False
    spelt = text.lower().strip().removeprefix("in ").replace("p.a", "pa")
    spelt = re.sub(_WORKING_DAY, "workday", spelt)
    words = re.findall(r"[a-z]{1,2}\$|\w+|\S", re.sub(r"^1\b", "", spelt))
    for position, word in enumerate(words, start=1):
        if word in ("/", "per", "pro", "par") and position < len(words):
            dividing = True
        elif time is None and (word in _TIME_WORDS or word in _LENGTHS):
            time, per_time = _TIME_WORDS.get(word, word), dividing
        elif time is None and word in _PER_TIME_WORDS:
            time, per_time = _PER_TIME_WORDS[word], True
        elif not percent and word in ("%", "percent", "pct"):
            percent = True
        elif currency is None and (named := _currency(word)):
            currency = named
        elif word not in _PLAIN:
            raise InputError(
                f"{shown(text.strip())} is not a known unit.{suggestion(word, SECONDS)} "
                f"Give {dimension.value}."
            )
    timed = Dimension.PER_TIME if per_time else Dimension.TIME
    if (
        (time and dimension is not timed)
        or (percent and dimension not in (Dimension.SHARE, Dimension.PER_TIME, Dimension.RATIO))
        or (currency and dimension not in (Dimension.MONEY, Dimension.PER_TIME))
    ):
        raise InputError(f"the unit {shown(text.strip())} does not fit. Give {dimension.value}.")
    return Unit(time, per_time, percent, currency)


def currency_in(text: str) -> str | None:
    """The first code or sign of a currency in any text."""
    found = map(_currency, re.findall(r"[^\W\d_]+|\S", text.lower()))
    return next((name.upper() for name in found if name), None)


def _currency(word: str) -> str | None:
    if word in _SIGN_CODES or word in CURRENCY_WORDS:
        return _SIGN_CODES.get(word, word)
    return word[-1] if unicodedata.category(word[-1]) == "Sc" else None
