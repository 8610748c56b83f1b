"""Yang and Dekker's evaluation: the depot's delay at its mean, and laterals as Poisson streams.

Inside the programs arrays are [centre, profile].
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxinv._core.types import Ints
from jaxinv._models.timed_lateral.measures import Measures, costs_of, service_of
from jaxinv._models.timed_lateral.shelves import backorders, fill_rate, highest_term
from jaxinv._models.timed_lateral.system import Centres, Figures, Items
from jaxinv._queueing.short_axes import floats, sum_over, total
from jaxinv._runtime.chunks import map_chunks
from jaxinv._runtime.programs import tiled_program

TOLERANCE = 1e-10  # of the adjusted rates, as a share of the part's demand
MOST_SWEEPS = 1000
# After this many sweeps the steps are short and unmixed.
BOLD_SWEEPS = 100
CAUTIOUS_STRIDE = 0.25
MIXING = (-1.0, 0.9)  # the range of the weight of the step before
# A logistic curve with the slope of the normal law: it estimates how fast a fill rate falls.
LOGISTIC_SLOPE = 1.6
_TINY = 1e-150  # a product with it must not underflow
_UNROLLED_TURNS = 2


class Flows(NamedTuple):
    """Laterals per time unit, at each centre."""

    received: Array
    requests: Array  # that reach the centre from others
    time: Array  # units on their way to it
    cost: Array


def timely_share(fill: Array, late_by: Array, use_pipeline: Array) -> Array:
    """Corollary 1, where `fill` is the fill rate at a lead time of `late_by`. If that is not
    positive, even the unit ordered at the demand is in time."""
    return jnp.where(use_pipeline & (late_by <= 0), 1, fill)


def depot_delay(depot_backorders: Array, total_rate: Array, lead_time: Array) -> Array:
    delay = depot_backorders / jnp.where(total_rate > 0, total_rate, 1)
    # Rounding must not make the delay vanish: a centre without stock would then be in time.
    return jnp.clip(delay, 1e-100 * lead_time, lead_time)


def _flows(unserved: Array, fill: Array, centres: Centres) -> Flows:
    """Equation 11: demand that would be late goes to the first centre in its order with stock."""

    def ask(
        state: tuple[Array, Flows], turn: tuple[Array, ...]
    ) -> tuple[tuple[Array, Flows], None]:
        (left, flows), (asks, time, cost) = state, turn
        served = left * _times(asks, fill)
        added = served, _times(asks.T, left), served * time[:, None], served * cost[:, None]
        return (left - served, Flows(*map(jnp.add, flows, added))), None

    state = unserved, Flows(*[jnp.zeros_like(fill)] * len(Flows._fields))
    turns = centres.asks, centres.lateral_time, centres.lateral_cost
    if len(centres.asks) > _UNROLLED_TURNS:
        return jax.lax.scan(ask, state, turns)[0][1]
    for turn in zip(*turns, strict=True):
        state = ask(state, turn)[0]
    return state[1]


def _settle(
    rate: Array,
    stock: Array,
    serve: Callable[[Array], tuple[Array, Array, Flows]],
) -> tuple[Array, Array]:
    """The adjusted rates that reproduce themselves, and whether they were found.

    The paper's plain substitution swings ever wider at high loads. Each step here is Newton's
    with an estimated slope, mixed with the step before it (Anderson's method of depth one).
    """
    steepness, total_rate = LOGISTIC_SLOPE * jnp.sqrt(stock), total(rate)
    tolerance = TOLERANCE * total_rate

    def sweep(state: Any) -> Any:
        sweeps, _, adjusted, last_step, last_goal = state
        fill, timely, flows = serve(adjusted)
        change = rate - flows.received + flows.requests * fill - adjusted
        slope = steepness * (flows.received * timely + flows.requests * fill * (1 - fill))
        bold = sweeps < BOLD_SWEEPS
        step = change * (adjusted + _TINY) / (adjusted + _TINY + slope)
        step *= jnp.where(bold, 1, CAUTIOUS_STRIDE)
        turn, goal = step - last_step, adjusted + step
        error, along, across = map(total, (jnp.abs(change), turn * step, turn * turn))
        mixing = jnp.clip(along / (across + _TINY), *MIXING)
        mixed = goal - jnp.where(bold & (sweeps > 0), mixing, 0) * (goal - last_goal)
        adjusted = jnp.where(error <= tolerance, adjusted, jnp.clip(mixed, 0, total_rate))
        return sweeps + 1, error, adjusted, step, goal

    _, error, adjusted, *_ = jax.lax.while_loop(
        lambda state: (state[0] < MOST_SWEEPS) & (state[1] > tolerance).any(),
        sweep,
        (jnp.zeros((), int), total_rate + 1, rate, 0 * rate, rate),
    )
    return adjusted, error <= tolerance


def _times(matrix: Array, by_centre: Array) -> Array:
    return sum_over(len(by_centre), lambda centre: matrix[:, centre, None] * by_centre[centre])


def _measures(items: Items, profiles: Array, centres: Centres) -> Measures:
    rate, profiles = items.rate.T, floats(profiles.T)
    stock, total_rate = profiles[1:], total(rate)
    depot_load = total_rate * items.lead_time
    depot_backorders = backorders(profiles[0], depot_load)
    delay = depot_delay(depot_backorders, total_rate, items.lead_time)
    lead_time, late_by = centres.ship_time[:, None] + delay, centres.late_by[:, None] + delay
    times = jnp.stack([lead_time, jnp.maximum(late_by, 0)])
    highest = highest_term(stock, total_rate * lead_time)

    def serve(adjusted: Array) -> tuple[Array, Array, Flows]:
        fill, timely = fill_rate(stock, adjusted * times, highest)
        timely = timely_share(timely, late_by, centres.use_pipeline)
        return fill, timely, _flows(rate * (1 - timely), fill, centres)

    adjusted, settled = rate, jnp.ones(len(total_rate), bool)
    if len(centres.asks):
        adjusted, settled = _settle(rate, stock, serve)
    fill, timely, flows = serve(adjusted)
    load = adjusted * lead_time
    waiting = load * (1 - fill_rate(stock - 1, load, highest)) - stock * (1 - fill)
    waiting = jnp.concatenate([depot_backorders[None], jnp.maximum(waiting, 0)])
    load = jnp.concatenate([depot_load[None], load])
    return Measures(
        on_hand=jnp.where(profiles > 0, jnp.maximum(profiles - load + waiting, 0), 0).T,
        backorders=waiting.T,
        fill_rate=fill.T,
        timely_share=timely.T,
        adjusted_rate=adjusted.T,
        received=flows.received.T,
        in_transit=flows.time.T,
        lateral_cost=flows.cost.T,
        settled=settled,
    )


@tiled_program(tile=32)
def _all_measures(batch: tuple[Items, Array], centres: Centres) -> Measures:
    return _measures(*batch, centres)


@tiled_program(tile=32)
def _figures(batch: tuple[Items, Array], centres: Centres) -> Figures:
    measures = _measures(*batch, centres)
    cost = sum(costs_of(*batch, measures, centres).values())
    return Figures(jnp.where(measures.settled, cost, jnp.nan), *service_of(batch[0], measures))


def measures_of(items: Items, profiles: Ints, centres: Centres) -> Measures:
    return map_chunks(_all_measures, (items, profiles), centres, row_bytes=_row_bytes(profiles))


def figures_of(items: Items, parts: Ints, profiles: Ints, centres: Centres) -> Figures:
    """`parts` gives the part of each profile. The cost is NaN where the rates did not settle."""
    batch = items.take(parts), profiles
    figures = map_chunks(_figures, batch, centres, row_bytes=_row_bytes(profiles))
    return Figures(*(np.require(column, requirements="W") for column in figures))


def _row_bytes(profiles: Ints) -> int:
    return 128 * profiles.shape[1]
