"""What one stock point hands upstream in the tabulated bound.

Its supplier gets a table of any shape, over its backorders' mean and overdispersion. Its components
get a concave function of the delay that they cause.
"""

import itertools
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinv._models.fleet.bounds.cells import Cells, at_knots
from jaxinv._models.fleet.bounds.responses import SHARES
from jaxinv._models.fleet.structure.pipelines import Moments
from jaxinv._models.fleet.walk import Point, batched
from jaxinv._queueing.arrays import AnyArray
from jaxinv._runtime.programs import program

_WINDOWS = (1, 2, 3, 4, 6, 10, 18, 34, 66)  # cells; each is at most twice the last


class Polyline(NamedTuple):
    """A concave function that starts at 0, and is level beyond its last knot."""

    knots: AnyArray
    slopes: AnyArray  # one fewer

    @property
    def heights(self) -> Array:
        return jnp.append(0, jnp.cumsum(self.slopes * jnp.diff(self.knots)))

    def at(self, place: AnyArray) -> Array:
        intercepts = self.heights[:-1] - self.slopes * self.knots[:-1]
        lines = (a + b * place for a, b in zip(intercepts, self.slopes, strict=True))
        return reduce(jnp.minimum, lines, self.heights[-1])


class Surface(NamedTuple):
    """Bilinear between its knots, and level beyond them."""

    knots: Moments
    heights: AnyArray  # [overdispersions, means]


class Axis(NamedTuple):
    """A point's delay, or its spread, as `Cells` defines them."""

    knots: AnyArray
    of_supplier: AnyArray  # knots of the supplier's part of it
    of_components: AnyArray  # and of theirs, with the reference in the middle
    reference: AnyArray
    price: AnyArray  # at the reference


class TabledPoint(NamedTuple):
    own: Moments
    with_delay: AnyArray
    per_unit: AnyArray
    on_hand: AnyArray
    linear: AnyArray  # its own price of a backorder
    least: AnyArray
    most: AnyArray
    axes: tuple[Axis, ...]  # the delay, and the spread
    parents: tuple[Polyline, ...]  # of its backorders' mean, and of their overdispersion
    customers: Surface | None


@program
def surfaces(points: TabledPoint) -> tuple[Array, Moments]:
    """The heights of each point's table for its supplier, and its slopes for its components."""
    return batched(_surface)(points)


def _surface(point: TabledPoint) -> tuple[Array, Moments]:
    values, (delay, spread) = _least_values(point), point.axes
    of_delay = _for_components(delay, values[_cell_of(spread.knots, spread.reference)])
    of_spread = _for_components(spread, values[:, _cell_of(delay.knots, delay.reference)])
    values = _less(_less(values, spread, of_spread).T, delay, of_delay).T
    return values, Moments(of_delay.slopes, of_spread.slopes)


def _least_values(point: TabledPoint) -> Array:
    """[spreads, delays]: for any pipeline, the least value is above their interpolation."""
    delays, spreads = (jnp.asarray(axis.knots) for axis in point.axes)
    cells = Cells(point.own, point.with_delay, delays, spreads, long=False)
    customers = point.customers and _Rising(point.customers, point.linear)

    def held(stock: Array) -> Array:
        return point.per_unit * stock - point.on_hand * (cells.walk.mean + cells.longer)

    def score(at: Point) -> Array:
        planes = cells.planes(at)
        direct = customers.below(at.backorders, planes) if customers else point.linear * planes.mean
        return held(at.stock) + direct + sum(map(Polyline.at, point.parents, planes))

    nothing_waits = customers.heights[0, 0] if customers else 0
    limits = map(jnp.asarray, (point.least, point.most))
    return at_knots(cells.walk.least(score, lambda s: held(s) + nothing_waits, *limits)[0])


