"""A problem as it was given, read but not yet joined into a Network."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxinv._core.declaration import Declaration
from jaxinv._core.types import Floats, Ints, Texts
from jaxinv._problem.faults import Faults
from jaxinv._problem.history.reader import ReadHistory
from jaxinv._problem.schema import MODELS, columns_in, field_named
from jaxinv._problem.tables.table import Table
from jaxinv._problem.tables.table_reader import TableReader


@dataclass(frozen=True)
class DatedParts:
    """The rows of a history that also serves as `parts`, where each row has a date or a year."""

    part: Ints
    step: Ints  # the first that the row covers
    values: Mapping[str, Floats]  # of the columns that differ among a part's rows


@dataclass(frozen=True)
class Inputs:
    label: str  # the problem file, or "Problem"
    reader: TableReader
    evaluation: str
    tables: Mapping[str, Table]
    defaults: Mapping[str, Any]
    settings: Mapping[str, Any]
    warnings: tuple[str, ...] = ()
    overrides: Mapping[str, Any] = field(default_factory=dict)  # by `set`
    factors: Mapping[str, float] = field(default_factory=dict)  # by `scale`, applied last
    history: ReadHistory | None = None  # its rates are the table `demand`
    dated_parts: DatedParts | None = None
    cut: bool = False  # to its first periods, so that some parts may not be known yet
    # The laws fitted to this history. The changed copies of a problem share them.
    fits: dict[object, Any] = field(default_factory=dict, compare=False, repr=False)

    @property
    def model(self) -> str:
        return self.reader.model

    @property
    def declaration(self) -> Declaration:
        return MODELS[self.model]

    def uses(self, name: str) -> bool:
        return self.declaration.uses(name, self.settings)

    def names_by_location(
        self, column: str, locations: Texts, rows: Ints
    ) -> list[tuple[tuple[str, ...] | None, str]]:
        """Each location's list of others, or None, and where that stands.

        A list that is given for all locations leaves out the location itself.
        """
        table, is_set = self.tables.get("locations"), column in self.overrides
        cells = None if table is None or is_set else table.values.get(column)
        general = self.overrides.get(column, self.defaults.get(column))
        place = f"set {column}" if is_set else f"{self.label}, [defaults] {column}"
        return [
            (cells[row], table.origin.at(row, column))
            if table is not None and cells is not None and row >= 0 and cells[row] is not None
            else (general and tuple(name for name in general if name != location), place)
            for location, row in zip(locations, rows, strict=True)
        ]

    def own(self, name: str, table: str, rows: Ints) -> Floats:
        """What a table itself holds in these rows. NaN for row -1 and for empty cells."""
        if table not in self.tables or name not in self.tables[table].values:
            return np.full(rows.shape, np.nan)
        return np.append(self.tables[table].values[name], np.nan)[rows]

    def completed(self, name: str, own: Floats, faults: Faults) -> Floats:
        """A column's values after [defaults], `set` and `scale`."""
        if name in self.overrides:
            values = np.full(own.shape, float(self.overrides[name]))
        else:
            default = self.defaults.get(name, columns_in(self.model)[name].default)
            values = np.where(np.isnan(own), default, own)
        return self.scaled(name, values, faults)

    def column(self, name: str, rows: Ints, faults: Faults) -> Floats:
        if not any(name in table.values for table in self.tables.values()):
            return np.full(rows.shape, self.completed(name, np.array([np.nan]), faults)[0])
        return self.completed(
            name, self.own(name, columns_in(self.model)[name].table, rows), faults
        )

    def scaled(self, name: str, values: Floats, faults: Faults) -> Floats:
        if name not in self.factors:
            return values
        factor, wanted = self.factors[name], field_named(self.model, name)
        assert wanted is not None
        finite = np.isfinite(values)
        if not (finite & (values != 0)).any():
            faults.warn(f"Scaling {name} has no effect: it is 0 or not given everywhere.")
        with np.errstate(over="ignore"):
            values = np.multiply(values, factor, out=values.copy(), where=finite)
        if (values > wanted.most).any() or (wanted.positive and (values == 0).any()):
            least = "above 0 and " if wanted.positive else ""
            faults.add(
                f"scale {name}: a factor of {factor:g} takes it out of range. "
                f"It must stay {least}at most {wanted.most:,g}."
            )
        return values

    def is_given(self, name: str) -> bool:
        in_table = any(name in table.values for table in self.tables.values())
        return in_table or any(name in s for s in (self.defaults, self.settings, self.overrides))

    def require(self, name: str, rows: Ints, missing: np.ndarray, faults: Faults) -> None:
        """Report missing values. `rows` are their rows in the column's table, or -1."""
        home = columns_in(self.model)[name].table
        if missing.any() and (home not in self.tables or (rows[missing] < 0).any()):
            faults.add(
                f"{self.label}: model '{self.model}' needs {name}, which is missing. "
                f"Give it in [defaults], or in a `{home}` table."
            )
        elif missing.any():
            in_table = np.zeros(len(self.tables[home]), dtype=bool)
            in_table[rows[missing]] = True
            self.tables[home].require(name, in_table, faults)
