"""Wong et al.'s method (section 3) on a table of policies, as one pure array function.

Multipliers and usage are scaled as in `targets`. The last axis, S, is one of scenarios.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

from jaxinv._engine.table import WIDTH
from jaxinv._queueing.arrays import either
from jaxinv._queueing.short_axes import pick, total
from jaxinv._runtime.programs import program
from jaxinv._solvers.ascent.blocks import Blocks, choose, in_slots, rounded_down, values, weighted
from jaxinv._solvers.ascent.exchange import Offers, polish

# Polyak's step, (upper bound - dual value) / |subgradient|^2. optax's own cap of 1 is lifted.
POLYAK = optax.chain(optax.scale_by_polyak(max_learning_rate=jnp.inf), optax.scale(-1.0))
_BISECTIONS = 13  # they narrow the widest exponent to under 1% of the multipliers
_WIDEST_EXPONENT = 64.0  # covers costs in any currency
_SIDE_BISECTIONS = 4  # to within 5%; the ascent does the rest
_SIDE_EXPONENT = 0.7  # a factor of 2, so that the table stays short
_OFFERS, _OFFERS_FOR_MANY_GROUPS = 64, 256  # a step of exchange tries all their pairs


class Ascent(NamedTuple):
    slot: Array  # [P, S]: the best plan
    cost: Array  # inf if no plan found meets the targets
    multipliers: Array  # [G, S]: where the dual value over the table was highest
    value: Array  # that value
    bound: Array  # the best dual value that also covers the policies outside the table
    # [P, S]: no policy that costs more had a say. If all cheaper ones are listed, a longer table
    # would have given the same answer.
    ceiling: Array
    lower_bounds: Array  # [iterations, S]
    upper_bounds: Array


class _Best(NamedTuple):
    value: Array
    multipliers: Array
    bound: Array
    cost: Array
    feasible_at: Array
    ceiling: Array


def iterations_for(groups: int) -> int:
    return min(20 + 30 * groups, 1000)


@program
def ascend(
    blocks: Blocks, room: Array, demand: Array, *, iterations: int, step_rule: Any
) -> Ascent:
    return ascent(blocks, room, demand, iterations, step_rule)


def ascent(blocks: Blocks, room: Array, demand: Array, iterations: int, step_rule: Any) -> Ascent:
    """Start, ascend the dual, then repair and improve the plan at the best multipliers.

    `demand` is each group's rate times its limit, or 0 without a target. `step_rule` is an optax
    transformation or None. It minimises the negated dual, and is given the damped gap as `value`.
    """
    rule = optax.with_extra_args_support(step_rule or POLYAK)
    room, patience = room[:, None], 2 + len(room)
    start = _wong_start(blocks, room, demand[:, None])

    @_each_scenario
    def move(multipliers: Array, gradient: Array, gap: Array, state: Any) -> tuple[Array, Any]:
        change, state = rule.update(gradient, state, multipliers, value=gap)
        moved = optax.apply_updates(multipliers, jnp.nan_to_num(change, posinf=0, neginf=0))
        return optax.projections.projection_non_negative(moved), state

    def step(carry: tuple[Any, ...], _: None) -> tuple[tuple[Any, ...], tuple[Array, Array]]:
        multipliers, rule_state, damping, stalled, best = carry
        choice = choose(blocks, multipliers)
        over = choice.usage - room
        value = choice.cost + total(multipliers * over)
        least_values = jnp.minimum(choice.least_value, blocks.unlisted_cost).sum(axis=0)
        rose = value > best.value + 1e-9 * jnp.abs(value)
        cheaper = (over <= 0).all(axis=0) & (choice.cost < best.cost * (1 - 1e-12))
        best = _Best(
            jnp.where(rose, value, best.value),
            jnp.where(rose, multipliers, best.multipliers),
            jnp.maximum(least_values - total(multipliers * room), best.bound),
            jnp.where(cheaper, choice.cost, best.cost),
            jnp.where(cheaper, multipliers, best.feasible_at),
            jnp.maximum(choice.least_value, best.ceiling),
        )
        stalled = jnp.where(rose, 0, stalled + 1)
        damping, stalled = either(stalled >= patience, (damping / 2, 0), (damping, stalled))
        # A multiplier at zero cannot fall, so its slack must not shorten the step.
        gradient = jnp.where((multipliers <= 0) & (over < 0), 0, -over)
        gap = jnp.where(best.cost < jnp.inf, best.cost - value, jnp.abs(value) + 1)
        moved, rule_state = move(multipliers, gradient, damping * gap, rule_state)
        return (moved, rule_state, damping, stalled, best), (best.bound, best.cost)

    ones, rule_state = jnp.ones_like(start.cost), _each_scenario(rule.init)(start.multipliers)
    carry = start.multipliers, rule_state, ones, 0 * ones, start
    (*_, best), (lower_bounds, upper_bounds) = jax.lax.scan(step, carry, length=iterations)
    slot, cost, ceiling = _repaired(blocks, room, best.multipliers)
    fallback = choose(blocks, best.feasible_at).slot, best.cost
    slot, cost = either(cost <= best.cost * (1 + 1e-12), (slot, cost), fallback)
    ceiling = jnp.maximum(ceiling, best.ceiling)
    return Ascent(
        slot, cost, best.multipliers, best.value, best.bound, ceiling, lower_bounds, upper_bounds
    )


def _wong_start(blocks: Blocks, room: Array, demand: Array) -> _Best:
    """The least multipliers that meet the targets along a few rays, at the best dual value.

    The rays price all waiting alike and, for two groups, each group's alone. Those two are
    searched only near the first one's answer, which keeps the table that is needed short.
    """
    zero, no_parts = (
        jnp.zeros(blocks.cost.shape[-1]),
        jnp.zeros_like(blocks.unlisted_cost),
    )
    inf = zero + jnp.inf

    def along(ray: Array, width: float, steps: int) -> tuple[_Best, Array]:
        """The best point, and the highest values at any that was tried."""

        def narrow(_: Array, state: tuple[Any, ...]) -> tuple[Any, ...]:
            multipliers, stride, kept, tried = state
            choice = choose(blocks, multipliers)
            value = choice.cost + total(multipliers * (choice.usage - room))
            feasible = (choice.usage <= room).all(axis=0)
            found = kept._replace(
                value=value, multipliers=multipliers, cost=choice.cost, ceiling=choice.least_value
            )
            multipliers *= jnp.exp(jnp.where(feasible, -stride, stride))
            kept = either(feasible, found, kept)
            return multipliers, stride / 2, kept, jnp.maximum(tried, choice.least_value)

        # Where the table holds no plan that meets the targets, any policy may be missing.
        none = _Best(-inf, ray, zero, inf, ray, no_parts + inf)
        return jax.lax.fori_loop(0, steps, narrow, (ray, jnp.array(width / 2), none, no_parts))[2:]

    def compare(best: _Best, ray: Array) -> tuple[_Best, None]:
        side, tried = along(ray, _SIDE_EXPONENT, _SIDE_BISECTIONS)
        higher = side.value > best.value + 1e-9 * jnp.abs(side.value)
        return either(higher, side, best)._replace(ceiling=jnp.maximum(best.ceiling, tried)), None

    alike = demand / jnp.maximum(demand.sum(), 1e-300) + zero
    best, _ = along(alike, _WIDEST_EXPONENT, _BISECTIONS)
    if len(room) == 2:
        alone = jnp.eye(2)[..., None] * (demand > 0) * total(best.multipliers)
        best = jax.lax.scan(compare, best, alone)[0]
    return best._replace(value=-inf, feasible_at=best.multipliers)


def _repaired(blocks: Blocks, room: Array, multipliers: Array) -> tuple[Array, Array, Array]:
    """A plan made from the best policies at these multipliers: its slots, cost and ceiling."""
    choice = choose(blocks, multipliers)
    held_cost, held_usage = in_slots(blocks, choice.slot)
    reach = jnp.maximum(multipliers, 0.05 * multipliers.mean(axis=0) + 1e-300)
    # Dearer policies are never offered, so that the plan does not depend on the table's length.
    ceiling = choose(blocks, 2 * reach).least_value

    def by_block(per_part: Array) -> Array:
        return pick(per_part, blocks.owner)[:, None]

    loss = values(blocks, multipliers) - by_block(choice.least_value)
    noise = 2e-8 * by_block(choice.least_value)
    swing = weighted(
        jnp.abs(
            blocks.usage - held_usage.at[:, blocks.owner].get(mode="promise_in_bounds")[:, :, None]
        ),
        reach,
    )
    wanted = (swing > noise) & (blocks.cost < by_block(ceiling))
    away = jnp.where(wanted, jnp.where(loss > noise, loss, 0) / swing, jnp.inf)
    count = _OFFERS if len(room) <= 2 else _OFFERS_FOR_MANY_GROUPS
    nearness, slots = jax.lax.top_k(-away.astype(jnp.float32).reshape(-1, away.shape[2]).T, count)
    offered, is_offer = slots.T.astype(int), jnp.isfinite(nearness.T)
    part, scenarios = pick(blocks.owner, jax.lax.div(offered, WIDTH)), away.shape[2]
    held = pick(choice.slot.ravel(), part * scenarios + jnp.arange(scenarios))
    (new_cost, new_usage), (old_cost, old_usage) = in_slots(blocks, offered), in_slots(blocks, held)
    extra_cost = rounded_down(new_cost) - rounded_down(old_cost)
    extra_cost = jnp.where(is_offer, extra_cost, jnp.inf)
    offers = Offers(part, offered, held, extra_cost, new_usage - old_usage, choice.usage - room)
    offers = _each_scenario(polish.function)(offers, multipliers)
    parts = jnp.arange(len(choice.slot))[:, None]

    def apply_offer(offer: Array, slot: Array) -> Array:
        return jnp.where(parts == part[offer], offers.held[offer], slot)

    slot = jax.lax.fori_loop(0, count, apply_offer, choice.slot)
    cost = choice.cost + (in_slots(blocks, slot)[0] - held_cost).sum(axis=0)
    return slot, jnp.where((offers.over <= 0).all(axis=0), cost, jnp.inf), ceiling


def _each_scenario(function: Callable[..., Any]) -> Callable[..., Any]:
    return jax.vmap(function, in_axes=-1, out_axes=-1)
