"""The tables `in_stock` and `stockouts`: times at which a history's demand is unknown."""

from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np

from jaxinv._core.errors import InputError
from jaxinv._core.fields import Dimension, Field
from jaxinv._core.types import Floats, Ints
from jaxinv._problem.cells.values import read_value
from jaxinv._problem.faults import Faults, shown
from jaxinv._problem.from_history import opened, with_movements
from jaxinv._problem.history.calendar import Calendar
from jaxinv._problem.history.movements import OutOfStock
from jaxinv._problem.history.records import long_records, wide_records
from jaxinv._problem.history.roles import KEYS
from jaxinv._problem.inputs import Inputs
from jaxinv._problem.tables.key_columns import KeyReader
from jaxinv._problem.tables.selection import values_of
from jaxinv._problem.tables.sheet import Sheet
from jaxinv._problem.tables.table import Table, origin_of

_SHARE_HEADERS = ("in_stock", "in stock", "instock", "available", "availability", "share")


class _Spans(NamedTuple):
    """In the steps of the history's calendar."""

    item: Ints
    start: Floats
    stop: Floats
    share: Floats  # of that time, for which the item was out of stock


def with_stockouts(inputs: Inputs, in_stock: object, faults: Faults) -> Inputs:
    """`in_stock` is that table's entry, or None. Demand while out of stock is dropped."""
    if inputs.history is None:
        name = "stockouts" if in_stock is None else "in_stock"
        raise InputError(
            f"{inputs.label}: `{name}` tells when a `history` missed demand, and there is none. "
            f"Give one in place of `demand`, or remove `{name}`."
        )
    pieces = [_of_stockouts(inputs, faults)] if "stockouts" in inputs.tables else []
    pieces += [] if in_stock is None else [_of_in_stock(inputs, in_stock, faults)]
    movements = inputs.history.movements
    edges, end = movements.calendar.edges, movements.calendar.edges[-1] + 1
    spans = _Spans(*map(np.concatenate, zip(*pieces, strict=True)))
    # All items lie end to end on one line, on which the time out of stock adds up.
    ends = (spans.item * end + np.clip([spans.start, spans.stop], 0, end - 1)).ravel()
    places, at = np.unique(np.append(ends, -1), return_inverse=True)
    level = np.cumsum(np.bincount(at[:-1], np.append(spans.share, -spans.share), len(places)))
    so_far = np.append(0, np.cumsum(level[:-1].clip(0, 1) * np.diff(places)))

    def share_out(item: Ints, start: Ints, stop: Ints) -> Floats:
        first, last = (np.interp(item * end + step, places, so_far) for step in (start, stop))
        return np.asarray((last - first) / (stop - start)).round(6)

    items = np.unique(spans.item)
    share = share_out(items[:, None], edges[:-1], edges[1:]) * ~movements.calendar.skipped
    row, period = np.nonzero(share)
    if not len(row):
        faults.warn("No time out of stock falls within the history. Check the dates and the keys.")
    kept = share_out(movements.item, movements.step, movements.step + 1) < 1
    if dropped := np.nansum(abs(movements.quantity[~kept])):
        faults.warn(
            f"The history has {dropped:,.10g} units at times when their part was out of stock. "
            "Demand is unknown then, so they are left out."
        )
    movements = replace(
        movements,
        **{name: getattr(movements, name)[kept] for name in ("item", "step", "quantity")},
        out_of_stock=OutOfStock(items[row], period, share[row, period]),
    )
    return with_movements(inputs, movements)


def _of_stockouts(inputs: Inputs, faults: Faults) -> _Spans:
    """Both days count. Without an end, the part is still out."""
    assert inputs.history is not None
    table, calendar = inputs.tables["stockouts"], inputs.history.movements.calendar
    origin, none = table.origin, np.full(len(table), np.nan)
    start, end = (table.values.get(name, none) for name in ("start", "end"))
    for name in (
        ("start", "end") if len(table) and not origin.typed else ("start",) * bool(len(table))
    ):
        if name not in table.values:
            faults.stop(
                f"{origin.label}: the column '{name}' is missing. Add it, or name the header of "
                f"that date: {origin.options.column(name, 'Your header')}."
            )
    faults.add_each(
        np.isnan(start),
        lambda row: (
            f"{origin.at(row, 'start')}: the date is missing. "
            + ("Fill it in." if origin.typed else origin.leave_out("start", ""))
        ),
    )
    faults.add_each(
        (end < start) & (not origin.options.negative),
        lambda row: (
            f"{origin.at(row, 'end')}: {date.fromordinal(int(end[row]))} is before the start, "
            f"{date.fromordinal(int(start[row]))}. If day and month are swapped, give the option "
            f"{origin.options.named('dates')}. To leave such rows out, add "
            f"{origin.options.spelt(negative='zero')}."
        ),
    )
    row, item = _items(inputs, table, faults)
    stop = np.maximum(np.nan_to_num(end + 1, nan=np.inf), start)
    first, last = (_in_steps(calendar, days[row], origin.label) for days in (start, stop))
    return _Spans(item, first, last, np.ones(len(row)))


