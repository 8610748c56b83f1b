"""The simulator of a tree of warehouses with laterals, lots and reserves."""

from collections.abc import Mapping

import jax
import numpy as np

from jaxinv._core import progress
from jaxinv._core.lead_times import waves
from jaxinv._core.lots import reserve_of, stock_and_lot, whole_lots
from jaxinv._core.network import Network, Plan
from jaxinv._core.ragged import ranges
from jaxinv._core.result import Result
from jaxinv._core.types import Floats, Ints
from jaxinv._simulation import targets
from jaxinv._simulation.draws import REPLICATIONS, Experiment
from jaxinv._simulation.estimates import Estimate, Measures
from jaxinv._simulation.findings import Findings
from jaxinv._simulation.runs import effort_shares
from jaxinv._simulation.serving import SERVICE, Policy, Tally, routes_of
from jaxinv._simulation.slots import Work, first_slots, in_enough_slots
from jaxinv._simulation.tree_events import Trees, run_trees

COSTS = ("holding", "ordering", "lateral", "emergency")
_CELLS_AT_ONCE = 2**13  # parts times groups, whose replications are held in memory
_FEWEST_ORDERS = 64  # counted for a part, in one replication
_MOST_ORDERS_FOR_A_LOT = 256
_SHORTEST_PIECE, _MOST_PIECES = 1024, 256  # a long replication is cut up, to run side by side


def simulate(network: Network, plan: Plan, modelled: Result, experiment: Experiment) -> Findings:
    found, orders = measure(network, plan, experiment), experiment.orders
    wait, unfilled = (
        found[name].times(network.demand_shares).total() for name in ("wait", "unfilled")
    )
    return Findings(
        {"cost": found["cost"].total(), **targets.overall(network, found, orders)},
        {name: found[name].total() for name in COSTS},
        {
            "plan": {name[5:]: found[name] for name in found if name.startswith("site_")},
            "groups": {"wait": wait, "fill_rate": unfilled.complement()},
        },
        int(found["units"].value.sum()),
        targets.shared(network, found, orders=orders),
    )


