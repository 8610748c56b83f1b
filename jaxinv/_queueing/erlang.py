"""The Erlang loss system: one stock point whose unmet demand goes elsewhere."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Real

from jaxinv._queueing.short_axes import blocks_of

_UNROLL = 4
_TRACE_OF_LOAD = 1e-300


def erlang_shares(
    stock: Real[Array, "*batch"], load: Float[Array, "*batch"]
) -> tuple[Float[Array, "*batch"], Float[Array, "*batch"]]:
    """The shares of demand that are met from stock and that are lost.

    With B(0) = 1, the loss is B(s) = load B(s-1) / (s + load B(s-1)). The recursion is carried as
    a ratio of two sums of positive terms, so it takes one division for several steps, and neither
    share is ever found by subtraction. It takes of the order of sqrt(load) steps at any stock.
    """
    stock, load = jnp.broadcast_arrays(jnp.asarray(stock, float), load)
    first, last = _levels_needed(stock, load)
    return _recursion((jnp.zeros_like(load), jnp.ones_like(load)), first, last, load)


def erlang_shares_in_turn(
    stock: Float[Array, "turns batch"], load: Float[Array, "turns batch"]
) -> tuple[Float[Array, "turns batch"], Float[Array, "turns batch"]]:
    """The same. Where the load stays and the stock rises, a turn goes on from the one before."""

    def turn(before: tuple[Array, ...], now: tuple[Array, ...]) -> tuple[Any, Any]:
        (met, lost, reached, last_load), (first, last, load) = before, now
        goes_on = (load == last_load) & (first <= reached) & (reached <= last)
        start = jnp.where(goes_on, met, 0), jnp.where(goes_on, lost, 1)
        shares = _recursion(start, jnp.where(goes_on, reached, first), last, load)
        return (*shares, last, load), shares

    nothing = (jnp.full_like(load[0], jnp.nan),) * 4
    return jax.lax.scan(turn, nothing, (*_levels_needed(stock, load), load))[1]


def _levels_needed(stock: Array, load: Array) -> tuple[Array, Array]:
    # Starting this far down leaves an error below exp(-50), as each step damps it by s / load.
    first = jnp.maximum(jnp.floor(jnp.minimum(stock, load) - 10 * jnp.sqrt(load)), 0)
    return first, jnp.minimum(stock, ample_stock(load))


def _recursion(
    shares: tuple[Array, Array], first: Array, last: Array, load: Array
) -> tuple[Array, Array]:
    """From the shares met and lost at a stock of `first` to those at `last`."""

    def advance(block: Array, shares: tuple[Array, Array]) -> tuple[Array, Array]:
        met, lost = shares
        for offset in range(1, _UNROLL + 1):
            level = first + (block * _UNROLL + offset)
            going = level <= last
            met = jnp.where(going, level * (met + lost), met)
            lost = jnp.where(going, load * lost, lost)
        scale = 1 / (met + lost)
        return met * scale, lost * scale

    return jax.lax.fori_loop(0, blocks_of(last - first, _UNROLL), advance, shares)


def erlang_loss(
    stock: Real[Array, "*batch"], load: Float[Array, "*batch"]
) -> Float[Array, "*batch"]:
    """The share of Poisson demand that finds no stock. `load` is demand per lead time."""
    return erlang_shares(stock, load)[1]


def one_more_unit(lost: Array, stock: Array, load: Array) -> tuple[Array, Array]:
    """The shares met and lost at stock + 1, from the share lost at `stock`."""
    overflow = load * lost
    scale = 1 / (stock + 1 + overflow)
    return (stock + 1) * scale, overflow * scale


def ample_stock(load: Any) -> Any:
    """A stock above which the loss is below the smallest float, for NumPy or JAX arrays."""
    xp = load.__array_namespace__()
    return xp.ceil(load + 40 * xp.sqrt(load) + 400)


def loss_at(stock: Float[Array, "*batch"]) -> Callable[[Array], Array]:
    """The loss as a function of the load, for small stocks at which it is needed many times.

    It is the bare recursion for 1 / loss, so its work grows with the largest stock. That may
    overflow, which rightly gives a loss of 0.
    """
    blocks = blocks_of(stock, _UNROLL)

    def loss(load: Array) -> Array:
        def advance(blocks_left: Array | int, inverse: Array) -> Array:
            # All rows end together. One with less stock waits at level 0, where nothing changes.
            per_load = 1 / jnp.maximum(load, _TRACE_OF_LOAD)
            for below in reversed(range(_UNROLL)):
                level = jnp.maximum(stock - (blocks_left * _UNROLL + below), 0)
                inverse = level * per_load * inverse + 1
            return inverse

        inverse = jax.lax.fori_loop(
            1, blocks, lambda done, so_far: advance(blocks - done, so_far), jnp.ones_like(load)
        )
        without_load = jnp.where(stock == 1, load, 0)  # 0, with the right slope
        return jnp.where((load > 0) | (stock == 0), 1 / advance(0, inverse), without_load)

    return loss


def erlang_losses(load: Float[Array, "*batch"], levels: int) -> Float[Array, "levels *batch"]:
    """The loss at each stock from 0 to levels - 1."""

    def advance(loss: Array, level: Array) -> tuple[Array, Array]:
        return one_more_unit(loss, level, load)[1], loss

    return jax.lax.scan(advance, jnp.ones_like(load), jnp.arange(float(levels)))[1]


def cheapest_stock(
    load: Float[Array, "*batch"], unit_cost: Float[Array, "*batch"], penalty: Float[Array, "*batch"]
) -> Float[Array, "*batch"]:
    """The least stock that minimises unit_cost * stock + penalty * loss.

    The loss is convex in the stock (Karush, 1957), so the first unit that does not pay is final.
    """

    def advance(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        stock, loss, _ = state
        for _ in range(_UNROLL):
            lower = one_more_unit(loss, stock, load)[1]
            pays = penalty * (loss - lower) > unit_cost
            stock, loss = stock + pays, jnp.where(pays, lower, loss)
        return stock, loss, pays.any()

    start = jnp.zeros_like(load), jnp.ones_like(load), jnp.array(True)
    return jax.lax.while_loop(lambda state: state[2], advance, start)[0]
