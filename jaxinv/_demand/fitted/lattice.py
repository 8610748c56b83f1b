"""The fitted law on a lattice, whose width depends on the sizes of orders and not on their number.

Only a fast mover whose demand would not fit gets a wider one.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinv._core.supply import SupplyTimes
from jaxinv._core.types import Floats, Ints
from jaxinv._demand import transforms
from jaxinv._demand.fitted.counts import Calendar, order_counts
from jaxinv._demand.fitted.sizes import normal_below
from jaxinv._demand.law import Counts, Moments, OnOrder
from jaxinv._demand.levels import level_beyond
from jaxinv._demand.shared import Extent, cells_for, orders_needed
from jaxinv._runtime.chunks import map_chunks
from jaxinv._runtime.programs import STATIC, program
from jaxinv._runtime.threads import in_parallel

# Gauss-Hermite nodes: five levels of sizes with the first nine moments of a normal law.
LEVELS, _WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
LEVEL_CHANCES = _WEIGHTS / _WEIGHTS.sum()

_CELLS_AN_ORDER = 8  # at most, for one of mean size: a finer lattice changes no plan
_CELLS_FOR_THE_LARGEST = 352  # so that the orders ahead of it mostly fit within 512
_MOST_CELLS = 7500  # which leaves room within 8,192 for the last level
# Levels are at most a fifth of a standard deviation apart. Fewer than 16 to a doubling would show
# as steps in a plan, and more than 256 are finer than any history can tell.
_LEVELS_A_DEVIATION, _FEWEST_EVEN, _MOST_EVEN = 5, 16, 256
_DEVIATIONS = 5  # of the number of orders, to which a table reaches


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Lattice:
    """Of N stock points, or inside a program of one. Most fields are those of `Fitted`."""

    arrivals: Any
    shape: Any
    obsolete: Any
    season: Any
    log_mean: Any
    log_sd: Any
    level_sd: Any
    huge_chance: Any
    huge_log_mean: Any
    huge_log_sd: Any
    least: Any
    most: Any
    times: SupplyTimes
    waiting: Any  # 1 if a fraction of a unit, uniform from 0 to 1, waits to be reordered; else 0
    largest: Any  # an order beyond which more stock gains next to nothing
    high_size: Any  # the mean order, if the level of sizes is high
    width: Any  # whole units, or a unit over a power of two
    even: Any  # see `levels`
    calendar: Calendar = field(metadata=STATIC)
    reviewed: bool = field(metadata=STATIC)
    fractions: bool = field(metadata=STATIC)

    def take(self, rows: Ints) -> Self:
        return jax.tree.map(lambda column: column[rows], self)

    def counts(self, on_rate: Any = 1.0, on_times: Any = (1.0,) * 3) -> tuple[Counts, Counts]:
        """As an order finds them and on average, with these factors on the rate and the times."""
        lead_time, sd, review = (time * by for time, by in zip(self.times, on_times, strict=True))
        law = self.arrivals * on_rate, self.shape, self.obsolete, self.season
        return order_counts(*law, lead_time, sd, review, self.calendar, reviewed=self.reviewed)

    def extent(self, found: Counts) -> Extent:
        xp = found.mean.__array_namespace__()
        deviation = xp.sqrt(found.mean + found.mean**2 / found.shape)
        count = (found.mean + _DEVIATIONS * deviation).max(axis=-1)
        reach = self.largest + 1 + count * self.high_size
        doublings = xp.maximum(xp.ceil(xp.log2(reach / self.width / _MOST_CELLS)), 0)
        width = self.width * xp.rint(xp.exp2(doublings))
        return Extent(width, self.even, level_beyond(reach / xp.maximum(width, 1), self.even))

    def sizes(self, width: Array, cells: int) -> transforms.Sizes:
        stock = width * jnp.arange(cells + 1)
        loss, waiting = self.size_loss(stock), jnp.ones(())
        if self.fractions:
            waiting = transforms.transform_of(
                self.waiting * jnp.maximum(1 - stock, 0) ** 2 / 2, width
            )
        return transforms.Sizes(
            transforms.transform_of(loss, width),
            LEVEL_CHANCES,
            loss[:, 0] @ LEVEL_CHANCES,
            width,
            jnp.where(self.least, (width - 1) / (2 * width), 1 / 2),
            waiting,
            self.waiting / 2,
        )

    def size_loss(self, stock: Array) -> Array:
        """E(size - stock)+ at each level of sizes, [levels, stocks]."""
        above = jnp.clip(jnp.append(stock, self.most), jnp.maximum(self.least, 1e-300), self.most)
        log_above = jnp.log(above)
        mean = jnp.append(self.log_mean + self.level_sd * LEVELS, self.huge_log_mean)[:, None]
        sd = jnp.append(jnp.full(len(LEVELS), self.log_sd), self.huge_log_sd)[:, None]
        z = (mean - log_above) / sd
        loss = jnp.exp(mean + sd**2 / 2) * normal_below(z + sd) - above * normal_below(z)
        # As one product, which XLA keeps in memory. Fused, it would repeat the above for each use.
        mixture = jnp.eye(len(LEVELS), len(mean)) * (1 - self.huge_chance)
        loss = mixture.at[:, -1].set(self.huge_chance) @ loss
        return jnp.maximum(self.least - stock, 0) + loss[:, :-1] - loss[:, -1:]


def width_for(size: Moments, largest: Floats, least: Floats) -> Floats:
    """Beyond the root of the mean square size, it would add visibly to the variance of a sum."""
    wanted = np.maximum(largest / _CELLS_FOR_THE_LARGEST, size.mean / _CELLS_AN_ORDER)
    widest = np.sqrt(size.variance + size.mean**2)
    whole = np.maximum(np.minimum(np.ceil(largest / _CELLS_FOR_THE_LARGEST), np.floor(widest)), 1)
    whole = np.maximum(whole, np.floor(size.mean / _CELLS_AN_ORDER))
    fraction = 2 ** np.ceil(np.log2(np.clip(np.minimum(wanted, widest), 2.0**-20, 1)))
    return np.where((least > 0) | (fraction == 1), whole, fraction)


def even_for(shape: Floats, level_sd: Floats) -> Floats:
    """From the deviation that no number of orders averages out, as a share of the demand."""
    wanted = _LEVELS_A_DEVIATION / np.sqrt(1 / shape + level_sd**2)
    return 2 ** np.ceil(np.log2(np.clip(wanted, _FEWEST_EVEN, _MOST_EVEN)))


def distributions(lattice: Lattice) -> Iterator[OnOrder]:
    """At every whole step up to each stock point's last level."""
    found, average = lattice.counts()
    extent = lattice.extent(found)
    cells, orders = cells_for(extent), orders_needed(found)
    orders[orders == 0] = np.iinfo("i4").max

    def tabulate(count: int) -> OnOrder:
        rows = np.flatnonzero(cells == count)
        rows = rows[np.argsort(orders[rows], kind="stable")]
        batch = jax.tree.map(
            lambda each: each[rows], (lattice, found, average, extent.width, orders)
        )
        losses, exceeds = map_chunks(_at_steps, batch, row_bytes=8 * count, cells=count)
        step = np.maximum(extent.width[rows], 1)
        above = -np.diff(losses, append=losses[..., -1:]) / step[:, None, None]
        before, after, on_average = -np.diff(above, prepend=1).swapaxes(0, 1)
        return OnOrder(
            rows,
            np.zeros(len(rows), np.int64),
            step.astype(np.int64),
            *(before, after, on_average),
            beyond=np.maximum(losses[..., -1], 0),
            exceeds=exceeds,
            levels=(extent.even[rows], extent.last[rows]),
        )

    yield from in_parallel(tabulate, np.unique(cells).tolist())  # they compile side by side


@program
def size_losses(batch: tuple[Lattice, Array]) -> Array:
    return LEVEL_CHANCES @ jax.vmap(Lattice.size_loss)(*batch)


@program
def _at_steps(
    batch: tuple[Lattice, Counts, Counts, Array, Array], *, cells: int
) -> tuple[Array, Array]:
    def of_point(
        point: Lattice, found: Counts, average: Counts, width: Array
    ) -> tuple[Array, Array]:
        loss, exceeds = transforms.on_order(
            point.sizes(width, cells), found, average, batch[4].max()
        )
        if not point.fractions:
            return loss, exceeds[1]
        steps = jnp.minimum(jnp.arange(cells) * jnp.maximum(1 / width, 1).astype(int), cells - 1)
        return loss[:, steps], exceeds[1, steps]

    return jax.vmap(of_point)(*batch[:4])