def _of_in_stock(inputs: Inputs, source: object, faults: Faults) -> _Spans:
    """Its periods may differ from the history's. Where it says nothing, the part was in stock."""
    assert inputs.history is not None
    layout, quiet = opened(inputs, source, faults, "in_stock", _SHARE_HEADERS), Faults()
    columns = {key: layout.roles[key] for key in KEYS if key in layout.roles}
    names = KeyReader(inputs.tables, inputs.reader.ignore_zeros)
    sheet, keys = names.read(layout.sheet, columns, ("sku",), faults)
    table = Table(origin_of(sheet, columns), keys)
    if not layout.amounts:
        faults.stop(f"{sheet.label}: no column says if a part was in stock. Add one, in_stock.")
    cells = list(sheet.columns)
    for position in layout.amounts:
        cells[position] = _shares_out(sheet, position, faults)
    row, item = _items(inputs, table, faults)
    layout = replace(layout, sheet=replace(sheet, columns=cells))
    records = (wide_records if layout.periods else long_records)(layout, quiet)
    quiet.raise_any()

    own, calendar = records.calendar, inputs.history.movements.calendar
    if own.timeline.anchor is not None:
        steps = _in_steps(calendar, _first_days(own), sheet.label)
    elif calendar.timeline == own.timeline:
        steps = np.arange(own.edges[-1] + 1.0) + own.start - calendar.start
    else:
        faults.stop(
            f"{sheet.label}: its periods, such as {own.names[0]}, are not those of the history, "
            f"such as {calendar.names[0]}. Give both tables the same headers."
        )
    record, pair = _joined(records.row, row)
    step = records.step[record]
    return _Spans(item[pair], steps[step], steps[step + 1], records.quantity[record])


def _shares_out(sheet: Sheet, position: int, faults: Faults) -> Floats:
    texts = values_of(sheet.columns[position])

    def share(text: str) -> float:
        for kind in (Dimension.FLAG, Dimension.SHARE):
            try:
                written = text.replace(",", ".").removesuffix(".0")
                return float(read_value(written, Field(kind, most=1), "day", ""))
            except InputError:
                continue
        return np.nan

    shares = np.array([*map(share, texts.names), 1.0])[texts.codes]
    faults.add_each(
        np.isnan(shares),
        lambda row: (
            f"{sheet.at(row, position)}: {shown(texts.name_at(row))} is neither yes or no, nor a "
            "share from 0 to 1 or with %. To count it as in stock, add "
            f"{sheet.options.spelt(blank=[*sheet.options.blank, texts.name_at(row)])}."
        ),
    )
    return 1 - shares


def _items(inputs: Inputs, table: Table, faults: Faults) -> tuple[Ints, Ints]:
    """Each pair of a row and an item of the history that it means. An empty place means all."""
    assert inputs.history is not None
    part = table.look_up("sku", inputs.tables["parts"].keys["sku"].names, "parts", faults)
    row, item = _joined(part, inputs.history.movements.part_of)
    of_items = inputs.tables["demand"].keys
    for key in table.keys.keys() - {"sku"}:
        own = of_items.get(key) or of_items.get("location" if key == "group" else "group")
        if own is not None:
            place = table.look_up(key, own.names, f"history's {key}s", faults)[row]
            meant = (place < 0) | (place == own.codes[item])
            row, item = row[meant], item[meant]
        elif len(table.keys[key].names) > 1:
            faults.add(
                f"{table.origin.at(None, key)}: the history has no {key}s to match these. Name its "
                f"column in [columns.history], or keep one {key} with the option `where`."
            )
    faults.raise_any()
    return row, item


def _joined(left: Ints, right: Ints) -> tuple[Ints, Ints]:
    """The places of all pairs of equal values."""
    order = np.argsort(right, kind="stable")
    first, last = (np.searchsorted(right[order], left, side) for side in ("left", "right"))
    at = np.repeat(np.arange(len(left)), last - first)
    return at, order[np.arange(len(at)) + (last - np.cumsum(last - first))[at]]


def _first_days(calendar: Calendar) -> Floats:
    steps = range(calendar.start, calendar.start + int(calendar.edges[-1]) + 1)
    return np.array([calendar.timeline.first_day(step).toordinal() for step in steps], float)


def _in_steps(calendar: Calendar, days: Floats, label: str) -> Floats:
    if calendar.timeline.anchor is None:
        raise InputError(
            f"{label}: it has dates, and the history's periods, such as {calendar.names[0]}, have "
            "none. Give the history dates, or give `in_stock` with the history's own headers."
        )
    starts = _first_days(calendar)
    return np.interp(days, starts, np.arange(len(starts)))
