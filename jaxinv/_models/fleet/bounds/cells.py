"""A grid of a stock point's pipelines, and planes below its backorders on each cell."""

from functools import reduce

import jax.numpy as jnp
from jax import Array

from jaxinv._models.fleet.structure.pipelines import Moments
from jaxinv._models.fleet.walk import Point, Walk
from jaxinv._queueing.arrays import AnyArray

_UP, _RIGHT = (0, 0, 1, 1), (0, 1, 0, 1)  # the corners of a cell


class Cells:
    """Between `spreads` and `delays`. An array over the corners is [4, spreads - 1, delays - 1].

    The pipeline's mean is its own plus a *delay*, the units that wait upstream. Its overdispersion
    is its own, plus so much for each unit of delay, plus a *spread*. Backorders B and their
    overdispersion O rise with the mean and with the extra b. So each lies above a plane through its
    value at the cell's least of both, which is `walk`'s pipeline X.

    The way to a corner first adds `longer` at a fixed b, in runs of j units at the rate
    b^(j-1) / (j (1 + b)^j). With p(k) = P(X = k) and r = b / (1 + b),

        d E B / d mean >= P(X >= s) + p(s - 1) (1 - log(1 + b) / b) + p(s - 2) r^2 / 3,
        d O / d mean >= b P(X >= s) + (p(s - 1) b^2 + 4 E B P(X < s)) / (2 + b).

    Then it adds `wider` at a fixed mean. There d E f(X) / d Var X is half the mean second
    difference of f at X + W, with P(W = j) = 2 r^j / (1 + b)^2 sum_n r^n (j + 1) / (j + 2 + n). So

        d E B / d Var X = P(X + W = s - 1) / 2,
        d O / d Var X = P(X + W >= s) - E B P(X + W = s - 1).

    On the way, d log p(k) / d mean >= k / (mean + k b / 2) - 1, and (1 + b) p(k) rises with b.
    X has a Poisson term of mean m = E X / (1 + b), so no mass of it or X + W is over 1 / sqrt(2em).
    """

    def __init__(
        self, own: Moments, with_delay: AnyArray, delays: Array, spreads: Array, long: bool
    ) -> None:
        means, width = own.mean + delays, jnp.diff(delays)
        overdispersion = own.overdispersion + with_delay * delays + spreads[:, None]
        rows, columns = len(spreads) - 1, len(width)
        mean = jnp.stack([means[right : right + columns] for right in _RIGHT])[:, None]
        overdispersion = jnp.stack(
            [
                overdispersion[up : up + rows, right : right + columns]
                for up, right in zip(_UP, _RIGHT, strict=True)
            ]
        )
        extras = jnp.where(mean > 0, overdispersion / mean, jnp.inf)
        extra, most_extra = jnp.nan_to_num(extras.min(0), posinf=0), extras.max(0).clip(max=1e30)
        self._width, self._longest = width, means[1:]
        self._kept = (1 + extra) / (1 + most_extra)  # of each mass, as the extra rises
        shorter = means[:-1] / jnp.maximum(means[1:], 1e-300)
        self._none_more = 1 / (1 + 2 / 3 * most_extra) ** 2
        self._one_more = 4 / 3 * extra / (1 + most_extra) ** 2 / (1 + most_extra / 4) * shorter
        self._most_mass = jnp.sqrt((1 + most_extra) / (2 * jnp.e * means[:-1])).clip(max=1)
        self.walk = Walk(jnp.asarray(means[:-1]), extra, long, decay=extra / (1 + extra) * shorter)
        # Beyond the walk's mean, and beyond the overdispersion that its extra gives to that mean.
        self.longer, self.wider = mean - means[:-1], jnp.maximum(overdispersion - extra * mean, 0)

    def planes(self, at: Point) -> Moments:
        """Below the backorders' moments, at the corners."""
        terms = zip(at.backorders, self._by_mean(at), self._by_variance(at), strict=True)
        return Moments(*(first + self.longer * a + self.wider * b for first, a, b in terms))

    def _by_mean(self, at: Point) -> Moments:
        extra, (last, before, _) = self.walk.extra, at.masses
        in_runs = last * extra / (2 + 4 / 3 * extra) + before * (extra / (1 + extra)) ** 2 / 3
        in_stock = 1 - at.stockout
        in_stock -= self._width * jnp.minimum(in_stock, self._most_mass)
        spread = last * extra**2 + 4 * at.backorders.mean * jnp.maximum(in_stock, 0)
        return Moments(at.stockout + in_runs, extra * at.stockout + spread / (2 + extra))

    def _by_variance(self, at: Point) -> Moments:
        extra, (last, _, earlier), count = self.walk.extra, at.masses, jnp.maximum(at.stock - 1, 0)
        falls = 1 - count / (self._longest + count * extra / 2 + 1e-300)
        kept = self._kept * jnp.clip(1 - self._width * falls, 0, 1)
        reached = self._kept * (at.stockout + last * (1 - (1 + 2 / 3 * extra) / (1 + extra) ** 2))
        mass = jnp.minimum(1 - reached, self._most_mass)
        most = at.backorders.mean + self._width + self.wider.max(axis=0) * mass / 2
        return Moments(
            kept / 2 * (self._none_more * last + self._one_more * earlier),
            jnp.maximum(reached - most * mass, 0),
        )


def at_knots(corners: Array) -> Array:
    """The least of the corners that meet at each knot."""
    return reduce(
        jnp.minimum,
        (
            jnp.pad(corner, ((up, 1 - up), (right, 1 - right)), constant_values=jnp.inf)
            for corner, up, right in zip(corners, _UP, _RIGHT, strict=True)
        ),
    )
