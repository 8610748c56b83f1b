"""From a history's sheet to its movements, and to the `demand` table that they give."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from jaxinv._core.history import History
from jaxinv._core.time_units import convert_time
from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._problem.cells.keys import twins
from jaxinv._problem.faults import MAX_OF_A_KIND, Faults, shown
from jaxinv._problem.history import doubts
from jaxinv._problem.history.calendar import Calendar
from jaxinv._problem.history.layout import Layout
from jaxinv._problem.history.movement_types import (
    Kind,
    TypeColumn,
    require_demand_only,
    type_columns,
)
from jaxinv._problem.history.movements import Movements
from jaxinv._problem.history.quantities import in_base_units, unit_column
from jaxinv._problem.history.records import Records, long_records, wide_records
from jaxinv._problem.history.repeats import repeated_rows, side_by_side
from jaxinv._problem.history.roles import KEYS
from jaxinv._problem.history.signs import as_demand
from jaxinv._problem.history.since import read_since
from jaxinv._problem.history.states import require_done_only
from jaxinv._problem.history.transfers import transferred_rows
from jaxinv._problem.tables.key_columns import KeyReader
from jaxinv._problem.tables.measures import NO_UNITS, Units
from jaxinv._problem.tables.selection import values_of
from jaxinv._problem.tables.sheet import Cells
from jaxinv._problem.tables.table import Table, origin_of
from jaxinv._problem.tables.vocabulary import rank


@dataclass(frozen=True)
class ReadHistory:
    table: Table  # as `demand`, with a row for each item
    movements: Movements
    row_starts: tuple[Ints, Ints]  # rows of the sheet, and the first step of each
    by_item: History  # in the steps of its calendar
    rows: int  # of the sheet, that count
    units: tuple[str, ...]  # of measure
    likely_since: str | None  # the header of a column that may serve as `since`
    likely_ends: Mapping[str, str]  # the `start` and `end` of the periods with demand


def with_rates(table: Table, movements: Movements, time_unit: str) -> tuple[Table, History]:
    """The rate is NaN where nothing is recorded."""
    unit = movements.calendar.timeline.unit
    history = movements.history()
    with np.errstate(invalid="ignore"):
        rate = history.totals() * convert_time(1, time_unit, unit) / history.exposure()
    values = {"rate": rate[:, 0], "variance_to_mean": history.moments()[1][:, 0]}
    return replace(table, values=values), history


def read_history(
    layout: Layout, time_unit: str, names: KeyReader, faults: Faults, known_units: Units = NO_UNITS
) -> ReadHistory:
    """`names` knows the parts, if the history is that of a problem."""
    states = require_done_only(layout, faults)
    layout = side_by_side(layout, faults)
    columns = {key: layout.roles[key] for key in KEYS if key in layout.roles}
    sheet, keys = names.read(layout.sheet, columns, KEYS, faults)
    layout = replace(layout, sheet=sheet)
    if (unit := unit_column(layout)) is not None:
        layout = replace(layout, roles=layout.roles | {"unit": unit})
    table = Table(origin_of(sheet, layout.roles), keys)
    if names.parts is not None:
        table.look_up("sku", names.parts.keys["sku"].names, "parts", faults)
    faults.raise_any()
    item = _items(table, layout, names.parts is None, faults)
    types = type_columns(layout, keys["sku"].codes)
    records = _records(layout, keys["sku"].codes, item, types, faults)
    faults.raise_any()
    quantity = _demand(layout, types, records, faults)
    explained = [*states, *(column.position for column in types)]
    units: list[str] = []
    if "unit" in layout.roles:
        counted = records.row[quantity != 0]
        factor, units = in_base_units(layout, keys["sku"], counted, known_units, faults)
        quantity = quantity * factor[records.row] if known_units.factors else quantity
    faults.raise_any()
    doubts.warn_of_merged_rows(layout, item, explained, faults)

    first_rows = np.zeros(item.max() + 1, dtype=np.int64)
    first_rows[item[::-1]] = np.arange(len(item))[::-1]
    known = (table if names.parts is None else names.parts).keys["sku"].names
    part = keys["sku"].positions_in(known)
    since, likely = _since(layout, part, len(known), names.parts, records.calendar, faults)
    movements = Movements(
        item[records.row], records.step, quantity, records.calendar, part[first_rows], since
    )
    origin = replace(table.origin, dropped={**sheet.dropped, **records.dropped})
    unused = tuple(sheet.headers[at] for at in layout.unused if at not in explained)
    table = replace(table, origin=origin, unused=unused).of_rows(first_rows)
    rows = len(sheet.rows) - sum(records.dropped.values())
    table, by_item = with_rates(table, movements, time_unit)
    ends = doubts.warn_of_ends(by_item, records.calendar, sheet.options, faults)
    doubts.warn_of_items(movements, by_item, known[movements.part_of], sheet.options, faults)
    return ReadHistory(table, movements, records.starts, by_item, rows, tuple(units), likely, ends)


def _items(table: Table, layout: Layout, alone: bool, faults: Faults) -> Ints:
    """Each row's item, numbered in the order in which they first appear."""
    item = table.keys["sku"].codes
    for key, keys in table.keys.items():
        for one, other in twins(keys.names)[:MAX_OF_A_KIND] if alone else ():
            faults.warn(f"{shown(one)} and {shown(other)} count as two: check the {key} column.")
        item = item if key == "sku" else item * len(keys.names) + keys.codes
    item = pd.factorize(item, size_hint=min(len(item), 2**17))[0]
    if layout.periods and not layout.sheet.options.duplicates:
        identity = item
        if "year" in layout.roles:
            years = values_of(layout.sheet.columns[layout.roles["year"]])
            identity = item * (len(years.names) + 1) + years.codes + 1
        others = {layout.sheet.headers[at]: layout.sheet.columns[at] for at in layout.unused}
        table.reject_duplicates(identity, faults, others)
    return item


