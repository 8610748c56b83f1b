"""Findings for the models with a base stock at each location: all but layouts and reallocation."""

import numpy as np

from jaxinv._core.network import Network, Plan
from jaxinv._core.types import Floats
from jaxinv._simulation import targets
from jaxinv._simulation.draws import Experiment
from jaxinv._simulation.estimates import Estimate
from jaxinv._simulation.findings import Findings
from jaxinv._simulation.measures import COSTS, Measures, Terms, measure
from jaxinv._simulation.runs import effort_shares
from jaxinv._simulation.systems import Setup, setup_of, streams_of_groups

_WITH_PENALTY = ("rationing", "two-echelon")


def simulate(network: Network, plan: Plan, experiment: Experiment) -> Findings:
    setup, rate = setup_of(network, plan), network.rate.sum(axis=1)
    labels = np.arange(len(rate))
    found = measure(setup, terms_of(network, setup), experiment, effort_shares(network), labels)
    share = rate / (rate.sum() or 1)
    figures = {
        "cost": found["cost"].total(),
        "wait": found["part_wait"].times(share).total(),
        "direct": found["part_unfilled"].times(share).total().complement(),
        "in_window": found["part_late"].times(share).total().complement(),
    }
    by_part = {
        "wait": found["part_wait"],
        "cost": found["cost"],
        "direct": found["part_unfilled"].complement(),
        "in_window": found["part_late"].complement(),
    }
    if network.model == "availability":
        by_part["availability"] = _availability(found["part_wait"], targets.mtbf(network))
    waits, unfilled = (
        found[name][:, streams_of_groups(network)].times(network.demand_shares).total()
        for name in ("wait", "unfilled")
    )
    if setup.rules.rationed:  # its emergency_time is optional
        waits = waits.only_where(~np.isnan(network.parts.emergency_time).all())
    return Findings(
        figures,
        {name: found[name].total() for name in COSTS},
        {
            "plan": _plan_columns(setup, found),
            "groups": {"wait": waits, "fill_rate": unfilled.complement()},
            "parts": by_part,
        },
        int(found["demands"].value.sum()),
        targets.targets_of(network, found),
        found,
    )


def terms_of(network: Network, setup: Setup) -> Terms:
    parts, rate = network.parts, setup.systems.rate
    penalties = np.zeros_like(rate)
    if network.model in _WITH_PENALTY:
        by_group = network.rate * network.groups.penalty
        np.add.at(penalties.T, streams_of_groups(network), by_group.T)
    shipped_in = setup.rules.shortage != "depot"
    return Terms(
        parts.sku,
        parts.holding_cost,
        parts.pipeline_holding,
        np.nan_to_num(parts.pipeline_cost),
        np.nan_to_num(parts.emergency_time) * shipped_in,
        np.nan_to_num(parts.emergency_cost) * shipped_in,
        penalties / np.where(rate > 0, rate, 1),
    )


def _availability(wait: Estimate, mtbf: Floats) -> Estimate:
    availability = 1 / (1 + wait.value / mtbf)
    spread = wait.times(availability**2 / mtbf)
    return Estimate(availability, spread.variance, spread.episode)


def _plan_columns(setup: Setup, found: Measures) -> Measures:
    """[P, L] each. A share is NaN where no demand came."""
    prefix, rate, seen = "", setup.systems.rate, found["demands"].value > 0
    if setup.rules.rationed:
        prefix, rate, seen = "part_", rate.sum(axis=1), seen.any(axis=1)
    columns = {
        "fill_rate": found[f"{prefix}unfilled"].complement(),
        "lateral_share": found[f"{prefix}lateral_share"],
        "emergency_share": found[f"{prefix}short"],
        "in_window": found[f"{prefix}late"].complement(),
    }
    columns = {name: column.only_where(seen) for name, column in columns.items()}
    columns["backorders"] = found[f"{prefix}backorder_wait"].times(rate)
    if setup.rules.shortage != "depot":
        return columns
    columns["on_hand"] = found["on_hand"]
    asked = found["depot_demands"].value > 0
    depot = {
        "fill_rate": found["depot_unfilled"].complement().only_where(asked),
        "lateral_share": Estimate.known(np.zeros(len(asked))),
        "on_hand": found["depot_on_hand"],
        "backorders": found["depot_backorders"],
    }
    unknown = Estimate.known(np.zeros(len(asked))).only_where(False)
    return {
        name: Estimate.joined([depot.get(name, unknown)[:, None], column], axis=1)
        for name, column in columns.items()
    }
