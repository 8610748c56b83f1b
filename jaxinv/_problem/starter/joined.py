"""One table of parts from several, as where prices and lead times are exported apart."""

import io
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from jaxinv._models import FOR_INIT
from jaxinv._problem.cells.keys import unpadded, without_descriptions
from jaxinv._problem.faults import Faults
from jaxinv._problem.starter.exports import OF_PARTS, Export
from jaxinv._problem.tables.headers import read_column_map
from jaxinv._problem.tables.options import read_options
from jaxinv._problem.tables.selection import selected
from jaxinv._problem.tables.table import Table
from jaxinv._problem.tables.table_reader import TableReader
from jaxinv._problem.tables.vocabulary import rank


def joined(sources: Sequence[Export]) -> pd.DataFrame:
    """The parts and own columns of the first source, with the first value that any gives."""
    tables = [_read(source) for source in sources]
    sku = tables[0].keys["sku"]
    bare, values = pd.Index(map(unpadded, sku.names)), []
    for table in tables:
        keys = without_descriptions(table.keys["sku"], sku.names)
        values.append(pd.DataFrame(table.values, pd.Index(map(unpadded, keys.names))[keys.codes]))
    given = pd.concat(values)
    # Systems write 0 for no price and for no pack.
    unset = [name for name in ("price", "pack_size") if name in given]
    given[unset] = given[unset].where(given[unset] > 0)
    found = given.groupby(level=0).first().reindex(bare).reset_index(drop=True)
    if "lead_time" in found:
        found["lead_time"] = (found["lead_time"] * 365).round(9)
    own = {
        header: cells
        for header, cells in tables[0].carried.items()
        if all(rank(name, header) is None for name in ("sku", "location", "price_unit", *OF_PARTS))
    }
    described = pd.DataFrame(own, sku.codes).groupby(level=0).first()
    found.insert(0, "sku", sku.names)
    return found.rename(columns={"lead_time": "lead_time [day]"}).join(described)


def as_workbook(table: pd.DataFrame, name: str) -> bytes:
    """Unlike a CSV file, it keeps the zeros of its keys when a user edits it."""
    file = io.BytesIO()
    with pd.ExcelWriter(file, engine="xlsxwriter") as book:
        sheet = book.book.add_worksheet(name)
        # Its options cannot keep every release from taking {=1+1} for a formula.
        sheet.add_write_handler(str, lambda own, *cell: own.write_string(*cell) if cell[2] else 0)
        table.to_excel(book, sheet_name=name, index=False, freeze_panes=(1, 1))
    return file.getvalue()


def _read(source: Export) -> Table:
    reader = TableReader(
        FOR_INIT, "year", read_column_map(source.columns | source.several, "init", FOR_INIT)
    )
    options = read_options({**source.options, "round": "up"}, "parts", "init", flags=True)
    sheet, faults = selected(replace(source.sheet, options=options)), Faults()
    table = reader.from_sheet("parts", sheet, faults, {}, sku=source.position("sku"))
    faults.raise_any()
    return table
