"""Warnings about a history that can be read, but may not mean what it seems to."""

import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import date

import numpy as np

from jaxinv._core.errors import InputError
from jaxinv._core.history import History
from jaxinv._core.time_units import convert_time
from jaxinv._core.types import Ints, Texts
from jaxinv._problem.cells.dates import names_a_period
from jaxinv._problem.faults import Faults, listed, shown
from jaxinv._problem.history.calendar import Calendar
from jaxinv._problem.history.date_column import date_texts
from jaxinv._problem.history.layout import Layout
from jaxinv._problem.history.movement_types import few_values, varies_within
from jaxinv._problem.history.movements import Movements
from jaxinv._problem.history.since import read_since
from jaxinv._problem.tables.options import Options
from jaxinv._problem.tables.selection import values_of
from jaxinv._problem.tables.sheet import Cells
from jaxinv._problem.tables.vocabulary import plain, rank

_CHANCE = 0.1  # of so many empty periods in a row, below which they are pointed out
_BEGUN = 0.6  # of the usual demand, below which the last period may not be over
_OUTLIER = 1_000  # times the part's other orders, and more than all of them together
_NO_STORE = r"quantit|qty|qte|menge|aantal|hoeveelheid|zugang|year|jahr|jaar|annee"  # in a header


def warn_of_merged_rows(layout: Layout, item: Ints, explained: list[int], faults: Faults) -> None:
    """Name the unused columns of few values, which may be stores or kinds of movement."""
    sheet, found = layout.sheet, {}
    for position in layout.unused:
        if re.search(_NO_STORE, plain(sheet.headers[position])):
            continue
        a_place = any(
            rank(name, sheet.headers[position]) is not None for name in ("location", "place")
        )
        values = (
            None
            if position in explained
            else (values_of if a_place else few_values)(sheet.columns[position])
        )
        if values is None or len(values.names) < 2:
            continue
        amounts = all(
            re.fullmatch(r"-?[\d.,]*[.,]\d+-?|-\d+|\d+-|\d\d?|\d{7,}", n)
            or (names_a_period(n) and len(n) > 6)
            for n in values.names
        )
        repeats = len(values.names) < len(item) or len(item) < 5
        if (a_place or (repeats and not amounts)) and varies_within(item, values.codes):
            found[sheet.headers[position]] = (not a_place, values.names)
    if not found:
        return
    headers = sorted(found, key=lambda header: found[header][0])[:5]
    columns = "; ".join(f"{shown(header)} ({listed(found[header][1], 3)})" for header in headers)
    first, options = headers[0], sheet.options
    faults.warn(
        f"Rows are added up whatever they hold in the unused {columns}. To keep stores apart, add "
        f"{options.column('location', first)}; to choose rows, "
        f"{options.spelt(where={first: [found[first][1][0]]})}."
    )


def likely_since(
    columns: Mapping[str, Cells], part: Ints, parts: int, calendar: Calendar, options: Options
) -> tuple[str, int] | None:
    """A column that may say when parts were new, and how many were new during the history."""
    for header, cells in columns.items():
        if rank("since", header) is None or varies_within(part, date_texts(cells).codes):
            continue
        with suppress(InputError):
            if new := int((read_since(cells, part, parts, calendar, "", options) > 0).sum()):
                return header, new
    return None


