"""From multipliers to a plan that meets the targets, by beam search over a pool of columns.

At multipliers m, a plan's cost is the dual value, plus each part's *loss* (its policy's value above
its least), plus m . slack. The parts that are nearest to changing their policy form the core. They
are decided in turn, the coarsest first, so that finer ones can take up what slack is left.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinv._engine.exchange import repaired_and_trimmed
from jaxinv._engine.pool import Pool, by_rank, first_least, priced
from jaxinv._queueing.short_axes import greatest, least, total

_LEAST_WIDTH = 16  # a larger pool gets a beam as wide as itself
# Parts in the core. A row needs about 25 to fill its slack finely, and each is a step of a loop.
_CORE_FOR_A_ROW, _LEAST_CORE, _MOST_CORE = 25, 64, 1024
# Changes to one row's multiplier, as shares of it, at which the undecided parts are priced.
_FALLS = np.array([1, 0.5, 0.2, 0.05])
_RISES = np.array([0.05, 0.2, 0.7, 3, 1e3])

Arrays = tuple[Array, ...]


class Style(NamedTuple):
    """Both are shares of a part's coarseness."""

    temperature: float  # above 0, partial plans with many good completions are preferred
    crowding: float  # the penalty on a partial plan for each better one that is like it


# Each ends at another plan. They are tried in turn, the most often best first.
STYLES = (
    *(Style(0.03, 0.2), Style(0.01, 0.05), Style(0.05, 0.5)),
    *(Style(0.02, 0.01), Style(0.005, 0.3), Style(0.04, 0.08)),
)


class Rounded(NamedTuple):
    choice: Array  # [P]: a place in each part's pool
    # At a temperature of 0, with all parts in the core: no plan that was passed over costs less.
    passed_over: Array


def price_of(pool: Pool, multipliers: Array) -> Array:
    """The multipliers, but above 0: a row without a price still has to be met."""
    value = pool.dual(multipliers) + multipliers.sum()
    return jnp.maximum(multipliers, 0.05 * multipliers.mean() + 1e-4 * value + 1e-100)


def by_beam_search(pool: Pool, multipliers: Array, style: Array, margin: float) -> Rounded:
    """Usage is kept `margin` above the limits at most, or below them if that is negative."""
    value, usage = pool.value(multipliers).T, pool.usage.T
    parts, best = jnp.arange(len(value)), first_least(value.T)
    lowest, held = value[parts, best], usage[parts, best]
    loss, change = value - lowest[:, None], usage - held[:, None]
    violation, price = held.sum(axis=0) - (1 + margin), price_of(pool, multipliers)

    swing = jnp.abs(change) @ price
    distance = jnp.where(swing > 0, loss / swing, jnp.inf)
    nearest = distance.min(axis=1)
    coarseness = jnp.where(distance < 0.3 + 2 * nearest[:, None], swing, 0).max(axis=1)
    size = min(max(_CORE_FOR_A_ROW * len(multipliers), _LEAST_CORE), _MOST_CORE, len(parts))
    core = jax.lax.top_k(-by_rank(nearest), size)[1]
    core = core[jax.lax.top_k(by_rank(coarseness[core]), len(core))[1]]

    shifts = jnp.concatenate([-_FALLS[:, None] * multipliers, _RISES[:, None] * price])
    choice, passed_over = _beam(
        loss[core], change[core], coarseness[core], violation, shifts, style
    )
    choice = best.at[core].set(choice.astype(best.dtype), unique_indices=True)
    dual = lowest.sum() - multipliers.sum() * (1 + 2 * abs(margin))
    return Rounded(repaired_and_trimmed(pool, choice, price, 1 + margin), dual + passed_over)


def _beam(
    loss: Array, change: Array, coarseness: Array, violation: Array, shifts: Array, style: Array
) -> tuple[Array, Array]:
    """A choice for each part, and a lower bound on loss + m . slack of all plans passed over.

    For any shift d of the multipliers, completing a partial plan adds at least
    d . violation + sum over the undecided parts of min_k(loss + d . change). Partial plans are
    ranked by that bound with all multipliers shifted, or by its sum with one at a time.
    """
    places, worth = loss.shape[1], change.transpose(1, 2, 0)[:, None] * shifts[..., None]
    width = max(places, _LEAST_WIDTH)
    if has_rows := len(violation) > 1:
        worth = jnp.concatenate([worth, total(worth, axis=2)[:, :, None]], axis=2)
    temperature = style[0] * coarseness + 1e-100
    gain = _softmin(loss.T[:, None, None] + worth, temperature) - _softmin(loss.T, temperature)
    gain = jnp.moveaxis(gain, -1, 0)

    def decide(state: Arrays, part: Arrays) -> tuple[Arrays, Array]:
        losses, violations, undecided, passed_over = state
        own_loss, own_change, own_gain, size = part
        undecided -= own_gain
        losses = (losses[:, None] + own_loss).ravel()
        violations = (violations[..., None] + own_change.T[:, None]).reshape(len(violations), -1)
        apart = jnp.zeros_like(violations)
        for shift, gained in zip(shifts, undecided[:, : len(violation)], strict=True):
            apart = jnp.maximum(apart, shift[:, None] * violations + gained[:, None])
        together = (shifts @ violations + undecided[:, -1:]).max(axis=0) if has_rows else 0
        score = losses + jnp.maximum(total(apart), together)
        kept = _best_unlike(score, priced(violations, shifts[0]), size, style[1], width)
        dropped = (losses + jnp.maximum(greatest(apart), together)).at[kept].set(jnp.inf).min()
        state = losses[kept], violations[:, kept], undecided, jnp.minimum(passed_over, dropped)
        return state, kept

    empty = jnp.full(width, jnp.inf).at[0].set(0), jnp.tile(violation[:, None], width)
    start: Arrays = *empty, gain.sum(axis=0), jnp.array(jnp.inf)
    ending, kept = jax.lax.scan(decide, start, (loss, change, gain, coarseness))

    losses, violations, _, passed_over = ending
    final = losses + shifts[0] @ violations
    feasible = (violations <= 0).all(axis=0) & (losses < jnp.inf)
    # The first in rank may miss a target by a hair, which is not always cheap to repair.
    last = jnp.where(feasible.any(), jnp.where(feasible, final, jnp.inf).argmin(), 0)

    def back(place: Array, row: Array) -> tuple[Array, Array]:
        return row[place] // places, row[place] % places

    choice = jax.lax.scan(back, last.astype(kept.dtype), kept, reverse=True)[1]
    return choice.astype(int), passed_over


def _softmin(values: Array, temperature: Array) -> Array:
    """The clipping keeps rounding harmless at a temperature of nearly 0."""
    lowest = least(values)
    weights = jnp.exp(jnp.minimum(lowest - values, 0) / temperature)
    return lowest - temperature * jnp.log(jnp.maximum(total(weights), 1))


def _best_unlike(score: Array, slack: Array, size: Array, crowding: Array, width: int) -> Array:
    """The places of least score, with a penalty for each better one that has nearly the same slack.

    Otherwise the beam fills with plans that only move the same units between locations.
    """
    merit, best = jax.lax.top_k(-by_rank(score), min(4 * width, len(score)))
    slack = by_rank(slack)[best]
    alike = jnp.tril(abs(slack[:, None] - slack) < by_rank(0.05 * size), -1).sum(1, "int32")
    return best[jax.lax.top_k(merit - by_rank(crowding * size * alike), width)[1]]
