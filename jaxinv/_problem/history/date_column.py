"""A column of dates or periods."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxinv._core.errors import InputError
from jaxinv._core.types import Ints
from jaxinv._problem.cells.dates import TIME_OF_DAY, Label, read_labels
from jaxinv._problem.cells.keys import Keys, merged_keys
from jaxinv._problem.faults import Faults, shown
from jaxinv._problem.history.layout import Layout
from jaxinv._problem.history.period_columns import commonest_kind, kind_of
from jaxinv._problem.history.timeline import Timeline, lay_out
from jaxinv._problem.tables.selection import values_of
from jaxinv._problem.tables.sheet import Cells, Sheet, cell_at, distinct, is_empty
from jaxinv._problem.tables.vocabulary import rank

_MAX_DATES = 200_000  # distinct ones; 150 years have 55,000 days


def date_texts(cells: Cells) -> Keys:
    if isinstance(cells, pa.DictionaryArray):
        texts, codes = distinct(cells)
        days = date_texts(texts)
        return Keys(days.codes[codes], days.names)
    if isinstance(cells, pa.Array) and re.search(TIME_OF_DAY, str(cells[:1].to_pylist())):
        if pc.all(pc.match_substring_regex(cells[:100], r"^\d{4}-\d\d-\d\d[T ]")).as_py():
            cells = pc.utf8_slice_codeunits(cells, 0, 10)  # several times quicker than a pattern
        else:
            cells = pc.replace_substring_regex(cells, TIME_OF_DAY, "")
    values = values_of(cells)
    if len(values.names) > _MAX_DATES and isinstance(cells, pa.Array):
        return values_of(pc.replace_substring_regex(cells, TIME_OF_DAY, ""))
    return values


def read_dates(layout: Layout, faults: Faults) -> tuple[Timeline, Ints]:
    """The timeline of a long history, and the step of each row."""
    sheet, position, options = layout.sheet, layout.roles["date"], layout.sheet.options
    header = sheet.name_of(position)
    texts, place = date_texts(sheet.columns[position]), f"{sheet.label}, column {shown(header)}"
    if len(texts.names) > _MAX_DATES:
        raise InputError(
            f"{place}: these are not dates. Name them with {options.column('date', 'HEADER')}."
        )
    try:
        labels = read_labels(texts.names.tolist(), options.dates, place, options)
    except InputError:  # the rows that `where` left out may settle the order of day and month
        others = date_texts(sheet.whole_columns[position]).names
        labels = read_labels([*texts.names, *others], None, place, options)[: len(texts.names)]
    unit, undated = commonest_kind(labels) or ("", False)
    # A column of plain numbers may tell their length in its header: Month.
    named = next(
        (u for u in ("day", "week", "month", "quarter") if rank(u, header) is not None), None
    )
    named = named if undated and not unit else None
    if undated and "year" in layout.roles and (unit or named or options.period):
        texts = _with_year(layout, texts, labels, unit or named or options.period or "")
        labels, named = read_labels(texts.names.tolist(), "ymd", place), None
    fitting = _fitting(sheet, position, texts, labels, faults)
    timeline, steps = lay_out(fitting, options.period or named, place, False, options)
    return timeline, steps[texts.codes]


def _with_year(layout: Layout, texts: Keys, labels: list[Label | None], unit: str) -> Keys:
    """One date from the columns of the year, the month or week, and perhaps the day."""
    numbers = [f"{unit} {label.number}" if label else "?" for label in labels]
    pieces = [
        values_of(layout.sheet.columns[layout.roles["year"]]),
        Keys(texts.codes, np.array(numbers, dtype=object)),
    ]
    if "day" in layout.roles and unit == "month":
        pieces.append(values_of(layout.sheet.columns[layout.roles["day"]]))
    combinations, codes = np.unique([piece.codes for piece in pieces], axis=1, return_inverse=True)
    joined = (
        " ".join(
            piece.names[at] if at >= 0 else "?" for piece, at in zip(pieces, column, strict=True)
        )
        for column in combinations.T
    )
    names = [
        None if "?" in n else n.replace(" month", "") if len(pieces) > 2 else n for n in joined
    ]
    return merged_keys(codes.ravel(), names)


def _fitting(
    sheet: Sheet, position: int, texts: Keys, labels: list[Label | None], faults: Faults
) -> list[Label]:
    """The labels, if all are of one kind."""
    kind = commonest_kind(labels)
    fits = [label is not None and kind_of(label) == kind for label in labels]

    def message(row: int) -> str:
        cell, options = cell_at(sheet.columns[position], row), sheet.options
        fault = (
            "the date is missing"
            if is_empty(cell)
            else f"{shown(cell)} is not a date like the rest"
        )
        value = values_of([cell]).names.tolist() or [""]
        where = {sheet.name_of(position): {"not": value}}
        remedy = f"Leave such rows out with {options.spelt(where=where)}"
        if not any(fits):
            remedy = f"Name the dates with {options.column('date', 'HEADER')}"
        return f"{sheet.at(row, position)}: {fault}. {remedy}."

    faults.add_each(~np.array([*fits, False])[texts.codes], message)
    faults.raise_any()
    return [label for label in labels if label]
