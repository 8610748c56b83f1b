"""The options `where` and `blank`: which rows and cells of a sheet count."""

from dataclasses import replace
from datetime import date
from fnmatch import fnmatchcase

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxinv._core.errors import InputError
from jaxinv._core.types import Bools
from jaxinv._problem.cells.keys import Keys, key_text, read_keys, unpadded
from jaxinv._problem.faults import listed, shown, suggestion
from jaxinv._problem.tables.headers import squeezed
from jaxinv._problem.tables.options import Filter
from jaxinv._problem.tables.sheet import Cells, Sheet, as_list, column_letter, spelt_out


def selected(sheet: Sheet) -> Sheet:
    if blank := sheet.options.blank:
        sheet = replace(sheet, columns=[_blanked(cells, blank) for cells in sheet.columns])
    if not sheet.options.where:
        return sheet
    kept = np.logical_and.reduce([_kept(sheet, condition) for condition in sheet.options.where])
    if len(kept) and not kept.any():
        option = sheet.options.named("where")
        raise InputError(f"{sheet.label}: no row meets all conditions of {option}. Loosen one.")
    return replace(sheet, unselected=sheet.columns).without(~kept, "not selected by where")


def position_of(sheet: Sheet, wanted: str) -> int:
    """The column with this header. One without a header goes by its letter or number."""
    for same in (str.casefold, squeezed):
        found = [at for at, h in enumerate(sheet.headers) if h and same(h) == same(wanted.strip())]
        if found:
            return found[0]
    headless = sheet.options.header_row == ()
    for at, header in enumerate(sheet.headers):
        if (headless or not header) and wanted.strip().upper() in (column_letter(at), str(at + 1)):
            return at
    raise InputError(
        f"{sheet.label}: there is no column {shown(wanted)}.{suggestion(wanted, sheet.headers)} "
        f"The headers are {listed(sheet.headers, 12)}."
    )


def values_of(cells: Cells) -> Keys:
    """Any column as names. A date is its day."""
    if isinstance(cells, list):
        cells = [c.isoformat()[:10] if isinstance(c, date) else key_text(c) for c in cells]
    return read_keys(cells)


def _kept(sheet: Sheet, condition: Filter) -> Bools:
    position = position_of(sheet, condition.header)
    keys = values_of(sheet.columns[position])
    names = [_comparable(name) for name in (*keys.names, "")]
    matched, absent = np.zeros(len(names), dtype=bool), []
    for value in condition.values:
        wanted = _comparable(value)
        if "*" in wanted and wanted not in names:
            hits = np.array([fnmatchcase(name, wanted.replace("[", "[[]")) for name in names])
        else:
            hits = np.array(names, dtype=object) == wanted
        matched |= hits
        absent += [] if hits.any() else [value]
    place = f"{sheet.label}, column {shown(sheet.name_of(position))}"
    if condition.keeps and len(sheet.rows) and not matched[keys.codes].any():
        raise InputError(
            f"{place}: no row holds {listed(condition.values) or 'a value of an empty list'}. Its "
            f"values are {listed(keys.names, 12)}. Correct {sheet.options.named('where')}."
        )
    if absent:
        sheet.notes.append(f"{place}: no row holds {listed(absent)}, which `where` names.")
    return matched[keys.codes] == condition.keeps


def _comparable(text: str) -> str:
    return unpadded(text.casefold().removesuffix(".0"))


def _blanked(cells: Cells, blank: tuple[str, ...]) -> Cells:
    if isinstance(cells := spelt_out(cells), pa.Array):
        marked = pc.is_in(pc.utf8_trim_whitespace(cells), pa.array(blank, cells.type))
        return pc.if_else(marked, "", cells)
    return [None if key_text(cell) in blank else cell for cell in as_list(cells)]
