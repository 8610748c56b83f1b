"""How things stand today: the levels in force, stock on hand, open orders and past receipts."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxinv._core.fields import Dimension, Field
from jaxinv._core.types import Floats
from jaxinv._problem.cells.keys import read_keys
from jaxinv._problem.cells.values import read_column
from jaxinv._problem.faults import Faults, listed, shown
from jaxinv._problem.history.erp_codes import meanings, system_that_orders_below
from jaxinv._problem.starter.draft import (
    Draft,
    cells_of,
    copy_of,
    fit_keys,
    name_columns,
    names_in,
    numbers_in,
)
from jaxinv._problem.starter.exports import OF_CELLS, OF_PARTS, Export, Exports
from jaxinv._problem.tables.headers import squeezed
from jaxinv._problem.tables.options import read_options
from jaxinv._problem.tables.selection import position_of, selected, values_of
from jaxinv._problem.tables.sheet import holds, sheet_from_frame
from jaxinv._problem.tables.table import column_reading
from jaxinv._problem.tables.vocabulary import rank

_AMOUNTS = ("stock", "quantity", "on_order", "backorders", "minimum", "maximum", "lot")
_QUANTITY = Field(Dimension.RATIO, net=True)


def add_today(
    draft: Draft, exports: Exports, demand: Export, used: Collection[str], stem: str
) -> set[str]:
    """Add the tables `stock`, `position` and `receipts`. Returns the paths that were considered."""
    parts, seen = draft.tables["parts"], set()

    def placed(what: str, candidates: list[Export]) -> Export | None:
        """The first that tells at which of the demand's locations its rows are."""
        for export in map(copy_of, candidates):
            export.options = {k: v for k, v in export.options.items() if k in OF_CELLS}
            export.columns, export.remarks, export.guesses = {}, [], []
            if _place(export, demand) or what == "receipts":
                fit_keys(draft, export, parts if "sku" in parts.columns else demand)
                seen.add(export.path)
                return export
        for export in candidates[:1]:
            seen.add(export.path)
            draft.warnings.append(
                f"The {what} in {export.path} is not used: it names none of the demand's locations "
                f"({listed(names_in(demand, 'location'))}). Export it by location, or plan all as "
                "one with --column location=."
            )
        return None

    # A list of its own is by location and bin. A ledger's balances are those of its day.
    lists = sorted((e for e in exports.others if not e.is_of_orders), key=lambda e: e.path in used)
    lists += [demand] if demand.is_wide else []
    counts = [e for e in lists if e.position("stock") is not None]
    counts += [e for e in lists if e.position("quantity") is not None and e.path not in used]
    purchases = [e for e in exports.others if e.has_open_orders]
    orders = placed("list of orders", sorted(purchases, key=lambda e: e.has_receipts))
    # Under jaxinv's own headers `stock` is a level, unless open orders have no other count.
    own = [
        e for e in counts if e.is_a_plan or (e.has_own_stock and (len(counts) > 1 or not orders))
    ]
    counted = placed("stock", [e for e in counts if e not in own])
    levels = placed("list of levels", [e for e in lists if e.levels()])
    stock = None if levels else placed("stock", own) or (None if orders else counted)

    if not (levels and levels.is_a_plan):
        systems = (system_that_orders_below(e.sheet.headers) for e in (demand, *exports.others))
        draft.orders_below = next(filter(None, systems), None)
    if levels:
        draft.tables["stock"] = _as_levels(draft, levels)
    elif stock:
        draft.tables["stock"] = _as_stock(draft, copy_of(stock))
    for export in () if levels else lists:
        for at in filter(None, map(export.position, ("minimum", "maximum", "lot"))):
            draft.warnings.append(
                f"{export.path}: {shown(export.sheet.headers[at])} is not used. To evaluate how "
                "you reorder today, export a reorder point with its lot or its maximum."
            )
    if counted:
        draft.tables["position"] = _as_position(draft, counted, orders, f"{stem}-orders.xlsx")
    elif orders:
        draft.warnings.append(f"The open orders in {orders.path} need a list of stock on hand too.")
    if receipts := placed("receipts", [e for e in exports.others if e.has_receipts]):
        name_columns(receipts, ("ordered", "received"))
        draft.tables["receipts"] = receipts
    return seen


def _place(export: Export, demand: Export) -> bool:
    """Name the keys. False if the demand has several locations, and the export tells none."""
    name_columns(export, ("sku",))
    places = set(names_in(demand, "location")) if demand.columns.get("location") else set()
    places |= {str(row["location"]) for row in demand.tree.locations} if demand.tree else set()
    shared = [_places_in(export, at, places) for at in range(len(export.sheet.headers)) if places]
    export.columns["location"] = ""
    if any(shared):
        position = max(range(len(shared)), key=lambda at: len(shared[at]))
        export.columns["location"] = header = export.sheet.name_of(position)
        if set(names_in(export, "location")) - places:
            export.options["where"] = {header: sorted(shared[position])}
            export.remarks.append("Locations without demand are left out.")
    return any(shared) or len(places) < 2


def _places_in(stock: Export, position: int, places: set[str]) -> set[str]:
    """Quantities and prices may equal the codes of locations by chance."""
    names = set(read_keys(stock.sheet.columns[position]).names)
    amounts = {stock.position(name) for name in ("sku", "price_unit", *_AMOUNTS, *OF_PARTS)}
    named = rank("location", stock.sheet.headers[position]) is not None
    worded = not all(name.isdecimal() for name in places & names)
    likely = named or (position not in amounts and (worded or names <= places))
    return places & names if likely else set()


