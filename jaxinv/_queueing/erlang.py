"""The Erlang loss system: one stock point whose unmet demand goes elsewhere."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Real

_UNROLL = 4


def erlang_shares(
    stock: Real[Array, "*batch"], load: Float[Array, "*batch"]
) -> tuple[Float[Array, "*batch"], Float[Array, "*batch"]]:
    """The shares of demand that are met from stock and that are lost.

    With B(0) = 1, the loss is B(s) = load B(s-1) / (s + load B(s-1)). The recursion is carried as
    a ratio of two sums of positive terms, so it takes one division for several steps, and neither
    share is ever found by subtraction. Work grows with the largest stock in the batch.
    """
    stock, load = jnp.broadcast_arrays(jnp.asarray(stock, float), load)

    def advance(block: Array, shares: Array) -> Array:
        met, lost = shares.real, shares.imag
        for offset in range(1, _UNROLL + 1):
            level = block * _UNROLL + offset
            going = level <= stock
            met = jnp.where(going, level * (met + lost), met)
            lost = jnp.where(going, load * lost, lost)
        scale = 1 / (met + lost)
        # One complex array, because XLA would compute two real outputs in two separate passes.
        return jax.lax.complex(met * scale, lost * scale)

    blocks = jnp.ceil(jnp.max(stock, initial=0) / _UNROLL).astype(int)
    shares = jax.lax.fori_loop(0, blocks, advance, jnp.full(load.shape, 1j))
    return shares.real, shares.imag


def erlang_loss(
    stock: Real[Array, "*batch"], load: Float[Array, "*batch"]
) -> Float[Array, "*batch"]:
    """The share of Poisson demand that finds no stock. `load` is demand per lead time."""
    return erlang_shares(stock, load)[1]
