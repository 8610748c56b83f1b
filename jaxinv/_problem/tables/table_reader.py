"""From a table's source to a Table."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxinv._core.errors import InputError
from jaxinv._core.fields import Dimension, Field
from jaxinv._core.types import Floats, Texts
from jaxinv._problem.cells.date_cells import read_days
from jaxinv._problem.cells.keys import key_text, read_keys
from jaxinv._problem.cells.units import currency_in
from jaxinv._problem.cells.values import read_column
from jaxinv._problem.faults import Faults, listed, nearest, shown
from jaxinv._problem.formats.surroundings import Expected
from jaxinv._problem.history.period_columns import history_columns
from jaxinv._problem.schema import (
    LIFE_COLUMNS,
    MODELS,
    PRICE_UNIT,
    columns_of,
    field_named,
    required_keys,
    tables_in,
)
from jaxinv._problem.tables.adjustments import adjusted, lenient, per_unit
from jaxinv._problem.tables.files import open_sheet
from jaxinv._problem.tables.headers import ColumnMap, Header
from jaxinv._problem.tables.key_columns import KeyReader
from jaxinv._problem.tables.measures import NO_UNITS, QUANTITIES, Units
from jaxinv._problem.tables.options import split_options
from jaxinv._problem.tables.selection import values_of
from jaxinv._problem.tables.sheet import Cells, Sheet, as_list, is_empty, spelt_out
from jaxinv._problem.tables.table import Table, column_reading, origin_of
from jaxinv._problem.tables.vocabulary import rank, surest

_PLAN_START = ["sku", "location", "stock"]
# Columns of `parts` that count only if [columns] names them.
_CARRIED = ("since", "supplier")  # these stay among the user's own columns too
_NAMED_ONLY = (*_CARRIED, "price_unit", "price_per", "lead_time_sd", "review_period", *LIFE_COLUMNS)


@dataclass(frozen=True)
class TableReader:
    model: str
    time_unit: str
    columns: ColumnMap
    ignore_zeros: bool = False
    units: Units = NO_UNITS

    def read(
        self, name: str, source: object, label: str, faults: Faults, earlier: Mapping[str, Table]
    ) -> Table:
        """Faults of single cells go to `faults`; a table that cannot be used at all raises."""

        @cache
        def meaning(header: str) -> str | None:
            if known_as := self._resolve(name, header):
                return known_as.name
            return "sku" if "sku" in required and rank("sku", header) is not None else None

        required = required_keys(self.model, name)
        source, options = split_options(source, name, label)
        real_names = earlier["parts"].keys["sku"].names if "parts" in earlier else ()
        sheet = open_sheet(source, label, Expected(name, meaning, real_names, options))
        faults.warnings += sheet.notes
        ignored = history_columns(sheet) if name == "parts" else ()
        return self.from_sheet(name, sheet, faults, earlier, ignored)

    def from_sheet(
        self,
        name: str,
        sheet: Sheet,
        faults: Faults,
        earlier: Mapping[str, Table],
        ignored: Collection[int] = (),
        sku: int | None = None,
    ) -> Table:
        """`ignored` are the columns of a history, and `sku` its column of parts."""
        key_columns, required = tables_in(self.model)[name], required_keys(self.model, name)
        headers = self._headers(name, sheet, earlier, ignored, sku)
        found, sums = _find_columns(sheet, headers), _summands(sheet, headers)
        if sheet.headers:
            _require_columns(sheet, found, required)
        positions = {column: index for column, (index, _) in found.items()}
        # jaxinv writes plans and demand, never parts: there an apostrophe is the user's.
        names = KeyReader(earlier, self.ignore_zeros, escaped=name != "parts")
        key_positions = {key: at for key, at in positions.items() if key in key_columns}
        sheet, keys = names.read(sheet, key_positions, required, faults)
        values, fields, dates = {}, {}, {}
        for column, (index, header) in found.items():
            wanted = PRICE_UNIT if column == "price_unit" else field_named(self.model, column)
            is_label = column in key_columns or (name == "parts" and column in _CARRIED)
            if not is_label and wanted is not None:
                fields[column] = wanted
                if wanted.dimension is Dimension.DATE:
                    dates[column] = index
                    continue
                wanted, factor = lenient(wanted, sheet.options), None
                if (at := self._unit_of(name, column, sheet, earlier)) is not None:
                    positions["unit"], place = (
                        at,
                        f"{sheet.label}, column {shown(sheet.headers[at])}",
                    )
                    units = values_of(sheet.columns[at])
                    factor = self.units.of_quantities(keys["sku"], units, place, faults)
                pieces = sums.get(column, {index: header})
                values[column] = self._values(sheet, pieces, wanted, factor, faults)
        values |= read_days(sheet, dates, faults)
        if "price_per" in positions and "price" in values:
            values["price"] /= self.units.of_prices(
                sheet, keys["sku"], positions["price_per"], faults
            )

        used = {*ignored, *(at for column, at in positions.items() if column not in _CARRIED)}
        used |= {at for pieces in sums.values() for at in pieces}
        origin = origin_of(sheet, positions)
        joined = {c: " + ".join(map(sheet.name_of, pieces)) for c, pieces in sums.items()}
        others = {h: sheet.columns[i] for i, h in enumerate(sheet.headers) if i not in used and h}
        named = [sheet.headers[at] for column, at in positions.items() if column in _CARRIED]
        carries = name in ("parts", "demand", "targets")
        table = Table(
            replace(origin, headers={**origin.headers, **joined}),
            {key: read_keys([]) for key in required} | keys,
            per_unit(values),
            {header: _carried(cells) for header, cells in others.items() if carries},
            tuple(h for h in others if h not in named),
            {
                column: header.unit
                for column, (_, header) in found.items()
                if header.unit and column not in sums
            },
            _currency(sheet, found),
        )
        return adjusted(table, fields, faults)

    def _values(
        self,
        sheet: Sheet,
        pieces: Mapping[int, Header],
        wanted: Field,
        factor: Floats | None,
        faults: Faults,
    ) -> np.ndarray:
        """The sum of these columns, in base units. It is empty only where all of them are."""
        is_count = factor is not None and wanted.dimension is Dimension.COUNT
        written = replace(wanted, dimension=Dimension.RATIO) if is_count else wanted
        read = [
            read_column(
                sheet.columns[at],
                column_reading(sheet, at, h.unit, written, self.time_unit, faults),
            )
            for at, h in pieces.items()
        ]
        values = read[0]
        if len(read) > 1:
            values = np.where(np.isnan(read).all(axis=0), np.nan, np.nansum(read, axis=0))
        if factor is None:
            return values
        values = values * np.nan_to_num(factor, nan=1)
        reading = column_reading(sheet, min(pieces), "", wanted, self.time_unit, faults)
        return read_column(values.round(9) if is_count else values, reading)

    def _unit_of(
        self, name: str, column: str, sheet: Sheet, earlier: Mapping[str, Table]
    ) -> int | None:
        """The position of the unit of measure by which `units` converts this column."""
        if not self.units.factors or column not in QUANTITIES or self.columns.refuses(name, "unit"):
            return None
        resolved = (self.columns.resolve(header, name, ["unit"]) for header in sheet.headers)
        likely = [at for at, header in enumerate(resolved) if header and header.mapped]
        # A written plan is in base units, whatever the columns that it carries from `parts` say.
        is_plan = name == "stock" and sheet.headers[:3] == _PLAN_START
        carried = {header for table in earlier.values() for header in table.carried if is_plan}
        free = ["" if header in carried else header for header in sheet.headers]
        for kind in ("purchase unit",) * (column == "on_order") + ("unit", "entry unit"):
            likely += surest(kind, free)
        return next(iter(likely), None)

    def _resolve(self, name: str, header: str) -> Header | None:
        known = (*tables_in(self.model)[name], *columns_of(name, self.model))
        resolved = self.columns.resolve(header, name, (*known, *_NAMED_ONLY * (name == "parts")))
        needs_naming = resolved and name == "parts" and resolved.name in _NAMED_ONLY
        return None if resolved and needs_naming and not resolved.mapped else resolved

    def _headers(
        self,
        name: str,
        sheet: Sheet,
        earlier: Mapping[str, Table],
        ignored: Collection[int],
        sku: int | None,
    ) -> list[Header | None]:
        texts = ["" if at in ignored else header for at, header in enumerate(sheet.headers)]
        headers = [self._resolve(name, text) for text in texts]
        if name == "stock":
            headers = self._of_a_plan(sheet, headers, earlier)
        if sku is not None:
            return [
                Header("sku") if at == sku else None if h and h.name == "sku" else h
                for at, h in enumerate(headers)
            ]
        is_by_part = "sku" in required_keys(self.model, name) or name == "supply"
        if not is_by_part or Header("sku") in (h and Header(h.name) for h in headers):
            return headers
        # The table has an ERP system's headers. Its keys are known as `rates` knows them.
        for key in ("sku", "location")[: 1 + ("location" in tables_in(self.model)[name])]:
            free = ["" if header else text for header, text in zip(headers, texts, strict=True)]
            named = any(h and h.name == key for h in headers) or self.columns.refuses(name, key)
            if not named and len(likely := surest(key, free)) == 1:
                headers[likely[0]] = Header(key)
        return headers

    def _of_a_plan(
        self, sheet: Sheet, headers: list[Header | None], earlier: Mapping[str, Table]
    ) -> list[Header | None]:
        """A written plan carries the parts' own columns, which may include a Stock or a Found."""
        declaration = MODELS[self.model]
        headers = [
            None if h and h.name == "found" and not declaration.uses("found") else h
            for h in headers
        ]
        if sheet.headers[:3] != _PLAN_START:
            return headers
        own = {header for table in earlier.values() for header in table.carried}
        rest = [
            None
            if h
            and (h.name in _PLAN_START or h.unit == "given" or (text in own and text != h.name))
            else h
            for text, h in zip(sheet.headers[3:], headers[3:], strict=True)
        ]
        return [*map(Header, _PLAN_START), *rest]


