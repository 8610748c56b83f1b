"""How a tree of warehouses serves a list of orders, in many runs at once.

The simulation and the replay both go by this rule. The runs are every array's last axis. A step
moves each run's clock to its next event, and does what is then due at that event's location: it
serves an order, reorders, gives to the first who waits for units, and receives a shipment.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinv._core.lots import orders_up_to_stock
from jaxinv._core.network import Network
from jaxinv._core.types import Floats
from jaxinv._simulation.clocks import Clock
from jaxinv._simulation.queues import TRIFLE, Entry, Overtaking, Queues, added, at, once
from jaxinv._simulation.simulators import supply_of

Column = TypeVar("Column")  # a NumPy array, or inside a program a JAX one

# The columns of `Tally.service`. The units that were late follow, for each of `Routes.within`.
SERVICE = (
    *("units", "lines", "unfilled", "unfilled_lines", "lateral", "emergency", "lateral_cost"),
    *("shipping_wait", "backorder_wait"),
)
# A wait of just the time allowed is in time: also in another unit, or as a difference of clocks.
_ROUNDING, _CLOCK_ROUNDING = 1e-9, 1e-15


class Routes(NamedTuple, Generic[Column]):
    """What all runs share."""

    supplier: Column  # [L]; -1 is outside
    home: Column  # [G]: each group's location
    asks: Column  # [turns, L]: whom each location asks, then -1
    lateral_time: Column  # [turns, L]: from each of these
    lateral_cost: Column
    within: Column  # [W]
    waits: Column  # whether what no shelf gives is backordered. Else it comes by emergency
    up_to_stock: Column  # whether a reorder fills up to the stock. Else it is of whole lots


class Policy(NamedTuple, Generic[Column]):
    """[L, runs] each."""

    stock: Column
    lot: Column  # 0 replaces each demand as it is, fractions of a unit too
    reserve: Column


class Asked(NamedTuple, Generic[Column]):
    """Customers' orders. The last three cost nothing where they are None."""

    time: Column
    group: Column
    units: Column
    kept: Column | None = None  # units on each shelf that it may not take
    to_repair: Column | None = None  # of its units, those that its location does not reorder
    repaired: Column | None = None  # such units of an earlier order, which are back now


class Tally(NamedTuple, Generic[Column]):
    service: Column  # [G, columns, runs]. A backorder's wait counts when it ends
    time: Column  # [runs]
    on_hand: Column  # [L, runs], as are the next two: units times time
    reorders: Column
    reordered: Column  # units


class State(NamedTuple):
    now: Array  # [runs], as are the next two
    served: Array  # how many of the orders
    shipments: Array
    on_hand: Array  # [L, runs], as are the next three
    position: Array
    review: Array  # the next
    due: Array  # when the location next has something to do
    claims: Queues  # on each location: by its customers, and then by those that it resupplies
    under_way: Queues
    tally: Tally[Array]

    @classmethod
    def of(cls, on_hand: Array, routes: Routes[Array], slots: int, overtaking: bool) -> "State":
        zero, (count, runs) = jnp.zeros_like(on_hand), on_hand.shape
        service = jnp.zeros((len(routes.home), len(SERVICE) + len(routes.within), runs))
        claims = Queues.empty(slots, 2 * count, runs)
        under_way = (Overtaking if overtaking else Queues).empty(slots, count, runs)
        none, tally = zero[0], Tally(service, zero[0], zero, zero, zero)
        return cls(none, none, none, on_hand, on_hand, zero - 1, zero, claims, under_way, tally)

    @property
    def overflowed(self) -> Array:
        """The runs that need more slots. What they tallied is void."""
        return jnp.maximum(self.claims.longest, self.under_way.longest) >= self.claims.slots


def routes_of(network: Network, time_unit: float = 1.0) -> Routes[Floats]:
    locations, lanes, supply = network.locations, network.lanes, supply_of(network)
    turns = locations.asks if supply.laterals else [()]
    asks = np.full((max(map(len, turns)), len(locations.name)), -1)
    for location, order in enumerate(turns):
        asks[: len(order), location] = order
    lane = np.arange(len(locations.name)), asks
    return Routes(
        network.tree.supplier.astype(float),
        network.groups.location.astype(float),
        asks.astype(float),
        np.where(asks < 0, 0, np.nan_to_num(lanes.lateral_time[lane])) / time_unit,
        np.where(asks < 0, 0, np.nan_to_num(lanes.lateral_cost[lane])),
        np.array(network.withins, float) / time_unit,
        np.array("emergency" not in (supply.shortage, network.settings.get("unmet"))),
        np.array(orders_up_to_stock(network)),
    )


