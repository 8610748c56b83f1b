"""The end of a part's life, and the table `planned`."""

import numpy as np

from jaxinv._core.life import Life
from jaxinv._core.network import Network
from jaxinv._core.time_units import convert_time
from jaxinv._core.types import Floats
from jaxinv._problem.faults import Faults, listed, shown
from jaxinv._problem.inputs import Inputs
from jaxinv._problem.life.supersessions import Heirs
from jaxinv._problem.plans import places_of
from jaxinv._problem.sites import Sites


def time_until(network: Network, days: Floats) -> Floats:
    """From the ordinals of dates."""
    return (days - network.labels.as_of.toordinal()) * convert_time(1, "day", network.time_unit)


def with_dates(
    inputs: Inputs, network: Network, life: Life, heirs: Heirs, sites: Sites, faults: Faults
) -> Life:
    parts, sku = inputs.tables["parts"], network.parts.sku
    until, last_order, shelf_life = (
        np.nan_to_num(inputs.own(name, "parts", np.arange(len(sku))), nan=np.inf)
        for name in ("until", "last_order", "shelf_life")
    )
    life = life._replace(
        until=time_until(network, until + 1),  # that day still has demand
        last_order=time_until(network, last_order),
        shelf_life=np.where(shelf_life > 0, shelf_life, np.inf),  # systems write 0 for none
    )
    faults.add_each(
        np.isfinite(last_order) & (last_order > until),
        lambda row: (
            f"{parts.origin.at(row, 'last_order')}: the last order of {shown(sku[row])}, on "
            f"{_day(network, life.last_order[row])}, is after its demand ends, on "
            f"{_day(network, time_until(network, until)[row])}. Correct or empty either date."
        ),
    )
    if (history := network.history) is not None and (life.until < 0).any():
        orders = history.orders
        late = np.unique(orders.part[orders.time - history.span >= life.until[orders.part]])
        if len(late):
            faults.warn(
                f"{parts.origin.at(int(late[0]), 'until')}: the history has demand after this "
                f"date for {listed(sku[late])}, which get no stock. Check the dates."
            )
    return _with_planned(inputs, network, life, heirs, sites, faults)


def _with_planned(
    inputs: Inputs, network: Network, life: Life, heirs: Heirs, sites: Sites, faults: Faults
) -> Life:
    if (table := inputs.tables.get("planned")) is None or not len(table):
        return life
    named = table.look_up("sku", network.parts.sku, "parts", faults)
    place, origin = places_of(table, sites, faults), table.origin
    for name in ("date", "quantity"):
        if name not in table.values:
            remedy = f"Add it, or name its header with {origin.options.column(name, 'HEADER')}."
            faults.stop(f"{origin.label}: the column '{name}' is missing. {remedy}")
        faults.add_each(
            np.isnan(table.values[name]),
            lambda row, name=name: (  # type: ignore[misc]
                f"{origin.at(row, name)}: the value is missing. {origin.leave_out(name, '')}"
            ),
        )
    faults.raise_any()
    part, units = heirs.part[named], table.values["quantity"] * heirs.ratio[named]
    time = time_until(network, table.values["date"])
    faults.add_each(
        (time >= life.until[part]) & (time >= 0),
        lambda row: (
            f"{origin.at(row, 'date')}: {_day(network, time[row])} is after the demand for "
            f"{shown(network.parts.sku[part[row]])} ends, as "
            f"{inputs.tables['parts'].origin.at(int(part[row]), 'until')} says. Correct either."
        ),
    )
    if (past := time < 0).any():
        faults.warn(
            f"{origin.at(int(past.argmax()), 'date')}: planned demand before "
            f"{network.labels.as_of} counts as done ({past.sum():,} of the rows). If it is still "
            "open, give it a new date, or count it among the backorders of `position`."
        )
    # What the next run could order only too late is ordered in this one.
    is_due = time <= network.time_from_outside[part, place] * (1 + 1e-9)
    due, later, first = (
        life.planned_due.copy(),
        life.planned_later.copy(),
        life.planned_first.copy(),
    )
    np.add.at(due, (part, place), units * (is_due & ~past))
    np.add.at(later, (part, place), units * ~is_due)
    np.minimum.at(first, (part, place), np.where(past, np.inf, time))
    return life._replace(planned_due=due, planned_later=later, planned_first=first)


def _day(network: Network, time: float) -> str:
    return network.labels.day_in(time, network.time_unit)