def _records(
    layout: Layout, part: Ints, item: Ints, types: list[TypeColumn], faults: Faults
) -> Records:
    def unwanted(step: Ints, quantity: Floats) -> dict[str, Bools]:
        repeats = repeated_rows(layout, item, step, quantity, faults)
        untyped = types[0].rows_of(Kind.UNKNOWN) if types else np.ones(len(step), dtype=bool)
        for rows in repeats.values():
            untyped = untyped & ~rows
        moved = transferred_rows(layout, part, step, quantity, untyped, faults)
        return repeats | {"of transfers": moved}

    return (
        wide_records(layout, faults) if layout.periods else long_records(layout, faults, unwanted)
    )


def _demand(layout: Layout, types: list[TypeColumn], records: Records, faults: Faults) -> Floats:
    """The quantities with demand above 0."""
    row = records.row
    require_demand_only(layout.sheet, types, row, records.quantity, faults)
    issue = reversal = np.zeros(len(row), dtype=bool)
    if types:
        issue, reversal = types[0].rows_of(Kind.ISSUE)[row], types[0].rows_of(Kind.RETURN)[row]
    return as_demand(
        records.quantity, issue, reversal, layout.sheet, records.calendar.dated, faults
    )


def _since(
    layout: Layout, part: Ints, count: int, parts: Table | None, calendar: Calendar, faults: Faults
) -> tuple[Floats, str | None]:
    """From the history's own column, or from that of `parts`. Else the column that could serve."""
    sheet, options = layout.sheet, layout.sheet.options
    if "since" in layout.roles:
        position = layout.roles["since"]
        place = f"{sheet.label}, column {shown(sheet.name_of(position))}"
        return read_since(sheet.columns[position], part, count, calendar, place, options), None
    sources: list[tuple[Mapping[str, Cells], Ints]] = [
        ({sheet.headers[at]: sheet.columns[at] for at in layout.unused}, part)
    ]
    if parts is not None:
        codes = parts.keys["sku"].codes
        if header := parts.origin.headers.get("since"):
            cells, place = parts.carried[header].tolist(), parts.origin.at(None, "since")
            return read_since(cells, codes, count, calendar, place, options), None
        sources.append(
            (
                {h: c.tolist() for h, c in parts.carried.items() if rank("since", h) is not None},
                codes,
            )
        )
    for columns, rows in sources:
        if likely := doubts.likely_since(columns, rows, count, calendar, options):
            faults.warn(
                f"By the column {shown(likely[0])}, {likely[1]:,} of the parts did not exist when "
                "the history starts, so their rates are too low. Count each from its own date "
                f"with {options.column('since', likely[0])}."
            )
            return np.zeros(count), likely[0]
    return np.zeros(count), None
