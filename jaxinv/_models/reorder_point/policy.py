"""Cost and service of one stock point under a reorder point r and a lot Q. Its stock is r + Q."""

from functools import partial
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxinv._models.reorder_point.positions import (
    BACKORDERS,
    Column,
    Grid,
    Shortage,
    Table,
    shortage_at,
)
from jaxinv._runtime.programs import program


class Point(NamedTuple, Generic[Column]):
    """What is known of a stock point; or of many, with an array in each field."""

    grid: Grid[Column]
    rate: Column  # units demanded per time
    size: Column  # of an order of demand, on average; with reviews, plus half a period's demand
    up_to: Column  # 1 under min-max, 0 under fixed-lot
    stock_cost: Column  # per time, for a unit of stock
    on_hand_cost: Column  # per time, for a unit on hand; a point has this or the last
    backorder_cost: Column
    order_cost: Column
    # The mean demand between two chances to reorder, if there is any; and how much of it is sure.
    batch: Column
    sure: Column

    @staticmethod
    def of(numbers: Array) -> "Point[Array]":
        """From its leaves, along the first axis. In one array they are fetched together."""
        return Point(Grid(*numbers[: len(Grid._fields)]), *numbers[len(Grid._fields) :])

    @property
    def top_weight(self) -> Column:
        """The time spent at position r + Q, against that at each of r + 1 .. r + Q - 1.

        Under fixed-lot, positions are uniform. Under min-max, each cycle starts at r + Q, and
        geometric orders, having no memory, stop at any lower position with a chance of 1 / size.
        With reviews that is an approximation, which is exact for a lot of 1 and for large ones.
        """
        return 1 + self.up_to * (self.size - 1)


class Service(NamedTuple, Generic[Column]):
    shortages: list[Column]  # the three of `positions`
    on_hand: Column
    replenishments: Column  # per time
    holding: Column  # this and the next two are costs per time
    ordering: Column
    backordering: Column

    @property
    def cost(self) -> Column:
        return self.holding + self.ordering + self.backordering


def service(table: Table, point: Point[Array], reorder_point: Array, lot: Array) -> Service[Array]:
    """Stock on hand is the mean position, less the mean lead-time demand, plus backorders."""
    shortages = [policy_shortage(table, point, kind, reorder_point, lot) for kind in range(3)]
    return _with_costs(point, reorder_point, lot, shortages)


def _with_costs(
    point: Point[Array], reorder_point: Array, lot: Array, shortages: list[Array]
) -> Service[Array]:
    net = mean_position(point, reorder_point, lot) - point.grid.on_order
    on_hand = jnp.where(reorder_point + lot > 0, jnp.maximum(net + shortages[BACKORDERS], 0), 0)
    orders = replenishments(point, lot)
    return Service(
        shortages,
        on_hand,
        orders,
        holding=point.stock_cost * (reorder_point + lot) + point.on_hand_cost * on_hand,
        ordering=point.order_cost * orders,
        backordering=point.backorder_cost * shortages[BACKORDERS],
    )


def cost_at_level(point: Point[Array], stock: Array, backorders: Array) -> Array:
    """The cost of `service` for a lot of 1, but for ordering, from the backorders at that stock."""
    found = _with_costs(point, stock - 1, jnp.ones_like(point.rate), [backorders])
    return found.holding + found.backordering


def replenishments(point: Point[Array], lot: Array) -> Array:
    return cycle_orders(point, lot) / cycle_weight(point, lot)


def policy_shortage(
    table: Table, point: Point[Array], kind: int, reorder_point: Array, lot: Array
) -> Array:
    at = partial(shortage_at, table, point.grid, {kind: 1.0})
    return mean_shortage(point, lot, at(reorder_point), at(reorder_point + lot))


def mean_shortage(point: Point[Array], lot: Array, at_point: Shortage, at_stock: Shortage) -> Array:
    """(w g(r + Q) + sum of g(y) for r < y < r + Q) / (Q + w - 1), where w is the top weight."""
    total = at_point.above - at_stock.above + (point.top_weight - 1) * at_stock.level
    mean = jnp.maximum(total / cycle_weight(point, lot), at_stock.level)
    return jnp.where(lot == 1, at_stock.level, mean)


def mean_position(point: Point[Array], reorder_point: Array, lot: Array) -> Array:
    return reorder_point + lot - lot * (lot - 1) / (2 * cycle_weight(point, lot))


def cycle_weight(point: Point[Array], lot: Array) -> Array:
    """The sum of the positions' weights."""
    return lot + point.top_weight - 1


def cycle_orders(point: Point[Array], lot: Array) -> Array:
    """Replenishments per time, times `cycle_weight`. It is concave in the lot.

    Under fixed-lot, a demand of D units passes the reorder point with a chance of min(D, Q) / Q,
    and a geometric D has E min(D, Q) = size (1 - (1 - 1 / size)^Q). The demand between reviews
    counts as some sure units and a geometric rest. No rule orders more often than it has a chance.
    """
    rest = point.batch - point.sure
    over = rest * jnp.exp((lot - point.sure) * jnp.log1p(-1 / rest))
    within_a_lot = jnp.where(lot > point.sure, point.batch - over, lot)
    ordering = jnp.where(point.up_to, cycle_weight(point, lot), within_a_lot)
    return point.rate * jnp.minimum(ordering / point.batch, 1)


@program
def services(batch: tuple[Array, Array, Array], table: Table, points: Array) -> Service[Array]:
    """Of stock points, reorder points and lots. `points` has a row of numbers for each `Point`."""

    def one(index: Array, reorder_point: Array, lot: Array) -> Service[Array]:
        point = Point.of(points.at[index].get(mode="promise_in_bounds"))
        return service(table, point, reorder_point, lot)

    return jax.vmap(one)(*batch)
