"""One table, read: its keys as text and its known columns as numbers in the time unit."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from jaxinv._core.fields import Field
from jaxinv._core.types import Bools, Ints, Texts
from jaxinv._problem.cells.decimal_mark import trusts_point
from jaxinv._problem.cells.keys import Keys, key_text, unpadded
from jaxinv._problem.cells.units import Unit, parse_unit, unit_letters
from jaxinv._problem.cells.values import Reading
from jaxinv._problem.faults import Faults, nearest, shown, suggestion
from jaxinv._problem.tables.options import NO_OPTIONS, SUMMABLE, Options, toml_value
from jaxinv._problem.tables.sheet import Cells, Sheet, as_list, cell_at, row_place
from jaxinv._problem.tables.vocabulary import KNOWN, rank, surest


@dataclass(frozen=True)
class Origin:
    """Where a table's values stand, for messages."""

    label: str
    rows: range | Ints
    headers: Mapping[str, str]  # the user's spelling of each known column
    options: Options = NO_OPTIONS
    typed: bool = True  # not an export, so that its rows can be edited
    header_rows: tuple[int, ...] = ()
    dropped: Mapping[str, int] = field(default_factory=dict)  # counts of rows, by the reason
    files: tuple[str, ...] = ()  # if there are several

    def at(self, row: int | None = None, column: str | None = None) -> str:
        place = self.label if row is None else row_place(self.label, self.files, self.rows[row])
        return f"{place}, column {shown(self.headers.get(column, column))}" if column else place

    def leave_out(self, column: str, value: str) -> str:
        where = {self.headers.get(column, column): {"not": [value]}}
        return f"Leave such rows out with {self.options.spelt(where=where)}."


def origin_of(sheet: Sheet, columns: Mapping[str, int]) -> Origin:
    headers = {name: sheet.name_of(position) for name, position in columns.items()}
    return Origin(
        sheet.label,
        sheet.rows,
        headers,
        sheet.options,
        sheet.typed,
        sheet.header_rows,
        sheet.dropped,
        sheet.files,
    )


