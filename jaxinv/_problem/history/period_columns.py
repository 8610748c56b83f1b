"""The columns of a wide history, and the period of each."""

import re
from collections import Counter
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

from jaxinv._core.errors import InputError
from jaxinv._problem.cells.dates import Label, names_a_period, read_labels, split_caption
from jaxinv._problem.faults import Faults, listed, shown
from jaxinv._problem.history.timeline import Timeline
from jaxinv._problem.tables.headers import squeezed
from jaxinv._problem.tables.sheet import Sheet
from jaxinv._problem.tables.vocabulary import rank

_IN_A_YEAR = {"month": (12,), "quarter": (4,), "week": (52, 53)}
_MANY = 12  # columns of periods; fewer may describe a part


def period_columns(
    sheet: Sheet, taken: Collection[int], caption: str | None, faults: Faults
) -> dict[int, Label]:
    """Empty if there are none. `caption` picks among blocks such as Usage Jan and Value Jan."""
    if sheet.options.header_row == ():
        free = range(max(taken, default=0) + 1, len(sheet.headers))
        return {at: Label("", number=number) for number, at in enumerate(free, start=1)}
    texts = ["" if at in taken else _with_unit(h, sheet) for at, h in enumerate(sheet.headers)]
    texts = _counted_back(texts, faults)
    labels = read_labels(texts, sheet.options.dates, sheet.label, sheet.options)
    periods = _commonest(enumerate(labels))
    if len(periods) < 2 or caption:
        periods = _captioned(sheet, texts, caption) or periods
    if not periods:
        return {}
    if len(sheet.header_rows) > 1:
        periods = _extended(periods, texts)
    among = range(min(periods), max(periods))
    strays = [
        header
        for at, header in enumerate(sheet.headers)
        if at not in periods and at not in taken and (labels[at] or at in among)
    ]
    if strays:
        faults.warn(
            f"These columns are not periods like the rest, and are ignored: {listed(strays)}."
        )
    return _in_order(periods, sheet, faults)


def history_columns(sheet: Sheet, fewest: int = _MANY) -> set[int]:
    """The columns that are plainly a history, whatever else the table holds."""
    if len(sheet.headers) > fewest and sheet.options.header_row != ():
        with suppress(InputError):
            ordered = replace(sheet, options=replace(sheet.options, dates="dmy"))
            periods = period_columns(ordered, (), None, Faults())
            if len(periods) >= fewest and next(iter(periods.values())).unit:
                return set(periods)
    return set()


def kind_of(label: Label) -> tuple[str, bool]:
    return label.unit, label.start is None


def commonest_kind(labels: Iterable[Label | None]) -> tuple[str, bool] | None:
    kinds = Counter(kind_of(label) for label in labels if label)
    return kinds.most_common(1)[0][0] if kinds else None


def _commonest(labels: Iterable[tuple[int, Label | None]]) -> dict[int, Label]:
    given = {at: label for at, label in labels if label}
    kind = commonest_kind(given.values())
    return {at: label for at, label in given.items() if kind_of(label) == kind}


def _with_unit(header: str, sheet: Sheet) -> str:
    """A bare number under its year is a month, unless `period` says otherwise."""
    if len(sheet.header_rows) < 2:
        return header
    header = re.sub(r"(?i)^FY ?(?:20)?(\d\d) ", r"20\1 ", header)
    under_year = re.fullmatch(r"(\d{4}) (\d\d?)", header)
    if under_year and sheet.options.period in _IN_A_YEAR:
        return f"{under_year[1]} {sheet.options.period} {under_year[2]}"
    return header


