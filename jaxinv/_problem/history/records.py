"""A history in either shape, as quantities by row and period."""

from collections import Counter
from dataclasses import dataclass
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxinv._core.errors import InputError
from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._problem.faults import Faults, listed, shown
from jaxinv._problem.history.labels import TIME_OF_DAY, Label, read_labels
from jaxinv._problem.history.timeline import Timeline, lay_out
from jaxinv._problem.keys import Keys, key_text, read_keys
from jaxinv._problem.schema import Field
from jaxinv._problem.sheet import Cells, Sheet, as_list, cell_at, is_empty
from jaxinv._problem.units import Dimension
from jaxinv._problem.values import Reading, read_column, trusts_point

_QUANTITY = Field(Dimension.RATIO, net=True)
_NOT_RECORDED = ("NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "?")
_MAX_DATES = 200_000  # distinct ones; 150 years have 55,000 days


@dataclass(frozen=True)
class Choices:
    """What the user says where a history cannot."""

    period: str | None = None
    start: str | None = None
    end: str | None = None
    dates: str | None = None
    empty: str | None = None


@dataclass(frozen=True)
class Records:
    """Entries of shape [E]. A row and period without an entry had no demand."""

    row: Ints
    period: Ints  # index into `lengths`
    quantity: Floats  # NaN: not recorded
    lengths: Floats  # of the periods that count, in `unit`
    unit: str
    span: str  # in words


def wide_records(
    sheet: Sheet, columns: dict[int, Label], choices: Choices, faults: Faults
) -> Records:
    """`columns` holds the label of each column that is a period."""
    timeline, steps = lay_out(list(columns.values()), choices.period, sheet.label, wide=True)
    for step, count in Counter(steps.tolist()).items():
        if count > 1:
            twins = [
                sheet.headers[at] for at, own in zip(columns, steps, strict=True) if own == step
            ]
            faults.stop(f"{sheet.label}: {listed(twins)} are one {timeline.unit}. Merge them.")
    window = timeline.window(steps, choices.start, choices.end)
    inside = np.isin(steps, window)
    positions, steps = np.array(list(columns))[inside].tolist(), steps[inside]
    absent = np.setdiff1d(window, steps) if timeline.anchor else steps[:0]
    if len(absent) > len(steps) and not (choices.period or choices.empty):
        faults.stop(
            f"{sheet.label}: the headers read as {timeline.unit}s, but most {timeline.unit}s from "
            f"{timeline.name(window[0])} to {timeline.name(window[-1])} have no column. Give the "
            "length of a period with --period, or confirm the gaps with --empty skip or zero."
        )

    quantity, blank = _quantities(sheet, positions, faults)
    # A pivot table leaves every zero blank. Where zeros are written, a blank means something else.
    blank_is_zero = choices.empty == "zero" or (not choices.empty and not (quantity == 0).any())
    if blank.any() and blank_is_zero:
        quantity[blank] = 0
        faults.warn(
            f"Empty cells ({blank.sum():,}) count as no demand. "
            "Use --empty skip if those periods were not recorded."
        )
    _report_absent(absent, timeline, choices.empty == "zero", faults)
    counted = len(steps) + len(absent) * (choices.empty == "zero")
    entries = np.flatnonzero(quantity != 0)
    period, row = np.divmod(entries, len(sheet.rows))
    span = _span(timeline, range(steps.min(), steps.max() + 1), counted)
    return Records(row, period, quantity[entries], np.ones(counted), timeline.unit, span)


def long_records(sheet: Sheet, roles: dict[str, int], choices: Choices, faults: Faults) -> Records:
    quantity = np.ones(len(sheet.rows))
    if "quantity" in roles:
        quantity, blank = _quantities(sheet, [roles["quantity"]], faults)
        quantity[blank & (choices.empty == "zero")] = 0
    timeline, steps = _dates(sheet, roles["date"], choices, faults)
    window = timeline.window(steps, choices.start, choices.end)
    row = np.flatnonzero((steps >= window.start) & (steps < window.stop))
    if len(row) < len(steps):
        faults.warn(f"Rows outside --start and --end ({len(steps) - len(row):,}) are left out.")
    if timeline.unit == "day" and (unknown := np.isnan(quantity[row])).any():
        faults.warn(f"Rows without a quantity ({unknown.sum():,}) are left out.")
        row = row[~unknown]

    # Days are summed into longer periods, whose variance shows bursts.
    periods, period_of = timeline, np.array(window)
    if timeline.unit == "day" and timeline.anchor:
        usual = "month" if len(window) >= 180 else "week" if len(window) >= 42 else "day"
        periods = Timeline(choices.period or usual, timeline.first_day(window.start))
        period_of = np.array([periods.step_of(timeline.first_day(step)) for step in window])
    numbers, period_of, lengths = np.unique(period_of, return_inverse=True, return_counts=True)
    period = period_of[steps[row] - window.start]
    seen = np.bincount(period, minlength=len(numbers)) > 0
    _report_absent(numbers[~seen], periods, choices.empty != "skip", faults)
    if choices.empty == "skip":
        period, lengths = (np.cumsum(seen) - 1)[period], lengths[seen]
    span = _span(timeline, window, int(lengths.sum()))
    return Records(row, period, quantity[row], lengths.astype(float), timeline.unit, span)


def _span(timeline: Timeline, steps: range, counted: int) -> str:
    length = f"{counted:,} {timeline.unit}{'s' * (counted != 1)}"
    if timeline.anchor is None:
        return length
    return f"{length} from {timeline.name(steps[0])} to {timeline.name(steps[-1])}"


def _report_absent(steps: Ints, timeline: Timeline, as_zero: bool, faults: Faults) -> None:
    if len(steps):
        effect = (
            "They count as no demand; use --empty skip if they were not recorded."
            if as_zero
            else "They are left out of the mean; use --empty zero if they had no demand."
        )
        names = listed([timeline.name(step) for step in steps.tolist()])
        faults.warn(f"These {timeline.unit}s are missing from the history: {names}. {effect}")


def _quantities(sheet: Sheet, positions: list[int], faults: Faults) -> tuple[Floats, Bools]:
    """These columns end to end, read as one; and which cells are blank."""

    def where(index: int) -> str:
        column, row = divmod(index, len(sheet.rows))
        header = sheet.headers[positions[column]]
        return f"{sheet.label}, row {sheet.rows[row]}, column {shown(header)}"

    columns = [sheet.columns[position] for position in positions]
    cells: Cells
    if len(arrow := [c for c in columns if isinstance(c, pa.Array)]) == len(columns):
        texts = pc.utf8_trim_whitespace(pa.concat_arrays([c.cast(pa.string()) for c in arrow]))
        marked = pc.is_in(texts, pa.array(_NOT_RECORDED)).to_numpy(zero_copy_only=False)
        cells = pc.if_else(pc.or_(marked, pc.equal(texts, "-")), "", texts)
    elif all(isinstance(column, np.ndarray) for column in columns):
        cells = np.concatenate(columns)
        marked = np.zeros(len(cells), dtype=bool)
    else:
        cells = [cell for column in columns for cell in as_list(column)]
        words = [cell.strip() if isinstance(cell, str) else None for cell in cells]
        marked = np.array([word in _NOT_RECORDED for word in words], dtype=bool)
        cells = [
            None if w in (*_NOT_RECORDED, "-") else c for c, w in zip(cells, words, strict=True)
        ]
    reading = Reading(_QUANTITY, "year", where, faults, trust_point=trusts_point(sheet))
    quantity = read_column(cells, reading)
    return quantity, np.isnan(quantity) & ~marked


def _dates(sheet: Sheet, position: int, choices: Choices, faults: Faults) -> tuple[Timeline, Ints]:
    cells, column = sheet.columns[position], f"column {shown(sheet.headers[position])}"
    texts, place = _date_texts(cells), f"{sheet.label}, {column}"
    if len(texts.names) > _MAX_DATES:
        raise InputError(f"{place}: these are not dates. Name them with --column date=HEADER.")
    labels = read_labels(texts.names.tolist(), choices.dates, place)
    kind = commonest_kind(labels)
    fits = [label is not None and kind_of(label) == kind for label in labels]

    def message(row: int) -> str:
        cell = cell_at(cells, row)
        fault = (
            "the date is missing"
            if is_empty(cell)
            else f"{shown(cell)} is not a date like the rest"
        )
        return f"{sheet.label}, row {sheet.rows[row]}, {column}: {fault}. Write it as 2024-01-31."

    faults.add_each(~np.array([*fits, False])[texts.codes], message)
    faults.raise_any()
    # A column of plain numbers may tell their length in its header: Month.
    header = sheet.headers[position].lower()
    named = header if header in ("day", "week", "month", "quarter") and kind == ("", True) else None
    timeline, steps = lay_out(
        [label for label in labels if label], choices.period or named, place, wide=False
    )
    return timeline, steps[texts.codes]


def _date_texts(cells: Cells) -> Keys:
    if isinstance(cells, pa.Array):
        cells = pc.replace_substring_regex(cells, TIME_OF_DAY, "")
    elif isinstance(cells, list):
        cells = [c.isoformat()[:10] if isinstance(c, date) else key_text(c) for c in cells]
    return read_keys(cells)


def kind_of(label: Label) -> tuple[str, bool]:
    return label.unit, label.start is None


def commonest_kind(labels: list[Label | None]) -> tuple[str, bool] | None:
    kinds = Counter(kind_of(label) for label in labels if label)
    return kinds.most_common(1)[0][0] if kinds else None
