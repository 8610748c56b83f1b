"""Random orders at a tree of warehouses, drawn a block at a time and served by `serving`."""

from functools import partial
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxinv._runtime.programs import program
from jaxinv._simulation import draws
from jaxinv._simulation.clocks import Clock
from jaxinv._simulation.draws import REPLICATIONS
from jaxinv._simulation.orders import Lognormals, SizeLaw
from jaxinv._simulation.queues import at
from jaxinv._simulation.serving import Asked, Column, Policy, Routes, State, Tally, numbered, serve

_BLOCK = 128  # orders. Runs wait for each other at its end, and a short run draws a whole one


class Trees(NamedTuple, Generic[Column]):
    """A row for each part. The first three are those of `Orders`, and the next four of `Clock`."""

    rate: Column  # [B, G, 1 or REPLICATIONS]
    size: Column
    shape: Column
    lead_time: Column  # [B, any]
    half_cycle: Column
    review_period: Column
    emergency_time: Column
    policy: Policy[Column]
    seed: Column
    skipped: Column  # orders
    counted: Column


@program
def run_trees(
    trees: Trees[Array],
    routes: Routes[Array],
    variation: Array,
    *,
    sizes: SizeLaw,
    lead_times: str,
    slots: int,
) -> tuple[Tally[Array], Array]:
    """Each row's tally, with the replications as last axis, and whether it needs more slots."""
    runs: Trees[Array] = jax.tree.map(draws.runs_last, trees)
    seed = draws.random_bits(runs.seed, jnp.tile(jnp.arange(REPLICATIONS), len(trees.seed)))
    for_orders, for_clock, for_start = (draws.random_bits(seed, jnp.array(k)) for k in range(3))
    times = runs.lead_time, runs.half_cycle, runs.review_period, runs.emergency_time
    clock, edges = Clock(lead_times, variation, *times, for_clock), jnp.cumsum(runs.rate, axis=0)
    whole = jnp.asarray(sizes != "lognormal" or Lognormals(*runs.shape[0]).least > 0)

    def drawn(before: Array, now: Array) -> Asked[Array]:
        number = 2 * (before + jnp.arange(_BLOCK)[:, None])
        timing, origin = draws.uniforms(draws.random_bits(for_orders, number))
        chance = draws.uniforms(draws.random_bits(for_orders, number + 1))[0]
        group = sum((origin * edges[-1] >= edge for edge in edges[:-1]), 0 * origin)
        shape = jnp.asarray([at(field, group) for field in runs.shape.swapaxes(0, 1)])
        units = draws.order_size(chance, sizes, at(runs.size, group), shape, whole)
        gaps = draws.exponential(timing) / edges[-1]
        return Asked(jax.lax.scan(lambda t, gap: (t + gap, t + gap), now, gaps)[1], group, units)

    def left(done: Array) -> Array:
        return runs.skipped + jnp.where(done < runs.skipped, 0, runs.counted) - done

    def block(carry: tuple[Array, State]) -> tuple[Array, State]:
        done, state = carry
        tally = jax.tree.map(lambda sums: jnp.where(done == runs.skipped, 0, sums), state.tally)
        state, count = state._replace(served=0 * done, tally=tally), left(done).clip(0, _BLOCK)
        order = partial(numbered, drawn(done, state.now))
        return done + count, serve(state, order, count, runs.policy, routes, clock)

    # A run may be shorter than a lot lasts, so it starts anywhere in a lot.
    stock, lot, _ = runs.policy
    used = lot * draws.uniforms(draws.random_bits(for_start, jnp.arange(len(lot))[:, None]))[0]
    on_hand = stock - jnp.where(whole, jnp.floor(used), used)
    on_hand += lot * (on_hand < 0)
    start = State.of(on_hand, routes, slots, lead_times not in ("constant", "gamma"))
    _, end = jax.lax.while_loop(
        lambda carry: left(carry[0]).any(), block, (0 * runs.skipped, start)
    )

    def by_row(sums: Array) -> Array:
        return jnp.moveaxis(sums.reshape(*sums.shape[:-1], -1, REPLICATIONS), -2, 0)

    return jax.tree.map(by_row, end.tally), by_row(end.overflowed).any(axis=1)
