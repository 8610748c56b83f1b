"""Units of measure, and the table `units` that converts them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from jaxinv._core.fields import Dimension, Field
from jaxinv._core.types import Floats
from jaxinv._problem.cells.keys import Keys, read_keys, unpadded
from jaxinv._problem.cells.values import read_column
from jaxinv._problem.faults import Faults, listed, shown
from jaxinv._problem.formats.surroundings import Expected
from jaxinv._problem.tables.files import open_sheet
from jaxinv._problem.tables.headers import ColumnMap
from jaxinv._problem.tables.options import split_options, toml_value
from jaxinv._problem.tables.selection import values_of
from jaxinv._problem.tables.sheet import Sheet
from jaxinv._problem.tables.table import column_reading
from jaxinv._problem.tables.vocabulary import plain, rank, surest

PIECE = "pc"
# The columns that `units` converts, besides the quantities of a history.
QUANTITIES = (
    "rate",
    "quantity",
    "stock",
    "reorder_point",
    "order_quantity",
    "on_hand",
    "on_order",
    "backorders",
)
_PIECES = (
    "pc pcs pce piece pieces ea each st stk stck stuck stuk stuks nos no nr un unit units unit(s) "
    "unite unites einheit einheiten eenheid u"
)
_FACTOR = Field(Dimension.RATIO, positive=True)
# The names in the vocabulary by which each column of `units` may go.
_HEADERS = {
    "sku": ("sku",),
    "unit": ("other unit", "purchase unit", "unit", "entry unit", "code"),
    "factor": ("factor",),
    "denominator": ("denominator",),
}


def measure(name: str) -> str:
    """A unit without its case and its plural. All words for a piece are one."""
    word = plain(name).rstrip(".")
    return PIECE if word in _PIECES.split() else re.sub(r"(?<=\wx)es$|(?<=\w\w)s$", "", word)


@dataclass(frozen=True)
class Units:
    """Base units in one unit, by part and unit. The part "" stands for all."""

    factors: Mapping[tuple[str, str], float] = field(default_factory=dict)
    ignore_zeros: bool = False

    def of(self, parts: Keys, units: Keys) -> Floats:
        """The factor of each row. NaN where there is none."""
        if not self.factors:
            return np.full(len(units.codes), np.nan)
        sku = ["", *(map(unpadded, parts.names) if self.ignore_zeros else parts.names)]
        names = ["", *map(measure, units.names)]
        pairs, pair = np.unique(
            (parts.codes + 1) * len(names) + units.codes + 1, return_inverse=True
        )
        found = [
            self.factors.get((sku[part], names[unit]), self.factors.get(("", names[unit]), np.nan))
            for part, unit in zip(*np.divmod(pairs, len(names)), strict=True)
        ]
        return np.array(found, dtype=float)[pair]

    def of_quantities(self, parts: Keys, units: Keys, place: str, faults: Faults) -> Floats:
        """As `of`, with a warning where a unit without a factor is unlikely to be the base."""
        factor = self.of(parts, units)
        packs = {unit for (_, unit), size in self.factors.items() if size != 1}
        names = [*map(measure, units.names), PIECE]
        lacking = np.isnan(factor) & np.array([name != PIECE for name in names])[units.codes]
        doubtful = lacking & (
            np.array([name in packs for name in names])[units.codes]
            | np.isin(parts.codes, parts.codes[factor > 1])
        )
        if doubtful.any():
            faults.warn(
                f"{place}: `units` has no factor for "
                f"{listed(units.names[np.unique(units.codes[doubtful])])} of "
                f"{listed(parts.names[np.unique(parts.codes[doubtful])])}, so that counts as "
                "the base unit. If it is, give it the factor 1."
            )
        return factor

    def of_prices(self, sheet: Sheet, parts: Keys, position: int, faults: Faults) -> Floats:
        """The base units that each price is for, by the unit in the column at `position`."""
        units = values_of(sheet.columns[position])
        factor, written = self.of(parts, units), _measures(units)
        base = np.isin(written, ("", PIECE))
        others = ["" if at == position else header for at, header in enumerate(sheet.headers)]
        for at in (surest("base unit", others) or surest("unit", others))[:1]:
            stocked = _measures(values_of(sheet.columns[at]))
            base = (written == stocked) | (written == "") | (base & (stocked == ""))
        faults.add_each(
            np.isnan(factor) & ~base & (parts.codes >= 0),
            lambda row: (
                f"{sheet.at(row, position)}: the price is for one {shown(units.name_at(row))}, "
                f"of unknown size. Add {to_convert(parts.name_at(row), units.name_at(row))}."
            ),
        )
        return np.nan_to_num(factor, nan=1)


NO_UNITS = Units()


def to_convert(sku: str, unit: str) -> str:
    """The entry that a problem needs, for a message."""
    return f"units = [{{ sku = {toml_value(sku)}, unit = {toml_value(unit)}, factor = ... }}]"


def unit_positions(headers: list[str], columns: ColumnMap) -> dict[str, int]:
    """The columns of a table `units`."""
    found: dict[str, int] = {}
    for name, spellings in _HEADERS.items():
        free = ["" if at in found.values() else header for at, header in enumerate(headers)]
        own = {
            at: h for at, text in enumerate(free) if (h := columns.resolve(text, "units", [name]))
        }
        likely = sorted(own, key=lambda at: not own[at].mapped)
        likely += [at for spelling in spellings for at in surest(spelling, free)]
        found |= {name: likely[0]} if likely and not columns.refuses("units", name) else {}
    return found


def read_units(
    source: object, label: str, columns: ColumnMap, ignore_zeros: bool, faults: Faults
) -> Units:
    def meaning(header: str) -> str | None:
        return next(iter(unit_positions([header], columns)), None)

    source, options = split_options(source, "units", label)
    sheet = open_sheet(source, label, Expected("units", meaning, (), options))
    faults.warnings += sheet.notes
    if not len(sheet.rows):
        return NO_UNITS
    found = unit_positions(sheet.headers, columns)
    for name in {"unit", "factor"} - found.keys():
        faults.stop(
            f"{sheet.label}: the column '{name}' is missing. The headers are "
            f"{listed(sheet.headers, 8)}. Name it in [columns.units]."
        )
    above, below = (
        read_column(sheet.columns[at], column_reading(sheet, at, "", _FACTOR, "year", faults))
        if (at := found.get(name)) is not None
        else np.ones(len(sheet.rows))
        for name in ("factor", "denominator")
    )
    sku = read_keys(sheet.columns[found["sku"]] if "sku" in found else [None] * len(above)).by_row
    sizes, units = above / np.nan_to_num(below, nan=1), values_of(sheet.columns[found["unit"]])
    keys = list(zip(map(unpadded, sku) if ignore_zeros else sku, _measures(units), strict=True))
    factors = dict(zip(keys[::-1], sizes[::-1].tolist(), strict=True))
    for name, missing in (("unit", units.codes < 0), ("factor", np.isnan(sizes))):
        faults.add_each(
            missing,
            lambda row, name=name: (  # type: ignore[misc]
                f"{sheet.at(row, found[name])}: the {name} is missing. Fill it in, or leave such "
                f"rows out with {options.spelt(where={sheet.name_of(found[name]): {'not': ['']}})}."
            ),
        )
    faults.raise_any()
    faults.add_each(
        (np.array([factors[key] for key in keys]) != sizes) & (options.duplicates != "first"),
        lambda row: (
            f"{sheet.place(row)}: an earlier row gives {shown(units.name_at(row))} another factor. "
            f"To keep the first, add {options.spelt(duplicates='first')}."
        ),
    )
    faults.raise_any()
    return Units(factors, ignore_zeros)


def in_two_units(columns: Mapping[str, np.ndarray], header: str) -> tuple[int, str] | None:
    """The first row whose unit of purchase, under `header`, is not that of its stock; and which."""
    bought = _measures(read_keys(columns[header].tolist()))
    kept = [h for name in ("base unit", "unit") for h in columns if rank(name, h) is not None]
    stocked = _measures(read_keys(columns[kept[0]].tolist())) if kept else PIECE
    rows = np.flatnonzero((bought != stocked) & (bought != ""))
    return (int(rows[0]), columns[kept[0]][rows[0]] if kept else "") if len(rows) else None


def _measures(units: Keys) -> np.ndarray:
    return np.array([*map(measure, units.names), ""], dtype=object)[units.codes]
