"""Past orders as lead times, and warnings where they contradict the master data."""

from datetime import date

import numpy as np

from jaxinv._core.network import Network
from jaxinv._core.supply import SupplyTimes
from jaxinv._core.time_units import convert_time
from jaxinv._core.types import Bools, Floats
from jaxinv._problem.faults import Faults, listed, shown
from jaxinv._problem.inputs import Inputs
from jaxinv._problem.supply.estimation import Sample, estimated, sample_of
from jaxinv._problem.supply.scope import scope_of
from jaxinv._problem.tables.table import Table

# A smaller difference from the master data, or spread, is worth no planner's time.
_NOTABLE_SHARE, _NOTABLE_DAYS = 0.2, 2


def fitted_to_receipts(
    inputs: Inputs, network: Network, given: SupplyTimes, faults: Faults
) -> SupplyTimes:
    table, day = inputs.tables["receipts"], convert_time(1, "day", network.time_unit)
    part, location, known = scope_of(table, network, faults)
    if not (counts := known & (part >= 0) & _is_complete(inputs, table, faults)).any():
        faults.warn(f"{table.origin.label}: no order counts, so lead times stay as they are given.")
        return given
    days = (table.values["received"] - table.values["ordered"])[counts]
    master = given.lead_time / day
    if not inputs.declaration.uses("review_period"):  # a part has one lead time
        master, location = np.fmax.reduce(master, axis=1, keepdims=True), np.full_like(location, -1)
    buys = network.locations.buys_outside[: master.shape[1]]
    sample = sample_of(days, part[counts], location[counts], len(master), buys)
    mean, deviation, error = np.zeros((3, *master.shape))
    for at in map(np.flatnonzero, (buys, ~buys)):  # purchases say nothing of own shipments
        if len(at):
            mean[:, at], deviation[:, at], error[:, at] = estimated(
                Sample(*(sums[:, at] for sums in sample)),
                master[:, at],
                given.lead_time_sd[:, at] / day,
            )
    _warn_of_contradictions(table, network, sample, master, mean, error, faults)
    if not inputs.declaration.uses("lead_time_sd"):
        varying = (deviation > np.maximum(_NOTABLE_SHARE * mean, _NOTABLE_DAYS)) & (
            sample.orders > 1
        )
        if varying.any():
            faults.warn(
                f"{table.origin.label}: model '{inputs.model}' takes only the mean of lead times, "
                f"though they vary much for {listed(network.parts.sku[varying.any(axis=1)])}."
            )
        deviation = 0 * deviation
    spread = np.ones_like(given.lead_time) * day
    return given._replace(lead_time=mean * spread, lead_time_sd=deviation * spread)


def _is_complete(inputs: Inputs, table: Table, faults: Faults) -> Bools:
    """The rows with both dates in order. A backtest's plan knows none that came after its time."""
    origin = table.origin
    if missing := [name for name in ("ordered", "received") if name not in table.values]:
        faults.add(
            f"{origin.label}: the column '{missing[0]}' is missing. Add it, or name the header of "
            f"that date: {origin.options.column(missing[0], 'Your header')}."
        )
        return np.zeros(len(table), bool)
    ordered, received = table.values["ordered"], table.values["received"]

    def too_early(row: int) -> str:
        came, placed = (date.fromordinal(int(days[row])) for days in (received, ordered))
        return (
            f"{origin.at(row, 'received')}: {came} is before the order of {placed}. If day and "
            f"month are swapped, give the option {origin.options.named('dates')}. To leave such "
            f"rows out, add {origin.options.spelt(negative='zero')}."
        )

    if not origin.options.negative:
        faults.add_each(received < ordered, too_early)
    complete = received >= ordered
    if not complete.all():
        faults.warn(
            f"{origin.at(int(complete.argmin()))}: rows that lack a date, as open orders do, or "
            f"were received before their order, are left out: {(~complete).sum():,}."
        )
    if (
        inputs.cut
        and inputs.history
        and (calendar := inputs.history.movements.calendar).timeline.anchor
    ):
        end = calendar.timeline.first_day(calendar.start + int(calendar.edges[-1]))
        complete &= received < end.toordinal()
    return complete


def _warn_of_contradictions(
    table: Table,
    network: Network,
    sample: Sample,
    master: Floats,
    mean: Floats,
    error: Floats,
    faults: Faults,
) -> None:
    difference = np.abs(sample.mean - master)
    # Three standard errors, since thousands of parts are looked at.
    least = np.maximum(np.maximum(_NOTABLE_SHARE * master, _NOTABLE_DAYS), 3 * error)
    contradicts = (sample.orders > 0) & (difference > least)
    if contradicts.any():
        worst = np.unravel_index(np.where(contradicts, difference, 0).argmax(), master.shape)
        at = f" at {shown(network.locations.name[worst[1]])}" * (master.shape[1] > 1)
        faults.warn(
            f"{table.origin.label}: past orders contradict the lead_time of "
            f"{listed(network.parts.sku[contradicts.any(axis=1)])}. Part "
            f"{shown(network.parts.sku[worst[0]])}{at} took {sample.mean[worst]:.0f} days on "
            f"average (orders: {sample.orders[worst]:,.0f}), not {master[worst]:.0f}, and is "
            f"planned with {mean[worst]:.0f}. Correct the master data."
        )
    if (inferred := (sample.orders == 0) & (np.abs(mean - master) > _NOTABLE_SHARE * master)).any():
        parts = listed(network.parts.sku[inferred.any(axis=1)])
        faults.warn(
            f"{table.origin.label}: the lead_time of {parts} "
            f"has no orders to check it. It is multiplied by "
            f"{np.median(mean[inferred] / master[inferred]):.2g}, as like parts' orders suggest."
        )
