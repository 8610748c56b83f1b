"""What each of a user's files holds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from jaxinv._core.errors import InputError
from jaxinv._problem.cells.dates import names_a_period
from jaxinv._problem.cells.keys import Keys, read_keys, unpadded, without_descriptions
from jaxinv._problem.faults import Faults, listed
from jaxinv._problem.formats.surroundings import Expected, rough_numbers
from jaxinv._problem.history.layout import Layout, open_history
from jaxinv._problem.history.reader import ReadHistory, read_history
from jaxinv._problem.history.roles import Roles
from jaxinv._problem.starter.shipments import read_shipments
from jaxinv._problem.starter.tree import Tree, tree_of
from jaxinv._problem.tables.files import open_sheet, paths_in, table_paths
from jaxinv._problem.tables.headers import ColumnMap, squeezed
from jaxinv._problem.tables.key_columns import KeyReader
from jaxinv._problem.tables.measures import NO_UNITS, Units, read_units, unit_positions
from jaxinv._problem.tables.options import Undecided, read_options
from jaxinv._problem.tables.selection import values_of
from jaxinv._problem.tables.sheet import Cells, Sheet, holds
from jaxinv._problem.tables.vocabulary import rank, surest

OF_PARTS = ("price", "lead_time", "min_order", "pack_size", "order_cost")
OF_CELLS = ("decimal", "blank", "negative")  # options that hold for every file
_OWN_NAMES = ("rate", "holding_cost", *OF_PARTS)
_BY_CONTENT = {
    "ordered": True,
    "received": True,
    "ordered quantity": False,
    "received quantity": False,
}
_FEWEST_NUMBERED = 4  # columns that count as periods though their headers are bare numbers


@dataclass(eq=False)
class Export:
    """A table of a file, and what a problem file must say of it."""

    path: str
    sheet: Sheet
    options: dict[str, object] = field(default_factory=dict)
    columns: dict[str, str] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)  # why the options are there
    guesses: list[str] = field(default_factory=list)  # what the options assume
    sku: int | None = None  # the column that holds the history's parts, whatever its header
    line_value: int | None = None  # a column that is called like a price, but holds a row's total
    price: int | None = None  # the column of prices, where its header is not the likeliest
    more: list[str] = field(default_factory=list)  # the paths of further files
    several: dict[str, object] = field(default_factory=dict)  # in place of one of `columns`
    is_wide: bool = False  # a history with a column for each period
    counts_packs: bool = False
    tree: Tree | None = None  # of a ledger with transfers between its sites

    @property
    def paths(self) -> list[str]:
        return [self.path, *self.more]

    @property
    def is_a_plan(self) -> bool:
        """Under a plan's own names, `stock` is a level, and no count of units on hand."""
        return {"stock", "reorder_point"} <= set(self.sheet.headers)

    @property
    def has_own_stock(self) -> bool:
        others = (self.position(name) for name in ("on_order", "minimum", "maximum"))
        return {"sku", "stock"} <= set(self.sheet.headers) and set(others) == {None}

    @property
    def has_receipts(self) -> bool:
        return self.position("ordered") is not None and self.position("received") is not None

    @property
    def has_open_orders(self) -> bool:
        def any_of(*names: str) -> bool:
            return any(self.position(name) is not None for name in names)

        if any_of("stock", "movement") or (any_of("customer") and not any_of("supplier")):
            return False
        of_purchases = any_of("purchase order", "supplier") and any_of("due", "received quantity")
        arrived = self.position("received") if self.has_receipts else None
        awaited = arrived is not None and holds(self.sheet.columns[arrived], "").any()
        is_open = awaited or (of_purchases and (arrived is None or any_of("received quantity")))
        return any_of("on_order") or (any_of("ordered quantity") and bool(is_open))

    @property
    def is_of_orders(self) -> bool:
        return self.has_open_orders or self.has_receipts

    def has(self, name: str) -> bool:
        """Whether a column goes by jaxinv's own name."""
        return any(ColumnMap().resolve(header, "", [name]) for header in self.sheet.headers)

    def position(self, name: str) -> int | None:
        """Of the column that means `name`, as jaxinv or an ERP system calls it."""
        if name == "sku" and self.sku is not None:
            return self.sku
        if name == "price" and self.price is not None:
            return self.price
        headers = self.sheet.headers
        if name in _BY_CONTENT and self.sheet.columns:  # "Received" may be a date or a quantity
            headers = [
                header
                if rank(name, header) is not None and _holds_dates(cells) == _BY_CONTENT[name]
                else ""
                for header, cells in zip(headers, self.sheet.columns, strict=True)
            ]
        own = [at for at, h in enumerate(headers) if ColumnMap().resolve(h, "", [name])]
        free = ["" if at == self.line_value else header for at, header in enumerate(headers)]
        found = own or ([] if name in ("rate", "holding_cost") else surest(name, free))
        return found[0] if found else None

    def levels(self) -> dict[str, str]:
        """The headers of a reorder point with its lot or its maximum, by a plan's names."""
        if self.is_a_plan:
            return {"reorder_point": "reorder_point"}
        point = self.position("minimum")
        for name, other in (("order_quantity", "lot"), ("stock", "maximum")):
            if point is not None and (at := self.position(other)) is not None:
                return {"reorder_point": self.sheet.headers[point], name: self.sheet.headers[at]}
        return {}


