"""The Markov chain of stock points that lend to each other (Wong et al.; Kranenburg, 6.3).

A state counts each location's open orders. One location *leads*: its count is the state's level,
and the counts of the others, read as digits, are its phase. Levels are censored from the bottom
up. Below the top, a level does not depend on the leader's stock, so one pass gives the answer for
every stock of the leader. All elimination follows Grassmann, Taksar and Heyman and never
subtracts, so the smallest shares keep their relative accuracy.
"""

from functools import partial

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxinv._queueing.short_axes import (
    Index,
    blocks_of,
    digits,
    greatest,
    pick,
    put,
    stored,
    sum_over,
    total,
)

# Censoring upwards needs a way up, so the leader gets at least this load.
_TRACE_OF_LOAD = 1e-150
_TRACE_OF_SHARE = 1e-120
PANEL = 16


def chain_shares(
    stock: Float[Array, "locations batch"],
    load: Float[Array, "locations batch"],
    leader: Int[Array, " batch"],
    routes: Int[Array, "locations sources"],
    phases: int,
    levels: int,
) -> Float[Array, "levels locations sources+1 batch"]:
    """The share of each location's demand that each of its sources meets; last, emergencies.

    Entry s of the result is for a stock of s at the leader, up to the stock given. `routes[j]` is
    j itself and then whom it asks, filled up with the number of locations. `phases` must be at
    least the product of stock + 1 over the other locations, and above 16 a multiple of 16.
    """
    locations, batch = stock.shape
    leads = jnp.arange(locations)[:, None] == leader
    load = jnp.where(leads, jnp.maximum(load, _TRACE_OF_LOAD), load)
    own, climb = _level_matrices(jnp.where(leads, 1, stock + 1), load, leads, routes, phases)
    used = blocks_of(jnp.where(leads, 1, stock + 1).prod(axis=0), 1)
    is_rate = (jnp.arange(own.shape[1]) < phases)[:, None]

    def censor(level: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        below, scale, answers = carry
        # A step down comes back at some phase, having spent time that counts towards the shares.
        weight = jnp.where(is_rate, 1, scale)[:, None]
        matrix = own.reshape(phases, -1, 2, batch) * weight + level * below[:, :, None]
        matrix = _eliminate(matrix.reshape(own.shape), climb, used)
        passage, top = matrix[..., :batch], matrix[0, phases:, batch:]
        # Times grow like a factorial, so they are rescaled at each level.
        shrink = 1 / jnp.maximum(greatest(passage[0, phases:]), 1)
        return passage * jnp.where(is_rate, 1, shrink), scale * shrink, put(answers, level, top)

    rewards = own.shape[1] - phases
    start = jnp.zeros_like(own[..., :batch]), jnp.ones(batch), jnp.ones((levels, rewards, batch))
    highest = jnp.where(leads, stock, 0).max().astype(int)
    times = lax.fori_loop(0, highest + 1, censor, start)[2].reshape(levels, locations, -1, batch)
    shares = times / total(times, axis=2)[:, :, None]
    return jnp.where(shares < _TRACE_OF_SHARE, 0, shares)


def _level_matrices(
    sizes: Array, load: Array, leads: Array, routes: Array, phases: int
) -> tuple[Array, Array]:
    """Each phase's rates to the other phases followed by its sources, and its rate a level up.

    The batch is doubled: first for a level where the leader has stock, then for the top level.
    """
    locations, batch = sizes.shape
    sizes, load, leads = (
        jnp.concatenate([array] * 2, 1)[:, None] for array in (sizes, load, leads)
    )
    earlier = jnp.tri(locations, k=-1, dtype=bool)[..., None, None]
    stride = jnp.where(earlier, sizes, 1).prod(axis=1)
    phase = jnp.arange(float(phases))[:, None]
    exists = phase < sizes.prod(axis=0)
    orders = digits(phase, stride, sizes)
    has_stock = jnp.where(leads, jnp.arange(2 * batch) < batch, orders < sizes - 1)
    served = _first_source(jnp.where(has_stock & exists, 1.0, 0.0), routes)
    draws_on = (routes == jnp.arange(locations)[:, None, None]).reshape(locations, -1)
    drawn = (served[:, :-1] * load[:, None]).reshape(-1, phases, 2 * batch)
    demand = sum_over(len(drawn), lambda at: jnp.where(draws_on[:, at, None, None], drawn[at], 0))
    distance = phase - phase[:, None]
    up = jnp.where(distance == stride[:, None], jnp.where(leads, 0, demand)[:, :, None], 0)
    down = jnp.where(distance == -stride[:, None], orders[:, :, None], 0)
    # Phases that only fill up the array lead to phase 0, and nothing leads to them.
    rates = jnp.where(exists[:, None], total(up + down, axis=0), phase == 0)
    sources = served.reshape(-1, phases, 2 * batch).swapaxes(0, 1)
    return jnp.concatenate([rates, sources], axis=1), total(jnp.where(leads, demand, 0), axis=0)


def _eliminate(matrix: Array, climb: Array, used: Array) -> Array:
    """Gauss-Jordan in place: from each phase, where the chain leaves the level, and its times.

    At the top level nothing leaves. Phase 0 then ends with the times of one cycle.
    """
    phases, width, _ = matrix.shape
    if phases <= PANEL:
        # A GPU takes the unused phases too, rather than wait for the host after each.
        up_to = partial(_eliminate_panel, matrix, climb, phases, 0)
        return lax.platform_dependent(cpu=lambda: up_to(used), default=lambda: up_to(phases))

    # A wide matrix goes a panel of rows at a time, which leaves most work to matrix products.
    def step(index: Array, matrix: Array) -> Array:
        first = phases - (index + 1) * PANEL
        rows, climbing = (lax.dynamic_slice_in_dim(a, first, PANEL) for a in (matrix, climb))
        panel = _eliminate_panel(rows, climbing, phases, first, PANEL)
        columns = lax.dynamic_slice_in_dim(matrix, first, PANEL, axis=1)
        in_panel = (jnp.arange(width) // PANEL == first // PANEL)[:, None]
        matrix = jnp.where(in_panel, 0, matrix) + jnp.einsum("ipn,pjn->ijn", columns, panel)
        return lax.dynamic_update_slice_in_dim(matrix, panel, first, axis=0)

    return lax.fori_loop(0, phases // PANEL, step, matrix)


def _eliminate_panel(panel: Array, climb: Array, phases: int, first: Index, used: Index) -> Array:
    """Eliminate the phases of the first `used` rows among themselves. The top one is `first`."""
    rows, width, _ = panel.shape

    def step(index: Array, panel: Array) -> Array:
        pivot = used - 1 - index
        in_row = (jnp.arange(rows) == pivot)[:, None, None]
        in_column = (jnp.arange(width) == first + pivot)[:, None]
        row = jnp.where(in_column, climb[pivot], panel[pivot])
        outflow = total(row[:phases])
        row, column = stored(
            (row * (1 / jnp.where(outflow > 0, outflow, 1)), panel[:, first + pivot])
        )
        through = column[:, None] * row
        return jnp.where(in_row, row, jnp.where(in_column, 0, panel) + through)

    return lax.fori_loop(0, used, step, panel)


def _first_source(in_stock: Array, routes: Array) -> Array:
    """1 at the first source of each route that has stock, or in a last place if none has."""
    in_stock = jnp.concatenate([in_stock, jnp.zeros_like(in_stock[:1])])
    unmet, served = jnp.ones_like(in_stock[:-1]), []
    for sources in routes.T:
        served.append(unmet * pick(in_stock, sources))
        unmet = unmet - served[-1]
    return jnp.stack([*served, unmet], axis=1)
