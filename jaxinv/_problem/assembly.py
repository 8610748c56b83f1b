"""Joins the tables of a problem into a Network, and checks that its model has what it needs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from jaxinv._core.history import History
from jaxinv._core.network import Groups, Locations, Network, Parts
from jaxinv._core.targets import stock_limits_of
from jaxinv._core.types import Floats, Ints, Texts
from jaxinv._problem.faults import Faults
from jaxinv._problem.from_history import joined_history
from jaxinv._problem.inputs import Inputs
from jaxinv._problem.laterals import build_asks, build_lanes
from jaxinv._problem.life import with_position_and_life
from jaxinv._problem.own import own_columns, own_tables
from jaxinv._problem.plans import todays_plan
from jaxinv._problem.review import review
from jaxinv._problem.schema import columns_of
from jaxinv._problem.sites import Sites, demand_groups, find_sites
from jaxinv._problem.suppliers import build_suppliers
from jaxinv._problem.supply.times import has_own_lead_times, with_supply_times
from jaxinv._problem.tables.limits import MAX_PAIRS, MAX_PARTS
from jaxinv._problem.tables.sheet import is_empty
from jaxinv._problem.targets import is_listed, listed_targets, with_cover


@dataclass(frozen=True)
class Where:
    """Names the place of a value of the Network: its cell, [defaults] or `set`."""

    inputs: Inputs
    rows: Mapping[str, Ints]  # of each part, location and group in its table, or -1
    group_location: Ints

    def __call__(self, table: str, index: int | None, column: str) -> str:
        inputs = self.inputs
        scaled = " (scaled)" if column in inputs.factors else ""
        if column in inputs.overrides:
            return f"set {column}{scaled}"
        if table == "settings":
            return f"{inputs.label}, [settings] {column}"
        given = inputs.tables.get(table)
        row = index if index is None or table not in self.rows else int(self.rows[table][index])
        if table == "demand" and given is not None and index is not None:
            parts = inputs.tables["parts"].keys["sku"].names
            rows = np.flatnonzero(given.keys["sku"].positions_in(parts) == index)
            row = int(rows[0]) if len(rows) else -1
        if given is not None and row != -1:
            cells = given.values.get(column)
            filled = cells is not None and (row is None or not is_empty(cells[row]))
            inherited = table == "groups" and "locations" in inputs.tables
            if filled or not (column in inputs.defaults or inherited):
                return given.origin.at(row, column) + scaled
        at_locations = inputs.tables.get("locations")
        if table == "groups" and at_locations is not None and column in at_locations.values:
            location = None if index is None else int(self.group_location[index])
            return self("locations", location, column)
        section = "[defaults] " if column in inputs.defaults else ""
        return f"{inputs.label}, {section}{column}{scaled}"


def assemble(inputs: Inputs, faults: Faults) -> tuple[Network, Sites]:
    """Raises one InputError with all of `faults` and all that is found here."""
    sites = find_sites(inputs, faults)
    part_rows = _part_rows(inputs, sites, faults)
    parts = _parts(inputs, part_rows, faults)
    groups = _groups(inputs, sites, faults)
    lanes = build_lanes(inputs, sites, faults)
    is_main, asks = build_asks(inputs, sites, lanes, faults)
    targets = listed_targets(inputs, parts, sites, faults)
    waits = [*groups.max_wait, *(target.limit for target in targets if target.measure == "wait")]
    if inputs.uses("emergency_time") and (np.isfinite(waits).any() or inputs.declaration.tree):
        inputs.require("emergency_time", part_rows, np.isnan(parts.emergency_time), faults)
    rows_of = {"parts": part_rows, "locations": sites.location_rows, "groups": sites.group_rows}
    supplier = build_suppliers(inputs, sites, faults)
    locations = Locations(
        sites.locations, is_main, asks, supplier, *_resupply(inputs, sites, faults)
    )
    rate, variance_to_mean, history = _demand(inputs, parts.sku, sites, faults)
    today = todays_plan(inputs, parts.sku, sites, faults)
    network = Network(
        declaration=inputs.declaration,
        evaluation=inputs.evaluation,
        time_unit=inputs.reader.time_unit,
        settings=dict(inputs.settings),
        parts=parts,
        locations=locations,
        groups=groups,
        lanes=lanes,
        rate=rate,
        today=today,
        warnings=(),
        where=Where(inputs, rows_of, sites.group_location),
        demand_law=_demand_law(inputs, faults),
        variance_to_mean=variance_to_mean,
        listed_targets=targets,
        history=history,
        stock_limits=stock_limits_of(targets, np.zeros(len(rate), np.int64), len(sites.locations)),
        own=own_columns(inputs, rows_of, faults),
        own_tables=own_tables(inputs, {"parts": parts.sku, "locations": sites.locations}, faults),
    )
    network = with_supply_times(inputs, network, rows_of, faults)
    network = _with_owned_kept(
        inputs, with_position_and_life(inputs, network, sites, faults), faults
    )
    review(inputs, network, faults)
    faults.raise_any()
    warnings = tuple(dict.fromkeys([*inputs.warnings, *faults.warnings]))
    return with_cover(replace(network, warnings=warnings), inputs), sites


def _part_rows(inputs: Inputs, sites: Sites, faults: Faults) -> Ints:
    table = inputs.tables["parts"]
    keys = table.keys["sku"]
    table.reject_duplicates(keys.codes, faults)
    _check_size(table.origin.label, len(keys.names), sites, faults)
    if len(keys.names) == len(table):
        return np.arange(len(table))
    codes, first_rows = np.unique(keys.codes, return_index=True)  # to find the other faults too
    return first_rows[codes >= 0]


def _parts(inputs: Inputs, rows: Ints, faults: Faults) -> Parts:
    names = [name for name in columns_of("parts") if name != "holding_cost"]
    values = {name: inputs.column(name, rows, faults) for name in names}
    if stand_in := inputs.settings.get("stand_in_price"):
        stand_in = float(stand_in) * inputs.factors.get("price", 1)
        values["price"] = np.where(values["price"] > 0, values["price"], stand_in)
    unscaled = replace(inputs, factors={})
    given = unscaled.column("holding_cost", rows, faults)
    priced = np.isnan(given)
    holding_cost = np.where(priced, values["price"] * values["holding_rate"], given)
    values["holding_cost"] = inputs.scaled("holding_cost", holding_cost, faults)
    holding_rate = values["holding_rate"] * inputs.factors.get("holding_cost", 1)
    values["holding_rate"] = np.where(priced, holding_rate, np.nan)

    for name in inputs.declaration.required:
        if name == "holding_cost" and (inputs.is_given("price") or inputs.is_given("holding_rate")):
            missing, unpriced = np.isnan(holding_cost), np.isnan(values["price"])
            inputs.require("price", rows, missing & unpriced, faults)
            inputs.require("holding_rate", rows, missing & ~unpriced, faults)
        elif name in values and not (name == "lead_time" and has_own_lead_times(inputs)):
            inputs.require(name, rows, np.isnan(values[name]), faults)
    flags = values.pop("pipeline_holding")
    charged = np.where(np.isnan(flags), inputs.declaration.pipeline_holding, flags == 1)
    sku = inputs.tables["parts"].keys["sku"].names
    return Parts(sku=sku, pipeline_holding=charged, carried=_descriptions(inputs), **values)


def _descriptions(inputs: Inputs) -> dict[str, Texts]:
    """The user's own columns of `parts`, and those of `demand` that hold one value per part."""
    parts, demand = inputs.tables["parts"], inputs.tables.get("demand")
    carried = dict(parts.carried)
    if demand is None or not demand.carried:
        return carried
    sku = parts.keys["sku"].names
    part = demand.keys["sku"].positions_in(sku)
    for header, cells in demand.carried.items():
        if header not in (*carried, *parts.origin.headers.values()):
            of_part = np.full(len(sku) + 1, "", dtype=object)  # the last is for unknown parts
            of_part[part] = cells
            if (of_part[part] == cells).all():
                carried[header] = of_part[:-1]
    return carried