class _Rising:
    """The highest rising surface below a given one plus `linear` times the mean."""

    def __init__(self, surface: Surface, linear: AnyArray) -> None:
        self.knots = surface.knots
        heights = jnp.asarray(surface.heights + linear * surface.knots.mean)
        for axis in (0, 1):
            heights = jax.lax.cummin(heights, axis, reverse=True)
        self.heights = heights
        padded = jnp.pad(heights, (0, 1), mode="edge")
        across = jnp.diff(padded, axis=1) * _per_width(self.knots.mean)
        up = jnp.diff(padded, axis=0) * _per_width(self.knots.overdispersion)[:, None]
        self._cells = heights, across[:-1], up[:, :-1], jnp.diff(across, axis=0)
        self._least = (
            _in_windows(jnp.minimum(across[:-1], across[1:])),
            _in_windows(jnp.minimum(up[:, :-1], up[:, 1:])),
        )

    def below(self, first: Moments, corners: Moments) -> Array:
        """A plane below the surface from `first` to the corners, which are no lower; at those."""
        column, row = map(_cell_of, self.knots, first)
        last_column, last_row = map(_cell_of, self.knots, (each.max(axis=0) for each in corners))
        height, across, up, twist = (each[row, column] for each in self._cells)
        right = first.mean - self.knots.mean[column]
        above = first.overdispersion - self.knots.overdispersion[row]
        twist *= _per_width(self.knots.overdispersion)[row]
        height += across * right + (up + twist * right) * above
        span = jnp.maximum(last_column - column, last_row - row)
        window = sum(span >= size for size in _WINDOWS)
        for least, start, corner in zip(self._least, first, corners, strict=True):
            height += least[window, row, column] * (corner - start)
        return jnp.asarray(height)


def _per_width(knots: AnyArray) -> Array:
    width = jnp.diff(knots, append=knots[-1:])
    return jnp.where(width > 0, 1 / width, 0)


def _cell_of(knots: AnyArray, places: AnyArray) -> Array:
    return jnp.searchsorted(knots[1:], places, "right", method="compare_all")


def _in_windows(slopes: Array) -> Array:
    """[windows, rows, columns]: the least in a square of cells, from its lowest one on."""
    found = [slopes]
    for size, larger in itertools.pairwise(_WINDOWS):
        if size < max(slopes.shape):
            step, (rows, columns) = larger - size, slopes.shape
            slopes = jnp.pad(slopes, (0, step), constant_values=jnp.inf)
            slopes = jnp.minimum(slopes[:rows], slopes[step:])
            found.append(slopes := jnp.minimum(slopes[:, :columns], slopes[:, step:]))
    return jnp.stack(found)


def _for_components(axis: Axis, values: Array) -> Polyline:
    """Any falling slopes give a bound. These fall as the components allow, and as the values do."""
    knots, middle, end = axis.of_components, len(SHARES) // 2, axis.knots[-1]
    near = jnp.clip(axis.reference * np.array([0.5, 2]), 0, end)
    secant = jnp.diff(jnp.interp(near, axis.knots, values)) / (jnp.diff(near) + 1e-300)
    slopes = jnp.maximum(axis.price + secant, 0) / 2 * SHARES
    # The supplier's part varies too, so theirs is stretched to stand for both.
    stretch = jnp.sqrt((axis.reference + 1e-300) / (knots[middle] + 1e-300)).clip(max=1e9)
    change = (knots - knots[middle]) * stretch
    ends = jnp.clip(axis.reference + jnp.where(change > 0, 2 * change, change), 0, end)
    heights, width = jnp.interp(ends, axis.knots, values), jnp.diff(ends)
    chords = jnp.where(width > 1e-9 * end, jnp.diff(heights) / width, jnp.nan)
    left = jax.lax.cummax(jnp.fmax(slopes, chords)[:middle], reverse=True)
    right = jax.lax.cummin(jnp.fmin(slopes, chords)[middle:])
    return Polyline(knots, jnp.concatenate([left, right]).clip(0))


def _less(values: Array, axis: Axis, components: Polyline) -> Array:
    """Below `values` less `components`, whatever those add. The first axis becomes the supplier's.

    That difference is linear between lines at the knots of the supplier's part, of the components'
    and of their sum. So it is enough to check it along the first two kinds.
    """
    knots, supplier = axis.knots, axis.of_supplier
    added = knots[:, None] - supplier
    can_occur = (added >= 0) & (added <= components.knots[-1])
    claimed = jnp.where(can_occur, components.at(added), -jnp.inf)
    at_sums = (values[:, None] - claimed[..., None]).min(axis=0)

    slopes = jnp.diff(values, axis=0, append=values[-1:]) * _per_width(knots)[:, None]
    bends = jnp.cumsum(jnp.diff(slopes, axis=0, prepend=slopes[:1]).clip(0), axis=0)
    total = supplier + components.knots[:, None]
    cell = _cell_of(knots, total)
    found = values[cell] + slopes[cell] * (total - knots[cell])[..., None]
    # A function lies below its chord by at most a quarter of the width times its slope's rises.
    sag = jnp.diff(bends[cell], axis=1) * jnp.diff(supplier)[:, None] / 4
    sag = jnp.pad(sag, ((0, 0), (1, 1), (0, 0)))
    found -= jnp.maximum(sag[:, :-1], sag[:, 1:]) + components.heights[:, None, None]
    return jnp.minimum(at_sums, found.min(axis=0))
