"""Repair and exchange search over a few promising changes to a plan, as pure array functions."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxinv._queueing.short_axes import total
from jaxinv._runtime.programs import program

_MOST_STEPS = 2000  # a safeguard: each step gains, and there are at most 256 offers

Index = Array | slice | tuple[slice, None]


class Offers(NamedTuple):
    """K changes, each of one part's policy. Policies are known by numbers of the caller's."""

    part: Array  # [K]
    offered: Array  # [K]
    held: Array  # [K]: what the part has now
    extra_cost: Array  # [K]; inf for a place that holds no offer
    extra_wait: Array  # [G, K], scaled
    over: Array  # [G]: how far the plan's scaled waits are above their limits


@program
def polish(offers: Offers, multipliers: Array) -> Offers:
    """Meet the targets if the offers allow it, then cut cost by single and paired changes."""
    return exchange(repair(offers, multipliers))


def repair(offers: Offers, multipliers: Array) -> Offers:
    """Take the change that closes most shortfall for its cost, until none is left.

    This stands for both moves in Wong et al.'s repair, adding a unit and shifting one.
    """
    weight = jnp.maximum(multipliers, 1e-3 * multipliers.max() + 1e-300)[:, None]

    def choose(offers: Offers) -> tuple[Array, Array]:
        over = offers.over[:, None]
        closed = total(weight * (jnp.maximum(over, 0) - jnp.maximum(over + offers.extra_wait, 0)))
        ratio = jnp.where(closed > 1e-13 * weight.max(), offers.extra_cost / closed, jnp.inf)
        best = _first_least(ratio)
        return best[None], ratio[best] < jnp.inf

    return _take_while(choose, offers)


def exchange(offers: Offers) -> Offers:
    """Take the best change, or pair of changes to two parts, that keeps all targets met."""
    places = jnp.arange(len(offers.part))
    least_saving = 1e-9 * jnp.abs(jnp.nan_to_num(offers.extra_cost, posinf=0))

    def choose(offers: Offers) -> tuple[Array, Array]:
        cost = offers.extra_cost + least_saving
        fits_alone = (offers.over[:, None] + offers.extra_wait <= 0).all(axis=0)
        alone = jnp.where(fits_alone, cost, jnp.inf)

        def paired(first: Index, second: Index) -> Array:
            fits = offers.part[first] != offers.part[second]
            for group in range(len(offers.over)):
                wait = offers.extra_wait[group]
                fits &= offers.over[group] + wait[first] + wait[second] <= 0
            return jnp.where(fits, cost[first] + cost[second], jnp.inf)

        best = jnp.minimum(alone, paired(jnp.s_[:], jnp.s_[:, None]).min(axis=0))
        first = _first_least(best)
        second = _first_least(jnp.where(places == first, alone, paired(first, jnp.s_[:])))
        return jnp.stack([first, jnp.where(second == first, -1, second)]), best[first] < 0

    return _take_while(choose, offers)


def _take_while(choose: Callable[[Offers], tuple[Array, Array]], offers: Offers) -> Offers:
    """`choose` gives the offers to take, -1 for none, and whether to take them."""

    def step(state: tuple[Offers, Array, Array]) -> tuple[Offers, Array, Array]:
        offers, count, _ = state
        chosen, wanted = choose(offers)
        for index in (chosen[at] for at in range(len(chosen))):
            offers = _take(offers, index, wanted & (index >= 0))
        return offers, count + 1, wanted

    def going(state: tuple[Offers, Array, Array]) -> Array:
        return state[2] & (state[1] < _MOST_STEPS)

    return jax.lax.while_loop(going, step, (offers, jnp.array(0), jnp.array(True)))[0]


def _take(offers: Offers, index: Array, wanted: Array) -> Offers:
    """Take an offer. Its place then offers the way back."""
    same_part = wanted & (offers.part == offers.part[index])
    here = wanted & (jnp.arange(len(offers.part)) == index)

    def rebased(extra: Array) -> Array:
        taken = extra[..., index, None]
        return jnp.where(here, -taken, jnp.where(same_part, extra - taken, extra))

    return Offers(
        offers.part,
        jnp.where(here, offers.held, offers.offered),
        jnp.where(same_part, offers.offered[index], offers.held),
        rebased(offers.extra_cost),
        rebased(offers.extra_wait),
        offers.over + jnp.where(wanted, offers.extra_wait[:, index], 0),
    )


def _first_least(values: Array) -> Array:
    """argmin, with ties that rounding cannot break."""
    least = values.min()
    places = jnp.arange(len(values), dtype=jnp.int32)
    return jnp.where(values <= least + 1e-9 * jnp.abs(least), places, len(values) - 1).min()
