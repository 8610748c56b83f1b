"""A problem whose demand is a `history`."""

import os
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxinv._core.history import History, Orders
from jaxinv._core.time_units import convert_time
from jaxinv._core.types import Ints
from jaxinv._problem.faults import Faults, listed, shown
from jaxinv._problem.history.layout import Layout, open_history
from jaxinv._problem.history.movements import Movements
from jaxinv._problem.history.reader import ReadHistory, read_history, with_rates
from jaxinv._problem.history.repeats import side_by_side
from jaxinv._problem.history.roles import KEYS, ROLES, Roles
from jaxinv._problem.inputs import DatedParts, Inputs
from jaxinv._problem.tables.files import paths_in
from jaxinv._problem.tables.key_columns import KeyReader
from jaxinv._problem.tables.options import split_options
from jaxinv._problem.tables.table import Table

_OF_VALUES = ("negative", "round", "duplicates")  # options that choose no rows


def is_one_file(parts: object, history: object) -> bool:
    """Whether `parts` is the history's own table, with the same rows."""
    (one, own), (other, options) = (
        split_options(parts, "parts", "parts"),
        split_options(history, "history", "history"),
    )
    paths = [list(map(os.path.normpath, paths_in(source))) for source in (one, other)]
    same = one is other or paths[0] == paths[1] != []
    of_rows = {name: value for name, value in own.given.items() if name not in _OF_VALUES}
    return same and all(options.given.get(name) == value for name, value in of_rows.items())


def with_history(inputs: Inputs, source: object, faults: Faults) -> Inputs:
    return _with_read(inputs, opened(inputs, source, faults), faults)


def with_parts_and_history(inputs: Inputs, parts: object, source: object, faults: Faults) -> Inputs:
    layout = opened(inputs, source, faults)
    sheet = layout.sheet
    of_history = [at for role, at in layout.roles.items() if role not in ("sku", "since")]
    own = split_options(parts, "parts", "parts")[1]
    plain = replace(own, decimal=sheet.options.decimal, duplicates=None)
    table = inputs.reader.from_sheet(
        "parts",
        replace(sheet, options=plain),
        faults,
        {},
        {*layout.periods, *of_history},
        layout.roles["sku"],
    )
    faults.raise_any()
    merged, varying = _one_row_each(table, faults)
    inputs = _with_read(replace(inputs, tables={"parts": merged}), layout, faults)
    if layout.periods and "year" not in layout.roles:
        return inputs
    assert inputs.history is not None
    row, step = inputs.history.row_starts
    values = {name: table.values[name][row] for name in varying}
    return replace(inputs, dated_parts=DatedParts(table.keys["sku"].codes[row], step, values))


def first_values(inputs: Inputs, periods: int) -> Inputs:
    """Where a part's dated rows differ, the first value within these periods counts."""
    dated, parts = inputs.dated_parts, inputs.tables["parts"]
    if inputs.history is None or dated is None or not dated.values:
        return inputs
    early = dated.step < inputs.history.movements.calendar.edges[periods]
    by_row = pd.DataFrame(dated.values, index=dated.part)
    found = by_row[early].groupby(level=0).first().combine_first(pd.DataFrame(parts.values))
    parts = replace(parts, values={name: found[name].to_numpy() for name in parts.values})
    return replace(inputs, tables={**inputs.tables, "parts": parts})


def first_periods(inputs: Inputs, periods: int) -> Inputs:
    """Returns are netted anew, so that no later one reaches back."""
    inputs = first_values(inputs, periods)
    assert inputs.history is not None
    movements, tables = inputs.history.movements.first(periods), dict(inputs.tables)
    if dated := inputs.dated_parts:
        seen = np.zeros(len(movements.since), dtype=bool)
        seen[dated.part[dated.step < movements.calendar.edges[-1]]] = True
        known, items = tables["parts"].keys["sku"].names, seen[movements.part_of]
        for name, table in inputs.tables.items():
            parts = [
                table.keys[k].positions_in(known) for k in ("sku", "parent") if k in table.keys
            ]
            if parts:
                tables[name] = table.of_rows(
                    np.flatnonzero(np.append(seen, True)[parts].all(axis=0))
                )
        movements = replace(
            movements,
            item=(np.cumsum(items) - 1)[movements.item],
            part_of=(np.cumsum(seen) - 1)[movements.part_of[items]],
            since=movements.since[seen],
            out_of_stock=movements.out_of_stock.of_items(items),
        )
    return with_movements(replace(inputs, tables=tables, dated_parts=None, cut=True), movements)


