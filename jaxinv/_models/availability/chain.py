"""Who serves whom under complete pooling, from the Markov chain of one allocation.

A state counts the units in resupply at each stocked warehouse. The chain is solved by iteration,
so the work grows with the number of states and not with the number of empty warehouses. This is
the chain without backorders; `measures` scales it to the one with them. Time is in lead times.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxinv._models.availability.contracts import MOST_STOCK
from jaxinv._queueing.short_axes import Index, digits, pick, rows_at, stored, sum_over, total
from jaxinv._runtime.programs import program

# The chain forgets its start at rate 1, so the error of the probabilities is at most the residual
# times 1 + ln(total stock).
_RESIDUAL = 1e-13
_FEW_SLOTS = 8


class Moves(NamedTuple):
    """The transitions into each state, from `stride` states below it and from as many above."""

    stocked: Int[Array, ""]
    stride: Int[Array, " slots"]
    from_below: Float[Array, "slots states"]
    from_above: Float[Array, "slots states"]
    leaving: Float[Array, " states"]


@program
def chain_sources(
    batch: tuple[Array, Array], rank: Array, hasty: Array, *, states: int
) -> tuple[Array, Array]:
    """`_sources` for rows of stock and load. A single row has its states side by side."""
    stock, load = batch
    stocked = (stock > 0).sum(axis=1).max()
    one_row = functools.partial(_sources, rank=rank, hasty=hasty, stocked=stocked, states=states)
    if len(stock) > 1:
        return jax.vmap(one_row)(stock, load)
    sources, converged = one_row(stock[0], load[0])
    return sources[None], converged[None]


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
    slots = min(locations, states.bit_length() - 1)
    slot_of, units, location_of = _slots(stock, slots)
    rank = jnp.where(units > 0, rank.astype(float)[:, location_of], locations + 1)
    size, stride = jax.lax.scan(lambda below, size: (below * size, below), jnp.ones(()), units + 1)
    state = jnp.arange(states, dtype=jnp.int32).astype(float)
    real, sizes = state < size, (units + 1)[:, None]
    away = digits(state, stride[:, None], sizes)
    returning = jnp.where((away < units[:, None]) & real, away + 1, 0)

    def place(slot: Index) -> Array:
        return jnp.where(returning[slot] > 0, rank[:, slot, None], locations)

    def serving(origin: Index, amount: Array) -> Array:
        """[slots, states]: `amount` where a demand at this location takes its unit."""
        return jnp.where(rank[origin, :, None] == supplier_place[origin], amount, 0)

    supplier_place = stored(_over_slots(jnp.minimum, place, stocked, slots))
    demand = stored(sum_over(locations, lambda origin: serving(origin, load[origin])))
    below = jnp.arange(slots * states).reshape(slots, -1) - stride.astype(int)[:, None]
    issued = jnp.where(real & (away > 0), pick(demand.ravel(), jnp.maximum(below, 0)), 0)
    moves = Moves(stocked, stride.astype(int), issued, returning, total(demand + away))
    guess = _first_guess(away, real, demand[:, 0], load.sum(), units.sum())
    chance, converged = _stationary(moves, guess, load.sum(), hasty)
    served = jax.lax.map(lambda origin: serving(origin, chance).sum(axis=1), jnp.arange(locations))
    return jnp.where(stock > 0, served[:, slot_of], 0), converged


def _slots(stock: Array, slots: int) -> tuple[Array, Array, Array]:
    """The stocked locations, numbered in order: each location's slot, and each slot's units and
    location."""
    location = jnp.arange(len(stock), dtype=jnp.int32)
    earlier = (location[:, None] < location) & (stock[:, None] > 0)
    slot_of = earlier.sum(axis=0, dtype=jnp.int32)
    holds = (slot_of == jnp.arange(slots, dtype=jnp.int32)[:, None]) & (stock > 0)
    units, location_of = (jnp.where(holds, each, 0).max(axis=1) for each in (stock, location))
    return jnp.minimum(slot_of, slots - 1), units.astype(float), location_of


def _over_slots(
    combine: Callable[..., Array], term: Callable[[Index], Array], stocked: Array, slots: int
) -> Array:
    """The terms of the slots, combined. Those of empty slots must change nothing.

    A GPU takes them all, rather than wait for the host after each.
    """

    def of_all() -> Array:
        return functools.reduce(combine, map(term, range(slots)))

    def of_stocked() -> Array:
        return jax.lax.fori_loop(1, stocked, lambda slot, last: combine(last, term(slot)), term(0))

    if slots <= _FEW_SLOTS:
        return of_all()
    return jax.lax.platform_dependent(cpu=of_stocked, default=of_all)


def _first_guess(away: Array, real: Array, first_load: Array, load: Array, units: Array) -> Array:
    """Independent warehouses, scaled so that the total in resupply has its known Erlang law.

    The iteration keeps that law, so only the spread within each total has to converge.
    """
    totals = min(len(real), MOST_STOCK + 1)
    log_factorials = jnp.asarray(np.array([math.lgamma(count + 1) for count in range(totals)]))

    def log_factorial(count: Array) -> Array:
        return pick(log_factorials, jnp.minimum(count, totals - 1).astype(jnp.int32))

    in_all, slot_load = total(away), first_load + load / 100 + 1e-300
    log_share = stored(jnp.log(slot_load / slot_load.sum()))
    log_weight = total(away * log_share[:, None] - log_factorial(away)) + log_factorial(in_all)
    weight = jnp.where(real, jnp.exp(log_weight) + 1e-290, 0)
    log_law = jnp.where(in_all > 0, in_all * jnp.log(load), 0) - log_factorial(in_all)
    log_law = jnp.where(real, log_law, -jnp.inf)

    def add_total(count: Array, sums: Array) -> Array:
        return jnp.where(in_all == count, jnp.where(in_all == count, weight, 0).sum(), sums)

    sums = jax.lax.fori_loop(0, units.astype(int) + 1, add_total, jnp.ones_like(weight))
    chance = weight / sums * jnp.exp(log_law - log_law.max())
    return chance / chance.sum()


def _stationary(moves: Moves, guess: Array, load: Array, hasty: Array) -> tuple[Array, Array]:
    """Jacobi's iteration on the balance equations, with momentum if `hasty`."""
    # A unit's position is forgotten in about 2 load + 1 jumps, which sets the best momentum.
    memory = 2 * load / (2 * load + 1)
    momentum = jnp.where(hasty, 2 / (1 + jnp.sqrt(1 - memory**2)), 1)
    # Jumps alternate between even and odd totals; without a pause, rounding would swing for ever.
    pause = jnp.minimum(0.02, (1 - memory) / 2)
    most_iterations = jnp.where(hasty, 200 + 200 * jnp.sqrt(load), 2000 + 2000 * load)
    tolerance = _RESIDUAL * (1 + load) ** 1.5
    stuck, nothing = moves.leaving == 0, jnp.zeros_like(guess)
    per_leaving = 1 / jnp.where(stuck, 1, moves.leaving)
    weights = moves.from_below * per_leaving, moves.from_above * per_leaving

    def balanced(chance: Array) -> Array:
        # Slices of a padded copy, because a gather is several times slower.
        padded = jnp.concatenate([nothing, chance, nothing])

        def inflow(slot: Index) -> Array:
            below, above = (
                weight[slot] * rows_at(padded, len(chance) + side * moves.stride[slot], len(chance))
                for weight, side in zip(weights, (-1, 1), strict=True)
            )
            return below + above

        whole = _over_slots(jnp.add, inflow, moves.stocked, len(moves.stride))
        return stored(jnp.where(stuck, chance, whole))

    def iterate(state: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        iterations, chance, following, _ = state
        target = balanced(following)
        residual = jnp.abs(target - following) * moves.leaving
        target += pause * (following - target)
        return iterations + 1, following, chance + momentum * (target - chance), residual.sum()

    _, chance, _, residual = jax.lax.while_loop(
        lambda state: (state[3] > tolerance) & (state[0] < most_iterations),
        iterate,
        (jnp.zeros(()), guess, guess, jnp.full((), jnp.inf)),
    )
    chance = jnp.maximum(chance, 0)
    return chance / chance.sum(), residual <= tolerance
