"""Which locations and groups a problem has, and the group of each demand row."""

from dataclasses import dataclass

import numpy as np

from jaxinv._core.network import DEPOT
from jaxinv._core.types import Ints, Texts
from jaxinv._problem.cells.keys import texts
from jaxinv._problem.faults import Faults, listed, shown
from jaxinv._problem.inputs import Inputs
from jaxinv._problem.schema import MODELS
from jaxinv._problem.tables.limits import MAX_GROUPS, MAX_LOCATIONS
from jaxinv._problem.tables.table import Table, require_names

WAREHOUSE = "warehouse"


@dataclass(frozen=True)
class Sites:
    locations: Texts  # the depot first, if there is one
    location_rows: Ints  # in the `locations` table, or -1
    groups: Texts
    group_rows: Ints  # in the `groups` table, or -1
    group_location: Ints


def find_sites(inputs: Inputs, faults: Faults) -> Sites:
    demand, groups = inputs.tables.get("demand"), inputs.tables.get("groups")
    locations = _location_names(inputs, faults)
    first = int(inputs.declaration.depot)
    if groups is not None:
        groups.reject_duplicates(groups.keys["group"].codes, faults)
        names = groups.keys["group"].names
    elif demand is not None and _groups_stand_alone(inputs, demand):
        names = demand.keys["group"].names
    else:
        rows = _rows(inputs, "location", locations)
        names = locations[first:]
        return Sites(locations, rows, names, np.full(len(names), -1), np.arange(first, len(rows)))
    if not 0 < len(names) <= MAX_GROUPS:
        source = inputs.tables["demand" if groups is None else "groups"].origin.label
        remedy = "merge like groups" if len(names) else "add a row, or leave the table out"
        faults.stop(
            f"{source}: there are {len(names):,} groups. A problem takes 1 to {MAX_GROUPS:,}: "
            f"{remedy}."
        )
    homes = _homes(inputs, names, locations, faults)
    location_rows = _rows(inputs, "location", locations)
    return Sites(locations, location_rows, names, _rows(inputs, "group", names), homes)


def demand_groups(inputs: Inputs, sites: Sites, faults: Faults) -> Ints:
    """The group of each demand row; -1, and a fault, where it has none."""
    demand = inputs.tables["demand"]
    if len(sites.groups) == 1 and not {"group", "location"} & set(demand.keys):
        return np.zeros(len(demand), dtype=np.int64)
    group = place = np.full(len(demand), -1)
    names_group = names_place = np.zeros(len(demand), dtype=bool)
    if "group" in demand.keys:
        group = demand.look_up("group", sites.groups, "groups", faults)
        names_group = demand.keys["group"].codes >= 0
    if "location" in demand.keys:
        place = demand.look_up("location", sites.locations, "locations", faults)
        names_place = demand.keys["location"].codes >= 0
    if len(sites.groups) == 1:
        group = np.where(names_group | names_place, group, 0)
    elif len(demand) and not (names_group.any() or names_place.any()):
        faults.add(
            f"{demand.origin.label}: the column 'group' or 'location' is missing. Add one, to say "
            f"which of {listed(sites.groups)} each row is for, or name its header in [columns]."
        )
    else:
        key = "group" if "group" in demand.keys else "location"
        require_names(demand.origin, key, ~names_group & ~names_place, faults)

    # A location stands for its group if it has just one.
    counts = np.bincount(sites.group_location, minlength=len(sites.locations))
    only_group = np.full(len(sites.locations), -1)
    only_group[sites.group_location] = np.arange(len(sites.groups))
    only_group[counts != 1] = -1
    by_place = (place >= 0) & ~names_group

    def unclear(row: int) -> str:
        name, count = sites.locations[place[row]], counts[place[row]]
        remedy = "Name the group in a `group` column." if count else "Add one to `groups`."
        if inputs.declaration.depot and name == DEPOT:
            return f"{demand.origin.at(row, 'location')}: the depot has no demand. Name a base."
        return f"{demand.origin.at(row, 'location')}: {shown(name)} has {count} groups. {remedy}"

    local_group = only_group[place]
    faults.add_each(by_place & (local_group < 0), unclear)
    if len(demand) and by_place.all():
        return local_group
    faults.add_each(
        (group >= 0) & (place >= 0) & (sites.group_location[group] != place),
        lambda row: (
            f"{demand.origin.at(row, 'location')}: group {shown(sites.groups[group[row]])} is at "
            f"{shown(sites.locations[sites.group_location[group[row]]])}. A group has one "
            "location: correct the row, or give this group a name of its own."
        ),
    )
    return np.where(by_place, local_group, group)