def with_movements(inputs: Inputs, movements: Movements) -> Inputs:
    """In place of those that were read."""
    assert inputs.history is not None
    table, by_item = with_rates(inputs.tables["demand"], movements, inputs.reader.time_unit)
    read = replace(inputs.history, table=table, movements=movements, by_item=by_item)
    return _with_demand(inputs, read)


def joined_history(inputs: Inputs, group: Ints, groups: int, faults: Faults) -> History | None:
    """The history by part and group, in the time unit. `group` is that of each item."""
    if inputs.history is None:
        return None
    if "rate" in inputs.overrides:
        faults.add("set rate: the rates come from the `history`. Scale them instead.")
    movements, history = inputs.history.movements, inputs.history.by_item
    part, orders = movements.part_of, history.orders
    length = convert_time(1, movements.calendar.timeline.unit, inputs.reader.time_unit)
    since = movements.since.copy()
    since[part] = history.since
    item, _, period = history.gaps.T
    return replace(
        history,
        orders=Orders(
            part[orders.part],
            group[orders.part],
            orders.period,
            orders.time * length,
            orders.quantity,
        ),
        edges=history.edges * length,
        since=since * length,
        group_count=groups,
        gaps=np.stack([part[item], group[item], period], axis=1),
    )


def opened(
    inputs: Inputs,
    source: object,
    faults: Faults,
    name: str = "history",
    amounts: tuple[str, ...] = (),
) -> Layout:
    """A table of that shape. It takes the history's names for keys, and `amounts` as quantity."""
    label = f"{inputs.label}, {name}"
    source, options = split_options(source, name, label)
    aliases = [a for a in inputs.reader.columns.aliases if a.name in ROLES]
    chosen = {"quantity": amounts}
    for role in {alias.name for alias in aliases}:
        scopes = (name,) if amounts and role == "quantity" else (name, "history", None)
        named = (tuple(a.own for a in aliases if (a.name, a.table) == (role, t)) for t in scopes)
        chosen[role] = next(filter(None, named), chosen.get(role, ()))
    # A key's name for all tables may be meant for another, and `since` may stand in `parts`.
    elsewhere = set(ROLES if amounts else KEYS) - {a.name for a in aliases if a.table == name}
    roles = Roles({r: h for r, h in chosen.items() if h}, ("since", "quantity", *elsewhere))
    known = inputs.tables["parts"].keys["sku"].names if inputs.tables else ()
    return side_by_side(open_history(source, label, options, roles, faults, known), faults)


def _with_read(inputs: Inputs, layout: Layout, faults: Faults) -> Inputs:
    names = KeyReader(inputs.tables, inputs.reader.ignore_zeros)
    return _with_demand(
        inputs, read_history(layout, inputs.reader.time_unit, names, faults, inputs.reader.units)
    )


def _with_demand(inputs: Inputs, read: ReadHistory) -> Inputs:
    values = read.table.values | {"rate": np.nan_to_num(read.table.values["rate"])}
    tables = {**inputs.tables, "demand": replace(read.table, values=values)}
    return replace(inputs, tables=tables, history=read, fits={})


def _one_row_each(table: Table, faults: Faults) -> tuple[Table, list[str]]:
    """A row for each part, and the known columns that differ among a part's rows.

    The user's own columns that differ describe no part, and are dropped.
    """
    part = table.keys["sku"].codes
    if len(table) == len(table.keys["sku"].names):
        return table, []
    first = np.unique(part, return_index=True)[1]
    by_part = pd.DataFrame(table.values, index=part).groupby(level=0)
    varying = []
    for name in table.values:
        if len(differing := np.flatnonzero(by_part[name].nunique() > 1)):
            varying.append(name)
            faults.warn(
                f"{table.origin.label}: {shown(table.origin.headers[name])} differs among the rows "
                f"of {listed(table.keys['sku'].names[differing])}. A part's first value counts."
            )
    constant = {
        h: cells for h, cells in table.carried.items() if (cells[first][part] == cells).all()
    }
    if since := table.origin.headers.get("since"):
        constant[since] = table.carried[since]
    parts = replace(table, carried=constant, unused=tuple(h for h in table.unused if h in constant))
    values = {name: by_part[name].first().to_numpy() for name in table.values}
    return replace(parts.of_rows(first), values=values), varying