def _find_columns(sheet: Sheet, headers: list[Header | None]) -> dict[str, tuple[int, Header]]:
    """The position of each known column. A header that [columns] names wins over its namesake."""
    found: dict[str, tuple[int, Header]] = {}
    mapped = {header.name for header in headers if header and header.mapped}
    for index, header in enumerate(headers):
        if header is None or (header.name in mapped and not header.mapped):
            continue
        if header.name in found and header.summed and found[header.name][1].summed:
            continue
        if header.name in found:
            twins = [sheet.headers[found[header.name][0]], sheet.headers[index]]
            raise InputError(
                f"{sheet.label}: two columns mean '{header.name}': {listed(twins)}. "
                "Name the one that counts in [columns]."
            )
        found[header.name] = (index, header)
    return found


def _currency(sheet: Sheet, found: Mapping[str, tuple[int, Header]]) -> str | None:
    """As the unit, the header or the first cell of `price` names it."""
    if "price" not in found:
        return None
    at, header = found["price"]
    cells = as_list(sheet.columns[at][:1])
    return currency_in(" ".join(map(str, [header.unit, sheet.headers[at], *cells])))


def _summands(sheet: Sheet, headers: list[Header | None]) -> dict[str, dict[int, Header]]:
    """The columns of each sum in [columns], if this table has any of them."""
    summed = {at: (h, h.summed) for at, h in enumerate(headers) if h and h.summed}
    sums: dict[str, dict[int, Header]] = {}
    for at, (header, alias) in summed.items():
        sums.setdefault(header.name, {})[at] = header
        if absent := set(alias.summands) - {other.own for _, other in summed.values()}:
            raise InputError(
                f"{sheet.label}: there is no column {listed(sorted(absent))} for the sum "
                f"{header.name}. The headers are {listed(sheet.headers, 8)}. Correct [columns]."
            )
    return sums


def _require_columns(sheet: Sheet, found: Collection[str], required: Collection[str]) -> None:
    for name in required:
        if name not in found:
            likely = nearest(name, sheet.headers) or "Your header"
            raise InputError(
                f"{sheet.label}: the column '{name}' is missing. The headers are "
                f"{listed(sheet.headers, 8) or 'empty'}. Name it in [columns]: "
                f"{name} = {shown(likely)}."
            )


def _carried(cells: Cells) -> Texts:
    def text(cell: object) -> str:
        if isinstance(cell, str):
            return cell.strip()
        return "" if is_empty(cell) else key_text(cell) or str(cell)

    if isinstance(cells := spelt_out(cells), pa.Array):
        encoded = pc.utf8_trim_whitespace(cells.fill_null("")).dictionary_encode()
        return encoded.dictionary.to_numpy(zero_copy_only=False)[encoded.indices.to_numpy()]
    return np.array([text(cell) for cell in as_list(cells)], dtype=object)
