"""Recorded orders, served by the simulator's rule on a clock of whole days.

Shipments come in the morning, then come the day's orders, and locations reorder in the evening.
Shelves start full. Where a level falls, the excess is used up.
"""

from dataclasses import dataclass
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxinv._runtime.programs import program
from jaxinv._simulation.clocks import Clock
from jaxinv._simulation.queues import at
from jaxinv._simulation.serving import SERVICE, Asked, Column, Policy, Routes, State, serve

NIGHT = 1 / 16  # so long before a morning, all is done


@dataclass(frozen=True)
class Days(Clock):
    """Reviews fall on the last day of each review period, from the history's start."""

    depth: Array  # [L, 1]: how many suppliers a location has above it

    def review(self, now: Array) -> Array:
        """Suppliers go last. One for one, a daily order may as well go at once, and in its turn."""
        every = jnp.maximum(self.review_period, 1)
        day = jnp.ceil((jnp.floor(jnp.floor(now) / every + 1e-6) + 1) * every - 1e-6) - 1
        return day + jnp.where((every == 1) & (self.depth > 0), 0, 0.5 / (1 + self.depth))

    def arrival(self, now: Array, location: Array, number: Array) -> Array:
        day = jnp.floor(now)
        return day + jnp.maximum(jnp.rint(self._lead_time(day, location, number)), 1)

    def elapsed(self, since: Array, now: Array) -> Array:
        return jnp.floor(now + NIGHT) - jnp.floor(since + NIGHT)


class Shelves(NamedTuple, Generic[Column]):
    """A row for each set of locations that have to do with each other, under V plans."""

    first: Column  # [B]: its place among all orders
    stops: Column  # [B, S]: that of its first order after each stage
    policy: Policy[Column]  # [B, V, L]
    critical_level: Column  # [B, V, G]
    lead_time: Column  # [B, any]. This and the next four are those of `Clock`
    half_cycle: Column
    review_period: Column
    emergency_time: Column
    seed: Column


class Stages(NamedTuple, Generic[Column]):
    """[S] each."""

    end: Column
    plan: Column


class Totals(NamedTuple, Generic[Column]):
    """Until the end of each stage, [B, S]."""

    on_hand: Column
    filled: Column
    bought: Column  # from outside, emergency shipments too
    reorders: Column


@program
def replayed(
    shelves: Shelves[Array],
    orders: Asked[Array],
    stages: Stages[Array],
    routes: Routes[Array],
    depth: Array,
    *,
    lead_times: str,
    slots: int,
) -> tuple[tuple[Array, Totals[Array]], Array]:
    """Each row's `Tally.service` and totals, and whether it needs more slots."""
    runs: Shelves[Array] = jax.tree.map(lambda column: jnp.moveaxis(column, 0, -1), shelves)
    clock, outside = Days(lead_times, jnp.zeros(()), *runs[4:], depth[:, None]), 1.0 * (depth == 0)

    def through(state: State, stage: tuple[Array, Array, Array]) -> tuple[State, Totals[Array]]:
        stop, end, plan = stage

        def order(number: Array) -> Asked[Array]:
            """After the stage's last comes one of no units, at its end."""
            place, real = number.astype(jnp.int32), number < stop
            asked = jax.tree.map(lambda x: real * x.at[place].get(mode="clip"), orders)
            kept = at(runs.critical_level[plan], asked.group)
            return Asked(jnp.where(real, asked.time, end), *asked[1:])._replace(kept=kept)

        policy = jax.tree.map(lambda levels: levels[plan], runs.policy)
        state = serve(state, order, stop + 1, policy, routes, clock)._replace(served=stop)
        sums = dict(zip(SERVICE, state.tally.service.sum(axis=0), strict=False))
        return state, Totals(
            state.tally.on_hand.sum(axis=0),
            sums["units"] - sums["unfilled"],
            outside @ state.tally.reordered + sums["emergency"],
            outside @ state.tally.reorders,
        )

    start = State.of(runs.policy.stock[0], routes, slots, False)._replace(served=runs.first)
    end, totals = jax.lax.scan(through, start, (runs.stops, *stages))
    by_row = jax.tree.map(lambda sums: jnp.moveaxis(sums, -1, 0), (end.tally.service, totals))
    return by_row, end.overflowed