def numbered(orders: Asked[Array], number: Array) -> Asked[Array]:
    """One of each run's orders, which are [N, runs]."""
    return Asked(*(at(column, jnp.minimum(number, len(column) - 1)) for column in orders[:3]))


def serve(
    state: State,
    order: Callable[[Array], Asked[Array]],
    until: Array,
    policy: Policy[Array],
    routes: Routes[Array],
    clock: Clock,
) -> State:
    """Go on until so many are served. `order` gives each run's with a number, by rising time."""

    def goes_on(state: State) -> Array:
        return (state.served < until) & ~state.overflowed

    def step(state: State) -> State:
        active, asked = goes_on(state), order(state.served)
        time, group = asked[:2]
        event, last = state.due.min(axis=0), len(state.due) - 1
        first_due = jnp.where(state.due == event, _places(state), last).min(axis=0)
        asks, now = active & (time < event), jnp.where(active, jnp.minimum(event, time), state.now)
        here = once(jnp.where(asks, _of(routes.home, group), first_due))
        state = _moved_on(state._replace(served=state.served + asks), once(now), clock)

        asked = jax.tree.map(lambda column: column * asks, asked)
        state, unmet, service = _take_order(state, here, asked, policy, routes, clock)
        # After a shortage several may have to reorder. They do so in later steps, one by one.
        active &= service[SERVICE.index("unfilled")] == 0
        supplier = _of(routes.supplier, here)
        state, units = _reorder(state, here, supplier, active, policy, routes)
        bought, passed_on = (units > 0) & (supplier < 0), (units > 0) & (supplier >= 0)
        claim = Entry(now, jnp.where(passed_on, units, unmet), jnp.where(passed_on, here, group))
        claims = state.claims.push(once(jnp.where(passed_on, last + 1 + supplier, here)), claim)
        giver = once(jnp.where(passed_on, supplier, here))
        state, given, handed = _give(state._replace(claims=claims), giver, active & ~bought, policy)

        units = jnp.where(bought, units, given.units - handed)
        state = _ship(
            state, once(jnp.where(bought | (units == 0), here, given.owner)), units, clock
        )
        state = _receive(state, here, active)

        wait = clock.elapsed(given.time, now)
        for column, each in enumerate((wait, *_late(wait, routes, now)), len(SERVICE) - 1):
            service[column] += handed * each
        group = once(jnp.where(handed > 0, given.owner, group)).astype(jnp.int32)
        cells = state.tally.service.at[group, :, jnp.arange(len(group), dtype=jnp.int32)]
        sums = cells.add(jnp.stack(service, axis=1), unique_indices=True, mode="promise_in_bounds")
        return _scheduled(state._replace(tally=state.tally._replace(service=sums)), policy)

    return jax.lax.while_loop(lambda state: goes_on(state).any(), step, _scheduled(state, policy))


def _moved_on(state: State, now: Array, clock: Clock) -> State:
    span, tally = clock.elapsed(state.now, now), state.tally
    return state._replace(
        now=now,
        review=jnp.where(state.review < now, clock.review(now), state.review),
        tally=tally._replace(time=tally.time + span, on_hand=tally.on_hand + span * state.on_hand),
    )


