"""The periods that a history covers."""

from dataclasses import dataclass, replace

import numpy as np

from jaxinv._core.errors import InputError
from jaxinv._core.types import Bools, Ints
from jaxinv._problem.faults import Faults, listed, shown
from jaxinv._problem.history.timeline import Timeline
from jaxinv._problem.tables.options import Options


@dataclass(frozen=True)
class Calendar:
    """Steps are the days of dated transactions, or else the periods. They count from 0 here."""

    timeline: Timeline
    start: int  # the timeline's step at which the history starts
    dated: bool
    period_unit: str
    names: tuple[str, ...]  # [T]
    edges: Ints  # [T + 1], in steps
    skipped: Bools  # [T]

    def period_of(self, steps: Ints) -> Ints:
        return np.repeat(np.arange(len(self.names)), np.diff(self.edges))[steps]

    def first(self, periods: int) -> "Calendar":
        names, edges = self.names[:periods], self.edges[: periods + 1]
        return replace(self, names=names, edges=edges, skipped=self.skipped[:periods])

    @property
    def ends(self) -> tuple[str, str]:
        return self.timeline.name(self.start), self.timeline.name(
            self.start + int(self.edges[-1]) - 1
        )

    @property
    def span(self) -> str:
        counted = int(np.diff(self.edges) @ ~self.skipped)
        length = f"{counted:,} {self.timeline.unit}{'s' * (counted != 1)}"
        return (
            length
            if self.timeline.anchor is None
            else "{} from {} to {}".format(length, *self.ends)
        )


def calendar_of(timeline: Timeline, window: range, dated: bool, options: Options) -> Calendar:
    """Days are summed into longer periods, whose variance shows bursts."""
    periods, numbers = timeline, np.array(window)
    if dated:
        usual = "month" if len(window) >= 180 else "week" if len(window) >= 42 else "day"
        periods = Timeline(options.period or usual, timeline.first_day(window.start))
        numbers = np.array([periods.step_of(timeline.first_day(step)) for step in window])
    numbers, starts = np.unique(numbers, return_index=True)
    names = tuple(periods.name(number) for number in numbers.tolist())
    skipped = np.zeros(len(names), dtype=bool)
    for text in options.skip:
        first, _, last = text.partition("..")
        option = options.named("skip")
        since, until = (
            timeline.bound(option, first),
            timeline.bound(option, last or first, end=True),
        )
        inside = (since <= starts + window.start) & (starts + window.start <= until)
        if not inside.any():
            raise InputError(
                f"{option}: no {periods.unit} of the history starts in {shown(text)}. They run "
                f"from {names[0]} to {names[-1]}."
            )
        skipped |= inside
    if skipped.all():
        raise InputError(f"{options.named('skip')}: no period is left. Skip fewer.")
    edges = np.append(starts, len(window))
    return Calendar(timeline, window.start, dated, periods.unit, names, edges, skipped)


def with_absent(
    calendar: Calendar, absent: Bools, as_zero: bool, options: Options, faults: Faults
) -> Calendar:
    """Periods of which the history says nothing had no demand, or are skipped."""
    absent = absent & ~calendar.skipped
    if absent.any():
        effect = (
            f"They count as no demand; use {options.spelt(empty='skip')} if they were not recorded."
            if as_zero
            else f"They are left out; use {options.spelt(empty='zero')} if they had no demand."
        )
        names = listed([calendar.names[at] for at in np.flatnonzero(absent)])
        faults.warn(
            f"These {calendar.period_unit}s are missing from the history: {names}. {effect}"
        )
    return calendar if as_zero else replace(calendar, skipped=calendar.skipped | absent)