def _groups_stand_alone(inputs: Inputs, demand: Table) -> bool:
    """Without `groups`: whether demand names groups that are not simply the locations."""
    named = "group" in demand.keys and len(demand.keys["group"].names) > 0
    return named and (inputs.declaration.one_location or "location" in demand.keys)


def _location_names(inputs: Inputs, faults: Faults) -> Texts:
    tables = inputs.tables
    if "locations" in tables:
        tables["locations"].reject_duplicates(tables["locations"].keys["location"].codes, faults)
    sources = ["locations"] if "locations" in tables else ["demand", "groups"]
    naming = [(tables[s], "location") for s in sources if s in tables]
    naming = [(table, key) for table, key in naming if key in table.keys and len(table)]
    if not naming and "groups" not in tables and not inputs.declaration.one_location:
        demand = tables.get("demand")
        naming = [(demand, "group")] if demand and "group" in demand.keys else []
    names = list(dict.fromkeys(name for table, key in naming for name in table.keys[key].names))
    if inputs.declaration.depot:
        names = [name for name in names if name != DEPOT]
    place = naming[0][0].origin.at(None, naming[0][1]) if naming else inputs.label
    if len(names) > MAX_LOCATIONS:
        faults.stop(
            f"{place}: there are {len(names):,} locations, and the limit is {MAX_LOCATIONS:,}. "
            "Split the network into regions, and solve each alone."
        )
    if len(names) > 1 and inputs.declaration.one_location:
        origin = naming[0][0].origin
        where = {origin.headers.get("location", "location"): names[:1]}
        of_export = (
            f" To plan one alone, add {origin.options.spelt(where=where)}; to take all as one, "
            f"{origin.options.column('location', '')}."
        )
        faults.stop(
            f"{place}: model '{inputs.model}' has one location, but here are {listed(names)}. "
            "Call customers of one warehouse `group`; for several warehouses use one of "
            f"{listed([name for name, model in MODELS.items() if not model.one_location], 10)}."
            + of_export
            * (not origin.typed)
        )
    return texts([DEPOT] * inputs.declaration.depot + (names or [WAREHOUSE]))


def _homes(inputs: Inputs, names: Texts, locations: Texts, faults: Faults) -> Ints:
    """Each group's location: as `groups` says, else as `demand` does, else the obvious one."""
    first = int(inputs.declaration.depot)
    index = {name: position for position, name in enumerate(locations)}
    obvious = first if len(locations) == first + 1 else -1
    homes = np.array([index.get(name, obvious) for name in names], dtype=np.int64)
    for source in ("demand", "groups"):
        table = inputs.tables.get(source)
        if table is not None and {"group", "location"} <= set(table.keys):
            group = table.keys["group"].positions_in(names)
            place = table.look_up("location", locations, "locations", faults)
            rows = np.flatnonzero((group >= 0) & (table.keys["location"].codes >= 0))[::-1]
            homes[group[rows]] = np.where(place[rows] < 0, first, place[rows])
    origin = inputs.tables["groups" if "groups" in inputs.tables else "demand"].origin
    rows = _rows(inputs, "group", names)
    faults.add_each(
        homes < first,
        lambda group: (
            f"{origin.at(rows[group] if rows[group] >= 0 else None, 'location')}: group "
            f"{shown(names[group])} needs a location. Give one of {listed(locations[first:])}."
        ),
    )
    return np.maximum(homes, first)


def _rows(inputs: Inputs, key: str, names: Texts) -> Ints:
    """The row of each name in the table that lists such names, or -1."""
    rows = np.full(len(names), -1)
    table = inputs.tables.get(f"{key}s")
    if table is not None:
        positions = table.keys[key].positions_in(names)
        rows[positions[positions >= 0]] = np.flatnonzero(positions >= 0)
    return rows
