"""Wong et al.'s method (section 3) on a table of policies, as one pure array function.

Multipliers and waits are scaled as in `targets`. Everything here can be mapped over scenarios.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

from jaxinv._queueing.short_axes import total
from jaxinv._runtime.programs import program
from jaxinv._solvers.exchange import Offers, polish
from jaxinv._solvers.pages import WIDTH, Pages, choose, in_slots, values

# Polyak's step, (upper bound - dual value) / |subgradient|^2. optax's own cap of 1 is lifted.
POLYAK = optax.chain(optax.scale_by_polyak(max_learning_rate=jnp.inf), optax.scale(-1.0))
_BISECTIONS = 16
_WIDEST_EXPONENT = 64.0
_OFFERS = 128


class Ascent(NamedTuple):
    slot: Array  # [P]: the best plan
    cost: Array  # inf if no plan found meets the targets
    multipliers: Array  # [G]: where the dual value over the table was highest
    value: Array  # that value
    bound: Array  # the best dual value that also covers the policies outside the table
    reach: Array  # [G]: the highest multipliers tried. A table that is enough there was enough
    lower_bounds: Array  # [iterations]
    upper_bounds: Array


class _Best(NamedTuple):
    value: Array
    multipliers: Array
    bound: Array
    cost: Array
    feasible_at: Array
    reach: Array


def iterations_for(groups: int) -> int:
    return min(100 + 40 * groups, 1000)


@program
def ascend(pages: Pages, room: Array, demand: Array, *, iterations: int, step_rule: Any) -> Ascent:
    """Start, ascend the dual, then repair and improve the plan at the best multipliers.

    `demand` is each group's rate times its limit, or 0 without a target. `step_rule` is an optax
    transformation or None. It minimises the negated dual, and is given the damped gap as `value`.
    """
    rule = optax.with_extra_args_support(step_rule or POLYAK)
    start, upper = _wong_start(pages, room, demand)
    patience = 3 + len(room)

    def step(carry: tuple[Any, ...], _: None) -> tuple[tuple[Any, ...], tuple[Array, Array]]:
        multipliers, rule_state, damping, stalled, best = carry
        choice = choose(pages, multipliers)
        value = choice.value.sum() - multipliers @ room
        bound = jnp.minimum(choice.value, pages.unlisted_cost).sum() - multipliers @ room
        over = choice.wait - room
        rose = value > best.value + 1e-12 * jnp.abs(value)
        cheaper = (over <= 0).all() & (choice.cost < best.cost)
        best = _Best(
            jnp.where(rose, value, best.value),
            jnp.where(rose, multipliers, best.multipliers),
            jnp.maximum(bound, best.bound),
            jnp.where(cheaper, choice.cost, best.cost),
            jnp.where(cheaper, multipliers, best.feasible_at),
            jnp.maximum(multipliers, best.reach),
        )
        stalled = jnp.where(rose, 0, stalled + 1)
        damping = jnp.where(stalled >= patience, damping / 2, damping)
        # A multiplier at zero cannot fall, so its slack must not shorten the step.
        gradient = jnp.where((multipliers <= 0) & (over < 0), 0, -over)
        gap = jnp.where(best.cost < jnp.inf, best.cost - value, jnp.abs(value) + 1)
        change, rule_state = rule.update(gradient, rule_state, multipliers, value=damping * gap)
        moved = optax.apply_updates(multipliers, jnp.nan_to_num(change, posinf=0, neginf=0))
        moved = optax.projections.projection_non_negative(moved)
        return (moved, rule_state, damping, stalled % patience, best), (best.bound, best.cost)

    best = _Best(jnp.array(-jnp.inf), start, jnp.array(0.0), upper, start, start)
    carry = start, rule.init(start), jnp.array(1.0), jnp.array(0), best
    (*_, best), (lower_bounds, upper_bounds) = jax.lax.scan(step, carry, length=iterations)
    slot, cost = _repaired(pages, room, best.multipliers)
    slot = jnp.where(cost <= best.cost, slot, choose(pages, best.feasible_at).slot)
    cost = jnp.minimum(cost, best.cost)
    return Ascent(
        slot, cost, best.multipliers, best.value, best.bound, best.reach, lower_bounds, upper_bounds
    )


def _wong_start(pages: Pages, room: Array, demand: Array) -> tuple[Array, Array]:
    """The least multipliers that meet the targets along a few rays, and the cost of their plan.

    The rays price all waiting alike and, for two groups, each group's alone.
    """
    rays = demand[None] / jnp.maximum(demand.sum(), 1e-300)
    if len(room) == 2:
        rays = jnp.concatenate([rays, jnp.diag(demand > 0)])

    def along(ray: Array) -> tuple[Array, Array, Array]:
        def narrow(step: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
            exponent = state[0]
            multipliers = jnp.exp(exponent) * ray
            choice = choose(pages, multipliers)
            feasible = (choice.wait <= room).all()
            found = multipliers, choice.value.sum() - multipliers @ room, choice.cost
            kept = (
                jnp.where(feasible, new, old) for new, old in zip(found, state[1:], strict=True)
            )
            return exponent + jnp.where(feasible, -1, 1) * _WIDEST_EXPONENT * 0.5 ** (
                step + 1
            ), *kept

        nothing = jnp.array(0.0), ray, jnp.array(-jnp.inf), jnp.array(jnp.inf)
        return jax.lax.fori_loop(0, _BISECTIONS, narrow, nothing)[1:]

    multipliers, value, cost = jax.lax.map(along, rays)
    return multipliers[value.argmax()], cost[value.argmax()]


def _repaired(pages: Pages, room: Array, multipliers: Array) -> tuple[Array, Array]:
    """The slots and the cost of a plan made from the best policies at these multipliers."""
    choice = choose(pages, multipliers)
    held_cost, held_wait = in_slots(pages, choice.slot[pages.owner])
    reach = jnp.maximum(multipliers, 0.05 * multipliers.mean() + 1e-300)[:, None, None]
    loss = values(pages, multipliers) - choice.value[pages.owner]
    loss = jnp.where(loss > 1e-10 * choice.value[pages.owner], loss, 0)
    swing = total(reach * jnp.abs(pages.wait - held_wait[:, None]))
    away = jnp.where(swing > 0, loss / swing, jnp.inf).T.ravel()
    nearness, offered = jax.lax.top_k(-away.astype(jnp.float32), _OFFERS)
    offered = offered.astype(int)
    page = offered // WIDTH
    cost, wait = in_slots(pages, offered)
    part, real = pages.owner[page], nearness > -jnp.inf
    offers = Offers(
        part,
        offered,
        choice.slot[part],
        jnp.where(real, cost - held_cost[page], jnp.inf),
        wait - held_wait[:, page],
        choice.wait - room,
    )
    offers = polish.function(offers, multipliers)
    slot = choice.slot.at[part].set(offers.held)
    cost = choice.cost + (in_slots(pages, slot)[0] - in_slots(pages, choice.slot)[0]).sum()
    return slot, jnp.where((offers.over <= 0).all(), cost, jnp.inf)
