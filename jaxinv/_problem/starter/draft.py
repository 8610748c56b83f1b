"""A problem in the making, and what all of its tables need."""

from dataclasses import dataclass, field, replace

import pandas as pd
import pyarrow as pa

from jaxinv._core.types import Floats
from jaxinv._problem.cells.decimal_mark import shown_mark, trusts_point
from jaxinv._problem.cells.keys import read_keys, unpadded, without_descriptions
from jaxinv._problem.cells.numerals import read_numerals
from jaxinv._problem.formats.surroundings import rough_numbers
from jaxinv._problem.starter.exports import Export
from jaxinv._problem.starter.tree import Tree
from jaxinv._problem.tables.selection import position_of
from jaxinv._problem.tables.sheet import Cells, holds

_NULLS = ("NULL", "(null)")


@dataclass
class Draft:
    tables: dict[str, Export] = field(default_factory=dict)
    ignore_zeros: bool = False
    min_max: bool = False
    lacking: list[str] = field(default_factory=list)  # columns of `parts` with empty cells, or none
    assumed: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    orders_below: str | None = None  # the system, if it orders only below its reorder points
    copies: dict[str, pd.DataFrame] = field(default_factory=dict)  # by path, if no export will do

    @property
    def tree(self) -> Tree | None:
        return self.tables["history"].tree if "history" in self.tables else None


def copy_of(export: Export) -> Export:
    """One file may serve as several tables."""
    return replace(
        export,
        options=dict(export.options),
        columns=dict(export.columns),
        remarks=list(export.remarks),
        several=dict(export.several),
    )


def name_columns(export: Export, names: tuple[str, ...]) -> None:
    """Also name a database's NULL as blank, and settle the decimal mark if a column shows it."""
    sheet = export.sheet
    for name in names:
        if (position := export.position(name)) is None:
            continue
        export.columns[name], cells = sheet.headers[position], sheet.columns[position]
        if name in ("sku", "location"):
            continue
        if any(holds(cells, null).any() for null in _NULLS):
            export.options.setdefault("blank", list(_NULLS))
        if not isinstance(cells, pa.Array):
            continue
        keys = [at for key in ("sku", "location") if (at := export.position(key)) is not None]
        if (shown := shown_mark(sheet, keys)) and read_numerals(
            cells, trusts_point(sheet)
        ).ambiguous.any():
            export.options.setdefault("decimal", shown[0])


def fit_keys(draft: Draft, table: Export, parts: Export) -> None:
    names = read_keys(cells_of(parts, "sku")).names
    known, own = (
        set(names),
        set(without_descriptions(read_keys(cells_of(table, "sku")), names).names),
    )
    bare = set(map(unpadded, known))
    unknown = [name for name in own - known if unpadded(name) not in bare]
    draft.ignore_zeros |= len(unknown) < len(own - known)
    if unknown:
        table.options["unknown"] = "skip"
        table.remarks.append(f"Parts that are not in `parts` ({len(unknown):,}) are skipped.")


def cells_of(export: Export, name: str) -> Cells:
    header = export.columns[name]
    written = header if header in export.sheet.headers else header.rpartition(" [")[0] or header
    return export.sheet.columns[position_of(export.sheet, written)]


def names_in(export: Export, name: str) -> list[str]:
    return read_keys(cells_of(export, name)).names.tolist()


def numbers_in(export: Export, name: str) -> Floats:
    decimal = export.options.get("decimal")
    return rough_numbers(cells_of(export, name), decimal if isinstance(decimal, str) else None)
