"""Each part's service and cost, from the sums of the event loop."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxinv._core import progress
from jaxinv._core.types import Floats, Ints
from jaxinv._simulation import runs
from jaxinv._simulation.draws import Experiment
from jaxinv._simulation.estimates import Estimate
from jaxinv._simulation.systems import Setup

Measures = Mapping[str, Estimate]

COSTS = ("holding", "pipeline", "lateral", "emergency", "penalty")
_STREAMS_AT_ONCE = 2**14


class Terms(NamedTuple):
    """What the event loop need not know about a part: [B] each, and `penalty` [B, streams]."""

    sku: Any
    holding_cost: Any
    pipeline_holding: Any
    pipeline_cost: Any
    emergency_time: Any
    emergency_cost: Any
    penalty: Any

    def take(self, rows: Any) -> "Terms":
        return Terms(*(column[rows] for column in self))


def measure(
    setup: Setup, terms: Terms, experiment: Experiment, shares: Floats, labels: Ints
) -> Measures:
    """Simulate each row for its share of the experiment's demands; see `_measures` for the keys."""
    warm_up, counted = runs.run_lengths(setup, experiment, shares)
    runs.check_size(setup, warm_up, counted, terms.sku)
    block = max(_STREAMS_AT_ONCE // setup.systems.rate.shape[1], 1)
    pieces = []
    for start in range(0, len(shares), block):
        progress.report("Simulating", start, len(shares))
        rows = slice(start, start + block)
        some = setup._replace(systems=setup.systems.take(rows))
        sums = runs.tally(some, experiment, warm_up[rows], counted[rows], labels[rows])
        pieces.append(_measures(sums, some, terms.take(rows), experiment))
    return {name: Estimate.joined([piece[name] for piece in pieces]) for name in pieces[0]}


def _measures(
    sums: dict[str, Floats], setup: Setup, terms: Terms, experiment: Experiment
) -> Measures:
    """Per demand: [B, streams] under a plain name, [B] under `part_` and `depot_`.

    `cost` and the COSTS are [B], per time unit.
    """
    systems, routes, rules = setup
    rate, resupply = systems.rate.sum(axis=1), runs.resupply_time(setup)
    # Shortages come in runs, which grow with the root of the lead-time demand and with batches.
    burst = (2 * experiment.batch_size - 1) * (rate > 0)
    run = (1 + np.sqrt(rate * resupply)) * burst
    slowest_lane = routes.lateral_time[np.isfinite(routes.rank)].max()
    run_wait = run * np.maximum(terms.emergency_time, slowest_lane)
    if rules.shortage == "depot":
        run_wait += resupply * burst

    demands, short, lateral = sums["demands"], sums["short"], sums["lateral"]
    wait = sums["lateral_wait"] + short * terms.emergency_time[:, None, None]
    if rules.shortage == "depot":  # a backorder at the supplier waits the emergency_time instead
        wait += sums["backorder_wait"]
    asks = (np.isfinite(routes.rank) & (routes.rank > 0)).any(axis=0)
    by_stream = {
        "unfilled": (short + lateral, run[:, None]),
        "short": (short, run[:, None]),
        "lateral_share": (lateral, run[:, None] * asks),
        "late": (sums["late"], run[:, None]),
        "wait": (wait, run_wait[:, None]),
        "backorder_wait": (sums["backorder_wait"], (resupply * burst)[:, None]),
    }
    all_demands = demands.sum(axis=1)
    found = {"demands": Estimate.known(demands.sum(axis=2))}
    for name, (amounts, episode) in by_stream.items():
        found[name] = Estimate.ratio(amounts, demands, episode)
        found[f"part_{name}"] = Estimate.ratio(amounts.sum(axis=1), all_demands, episode.max(1))
    depot_demands = sums["depot_demands"][:, 0]
    found["depot_demands"] = Estimate.known(depot_demands.sum(axis=1))
    found["depot_unfilled"] = Estimate.ratio(sums["depot_short"][:, 0], depot_demands, run)
    found["depot_wait"] = Estimate.ratio(sums["depot_wait"][:, 0], depot_demands, resupply * burst)
    depot_backorders = Estimate.ratio(sums["depot_wait"][:, 0], all_demands, resupply * burst)
    found["depot_backorders"] = depot_backorders.times(rate)

    # Holding cost is that of the base stock, less what is saved while a unit is away.
    stock = systems.stock.sum(axis=1) + systems.depot_stock
    holding = np.divide(terms.holding_cost * stock, rate, out=np.zeros_like(rate), where=rate > 0)
    saving = terms.holding_cost * ~terms.pipeline_holding
    spent = {
        "holding": holding[:, None] * all_demands - saving[:, None] * sums["away"][:, 0],
        "pipeline": terms.pipeline_cost[:, None] * sums["shipping"][:, 0],
        "lateral": sums["lateral_cost"][:, 0],
        "emergency": terms.emergency_cost[:, None] * short.sum(axis=1),
        "penalty": (terms.penalty[:, :, None] * (short + lateral)).sum(axis=1),
    }
    episodes = {
        "holding": saving * resupply * burst,
        "pipeline": np.zeros_like(run),
        "lateral": run * routes.lateral_cost[np.isfinite(routes.rank)].max(),
        "emergency": run * terms.emergency_cost,
        "penalty": run * terms.penalty.max(axis=1),
    }
    spent["cost"], episodes["cost"] = sum(spent.values()), sum(episodes.values())
    for name, amounts in spent.items():
        found[name] = Estimate.ratio(amounts, all_demands, episodes[name]).times(rate)
    idle_holding = terms.holding_cost * stock * (rate == 0)
    return found | {name: found[name].plus(idle_holding) for name in ("holding", "cost")}
