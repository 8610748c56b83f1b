"""Labels of periods, as whole numbers on one line of equal steps."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from jaxinv._core.errors import InputError
from jaxinv._core.types import Ints
from jaxinv._problem.cells.dates import Label, read_labels
from jaxinv._problem.faults import shown
from jaxinv._problem.tables.options import Options

MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}
DAYS_IN = {"day": 1, "week": 7}


@dataclass(frozen=True)
class Timeline:
    unit: str  # the length of a step
    anchor: date | None = None  # a day on which a step starts; None if steps have no dates

    def step_of(self, day: date) -> int:
        assert self.anchor is not None
        if self.unit in DAYS_IN:
            return (day - self.anchor).days // DAYS_IN[self.unit]
        months = 12 * (day.year - self.anchor.year) + day.month - self.anchor.month
        return months // MONTHS_IN[self.unit]

    def first_day(self, step: int) -> date:
        assert self.anchor is not None
        if self.unit in DAYS_IN:
            return self.anchor + timedelta(step * DAYS_IN[self.unit])
        years, month = divmod(self.anchor.month - 1 + step * MONTHS_IN[self.unit], 12)
        return date(self.anchor.year + years, month + 1, 1)

    def name(self, step: int) -> str:
        if self.anchor is None:
            return f"{self.unit} {step}"
        return self.first_day(step).isoformat()[: 10 if self.unit in DAYS_IN else 7]

    def window(self, steps: Ints, options: Options) -> range:
        """The steps from `start` to `end`; by default from the first to the last of `steps`."""
        start, end = options.named("start"), options.named("end")
        first = int(steps.min()) if options.start is None else self.bound(start, options.start)
        last = int(steps.max()) if options.end is None else self.bound(end, options.end, end=True)
        if not ((first <= steps) & (steps <= last)).any():
            raise InputError(
                f"No history lies between {start} and {end}. It runs from "
                f"{self.name(int(steps.min()))} to {self.name(int(steps.max()))}."
            )
        return range(first, last + 1)

    def bound(self, option: str, text: str, end: bool = False) -> int:
        """The first step of the date or period in `text`, or its last."""
        example = "3" if self.anchor is None else "2024-01 or 2024-01-31"
        unreadable = InputError(f"{option}: {shown(text)} cannot be read. Write it as {example}.")
        try:
            label = read_labels([text], None, option)[0]
        except InputError:
            raise unreadable from None
        if label is None or (label.start is None) != (self.anchor is None):
            raise unreadable
        if label.start is None:
            return label.number
        if not end:
            return self.step_of(label.start)
        return self.step_of(Timeline(label.unit, label.start).first_day(1) - timedelta(1))


def lay_out(
    labels: Sequence[Label], period: str | None, place: str, wide: bool, options: Options
) -> tuple[Timeline, Ints]:
    """The timeline of labels that are all of one kind, and the step of each."""
    unit, days = labels[0].unit, [label.start for label in labels if label.start]
    if period and unit not in ("", "day", period):
        option = options.named("period")
        raise InputError(f"{place}: its periods are {unit}s, not {period}s. Leave out {option}.")
    if not days:
        if not (unit or period):
            raise InputError(
                f"{place}: its periods have numbers, which do not tell their length. "
                f"Give it, as in {options.spelt(period='month')}."
            )
        return Timeline(period or unit), np.array([label.number for label in labels])
    if unit == "day" and wide and period:
        unit = period
    elif unit == "day" and period != "day":
        unit = _spacing(sorted(set(days)), wide)
    timeline = Timeline(unit, min(days))
    return timeline, np.array([timeline.step_of(day) for day in days])


def _spacing(days: list[date], wide: bool) -> str:
    """Totals per period often bear the date of its first or last day."""
    if len(days) < (2 if wide else 3):
        return "day"
    firsts = {day.day for day in days}
    ends = all((day + timedelta(1)).day == 1 for day in days)
    if ends or firsts == {1} or (wide and len(firsts) == 1):
        gaps = np.diff([12 * day.year + day.month for day in days])
        return next(unit for unit in reversed(MONTHS_IN) if not (gaps % MONTHS_IN[unit]).any())
    gaps = np.diff([day.toordinal() for day in days])
    return "week" if gaps.min() == 7 and not (gaps % 7).any() else "day"
