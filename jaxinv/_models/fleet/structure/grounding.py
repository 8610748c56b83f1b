"""How a top-level part's backorders keep systems from working.

A part's *grounding* at a location is minus the logarithm of the share of systems that it leaves
working. Parts fail independently, so the location's availability is exp(-sum of groundings).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinv._core.errors import InputError
from jaxinv._core.network import Network
from jaxinv._core.types import Floats, Ints
from jaxinv._models.fleet.structure.pipelines import Moments
from jaxinv._queueing.arrays import AnyArray

# Past this share of empty slots the grounding goes on along its tangent, and so stays finite.
NEARLY_ALL = 0.999


class Slots(NamedTuple):
    """The places of a part in the systems of a location."""

    per_backorder: AnyArray  # the share of the slots that one backorder of the stock point empties
    per_pair: AnyArray  # likewise, the share of the ordered pairs of slots for a pair of backorders
    per_system: AnyArray
    spare: AnyArray  # how many of a system's slots may be empty


def slots_of(network: Network, order: Ints, local: Floats) -> Slots:
    per_system = np.nan_to_num(network.own["per_system"], nan=1)
    needed = np.where(np.isnan(network.own["needed"]), per_system, network.own["needed"])
    if (needed > per_system).any():
        part = int((needed > per_system).argmax())
        raise InputError(
            f"{network.where('parts', part, 'needed')}: part '{network.parts.sku[part]}' has "
            f"needed = {needed[part]:g}, but per_system = {per_system[part]:g}. A system cannot "
            "need more units than it has: raise per_system, or lower needed."
        )
    count = per_system[:, None] * np.nan_to_num(network.own["systems"])[order]
    share = np.where(count > 0, local, 0)
    return Slots(
        share / np.maximum(count, 1),
        share**2 / np.maximum(count * (count - 1), 1),
        np.broadcast_to(per_system[:, None], count.shape),
        np.broadcast_to((per_system - needed)[:, None], count.shape),
    )


def grounding(backorders: Moments, slots: Slots, most_spare: int) -> AnyArray:
    """Sherbrooke's -per_system log(1 - E B / slots), if a system needs all its units.

    With spare slots, a system works while no more than that many are empty. Backorders come in
    runs, so the binomial law is given the chance p for which p^2 is the true chance that two
    slots are both empty, E B (B - 1) / (slots (slots - 1)). That is exact for one out of two.
    """
    empty = backorders.mean * slots.per_backorder
    xp = empty.__array_namespace__()
    beyond = xp.maximum(empty - NEARLY_ALL, 0) / (1 - NEARLY_ALL)
    all_needed: AnyArray = slots.per_system * (beyond - xp.log1p(-xp.minimum(empty, NEARLY_ALL)))
    if not most_spare:
        return all_needed
    pairs = (backorders.overdispersion + backorders.mean**2) * slots.per_pair
    chance = jnp.sqrt(pairs)
    beyond = jnp.maximum(chance - NEARLY_ALL, 0) / (1 - NEARLY_ALL)
    chance = jnp.minimum(chance, NEARLY_ALL)
    odds = chance / (1 - chance)

    def horner(done: Array, total: Array) -> Array:
        """P(at most `spare` are empty) / P(none is)."""
        count = most_spare - done
        factor = (count <= slots.spare) * odds * (slots.per_system - count + 1) / count
        return jnp.minimum(1 + factor * total, 1e300)

    total = jax.lax.fori_loop(0, most_spare, horner, jnp.ones_like(odds))
    redundant = jnp.maximum(beyond - slots.per_system * jnp.log1p(-chance) - jnp.log(total), 0)
    return jnp.where(slots.spare > 0, jnp.minimum(redundant, all_needed), all_needed)


def grounding_slope(backorders: Floats, slots: Slots) -> Floats:
    """The derivative in E B, if a system needs all its units. The grounding is then convex."""
    empty = np.minimum(backorders * slots.per_backorder, NEARLY_ALL)
    return np.asarray(slots.per_system * slots.per_backorder / (1 - empty))
