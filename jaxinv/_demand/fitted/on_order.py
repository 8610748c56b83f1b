"""The distribution of the units on order under the fitted law, by the fast Fourier transform."""

from collections.abc import Iterator
from functools import partial
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinv._core.types import Floats, Ints
from jaxinv._demand.fitted.counts import Column, Counts
from jaxinv._demand.fitted.sizes import normal_below
from jaxinv._demand.law import Moments, OnOrder
from jaxinv._runtime.chunks import buckets, pad_rows
from jaxinv._runtime.programs import program
from jaxinv._runtime.threads import shape_by_shape

# Gauss-Hermite nodes: five levels of sizes with the first nine moments of a normal law.
LEVELS, _WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
LEVEL_CHANCES = _WEIGHTS / _WEIGHTS.sum()

_FEWEST_CELLS, _AMPLE_CELLS, _MOST_CELLS = 32, 2**9, 2**13
_CELLS_A_CALL = 2**15
_CELLS_AN_ORDER = 8
_DAMPING = 1e-7  # of the last cell: what lies beyond it comes round again this much smaller


class Point(NamedTuple, Generic[Column]):
    """A stock point's law. The fields after the first three are those of `Fitted`."""

    found: Counts[Column]  # the orders on order, as an order finds them
    average: Counts[Column]  # and over time
    waiting: Column  # 1 if a fraction of a unit, uniform from 0 to 1, waits to be reordered; else 0
    log_mean: Column
    log_sd: Column
    level_sd: Column
    huge_chance: Column
    huge_log_mean: Column
    huge_log_sd: Column
    least: Column
    most: Column


def distributions(points: Point[Floats], reach: Floats, size: Moments) -> Iterator[OnOrder]:
    """Up to `reach`, in steps of one unit, or of a fraction of the mean order if that is more."""
    fine = reach / np.maximum(size.mean / _CELLS_AN_ORDER, points.least)
    # A wider step than this would add a visible share to the variance of a sum of orders.
    coarse = reach / np.maximum(np.sqrt(size.variance + size.mean**2), points.least)
    wanted = np.clip(np.minimum(fine, _AMPLE_CELLS), coarse, None).clip(None, _MOST_CELLS)
    fractions = not points.least.all()

    def tabulate(piece: tuple[int, Ints]) -> OnOrder:
        cells, rows = piece
        step = np.ceil(reach[rows] / (cells - 1))
        # Sizes of a few units that are not whole are added up on a finer lattice.
        split = np.where(points.least[rows], 1, np.maximum((cells - 2) // np.ceil(reach[rows]), 1))
        padded = jax.tree.map(
            lambda column: pad_rows(column, max(_CELLS_A_CALL // cells, 1)),
            (jax.tree.map(lambda column: column[rows], points), step, split),
        )
        found = _tables(*padded, cells=cells, fractions=fractions)
        tables, beyond, exceeds = jax.tree.map(lambda table: table[: len(rows)], found)
        whole = step.astype(np.int64)
        before, after, average = tables.swapaxes(0, 1)
        return OnOrder(rows, 0 * whole, whole, before, after, average, beyond, exceeds)

    pieces = []
    for cells, rows in buckets(np.ceil(wanted).astype(np.int64), _FEWEST_CELLS, growth=4):
        count = max(_CELLS_A_CALL // cells, 1)
        pieces.append([(cells, rows[at : at + count]) for at in range(0, len(rows), count)])
    yield from shape_by_shape(tabulate, pieces)


@program
def _tables(
    points: Point[Array], step: Array, split: Array, *, cells: int, fractions: bool
) -> tuple[Array, Array, Array | None]:
    return jax.vmap(partial(_of_point, cells=cells, fractions=fractions))(points, step, split)


def _of_point(
    point: Point[Array], step: Array, split: Array, cells: int, fractions: bool
) -> tuple[Array, Array, Array | None]:
    """`before`, `after` and `average` of `OnOrder` in one array, then `beyond` and `exceeds`.

    At each level of sizes, the transform of a sum of N sizes is N's generating function of the
    size's transform.
    """
    width = step / split
    loss = _size_loss(point, width * jnp.arange(cells + 1))
    damping = _DAMPING ** (jnp.arange(cells) / cells)
    size = jnp.fft.rfft(_masses(loss, width) * damping)
    before, average = _generating(point.found, size), _generating(point.average, size)
    found, in_all = (counts.chance @ counts.mean for counts in (point.found, point.average))
    live = point.average.chance.sum()
    if fractions:
        uniform = point.waiting * jnp.maximum(1 - width * jnp.arange(cells + 1), 0) ** 2 / 2
        waiting = jnp.fft.rfft(_masses(uniform, width) * damping)
        before, average = before * waiting, average * waiting
    transforms = jnp.stack([before, before * size, average + 1 - live])
    masses = jnp.fft.irfft((transforms * LEVEL_CHANCES[:, None]).sum(axis=1), cells) / damping
    means = jnp.stack([found, found + 1, in_all]) * (loss[:, 0] @ LEVEL_CHANCES)
    means += jnp.stack([1, 1, live]) * point.waiting / 2

    # Every `split`th value of the loss function is that at a whole step.
    above = 1 - jnp.cumsum(masses, axis=1)
    within = width * jnp.cumsum(above, axis=1)
    losses = jnp.concatenate([means[:, None], means[:, None] - within], axis=1)
    steps = jnp.minimum(jnp.arange(cells + 1) * split.astype(int), cells)
    losses, exceeds = losses[:, steps], None
    if fractions:  # half of a cell's mass stands for sums above it
        exceeds = (above[1] + masses[1] / 2)[jnp.minimum(steps[:-1], cells - 1)]
        exceeds = jnp.where(point.least, jnp.nan, exceeds)
    tables = _masses(losses.at[:, -1].set(losses[:, -2]), step)
    return tables, jnp.maximum(losses[:, -2], 0), exceeds


def _size_loss(point: Point[Array], stock: Array) -> Array:
    """E(size - stock)+ at each level of sizes, [levels, stocks]."""
    above = jnp.clip(jnp.append(stock, point.most), jnp.maximum(point.least, 1e-300), point.most)

    def lognormal(mean: Array, sd: Array) -> Array:
        z = (mean - jnp.log(above)) / sd
        return jnp.exp(mean + sd**2 / 2) * normal_below(z + sd) - above * normal_below(z)

    common = lognormal((point.log_mean + point.level_sd * LEVELS)[:, None], point.log_sd)
    huge = lognormal(point.huge_log_mean, point.huge_log_sd)
    loss = common + point.huge_chance * (huge - common)
    return jnp.maximum(point.least - stock, 0) + loss[:, :-1] - loss[:, -1:]


def _masses(loss: Array, width: Array) -> Array:
    """The lattice law with this loss function: a size between two cells is shared between them."""
    return -jnp.diff(-jnp.diff(loss) / width, prepend=1.0)


def _generating(counts: Counts[Array], z: Array) -> Array:
    """E z^N, without the chance that is left over."""
    chance, mean, shape = (column[:, None, None] for column in counts)
    return (chance * jnp.exp(-shape * jnp.log1p(mean / shape * (1 - z)))).sum(axis=0)
