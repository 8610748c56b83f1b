"""The simulator of warehouses that stand alone, backorder, and reorder in lots."""

from typing import NamedTuple

import jax
import numpy as np

from jaxinv._core.errors import InputError
from jaxinv._core.lead_times import waves
from jaxinv._core.lots import orders_up_to_stock, stock_and_lot, whole_lots
from jaxinv._core.network import Network, Plan
from jaxinv._core.ragged import ranges
from jaxinv._core.result import Result
from jaxinv._core.types import Floats, Ints
from jaxinv._runtime.chunks import map_chunks
from jaxinv._simulation import targets
from jaxinv._simulation.draws import REPLICATIONS, Experiment
from jaxinv._simulation.estimates import Estimate, Measures
from jaxinv._simulation.findings import Findings
from jaxinv._simulation.lot_events import Run, Tally, run_lots
from jaxinv._simulation.runs import effort_shares

_FEWEST_ORDERS = 128  # counted for a stock point, in one replication
_LOTS_COUNTED, _MOST_ORDERS_FOR_LOTS = 4, 4096
_SHORTEST_PIECE, _MOST_PIECES = 1024, 256  # a long replication is cut up, to run side by side
_MOST_ORDERS_IN_A_LEAD_TIME = 2_000_000
# Where a part is obsolete at one location, that replication has no weight, but its times must end.
_LEAST_RATE = 1e-100


class _Found(NamedTuple):
    service: Measures  # [N, G]
    shelves: Measures  # [N, L]
    costs: Measures  # [N, L]
    units: int


def simulate(network: Network, plan: Plan, modelled: Result, experiment: Experiment) -> Findings:
    stock, lot, _ = stock_and_lot(network, plan)
    parts, orders = np.arange(len(stock)), experiment.orders
    found = _measure(network, parts, stock, lot, experiment, effort_shares(network))
    costs = {name: cost.total(None) for name, cost in found.costs.items()}
    every_cost = Estimate.joined([cost[..., None] for cost in found.costs.values()], axis=2)
    wait, unfilled = (
        found.service[name].times(network.demand_shares).total() for name in ("wait", "unfilled")
    )
    return Findings(
        {
            "cost": every_cost.dependent_total(2).total(None),
            **targets.overall(network, found.service, orders),
        },
        costs,
        {"plan": found.shelves, "groups": {"wait": wait, "fill_rate": unfilled.complement()}},
        found.units,
        targets.shared(network, found.service, orders=orders),
    )


def trials(
    network: Network, plan: Plan, parts: Ints, added: Ints, experiment: Experiment
) -> Measures:
    stock, lot, _ = stock_and_lot(network, plan)
    shares = np.full(len(parts), 1 / len(parts))
    return _measure(network, parts, stock[parts] + added, lot[parts], experiment, shares).service


def _measure(
    network: Network, parts: Ints, stock: Ints, lot: Ints, experiment: Experiment, shares: Floats
) -> _Found:
    orders, home, place = experiment.orders, network.groups.location, network.groups.place

    def at_locations(by_group: Floats, fill: float) -> Floats:
        """From [P, G, ..., 1 or R] to [N, L, K, ..., R], for the K groups of a location."""
        shape = *stock.shape, place.max() + 1, *by_group.shape[2:-1], by_group.shape[-1]
        arranged = np.full(shape, fill)
        arranged[:, home, place] = by_group[parts]
        return np.broadcast_to(arranged, (*shape[:-1], REPLICATIONS))

    rate, size = at_locations(orders.rate, 0.0), at_locations(orders.size, 1.0)
    demand = rate, size, at_locations(orders.shape, 1.0)
    tally = _tally(network, parts, stock, lot, demand, experiment, shares)

    # Uncertain parameters were drawn as a part's units find them. So each replication is to count
    # as many of the part's units, though it ran for as many of a stock point's orders.
    unit_rate = (rate * size).sum(axis=2)
    weight = rate.sum(axis=2) / np.maximum(unit_rate.sum(axis=1, keepdims=True), 1e-300)
    weight /= np.maximum(weight.mean(axis=2, keepdims=True), 1e-300)
    together = at_locations(orders.together, 1.0).mean(axis=3).max(axis=2)
    lead_time, mean_rate = network.supply_times.mean[parts], network.location_rate[parts]
    load = mean_rate * lead_time
    burst = together + np.sqrt(load * together)  # about the units of one run of shortages
    lasts = np.minimum(lead_time, burst / np.maximum(mean_rate, 1e-300))

    def per(sums: Floats, counts: Floats, episode: Floats) -> Estimate:
        return Estimate.ratio(sums * weight, counts * weight, episode)

    def by_group(sums: Floats, counts: Floats, episode: Floats) -> Estimate:
        weights = weight[:, :, None]
        return Estimate.ratio(sums * weights, counts * weights, episode[..., None])[:, home, place]

    expected, idle = tally.time * unit_rate, mean_rate == 0
    wait = per(tally.backorders, expected, burst * lasts)
    # Parameters under which nothing is demanded are never drawn. Such a shelf stays as it started.
    at_start = stock - ~idle * (lot - 1) / 2
    change = per(tally.on_hand - at_start[..., None] * tally.time, expected, 0 * burst)
    on_hand = change.times(mean_rate).plus(at_start)
    replenishments = per(tally.replenishments, expected, 1.0 * ~idle).times(mean_rate)
    units, unfilled, lines, unfilled_lines = (sums.sum(axis=2) for sums in tally[:4])
    on_stock, holding_cost = network.parts.pipeline_holding[parts, None], network.parts.holding_cost
    held = on_hand.times(~on_stock).plus(on_stock * stock)
    return _Found(
        {
            "wait": wait[:, home],
            "unfilled": by_group(tally.unfilled, tally.units, burst),
            "unfilled_lines": by_group(tally.unfilled_lines, tally.lines, burst / together),
        },
        {
            "fill_rate": per(unfilled, units, burst).complement().only_where(~idle),
            "line_fill_rate": per(unfilled_lines, lines, burst / together)
            .complement()
            .only_where(~idle),
            "on_hand": on_hand,
            "backorders": wait.times(mean_rate),
        },
        {
            "holding": held.times(holding_cost[parts, None]),
            "ordering": replenishments.times(network.own["order_cost"][parts, None]),
            "backorder": wait.times(mean_rate * network.own["backorder_cost"][parts, None]),
        },
        int(units.sum()),
    )


