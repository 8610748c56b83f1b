"""A history in either shape, as quantities by row and step of time."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._problem.cells.dates import Label, read_labels
from jaxinv._problem.faults import Faults, listed
from jaxinv._problem.history.calendar import Calendar, calendar_of, with_absent
from jaxinv._problem.history.date_column import read_dates
from jaxinv._problem.history.layout import Layout
from jaxinv._problem.history.quantities import read_quantities
from jaxinv._problem.history.timeline import Timeline, lay_out
from jaxinv._problem.tables.selection import values_of


@dataclass(frozen=True)
class Records:
    """Entries of shape [E]. A row and period without an entry had no demand."""

    row: Ints
    step: Ints
    quantity: Floats  # as written; NaN: not recorded
    calendar: Calendar
    dropped: dict[str, int]  # counts of rows, by the reason
    starts: tuple[Ints, Ints]  # the rows, also those without entries, and the first step of each


def wide_records(layout: Layout, faults: Faults) -> Records:
    sheet, options = layout.sheet, layout.sheet.options
    timeline, steps = _steps_of_cells(layout, faults)
    window = timeline.window(steps, options)
    calendar = calendar_of(timeline, window, False, options)
    absent = ~np.isin(window, steps)
    if timeline.anchor and 2 * absent.sum() > len(absent) and not (options.period or options.empty):
        faults.stop(
            f"{sheet.label}: the headers read as {timeline.unit}s, but most {timeline.unit}s from "
            f"{timeline.name(window[0])} to {timeline.name(window[-1])} have no column. Give the "
            f"length of a period with {options.named('period')}, or confirm the gaps with "
            f"{options.spelt(empty='skip')} or zero."
        )
    counted = np.isin(steps, np.array(window)[~calendar.skipped])
    wanted = np.count_nonzero(counted, axis=1) > 0
    periods = {
        at: label for (at, label), used in zip(layout.periods.items(), wanted, strict=True) if used
    }
    if not periods:
        faults.stop(f"{sheet.label}: no column is left. Change {options.named('skip')}.")
    quantity, blank = read_quantities(Layout(sheet, layout.roles, periods, layout.chosen), faults)
    shape = (len(periods), len(sheet.rows))
    firsts = np.broadcast_to(steps.min(axis=0) - window.start, shape[1])
    counted = np.broadcast_to(counted[wanted], shape).ravel()
    steps = np.broadcast_to(steps[wanted], shape).ravel()
    _fill_blanks(layout, quantity, blank & counted, counted, faults)
    calendar = with_absent(calendar, absent, options.empty == "zero", options, faults)
    entries = np.flatnonzero((quantity != 0) & counted)
    row, step = entries % shape[1], steps[entries] - window.start
    return Records(row, step, quantity[entries], calendar, {}, (np.arange(shape[1]), firsts))


def long_records(
    layout: Layout,
    faults: Faults,
    unwanted: Callable[[Ints, Floats], dict[str, Bools]] = lambda steps, quantity: {},
) -> Records:
    """`unwanted` marks further rows to leave out, by the reason, and warns of them itself."""
    options = layout.sheet.options
    quantity, blank = read_quantities(layout, faults)
    if options.empty == "zero":
        quantity[blank] = 0
    timeline, steps = read_dates(layout, faults)
    window = timeline.window(steps, options)
    dated = timeline.unit == "day" and timeline.anchor is not None
    calendar = calendar_of(timeline, window, dated, options)

    faults.raise_any()
    others = unwanted(steps, quantity)
    steps -= window.start
    outside = (steps < 0) | (steps >= len(window))
    period = calendar.period_of(np.where(outside, 0, steps) if outside.any() else steps)
    skipped = calendar.skipped[period] & ~outside
    limits = f"{options.named('start')} and {options.named('end')}"
    reasons = {
        f"outside {limits}": outside,
        "in skipped periods": skipped,
        "without a quantity": np.isnan(quantity) & (timeline.unit == "day") & ~(outside | skipped),
    }
    dropped = {
        reason: count for reason, rows in reasons.items() if (count := int(np.count_nonzero(rows)))
    }
    for reason, count in dropped.items():
        faults.warn(f"Rows {reason} ({count:,}) are left out.")
    row, gone = np.arange(len(steps)), np.logical_or.reduce(list(reasons.values()))
    for reason, rows in others.items():
        if count := int(np.count_nonzero(rows & ~gone)):
            dropped[reason], gone = count, gone | rows
    if dropped:
        row = np.flatnonzero(~gone)
        steps, period, quantity = steps[row], period[row], quantity[row]
    absent = np.bincount(period, minlength=len(calendar.names)) == 0
    calendar = with_absent(calendar, absent, options.empty != "skip", options, faults)
    return Records(row, steps, quantity, calendar, dropped, (row, steps))


def _steps_of_cells(layout: Layout, faults: Faults) -> tuple[Timeline, Ints]:
    """By column, and by row too if each row has its own year."""
    sheet, options = layout.sheet, layout.sheet.options
    labels = list(layout.periods.values())
    timeline, steps = lay_out(labels, options.period, sheet.label, True, options)
    for step, count in Counter(steps.tolist()).items():
        if count > 1:
            twins = [
                sheet.headers[at]
                for at, own in zip(layout.periods, steps, strict=True)
                if own == step
            ]
            top = min(sheet.header_rows, default=1)
            rows = [max(top - 1, 1), max(top, 2)]
            faults.stop(
                f"{sheet.label}: {listed(twins)} are one {timeline.unit}. If the header has "
                f"several rows, name them, as in {options.spelt(header_row=rows)}. If the columns "
                f"run on from year to year, add {options.spelt(period=timeline.unit)}."
            )
    if "year" not in layout.roles:
        return timeline, steps[:, None]
    position = layout.roles["year"]
    years = values_of(sheet.columns[position])
    texts = [f"{year} {timeline.unit} {step}" for step in steps.tolist() for year in years.names]
    dated: list[Label] = [label for label in read_labels(texts, "ymd", "") if label and label.start]
    if len(dated) < len(texts) or (years.codes < 0).any():
        faults.stop(
            f"{sheet.label}: the column {listed([sheet.headers[position]])} and the headers do not "
            f"make calendar {timeline.unit}s. Export a row per part and {timeline.unit} instead."
        )
    timeline, steps = lay_out(dated, None, sheet.label, True, options)
    return timeline, steps.reshape(len(labels), -1)[:, years.codes]


def _fill_blanks(
    layout: Layout, quantity: Floats, blank: Bools, counted: Bools, faults: Faults
) -> None:
    """A pivot table leaves every zero blank. Where zeros are written, a blank is something else."""
    options = layout.sheet.options
    if blank.any() and (
        options.empty == "zero" or not (options.empty or (quantity[counted] == 0).any())
    ):
        quantity[blank] = 0
        faults.warn(
            f"Empty cells ({blank.sum():,}) count as no demand. "
            f"Use {options.spelt(empty='skip')} if those periods were not recorded."
        )
