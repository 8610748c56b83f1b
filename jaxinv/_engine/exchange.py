"""Marginal analysis over a pool: meet the limits at least cost, then spend what slack is left."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxinv._engine.pool import Pool, by_rank, first_least, priced
from jaxinv._queueing.short_axes import greatest

_PARTS_A_ROUND = 128  # about as many as the smoothed multipliers leave to make in 5,000 parts
_MOST_STEPS = 200  # a safeguard: a step without a change ends the loop
_KEPT_MERIT = 0.9  # a later change of a step is made if this share of its merit is left by then

State = tuple[Array, Array, Array]  # a choice, the steps taken, and whether the last changed it


def repaired_and_trimmed(pool: Pool, choice: Array, price: Array, room: float) -> Array:
    """From one choice of places, [P], to another, whose usage is at most `room` if it can be.

    While a limit is missed, a change has as its merit the priced shortfall that it closes for its
    cost. After that, what it saves for the priced usage that it adds. A round takes the parts of
    most merit, and changes them until none has as much as the last of them had.
    """

    def round_(state: State) -> State:
        choice, rounds, _ = state
        over = pool.at(choice[None]).usage.sum(axis=(1, 2)) - room
        merits = _merits(pool, choice, over, price)[0]
        merit, parts = lax.top_k(by_rank(greatest(merits)), min(_PARTS_A_ROUND, len(choice)))
        few = jax.tree.map(lambda field: field[..., parts], pool)
        places = _changed(few, choice[parts], over, price, merit.min())
        has_changed = (places != choice[parts]).any()
        return choice.at[parts].set(places, unique_indices=True), rounds + 1, has_changed

    return lax.while_loop(_goes_on, round_, (choice, jnp.array(0), jnp.array(True)))[0]


def _changed(pool: Pool, choice: Array, over: Array, price: Array, least_merit: Array) -> Array:
    """Each step takes the leading changes of many parts at once."""
    turns, was_short = jnp.arange(len(choice)), (over > 0).any()
    others = over - pool.at(choice[None]).usage.sum(axis=(1, 2))

    def step(state: State) -> State:
        choice, steps, _ = state
        over = others + pool.at(choice[None]).usage.sum(axis=(1, 2))
        merits, gain, change = _merits(pool, choice, over, price)
        merit, parts = lax.top_k(by_rank(greatest(merits)), len(choice))
        places = first_least(-merits[:, parts])
        made = change[:, places, parts]
        at_turn = over[:, None] + jnp.cumsum(made, axis=1) - made
        holds = _closed(at_turn, made, price) >= _KEPT_MERIT * gain[places, parts]
        wanted = (holds | (turns == 0)) & (merit > -jnp.inf) & (merit >= least_merit)
        wanted &= (over > 0).any() == was_short
        taken = turns < jnp.where(wanted, len(choice), turns).min()
        places = jnp.where(taken, places, choice[parts])
        return choice.at[parts].set(places, unique_indices=True), steps + 1, taken[0]

    return lax.while_loop(_goes_on, step, (choice, jnp.array(0), jnp.array(True)))[0]


def _merits(pool: Pool, choice: Array, over: Array, price: Array) -> tuple[Array, Array, Array]:
    """Of each place, [K, P]; the shortfall that it closes; and its change in usage, [R, K, P]."""
    held = pool.at(choice[None])
    extra, change = pool.cost - held.cost, pool.usage - held.usage
    gain = _closed(over[:, None, None], change, price)
    repairs = jnp.where(gain > 1e-15 * price.sum(), extra / gain, jnp.inf)
    added = priced(jnp.maximum(change, 0), price) + 1e-9 * abs(extra)
    saves = jnp.where((gain >= 0) & (extra < -1e-9 * held.cost), extra / added, jnp.inf)
    return -jnp.clip(jnp.where((over > 0).any(), repairs, saves), -1e30), gain, change


def _closed(over: Array, change: Array, price: Array) -> Array:
    return priced(jnp.maximum(over, 0) - jnp.maximum(over + change, 0), price)


def _goes_on(state: State) -> Array:
    return state[2] & (state[1] < _MOST_STEPS)
