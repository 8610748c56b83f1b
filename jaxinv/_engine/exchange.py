"""Marginal analysis over a pool: meet the limits at least cost, then spend what slack is left."""

import jax.numpy as jnp
from jax import Array, lax

from jaxinv._engine.pool import Pool, by_rank, first_least, priced
from jaxinv._queueing.short_axes import least

_CHANGES_A_STEP = 128  # about as many as the smoothed multipliers leave to make in 5,000 parts
_MOST_STEPS = 200
_KEPT_MERIT = 0.9  # a later change of a step is made if this share of its merit is left by then


def repaired_and_trimmed(pool: Pool, choice: Array, price: Array, room: float) -> Array:
    """From one choice of places, [P], to another, whose usage is at most `room` if it can be.

    While a limit is missed, a change has as its merit the priced shortfall that it closes for its
    cost. After that, what it saves for the priced usage that it adds. Each step takes the leading
    changes of many parts at once.
    """
    count = min(_CHANGES_A_STEP, len(choice))

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        choice, steps, _ = state
        held = pool.at(choice[None])
        over = held.usage.sum(axis=(1, 2)) - room
        is_short, extra, change = (over > 0).any(), pool.cost - held.cost, pool.usage - held.usage

        def closed(over: Array, change: Array) -> Array:
            return priced(jnp.maximum(over, 0) - jnp.maximum(over + change, 0), price)

        gain = closed(over[:, None, None], change)
        repairs = jnp.where(gain > 1e-15 * price.sum(), extra / gain, jnp.inf)
        added = priced(jnp.maximum(change, 0), price) + 1e-9 * abs(extra)
        saves = jnp.where((gain >= 0) & (extra < -1e-9 * held.cost), extra / added, jnp.inf)
        score = jnp.where(is_short, repairs, saves)
        merit, parts = lax.top_k(-by_rank(jnp.clip(least(score), -1e30)), count)
        places = first_least(score[:, parts])
        steps_made = change[:, places, parts]
        at_turn = over[:, None] + jnp.cumsum(steps_made, axis=1) - steps_made
        holds = closed(at_turn, steps_made) >= _KEPT_MERIT * gain[places, parts]
        wanted = (holds | (jnp.arange(count) == 0)) & (merit > -jnp.inf)
        taken = jnp.arange(count) < jnp.where(wanted, count, jnp.arange(count)).min()
        places = jnp.where(taken, places, choice[parts])
        return choice.at[parts].set(places, unique_indices=True), steps + 1, taken[0]

    def going(state: tuple[Array, Array, Array]) -> Array:
        return state[2] & (state[1] < _MOST_STEPS)

    return lax.while_loop(going, step, (choice, jnp.array(0), jnp.array(True)))[0]
