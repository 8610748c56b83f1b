"""The dates from which parts could be demanded."""

import re

import numpy as np

from jaxinv._core.errors import InputError
from jaxinv._core.types import Floats, Ints
from jaxinv._problem.cells.dates import read_labels
from jaxinv._problem.faults import shown
from jaxinv._problem.history.calendar import Calendar
from jaxinv._problem.history.date_column import date_texts
from jaxinv._problem.tables.options import Options
from jaxinv._problem.tables.sheet import Cells

# How systems write that there is no date.
_NO_DATE = re.compile(r"[0\W]*|.*(?<!\d)(?:0001|1753|1899|1900)(?!\d).*")


def read_since(
    cells: Cells, part: Ints, parts: int, calendar: Calendar, place: str, options: Options
) -> Floats:
    """Each part's first step: the earliest in its rows, and 0 if one is empty or it has none."""
    texts, timeline = date_texts(cells), calendar.timeline
    names = ["" if _NO_DATE.fullmatch(name) else name for name in texts.names]
    steps = []
    for name, label in zip(names, read_labels(names, options.dates, place, options), strict=True):
        if name and (label is None or (label.start is None) != (timeline.anchor is None)):
            wanted = (
                "a date"
                if timeline.anchor
                else f"the number of a {timeline.unit}, as the history has no dates"
            )
            raise InputError(
                f"{place}: {shown(name)} is not {wanted}. Name another column as `since`."
            )
        step = (
            calendar.start
            if label is None
            else timeline.step_of(label.start)
            if label.start
            else label.number
        )
        steps.append(max(step - calendar.start, 0))
    since = np.full(parts, np.inf)
    np.minimum.at(since, part, np.array([*steps, 0], dtype=float)[texts.codes])
    return np.where(np.isinf(since), 0, since)
