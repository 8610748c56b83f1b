"""The share of each group's demand that a critical-level policy refuses.

A group is served while stock on hand exceeds its critical level: while fewer units are in resupply
than its *cutoff*, stock less critical level. That number has the law of a birth-death chain,
whatever the law of the lead time (Kranenburg, equation 3.1).
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxinv._core.types import Floats, Ints
from jaxinv._queueing.erlang import erlang_shares
from jaxinv._runtime.chunks import map_chunks
from jaxinv._runtime.programs import program

_UNROLL = 4


def refused_shares(
    cutoffs: Float[Array, "groups batch"], loads: Float[Array, "groups batch"]
) -> Float[Array, "groups batch"]:
    """`loads` is demand per lead time.

    Above the highest level all are served, so those states are an Erlang loss system. Only the few
    below need a sum for each group, which Horner's rule takes from the empty shelf upwards.
    """
    total = sum(loads)
    # No state beyond this has a probability that float64 can hold.
    cutoffs = jnp.clip(cutoffs, 0, jnp.ceil(total + 40 * jnp.sqrt(total) + 400))
    stock = functools.reduce(jnp.maximum, cutoffs)
    levels = stock - cutoffs
    highest = functools.reduce(jnp.maximum, levels)
    counted_up_to = jnp.concatenate([levels, highest[None]])  # the last row sums all states

    def advance(block: Array, carried: tuple[Array, Array]) -> tuple[Array, Array]:
        unit, sums = carried
        on_hand = block * float(_UNROLL) + np.arange(1, _UNROLL + 1)[:, None]
        served = sum(
            jnp.where(on_hand > level, load, 0) for level, load in zip(levels, loads, strict=True)
        )
        going = on_hand <= highest
        ratios = jnp.where(going, served, 1) / jnp.where(going, stock - on_hand + 1, 1)
        for count, ratio in zip(on_hand, ratios, strict=True):
            sums = ratio * sums + jnp.where(count <= counted_up_to, unit, 0)
        scale = 1 / sums[-1]
        return unit * scale, sums * scale

    blocks = jnp.ceil(highest.max() / _UNROLL).astype(int)
    start = jnp.ones_like(total), jnp.ones_like(counted_up_to)
    unit, sums = jax.lax.fori_loop(0, blocks, advance, start)
    above, at_highest = erlang_shares(stock - highest, total)
    return sums[:-1] * (at_highest / (above * unit + at_highest))


@program
def _refused(batch: tuple[Array, Array]) -> Array:
    policies, loads = batch
    return refused_shares((policies[:, :1] - policies[:, 1:]).T.astype(float), loads.T).T


def refused(policies: Ints, loads: Floats) -> Floats:
    """[N, G], for policies that hold a stock and then a critical level for each group."""
    return np.asarray(map_chunks(_refused, (policies, loads), row_bytes=64 * policies.shape[1]))
