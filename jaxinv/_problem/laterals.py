"""The lanes between locations, and whom each location asks for a part."""

import numpy as np

from jaxinv._core.network import Lanes
from jaxinv._core.types import Bools
from jaxinv._problem.faults import Faults, shown, suggestion
from jaxinv._problem.inputs import Inputs
from jaxinv._problem.sites import Sites

AskingOrders = tuple[tuple[int, ...], ...]


def build_lanes(inputs: Inputs, sites: Sites, faults: Faults) -> Lanes:
    count = len(sites.locations)
    rows = np.full((count, count), -1)  # [receiver, supplier]
    table = inputs.tables.get("lanes")
    if table is not None:
        supplier = table.look_up("from", sites.locations, "locations", faults)
        receiver = table.look_up("to", sites.locations, "locations", faults)
        known = (supplier >= 0) & (receiver >= 0)
        table.reject_duplicates(np.where(known, receiver * count + supplier, -1), faults)
        # A distance matrix saved as rows holds its diagonal too. That is harmless if it is 0.
        filled = sum(np.nan_to_num(values) for values in table.values.values()) != 0
        faults.add_each(
            known & (supplier == receiver) & filled,
            lambda row: f"{table.origin.at(row)}: this lane ends where it starts. Remove the row.",
        )
        rows[receiver[known], supplier[known]] = np.flatnonzero(known)
        rows = np.where(rows < 0, rows.T, rows)
    time, cost = (inputs.column(name, rows, faults) for name in ("lateral_time", "lateral_cost"))
    if "lateral_time" in inputs.declaration.required:  # `layouts`: the one location stands for many
        inputs.require("lateral_time", rows.ravel(), np.isnan(time).ravel(), faults)
    else:
        np.fill_diagonal(time, 0)
        np.fill_diagonal(cost, 0)
    return Lanes(time, cost)


def build_asks(
    inputs: Inputs, sites: Sites, lanes: Lanes, faults: Faults
) -> tuple[Bools, AskingOrders]:
    """Which locations are mains, and the whole order in which each location asks."""
    count, first = len(sites.locations), int(inputs.declaration.depot)
    is_main = (inputs.column("role", sites.location_rows, faults) == 1) | (not inputs.uses("role"))
    if not inputs.uses("asks"):
        return np.ones(count, dtype=bool), ((),) * count
    can_supply = is_main & (np.arange(count) >= first)
    given = _given_asks(inputs, sites, faults)
    named = [
        None if names is None else _order(names, place, at, sites, can_supply, faults)
        for at, (names, place) in enumerate(given)
    ]

    def by_distance(location: int) -> tuple[int, ...]:
        others = lanes.nearest_first(location)
        others = others[can_supply[others]]
        if inputs.declaration.depot:  # there laterals are an extra: no lane, no lateral
            others = others[~np.isnan(lanes.lateral_time[location, others])]
        return () if inputs.declaration.tree else tuple(others.tolist())

    own = [by_distance(at) if order is None else order for at, order in enumerate(named)]
    own[:first] = [()] * first
    orders = list(own)
    for location, order in enumerate(own):
        unnamed = named[location] is None
        if order and not is_main[location] and (unnamed or len(order) == 1):
            orders[location] = (order[0], *own[order[0]])
    places = [None if names is None else place for names, place in given]
    missing = asked_lanes(orders) & np.isnan(lanes.lateral_time)
    _report_missing_lanes(inputs, sites, missing, places, faults)
    return is_main, tuple(orders)


def _given_asks(
    inputs: Inputs, sites: Sites, faults: Faults
) -> list[tuple[tuple[str, ...] | None, str]]:
    given = inputs.names_by_location("asks", sites.locations, sites.location_rows)
    sets_role = "role" in inputs.overrides and inputs.uses("role")
    if sets_role and "asks" not in inputs.overrides and inputs.is_given("asks"):
        before = inputs.own("role", "locations", sites.location_rows)
        before[np.isnan(before)] = inputs.defaults.get("role", 1)
        if (before != inputs.overrides["role"]).any():
            faults.warn("Setting role voids the given `asks`: locations ask the nearest mains.")
            return [(None, "")] * len(given)
    return given


def _order(
    names: tuple[str, ...], place: str, asker: int, sites: Sites, can_supply: Bools, faults: Faults
) -> tuple[int, ...]:
    index = {name: position for position, name in enumerate(sites.locations)}
    order: list[int] = []
    for name in names:
        if name not in index:
            remedy = suggestion(name, index) or " Write several as B > C, and nobody as []."
            faults.add(f"{place}: {shown(name)} is not among the locations.{remedy}")
        elif index[name] == asker:
            faults.add(f"{place}: {shown(name)} asks itself. Take it off the list.")
        elif index[name] in order:
            faults.add(f"{place}: {shown(name)} is asked twice. Name it once.")
        elif not can_supply[index[name]]:
            faults.add(
                f"{place}: {shown(name)} is not a main warehouse, and only mains can be "
                "asked. Take it off the list, or change its role."
            )
        else:
            order.append(index[name])
    return tuple(order)


def asked_lanes(orders: AskingOrders | list[tuple[int, ...]]) -> Bools:
    """[receiver, supplier]: whether that lane is ever used."""
    asked = np.zeros((len(orders), len(orders)), dtype=bool)
    for location, order in enumerate(orders):
        asked[location, list(order)] = True
    return asked


def _report_missing_lanes(
    inputs: Inputs, sites: Sites, missing: Bools, places: list[str | None], faults: Faults
) -> None:
    """`places` says where each location's `asks` stands, if it has one."""
    table = inputs.tables.get("lanes")
    if table is None:
        if missing.any():
            faults.add(
                f"{places[missing.any(axis=1).argmax()] or inputs.label}: lateral_time is missing. "
                "Give it in [defaults] or in a `lanes` table, or give asks = [] for no lateral "
                "supply."
            )
        return

    def message(lane: int) -> str:
        receiver, supplier = (shown(sites.locations[end]) for end in divmod(lane, len(places)))
        return (
            f"{places[lane // len(places)] or table.origin.label}: lateral_time is missing from "
            f"{supplier} to {receiver}. Add the lane, give lateral_time in [defaults], or say in "
            f"`asks` whom {receiver} asks."
        )

    faults.add_each((missing & ~np.tril(missing.T)).ravel(), message)