@dataclass
class Exports:
    history: tuple[Export, ReadHistory] | None = None
    units: Export | None = None
    others: list[Export] = field(default_factory=list)
    unused: list[str] = field(default_factory=list)


def survey(
    paths: Sequence[str], flags: Mapping[str, object], columns: Mapping[str, str]
) -> Exports:
    """`flags` and `columns` are those of the history."""
    exports, refusals, histories = Exports(), [], {}
    roles = Roles({role: (header,) for role, header in columns.items()}, ("quantity",))
    for path in dict.fromkeys(
        table for written in paths_in(list(paths)) for table in table_paths(written)
    ):
        try:
            layout = _opened(path, flags, roles)
        except InputError as error:
            layout = None
            refusals.append(error)
        if layout is None or not _is_history(layout, columns):
            _add_other(exports, path, flags)
        else:
            histories[path] = layout
    has_rates = any(export.position("rate") is not None for export in exports.others)
    for is_other in (lambda layout: Export("", layout.sheet).is_of_orders, _is_of_one_day):
        for path, layout in list(histories.items()):
            if len(histories) + has_rates > 1 and is_other(layout):
                del histories[path]
                _add_other(exports, path, flags)
    units = _units(exports)
    if histories:
        _require_alike(histories)
        files = list(histories)
        layout = histories[files[0]] if len(files) == 1 else _opened(files, flags, roles)
        exports.history = _read(files, layout, dict(flags), dict(columns), units)
    for export in list(exports.others):
        if exports.history:
            export.sku = _column_of(export, exports.history[1].table.keys["sku"])
        if export.position("sku") is None:
            exports.others.remove(export)
            exports.unused += [export.path] * (
                not exports.units or exports.units.path != export.path
            )
    if not exports.history and all(export.position("rate") is None for export in exports.others):
        causes = "".join(f"\nAs a history, {refusal}" for refusal in refusals)
        raise InputError(f"No file holds the demand: a history, or a rate for each part.{causes}")
    return exports


def _require_alike(histories: Mapping[str, Layout]) -> None:
    """Issues and purchases, say, are no two halves of one history."""
    (first, one), *others = (
        (path, {squeezed(layout.sheet.headers[at]) for at in layout.unused} | set(layout.roles))
        for path, layout in histories.items()
    )
    for path, other in others:
        if 4 * len(one & other) < 3 * len(one | other):
            raise InputError(
                f"{listed([first, path])} are each a history, but their columns differ: "
                f"{listed(sorted(one ^ other))}. Export them alike, or leave one out."
            )


def _units(exports: Exports) -> Units:
    """Those of the first list with a unit and its factor, which may be the list of parts."""
    for export in exports.others:
        found, sheet = unit_positions(export.sheet.headers, ColumnMap()), export.sheet
        if {"unit", "factor"} <= found.keys() and not export.is_of_orders:
            columns = {name: sheet.headers[at] for name, at in found.items()}
            empty = [
                at
                for name, at in found.items()
                if name in ("unit", "factor") and holds(sheet.columns[at], "").any()
            ]
            options = export.options | (
                {"where": {sheet.headers[at]: {"not": [""]} for at in empty}} if empty else {}
            )
            exports.units = Export(export.path, sheet, options, columns)
            return read_units(
                {"path": export.path, **options}, "units", ColumnMap(), True, Faults()
            )
    return NO_UNITS


def _holds_dates(cells: Cells) -> bool:
    """True of an empty column too. Five digits may be a quantity."""
    return all(len(name) > 5 and names_a_period(name) for name in values_of(cells[:50]).names[:1])


