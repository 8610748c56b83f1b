"""One part's recorded orders, served from its shelves. The programs do all parts at once.

Times are whole days. Shelves start full. An order takes what there is, in part if need be. What
arrives on a day can meet that day's orders. Where a level falls, the excess is used up.
"""

from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxinv._runtime.programs import program

Column = TypeVar("Column")  # a NumPy array, or inside a program a JAX one

_TRIFLE = 1e-7  # of a unit: the rounding of a long sum


class Part(NamedTuple, Generic[Column]):
    """Its E events in order of time, ending in at least one of no units at the history's end.

    An event is an order, or with no units the day on which a location gets new levels.
    """

    time: Column  # [E]
    location: Column  # [E]
    quantity: Column  # [E]
    reserve: Column  # [E]: stock that the order's group may not take
    review: Column  # [E]: the day on whose evening its location next reorders
    arrival: Column  # [E]: of what is then ordered from outside
    plan: Column  # [E]: which of V plans is then in force
    stock: Column  # [V, L]
    lot: Column  # [V, L]: 0 replaces each demand as it is, fractions of a unit too
    lead_time: Column  # [L]: with a depot, until it can ship a unit from outside to each base
    emergency_time: Column


class Routes(NamedTuple, Generic[Column]):
    sources: Column  # [L, L]: a location itself, then those that it asks in turn, then -1
    lateral_time: Column  # [L, L]: from each of these
    ship_time: Column  # [L]
    local_repair_share: Column  # [L]
    local_repair_time: Column  # [L]


class Served(NamedTuple):
    filled: Array  # [E]: units met at once from the location's own shelf
    wait: Array  # [E]: summed over the order's units
    reorders: Array  # [E]: how many locations reordered because of it
    bought: Array  # [E]: the units that they ordered from outside, emergency shipments too
    on_hand: Array  # [K]: at all locations, on the evening of each of K `days`


