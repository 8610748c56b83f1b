"""From a table's source to a Table."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxinv._core.errors import InputError
from jaxinv._core.fields import Dimension
from jaxinv._core.types import Texts
from jaxinv._problem.adjustments import adjusted, lenient, per_unit
from jaxinv._problem.date_cells import read_days
from jaxinv._problem.faults import Faults, listed, nearest, shown
from jaxinv._problem.files import open_sheet
from jaxinv._problem.formats.surroundings import Expected
from jaxinv._problem.headers import ColumnMap, Header
from jaxinv._problem.history.period_columns import history_columns
from jaxinv._problem.key_columns import KeyReader
from jaxinv._problem.keys import key_text, read_keys
from jaxinv._problem.options import split_options
from jaxinv._problem.schema import (
    LIFE_COLUMNS,
    MODELS,
    PRICE_UNIT,
    columns_of,
    field_named,
    required_keys,
    tables_in,
)
from jaxinv._problem.sheet import Cells, Sheet, as_list, is_empty, spelt_out
from jaxinv._problem.table import Table, column_reading, origin_of
from jaxinv._problem.units import currency_in
from jaxinv._problem.values import read_column
from jaxinv._problem.vocabulary import rank, surest

_PLAN_START = ["sku", "location", "stock"]
# Columns of `parts` that count only if [columns] names them.
_CARRIED = ("since", "supplier")  # these stay among the user's own columns too
_NAMED_ONLY = (*_CARRIED, "price_unit", "lead_time_sd", "review_period", *LIFE_COLUMNS)


@dataclass(frozen=True)
class TableReader:
    model: str
    time_unit: str
    columns: ColumnMap
    ignore_zeros: bool = False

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
        found = _find_columns(sheet, self._headers(name, sheet, earlier, ignored, sku))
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
            if column not in key_columns and wanted is not None:
                fields[column] = wanted
                if wanted.dimension is Dimension.DATE:
                    dates[column] = index
                    continue
                wanted = lenient(wanted, sheet.options)
                reading = column_reading(sheet, index, header.unit, wanted, self.time_unit, faults)
                values[column] = read_column(sheet.columns[index], reading)
        values |= read_days(sheet, dates, faults)

        used = {*ignored, *(at for column, at in positions.items() if column not in _CARRIED)}
        others = {h: sheet.columns[i] for i, h in enumerate(sheet.headers) if i not in used and h}
        named = [sheet.headers[at] for column, at in positions.items() if column in _CARRIED]
        carries = name in ("parts", "demand", "targets")
        table = Table(
            origin_of(sheet, positions),
            {key: read_keys([]) for key in required} | keys,
            per_unit(values),
            {header: _carried(cells) for header, cells in others.items() if carries},
            tuple(h for h in others if h not in named),
            {column: header.unit for column, (_, header) in found.items() if header.unit},
            _currency(sheet, found),
        )
        return adjusted(table, fields, faults)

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
        if "sku" not in required_keys(self.model, name) or Header("sku") in (
            h and Header(h.name) for h in headers
        ):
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
