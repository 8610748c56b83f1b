"""A table of stock as a Plan."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxinv._core.fields import LEVEL_PREFIX
from jaxinv._core.lots import point_offset
from jaxinv._core.network import Plan
from jaxinv._core.types import Floats, Ints, Texts
from jaxinv._problem.faults import Faults, listed, shown, suggestion
from jaxinv._problem.inputs import Inputs
from jaxinv._problem.schema import COLUMNS
from jaxinv._problem.sites import Sites
from jaxinv._problem.tables.table import Table, require_names


def todays_plan(inputs: Inputs, sku: Texts, sites: Sites, faults: Faults) -> Plan | None:
    """The `stock` table after [defaults], `set` and `scale`."""
    table = inputs.tables.get("stock")
    general = {**inputs.defaults, **inputs.overrides}
    everywhere = general.get("stock")
    if table is None and everywhere is None:
        if "stock" in inputs.factors:
            faults.add("scale stock: there is no `stock` table to scale. Add one.")
        return None
    stock = np.full((len(sku), len(sites.locations)), float(everywhere or 0))
    levels = np.zeros((len(sku), len(sites.groups)), dtype=np.int64)
    found = None
    own: Mapping[str, Floats] = {}
    if table is not None:
        given = plan_of(table, sku, sites, faults, {**general, **inputs.settings})
        levels, found, own = given.critical_levels, given.found, given.own
        stock = stock if "stock" in inputs.overrides else given.stock
    if "found" in inputs.overrides or (found is None and "found" in inputs.defaults):
        found = np.full(stock.shape, general["found"])
    if found is not None:
        found = np.floor(inputs.scaled("found", found.astype(float), faults) + 0.5).astype(np.int64)
    stock = inputs.scaled("stock", stock, faults)
    if not inputs.declaration.fractional_stock:
        stock = np.floor(stock + 0.5)
    if "stock" in inputs.overrides or "stock" in inputs.factors:
        levels = np.minimum(levels, stock[:, sites.group_location]).astype(np.int64)
        own = {}  # they described the stock as it was given
    return Plan(stock, levels, found, own)


def plan_of(
    table: Table, sku: Texts, sites: Sites, faults: Faults, defaults: Mapping[str, Any]
) -> Plan:
    """`defaults` fills the empty cells of `stock` and `found`, and holds the settings too."""
    part = table.look_up("sku", sku, "parts", faults)
    place = places_of(table, sites, faults)
    known = (part >= 0) & (place >= 0)
    table.reject_duplicates(np.where(known, part * len(sites.locations) + place, -1), faults)
    own_columns = [c for c in table.values if c not in COLUMNS and not c.startswith(LEVEL_PREFIX)]
    amounts = table.values.get("stock", np.full(len(table), np.nan))
    if {"reorder_point", "order_quantity"} <= table.values.keys():
        lot = table.values["order_quantity"]
        pieces = table.values["reorder_point"] + lot - point_offset(defaults) * (lot != 0)
        amounts = np.where(np.isnan(amounts), pieces, amounts)
    amounts = np.where(np.isnan(amounts), defaults.get("stock", np.nan), amounts)
    table.require("stock", np.isnan(amounts), faults)
    stock = np.zeros((len(sku), len(sites.locations)))
    stock[part[known], place[known]] = np.nan_to_num(amounts[known])

    levels = np.zeros((len(sku), len(sites.groups)), dtype=np.int64)
    groups = {name: index for index, name in enumerate(sites.groups)}
    for column, values in table.values.items():
        if not column.startswith(LEVEL_PREFIX):
            continue
        name = column.removeprefix(LEVEL_PREFIX)
        if name not in groups:
            remedy = suggestion(name, groups) or f" They are {listed(sites.groups)}."
            faults.add(
                f"{table.origin.at(None, column)}: {shown(name)} is not among the groups.{remedy}"
            )
            continue
        held_back = known & (values > 0)
        at_home = place == sites.group_location[groups[name]]
        faults.add_each(
            held_back & ~at_home,
            lambda row, column=column: (  # type: ignore[misc]
                f"{table.origin.at(row, column)}: this group is at another location. "
                "Leave the cell empty."
            ),
        )
        levels[part[held_back], groups[name]] = values[held_back]
    found = None
    if "found" in table.values and not np.isnan(table.values["found"]).all():
        counted = table.values["found"]
        counted = np.where(np.isnan(counted), defaults.get("found", np.nan), counted)
        table.require("found", np.isnan(counted), faults)
        found = np.zeros(stock.shape, dtype=np.int64)
        found[part[known], place[known]] = np.nan_to_num(counted[known])
    own = {column: np.full(stock.shape, np.nan) for column in own_columns}
    for column, cells in own.items():
        cells[part[known], place[known]] = table.values[column][known]
    return Plan(stock, levels, found, own)


def places_of(table: Table, sites: Sites, faults: Faults) -> Ints:
    alone = len(sites.locations) == 1
    if "location" not in table.keys:
        if len(table) and not alone:
            faults.add(
                f"{table.origin.label}: the column 'location' is missing, to say at which of "
                f"{listed(sites.locations)} each row is. Add it, or name its header with "
                f"{table.origin.options.column('location', 'HEADER')}."
            )
        return np.full(len(table), 0 if alone else -1)
    place = table.look_up("location", sites.locations, "locations", faults)
    unnamed = table.keys["location"].codes < 0
    if alone:
        return np.where(unnamed, 0, place)
    require_names(table.origin, "location", unnamed, faults)
    return place
