"""The table `estimates`: an engineer's rate, or a part to borrow from."""

import numpy as np

from jaxinv._core.life import Estimates, Life
from jaxinv._core.network import Network
from jaxinv._core.time_units import convert_time
from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._problem.faults import Faults, shown
from jaxinv._problem.inputs import Inputs
from jaxinv._problem.life.supersessions import Heirs
from jaxinv._problem.tables.table import Table


def with_estimates(
    inputs: Inputs, network: Network, life: Life, heirs: Heirs, faults: Faults
) -> tuple[Life, Estimates | None]:
    """A row without a location holds wherever demand can arise and no other row does."""
    if (table := inputs.tables.get("estimates")) is None or not len(table):
        return life, None
    sku, empty = network.parts.sku, np.full(len(table), np.nan)
    part = table.look_up("sku", sku, "parts", faults)
    like = _optional(table, "like", sku, "parts", Faults() if inputs.cut else faults)
    place = _optional(table, "location", network.locations.name, "locations", faults)
    rate = table.values.get("rate", empty) * inputs.factors.get("rate", 1)
    faults.raise_any()
    table.reject_duplicates(part * (len(network.locations.name) + 1) + place + 1, faults)
    served = np.isin(np.arange(len(network.locations.name)), network.groups.location)
    borrows, demand = like >= 0, network.location_rate
    is_idle = demand.sum(axis=1) == 0
    like = np.where(borrows, heirs.part[like], -1)

    def reject(faulty: Bools, complaint: str) -> None:
        faults.add_each(
            faulty & (not inputs.cut),
            lambda row: f"{table.origin.at(row)}: part {shown(sku[part[row]])} {complaint}",
        )

    reject(borrows & ~np.isnan(rate), "has both a rate and a part that it is like. Give one.")
    reject(~borrows & np.isnan(rate), "has no estimate. Give a `rate`, or a part as `like`.")
    reject(like == part, "is like itself, or like a part that it replaces. Name another part.")
    reject(heirs.is_old[part], "is superseded. Give the estimate for its successor.")
    reject(borrows & is_idle[like], "is like a part without demand. Give a `rate`.")
    reject((place >= 0) & ~served[place], "can have no demand at this location. Name another.")
    reject(
        ~borrows & (place < 0) & (served.sum() > 1), "has a rate, but no location. Name its own."
    )
    faults.raise_any()

    row_at, usable = np.full(demand.shape, -1), borrows | ~np.isnan(rate)
    general, local = (np.flatnonzero(usable & rows) for rows in (place < 0, place >= 0))
    row_at[part[general]] = np.where(served, general[:, None], -1)
    row_at[part[local], place[local]] = local
    cells = part, place = np.nonzero(row_at >= 0)
    rows, estimated = row_at[cells], life.estimated_rate.copy()
    estimated[cells] = np.where(borrows[rows], demand[like[rows], place], rate[rows])
    year = convert_time(1, "year", network.time_unit)
    worth = np.nan_to_num(table.values.get("worth", empty)[rows], nan=year)
    observed = _observed(inputs, network, year)[cells]
    return life._replace(estimated_rate=estimated), Estimates(
        part, place, like[rows], worth, observed
    )


def _optional(table: Table, key: str, known: np.ndarray, what: str, faults: Faults) -> Ints:
    if key not in table.keys:
        return np.full(len(table), -1)
    return table.look_up(key, known, what, faults)


def _observed(inputs: Inputs, network: Network, year: float) -> Floats:
    """How long each stock point's own record is, [P, L]. A rate in `demand` counts as a year.

    A part that the history does not list, or a ledger not yet, may not have existed: without a
    `since`, its record begins with its first order.
    """
    if (history := network.history) is None or inputs.history is None:
        return np.where(network.location_rate > 0, year, 0.0)
    observed, first = np.zeros(network.location_rate.shape), np.full(len(network.rate), np.inf)
    np.maximum.at(observed.T, network.groups.location, history.exposure().T)
    np.minimum.at(first, history.orders.part, history.orders.time)
    is_listed = np.isin(np.arange(len(first)), inputs.history.movements.part_of)
    is_known = (history.since > 0) | (is_listed & (not history.dated))
    return np.minimum(observed, np.where(is_known, np.inf, history.span - first).clip(0)[:, None])
