"""Sums of order sizes on a lattice, by the fast Fourier transform. All is of one stock point.

The transform of a sum of k sizes is the k-th power of a size's. So that of the demand in a time is
the generating function of the number of orders, taken at the size's transform.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxinv._demand.law import Counts
from jaxinv._queueing.short_axes import stored, total
from jaxinv._runtime.fourier import irfft, rfft

# Of the last cell: what lies beyond it comes round again this much smaller, and rounding there
# grows by as much. Both then stay under about 1e-8 of an order.
_DAMPING = 1e-5
# A series of more terms takes as long as the closed form. They are added so many at a time.
_LONGEST_SERIES, _TERMS = 96, 16


class Sizes(NamedTuple):
    """A size has one of a few laws, which is drawn once for all orders."""

    transform: Array  # [laws, frequencies]
    chance: Array | np.ndarray  # [laws]
    mean: Array
    width: Array  # of a cell
    # The share of a cell's mass that stands for sums above it. It is 0 if cells are whole units.
    above_its_cell: Array
    waiting: Array | float  # the transform of a fraction of a unit that waits to be reordered
    mean_waiting: Array | float


class Losses(NamedTuple):
    """Of a demand D at each cell s."""

    loss: Array  # E(D - s)+
    exceeds: Array  # P(D > s)


def transform_of(loss: Array, width: Array) -> Array:
    """Of the lattice law with this loss function, which is given at one cell more than it has."""
    masses = masses_of(loss, width)
    return rfft(masses * _damping(masses.shape[-1]))


def masses_of(loss: Array, width: Array) -> Array:
    """A size between two cells is shared between them, which keeps its mean."""
    return -jnp.diff(-jnp.diff(loss) / width, prepend=1.0)


def losses_of(sizes: Sizes, transform: Array, mean: Array) -> Losses:
    """From a demand's transform, [..., frequencies], and its mean, [...].

    A running sum has the transform of its terms over 1 - z.
    """
    cells = 2 * (transform.shape[-1] - 1)
    z = _DAMPING ** (1 / cells) * np.exp(-2j * np.pi * np.arange(cells // 2 + 1) / cells)
    above = (1 - transform) * (1 / (1 - z))
    loss = (mean[..., None] - sizes.width * z * above) * (1 / (1 - z))
    exceeds = above + sizes.above_its_cell * transform
    return Losses(*(irfft(each) * (1 / _damping(cells)) for each in (loss, exceeds)))


def on_order(
    sizes: Sizes, found: Counts[Array], average: Counts[Array], orders: Array | None = None
) -> Losses:
    """[3, cells]: as an order finds it, with that order's own units, and on average over time.

    If it is known that fewer than so many `orders` are on order, a short series may serve.
    """
    both = jax.tree.map(lambda *columns: jnp.stack(columns), found, average)

    def in_closed_form() -> Array:
        return jax.vmap(_generating, (0, None))(both, sizes.transform)

    if orders is None:
        generating = in_closed_form()
    else:
        by_series = partial(_series, both, sizes.transform, orders)
        generating = lax.cond(orders <= _LONGEST_SERIES, by_series, in_closed_form)
    before, on_average = generating * sizes.waiting
    live = average.chance.sum()
    transforms = jnp.stack([before, before * sizes.transform, on_average + 1 - live])
    ahead, in_all = (counts.chance @ counts.mean for counts in (found, average))
    means = jnp.stack([ahead, ahead + 1, in_all]) * sizes.mean
    means += jnp.stack([1, 1, live]) * sizes.mean_waiting
    return losses_of(sizes, total(transforms * sizes.chance[:, None], axis=1), means)


def sums(sizes: Sizes, first: Array, count: int) -> Losses:
    """[count, cells]: of `first` orders, a multiple of `count`; of one more; and so on."""

    def times(power: Array, _: None) -> tuple[Array, Array]:
        return power * sizes.transform, total(power * sizes.chance[:, None])

    stride = lax.integer_pow(sizes.transform, count)
    start = jnp.broadcast_to(sizes.waiting + 0j, stride.shape)
    start = lax.fori_loop(0, first // count, lambda _, power: power * stride, start)
    means = (first + jnp.arange(count)) * sizes.mean + sizes.mean_waiting
    return losses_of(sizes, lax.scan(times, start, length=count)[1], means)


def chances_of(counts: Counts[Array], orders: int) -> Array:
    """The chance of each number of orders, [K, ...]."""
    chance, mean, shape = (jnp.moveaxis(each, -1, 0) for each in counts)
    odds = mean / (mean + shape)

    def one_more(mass: Array, count: Array) -> tuple[Array, Array]:
        return mass * (odds * (shape + count) * (1 / (count + 1))), sum(mass[1:], mass[0])

    none = chance * jnp.exp(-shape * jnp.log1p(mean / shape))
    return lax.scan(one_more, none, jnp.arange(orders, dtype=float))[1]


def _damping(cells: int) -> np.ndarray:
    return _DAMPING ** (np.arange(cells) / cells)


def _generating(counts: Counts[Array], z: Array) -> Array:
    """E z^N = (1 + mean / shape (1 - z))^-shape, without the chance that is left over.

    In real numbers, since XLA's complex logarithm takes several times as long.
    """
    chance, mean, shape = (column[:, None, None] for column in counts)
    x, y = mean / shape * (1 - z.real), -mean / shape * z.imag
    size = chance * jnp.exp(-shape / 2 * jnp.log1p(x * (2 + x) + y * y))
    size, angle = stored((size, -shape * jnp.arctan(y / (1 + x))))
    return lax.complex(total(size * jnp.cos(angle)), total(size * jnp.sin(angle)))


def _series(counts: Counts[Array], z: Array, orders: Array) -> Array:
    """The same for a first axis of laws, by Horner's rule. The last term stands for all beyond."""
    count = np.arange(_LONGEST_SERIES)[:, None]
    chances = chances_of(counts, _LONGEST_SERIES) * (count < orders)
    chances += (count == orders - 1) * (counts.chance.sum(axis=-1) - chances.sum(axis=0))

    def add_terms(done: Array, total: Array) -> Array:
        block = lax.dynamic_slice_in_dim(chances, orders - _TERMS * (done + 1), _TERMS)
        for term in reversed(range(_TERMS)):
            total = total * z + block[term][:, None, None]
        return total

    return lax.fori_loop(
        0, orders // _TERMS, add_terms, jnp.zeros((chances.shape[1], *z.shape), z.dtype)
    )
