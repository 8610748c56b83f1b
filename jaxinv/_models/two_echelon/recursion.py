"""Programs for the exact law of a base's pipeline (Graves, 1985).

Each depot backorder is the base's with probability `share`. With w = 1 - share + share z, and Y(z)
the generating function of the base's own pipeline, the whole pipeline at depot stock s has

    P(depot pipeline < s) Y + V(s),   where   V(s) = P(depot pipeline = s) Y + w V(s + 1).

So one pass from high depot stock to low gives them all, without a convolution or a subtraction.
Multiplying by w mixes each row of a table with the row before it, so rows above the highest stock
of interest are never needed: `rest`, the own pipeline at a stock of `levels`, sums them up.
Arrays are [row, base, part]. The exact evaluation of `timed-lateral` uses `window_tables` too.
"""

from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxinv._core.types import Ints
from jaxinv._models.two_echelon.pipelines import Pipelines
from jaxinv._queueing.poisson import StockMeasures, poisson_pmf
from jaxinv._queueing.short_axes import least_by_halves
from jaxinv._runtime.chunks import buckets
from jaxinv._runtime.programs import program

FEWEST_LEVELS = 8

Pass = tuple[Array, Array]  # V(s), and P(depot pipeline = s - 1)


@program
def window_tables(
    batch: tuple[Pipelines, StockMeasures, Array, Array, Array], *, levels: int
) -> tuple[Array, Array]:
    """Backorders and stock on hand, [part, depot stock, base, stock from 0 to `levels`].

    The depot stocks are a run of consecutive ones, and come with the depot's fill rates.
    """
    pipelines, rest, top, stocks, fill_rates = batch
    stocks, fill_rates = stocks.T, fill_rates.T
    own = _own_law(pipelines, rest, levels)
    step, start = downward_pass(pipelines, top, own, lasting=[levels, levels + 1])

    def record(state: Pass, at: tuple[Array, Array]) -> tuple[Pass, Array]:
        depot_stock, depot_fill_rate = at
        state = step(state, depot_stock)
        return state, state[0] + depot_fill_rate * own

    laws = jax.lax.scan(record, start(stocks[-1]), (stocks, fill_rates), reverse=True)[1]
    laws = laws.swapaxes(0, 1)
    return _backorders(laws).transpose(3, 1, 2, 0), _on_hand(laws).transpose(3, 1, 2, 0)


@program
def least_sums(
    batch: tuple[Pipelines, StockMeasures, Array, Array, Array, Array, Array, Array],
    *,
    levels: int,
    depth: int,
) -> Array:
    """The least `base_values`, summed over the bases, [part, depot stock], from `lowest`."""
    pipelines, rest, lowest, top, prices, penalties, least, most = batch
    # The pass is linear, so it can carry total mass and then backorders at each stock from -1.
    by_stock = _backorders(_own_law(pipelines, rest, levels))
    own = jnp.concatenate([jnp.ones_like(by_stock[:1]), by_stock[:1] + 1, by_stock])
    highest = top.max()
    step, start = downward_pass(pipelines, top, own, lasting=[0, 1])
    stocks = jnp.arange(levels + 1.0)[:, None, None]
    held = jnp.where((stocks >= least.T) & (stocks <= most.T), stocks, jnp.inf)

    def record(done: Array, carried: tuple[Pass, Array]) -> tuple[Pass, Array]:
        state, sums = carried
        state = step(state, highest - done)
        rows, depot_fill_rate = state[0], 1 - state[0][0]
        backorders = rows[2:] + depot_fill_rate * own[2:]
        stockout = rows[1:-1] + depot_fill_rate * own[1:-1] - backorders
        values = least_by_halves(held + prices.T * backorders + penalties.T * stockout)
        return state, sums.at[highest - done].set(jnp.ones(len(values)) @ values)

    first = start(highest), jnp.zeros((depth, len(top)))
    return jax.lax.fori_loop(0, highest + 1 - lowest.min(), record, first)[1].T


def in_buckets(highest: Ints, steps: Ints) -> Iterator[tuple[int, Ints]]:
    """Parts by their highest stock, so sorted that passes of like length share a chunk."""
    for levels, rows in buckets(highest, FEWEST_LEVELS):
        yield levels, rows[np.argsort(steps[rows], kind="stable")]


def row_bytes(pipelines: Pipelines, levels: int) -> int:
    return 32 * pipelines.own.shape[1] * (levels + 2)


def _own_law(pipelines: Pipelines, rest: StockMeasures, levels: int) -> Array:
    """Rows P(Y = 0), ..., P(Y = levels - 1), then P(Y >= levels) and E max(Y - levels, 0)."""
    mass = poisson_pmf(np.arange(levels)[:, None, None], pipelines.own.T)
    return jnp.concatenate([mass, rest.stockout.T[None], rest.backorders.T[None]])


def downward_pass(
    pipelines: Pipelines, top: Array, own: Array, lasting: list[int]
) -> tuple[Callable[[Pass, Array], Pass], Callable[[Array], Pass]]:
    """The step from V(s + 1) to V(s), and the state just before the step to any depot stock.

    Nothing flows out of a `lasting` row: it is a sum to which a further backorder can only add.
    """
    share, mean = jnp.asarray(pipelines.share).T, jnp.asarray(pipelines.depot)
    leaves = np.ones((len(own), 1, 1))
    leaves[lasting] = 0
    at_top = poisson_pmf(top, mean)
    inverse = 1 / jnp.maximum(mean, 1e-290)

    def step(state: Pass, stock: Array) -> Pass:
        rows, chance = state
        before = jnp.concatenate([jnp.zeros_like(rows[:1]), rows[:-1]])
        rows = rows * (1 - share * leaves) + share * before + chance * own
        return rows, jnp.where(stock - 1 == top, at_top, chance * stock * inverse)

    def start(stock: Array) -> Pass:
        above = jnp.maximum((top - stock).max(), 0).astype(int)
        empty = jnp.zeros_like(own), jnp.where(stock + above == top, at_top, 0)
        return jax.lax.fori_loop(0, above, lambda done, at: step(at, stock + above - done), empty)

    return step, start


def _backorders(law: Array) -> Array:
    """Backorders at each stock, from the rows that `_own_law` describes."""

    def lower(sums: tuple[Array, Array], mass: Array) -> tuple[tuple[Array, Array], Array]:
        stockout, backorders = sums
        return (stockout + mass, backorders + stockout), backorders + stockout

    below = jax.lax.scan(lower, (law[-2], law[-1]), law[:-2], reverse=True)[1]
    return jnp.concatenate([below, law[-1:]])


def _on_hand(law: Array) -> Array:
    def higher(sums: tuple[Array, Array], mass: Array) -> tuple[tuple[Array, Array], Array]:
        fill_rate, on_hand = sums
        return (fill_rate + mass, on_hand + fill_rate + mass), on_hand

    return jax.lax.scan(higher, (jnp.zeros_like(law[0]),) * 2, law[:-1])[1]
