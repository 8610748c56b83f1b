"""The event loop of every base-stock network: one demand a step, in many runs at once.

The shelves are the event calendar too: a delivery happens when its time, counted down from demand
to demand, passes zero. A demand takes the earliest unit of some shelf and orders another.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxinv._core.types import Ints
from jaxinv._runtime.programs import program
from jaxinv._simulation import draws
from jaxinv._simulation.arrivals import Arrivals
from jaxinv._simulation.draws import REPLICATIONS
from jaxinv._simulation.supply import (
    NO_ORDER,
    NOBODY,
    Demand,
    Outcome,
    location_of,
    look_up,
    places,
    serve,
    wait_for,
)
from jaxinv._simulation.systems import Routes, Rules, Setup, Systems

_WORDS_PER_STEP = 3


class Schedule(NamedTuple):
    """[B] each. Every row is run REPLICATIONS times, with different random numbers."""

    seed: NDArray[np.uint64]
    warm_up: Ints  # demands that are not counted
    counted: Ints  # demands after those


class _State(NamedTuple):
    shelves: Array
    depot: Array
    outcome: Outcome
    demand: Demand  # the one after `outcome`
    words: list[Array]  # for the one after that
    sums: dict[str, Array]


@program
def run_events(
    batch: tuple[Systems, Schedule],
    routes: Routes,
    variation: Array,
    *,
    rules: Rules,
    lead_times: str,
    depths: tuple[int, int],
) -> dict[str, Array]:
    """The sums of `_measures`, [B, streams or locations or 1, REPLICATIONS] each.

    `depths` is the most stock that a location, and the depot, may hold.
    """
    runs, schedule, seed = runs_of(batch)
    setup = Setup(runs, routes, rules)
    arrivals = Arrivals(setup, lead_times, variation)
    last_step = schedule.warm_up + schedule.counted

    def random_words(number: Array) -> list[Array]:
        first = 1 + _WORDS_PER_STEP * number
        return [draws.random_bits(seed, first + use) for use in range(arrivals.words)]

    # Each step finishes one demand, serves the next, draws a third and makes the bits of a fourth.
    # What passes between steps is computed once; within a step, XLA computes it anew for each use.
    def step(number: Array, state: _State) -> _State:
        shelves, depot, outcome, demand, words, sums = state
        counts = (schedule.warm_up < number) & (number <= last_step)
        sums = {
            name: jnp.where(counts & applies, sums[name] + amount, sums[name])
            for name, (applies, amount) in _measures(outcome, demand, setup).items()
        }
        order = jnp.where(_orders(outcome, runs), outcome.due, NO_ORDER)
        shelves = _reorder_and_wait(shelves, order, demand.gap)
        if outcome.depot_due is not None:
            depot = _reorder_and_wait(depot, outcome.depot_due, demand.gap)
        outcome = serve(shelves, depot[0], demand, setup)
        if demand.left is not None:  # an order of no units counts for no stream
            outcome = outcome._replace(stream=jnp.where(demand.left < 0, NOBODY, outcome.stream))
        upcoming = arrivals.after(demand, words)
        return _State(shelves, depot, outcome, upcoming, random_words(number + 2), sums)

    shelves, depot = _full_shelf(runs.stock, depths[0]), _full_shelf(runs.depot_stock, depths[1])
    if rules.shortage == "emergency":
        phase = draws.uniforms(draws.random_bits(seed, jnp.asarray(0)))[0]
        shelves += _first_orders(runs, rules, phase, depths[0])
    demand = arrivals.first(random_words(jnp.asarray(0)))
    never = jnp.full(seed.shape, NO_ORDER)
    idle = jax.tree.map(lambda _: never, serve(shelves, depot[0], demand, setup))
    sums = {
        name: jnp.zeros(jnp.broadcast_shapes(jnp.shape(applies), (1, len(seed))))
        for name, (applies, _) in _measures(idle, demand, setup).items()
    }
    state = _State(shelves, depot, idle, demand, random_words(jnp.asarray(1)), sums)
    state = jax.lax.fori_loop(0, last_step.max() + 1, step, state)
    return {name: by_row(total) for name, total in state.sums.items()}


def runs_of(batch: tuple[Systems, Schedule]) -> tuple[Systems, Schedule, Array]:
    """The batch with every replication of every row on its last axis, and their seeds."""
    runs, schedule = jax.tree.map(draws.runs_last, batch)
    replication = jnp.tile(jnp.arange(REPLICATIONS), len(batch[0].rate))
    return runs, schedule, draws.random_bits(schedule.seed, replication)


def by_row(sums: Array) -> Array:
    """From [any, runs] to [B, any, REPLICATIONS]."""
    return sums.reshape(len(sums), -1, REPLICATIONS).swapaxes(0, 1)


def _measures(
    outcome: Outcome, following: Demand, setup: Setup
) -> dict[str, tuple[Array, Array | float]]:
    """For each sum: whether this demand adds to it, by stream or for the whole part, and what."""
    runs, routes, rules = setup
    streams = len(runs.rate)
    mine, short = places(streams) == outcome.stream, outcome.source == NOBODY
    unfilled = short
    measures: dict[str, tuple[Array, Array | float]] = {
        "demands": (mine, 1.0),
        "short": (mine & short, 1.0),
    }
    if rules.laterals:
        unfilled = outcome.source != location_of(outcome.stream, setup)
        lateral, lane = unfilled & ~short, outcome.source * streams + outcome.stream
        measures["lateral"] = (mine & lateral, 1.0)
        measures["lateral_wait"] = (mine & lateral, look_up(routes.lateral_time.ravel(), lane))
        measures["lateral_cost"] = (lateral, look_up(routes.lateral_cost.ravel(), lane))
    if following.opens is not None:  # an order is met whole if its last unit is
        measures["lines"] = (mine, following.opens)
        measures["unfilled_lines"] = (mine & unfilled, following.opens)
    if outcome.wait is not None:
        measures["backorder_wait"] = (mine, outcome.wait)
        if rules.timed:  # laterals are only sent if they are in time
            measures["late"] = (mine & (outcome.wait > routes.window), 1.0)
    if rules.on_hand:
        # A shelf lacks a unit until its successor comes, less the time that the customer waits.
        away = outcome.due if outcome.wait is None else outcome.due - outcome.wait
        measures["away"] = (_orders(outcome, runs), away)
    if outcome.depot_due is not None and outcome.depot_first is not None:
        asked = outcome.depot_due != NO_ORDER
        delay = wait_for(outcome.depot_first, outcome.depot_due)
        measures["shipping"] = (asked, look_up(routes.ship_time, _orderer(outcome)))
        measures["depot_demands"] = (asked, 1.0)
        measures["depot_short"] = (asked & (outcome.depot_first > 0), 1.0)
        measures["depot_wait"] = (asked, delay)
        measures["depot_away"] = (asked, outcome.depot_due - delay)
    return measures


def _orderer(outcome: Outcome) -> Array:
    return outcome.source if outcome.orderer is None else outcome.orderer


def _orders(outcome: Outcome, runs: Systems) -> Array:
    """Whether each location, [locations, runs], places an order."""
    return places(len(runs.stock)) == _orderer(outcome)


def _reorder_and_wait(shelf: Array, due: Array, gap: Array) -> Array:
    """Add a unit that comes at `due`, give away the earliest, and let `gap` pass.

    The list stays sorted without a sort: each place gets `due` clipped to its old time and the
    next one. The last place is always infinite.
    """
    here, later = shelf[:-1], shelf[1:]
    times = jnp.where(due > here, jnp.where(due < later, due, later), here) - gap
    return jax.lax.dynamic_update_slice_in_dim(shelf, times, 0, axis=0)


def _full_shelf(stock: Ints, depth: int) -> Array:
    place = jnp.arange(depth + 1).reshape(-1, *[1] * stock.ndim)
    return jnp.where(place < stock, 0.0, jnp.inf)


def _first_orders(runs: Systems, rules: Rules, phase: Array, depth: int) -> Array:
    """Evenly spaced orders to start with.

    From a full shelf, a busy warehouse with constant lead times and emergency shipments would
    empty and refill in waves, long after the warm-up.
    """
    rate = runs.rate
    if rules.laterals or rules.by_group:
        rate = rate.sum(axis=0) * runs.stock / jnp.maximum(runs.stock.sum(axis=0), 1)
    on_order = jnp.clip(rate * runs.lead_time, 1e-9, jnp.maximum(runs.stock, 1))
    newer = runs.stock - 1 - jnp.arange(depth + 1)[:, None, None]
    return jnp.maximum(1 - (newer + phase) / on_order, 0) * runs.lead_time
