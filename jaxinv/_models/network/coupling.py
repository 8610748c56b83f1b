"""What the sites do to each other: lending, a parent's backlog, and demand that goes elsewhere."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree

from jaxinv._models.network.depots import Depots
from jaxinv._models.network.layout import Layout
from jaxinv._models.network.moments import TINY, Units
from jaxinv._models.network.shelves import Shelves
from jaxinv._models.network.streams import EMPTY, STATES
from jaxinv._models.network.tables import Tables
from jaxinv._models.network.terms import Part
from jaxinv._queueing.short_axes import total

_LEAST_DAMPING = 1e-25
# Two amounts with a given mean and deviation, and skewed as a backlog is: chances, and deviations.
OWED, _OWED_DEVIATIONS = np.array([0.75, 0.25]), np.array([-(3**-0.5), 3**0.5])


class Coupling(NamedTuple):
    lent: Array  # [L]: the units that a shelf lacks if it has lent any
    chance_lent: Array  # [L]
    chance_lent_in: Array  # [L, STATES]: in each state; never less than the above
    waiting: Array  # [L, STATES]: the share of what a shelf does not meet that waits for it
    raised: Array  # [V]: a depot's reorder point is as much higher, since some demand is lost
    parent_chances: Array  # [J, V]: its parent's states, the covered as one; or J is 1
    chance_owed: Array  # [J, V]: that it lacks units which it has lent, or which its parent owes
    owed: Array  # [2, J, V]: how many, with the chances `OWED`
    leaving: Array  # [V, STATES]: the share of its demand that a backlog turns away


class Pass(NamedTuple):
    depots: Depots  # [V]; `still_short` holds chances of states
    shelves: Shelves  # [L, STATES]
    reached: Array  # [A + 1, L, STATES]: the share of unfilled units that gets to each giver
    together: Array  # [A, L, STATES, STATES]: joint chances of the askers' and givers' states


class Stocked(NamedTuple):
    """The shelves before any has lent."""

    shelves: Shelves  # [L, STATES]
    level: Array  # [L]
    reserve: Array  # against those who ask


def joint_chances(layout: Layout, chances: Array, given_parent: Array) -> Array:
    """Depots depend on each other through their parents only."""
    if layout.is_related.all():
        return jnp.zeros(())
    moves = given_parent[np.clip(np.arange(STATES) + 1 - EMPTY, 0, len(given_parent) - 1)]
    order, pairs = np.argsort(layout.above.sum(axis=1), kind="stable"), {}
    for turn, one in enumerate(order):
        pairs[one, one] = jnp.diag(chances[one])
        for other in order[:turn]:
            if (layout.above[one] * layout.above[other]).any():
                pair = moves[:, one].T @ pairs[layout.parent[one].argmax(), other]
            else:
                pair = jnp.outer(chances[one], chances[other])
            pairs[one, other], pairs[other, one] = pair, pair.T
    givers = layout.family[layout.givers]
    return jnp.array(
        [[pairs[pair] for pair in zip(layout.family, row, strict=True)] for row in givers]
    )


def seen_by(layout: Layout, together: Array, values: Array, asker: bool) -> Array:
    """The mean of a lane's values, [A, L, STATES], in each state of the depot at this end."""
    if layout.is_related.all():
        return values
    chances = (together if asker else together.mT) + TINY
    seen = total(chances * values[..., None, :], 3) / total(chances, 3)
    return jnp.where(layout.is_related[..., None], values, seen)


def coupling_of(layout: Layout, own: Tables, part: Part, stocked: Stocked, last: Pass) -> Coupling:
    (full, level, reserve), (depots, shelves, reached, together) = stocked, last
    chances = depots.chances[layout.family]
    asking = part.rate[:, None] * shelves.unfilled * reached  # units per time
    flows = seen_by(layout, together, asking[:-1], asker=False)
    offered = jnp.stack(
        [
            sum((flows[a, at] for a, at in np.argwhere(asked)), 0 * flows[0, 0])
            for asked in layout.asked
        ]
    )
    offered *= own.lending.away
    has_stock = (1 - shelves.refusing) * chances + TINY
    burst, lendable = own.lending.burst, level - reserve
    # A shelf can lend no more than it has. With one unit, this is Erlang's carried load.
    spare = full.on_hand / (1 - full.unfilled + 1e-9) - reserve[:, None]
    spare = jnp.maximum(spare, 1)
    power = jnp.sqrt(jnp.maximum(spare / burst, 1))
    load = jnp.log(offered / jnp.maximum(spare, burst) + TINY)
    carried = spare * jnp.exp(-jnp.logaddexp(0, -power * load) / power)
    given = carried * has_stock + TINY
    lent = total(given * jnp.maximum(burst, offered), 1) / total(given, 1)
    lent = jnp.minimum(lent, lendable)
    taken = jnp.maximum(jnp.minimum(lent[:, None], spare), TINY)
    lumps = jnp.minimum(carried / taken, 1)
    chance_lent = total(lumps * has_stock, 1) / total(has_stock, 1)
    waiting = reached[-1] * (not layout.has_emergency)
    on_shelves = lent, chance_lent, jnp.maximum(lumps, chance_lent[:, None]), waiting
    return Coupling(*on_shelves, *_on_depots(layout, own, part, depots.chances, asking))


