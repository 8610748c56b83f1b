"""Lower bounds on the value of all policies in a range of reorder points and a range of lots.

A policy's value is its cost plus a price for each shortage. Shortages fall as the position rises,
but fill rates are not concave, and no bound here assumes that they are. Stock on hand counts as the
net stock, which is linear, plus backorders at a higher price.
"""

from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._models.reorder_point.policy import (
    Point,
    cycle_orders,
    cycle_weight,
    mean_position,
    mean_shortage,
    replenishments,
)
from jaxinv._models.reorder_point.positions import BACKORDERS, Column, Shortage, Table, shortage_at


class Choices(NamedTuple, Generic[Column]):
    """The policies that a stock point may have. A lot is a whole number of packs."""

    least_reorder_point: Column
    least_lot: Column
    most_lot: Column
    pack: Column
    least_stock: Column
    most_stock: Column


def allowed(choices: Choices[Floats], points: Ints, stock: Ints, lot: Ints) -> Bools:
    """Whether each of these stock points may have its policy."""
    own = Choices(*(column[points] for column in choices))
    return (
        (stock - lot >= own.least_reorder_point)
        & (own.least_stock <= stock)
        & (stock <= own.most_stock)
        & (own.least_lot <= lot)
        & (lot <= own.most_lot)
        & (lot % own.pack == 0)
    )


class Node(NamedTuple):
    """Of the branch and bound: both ranges, with their ends."""

    low_point: Array
    high_point: Array
    low_lot: Array
    high_lot: Array


class _Shortages(NamedTuple):
    """Priced, at a node's lowest, middle and highest reorder points and stocks."""

    low_point: Shortage
    point: Shortage
    high_point: Shortage
    low_stock: Shortage
    stock: Shortage
    high_stock: Shortage


def narrowed(point: Point[Array], choices: Choices[Array], node: Node, ceiling: Array) -> Node:
    """Without the ends that the limits on stock or `ceiling` rule out. It may be left empty.

    Holding and backorders alone cost at least c (Q - 1 - e)^2 / 2 over a lot's positions, for each
    (c, e) below, and that limits the lot.
    """
    holding, waiting = point.stock_cost + point.on_hand_cost, point.backorder_cost
    c = jnp.where(
        choices.least_reorder_point >= -1, holding, holding * waiting / (holding + waiting)
    )
    e = jnp.where(choices.least_reorder_point >= -1, point.grid.on_order, 0)
    c, e = jnp.where(holding > 0, c, waiting), jnp.where(holding > 0, e, choices.most_stock)
    ratio = jnp.maximum(ceiling, 0) / c
    affordable = 1 + e + ratio + jnp.sqrt(ratio * (ratio + 2 * (e + point.top_weight)))

    least, most = choices.least_stock, choices.most_stock
    high_lot = jnp.minimum(jnp.where(c > 0, affordable, jnp.inf), most - node.low_point)
    high_lot = jnp.minimum(node.high_lot, whole_packs(choices, high_lot, jnp.floor))
    low_lot = jnp.maximum(node.low_lot, whole_packs(choices, least - node.high_point, jnp.ceil))
    low_point = jnp.maximum(node.low_point, least - high_lot)
    return Node(low_point, jnp.minimum(node.high_point, most - low_lot), low_lot, high_lot)


def middle(choices: Choices[Array], node: Node) -> tuple[Array, Array]:
    """A reorder point and a lot of a narrowed node, within the limits on stock."""
    lot = whole_packs(choices, (node.low_lot + node.high_lot) / 2, jnp.floor)
    centre = jnp.floor((node.low_point + node.high_point) / 2)
    return jnp.clip(centre, choices.least_stock - lot, choices.most_stock - lot), lot


