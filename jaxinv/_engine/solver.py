"""Column generation and rounding of a scenario, in one program."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import PyTree

from jaxinv._engine import beam
from jaxinv._engine.exchange import repaired_and_trimmed
from jaxinv._engine.kernel import Kernel, Priced, Pricer, Scenario, Start, blank
from jaxinv._engine.multipliers import HIGHEST_RISE, ascend
from jaxinv._engine.pool import Pool, first_least, scale_of
from jaxinv._queueing.short_axes import least
from jaxinv._runtime.programs import once, program

# Plans keep this share of each limit in hand, and bounds allow as much more. Tables that scenarios
# share differ from those of `solve` by rounding, which a Fourier transform leaves at some 1e-8.
MARGIN = 1e-6
# The search ends once a round changes the dual value by less than this share: a fifth of the 0.5%
# within which a plan should be. From any start, the widest radius gets there in far fewer rounds.
_TOLERANCE, _MOST_ROUNDS = 1e-3, 40
_LEAST_RADIUS, _WIDEST_RADIUS = 0.03, 2.0  # in log(multiplier)
_LEAST_MULTIPLIER = 1e-8  # of a row's share of the value; from 0 it could never grow again
_NEAR_ENOUGH = 0.0025  # a plan this close to the dual value is not worth another beam search


class Answer(NamedTuple):
    """Of JAX's arrays inside the program, and of NumPy's outside."""

    cost: Any  # inf if no plan was found that meets the limits
    usage: Any  # [R], as shares of the limits
    bound: Any  # proven
    figures: PyTree  # all up to here is 0 where a scenario is only an anchor
    estimate: Any  # the dual value over the pool; a bound only if pricing is exact
    multipliers: Any
    policies: Any  # for a like scenario to start from, or None


class _Search(NamedTuple):
    priced: Priced
    multipliers: Array
    radius: Array
    last_step: Array  # [R]
    bound: Array
    rounds: Array
    is_done: Array


@program
def solve_scenarios(
    batch: tuple[Scenario, Start], kernel: Kernel, *, side_by_side: int, styles: int
) -> Answer:
    """`styles` is the most beam searches that a scenario may get."""
    tables = kernel.tabulate(batch[0])

    def solve(scenario: Scenario, start: Start, turn: Array) -> Answer:
        own = jax.tree.map(lambda each: lax.dynamic_index_in_dim(each, turn, 1, False), tables)
        return solve_one(kernel.pricer(scenario, own), start, styles)

    arguments = *batch, jnp.arange(len(batch[1].radius))
    together = side_by_side if side_by_side > 1 else None
    return lax.map(lambda each: solve(*each), arguments, batch_size=together)


def solve_one(pricer: Pricer, start: Start, styles: int) -> Answer:
    def step(search: _Search) -> _Search:
        before = search.multipliers
        priced = pricer.price(before, search.radius, search.priced)
        pool, least_values, _, slack = priced
        bound = jnp.fmax(search.bound, least_values - before.sum() * (1 + MARGIN))
        dual = pool.dual(before)
        lowest = _LEAST_MULTIPLIER * (dual + before.sum()) / len(before) + 1e-100
        scale = scale_of(before)
        low = jnp.maximum(before + scale * jnp.expm1(-search.radius), lowest)
        high = jnp.maximum(before + scale * jnp.expm1(search.radius), low)
        after, violation = ascend(pool, jnp.clip(before, low, high), low, high)

        moved, value = (after - before) / scale, pool.dual(after)
        rising = (after >= high) & (violation > 0)
        falling = (after <= low) & (low > lowest) & (-violation * after > _TOLERANCE * value)
        at_edge, has_turned = (rising | falling).any(), (moved * search.last_step).sum() < 0
        wider = jnp.where(has_turned, search.radius / 2, 1.6 * search.radius)
        radius = jnp.where(at_edge, wider, jnp.maximum(abs(moved).max() / 2, search.radius / 4))
        # Pricing that finds better policies at the last multipliers has not run dry.
        is_first = (search.rounds == 0) & ~start.is_anchor
        found = jnp.where(is_first, 0, abs(search.priced.pool.dual(before) - dual))
        change = jnp.where(
            value - bound - slack <= 2 * _TOLERANCE * value, 0, abs(value - dual) + found
        )
        is_done = ~at_edge & (slack < jnp.inf) & (change <= _TOLERANCE * value)
        is_done |= ~(
            after.sum() < HIGHEST_RISE * (start.multipliers.sum() + least(pool.cost).sum())
        )
        radius = jnp.where(slack < jnp.inf, radius, search.radius)  # a guess narrows nothing
        radius = jnp.clip(radius, _LEAST_RADIUS, _WIDEST_RADIUS)
        return _Search(priced, after, radius, moved, bound, search.rounds + 1, is_done)

    zero, first = jnp.zeros(()), pricer.first(start)
    search = lax.while_loop(
        lambda search: ~search.is_done & (search.rounds < _MOST_ROUNDS),
        step,
        _Search(
            first,
            start.multipliers,
            start.radius,
            0 * start.multipliers,
            zero,
            zero,
            start.is_padding,
        ),
    )
    pool, multipliers = search.priced.pool, search.multipliers

    def finished() -> tuple[Array, Array, Array, PyTree]:
        bound = search.bound
        if (least_values := pricer.proven(multipliers, pool)) is not None:
            bound = jnp.fmax(bound, least_values - multipliers.sum() * (1 + MARGIN))
        plan = pool.at(_rounded(pool, multipliers, styles)[None])
        return _cost_of(plan), plan.usage.sum(axis=(1, 2)), bound, pricer.figures(plan)

    traced_once = once(finished)
    cost, usage, bound, figures = lax.cond(
        start.is_anchor | start.is_padding, lambda: blank(traced_once), traced_once
    )
    handed_on = pricer.handed_on(search.priced, multipliers)
    return Answer(cost, usage, bound, figures, pool.dual(multipliers), multipliers, handed_on)


def _rounded(pool: Pool, multipliers: Array, styles: int) -> Array:
    """By marginal analysis; or by beam search, in one style after another while that is poor."""
    pool = pool._replace(cost=_coarse(pool.cost), usage=_coarse(pool.usage))
    multipliers = _coarse(multipliers)
    choice = first_least(pool.value(multipliers))
    if not styles:
        return repaired_and_trimmed(pool, choice, beam.price_of(pool, multipliers), 1 - MARGIN)
    dual, all_styles = pool.dual(multipliers), jnp.asarray(np.array(beam.STYLES))

    def search(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        choice, cost, tried = state
        other = beam.by_beam_search(pool, multipliers, all_styles[tried], -MARGIN).choice
        other_cost = _cost_of(pool.at(other[None]))
        is_better = other_cost < cost * (1 - 1e-12)
        return jnp.where(is_better, other, choice), jnp.minimum(cost, other_cost), tried + 1

    def is_poor(state: tuple[Array, Array, Array]) -> Array:
        """Each further search gains less, so it is tried only on a wider gap."""
        _, cost, tried = state
        return (tried < styles) & (cost > dual * (1 + _NEAR_ENOUGH * (1 + tried)))

    return lax.while_loop(is_poor, search, (choice, jnp.array(jnp.inf), jnp.array(0)))[0]


def _coarse(values: Array) -> Array:
    """To 26 bits, whose products are exact. Then policies that tie do so on any device."""
    return lax.reduce_precision(values, 11, 25)


def _cost_of(plan: Pool) -> Array:
    meets_limits = (plan.usage.sum(axis=(1, 2)) <= 1 - MARGIN / 2).all()
    return jnp.where(meets_limits, plan.cost.sum(), jnp.inf)
