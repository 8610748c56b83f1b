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
_BISECTIONS = 13
_WIDEST_EXPONENT = 64.0
_SIDE_BISECTIONS = 4
_OFFERS, _OFFERS_FOR_MANY_GROUPS = 64, 256


class Ascent(NamedTuple):
    slot: Array  # [P]: the best plan
    cost: Array  # inf if no plan found meets the targets
    multipliers: Array  # [G]: where the dual value over the table was highest
    value: Array  # that value
    bound: Array  # the best dual value that also covers the policies outside the table
    # [P]: no policy that costs more had a say. If all cheaper ones are listed, a longer table
    # would have given the same answer.
    ceiling: Array
    lower_bounds: Array  # [iterations]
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
def ascend(pages: Pages, room: Array, demand: Array, *, iterations: int, step_rule: Any) -> Ascent:
    """Start, ascend the dual, then repair and improve the plan at the best multipliers.

    `demand` is each group's rate times its limit, or 0 without a target. `step_rule` is an optax
    transformation or None. It minimises the negated dual, and is given the damped gap as `value`.
    """
    rule = optax.with_extra_args_support(step_rule or POLYAK)
    start = _wong_start(pages, room, demand)
    patience = 2 + len(room)

    def step(carry: tuple[Any, ...], _: None) -> tuple[tuple[Any, ...], tuple[Array, Array]]:
        multipliers, rule_state, damping, stalled, best = carry
        choice = choose(pages, multipliers)
        over = choice.wait - room
        value = choice.cost + total(multipliers * over)
        bound = jnp.minimum(choice.floor, pages.unlisted_cost).sum() - total(multipliers * room)
        rose = value > best.value + 1e-9 * jnp.abs(value)
        cheaper = (over <= 0).all() & (choice.cost < best.cost * (1 - 1e-12))
        best = _Best(
            jnp.where(rose, value, best.value),
            jnp.where(rose, multipliers, best.multipliers),
            jnp.maximum(bound, best.bound),
            jnp.where(cheaper, choice.cost, best.cost),
            jnp.where(cheaper, multipliers, best.feasible_at),
            jnp.maximum(choice.floor, best.ceiling),
        )
        stalled = jnp.where(rose, 0, stalled + 1)
        tired = stalled >= patience
        damping, stalled = jnp.where(tired, damping / 2, damping), jnp.where(tired, 0, stalled)
        # A multiplier at zero cannot fall, so its slack must not shorten the step.
        gradient = jnp.where((multipliers <= 0) & (over < 0), 0, -over)
        gap = jnp.where(best.cost < jnp.inf, best.cost - value, jnp.abs(value) + 1)
        change, rule_state = rule.update(gradient, rule_state, multipliers, value=damping * gap)
        moved = optax.apply_updates(multipliers, jnp.nan_to_num(change, posinf=0, neginf=0))
        moved = optax.projections.projection_non_negative(moved)
        return (moved, rule_state, damping, stalled, best), (best.bound, best.cost)

    carry = start.multipliers, rule.init(start.multipliers), jnp.array(1.0), jnp.array(0), start
    (*_, best), (lower_bounds, upper_bounds) = jax.lax.scan(step, carry, length=iterations)
    slot, cost, ceiling = _repaired(pages, room, best.multipliers)
    fallback = choose(pages, best.feasible_at).slot, best.cost
    slot, cost = _either(cost <= best.cost * (1 + 1e-12), (slot, cost), fallback)
    ceiling = jnp.maximum(ceiling, best.ceiling)
    return Ascent(
        slot, cost, best.multipliers, best.value, best.bound, ceiling, lower_bounds, upper_bounds
    )


def _wong_start(pages: Pages, room: Array, demand: Array) -> _Best:
    """The least multipliers that meet the targets along a few rays, at the best dual value.

    The rays price all waiting alike and, for two groups, each group's alone. Those two are
    searched only near the first one's answer, which keeps the table that is needed short.
    """

    def along(ray: Array, width: float, steps: int) -> tuple[_Best, Array]:
        def narrow(_: Array, state: tuple[Any, ...]) -> tuple[Any, ...]:
            exponent, stride, kept, ceiling = state
            multipliers = jnp.exp(exponent) * ray
            choice = choose(pages, multipliers)
            value = choice.cost + total(multipliers * (choice.wait - room))
            feasible = (choice.wait <= room).all()
            found = kept._replace(
                value=value, multipliers=multipliers, cost=choice.cost, ceiling=choice.floor
            )
            exponent += jnp.where(feasible, -stride, stride)
            kept = _either(feasible, found, kept)
            return exponent, stride / 2, kept, jnp.maximum(ceiling, choice.floor)

        zero, inf = jnp.array(0.0), jnp.array(jnp.inf)
        # Where the table holds no plan that meets the targets, any policy may be missing.
        none = _Best(-inf, ray, zero, inf, ray, jnp.full_like(pages.unlisted_cost, jnp.inf))
        state = zero, jnp.array(width / 2), none, jnp.zeros_like(pages.unlisted_cost)
        return jax.lax.fori_loop(0, steps, narrow, state)[2:]

    best, _ = along(demand / jnp.maximum(demand.sum(), 1e-300), _WIDEST_EXPONENT, _BISECTIONS)
    if len(room) == 2:
        rays = jnp.diag(demand > 0) * best.multipliers.sum()

        def compare(best: _Best, ray: Array) -> tuple[_Best, None]:
            side, tried = along(ray, 0.7, _SIDE_BISECTIONS)
            higher = side.value > best.value + 1e-9 * jnp.abs(side.value)
            ceiling = jnp.maximum(best.ceiling, tried)
            return _either(higher, side, best)._replace(ceiling=ceiling), None

        best = jax.lax.scan(compare, best, rays)[0]
    return best._replace(value=jnp.array(-jnp.inf), feasible_at=best.multipliers)


def _either(first: Array, one: Any, other: Any) -> Any:
    return jax.tree.map(lambda this, that: jnp.where(first, this, that), one, other)


def _repaired(pages: Pages, room: Array, multipliers: Array) -> tuple[Array, Array, Array]:
    """A plan made from the best policies at these multipliers: its slots, cost and ceiling."""
    choice = choose(pages, multipliers)
    held_cost, held_wait = in_slots(pages, choice.slot[pages.owner])
    reach = jnp.maximum(multipliers, 0.05 * multipliers.mean() + 1e-300)
    # Dearer policies are never offered, so that the plan does not depend on the table's length.
    ceiling = choose(pages, 2 * reach).floor
    loss = values(pages, multipliers) - choice.floor[pages.owner]
    loss = jnp.where(loss > 2e-8 * choice.floor[pages.owner], loss, 0)
    swing = total(reach[:, None, None] * jnp.abs(pages.wait - held_wait[:, None]))
    wanted = (swing > 0) & (pages.cost < ceiling[pages.owner])
    away = jnp.where(wanted, loss / swing, jnp.inf).T.ravel()
    count = _OFFERS if len(room) <= 2 else _OFFERS_FOR_MANY_GROUPS
    nearness, offered = jax.lax.top_k(-away.astype(jnp.float32), count)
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
    return slot, jnp.where((offers.over <= 0).all(), cost, jnp.inf), ceiling
