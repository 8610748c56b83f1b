"""Checks across columns, and warnings about input that is valid but probably not meant."""

import numpy as np

from jaxinv._core.errors import InputError
from jaxinv._core.network import DEPOT, Network
from jaxinv._core.targets import STOCK_LIMITS
from jaxinv._problem.cells.keys import twins
from jaxinv._problem.faults import MAX_OF_A_KIND, Faults, listed, shown
from jaxinv._problem.formats.surroundings import TOTAL
from jaxinv._problem.ignored import idle_columns
from jaxinv._problem.inputs import Inputs
from jaxinv._problem.laterals import asked_lanes
from jaxinv._problem.plausibility import LUMPY_RATIO, implausible, is_often_lumpy
from jaxinv._problem.schema import COLUMNS


def review(inputs: Inputs, network: Network, faults: Faults) -> None:
    _check_lateral_times(inputs, network, faults)
    _check_holding_changes(inputs, network, faults)
    _warn_of_free_parts(inputs, network, faults)
    faults.warnings += implausible(network)
    if network.demand_law == "poisson":
        _warn_of_lumpy_demand(inputs, faults)
    _warn_of_odd_names(inputs, network, faults)
    faults.warnings += sorted(idle_columns(inputs, network))
    _warn_of_idle_targets(network, faults)
    if network.declaration.tree:
        _warn_of_the_tree(network, faults)
    if "demand" in inputs.tables and not len(inputs.tables["demand"]):
        faults.warn(f"{inputs.tables['demand'].origin.label}: there are no rows, so no demand.")
    if not _has_target(network):
        consequence = "costs alone decide" if _costs_drive_stock(network) else "nothing calls for"
        faults.warn(f"No {_targets(network)} is given, so {consequence} the stock.")


def require_goal(network: Network) -> None:
    """Refuse to plan where holding nothing is trivially best. Evaluating needs no goal."""
    if not _has_target(network) and not _costs_drive_stock(network):
        declaration = network.declaration
        remedies = [
            f"{' or '.join(names)} in {section}"
            for section, names in (
                ("[defaults]", [name for name in declaration.goals if name in COLUMNS]),
                ("[settings]", [name for name in declaration.goals if name not in COLUMNS]),
                ("`targets`", _service_limits(network)),
            )
            if names
        ]
        raise InputError(
            f"{network.where('settings', None, '').partition(', [')[0]}: there is no service "
            f"target, so the cheapest plan is no stock. Give {', or '.join(remedies)}."
        )


def _targets(network: Network) -> str:
    return " or ".join(network.declaration.goals or _service_limits(network))


def _service_limits(network: Network) -> list[str]:
    return [name for name in network.declaration.limits if name not in STOCK_LIMITS]


def _has_target(network: Network) -> bool:
    goals = network.declaration.goals
    if ("max_wait" not in goals and not network.declaration.limits) or network.targets:
        return True
    return any(network.stock_limits.least_total) or any(name in network.settings for name in goals)


def _costs_drive_stock(network: Network) -> bool:
    costs = {"penalty": network.groups.penalty, "emergency_cost": network.parts.emergency_cost}
    costs["backorder_cost"] = network.own.get("backorder_cost", np.zeros(0))
    return any(
        network.declaration.uses(name, network.settings) and cost.any()
        for name, cost in costs.items()
    )


def _check_lateral_times(inputs: Inputs, network: Network, faults: Faults) -> None:
    """A location takes a lateral shipment whenever it can, which presumes that it is quicker."""
    asked = asked_lanes(network.locations.asks)
    if not asked.any() or not inputs.uses("emergency_time"):
        return
    times = np.where(asked, np.nan_to_num(network.lanes.lateral_time), 0)
    lane = np.unravel_index(times.argmax(), times.shape)
    receiver, supplier = (shown(network.locations.name[end]) for end in lane)
    emergency_time = network.parts.emergency_time
    slower = (emergency_time * (1 + 1e-9) < times[lane]) & network.rate.any(axis=1)

    def message(part: int) -> str:
        return (
            f"{network.where('parts', part, 'emergency_time')}: an emergency shipment "
            f"({emergency_time[part]:g} {network.time_unit}) is quicker than the lateral_time from "
            f"{supplier} to {receiver} ({times[lane]:g} {network.time_unit}). Check both times and "
            f"their units, or take {supplier} off the `asks` of {receiver}."
        )

    if slower.any() and not network.declaration.laterals_are_quicker:
        faults.warn(message(int(slower.argmax())))
    elif slower.any() and "emergency_time" not in inputs.tables["parts"].values:
        faults.add(message(int(slower.argmax())))
    else:
        faults.add_each(slower, message)