def warn_of_ends(
    history: History, calendar: Calendar, options: Options, faults: Faults
) -> dict[str, str]:
    """Exports often have columns for periods to come, and a last period that is not over.

    Returns the `start` and `end` that leave out the periods without any demand.
    """
    ends: dict[str, str] = {}
    counted = np.flatnonzero(~history.skipped)
    orders = history.orders
    demand = (
        np.bincount(orders.period, orders.quantity, history.periods) / np.diff(history.edges)
    )[counted]
    busy = np.flatnonzero(demand)
    if not len(busy):
        faults.warn("No part has any demand in the history.")
        return ends
    unit, within = history.period_unit, demand[busy[0] : busy[-1] + 1]
    quiet = (within == 0).mean() if len(within) > 2 else 1
    for side, option, count, edge in (
        ("first", "start", busy[0], busy[0]),
        ("last", "end", len(demand) - 1 - busy[-1], busy[-1]),
    ):
        if count and quiet**count < _CHANCE and not (history.dated and getattr(options, option)):
            periods = f"{count} {unit}s" if count > 1 else unit
            ends[option] = _bound(calendar, counted[edge], option)
            bound = options.spelt(**{option: ends[option]})
            faults.warn(
                f"No part has demand in the {side} {periods}, which lowers every rate. If the "
                f"history does not cover that time, add {bound}."
            )
    _warn_of_stray_dates(counted[busy], history, calendar, options, faults)
    if history.dated or (options.end and busy[-1] == len(demand) - 1) or len(within) < 2:
        return ends
    last, earlier = counted[busy[-1]], within[:-1][-24:]
    share = (
        within[-1] / np.median(earlier) if earlier.min() > within[-1] and len(earlier) > 2 else 1
    )
    timeline = calendar.timeline
    running = timeline.anchor and timeline.step_of(date.today()) == calendar.start + last
    if share < _BEGUN or running:
        sign = "is not over" if running else f"has {share:.0%} of the usual demand"
        faults.warn(
            f"The last {unit}, {calendar.names[last]}, {sign}. If it had only begun, leave it out "
            f"with {options.spelt(end=_bound(calendar, last - 1, 'end'))}."
        )
    return ends


def _warn_of_stray_dates(
    busy: Ints, history: History, calendar: Calendar, options: Options, faults: Faults
) -> None:
    """A mistyped year, or 1970 for no date, stretches the history over years without demand."""
    pauses = np.diff(history.edges[busy], append=history.edges[busy[-1]])
    at, years = int(pauses.argmax()), convert_time(pauses.max(), calendar.timeline.unit, "year")
    if years > 2 and 2 * pauses.max() > history.span:
        late = 2 * (history.orders.period <= busy[at]).mean() > 1
        option, period = ("end", busy[at]) if late else ("start", busy[at + 1])
        bound = options.spelt(**{option: _bound(calendar, period, option)})
        faults.warn(
            f"No part has demand between {calendar.names[busy[at]]} and "
            f"{calendar.names[busy[at + 1]]}, which lowers every rate. If the dates "
            f"{'after' if late else 'before'} that are slips, add {bound}."
        )


def warn_of_items(
    movements: Movements, history: History, sku: Texts, options: Options, faults: Faults
) -> None:
    """`sku` is of each item."""

    def parts(which: np.ndarray) -> str:
        return listed(list(dict.fromkeys(sku[which])))

    net = np.bincount(
        movements.item, np.where(np.isnan(movements.quantity), 0, movements.quantity), len(sku)
    )
    if (net < -1e-9).any():
        faults.warn(f"Returns exceed demand for {parts(net < -1e-9)}. Their rate is 0.")
    if len(history.gaps):
        faults.warn(
            f"Missing periods ({len(history.gaps):,}) of {parts(np.unique(history.gaps[:, 0]))} "
            f"are left out of their means. Use {options.spelt(empty='zero')} if empty cells mean "
            "no demand."
        )
    if (early := history.since < movements.since[movements.part_of]).any():
        faults.warn(f"{parts(early)} had demand before their `since`, and count from that demand.")
    if (unobserved := history.exposure()[:, 0] == 0).any():
        faults.warn(f"Nothing is recorded for {parts(unobserved)}, so they get no rate.")
    orders = history.orders
    count, total = (np.bincount(orders.part, w, len(sku)) for w in (None, orders.quantity))
    largest = np.zeros(len(sku))
    np.maximum.at(largest, orders.part, orders.quantity)
    odd = (
        (count > 3) & (largest * (count - 1) > _OUTLIER * (total - largest)) & (2 * largest > total)
    )
    if odd.any():
        faults.warn(
            f"One quantity of {parts(odd)} is over {_OUTLIER:,} times the part's others "
            f"({largest[odd][0]:,.10g}), and decides its rate. Check that it is demand."
        )


def _bound(calendar: Calendar, period: int, option: str) -> str:
    step = calendar.edges[period] if option == "start" else calendar.edges[period + 1] - 1
    step = int(step) + calendar.start
    return calendar.timeline.name(step) if calendar.timeline.anchor else str(step)
