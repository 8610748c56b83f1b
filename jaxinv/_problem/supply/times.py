"""Each part's lead time, its spread and its review period, at each location."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from jaxinv._core.network import Network
from jaxinv._core.supply import SupplyTimes
from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._problem.faults import Faults, shown
from jaxinv._problem.inputs import Inputs
from jaxinv._problem.schema import models_using
from jaxinv._problem.supply.receipts import fitted_to_receipts
from jaxinv._problem.supply.scope import scope_of


def has_own_lead_times(inputs: Inputs) -> bool:
    """Whether a part may lack a lead time in `parts`."""
    supply = inputs.tables.get("supply")
    return "receipts" in inputs.tables or (supply is not None and "lead_time" in supply.values)


def with_supply_times(
    inputs: Inputs, network: Network, rows_of: Mapping[str, Ints], faults: Faults
) -> Network:
    """`rows_of` has the rows of parts and locations. A part's `lead_time` becomes its longest."""
    others, buys = SupplyTimes._fields[1:], network.locations.buys_outside
    is_given = inputs.tables.keys() & {"supply", "receipts"} or any(map(inputs.is_given, others))
    if not is_given and buys.all():
        for name in others:
            inputs.scaled(name, np.zeros(1), faults)  # which warns that it has no effect
        return network
    given = _as_given(inputs, network, rows_of, faults)
    _refuse_what_the_model_lacks(inputs, network, given, faults)
    if "receipts" in inputs.tables:
        given = fitted_to_receipts(inputs, network, given, faults)
    times = {name: inputs.completed(name, own, faults) for name, own in given._asdict().items()}
    longest = np.fmax.reduce(times["lead_time"][:, buys], axis=1)
    missing = (np.isnan(times["lead_time"]) & _is_supplied(network))[:, buys].any(axis=1)
    inputs.require("lead_time", rows_of["parts"], missing | np.isnan(longest), faults)
    times["lead_time"] = np.where(
        np.isnan(times["lead_time"]), longest[:, None], times["lead_time"]
    )
    if not buys.all():  # what is set or scaled of a lead time is meant for those from outside
        ship_time = inputs.completed("ship_time", given.lead_time[:, ~buys], faults)
        unknown = np.asarray(np.isnan(ship_time).any(axis=0))
        inputs.require("ship_time", rows_of["locations"][~buys], unknown, faults)
        times["lead_time"][:, ~buys] = ship_time
        times["lead_time_sd"][:, ~buys] = np.nan_to_num(given.lead_time_sd[:, ~buys])
    return replace(
        network,
        parts=replace(network.parts, lead_time=longest),
        site_times=times if network.declaration.uses("review_period") else {},
    )


def _as_given(
    inputs: Inputs, network: Network, rows_of: Mapping[str, Ints], faults: Faults
) -> SupplyTimes:
    """NaN where nothing is. An empty cell leaves the value to a less specific row.

    A location with a supplier has its ship_time as its lead time, unless a row names it.
    """
    shape, buys = network.stock_limits.least.shape, network.locations.buys_outside

    def column(name: str, table: str) -> Floats:
        own = inputs.own(name, table, rows_of[table])
        return np.where(np.isnan(own), inputs.defaults.get(name, np.nan), own)

    reach = {name: buys | (name == "review_period") for name in SupplyTimes._fields}
    below = {"lead_time": column("ship_time", "locations")}
    times = {
        name: np.where(reached, column(name, "parts")[:, None], below.get(name, np.nan))
        for name, reached in reach.items()
    }
    if (table := inputs.tables.get("supply")) is not None:
        part, location, known = scope_of(table, network, faults)
        table.reject_duplicates(
            np.where(known, (part + 1) * (shape[1] + 1) + location + 1, -1), faults
        )
        if not table.values:
            faults.add(f"{table.origin.label}: add one of the columns {', '.join(times)}.")
        for name, values in table.values.items():
            # The last row and column are for all parts and all locations.
            cells = np.full(np.add(shape, 1), np.nan)
            cells[part[known], location[known]] = values[known]
            placed = cells[:, :1] if network.declaration.depot else cells[:, :-1]
            general = np.where(reach[name], cells[:, -1:], np.nan)
            for scoped in (general[-1], placed[-1], general[:-1], placed[:-1]):
                times[name] = np.where(np.isnan(scoped), times[name], scoped)
    return SupplyTimes(**times)


def _is_supplied(network: Network) -> Bools:
    """The stock points that need a lead time of their own, [P, L]."""
    return (network.location_rate > 0) | (network.demand_law == "fitted")


def _refuse_what_the_model_lacks(
    inputs: Inputs, network: Network, given: SupplyTimes, faults: Faults
) -> None:
    def refuse(name: str, lacking: str, cells: Bools, remedy: str) -> None:
        parts = cells.reshape(len(cells), -1).any(axis=1)
        able = " or ".join(map(shown, models_using("review_period")))
        if name in inputs.overrides or (place := _place(inputs, name)) is None:
            place = network.where("parts", int(parts.argmax()), name)
        faults.add(
            f"{place}: model '{inputs.model}' cannot plan with {lacking}, which part "
            f"{shown(network.parts.sku[parts.argmax()])} has. Use model {able}, "
            f"or {remedy}."
        )

    def values(name: str) -> Floats:
        return replace(inputs, factors={}).completed(name, getattr(given, name), faults)

    if not inputs.declaration.uses("lead_time_sd") and (late := values("lead_time_sd") > 0).any():
        refuse("lead_time_sd", "a spread of lead times", late, "leave it out")
    if inputs.declaration.uses("review_period"):
        return
    if (reviewed := values("review_period") > 0).any():
        remedy = "add the period to lead_time, which errs on the safe side"
        refuse("review_period", "a review period", reviewed, remedy)
    lead_time = values("lead_time")
    if (differs := np.fmax.reduce(lead_time, axis=1) > np.fmin.reduce(lead_time, axis=1)).any():
        refuse("lead_time", "lead times that differ by location", differs, "give the longest")


def _place(inputs: Inputs, name: str) -> str | None:
    """The first cell of `supply` that a refusal of this column can be about."""
    table = inputs.tables.get("supply")
    if table is None or name not in table.values:
        return None
    filled = table.values[name] > 0
    if name == "lead_time" and "location" in table.keys:
        filled = ~np.isnan(table.values[name]) & (table.keys["location"].codes >= 0)
    return table.origin.at(int(filled.argmax()), name) if filled.any() else None