def _check_size(label: str, parts: int, sites: Sites, faults: Faults) -> None:
    if parts == 0:
        faults.stop(f"{label}: there are no parts. Add a row for each.")
    width = max(len(sites.locations), len(sites.groups))
    if parts > MAX_PARTS or parts * width > MAX_PAIRS:
        faults.stop(
            f"{label}: {parts:,} parts at {width:,} locations or groups are too many. The limits "
            f"are {MAX_PARTS:,} parts and {MAX_PAIRS:,} pairs. Split the parts by product family, "
            "or the network by region."
        )


def _groups(inputs: Inputs, sites: Sites, faults: Faults) -> Groups:
    def column(name: str) -> Floats:
        own = inputs.own(name, "groups", sites.group_rows)
        local = inputs.own(name, "locations", sites.location_rows[sites.group_location])
        own = np.where(np.isnan(own), local, own)
        if not is_listed(inputs, name):
            return inputs.completed(name, own, faults)
        # A change is then one of the targets that there are, and gives no group a new one.
        values = replace(inputs, overrides={}, factors={}).completed(name, own, faults)
        if (given := np.isfinite(values)).any():
            values[given] = inputs.completed(name, values[given], faults)
        return values

    return Groups(sites.groups, sites.group_location, column("max_wait"), column("penalty"))