@dataclass(frozen=True)
class Table:
    origin: Origin
    keys: dict[str, Keys]
    values: dict[str, np.ndarray] = field(default_factory=dict)
    carried: dict[str, Texts] = field(default_factory=dict)
    unused: tuple[str, ...] = ()  # headers that are no known column
    units: Mapping[str, str] = field(default_factory=dict)  # as the headers or [columns] give them
    currency: str | None = None  # of its prices

    def __len__(self) -> int:
        return len(self.origin.rows)

    def of_rows(self, rows: Ints) -> "Table":
        """Locations and groups stay known, also if none of these rows names them."""
        keys = {
            key: own.of_rows(rows) if key == "sku" else Keys(own.codes[rows], own.names)
            for key, own in self.keys.items()
        }
        numbers = self.origin.rows
        numbers = rows + numbers.start if isinstance(numbers, range) else numbers[rows]
        return replace(
            self,
            origin=replace(self.origin, rows=numbers),
            keys=keys,
            values={name: values[rows] for name, values in self.values.items()},
            carried={name: cells[rows] for name, cells in self.carried.items()},
        )

    def look_up(self, key: str, known: Texts, what: str, faults: Faults) -> Ints:
        """Each row's index in `known`; -1, and a fault, where it names something else."""
        keys, origin = self.keys[key], self.origin
        positions = keys.positions_in(known)

        def message(row: int) -> str:
            name = keys.name_at(row)
            remedy = suggestion(name, known)
            if name.isdecimal() and unpadded(name) in map(unpadded, known):
                remedy += ' To match such keys, add leading_zeros = "ignore" to [settings].'
            elif key == "sku" and origin.options.table:
                remedy += f" To skip such rows, add {origin.options.spelt(unknown='skip')}."
            elif not origin.typed:
                remedy += f" {origin.leave_out(key, name)}"
            remedy = remedy or " Add it there, or remove this row."
            return f"{origin.at(row, key)}: {shown(name)} is not among the {what}.{remedy}"

        faulty = (positions < 0) & (keys.codes >= 0)
        if faulty.any():  # a ledger repeats each name
            faulty[
                np.setdiff1d(np.flatnonzero(faulty), np.unique(keys.codes, return_index=True)[1])
            ] = False
        faults.add_each(faulty, message)
        return positions

    def reject_duplicates(
        self, identity: Ints, faults: Faults, others: Mapping[str, Cells] | None = None
    ) -> None:
        """Report rows whose identity, a number of 0 or more, stood in an earlier row.

        `others` are unused columns, of which one may tell the rows apart.
        """
        if (identity[1:] > identity[:-1]).all():
            return
        ordered = np.sort(identity[identity >= 0])
        if (ordered[1:] != ordered[:-1]).all():
            return
        repeated = identity >= 0
        repeated[np.unique(identity, return_index=True)[1]] = False

        def message(row: int) -> str:
            first = int(np.argmax(identity == identity[row]))
            names = ", ".join(
                f"{key} {shown(keys.name_at(row))}"
                for key, keys in self.keys.items()
                if keys.codes[row] >= 0
            )
            other = self.origin.at(first).removeprefix(f"{self.origin.label}, ")
            return (
                f"{self.origin.at(row)}: {names} is a duplicate of {other}. "
                + self._on_duplicates(first, row, others or self.carried)
            )

        faults.add_each(repeated, message)

    def _on_duplicates(self, first: int, row: int, others: Mapping[str, Cells]) -> str:
        options, remedies = self.origin.options, []
        differing = {
            h: key_text(cell_at(c, first)) or ""
            for h, c in others.items()
            if cell_at(c, first) != cell_at(c, row)
        }
        places = [h for h in (*differing, *self.unused) if rank("location", h) is not None]
        if options.table in SUMMABLE:
            remedies.append(f"To add them up, add {options.spelt(duplicates='sum')}.")
            if places and "location" not in self.keys:
                remedies.append(
                    f"To keep places apart, add {options.column('location', places[0])}."
                )
        if differing and not self.origin.typed:
            header = next((h for h in places if h in differing), next(iter(differing)))
            remedies.append(
                f"To keep one kind, add {options.spelt(where={header: [differing[header]]})}."
            )
        if options.table not in SUMMABLE and not self.origin.typed:
            remedies.append(f"To keep the first, add {options.spelt(duplicates='first')}.")
        return " ".join(remedies) or "Merge the two rows, or remove one."

    def require(self, column: str, missing: Bools, faults: Faults) -> None:
        """Report the rows in which `column` has no value."""
        if not missing.any():
            return
        if column not in self.origin.headers:
            other_way = " A price with a holding_rate will do too." * (column == "holding_cost")
            faults.add(
                f"{self.origin.label}: the column '{column}' is missing.{self._hint(column)} Add "
                f"it, name your own header in [columns], or give {column} in [defaults].{other_way}"
            )
            return
        remedy = f"Give {column} in [defaults] for all such rows."
        faults.add_each(
            missing, lambda row: f"{self.origin.at(row, column)}: the value is missing. {remedy}"
        )

    def _hint(self, column: str) -> str:
        if column in KNOWN and (found := surest(column, self.unused)):
            header = self.unused[found[0]]
            return f" If it is {shown(header)}, write {column} = {toml_value(header)} in [columns]."
        match = nearest(column, self.unused)
        return "" if match is None else f" Is it {shown(match)}?"


def require_names(origin: Origin, key: str, missing: Bools, faults: Faults) -> None:
    def message(row: int) -> str:
        remedy = "Fill it in, or remove the row." if origin.typed else origin.leave_out(key, "")
        if origin.header_rows and origin.rows[row] == origin.header_rows[-1] + 1:
            rows = [*origin.header_rows, int(origin.rows[row])]
            remedy += (
                f" If the row belongs to the header, add {origin.options.spelt(header_row=rows)}."
            )
        return f"{origin.at(row, key)}: the {key} is missing or is not text. {remedy}"

    faults.add_each(missing, message)


def column_reading(
    sheet: Sheet, index: int, unit_text: str, wanted: Field, time_unit: str, faults: Faults
) -> Reading:
    column = f"column {shown(sheet.headers[index])}"
    unit = Unit()
    if unit_text and wanted.dimension.is_number:
        with faults.collecting(f"{sheet.label}, {column}"):
            unit = parse_unit(unit_text, wanted.dimension)
    if unit.percent and sheet.workbook:
        numbers = [c for c in as_list(sheet.columns[index]) if isinstance(c, int | float)]
        if 0 < max(numbers, default=0) <= 1:  # a cell that shows 20% holds 0.2
            faults.add(
                f"{sheet.label}, {column}: {shown(max(numbers))} is ambiguous under a header with "
                "%. If 0.2 stands for 20%, give the column another unit in [columns], as in "
                f'"holding_rate [1/year]" = {toml_value(sheet.headers[index])}.'
            )
    return Reading(
        wanted,
        time_unit,
        lambda row: f"{sheet.place(row)}, {column}",
        faults,
        unit,
        trusts_point(sheet),
        sheet.options.decimal,
        None if sheet.typed else sheet.options,
        unit_letters(sheet.headers[index]),
    )
