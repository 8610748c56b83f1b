"""The share of each group's demand that a critical-level policy refuses.

A group is served while stock on hand exceeds its critical level. The number in resupply then has
the law of a birth-death chain, whatever the law of the lead time (Kranenburg, equation 3.1).

Above the highest level all are served, so those states are an Erlang loss system. Only the few
below need a sum for each group, which Horner's rule takes from the empty shelf upwards.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxinv._core.types import Floats, Ints
from jaxinv._queueing.erlang import erlang_shares
from jaxinv._queueing.short_axes import blocks_of, floats, greatest, total
from jaxinv._runtime.chunks import map_chunks
from jaxinv._runtime.programs import program

_BLOCK = 3


def refused_shares(stock: Array, levels: Array, loads: Array) -> Array:
    """`stock` is [N]. `levels`, none above it, and `loads`, demand per lead time, are [G, N]."""
    load = total(loads)
    # So many are never in resupply, as far as float64 can tell: a longer shelf changes nothing.
    served_up_to = jnp.minimum(stock - levels, jnp.ceil(2 * load + 1000))
    stock = greatest(served_up_to)
    levels = stock - served_up_to
    highest = greatest(levels)

    def add_states(block: Array, carried: tuple[Array, Array]) -> tuple[Array, Array]:
        """The weights of the latest state and of those that refuse each group, out of 1."""
        unit, sums = carried
        whole, states = jnp.ones_like(unit), [block * _BLOCK + 1.0 + n for n in range(_BLOCK)]
        ratios: list[Array] = []
        for on_hand in states:
            going = on_hand <= highest
            served = sum(
                jnp.where(on_hand > levels[group], loads[group], 0) for group in range(len(loads))
            )
            ratios.append(jnp.where(going, served / (stock - on_hand + 1), 1))
            whole = ratios[-1] * whole + jnp.where(going, unit, 0)
        scale = 1 / whole
        next_unit = unit * scale
        for on_hand, ratio in zip(states, ratios, strict=True):
            sums = ratio * sums + jnp.where(on_hand <= levels, unit, 0)
        return next_unit, sums * scale

    start = jnp.ones_like(load), jnp.ones_like(loads)
    unit, sums = jax.lax.fori_loop(0, blocks_of(highest, _BLOCK), add_states, start)
    above, at_highest = erlang_shares(stock - highest, load)
    return sums * (at_highest / (above * unit + at_highest))


@program
def _refused(batch: tuple[Array, Array]) -> Array:
    policies, loads = floats(batch[0].T), batch[1].T
    return refused_shares(policies[0], policies[1:], loads).T


def refused(policies: Ints, loads: Floats) -> Floats:
    """[N, G], for policies that hold a stock and then a critical level for each group."""
    shares: Floats = map_chunks(_refused, (policies, loads), row_bytes=16 * policies.shape[1])
    return shares
