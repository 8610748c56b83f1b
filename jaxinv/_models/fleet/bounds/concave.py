"""Concave, rising functions of a quantity, held as their slopes between multiples of a reference.

Such a function is 0 at its reference. Its last slope goes on to the end of its domain.
"""

from collections.abc import Sequence
from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinv._core.types import Floats
from jaxinv._queueing.arrays import AnyArray

_Line = tuple[Array, Array]  # a height and a slope


class Knots:
    """The multiples at which slopes change. Slopes are [..., knots]."""

    def __init__(self, *multiples: float) -> None:
        self.multiples, self.reference = np.array(multiples), multiples.index(1)
        cells = np.arange(len(multiples))[:, None]
        between = 1.0 * (cells < cells.T) - (cells < self.reference)
        self._heights = between * np.append(np.diff(multiples), 0)[:, None]
        # Where it pays to be high: a unit more or less upstream changes backorders a few times.
        logarithms = np.log(multiples[1:])
        weights = np.append(0, np.exp(-(logarithms**2) / 0.8) * np.gradient(logarithms))
        self._mean_height = self._heights @ weights / weights.sum()

    def __len__(self) -> int:
        return len(self.multiples)

    def places(self, reference: AnyArray, end: AnyArray) -> AnyArray:
        """The knots, none beyond the end of the domain, and then that end."""
        xp = reference.__array_namespace__()
        knots = xp.minimum(self.multiples * reference[..., None], end[..., None])
        return xp.concat([knots, end[..., None]], axis=-1)

    def value_at(self, slopes: AnyArray, reference: AnyArray, at: AnyArray) -> AnyArray:
        """The least of the lines that make up the function. In a program, `slopes` is [knots]."""
        intercepts = (slopes @ self._heights - slopes * self.multiples) * reference[..., None]
        if isinstance(slopes, np.ndarray):
            lines = (intercepts[..., cell] + slopes[..., cell] * at for cell in range(len(self)))
            return reduce(np.minimum, lines)

        def lower(least: Array, line: tuple[Array, Array]) -> tuple[Array, None]:
            return jnp.minimum(least, line[0] + line[1] * at), None

        above = jnp.full(jnp.shape(at), jnp.inf)
        return jax.lax.scan(lower, above, (jnp.asarray(intercepts), slopes), unroll=True)[0]

    def below(
        self,
        heights: Array,
        places: Array,
        offset: AnyArray,
        powers: Sequence[int],
        given_up: Sequence[float],
    ) -> tuple[Array, Array]:
        """A function that is nowhere above `heights`: its own at the reference, and its slopes.

        There is no highest such function, so several are tried. Each starts lower at the reference
        by a share, `given_up`, of the rise around it, and goes outwards as high as it can. To the
        right it leaves room to go on like (offset + x) to one of the `powers`, in quarters.
        """
        first, knots, width = self.reference, np.arange(len(places)), jnp.diff(places)
        heights = jnp.where(knots >= knots[:, None], heights, jnp.inf).min(axis=1)
        per_width = jnp.where(width > 0, 1 / width, 0)
        low, high = np.searchsorted(self.multiples, [0.5, 2])
        rise, run = heights[high] - heights[low], places[high] - places[low]
        top = heights[first] - rise * np.array(given_up)[:, None] + np.zeros(len(powers))
        root = jnp.sqrt(jnp.sqrt(offset + places[first:] + 1e-100))
        shape = jnp.stack([np.sign(power) * root**power for power in powers], axis=1)
        ahead = shape - shape[:-1, None]
        shares = jnp.where(ahead > 0, jnp.diff(shape, axis=0)[:, None] / ahead, 0)

        # Where the domain ends at the reference, only the left has a say.
        from_left = jnp.maximum(top - heights[first - 1], 0) * per_width[first - 1]
        steepest = jnp.where(width[first] > 0, jnp.where(run > 0, 2 * rise / run, 0), from_left)

        def rightwards(end: _Line, cell: Array) -> tuple[_Line, Array]:
            (height, slope), share = end, shares[cell - first][:, None]
            rooms = (heights[first:, None, None] - height) * share
            room = jnp.where(knots[first:, None, None] > cell, rooms, jnp.inf).min(axis=0)
            slope = jnp.where(width[cell] > 0, jnp.clip(room * per_width[cell], 0, slope), slope)
            return (height + slope * width[cell], slope), slope

        def leftwards(end: _Line, cell: Array) -> tuple[_Line, Array]:
            slope = jnp.maximum(end[1], (end[0] - heights[cell]) * per_width[cell])
            return (end[0] - slope * width[cell], slope), slope

        right = jax.lax.scan(rightwards, (top, steepest), jnp.arange(first, len(self)))[1]
        left = jax.lax.scan(leftwards, (top, right[0]), jnp.arange(first), reverse=True)[1]
        tried = jnp.concatenate([left, right]).reshape(len(self), -1).T
        best = (top.ravel() + places[first] * tried @ self._mean_height).argmax()
        return top.ravel()[best], tried[best]


def chords(heights: AnyArray, places: AnyArray) -> Floats:
    """The slopes of a function below a concave, rising one that has these heights."""
    width = np.diff(places)
    slopes = np.where(width > 1e-9 * places[..., 1:], np.diff(heights) / (width + 1e-300), np.inf)
    return np.nan_to_num(np.minimum.accumulate(slopes, axis=-1), posinf=0).clip(0)


OF_MEAN = Knots(
    *(0, 0.1, 0.2, 0.32, 0.45, 0.58, 0.72, 0.86, 1, 1.13, 1.28, 1.45, 1.65, 1.88, 2.15, 2.45),
    *(2.8, 3.2, 3.7, 4.3, 5, 5.9, 7, 8.4, 10.2, 12.5, 15.5, 20, 27, 40, 70),
)
OF_SPREAD = Knots(
    *(0, 0.15, 0.3, 0.46, 0.62, 0.77, 0.9, 1, 1.1, 1.23, 1.4, 1.6, 1.85, 2.15, 2.55, 3.1, 4, 5.5, 9)
)