def _counted_back(texts: list[str], faults: Faults) -> list[str]:
    """M-1 is last month beside M or M-0, or where the numbers fall. Else it is the first month."""
    found = {
        at: m
        for at, text in enumerate(texts)
        if (m := re.fullmatch(r"([A-Za-z]+)-(\d{1,3})", text))
    }
    words, numbers = {m[1] for m in found.values()}, [int(m[2]) for m in found.values()]
    if (
        len(found) < 2
        or len(words) > 1
        or split_caption(word := words.pop())[0]
        or names_a_period(word)
    ):
        return texts
    if word not in texts and 0 not in numbers and numbers[0] < numbers[1]:
        faults.warn(f"{shown(texts[min(found)])} is taken as the oldest period, not as the newest.")
        return texts
    return [
        f"{word} -{found[at][2]}" if at in found else f"{word} -0" if text == word else text
        for at, text in enumerate(texts)
    ]


def _captioned(sheet: Sheet, texts: list[str], wanted: str | None) -> dict[int, Label]:
    captions, rests = zip(*map(split_caption, texts), strict=True)
    labels = read_labels(rests, sheet.options.dates, sheet.label, sheet.options)
    blocks = {
        caption: _commonest((at, labels[at]) for at, own in enumerate(captions) if own == caption)
        for caption, count in Counter(filter(None, captions)).items()
        if count > 1
    }
    blocks = {caption: block for caption, block in blocks.items() if len(block) > 1}
    if wanted:
        return next(
            (b for caption, b in blocks.items() if squeezed(caption) == squeezed(wanted)), {}
        )
    of_demand = [caption for caption in blocks if rank("quantity", caption) is not None]
    # Text 1 and Text 2 are no periods.
    timed = [caption for caption, block in blocks.items() if next(iter(block.values())).unit]
    likely = of_demand or timed
    if len(likely) > 1 or (likely and not of_demand and len(blocks[likely[0]]) < _MANY):
        raise InputError(
            f"{sheet.label}: there are periods of {listed(likely)}. Say which are the demand, as "
            f"in {sheet.options.column('quantity', likely[0])}."
        )
    return blocks[likely[0]] if likely else {}


def _extended(periods: dict[int, Label], texts: list[str]) -> dict[int, Label]:
    """With the first periods too, where a title stands in the place of their year."""
    periods, at = dict(periods), min(periods)
    while at > 0 and (after := periods[at]).start and after.unit in _IN_A_YEAR:
        at -= 1
        day = Timeline(after.unit, after.start).first_day(-1)
        own = read_labels([split_caption(texts[at])[1]], "dmy", "")[0]
        if own != Label(after.unit, number=_number(Label(after.unit, day))):
            break
        periods[at] = Label(after.unit, day)
    return dict(sorted(periods.items()))


def _in_order(periods: dict[int, Label], sheet: Sheet, faults: Faults) -> dict[int, Label]:
    """Names such as Nov, Dec, Jan are numbered on. So are those of a fiscal year."""
    labels = list(periods.values())
    unit, numbers = labels[0].unit, [_number(label) for label in labels]
    days = [label.start for label in labels if label.start]
    if unit not in _IN_A_YEAR or (days in (sorted(days), sorted(days, reverse=True)) and days):
        return periods
    for step in (1, -1):
        pairs = list(pairwise(numbers[::step]))
        turns = [(a, b) for a, b in pairs if b != a + 1]
        if not turns or any(b != 1 or a not in _IN_A_YEAR[unit] for a, b in turns):
            continue
        if len(set(labels)) < len(labels):
            if not (sheet.options.header_row or sheet.options.period):
                break  # two years, or two blocks of one year
            faults.warn(f"The {unit}s repeat, and are read as {len(labels)} in a row.")
        elif days:
            faults.warn(f"The years are taken as fiscal years, and the {unit}s as they stand.")
        first = numbers[::step][0]
        running = {at: Label(unit, number=first + n) for n, at in enumerate(list(periods)[::step])}
        return dict(sorted(running.items()))
    return periods


def _number(label: Label) -> int:
    """Of a period within its year."""
    if label.start is None:
        return label.number
    if label.unit == "week":
        return label.start.isocalendar().week
    return (label.start.month + 2) // 3 if label.unit == "quarter" else label.start.month