def _column_of(export: Export, parts: Keys) -> int | None:
    """The first column that names the most of these parts, unless its header tells."""

    def shared(position: int) -> int:
        own = read_keys(export.sheet.columns[position]).names
        known = without_descriptions(parts, own).names
        return len(set(map(unpadded, known)).intersection(map(unpadded, own)))

    if (named := export.position("sku")) is not None and shared(named):
        return named
    amounts = {export.position(name) for name in ("stock", "quantity", *_OWN_NAMES)}
    headed = [at for at, header in enumerate(export.sheet.headers) if header and at not in amounts]
    best = max(headed, key=shared, default=None)
    return best if best is not None and 2 * shared(best) >= len(parts.names) else None


def _opened(path: str | list[str], flags: Mapping[str, object], roles: Roles) -> Layout:
    options = read_options(flags, "history", "init", flags=True)
    return open_history(path, "history", options, roles, Faults())


def _is_history(layout: Layout, columns: Mapping[str, str]) -> bool:
    if layout.periods:
        timed = next(iter(layout.periods.values())).unit
        return len(layout.periods) >= (2 if timed else _FEWEST_NUMBERED)
    return "quantity" in layout.roles or "quantity" in columns


def _is_of_one_day(layout: Layout) -> bool:
    """A list of stock may give its date in every row."""
    dates = layout.roles.get("date")
    return dates is not None and len(values_of(layout.sheet.columns[dates]).names) == 1


def _line_value(export: Export, layout: Layout) -> int | None:
    """The column of prices, if a part's are more alike once divided by the quantity."""
    if (position := export.position("price")) is None or "quantity" not in layout.roles:
        return None
    columns, decimal = layout.sheet.columns, layout.sheet.options.decimal
    cost, quantity = (
        pd.Series(rough_numbers(columns[at], decimal)).abs()
        for at in (position, layout.roles["quantity"])
    )
    part = read_keys(columns[layout.roles["sku"]]).codes
    rows = pd.DataFrame({"cost": cost, "each": cost / quantity})[(cost > 0) & (quantity > 0)]
    spread = rows.apply(np.log).groupby(part[rows.index]).std().sum()
    return position if spread["each"] < spread["cost"] else None


def _read(
    paths: list[str],
    layout: Layout,
    given: dict[str, object],
    columns: dict[str, str],
    units: Units,
) -> tuple[Export, ReadHistory]:
    """Where the reader stops to ask, take the answer that the file points to."""
    export = Export(
        paths[0], layout.sheet, given, columns, more=paths[1:], is_wide=bool(layout.periods)
    )
    while True:
        try:
            read = read_history(layout, "year", KeyReader(), Faults(), units)
            break
        except Undecided as question:
            before = dict(given)
            for name, value in question.likely.items():
                earlier = given.get(name)
                both = isinstance(earlier, Mapping) and isinstance(value, Mapping)
                given[name] = {**earlier, **value} if both else value  # type: ignore[dict-item]
            if given == before:
                raise
            export.remarks += question.evidence.splitlines()
            export.guesses += [question.guess] * bool(question.guess)
            layout = _opened(paths, given, layout.chosen)
    export.sheet, export.sku = layout.sheet, layout.roles["sku"]
    export.line_value = _line_value(export, layout)
    named = {
        role: header
        for role, header in read.table.origin.headers.items()
        if role not in ("year", "day")
    }
    export.columns = named | columns
    if "year" in layout.roles:  # a date in several columns is found as it is now
        export.columns.pop("date", None)
    if read.likely_since:
        export.columns["since"] = read.likely_since
    if ends := {name: value for name, value in read.likely_ends.items() if name not in given}:
        given |= ends
        export.remarks.append(f"No part has any demand beyond the {' and '.join(ends)} given here.")
    try:
        if "location" in layout.roles and (found := read_shipments(layout, paths)):
            export.tree = tree_of(*found, read.table.keys["location"].names.tolist())
    except InputError as error:  # of a row that is no demand
        export.remarks += ["Transfers between sites could not be read.", *str(error).splitlines()]
    return export, read


def _add_other(exports: Exports, path: str, flags: Mapping[str, object]) -> None:
    def meaning(header: str) -> str | None:
        export = Export(path, Sheet("", [header], [], range(0)))
        names = (
            "sku",
            "location",
            "stock",
            *_OWN_NAMES,
            "on_order",
            "ordered",
            "received",
            "factor",
        )
        return next((name for name in names if export.position(name) is not None), None)

    given = {name: flags[name] for name in OF_CELLS if name in flags}
    options = read_options(given, "parts", "init", flags=True)
    export = Export(path, open_sheet(path, "parts", Expected("parts", meaning, (), options)), given)
    names = ("stock", "quantity", "factor", *_OWN_NAMES)
    if (
        export.levels()
        or export.is_of_orders
        or any(export.position(name) is not None for name in names)
    ):
        exports.others.append(export)
    else:
        exports.unused.append(path)