@program
def with_backorders(
    parts: Part[Array], routes: Routes[Array], days: Array, *, up_to_stock: bool
) -> Served:
    """At a review, one location reorders if its position is a lot or more below its stock."""

    def of_point(part: Part[Array]) -> Served:
        def review(ordered: Array, event: tuple[Array, ...]) -> tuple[Array, Array]:
            wanted, lot, is_review = event
            lack = wanted - ordered
            amount = (
                lack if up_to_stock else jnp.where(lot > 0, lot * ((lack + _TRIFLE) // lot), lack)
            )
            ordered += jnp.where(
                is_review & (lack >= jnp.maximum(lot - _TRIFLE, _TRIFLE)), amount, 0
            )
            return ordered, ordered

        stock, lot = part.stock[part.plan, 0], part.lot[part.plan, 0]
        wanted = jnp.cumsum(part.quantity) + stock - part.stock[0, 0]
        last = jnp.append(part.review[1:] > part.review[:-1], True)
        ordered = jax.lax.scan(review, jnp.zeros(()), (wanted, lot, last))[1]
        bought = jnp.diff(ordered, prepend=0.0)
        filled, wait, on_hand = _in_turn(
            part.time, part.quantity, part.stock[0, 0], part.arrival, ordered, days
        )
        return Served(filled, wait, bought > 0, bought, on_hand)

    return jax.vmap(of_point)(parts)


@program
def through_depot(parts: Part[Array], routes: Routes[Array], days: Array) -> Served:
    """Bases reorder one for one from location 0, which ships first come, first served.

    A base repairs its `local_repair_share` of every order itself.
    """

    def of_part(part: Part[Array]) -> Served:
        here = part.location == jnp.arange(part.stock.shape[1])[:, None]  # [L, E]
        repaired = part.quantity * routes.local_repair_share[part.location]
        # A location learns of a new plan at its own event.
        plan = jax.lax.cummax(part.plan * here, axis=1)
        raised = jnp.take_along_axis(part.stock.T, plan, axis=1) - part.stock[0][:, None]
        requested = _never_falling(jnp.cumsum((part.quantity - repaired) * here, axis=1) + raised)
        in_all = requested[1:].sum(axis=0)
        ordered = _never_falling(in_all + raised[0])

        def by(total: Array, day: Array) -> Array:
            return jnp.append(0, total)[_count_by(part.time, day)]

        def at_base(base: Array) -> tuple[Array, Array, Array]:
            ship, repair = routes.ship_time[base], routes.local_repair_time[base]
            delays = jnp.stack([ship, ship + part.lead_time[base], repair])
            arrival = jnp.sort((part.time + delays[:, None]).ravel())
            shipped = jnp.minimum(
                by(in_all, arrival - ship), part.stock[0, 0] + by(ordered, arrival - delays[1])
            )
            come = jnp.interp(shipped, jnp.append(0, in_all), jnp.append(0, requested[base]))
            come += by(jnp.cumsum(repaired * here[base]), arrival - repair)
            quantity = part.quantity * here[base]
            return _in_turn(part.time, quantity, part.stock[0, base], arrival, come, days)

        filled, wait, on_hand = (x.sum(0) for x in jax.vmap(at_base)(jnp.arange(1, len(here))))
        at_depot = part.stock[0, 0] + by(ordered, days - part.lead_time[0]) - by(in_all, days)
        bought = jnp.diff(ordered, prepend=0.0)
        return Served(filled, wait, part.quantity > 0, bought, on_hand + jnp.maximum(at_depot, 0))

    return jax.vmap(of_part)(parts)


@program
def with_emergencies(parts: Part[Array], routes: Routes[Array], days: Array) -> Served:
    """What no shelf has comes by emergency shipment. A unit is replaced where it was taken."""

    def of_part(part: Part[Array]) -> Served:
        events, arrived = jnp.arange(len(part.time)), _count_by(part.arrival, part.time)

        def serve(state: tuple[Array, Array], event: Array) -> tuple[tuple[Array, Array], Served]:
            """What each location has given so far, and what it had ordered before each event."""
            (given, ordered), quantity, location = state, part.quantity[event], part.location[event]
            sources = routes.sources[location]
            spare = part.stock[0] - given + ordered[arrived[event]] - part.reserve[event]
            offered = jnp.maximum(spare[sources], 0) * (sources >= 0)
            taken = jnp.clip(quantity - _so_far(offered)[:-1], 0, offered)
            unmet = quantity - taken.sum()
            wait = (taken * routes.lateral_time[location]).sum() + unmet * part.emergency_time
            given = given.at[sources].add(taken)
            more = given + part.stock[part.plan[event]] - part.stock[0] - ordered[event]
            more = jnp.where(more > _TRIFLE, more, 0)
            served = Served(taken[0], wait, (more > 0).sum(), more.sum() + unmet, given.sum())
            return (given, ordered.at[event + 1].set(ordered[event] + more)), served

        nothing = jnp.zeros((len(events) + 1, part.stock.shape[1]))
        (_, ordered), served = jax.lax.scan(serve, (nothing[0], nothing), events)
        given = jnp.append(0, served.on_hand)[_count_by(part.time, days)]
        come = ordered.sum(axis=1)[_count_by(part.arrival, days)]
        return served._replace(on_hand=part.stock[0].sum() + come - given)

    return jax.vmap(of_part)(parts)


def _in_turn(
    time: Array, quantity: Array, stock: Array, arrival: Array, come: Array, days: Array
) -> tuple[Array, Array, Array]:
    """Demand that waits: the nth unit asked for gets the nth of the stock and what has `come`.

    That is a running total, at each `arrival`. Units that were never ordered within the history
    count as arriving with the last that could have been. It gives `filled`, `wait` and `on_hand`.
    """
    asked, there = _so_far(quantity), stock + jnp.append(0, come)
    filled = jnp.clip(there[_count_by(arrival, time)] - asked[:-1], 0, quantity)
    units = there.at[-1].max(stock + asked[-1])
    summed_arrivals = _so_far(jnp.diff(units) * arrival)
    first, last = (jnp.interp(n, units, summed_arrivals) for n in (asked[:-1] + filled, asked[1:]))
    wait = jnp.where(
        filled < quantity, jnp.maximum(last - first - time * (quantity - filled), 0), 0
    )
    on_hand = there[_count_by(arrival, days)] - asked[_count_by(time, days)]
    return filled, wait, jnp.maximum(on_hand, 0)


def _never_falling(wanted: Array) -> Array:
    """All that has been ordered, where nothing is sent back."""
    return jax.lax.cummax(jnp.maximum(wanted, 0), axis=wanted.ndim - 1)


def _so_far(values: Array) -> Array:
    """0, and then the running total."""
    return jnp.append(0, jnp.cumsum(values))


def _count_by(times: Array, days: Array) -> Array:
    return jnp.searchsorted(times, days, side="right")
