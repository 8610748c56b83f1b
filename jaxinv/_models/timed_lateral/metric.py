"""Yang and Dekker's evaluation: the depot's delay at its mean, and laterals as Poisson streams.

Inside the programs arrays are [centre, profile].
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxinv._core.types import Floats, Ints
from jaxinv._models.timed_lateral.measures import Measures, costs_of, service_of
from jaxinv._models.timed_lateral.system import Centres, Figures, Items
from jaxinv._queueing.arrays import AnyArray, SameArray
from jaxinv._queueing.fixed_point import fixed_point
from jaxinv._queueing.poisson import StockMeasures, poisson_measures
from jaxinv._queueing.short_axes import floats, sum_over, total
from jaxinv._runtime.chunks import map_chunks
from jaxinv._runtime.programs import program

TOLERANCE = 2e-11  # of an adjusted rate, as a share of the part's demand
MOST_ITERATIONS = 1000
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


def timely_share(fill: Array, late_by: AnyArray, centres: Centres) -> Array:
    """Corollary 1, where `fill` is the fill rate at a lead time of `late_by`. If that is not
    positive, even the unit ordered at the demand is in time."""
    return jnp.where(centres.use_pipeline & (late_by <= 0), 1, fill)


def depot_delay(backorders: SameArray, total_rate: SameArray, lead_time: Floats) -> SameArray:
    """Little's law: the mean delay is the backorders over the demand rate."""
    # Rounding must not make the delay vanish: a centre without stock would then be in time.
    return (backorders / (total_rate + (total_rate == 0))).clip(1e-100 * lead_time, lead_time)


def _flows(unserved: Array, fill: Array, centres: Centres) -> Flows:
    """Equation 11: demand that would be late goes to the first centre in its order with stock."""

    def ask(
        state: tuple[Array, Flows], turn: tuple[Floats, Floats, Floats]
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


def _adjusted_rates(
    rate: Array, stock: Array, serve: Callable[[Array], tuple[Array, Array, Flows]]
) -> tuple[Array, Array]:
    """The rates a = demand - laterals received + laterals sent, and whether they were found.

    The paper's plain substitution swings ever wider at high loads, so each step is Newton's with
    an estimated slope.
    """
    steepness, total_rate = LOGISTIC_SLOPE * jnp.sqrt(stock), total(rate)

    def iterate(adjusted: Array, _: Array) -> tuple[Array, None]:
        fill, timely, flows = serve(adjusted)
        change = rate - flows.received + flows.requests * fill - adjusted
        slope = steepness * (flows.received * timely + flows.requests * fill * (1 - fill))
        step = change * (adjusted + _TINY) / (adjusted + _TINY + slope)
        return jnp.maximum(adjusted + step, 0), None

    return fixed_point(iterate, rate, MOST_ITERATIONS, 0, lambda _: TOLERANCE * total_rate)[::2]


def _times(matrix: Floats, by_centre: Array) -> Array:
    return sum_over(len(by_centre), lambda centre: by_centre[centre] * matrix[:, centre, None])


@program
def _measures(batch: tuple[Items, Ints], centres: Centres) -> tuple[Measures, Figures]:
    items, profiles = batch
    rate, levels = jnp.asarray(items.rate.T), floats(jnp.asarray(profiles.T))
    stock, total_rate = levels[1:], total(rate)
    depot = poisson_measures(levels[0], total_rate * items.lead_time)
    delay = depot_delay(depot.backorders, total_rate, items.lead_time)
    lead_time, late_by = delay + centres.ship_time[:, None], delay + centres.late_by[:, None]
    times = jnp.stack([lead_time, jnp.maximum(late_by, 0)])

    def served(at: StockMeasures) -> tuple[Array, Array, Flows]:
        fill, timely = at.fill_rate[0], timely_share(at.fill_rate[1], late_by, centres)
        return fill, timely, _flows(rate * (1 - timely), fill, centres)

    adjusted, converged = rate, jnp.ones(len(total_rate), bool)
    if len(centres.asks):
        adjusted, converged = _adjusted_rates(
            rate, stock, lambda adjusted: served(poisson_measures(stock, adjusted * times))
        )
    at = poisson_measures(stock, adjusted * times)
    fill, timely, flows = served(at)
    by_location = (
        jnp.concatenate([depot.on_hand[None], at.on_hand[0]]),
        jnp.concatenate([depot.backorders[None], at.backorders[0]]),
        *(fill, timely, adjusted, flows.received, flows.time, flows.cost, converged),
    )
    measures = Measures._make(column.T for column in by_location)
    cost = sum(costs_of(items, profiles, measures, centres).values())
    service = service_of(items, measures)
    return measures, Figures._make((cost + jnp.where(converged, 0, jnp.nan), *service))


def measures_of(items: Items, profiles: Ints, centres: Centres) -> Measures:
    return _run(items, profiles, centres)[0]


def figures_of(items: Items, parts: Ints, profiles: Ints, centres: Centres) -> Figures:
    """`parts` gives the part of each profile. The cost is NaN where the rates did not converge."""
    figures = _run(items.take(parts), profiles, centres)[1]
    return Figures(*(np.require(column, requirements="W") for column in figures))


def _run(items: Items, profiles: Ints, centres: Centres) -> tuple[Measures, Figures]:
    return map_chunks(_measures, (items, profiles), centres, row_bytes=256 * profiles.shape[1])
