"""Findings for the models with a base stock at each location: all but layouts and reallocation."""

import numpy as np

from jaxinv._core.network import Network, Plan
from jaxinv._core.types import Floats, Ints
from jaxinv._simulation.draws import Experiment
from jaxinv._simulation.estimates import Estimate
from jaxinv._simulation.findings import Findings, Targets, demand_weights, effort_shares
from jaxinv._simulation.measures import COSTS, Measures, Terms, measure
from jaxinv._simulation.systems import Rules, Setup, setup_of, streams_of_groups

_SHARE_TARGETS = {"min_direct": "part_unfilled", "min_in_window": "part_late"}
_WITHOUT_PENALTY = ("availability", "timed-lateral")


def simulate(network: Network, plan: Plan, experiment: Experiment) -> Findings:
    parts = np.arange(len(network.parts.sku))
    setup = setup_of(network, plan)
    found = measure(setup, terms_of(network, setup), experiment, effort_shares(network), parts)
    return findings_of(network, setup, found)


def terms_of(network: Network, setup: Setup) -> Terms:
    parts, rate = network.parts, setup.systems.rate
    penalties = np.zeros_like(rate)
    streams = streams_of_groups(network, setup.rules)
    np.add.at(penalties.T, streams, (network.rate * network.groups.penalty).T)
    shipped_in = setup.rules.shortage != "depot"
    return Terms(
        parts.sku,
        parts.holding_cost,
        parts.pipeline_holding,
        np.nan_to_num(parts.pipeline_cost),
        np.nan_to_num(parts.emergency_time) * shipped_in,
        np.nan_to_num(parts.emergency_cost) * shipped_in,
        penalties / np.where(rate > 0, rate, 1) * (network.model not in _WITHOUT_PENALTY),
    )


def findings_of(network: Network, setup: Setup, found: Measures) -> Findings:
    parts = np.arange(len(network.parts.sku))
    share = _demand_shares(network)
    waits = group_waits(network, setup.rules, found, parts).total()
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
        by_part["availability"] = _availability(found["part_wait"], _mtbf(network))
        limits = wait_limits(network)
        targets = Targets.of("min_availability", network.parts.sku, limits, found["part_wait"])
    else:
        targets = shared_targets(network, contributions(network, setup.rules, found, parts).total())
    unfilled = found["unfilled"][:, streams_of_groups(network, setup.rules)]
    fill_rate = unfilled.times(demand_weights(network)).total().complement()
    return Findings(
        figures,
        {name: found[name].total() for name in COSTS},
        {
            "plan": _plan_columns(network, setup, found),
            "groups": {"wait": waits, "fill_rate": fill_rate},
            "parts": by_part,
        },
        int(found["demands"].value.sum()),
        targets,
        found,
    )


def group_waits(network: Network, rules: Rules, found: Measures, parts: Ints) -> Estimate:
    """What each row of `found`, which is one of `parts`, adds to each group's wait: [B, G]."""
    return found["wait"][:, streams_of_groups(network, rules)].times(demand_weights(network)[parts])


def contributions(network: Network, rules: Rules, found: Measures, parts: Ints) -> Estimate:
    """What each row adds to the level of each target that `shared_limits` lists."""
    share = _demand_shares(network)[parts]
    failures = [found[name].times(share)[:, None] for name in _SHARE_TARGETS.values()]
    return Estimate.joined([group_waits(network, rules, found, parts), *failures], axis=1)


def shared_limits(network: Network) -> Floats:
    """The limits that all parts share: the groups', then the settings'. Infinite where absent."""
    failures = [1 - network.settings.get(name, -np.inf) for name in _SHARE_TARGETS]
    return np.concatenate([network.groups.max_wait, failures])


def shared_targets(network: Network, levels: Estimate) -> Targets:
    names = np.array(["max_wait"] * len(network.groups.name) + list(_SHARE_TARGETS), object)
    subjects = np.array([*network.groups.name, *[None] * len(_SHARE_TARGETS)], object)
    limits = shared_limits(network)
    given = np.isfinite(limits)
    return Targets(names[given], subjects[given], limits[given], levels[given])


def wait_limits(network: Network) -> Floats:
    """The wait, [P], at which a part has just its `min_availability`."""
    least, mtbf = network.parts.min_availability, _mtbf(network)
    binding = (least > 0) & np.isfinite(mtbf)
    return np.where(
        binding, np.where(binding, mtbf, 0) * (1 / np.where(binding, least, 1) - 1), np.inf
    )


def _mtbf(network: Network) -> Floats:
    rate, given = network.rate.sum(axis=1), network.parts.mtbf
    between = np.divide(1, rate, out=np.full_like(rate, np.inf), where=rate > 0)
    return np.where(np.isnan(given), between, given)


def _availability(wait: Estimate, mtbf: Floats) -> Estimate:
    availability = 1 / (1 + wait.value / mtbf)
    spread = wait.times(availability**2 / mtbf)
    return Estimate(availability, spread.variance, spread.episode)


def _demand_shares(network: Network) -> Floats:
    rate = network.rate.sum(axis=1)
    return rate / (rate.sum() or 1)


def _plan_columns(network: Network, setup: Setup, found: Measures) -> Measures:
    """[P, L] each. A share is NaN where no demand came."""
    prefix, rate, seen = "", setup.systems.rate, found["demands"].value > 0
    if setup.rules.rationed:
        prefix, rate, seen = "part_", rate.sum(axis=1), seen.any(axis=1)
    columns = {
        "fill_rate": found[f"{prefix}unfilled"].complement(),
        "lateral_share": found[f"{prefix}lateral_share"],
        "emergency_share": found[f"{prefix}short"],
        "in_window": found[f"{prefix}late"].complement(),
        "wait": found[f"{prefix}wait"],
    }
    columns = {name: column.only_where(seen) for name, column in columns.items()}
    columns["backorders"] = found[f"{prefix}wait"].times(rate)
    if setup.rules.shortage != "depot":
        return columns
    asked = found["depot_demands"].value > 0
    depot = {
        "fill_rate": found["depot_unfilled"].complement().only_where(asked),
        "wait": found["depot_wait"].only_where(asked),
        "backorders": found["depot_backorders"],
    }
    unknown = Estimate.known(np.zeros(len(asked))).only_where(False)
    return {
        name: Estimate.joined([depot.get(name, unknown)[:, None], column], axis=1)
        for name, column in columns.items()
    }