def _take_order(
    state: State,
    home: Array,
    asked: Asked[Array],
    policy: Policy[Array],
    routes: Routes[Array],
    clock: Clock,
) -> tuple[State, Array, list[Array]]:
    """Also the units that are backordered, and what the order adds to the service."""
    resupplies = (_places(state) == routes.supplier).any(axis=1, keepdims=True)
    spared = state.on_hand - jnp.where(resupplies, 0, policy.reserve)
    on_hand, position, units, missing = state.on_hand, state.position, asked.units, asked.units
    taken: list[Array] = []
    for source in (home, *(_of(asks, home) for asks in routes.asks)):
        spare = at(spared if taken else state.on_hand, jnp.maximum(source, 0))
        spare -= 0 if asked.kept is None else asked.kept
        taken.append(once(jnp.clip(jnp.where(source < 0, 0, spare), 0, missing)))
        on_hand, position = (added(x, source, -taken[-1]) for x in (on_hand, position))
        missing -= taken[-1]
    backordered, emergency = missing * routes.waits, missing * ~routes.waits
    unfilled, shipped = units - taken[0], [*taken[1:], emergency]
    times = [*(_of(lanes, home) for lanes in routes.lateral_time), clock.emergency_time]
    costs = [*(_of(lanes, home) for lanes in routes.lateral_cost), 0 * units]
    service = [units, units > 0, unfilled, unfilled > TRIFLE, unfilled - missing, emergency]
    late = zip(*(_late(time, routes) for time in times), strict=True)
    for each in (costs, times, [0 * units] * len(times), *map(list, late)):
        service.append(sum((x * y for x, y in zip(shipped, each, strict=True)), 0 * units))
    position = added(position, home, -backordered)
    if asked.to_repair is not None and asked.repaired is not None:
        position = added(position, home, asked.to_repair)
        on_hand = added(on_hand, home, asked.repaired)
    return state._replace(on_hand=on_hand, position=position), backordered, service


def _reorder(
    state: State,
    here: Array,
    supplier: Array,
    may: Array,
    policy: Policy[Array],
    routes: Routes[Array],
) -> tuple[State, Array]:
    position, lot = at(state.position, here), at(policy.lot, here)
    may &= (position <= at(_reorder_point(policy), here)) & (at(state.review, here) <= state.now)
    lack = at(policy.stock, here) - position
    lots = lot * jnp.floor((lack + 2 * TRIFLE) / lot)
    units = jnp.where((lot > 0) & ~routes.up_to_stock, lots, lack)
    units, tally = once(jnp.where(may, units, 0)), state.tally
    tally = tally._replace(
        reorders=added(tally.reorders, here, 1.0 * (units > 0)),
        reordered=added(tally.reordered, here, units),
    )
    position = added(added(state.position, here, units), supplier, -units)
    return state._replace(position=position, tally=tally), units


def _give(
    state: State, giver: Array, may: Array, policy: Policy[Array]
) -> tuple[State, Entry, Array]:
    """To its first customer, or else to its oldest reorder. Also the units for a customer."""
    to_customer = at(state.claims.length, giver) > 0
    spare = at(state.on_hand, giver) - jnp.where(to_customer, 0, at(policy.reserve, giver))
    queue = once(jnp.where(to_customer, giver, len(state.due) + giver))
    claims, given = state.claims.pop(queue, jnp.where(may & (spare > TRIFLE), spare, 0))
    state = state._replace(on_hand=added(state.on_hand, giver, -given.units), claims=claims)
    return state, given, jnp.where(to_customer, given.units, 0)


def _ship(state: State, receiver: Array, units: Array, clock: Clock) -> State:
    shipment = Entry(clock.arrival(state.now, receiver, state.shipments), units, receiver)
    under_way = state.under_way.push(receiver, shipment)
    return state._replace(under_way=under_way, shipments=state.shipments + (units > 0))


def _receive(state: State, here: Array, may: Array) -> State:
    comes = may & (at(state.under_way.time, here) <= state.now)
    under_way, entry = state.under_way.pop(here, jnp.where(comes, jnp.inf, 0))
    return state._replace(on_hand=added(state.on_hand, here, entry.units), under_way=under_way)


def _scheduled(state: State, policy: Policy[Array]) -> State:
    waiting, owing = jnp.split(state.claims.length > 0, 2)
    spare = jnp.where(waiting, state.on_hand, jnp.where(owing, state.on_hand - policy.reserve, 0))
    reorders = jnp.where(state.position <= _reorder_point(policy), state.review, jnp.inf)
    due = jnp.where(reorders < state.under_way.time, reorders, state.under_way.time)
    return state._replace(due=jnp.where((spare > TRIFLE) | (due < state.now), state.now, due))


def _reorder_point(policy: Policy[Array]) -> Array:
    return policy.stock - jnp.maximum(policy.lot - TRIFLE, 2 * TRIFLE)


def _late(wait: Array, routes: Routes[Array], now: Array | float = 0.0) -> list[Array]:
    return [wait > limit * (1 + _ROUNDING) + _CLOCK_ROUNDING * now for limit in routes.within]


def _places(state: State) -> Array:
    return jnp.arange(float(len(state.due)))[:, None]


def _of(table: Array, index: Array) -> Array:
    return table.at[index.astype(jnp.int32)].get(mode="clip", wrap_negative_indices=False)
