"""Cells and single values, read as their column or setting demands."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from datetime import timedelta
from decimal import Decimal
from functools import lru_cache
from numbers import Real
from typing import Any, TypeGuard

import numpy as np
import pyarrow as pa

from jaxinv._core.errors import InputError
from jaxinv._core.fields import Dimension, Field
from jaxinv._core.types import Bools, Floats
from jaxinv._problem.cells.dates import read_labels
from jaxinv._problem.cells.keys import key_text
from jaxinv._problem.cells.numerals import read_numerals
from jaxinv._problem.cells.units import NO_UNIT, Unit, parse_unit
from jaxinv._problem.faults import Faults, choose, shown
from jaxinv._problem.formats.cells import UNCALCULATED
from jaxinv._problem.tables.options import Options
from jaxinv._problem.tables.sheet import Cells, as_list, cell_at, is_empty

_WORDS = {
    Dimension.FLAG: dict.fromkeys(("true", "yes", "y", "1"), 1.0)
    | dict.fromkeys(("false", "no", "n", "0"), 0.0),
    Dimension.ROLE: {"main": 1.0, "regular": 0.0},
}
_MAX_UNITS = 100  # different units in one column; any more are not units at all


@dataclass(frozen=True)
class Reading:
    """How to read one column."""

    field: Field
    time_unit: str
    where: Callable[[int], str]
    faults: Faults
    unit: Unit = NO_UNIT  # of the header
    trust_point: bool = True
    decimal: str | None = None
    options: Options | None = None  # of an export, whose cells nobody can be asked to edit
    letters: Mapping[str, str] | None = None  # for units of time, in this column alone

    def remedy(self, by_hand: str, purpose: str, **options: object) -> str:
        if self.options is None or not self.options.table:
            return by_hand
        return f"{purpose}, add {self.options.spelt(**options)}."

    def reject_as_no_number(self, cells: Cells, faulty: Bools) -> None:
        def message(row: int) -> str:
            cell = cell_at(cells, row)
            remedy = f"Give {self.field.dimension.value}."
            if cell == UNCALCULATED:
                remedy = "Open the workbook in a spreadsheet program, and save it again."
            elif text := key_text(cell):
                blank = [*(self.options.blank if self.options else ()), text]
                remedy = self.remedy(remedy, "To count it as an empty cell", blank=blank)
            return f"{self.where(row)}: {shown(cell)} is not a number. {remedy}"

        self.faults.add_each(faulty, message)

    def reject(self, cells: Cells, faulty: Bools, complaint: str) -> None:
        self.faults.add_each(
            faulty, lambda row: f"{self.where(row)}: {shown(cell_at(cells, row))} {complaint}"
        )


def read_column(cells: Cells, reading: Reading) -> np.ndarray:
    """Floats in the time unit, NaN where empty; for `asks`, tuples of names or None.

    A cell at fault is reported and reads as 1, so that no later check calls it missing.
    """
    dimension = reading.field.dimension
    if dimension is Dimension.NAMES:
        return _name_lists(cells, reading)
    values, faulty = _words(cells, reading) if dimension in _WORDS else _numbers(cells, reading)
    if dimension is Dimension.COUNT:
        broken = np.isfinite(values) & (values != np.round(values))
        remedy = reading.remedy("Round it.", "To round it down", round="down")
        reading.reject(cells, broken & ~faulty, f"is not a whole number. {remedy}")
        faulty = faulty | broken
    for outside, complaint in _outside(values, reading):
        if reading.options and reading.options.table and "negative" not in complaint:
            complaint += f" If it stands for no value, name it in {reading.options.named('blank')}."
        reading.reject(cells, outside & ~faulty, complaint)
        faulty = faulty | outside
    return np.where(faulty, 1.0, values + 0.0)  # adding 0 turns -0 into 0


def read_value(value: object, field: Field, time_unit: str, place: str) -> Any:
    """One value of [defaults], [settings] or `set`, as a plain Python value in the time unit."""
    dimension = field.dimension
    if dimension is Dimension.CHOICE:
        return choose(f"a value of {place}", value, field.choices)
    if dimension is Dimension.DATE:
        label = read_labels([str(value)], None, place)[0]
        if not (label and label.start and label.unit == "day"):
            raise InputError(f"{place}: {shown(value)} is not {dimension.value}.")
        return label.start.isoformat()
    if dimension is Dimension.TIMES:
        times = value if _is_several(value) else [value]
        return [read_value(one, Field(Dimension.TIME), time_unit, place) for one in times]
    if dimension is Dimension.NAMES and isinstance(value, str) and not value.strip():
        return ()
    read = _read_repeated_text if isinstance(value, str) else _read_single
    return read(value, field, time_unit, place)


def _read_single(value: object, field: Field, time_unit: str, place: str) -> Any:
    faults, dimension = Faults(), field.dimension
    read = read_column([value], Reading(field, time_unit, lambda _: place, faults))[0]
    faults.raise_any()
    if is_empty(read):
        raise InputError(f"{place}: there is no value. Give {dimension.value}.")
    if dimension is Dimension.NAMES:
        return read
    return {Dimension.FLAG: bool, Dimension.COUNT: int}.get(dimension, float)(read)


# Scripts build thousands of problems with the same "2 hours".
_read_repeated_text = lru_cache(maxsize=1024)(_read_single)


def _is_several(value: object) -> TypeGuard[Iterable[object]]:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) == 1


def _outside(values: Floats, reading: Reading) -> list[tuple[Bools, str]]:
    field = reading.field
    remedy = reading.remedy("Give 0 or more.", "To count it as 0", negative="zero")
    checks = [] if field.net else [(values < 0, f"is negative. {remedy}")]
    if field.positive:
        checks.append((values == 0, "is not allowed. Give more than 0."))
    if field.dimension is Dimension.SHARE:
        checks.append((values > 1, f"is more than 1. Give {field.dimension.value}."))
    elif math.isfinite(field.most):
        checks.append((np.isinf(values), "is infinite. Give a finite number."))
        checks.append((abs(values) > field.most, f"is too large. The limit is {field.most:,g}."))
    return checks


def _numbers(cells: Cells, reading: Reading) -> tuple[Floats, Bools]:
    """The values in the time unit, and which cells are at fault."""
    over, under = reading.unit.ratio(reading.time_unit)
    if isinstance(cells, pa.Array):
        return _texts(cells, reading)
    faulty = np.zeros(len(cells), dtype=bool)
    if isinstance(cells, np.ndarray):
        return _scaled(cells.astype(np.float64), over, under), faulty

    values = np.full(len(cells), np.nan)
    texts: list[str | None] = [None] * len(cells)
    for row, cell in enumerate(cells):
        if isinstance(cell, str):
            texts[row] = cell.encode(errors="replace").decode()
        elif isinstance(cell, timedelta):
            texts[row] = f"{cell.total_seconds():.6f} seconds"
        elif isinstance(cell, Real | Decimal) and not isinstance(cell, bool | np.timedelta64):
            try:
                values[row] = float(cell)
            except (OverflowError, ValueError):
                faulty[row] = True
        else:
            faulty[row] = not is_empty(cell)
    reading.reject_as_no_number(cells, faulty)
    values = _scaled(values, over, under)
    if any(texts):
        written, unreadable = _texts(pa.array(texts, pa.string()), reading)
        return np.where(np.isnan(written), values, written), faulty | unreadable
    return values, faulty


def _texts(texts: pa.Array, reading: Reading) -> tuple[Floats, Bools]:
    dimension = reading.field.dimension
    read = read_numerals(texts, reading.trust_point, reading.decimal)
    reading.reject_as_no_number(texts, read.unreadable)
    _reject_ambiguous(texts, read.ambiguous, reading)
    clash = "the rest of its column. Export the table again, with one mark throughout."
    if reading.decimal:
        clash = f"{shown(reading.decimal)}. Check the option `decimal`."
    reading.reject(texts, read.clashing, f"has another decimal mark than {clash}")
    faulty = read.unreadable | read.ambiguous | read.clashing
    if read.unit_codes is None:
        return _scaled(read.values, *reading.unit.ratio(reading.time_unit)), faulty

    ratios = np.ones((len(read.units), 2))
    currencies, letters = {reading.unit.currency}, reading.letters or {}
    for code, text in enumerate(read.units[:_MAX_UNITS]):
        rows = (read.unit_codes == code) & ~faulty
        try:
            unit = parse_unit(letters.get(text.strip(), text), dimension).within(reading.unit)
        except InputError as error:
            reading.reject(texts, rows, f"cannot be read: {error}")
            faulty = faulty | rows
            continue
        ratios[code] = unit.ratio(reading.time_unit)
        currencies.add(unit.currency)
        if _clash(currencies):
            reading.reject(
                texts, rows, "is in another currency than its column. Export all in one."
            )
            currencies.remove(unit.currency)
    surplus = (read.unit_codes >= _MAX_UNITS) & ~faulty
    reading.reject_as_no_number(texts, surplus)
    return _scaled(read.values, *ratios[read.unit_codes].T), faulty | surplus


def _reject_ambiguous(texts: pa.Array, ambiguous: Bools, reading: Reading) -> None:
    """One remedy serves them all."""
    if not ambiguous.any():
        return
    first = np.arange(len(texts)) == ambiguous.argmax()
    mark, other = (",", ".") if "," in str(cell_at(texts, int(first.argmax()))) else (".", ",")
    remedy = "Leave out a thousands separator, or add a 0 to the decimals."
    if reading.options and reading.options.table:
        remedy = (
            f"If it marks decimals, add {reading.options.spelt(decimal=mark)}; if thousands, "
            f"{reading.options.spelt(decimal=other)}."
        )
    reading.reject(
        texts,
        first,
        "is ambiguous: its separator could mark thousands or decimals, and no other value of "
        f"the column settles it. {remedy}",
    )
    reading.reject(texts, ambiguous & ~first, "is ambiguous in the same way.")


def _clash(currencies: set[str | None]) -> bool:
    named = {name for name in currencies if name}
    dollars = {name for name in named if name.endswith("d")}  # USD, CAD: "$" may be any of them
    return len(named - {"$"} if dollars else named) > 1


def _scaled(values: Floats, over: int | Floats, under: int | Floats) -> Floats:
    with np.errstate(over="ignore"):
        return values * over / under


def _words(cells: Cells, reading: Reading) -> tuple[Floats, Bools]:
    words = _WORDS[reading.field.dimension]
    listed = as_list(cells)
    values = np.array([words.get((key_text(cell) or "").lower(), np.nan) for cell in listed])
    faulty = np.isnan(values) & ~np.array([is_empty(cell) for cell in listed], dtype=bool)
    reading.reject(cells, faulty, f"is not understood. Give {reading.field.dimension.value}.")
    return values, faulty


def _name_lists(cells: Cells, reading: Reading) -> np.ndarray:
    lists = np.full(len(cells), None, dtype=object)
    faulty = np.zeros(len(cells), dtype=bool)
    for row, cell in enumerate(as_list(cells)):
        if is_empty(cell):
            continue
        if isinstance(cell, str):
            cell = [] if cell.strip() in ("[]", "-") else cell.split(">")
        names = [key_text(name) for name in (cell if _is_several(cell) else [cell])]
        faulty[row] = not all(names)
        lists[row] = () if faulty[row] else tuple(names)
    reading.reject(cells, faulty, f"is not understood. Give {Dimension.NAMES.value}.")
    return lists