def _tally(
    network: Network,
    parts: Ints,
    stock: Ints,
    lot: Ints,
    demand: tuple[Floats, Floats, Floats],
    experiment: Experiment,
    shares: Floats,
) -> Tally[Floats]:
    """[N, L, ...]. Rows of the same part get the same random numbers."""
    orders, unit_rate = experiment.orders, network.location_rate[parts]
    at = row, location = np.nonzero(unit_rate)
    rate, size, shape = (field[at] for field in demand)
    times = network.supply_times.at(parts[row] * stock.shape[1] + location)
    # Where time goes by days, `delay` holds the half day until a daily review.
    review = times.review_period * (times.review_period > orders.day)
    lead_time = longest = half_cycle = orders.delay(times.lead_time) - orders.day / 2 * (review > 0)
    if experiment.lead_times == "gamma":
        lead_time, half_cycle = waves(lead_time, times.lead_time_sd)
        longest = lead_time[:, -1]
    ahead = rate.sum(axis=1).max(axis=1) * (longest + review)
    if ahead.max(initial=0) > _MOST_ORDERS_IN_A_LEAD_TIME:
        raise InputError(
            f"Part '{network.parts.sku[parts[row[ahead.argmax()]]]}' has too many orders in a lead "
            f"time to simulate: {ahead.max():,.0f}, where the limit is "
            f"{_MOST_ORDERS_IN_A_LEAD_TIME:,}. Leave the part out, or use `evaluate`."
        )
    mean_size = (rate * size).sum(axis=(1, 2)) / np.maximum(rate.sum(axis=(1, 2)), 1e-300)
    for_lots = np.minimum(_LOTS_COUNTED * lot[at] / mean_size, _MOST_ORDERS_FOR_LOTS)
    skipped = np.ceil(ahead + 6 * np.sqrt(ahead) + 16 + for_lots / 2)
    share = shares[row] * unit_rate[at] / unit_rate.sum(axis=1)[row]
    wanted = experiment.demands * share / (REPLICATIONS * mean_size)
    counted = np.maximum(wanted, np.maximum(2 * skipped, _FEWEST_ORDERS))
    pieces = np.minimum(np.ceil(counted / np.maximum(_SHORTEST_PIECE, 8 * skipped)), _MOST_PIECES)

    point = np.repeat(np.arange(len(row)), pieces.astype(int))
    label = (parts[row] * stock.shape[1] + location)[point] * _MOST_PIECES
    runs = Run(
        rate=np.maximum(rate[point], _LEAST_RATE),
        size=size[point],
        shape=shape[point],
        stock=stock[at][point].astype(float),
        lot=whole_lots(network, parts, lot)[at][point],
        lead_time=lead_time[point],
        half_cycle=half_cycle[point],
        review_period=review[point],
        seed=experiment.seeds(label + ranges(pieces.astype(int))),
        skipped=skipped[point],
        counted=np.ceil(counted / pieces)[point],
    )
    sums = map_chunks(
        run_lots,
        runs,
        orders_up_to_stock(network),
        row_bytes=8 * REPLICATIONS * (48 + 8 * rate.shape[1]),
        effort=runs.skipped + runs.counted,
        sizes=orders.law,
    )

    def by_stock_point(of_pieces: Floats) -> Floats:
        total = np.zeros((*stock.shape, *of_pieces.shape[1:]))
        np.add.at(total, (row[point], location[point]), of_pieces)
        return total

    return jax.tree.map(by_stock_point, sums)