def assess(
    table: Table,
    point: Point[Array],
    prices: Sequence[Array],
    node: Node,
    policy: tuple[Array, Array],
    ceiling: Array,
) -> tuple[Array, Array]:
    """The value of a policy of the node, and whether any may have a value below `ceiling`.

    Both bounds err by the square of the node's width: the first suits small lots, the second large.
    They hold for a `stock_cost` below 0 too.
    """
    reorder_point, lot = policy
    points = jnp.stack([node.low_point, reorder_point, node.high_point])
    positions = jnp.concatenate([points, points + jnp.stack([node.low_lot, lot, node.high_lot])])
    priced = dict(enumerate(prices))
    priced[BACKORDERS] += point.backorder_cost + point.on_hand_cost
    at = _Shortages(*map(Shortage, *shortage_at(table, point.grid, priced, positions)))
    value = (
        _holding(point, reorder_point, lot)
        + point.order_cost * replenishments(point, lot)
        + mean_shortage(point, lot, at.point, at.stock)
    )
    may_beat = (_by_least_fall(point, node, at) < ceiling) & (
        _by_convex_sums(point, node, at, reorder_point, ceiling) < 0
    )
    return value, may_beat


def _by_least_fall(point: Point[Array], node: Node, at: _Shortages) -> Array:
    """Positions rise with r and with Q, so the node's highest policy has the least shortages.

    In any other they are greater, by at least their least fall for each unit of mean position less.
    """
    low = mean_position(point, node.low_point, node.low_lot)
    high = mean_position(point, node.high_point, node.high_lot)
    fall = _least_fall(at.low_point, at.high_stock)
    deeper = node.high_point + node.high_lot - high - (node.low_point + node.low_lot - low)
    return (
        _holding(point, node.low_point, node.low_lot)
        + jnp.minimum(point.on_hand_cost + point.stock_cost, fall) * (high - low)
        + jnp.minimum(point.stock_cost, 0) * deeper
        + point.order_cost * replenishments(point, node.high_lot)
        + mean_shortage(point, node.high_lot, at.high_point, at.high_stock)
    )


def _by_convex_sums(
    point: Point[Array], node: Node, at: _Shortages, centre: Array, ceiling: Array
) -> Array:
    """A lower bound on (value - ceiling) * cycle weight.

    The priced shortages of a lot's positions sum to T(r) - T(r + Q), where T, the sum over all
    higher positions, is convex. So T(r) lies above a tangent, and T(r + Q) below a chord. With a
    tangent for Q^2 too, what is left is concave in r and in Q, and so least at a corner.
    """
    lowest, highest = node.low_point + node.low_lot, node.high_point + node.high_lot
    chord = (at.high_stock.above - at.low_stock.above) / jnp.maximum(highest - lowest, 1)
    fall = _least_fall(at.low_stock, at.high_stock)

    def at_corner(reorder_point: Array, lot: Array) -> Array:
        stock = reorder_point + lot
        above_point = at.point.above - at.point.level * (reorder_point - centre)
        above_stock = at.low_stock.above + chord * (stock - lowest)
        at_stock = at.high_stock.level + fall * (highest - stock)
        shortages = above_point - above_stock + (point.top_weight - 1) * at_stock
        return (_holding(point, reorder_point, lot) - ceiling) * cycle_weight(
            point, lot
        ) + shortages

    def at_lot(lot: Array) -> Array:
        least = jnp.minimum(at_corner(node.low_point, lot), at_corner(node.high_point, lot))
        return least + point.order_cost * cycle_orders(point, lot)

    curvature = jnp.maximum(point.stock_cost + point.on_hand_cost / 2, 0)
    square = curvature * ((node.high_lot - node.low_lot) / 2) ** 2
    return jnp.minimum(at_lot(node.low_lot), at_lot(node.high_lot)) - square


def _holding(point: Point[Array], reorder_point: Array, lot: Array) -> Array:
    net_stock = mean_position(point, reorder_point, lot) - point.grid.on_order
    return point.stock_cost * (reorder_point + lot) + point.on_hand_cost * net_stock


def _least_fall(low: Shortage, high: Shortage) -> Array:
    """Between these two positions, no step lowers the shortages by less."""
    return jnp.maximum(high.fall - (high.steepening - low.steepening), 0)


def whole_packs(choices: Choices[Array], units: Array, rounded: Callable[[Array], Array]) -> Array:
    return choices.pack * rounded(units / choices.pack)