def _as_levels(draft: Draft, stock: Export) -> Export:
    stock.columns |= stock.levels()
    draft.min_max = "stock" in stock.columns and not stock.is_a_plan
    stock.columns.setdefault("stock", "stock" * stock.is_a_plan)
    if (unset := holds(cells_of(stock, "reorder_point"), "")).any() and not unset.all():
        _leave_out(stock, stock.columns["reorder_point"], [""], "Rows without levels are left out.")
    _fit_amounts(stock, "stock" if stock.columns["stock"] else "order_quantity", "first")
    return stock


def _as_stock(draft: Draft, stock: Export) -> Export:
    """Without levels, the units on hand are all that a plan can be compared with."""
    _name_count(stock, "stock")
    if not stock.has_own_stock:
        stock.remarks.append("No levels are given, so the units on hand stand in for them.")
    stock.columns |= {name: "" for name in ("reorder_point", "order_quantity") if stock.has(name)}
    draft.lacking += ["stock"] * bool(np.isnan(numbers_in(stock, "stock")).any())
    _fit_amounts(stock, "stock", "sum")
    return stock


def _name_count(export: Export, name: str) -> None:
    own = "stock" if export.position("stock") is not None else "quantity"
    name_columns(export, (own,))
    export.columns[name] = export.columns.pop(own)


def _fit_amounts(stock: Export, name: str, duplicates: str) -> None:
    amounts, keys = (
        numbers_in(stock, name),
        [key for key in ("sku", "location") if stock.columns[key]],
    )
    repeats = pd.DataFrame(
        {key: read_keys(cells_of(stock, key)).codes for key in keys}
    ).duplicated()
    on_repeats = (
        "Bins of one part are added up." if duplicates == "sum" else "A part's first row counts."
    )
    needs = {
        "duplicates": (duplicates, repeats.any(), on_repeats),
        "negative": ("zero", (amounts < 0).any(), "Negative balances count as 0."),
        "round": ("down", (np.nan_to_num(amounts) % 1).any(), "Fractions are rounded down."),
    }
    for option, (value, needed, remark) in needs.items():
        if needed:
            stock.options[option] = value
            stock.remarks.append(remark)


def _leave_out(export: Export, header: str, values: list[str], remark: str) -> None:
    earlier = export.options.get("where")
    export.options["where"] = (earlier if isinstance(earlier, dict) else {}) | {
        header: {"not": values}
    }
    export.remarks.append(remark)


def _as_position(draft: Draft, position: Export, orders: Export | None, copy: str) -> Export:
    _name_count(position, "on_hand")
    name_columns(position, ("backorders", *("on_order",) * (orders is None)))
    if orders is None:
        return position
    for at, header in enumerate(orders.sheet.headers):
        if rank("status", header) == 0:
            states = values_of(orders.sheet.columns[at]).names.tolist()
            kinds = meanings("orders", states, header)
            if closed := [s for s, of in zip(states, kinds, strict=True) if of.kind == "closed"]:
                _leave_out(
                    orders, header, closed, f"Orders that are {listed(closed)} are left out."
                )
    name_columns(orders, ("on_order", "due"))
    # The two files become one table, with one column for each header and one set of options.
    amounts = [e.columns.get(name, "") for e, name in ((position, "on_hand"), (orders, "on_order"))]
    shared = set(map(squeezed, position.sheet.headers)) & set(map(squeezed, orders.sheet.headers))
    if (
        "on_order" not in orders.columns
        or shared & set(map(squeezed, amounts))
        or "where" in orders.options
        or position.options.get("decimal") != orders.options.get("decimal")
    ):
        orders = _copied(draft, orders, copy)
    position.more = [orders.path]
    position.options = orders.options | position.options
    position.remarks = list(dict.fromkeys([*position.remarks, *orders.remarks]))
    for name, header in orders.columns.items():
        if position.columns.setdefault(name, header) != header and header:
            position.several[name] = [own for own in (position.columns[name], header) if own]
    if (numbers_in(orders, "on_order") < 0).any():
        position.options["negative"] = "zero"
    return position


def _copied(draft: Draft, orders: Export, path: str) -> Export:
    """What is still open, where that takes more than naming a column."""
    given = {name: value for name, value in orders.options.items() if name != "unknown"}
    options, faults = read_options(given, "position", "init", flags=True), Faults()
    orders = replace(orders, sheet=selected(replace(orders.sheet, options=options)))
    sheet = orders.sheet

    def amount(at: int | None) -> Floats:
        if at is None:
            return np.zeros(len(sheet.rows))
        reading = column_reading(sheet, at, "", _QUANTITY, "year", faults)
        return np.nan_to_num(read_column(sheet.columns[at], reading))

    def texts(at: int) -> np.ndarray:
        return values_of(sheet.columns[at]).by_row

    if "on_order" in orders.columns:
        still_open = amount(orders.position("on_order"))
    else:
        arrived = orders.position("received quantity")
        still_open = amount(orders.position("ordered quantity")) - amount(arrived)
        if arrived is None and (at := orders.position("received")) is not None:
            still_open *= holds(sheet.columns[at], "")
    faults.raise_any()
    names = {name: name for name in ("sku", "location", "due") if orders.columns.get(name)}
    frame = pd.DataFrame({name: texts(position_of(sheet, orders.columns[name])) for name in names})
    if units := [
        at for kind in ("purchase unit", "unit") if (at := orders.position(kind)) is not None
    ]:
        frame["order unit"] = texts(units[0])
    frame = draft.copies[path] = frame.assign(still_open=still_open)[still_open > 0]
    return Export(
        path,
        sheet_from_frame(frame, path),
        {name: value for name, value in orders.options.items() if name == "unknown"},
        names | {"on_order": "still_open"},
        [
            *orders.remarks,
            f"The open orders are a copy of what is not yet received in {orders.path}.",
        ],
    )
