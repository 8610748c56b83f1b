"""The distribution of a number of geometric orders, without and with one more: [2, N, cells].

A row of `arguments` holds the chance that an order ends at each unit, the level of the first cell,
and the fields of `SupplyTimes` as mean numbers of orders. The cells must hold all the mass.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinv._core.ragged import ranges
from jaxinv._core.supply import SupplyTimes
from jaxinv._core.types import Floats, Ints
from jaxinv._demand import transforms
from jaxinv._demand.law import Counts
from jaxinv._demand.levels import EVERY_STEP
from jaxinv._demand.shared import Extent
from jaxinv._runtime.chunks import pad_rows, round_up
from jaxinv._runtime.fourier import irfft
from jaxinv._runtime.programs import program
from jaxinv._runtime.threads import device_memory

_POISSON = 1e-13  # a squared variation of the time that counts as none
_BLOCK = 32  # cells in turn; longer blocks mean more loop trips, shorter ones more to chain


class GeometricOrders(NamedTuple):
    """The law as a `shared.Source`, on a lattice of single units."""

    orders: Any  # per time
    ends: Any  # the chance that an order ends at each unit
    times: SupplyTimes
    last: Any  # a level that demand all but never passes
    width: Any

    def take(self, rows: Ints) -> "GeometricOrders":
        return jax.tree.map(lambda column: column[rows], self)

    def counts(self, on_rate: Any = 1.0, on_times: Any = (1.0,) * 3) -> tuple[Counts, Counts]:
        """Poisson orders in a time with a gamma law are negative binomial."""
        mean, sd = self.times.lead_time * on_times[0], self.times.lead_time_sd * on_times[1]
        shape = (mean**2 + 1e-200) / (sd**2 + _POISSON * (mean**2 + 1e-200))
        counts = Counts(
            *(each[:, None] for each in (self.width, self.orders * on_rate * mean, shape))
        )
        return counts, counts

    def extent(self, found: Counts) -> Extent:
        return Extent(self.width, EVERY_STEP * self.width, self.last)

    def sizes(self, width: Array, cells: int) -> transforms.Sizes:
        loss = (1 - self.ends) ** jnp.arange(cells + 1.0) / self.ends
        transform = transforms.transform_of(loss[None], width)
        return transforms.Sizes(transform, np.ones(1), 1 / self.ends, width, 0 * width, 1.0, 0.0)


def in_random_time(arguments: Floats, cells: int) -> Floats:
    padded = pad_rows(arguments, max(_cells_a_call() // cells, 1))
    return np.asarray(_by_transform(padded, cells=cells))[:, : len(arguments)]


def in_fixed_time(arguments: Floats, width: int, cells: int) -> Floats:
    """Cells past `width` are left at 0."""
    count, blocks = len(arguments), -(-width // _BLOCK)
    rows = np.c_[np.repeat(arguments[:, :3], blocks, axis=0), ranges(np.full(count, blocks))]
    lanes = round_up(len(rows), _cells_a_call() // _BLOCK, growth=8)
    masses = np.asarray(_by_recursion(*pad_rows(rows, lanes, 0).T))[:, : len(rows)]
    masses = masses.reshape(2, count, -1)[..., :width]
    tables = np.zeros((2, count, cells))
    np.divide(masses, masses[0].sum(axis=1, keepdims=True), out=tables[..., :width])
    return tables


def rows_a_call(width: int) -> int:
    return max(_cells_a_call() // _BLOCK // -(-width // _BLOCK), 1)


def _cells_a_call() -> int:
    """Enough to fill a GPU, or else few enough to stay in a processor's cache."""
    return 2**19 if device_memory() else 2**15


@program
def _by_recursion(ends: Array, first: Array, orders: Array, block: Array) -> Array:
    """Panjer's recursion, P(k) = orders / k * sum_j j f(j) P(k - j), up to a factor.

    With f(j) = ends (1 - ends)^(j - 1), that sum and sum_j f(j) P(k - j), which is the law with one
    order more, each follow from their last value. No term is negative, so the tails stay accurate.
    It is linear, so all blocks run side by side from each of three unit states, and are chained
    afterwards. An argument has an entry for each block, and a stock point's blocks are adjacent.
    """

    def advance(state: Array, cell: Array) -> tuple[Array, Array]:
        mass, with_order, weighted = state
        with_order = ends * mass + (1 - ends) * with_order
        weighted = with_order + (1 - ends) * weighted
        level = first + _BLOCK * block + cell + 1
        return jnp.stack([orders / level * weighted, with_order, weighted]), state[:2]

    def chained(doubling: Array, moves: Array) -> Array:
        both = (moves[:, :, None] * jnp.roll(moves, 1 << doubling, axis=-1)).sum(axis=1)
        return jnp.where(block >= 1 << doubling, both, moves)

    units = jnp.eye(3)[..., None] + 0 * ends
    moves, masses = jax.lax.scan(advance, units, jnp.arange(_BLOCK, dtype=float))
    moves = jax.lax.fori_loop(0, len(block).bit_length() - 1, chained, moves)
    start = jnp.where(block > 0, jnp.roll(moves[:, 0], 1, axis=-1), units[0])
    return jnp.transpose(sum(masses[:, :, unit] * start[unit] for unit in range(3)), (1, 2, 0))


@program
def _by_transform(arguments: Array, *, cells: int) -> Array:
    """The inverse transform of the generating function, which has a closed form.

    Each cell is right to about 1e-16 of the chance of any demand.
    """
    ends, first, mean, sd, review = arguments.T[..., None]
    angle = -2j * np.pi * jnp.arange(cells // 2 + 1) / cells
    turn = jnp.expm1(angle)
    size = turn / (ends - (1 - ends) * turn)  # its generating function, less 1
    spread = -(sd**2) / jnp.where(mean > 0, mean, 1) * size
    in_lead_time = mean * size * (1 + _excess(jnp.log1p, spread, -1 / 2, 1 / 3))
    in_review = _excess(jnp.expm1, review * size, 1 / 2, 1 / 6)
    # Less the 1 of no demand, beside which a slow mover's chances would be lost to rounding.
    before = jnp.expm1(in_lead_time - angle * first) * (1 + in_review) + in_review
    masses = irfft(jnp.stack([before, before * (1 + size) + size]))
    masses += jnp.arange(cells) == 0
    noise = -2 * jnp.minimum(masses.min(axis=-1, keepdims=True), 0)
    return jnp.where(masses > noise, masses, 0)


def _excess(function: Callable[[Array], Array], x: Array, first: float, second: float) -> Array:
    """function(x) / x - 1, by two terms of its series where those are nearer."""
    return jnp.where(jnp.abs(x) < 1e-5, x * (first + second * x), function(x) / x - 1)