def _warn_of_the_tree(network: Network, faults: Faults) -> None:
    locations, times = network.locations, network.lanes.lateral_time
    asked, has_demand = asked_lanes(locations.asks), network.location_rate.any(axis=0)
    is_used = (has_demand | asked.any(axis=0)) @ locations.upstream
    for at in np.flatnonzero(~is_used & has_demand.any())[:MAX_OF_A_KIND].tolist():
        faults.warn(
            f"{network.where('locations', at, 'location')}: {shown(locations.name[at])} has no "
            "demand, and serves no location that has. Check its name, or remove the row."
        )
    windows = [target.within for target in network.listed_targets if target.within]
    if windows and asked.any() and times[asked].min() > max(windows) * (1 + 1e-9):
        faults.warn(
            f"No lateral arrives within {max(windows):g} {network.time_unit}, the longest `within` "
            f"of a target: the quickest takes {times[asked].min():g}. Check both, and their units."
        )


def _check_holding_changes(inputs: Inputs, network: Network, faults: Faults) -> None:
    """A part's own holding_cost wins over price and holding_rate, also when these are changed."""
    fixed = np.isnan(network.parts.holding_rate)
    for name in ("price", "holding_rate"):
        if (name in inputs.overrides or name in inputs.factors) and fixed.any():
            which = "any part" if fixed.all() else listed(network.parts.sku[fixed])
            faults.warn(
                f"Changing {name} has no effect on the holding cost of {which}, since it does not "
                "come from price and holding_rate. Set or scale holding_cost instead."
            )


def _warn_of_free_parts(inputs: Inputs, network: Network, faults: Faults) -> None:
    free = np.flatnonzero(network.parts.holding_cost == 0)
    if len(free) and "holding_cost" in inputs.declaration.required:
        first, parts = int(free[0]), network.parts
        column = "price" if parts.price[first] == 0 else "holding_rate"
        column = "holding_cost" if np.isnan(parts.holding_rate[first]) else column
        faults.warn(
            f"{network.where('parts', first, column)}: a zero price or holding cost makes stock "
            f"free for {listed(parts.sku[free])}. Expect a generous stock; give the real cost"
            + (", or a stand_in_price in [settings]." if column == "price" else ".")
        )


def _warn_of_idle_targets(network: Network, faults: Faults) -> None:
    demanded = network.rate > 0
    if network.demand_law == "fitted":  # which expects orders even of a part that had none
        demanded[:] = True
        if (never_ordered := network.declaration.never_ordered) is not None:
            demanded[never_ordered(network)] = False
    idle = [
        target
        for target in network.listed_targets
        if not target.is_on_stock and not (demanded[target.parts] & target.groups).any()
    ]
    if idle:
        first, others = idle[0], len(idle) - 1
        faults.warn(
            f"{network.place_of(first)}: the scope has no demand of its own, so the "
            f"{first.in_words(network.time_unit)} holds with any stock."
            + f" The same goes for {others:,} more."
            * bool(others)
        )


def _warn_of_lumpy_demand(inputs: Inputs, faults: Faults) -> None:
    demand = inputs.tables.get("demand")
    if demand is None or not inputs.is_given("variance_to_mean"):
        return
    rows = np.arange(len(demand))
    ratio, rate = (inputs.column(name, rows, faults) for name in ("variance_to_mean", "rate"))
    measured = (rate > 0) & ~np.isnan(ratio)
    ratio, rate = ratio[measured], rate[measured]
    lumpy = np.count_nonzero(ratio > LUMPY_RATIO)
    remedy = "Simulate the plan to see by how much."
    if "compound" in inputs.declaration.laws:
        remedy = 'Plan for it with demand_law = "compound" in [settings].'
    if is_often_lumpy(ratio, rate):
        faults.warn(
            f"{demand.origin.label}: demand is far from Poisson. Variance/mean is above "
            f"{LUMPY_RATIO:g} in {lumpy:,} of {len(ratio):,} rows (median "
            f"{np.median(ratio):.1f}), and the plan assumes 1. Real service will be worse than "
            f"planned. {remedy}"
        )


def _warn_of_odd_names(inputs: Inputs, network: Network, faults: Faults) -> None:
    """Names that no table lists are taken from `demand`, where a slip makes a new location."""
    own_groups = not set(network.groups.name) <= set(network.locations.name)
    for what, names in (("location", network.locations.name), ("group", network.groups.name)):
        if f"{what}s" in inputs.tables or (what == "group" and not own_groups):
            continue
        doubts = [(name, f"besides {shown(twin)}") for twin, name in twins(names)]
        doubts += [(name, "not as a totals row") for name in names if TOTAL.fullmatch(name)]
        for name, doubt in doubts[:MAX_OF_A_KIND]:
            faults.warn(
                f"{shown(name)} counts as a {what} of its own, {doubt}. If that is meant, "
                f"list it in a `{what}s` table."
            )
    namesakes = [name for name in network.locations.name[1:] if name.casefold() == DEPOT]
    if inputs.declaration.depot and namesakes and "locations" in inputs.tables:
        faults.warn(f"{shown(namesakes[0])} counts as a base. The depot is called '{DEPOT}'.")