def measure(network: Network, plan: Plan, experiment: Experiment) -> Measures:
    """A service by group, [P, G], and under `part_` over all groups, [P]. Under `site_`, the
    columns of a plan, [P, L]. And each part's `cost` and COSTS."""
    (stock, lot, _), shares = stock_and_lot(network, plan), effort_shares(network)
    count, block, pieces = len(stock), max(_CELLS_AT_ONCE // network.rate.shape[1], 1), []
    levels = (
        stock.astype(float),
        whole_lots(network, np.arange(count), lot),
        reserve_of(plan, stock),
    )
    for parts in np.split(np.arange(count), range(block, count, block)):
        progress.report("Simulating", parts[0], count)
        policy = Policy(*(each[parts] for each in levels))
        trees, load = _trees(network, parts, policy, experiment, shares[parts])
        tally = _tally(network, parts, trees, load, experiment)
        pieces.append(_estimates(network, parts, policy, tally, experiment))
    return {name: Estimate.joined([piece[name] for piece in pieces]) for name in pieces[0]}


def _trees(
    network: Network, parts: Ints, policy: Policy[Floats], experiment: Experiment, shares: Floats
) -> tuple[Trees[np.ndarray], Floats]:
    """Also the most orders that a location's lead time and review period hold on average."""
    orders, upstream = experiment.orders, network.locations.upstream
    mean, sd, period = (times[parts] for times in network.supply_times)
    # Where time goes by days, `delay` holds the half day until a daily review.
    review = period * (period > orders.day)
    lead_time = longest = half_cycle = orders.delay(mean) - orders.day / 2 * (review > 0)
    if experiment.lead_times == "gamma":
        levels, half_cycle = waves(lead_time.ravel(), sd.ravel())
        lead_time, half_cycle = levels.reshape(len(parts), -1), half_cycle.reshape(mean.shape)
        longest = levels[:, -1].reshape(mean.shape)
    elif experiment.variation:
        longest = lead_time * (1 + 3 * experiment.variation**2)

    rate, size = orders.rate[parts], orders.size[parts]
    busiest, order_rate = rate.sum(axis=1).max(axis=1), orders.mean_rate[parts]
    ahead = busiest * ((longest + review) @ upstream.T).max(axis=1)
    units = np.maximum(network.rate[parts].sum(axis=1), 1e-300)
    mean_size = np.maximum(units / np.maximum(order_rate.sum(axis=1), 1e-300), 1e-3)
    for_a_lot = np.minimum(policy.lot.max(axis=1) / mean_size, _MOST_ORDERS_FOR_A_LOT)
    # Under a reorder point below 0, a lot passes before backorders build up, or ordering stops.
    skipped = 2 * ahead + 16 + 2 * for_a_lot * (policy.stock < policy.lot).any(axis=1)
    wanted = experiment.demands * shares / (REPLICATIONS * mean_size)
    counted = np.maximum(np.maximum(wanted, skipped), _FEWEST_ORDERS + for_a_lot)
    through = network.by_location(order_rate) @ upstream
    return Trees(
        *(rate, size, orders.shape[parts], lead_time, half_cycle, review),
        np.nan_to_num(network.parts.emergency_time[parts]),
        policy,
        parts,
        np.ceil(skipped),
        np.ceil(counted) * (busiest > 0),
    ), (through * (mean + review)).max(axis=1)


def _tally(
    network: Network, parts: Ints, trees: Trees[np.ndarray], load: Floats, experiment: Experiment
) -> Tally[Floats]:
    """[N, ..., REPLICATIONS]."""
    pieces = np.ceil(trees.counted / np.maximum(_SHORTEST_PIECE, 8 * trees.skipped))
    pieces = np.minimum(pieces, _MOST_PIECES).astype(np.int64)
    row, routes = np.repeat(np.arange(len(parts)), pieces), routes_of(network)
    runs: Trees[np.ndarray] = jax.tree.map(lambda column: column[row], trees)
    runs = runs._replace(
        seed=experiment.seeds(parts[row] * _MOST_PIECES + ranges(pieces)),
        counted=np.ceil(runs.counted / pieces[row]),
    )
    groups, count = len(routes.home), len(routes.supplier)
    shapes = (groups, len(SERVICE) + len(routes.within)), (), *[(count,)] * 3
    total = Tally(*(np.zeros((len(parts), *shape, REPLICATIONS)) for shape in shapes))
    for rows, tally in in_enough_slots(
        run_trees,
        (runs, routes, float(experiment.variation)),
        Work(
            first_slots(load)[row],
            runs.skipped + runs.counted,
            count,
            REPLICATIONS,
            network.parts.sku[parts[row]],
        ),
        sizes=experiment.orders.law,
        lead_times=experiment.lead_times,
    ):
        for sums, more in zip(total, tally, strict=True):
            np.add.at(sums, row[rows], more)
    return total


def _estimates(
    network: Network,
    parts: Ints,
    policy: Policy[Floats],
    tally: Tally[Floats],
    experiment: Experiment,
) -> Mapping[str, Estimate]:
    orders, locations = experiment.orders, network.locations
    rate, order_rate = network.rate[parts], orders.mean_rate[parts]
    mean_rate, homes = rate.sum(axis=1), network.by_location(np.eye(rate.shape[1])).T
    # Uncertain parameters were drawn as a part's units find them. So each replication is to count
    # as many units, though it ran for as many orders.
    unit_rate = (orders.rate[parts] * orders.size[parts]).sum(axis=1)
    weight = orders.rate[parts].sum(axis=1) / np.maximum(unit_rate, 1e-300)
    weight /= np.maximum(weight.mean(axis=1, keepdims=True), 1e-300)
    names = *SERVICE, *(targets.late(time) for time in network.withins)
    sums = dict(
        zip(names, tally.service.swapaxes(1, 2).swapaxes(0, 1) * weight[:, None], strict=True)
    )
    sums["wait"] = sums["shipping_wait"] + sums["backorder_wait"]

    # What one run of shortages adds, in units and in time. They only need to be large enough.
    together = orders.together[parts].mean(axis=2).max(axis=1) * (mean_rate > 0)
    resupply = (network.supply_times.mean[parts] @ locations.upstream.T).max(axis=1)
    burst = together + np.sqrt(mean_rate * resupply * together)
    lasts = burst * np.minimum(resupply, burst / np.maximum(mean_rate, 1e-300))
    episodes = {"wait": lasts, "backorder_wait": lasts, "unfilled_lines": burst / together.clip(1)}

    found = {"units": Estimate.known(tally.service[:, :, 0].sum(axis=2))}
    site = {}
    for name in (
        "unfilled",
        "unfilled_lines",
        "lateral",
        "emergency",
        "wait",
        *names[len(SERVICE) - 1 :],
    ):
        by_lines, episode = name == "unfilled_lines", episodes.get(name, burst)
        counts, rates = (sums["lines"], order_rate) if by_lines else (sums["units"], rate)
        every = counts.sum(axis=1)
        found[f"part_{name}"] = Estimate.ratio(sums[name].sum(axis=1), every, episode)
        # Per unit that the group is expected to ask. The few that it did would bias a total.
        each = Estimate.ratio(sums[name], every[:, None], episode[:, None])
        found[name] = each.times(
            rates.sum(axis=1, keepdims=True) / np.where(rates > 0, rates, np.inf)
        )
        site[name] = Estimate.ratio(homes @ sums[name], homes @ counts, episode[:, None])

    # Parameters under which nothing is demanded are never drawn. Such a shelf stays as it started.
    expected = (tally.time * unit_rate * weight)[:, None]
    at_start = np.maximum(policy.stock - np.maximum(policy.lot - 1, 0) / 2, 0)
    at_start = np.where(mean_rate[:, None] > 0, at_start, policy.stock)
    change = (tally.on_hand - at_start[..., None] * tally.time[:, None]) * weight[:, None]

    def per_time(amounts: Floats, episode: Floats | float = 0.0) -> Estimate:
        return Estimate.ratio(amounts, expected, episode).times(mean_rate[:, None])

    asked = (homes @ sums["units"]).any(axis=2)
    shares = {
        "fill_rate": site["unfilled"].complement(),
        "line_fill_rate": site["unfilled_lines"].complement(),
        "lateral_share": site["lateral"],
        "emergency_share": site["emergency"],
        "wait": site["wait"],
    }
    found |= {f"site_{name}": share.only_where(asked) for name, share in shares.items()}
    found["site_on_hand"] = per_time(change).plus(at_start)
    found["site_backorders"] = per_time(homes @ sums["backorder_wait"], lasts[:, None])

    holding, order_cost = (
        network.parts.holding_cost[parts, None],
        network.own["order_cost"][parts, None],
    )
    emergency_cost = np.nan_to_num(network.parts.emergency_cost[parts, None])
    spent = {
        "holding": holding * change.sum(axis=1),
        "ordering": order_cost * tally.reorders[:, locations.buys_outside].sum(axis=1) * weight,
        "lateral": sums["lateral_cost"].sum(axis=1),
        "emergency": emergency_cost * sums["emergency"].sum(axis=1),
    }
    spent["cost"] = sum(spent.values(), np.zeros(()))
    found |= {name: per_time(amounts[:, None])[:, 0] for name, amounts in spent.items()}
    held = holding[:, 0] * at_start.sum(axis=1)
    return found | {name: found[name].plus(held) for name in ("holding", "cost")}
