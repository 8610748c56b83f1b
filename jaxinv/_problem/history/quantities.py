"""The quantities of a history, and their unit of measure."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxinv._core.fields import Dimension, Field
from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._problem.cells.decimal_mark import groups_thousands, shown_mark, trusts_point
from jaxinv._problem.cells.keys import Keys
from jaxinv._problem.cells.numerals import decimal_marks, read_numerals
from jaxinv._problem.cells.units import NO_UNIT
from jaxinv._problem.cells.values import Reading, read_column
from jaxinv._problem.faults import Faults, listed, shown
from jaxinv._problem.history.layout import Layout
from jaxinv._problem.tables.measures import PIECE, Units, measure, to_convert
from jaxinv._problem.tables.selection import values_of
from jaxinv._problem.tables.sheet import Cells, as_list, distinct
from jaxinv._problem.tables.vocabulary import rank, surest

_QUANTITY = Field(Dimension.RATIO, net=True)
_NOT_RECORDED = ("NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "?")
_MEASURES = (
    "box bx kar pak pac pack pk set pair pr paa rol roll m mtr ft l ltr gal kg g lb ds doo case cs "
    "carton ctn karton pallet dozen bag drum"
)


def read_quantities(layout: Layout, faults: Faults) -> tuple[Floats, Bools]:
    """The columns of quantities end to end, read as one; and which cells are blank."""
    sheet, positions = layout.sheet, layout.amounts
    if not positions:
        return np.ones(len(sheet.rows)), np.zeros(len(sheet.rows), dtype=bool)
    cells, codes = _joined([sheet.columns[position] for position in positions])
    cells, marked = _without_marks(cells)
    decimal, trust = sheet.options.decimal, trusts_point(sheet)
    if not decimal and isinstance(cells, pa.Array):
        whole = cells
        if sheet.unselected and read_numerals(cells, trust_point=False).ambiguous.any():
            whole = _joined([sheet.unselected[position] for position in positions])[0]
        trust = trust and not groups_thousands(whole)
        own = decimal_marks(whole) if whole is not cells else set()
        # A ledger comes from one system, so its other amounts settle what 2,000 means.
        shown_by = shown_mark(sheet, [*layout.roles.values(), *positions])
        if len(own) == 1:
            decimal = own.pop()
        elif shown_by and read_numerals(cells, trust and shown_by[0] == ".").ambiguous.any():
            decimal = shown_by[0]
            faults.warn(
                f"The decimal mark is taken to be {shown(decimal)}, as in the column "
                f"{shown(shown_by[1])}."
            )

    def where(code: int) -> str:
        column, row = divmod(int(np.argmax(codes == code)), len(sheet.rows))
        return sheet.at(row, positions[column])

    options = None if sheet.typed else sheet.options
    reading = Reading(_QUANTITY, "year", where, faults, NO_UNIT, trust, decimal, options)
    quantity = read_column(cells, reading)
    return quantity[codes], (np.isnan(quantity) & ~marked)[codes]


def unit_column(layout: Layout) -> int | None:
    """The column that holds the unit of the quantities."""
    if "unit" in layout.roles or layout.chosen.refuses("unit"):
        return layout.roles.get("unit")
    sheet, headers = layout.sheet, layout.unused_headers
    quantity = sheet.headers[layout.roles["quantity"]] if "quantity" in layout.roles else ""
    kinds = ["base unit", "unit", "entry unit"]
    if rank("entry quantity", quantity) is not None:
        kinds = ["entry unit", "unit"]
    elif rank("base quantity", quantity) is not None or surest("entry quantity", headers):
        kinds = ["base unit"]
    for position in (at for kind in kinds for at in surest(kind, headers)):
        # A column called Unit may as well name machines.
        names = (measure(name) for name in values_of(sheet.columns[position]).names[:50])
        if rank("unit", headers[position]) != 1 or {PIECE, *_MEASURES.split()} & set(names):
            return position
    return None


def in_base_units(
    layout: Layout, parts: Keys, rows: Ints, known: Units, faults: Faults
) -> tuple[Floats, list[str]]:
    """The factor of every row, and the units of these. Several without one cannot be added."""
    sheet, position = layout.sheet, layout.roles["unit"]
    units, header = values_of(sheet.columns[position]), sheet.name_of(position)
    place = f"{sheet.label}, column {shown(header)}"
    factor = known.of_quantities(parts, units, place, faults)
    measures, kind = np.unique([measure(name) for name in units.names], return_inverse=True)
    rows = rows[units.codes[rows] >= 0]
    used = units.names[np.bincount(units.codes[rows], minlength=len(units.names)) > 0].tolist()
    if len(measures) > 1:
        rows = rows[np.isnan(factor[rows])]
        part, unit = parts.codes[rows], units.codes[rows]
        one = np.zeros(len(parts.names), dtype=np.int64)
        one[part] = kind[unit]
        mixed = np.zeros(len(one), dtype=bool)
        mixed[part[one[part] != kind[unit]]] = True

        def message(at: int) -> str:
            own, options = units.names[np.unique(unit[part == at])], sheet.options
            pack = next(name for name in own if measure(name) != PIECE)
            table = "--units FILE, a table of sku, unit and factor"
            return (
                f"{place}: {shown(parts.names[at])} has quantities in {listed(own)}, which cannot "
                f"be added. Convert them with "
                f"{table if options.flags else to_convert(parts.names[at], pack)}, or name the "
                f"quantity in the base unit with {options.column('quantity', 'HEADER')}. If the "
                f"quantities are not in these units, add {options.column('unit', '')}."
            )

        faults.add_each(mixed, message)
    return np.nan_to_num(factor, nan=1), used


def _joined(columns: list[Cells]) -> tuple[Cells, Ints]:
    """The cells to read, and the index of each cell among them: a text is read only once."""
    if len(columns) == 1 and isinstance(columns[0], pa.DictionaryArray):
        return distinct(columns[0])
    if len(arrow := [c for c in columns if isinstance(c, pa.Array)]) == len(columns):
        texts = pa.concat_arrays([column.cast(pa.string()) for column in arrow])
        encoded = texts.fill_null("").dictionary_encode()
        return encoded.dictionary, encoded.indices.to_numpy().astype(np.int64)
    codes = np.arange(sum(map(len, columns)))
    if len(numbers := [c for c in columns if isinstance(c, np.ndarray)]) == len(columns):
        return np.concatenate(numbers), codes
    return [cell for column in columns for cell in as_list(column)], codes


def _without_marks(cells: Cells) -> tuple[Cells, Bools]:
    """With a dash as an empty cell; and which cells say that nothing was recorded."""
    if isinstance(cells, np.ndarray):
        return cells, np.zeros(len(cells), dtype=bool)
    if isinstance(cells, pa.Array):
        texts = pc.utf8_trim_whitespace(cells)
        found = pc.index_in(texts, pa.array(["-", *_NOT_RECORDED]))
        return pc.if_else(found.is_valid(), "", texts), found.fill_null(0).to_numpy() > 0
    words = [cell.strip() if isinstance(cell, str) else None for cell in cells]
    kept = [None if w in (*_NOT_RECORDED, "-") else c for c, w in zip(cells, words, strict=True)]
    return kept, np.array([word in _NOT_RECORDED for word in words], dtype=bool)
