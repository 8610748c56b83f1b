"""A good stock for a lot, and a lower bound over all policies, from a few passes over the table.

Let G(y) be the cost of holding and of the priced shortages at position y. A policy's value is the
mean of G over its positions, plus a term in the lot alone. For any level c, G sums over any Q
positions to at least c Q - A(c), where A(c) sums (c - G)+ over all positions. That is exact if
those Q are the ones below c, as in Federgruen and Zheng's method; but G need not be convex.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxinv._engine.table import SLOT_MASK, WIDTH, key, value_in
from jaxinv._models.reorder_point.blocks import Blocks
from jaxinv._models.reorder_point.bounds import Choices, whole_packs
from jaxinv._models.reorder_point.policy import Point, cycle_orders, cycle_weight
from jaxinv._models.reorder_point.positions import BACKORDERS, shortage_at
from jaxinv._queueing.short_axes import pick

# The levels c. At 0 is the least G, and at 1 the level that is exact for the known policy.
_HEIGHTS = np.array([0.4, 1, 1.7, 3])
# Lots are bounded in ranges between these multiples of the known one, the nearest most finely.
_RATIOS = np.exp(np.r_[-np.inf, -np.geomspace(2, 0.05, 5), 0, np.geomspace(0.05, 5, 9), np.inf])
_HALVINGS = 6  # a stock within 1/64 of a lot of the best loses next to nothing


class Values(NamedTuple):
    """G of N stock points."""

    table: list[Any]
    blocks: Blocks
    point: Point[Array]
    choices: Choices[Array]
    prices: Sequence[Array]

    def lowest(self) -> tuple[Array, Array]:
        """The position of the least G, and that G."""
        blocks, (first, last) = self.blocks, self.blocks.spread(self._ends)
        allowed = (first <= blocks.position) & (blocks.position <= jnp.minimum(last, blocks.top))
        values = jnp.where(allowed, jnp.maximum(self._at_levels(), 0), jnp.inf)
        keys = key(values, jnp.arange(values.size).reshape(values.shape)).min(axis=1)
        keys = jax.ops.segment_min(keys, blocks.owner, len(self.point.rate), mode="drop")
        block, place = jnp.divmod(keys & SLOT_MASK, WIDTH)
        position = pick(blocks.start[:, 0], block) + pick(blocks.width[:, 0], block) * place
        lowest = value_in(keys)
        for end in self._ends:
            value = self._at(end)[0]
            position, lowest = jnp.where(value < lowest, end, position), jnp.minimum(value, lowest)
        return position, lowest

    def stock_around(self, position: Array, lot: Array) -> Array:
        """The best of the stocks whose positions include this one, if G is convex there."""

        def halve(_: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
            stock = jnp.floor((ends[0] + ends[1]) / 2)
            (top, rise), (bottom, _) = self._at(stock), self._at(stock - lot + 1)
            gains = (top + self.point.top_weight * rise < bottom) & (stock < ends[1])
            return jnp.where(gains, stock + 1, ends[0]), jnp.where(gains, ends[1], stock)

        return lax.fori_loop(0, _HALVINGS, halve, (position, position + lot - 1))[0]

    def bounds(self, stock: Array, lot: Array, value: Array, lowest: Array) -> tuple[Array, Array]:
        """Lots in rising order, [M + 1, N], and a bound on the range between each two, [M, N].

        It is the closer, the better this policy of this `value` is. `lowest` is the least G.
        With a tangent for Q^2, the bound times the cycle's weight is concave in the lot Q. So in a
        range of lots it is least at an end.
        """
        point, choices = self.point, self.choices
        below = jnp.where(stock - lot < self._ends[0], jnp.inf, self._at(stock - lot)[0])
        height = jnp.maximum(jnp.minimum(below, self._at(stock + 1)[0]) - lowest, 0)
        levels = jnp.vstack([lowest + _HEIGHTS[:, None] * height, jnp.maximum(value, lowest)])

        lots = lot * _RATIOS[:, None]
        fewer, more = (whole_packs(choices, lots, rounded) for rounded in (jnp.floor, jnp.ceil))
        lots = jnp.clip(jnp.where(lots < lot, fewer, more), choices.least_lot, choices.most_lot)
        own = (
            point.order_cost * cycle_orders(point, lots) + point.stock_cost * lots * (lots - 1) / 2
        )
        tangent = jnp.clip(lot, lots[:-1], lots[1:])
        curvature = jnp.where(jnp.diff(lots, axis=0) > choices.pack, point.stock_cost / 2, 0)
        ends = slice(-1), slice(1, None)
        costs = [own[end] - curvature * (lots[end] - tangent) ** 2 for end in ends]
        shares = [1 / cycle_weight(point, lots[end]) for end in ends]
        area_below = self._areas()

        def at_level(level: Array, area: Array | float) -> Array:
            area += (point.top_weight - 1) * (level - lowest)
            return level + jnp.minimum(
                *((c - area) * s for c, s in zip(costs, shares, strict=True))
            )

        def raised(bounds: Array, level: Array) -> tuple[Array, None]:
            return jnp.maximum(bounds, at_level(level, area_below(level))), None

        return lots, lax.scan(raised, at_level(lowest, 0), levels)[0]

    @property
    def _ends(self) -> tuple[Array, Array]:
        """The lowest and highest position of any policy."""
        choices = self.choices
        lowest = jnp.maximum(choices.least_reorder_point, choices.least_stock - choices.most_lot)
        return lowest + 1, choices.most_stock

    @property
    def _terms(self) -> tuple[Array, Array, dict[int, Array]]:
        """G is a constant, a multiple of the position, and the shortages at these prices."""
        point, prices = self.point, dict(enumerate(self.prices))
        prices[BACKORDERS] += point.backorder_cost + point.on_hand_cost
        holding = point.stock_cost + point.on_hand_cost
        return -point.on_hand_cost * point.grid.on_order, holding, prices

    def _at(self, position: Array) -> tuple[Array, Array]:
        """G, and its rise to the next position."""
        constant, holding, prices = self._terms
        found = shortage_at(self.table, self.point.grid, prices, position)
        return constant + holding * position + found.level, holding - found.fall

    def _at_levels(self) -> Array:
        constant, holding, prices = self.blocks.spread(self._terms)
        shortages = (price * self.table[kind] for kind, price in prices.items())
        return sum(shortages, constant + holding * self.blocks.position)

    def _areas(self) -> Callable[[Array], Array]:
        """A. G is linear from each level to the next, above the last, and below the first."""
        blocks, values, (first, last) = self.blocks, self._at_levels(), self._ends
        low, high, holding = blocks.spread((first, last, self._terms[1]))
        is_inside, start = blocks.position < blocks.top, jnp.maximum(blocks.position, low)
        rise = jnp.where(is_inside, (jnp.roll(values, -1) - values) / blocks.width, holding)
        end = jnp.where(is_inside, jnp.minimum(blocks.position + blocks.width - 1, high), high)
        count = jnp.where(blocks.position > blocks.top, 0, end - start + 1)
        steps = _Line.of(values + rise * (start - blocks.position), rise, count)
        end = jnp.minimum(self.point.grid.offset - 1, last)
        value, rise = self._at(end)
        under = _Line.of(value, -rise, end - first + 1)

        def area_below(level: Array) -> Array:
            areas = steps.area_below(blocks.spread(level)) @ np.ones(WIDTH)
            first_block = (self.point.grid.first // WIDTH).astype(int)
            return under.area_below(level) + pick(blocks.running_totals(areas), first_block)

        return area_below


class _Line(NamedTuple):
    """G at so many adjacent positions, in rising order."""

    lowest: Array
    rise: Array
    length: Array

    @staticmethod
    def of(first: Array, rise: Array, length: Array) -> "_Line":
        return _Line(first + jnp.minimum(rise, 0) * (length - 1), abs(rise) + 1e-200, length)

    def area_below(self, level: Array) -> Array:
        depth = level - self.lowest
        count = jnp.maximum(jnp.minimum(jnp.ceil(depth / self.rise), self.length), 0)
        return count * (depth - self.rise * (count - 1) / 2)
