"""Who serves whom under complete pooling, from the Markov chain of one allocation.

A state counts the units in resupply at each stocked warehouse. The chain is solved by iteration,
so the work grows with the number of states and not with the number of empty warehouses. This is
the chain without backorders; `measures` scales it to the one with them. Time is in lead times.
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxinv._models.availability.contracts import MOST_STOCK
from jaxinv._queueing.short_axes import pick
from jaxinv._runtime.programs import program

# The chain forgets its start at rate 1, so the error of the probabilities is at most the residual
# times 1 + ln(total stock).
_RESIDUAL = 1e-13


class Moves(NamedTuple):
    """The transitions into each state, from `stride` states below it and from as many above."""

    stocked: Int[Array, ""]
    stride: Int[Array, " slots"]
    rate: Float[Array, "2 slots states"]
    leaving: Float[Array, " states"]


@program
def chain_sources(
    batch: tuple[Array, Array], rank: Array, hasty: Array, *, states: int
) -> tuple[Array, Array]:
    """`_sources` for rows of stock and load."""
    stock, load = batch
    stocked = (stock > 0).sum(axis=1).max()
    one_row = functools.partial(_sources, rank=rank, hasty=hasty, stocked=stocked, states=states)
    return jax.vmap(one_row)(stock, load)


def _sources(
    stock: Int[Array, " locations"],
    load: Float[Array, " locations"],
    rank: Int[Array, "locations locations"],
    hasty: Bool[Array, ""],
    stocked: Int[Array, ""],
    states: int,
) -> tuple[Float[Array, "locations locations"], Bool[Array, ""]]:
    """The share of each location's demand that each location serves, and whether it converged.

    `rank[i, j]` is the place of j in the order in which i asks, with i itself at 0. `states` must
    hold the product of stock + 1, and no more than `stocked` locations may have stock. With
    `hasty`, the iteration is fast but may fail to converge.
    """
    locations = len(stock)
    # A stocked warehouse at least doubles the states, which limits how many there can be.
    slots = jnp.argsort(-stock)[: min(locations, states.bit_length() - 1)]
    units, rank = stock[slots], rank[:, slots]
    stride = jnp.cumprod(units + 1) // (units + 1)
    state = jnp.arange(states, dtype=stock.dtype)
    real = state < jnp.prod(units + 1)
    away = state // stride[:, None] % (units + 1)[:, None]
    in_stock = (away < units[:, None]) & real

    def look_at(slot: Array, place: Array) -> Array:
        return jnp.where(in_stock[slot], jnp.minimum(place, rank[:, slot, None]), place)

    def serving(origin: Array) -> Array:
        """[slots, states]: where a demand at this location takes its unit."""
        return (rank[origin, :, None] == supplier_place[origin]).astype(float)

    nobody = jnp.full((locations, states), locations, rank.dtype)
    supplier_place = jax.lax.fori_loop(0, stocked, look_at, nobody)
    demand = jax.lax.fori_loop(
        0, locations, lambda at, total: total + load[at] * serving(at), jnp.zeros(away.shape)
    )
    below = jnp.maximum(state - stride[:, None], 0)
    issued = jnp.where(real & (away > 0), jnp.take_along_axis(demand, below, axis=1), 0)
    moves = Moves(
        stocked=stocked,
        stride=stride,
        rate=jnp.stack([issued, jnp.where(in_stock, away + 1.0, 0)]),
        leaving=(demand + away).sum(axis=0),
    )
    guess = _first_guess(away, real, demand[:, 0], load.sum())
    chance, converged = _stationary(moves, guess, load.sum(), hasty)
    served = jax.lax.map(lambda origin: serving(origin) @ chance, jnp.arange(locations))
    return jnp.zeros((locations, locations)).at[:, slots].set(served), converged


def _first_guess(away: Array, real: Array, first_load: Array, load: Array) -> Array:
    """Independent warehouses, scaled so that the total in resupply has its known Erlang law.

    The iteration keeps that law, so only the spread within each total has to converge.
    """
    total, totals = away.sum(axis=0), min(len(real), MOST_STOCK + 1)
    log_factorial = jnp.asarray(np.array([math.lgamma(count + 1) for count in range(totals)]))
    slot_load = first_load + load / 100 + 1e-300
    log_weight = (away * jnp.log(slot_load)[:, None] - pick(log_factorial, away)).sum(axis=0)
    log_weight -= jax.ops.segment_max(log_weight, total, totals)[total]
    weight = jnp.exp(log_weight) * real
    within_total = weight / jax.ops.segment_sum(weight, total, totals)[total]
    log_law = jnp.where(total > 0, total * jnp.log(load), 0) - pick(log_factorial, total)
    chance = within_total * jnp.exp(log_law - log_law.max())
    return chance / chance.sum()


def _stationary(moves: Moves, guess: Array, load: Array, hasty: Array) -> tuple[Array, Array]:
    """Jacobi's iteration on the balance equations, with momentum if `hasty`."""
    # A unit's position is forgotten in about 2 load + 1 jumps, which sets the best momentum.
    memory = 2 * load / (2 * load + 1)
    momentum = jnp.where(hasty, 2 / (1 + jnp.sqrt(1 - memory**2)), 1)
    # Jumps alternate between even and odd totals; without a pause, rounding would swing for ever.
    pause = jnp.minimum(0.02, (1 - memory) / 2)
    most_sweeps = jnp.where(hasty, 200 + 200 * jnp.sqrt(load), 2000 + 2000 * load)
    tolerance = _RESIDUAL * (1 + load) ** 1.5
    stuck = moves.leaving == 0
    weight = moves.rate / jnp.where(stuck, 1, moves.leaving)

    def balanced(chance: Array) -> Array:
        # Slices of a padded copy, because a gather is several times slower.
        padded = jnp.pad(chance, len(chance))

        def add_slot(slot: Array, inflow: Array) -> Array:
            for side, offset in enumerate((-moves.stride[slot], moves.stride[slot])):
                origin = jax.lax.dynamic_slice_in_dim(padded, len(chance) + offset, len(chance))
                inflow += weight[side, slot] * origin
            return inflow

        inflow = jax.lax.fori_loop(0, moves.stocked, add_slot, jnp.zeros_like(chance))
        return jnp.where(stuck, chance, inflow)

    def sweep(state: Any) -> Any:
        sweeps, chance, following, _ = state
        target = balanced(following)
        residual = (jnp.abs(target - following) * moves.leaving).sum()
        target += pause * (following - target)
        return sweeps + 1, following, chance + momentum * (target - chance), residual

    _, chance, _, residual = jax.lax.while_loop(
        lambda state: (state[3] > tolerance) & (state[0] < most_sweeps),
        sweep,
        (jnp.zeros(()), guess, guess, jnp.full((), jnp.inf)),
    )
    chance = jnp.maximum(chance, 0)
    return chance / chance.sum(), residual <= tolerance
