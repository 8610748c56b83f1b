"""The event loop of networks with emergency shipments under lumpy demand: one order a step.

Nothing is backordered there, so the state is the stock on hand and a list of replenishments. A
step's work grows with the number of those, and not with the stock or the size of an order.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxinv._runtime.programs import program
from jaxinv._simulation import draws
from jaxinv._simulation.arrivals import Arrivals
from jaxinv._simulation.events import Schedule, by_row, runs_of
from jaxinv._simulation.supply import Demand, location_of, look_up, own, places
from jaxinv._simulation.systems import Routes, Rules, Setup, Systems


class _State(NamedTuple):
    """The runs are the last axis."""

    on_hand: Array  # [locations]
    due: Array  # [slots]: time until a replenishment comes; not positive if the slot is free
    coming: Array  # [slots, locations]
    order: Demand  # the next one, with its size as `left`
    sums: dict[str, Array]


@program
def run_orders(
    batch: tuple[Systems, Schedule],
    routes: Routes,
    variation: Array,
    *,
    rules: Rules,
    lead_times: str,
    slots: int,
) -> dict[str, Array]:
    """The sums of `events.run_events`, for a schedule that counts orders.

    If all `slots` are ever taken, a replenishment joins the earliest.
    """
    runs, schedule, seed = runs_of(batch)
    setup = Setup(runs, routes, rules)
    arrivals = Arrivals(setup, lead_times, variation)
    last_step = schedule.warm_up + schedule.counted

    def order_after(number: Array) -> Demand:
        words = [draws.random_bits(seed, 1 + 2 * number + use) for use in range(2)]
        return arrivals.whole_order(words)

    def step(number: Array, state: _State) -> _State:
        order, due = state.order, state.due - state.order.gap
        arrived = jnp.where((due <= 0)[:, None], state.coming, 0)
        on_hand = state.on_hand + arrived.sum(axis=0)
        taken = _serve(on_hand, order, setup)
        lead_time = order.lead_time * runs.lead_time
        slot = (jnp.arange(slots)[:, None] == due.argmin(axis=0)) & (taken.sum(axis=0) > 0)
        counts = (schedule.warm_up <= number) & (number < last_step)
        added = _measures(order, taken, lead_time, setup)
        return _State(
            on_hand - taken,
            jnp.where(slot & (due <= 0), lead_time, due),
            state.coming - arrived + slot[:, None] * taken,
            order_after(number + 1),
            {name: total + counts * added[name] for name, total in state.sums.items()},
        )

    phase = draws.uniforms(draws.random_bits(seed, jnp.asarray(0)))[0]
    due, coming = _first_orders(runs, phase, slots)
    order = order_after(jnp.asarray(0))
    sums = jax.tree.map(jnp.zeros_like, _measures(order, coming[0], phase, setup))
    state = _State(jnp.subtract(runs.stock, coming.sum(axis=0)), due, coming, order, sums)
    sums = jax.lax.fori_loop(0, last_step.max(), step, state).sums
    # Replications are to weigh as if they had counted equally many units: see Orders.
    size = (runs.order_rate * runs.size).sum(axis=0) / runs.order_rate.sum(axis=0)
    usual = 1 / (1 / size).reshape(-1, draws.REPLICATIONS).mean(axis=1)
    weight = jnp.repeat(usual, draws.REPLICATIONS) / size
    return {name: by_row(total * weight) for name, total in sums.items()}


def _serve(on_hand: Array, order: Demand, setup: Setup) -> Array:
    """The units, [locations, runs], that each location gives, in the order of asking."""
    runs, routes, rules = setup
    rank = look_up(routes.rank, order.stream)
    spare = on_hand - own(runs.reserve, order.stream) if rules.rationed else on_hand
    spare = jnp.where(jnp.isfinite(rank), jnp.maximum(spare, 0), 0)
    earlier = jnp.where(rank[:, None] < rank, spare[:, None], 0).sum(0) if rules.laterals else 0
    return jnp.minimum(jnp.maximum(jnp.asarray(order.left) - earlier, 0), spare)


def _measures(order: Demand, taken: Array, lead_time: Array, setup: Setup) -> dict[str, Array]:
    runs, routes, rules = setup
    mine, size = places(len(runs.rate)) == order.stream, jnp.asarray(order.left)
    at_once, given = own(taken, location_of(order.stream, setup)), taken.sum(axis=0)
    measures = {
        "demands": mine * size,
        "short": mine * (size - given),
        "lines": 1.0 * (mine & (size > 0)),
        "unfilled_lines": 1.0 * (mine & (at_once < size)),
        "away": taken * lead_time,
    }
    if rules.laterals:
        times = look_up(routes.lateral_time, order.stream)
        costs = look_up(routes.lateral_cost, order.stream)
        measures["lateral"] = mine * (given - at_once)
        measures["lateral_wait"] = mine * (taken * times).sum(axis=0)
        measures["lateral_cost"] = (taken * costs).sum(axis=0, keepdims=True)
    return measures


def _first_orders(runs: Systems, phase: Array, slots: int) -> tuple[Array, Array]:
    """Evenly spaced replenishments to start with, as in `events`: their times and their units."""
    load = (runs.order_rate * runs.size).sum(axis=0) * runs.lead_time
    share = jnp.minimum(load / jnp.maximum(runs.stock.sum(axis=0), 1), 1)
    count = jnp.clip(jnp.floor(runs.order_rate.sum(axis=0) * runs.lead_time), 1, slots)
    passed = jnp.minimum(jnp.arange(slots + 1.0)[:, None] / count, 1)
    coming = jnp.diff(jnp.floor(passed[:, None] * share * runs.stock), axis=0)
    due = (passed[1:] - phase / count) * runs.lead_time
    return jnp.where(coming.any(axis=1), due, 0), coming