def _on_depots(
    layout: Layout, own: Tables, part: Part, chances: Array, asking: Array
) -> tuple[Array, ...]:
    borrowed, rate = asking[:-1] - asking[1:], layout.below @ part.rate + TINY
    leaving = jnp.einsum("val,alk->vlk", 1.0 * (layout.crossing > 0), borrowed)
    leaving += layout.has_emergency * layout.below[..., None] * asking[-1]
    overall = (leaving * chances[layout.family]).sum(axis=2, keepdims=True)
    lost = jnp.where(layout.members[..., None] > 0, leaving, overall).sum(axis=1)
    # What is lost while it has stock only thins a depot's demand. The rest damps a backlog.
    share = jnp.clip((lost - lost[:, :1]) / (rate[:, None] - lost[:, :1] + TINY), 0, 1)

    flows = (borrowed * chances[layout.family]).sum(axis=2)
    brought = ((layout.crossing < 0) * flows).sum(axis=(1, 2)) * own.depot_time
    size = own.depot_size
    owed, parents = (
        Units(jnp.exp(-brought / size), brought, brought * (2 * size - 1)),
        1 + 0 * size,
    )
    owed, parents = jax.tree.map(lambda each: each[None], (owed, parents))
    if layout.parent.any():
        owed = owed.plus(jax.tree.map(lambda each: each.T[EMPTY - 1 :], own.passed_on))
        backlogs = jnp.dot(layout.parent, chances).T[EMPTY:]
        parents = jnp.concatenate([jnp.maximum(parents - total(backlogs), 0), backlogs])
    mean, variance = owed.if_any()
    amounts = mean + jnp.minimum(jnp.sqrt(variance), 1.5 * mean) * _OWED_DEVIATIONS[:, None, None]
    return lost[:, 0] * own.depot_time, parents, 1 - owed.none, amounts, share


def damped(depots: Depots, leaving: Array, own: Tables, lot: Array, most: Array) -> Depots:
    """A backlog is rarer where it turns demand away, as in Erlang's loss system.

    What is not reordered counts in whole orders, reviews and lots.
    Depots are the last axis, but for states.
    """
    size = (own.gathered + (lot - 1) / 2)[..., None]
    logs = jnp.log(jnp.maximum(1 - leaving / size, _LEAST_DAMPING))[..., :-1] * jnp.diff(
        own.backlog
    )
    chances = depots.chances * jnp.maximum(
        jnp.exp(logs @ np.tri(STATES, STATES - 1, -1).T), _LEAST_DAMPING
    )
    left = total(chances, chances.ndim - 1)
    on_hand = jnp.minimum(depots.on_hand / left, jnp.maximum(most, 0))
    return depots._replace(chances=chances / left[..., None], on_hand=on_hand)


def partly_damped(depots: Depots, leaving: Array, own: Tables, lot: Array, most: Array) -> Depots:
    """As the mixture of no damping and the utmost that turns as much away. The bound needs that."""
    partly, fully = (damped(depots, each, own, lot, most) for each in (leaving, jnp.ones(STATES)))
    none, some, most = (total(each.chances * leaving, 1) for each in (depots, partly, fully))
    share = jnp.clip((none - some) / jnp.maximum(none - most, 1e-12), 0, 1)
    return summed([scaled(depots, 1 - share), scaled(fully, share)])


def after_lending(full: Shelves, lower: Shelves, coupling: Coupling) -> Shelves:
    """A mixture of the two, with no less shortage in the states in which more is lent."""

    def mixed(chance: Array) -> Shelves:
        return jax.tree.map(lambda one, other: one + chance * (other - one), full, lower)

    mixture = mixed(coupling.chance_lent[:, None])
    worse = jax.tree.map(jnp.maximum, mixture, mixed(coupling.chance_lent_in))
    lost = coupling.waiting * (1 - mixture.kept_waiting)
    unfilled, lines, refusing = (short + lost * (1 - short) for short in worse[:3])
    overdue = tuple(
        late * jnp.maximum(unfilled / (worse.unfilled + TINY), 1) for late in worse.overdue
    )
    return Shelves(unfilled, lines, refusing, lost, mixture.on_hand, worse.backorders, overdue)


def scaled(figures: PyTree, weight: Array) -> PyTree:
    return jax.tree.map(lambda each: (each.T * weight).T, figures)


def summed(terms: list[PyTree]) -> PyTree:
    return jax.tree.map(lambda *each: sum(each[1:], each[0]), *terms)