def _resupply(inputs: Inputs, sites: Sites, faults: Faults) -> tuple[Floats, Floats, Floats]:
    rows = sites.location_rows
    ship_time, share, repair_time = (
        inputs.column(name, rows, faults)
        for name in ("ship_time", "local_repair_share", "local_repair_time")
    )
    if inputs.declaration.depot:
        ship_time[0] = share[0] = 0
        inputs.require("ship_time", rows, np.isnan(ship_time), faults)
    repair_time[np.isnan(repair_time) & (share == 0)] = 0
    if inputs.declaration.uses("local_repair_time"):
        inputs.require("local_repair_time", rows, np.isnan(repair_time), faults)
    return ship_time, share, repair_time


def _demand_law(inputs: Inputs, faults: Faults) -> str:
    laws, has_history = inputs.declaration.laws, inputs.history is not None
    usual = "fitted" if has_history and "fitted" in laws else laws[0]
    law = inputs.settings.get("demand_law", usual)
    place = Where(inputs, {}, np.zeros(0, int))("settings", None, "demand_law")
    if isinstance(law, str) and law not in laws:
        faults.add(
            f"{place}: model '{inputs.model}' has no law '{law}'. Choose from: {', '.join(laws)}."
        )
    elif law == "fitted" and not has_history:
        faults.add(f"{place}: a law is fitted to a `history`. Give one in place of `demand`.")
    return str(law)


def _with_owned_kept(inputs: Inputs, network: Network, faults: Faults) -> Network:
    if not inputs.settings.get("keep_owned"):
        return network
    if not inputs.declaration.limits:
        faults.add(f"{inputs.label}: model '{inputs.model}' has no keep_owned. Remove it.")
    elif not network.knows_owned:
        faults.add(f"{inputs.label}: keep_owned needs a `stock` table or a `position`. Add either.")
    kept = np.floor(network.owned.clip(0) + 1e-9).astype(np.int64)
    kept *= network.life is None or network.life.successor == ""
    return replace(network, stock_limits=network.stock_limits._replace(least_total=kept))


def _demand(
    inputs: Inputs, sku: Texts, sites: Sites, faults: Faults
) -> tuple[Floats, Floats, History | None]:
    """Each part's rate and variance_to_mean in each group, and the history that they come from."""
    shape = (len(sku), len(sites.groups))
    table = inputs.tables.get("demand")
    if table is None:
        if not inputs.is_given("rate"):
            faults.add(
                f"{inputs.label}: the demand is missing. Add a `demand` table with the columns "
                "sku and rate, or a `history`, or give one rate for all in [defaults]."
            )
        unknown = np.full(shape, np.nan)
        rate = np.nan_to_num(inputs.completed("rate", unknown, faults))  # `estimates` may be all
        return rate, inputs.completed("variance_to_mean", unknown, faults), None
    part = table.look_up("sku", sku, "parts", faults)
    group = demand_groups(inputs, sites, faults)
    known = (part >= 0) & (group >= 0)
    pair = np.where(known, part * shape[1] + group, -1)
    table.reject_duplicates(pair, faults)
    given = inputs.completed("rate", table.values.get("rate", np.full(len(table), np.nan)), faults)
    table.require("rate", np.isnan(given), faults)
    cells = shape[0] * shape[1] + 1  # the last takes the rows at fault
    rate, ratio = np.zeros(cells), np.full(cells, np.nan)
    rate[pair] = given
    if inputs.is_given("variance_to_mean") or "variance_to_mean" in inputs.factors:
        ratio[pair] = inputs.column("variance_to_mean", np.arange(len(table)), faults)
    history = joined_history(inputs, group, shape[1], faults)
    return rate[:-1].reshape(shape), ratio[:-1].reshape(shape), history
