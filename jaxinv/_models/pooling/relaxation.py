"""Proven lower bounds on a part's value, on networks too large to list.

docs/models/pooling.md has the argument. In short: a shelf that also serves other Poisson streams is
a mixture of Erlang loss systems at its own load, so it trades stock on hand against its own
shortage no better than they do. The mains' total stock, and the load that the regulars pass on, fix
the emergency share and the mains' stock on hand. Branch and bound over those two leaves locations
that are tied together by one budget each.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxinv._core.types import Floats, Ints
from jaxinv._queueing.arrays import SameArray
from jaxinv._queueing.erlang import erlang_loss, one_more_unit
from jaxinv._queueing.overflow import Pool
from jaxinv._queueing.short_axes import least_by_halves
from jaxinv._runtime.chunks import map_chunks
from jaxinv._runtime.programs import program

_LEVELS, _FEWER_LEVELS = 16, 8  # stocks at which a shelf is worked out
_FEW_LOCATIONS = 8
_BRANCHES = 4
FEW_SPLITS, MOST_SPLITS = 12, 48  # the first close most of the gap that all of them can
# A sweep works out this bound for a part whose plain one is further off than this share of the mean
# value of a part. That takes a third of a scenario's time.
SLIGHT_GAP_IF_QUICK = 0.15
_CUTS = 7  # in the search for the price of a budget
_NO_TOP = 1e15


class Locations(NamedTuple):
    """[parts, locations] each."""

    load: Floats
    lateral: Floats  # the value of serving all demand from the cheapest other source
    extra: Floats  # what serving it by emergency adds to that


class _Nodes(NamedTuple):
    """Intervals of the mains' total stock, and of the load that the regulars pass on."""

    fewest: Array
    most: Array
    low: Array
    high: Array


def price_of_a_miss(
    load: SameArray,
    unit_cost: SameArray,
    emergency: SameArray,
    lateral: SameArray,
    least: SameArray,
) -> SameArray:
    """Under the approximations, a lateral shipment also costs a lead time of holding at its source.

    Stock that serves others does not count then, so a shelf may act as if it were below `least`.
    """
    xp = load.__array_namespace__()
    with_pipeline = xp.minimum(lateral + unit_cost * load, emergency)
    return xp.where(least.any(axis=1, keepdims=True), lateral, with_pipeline)


def pooled_bound(holding_cost: Floats, locations: Locations, pool: Pool, splits: Ints) -> Floats:
    """For `members_of` the pool, under algorithm 6.1, with holding charged on all stock."""
    batch = splits, holding_cost, Locations(*(each[:, members_of(pool)] for each in locations))
    bounds: Floats = map_chunks(
        pooled_bounds, batch, effort=splits, row_bytes=2**13, mains=len(pool.mains)
    )
    return bounds


def members_of(pool: Pool) -> Ints:
    """The mains, then the regulars that lean on one."""
    leaning = np.array(pool.leans_on, int) < len(pool.mains)
    return np.concatenate([pool.mains, np.array(pool.regulars, int)[leaning]])


@program
def pooled_bounds(
    batch: tuple[Array, Array, Locations], *, mains: int, most: int = MOST_SPLITS
) -> Array:
    """Best-first search, with each part's own number of splits, up to `most`.

    Axes run levels, locations, and the parts once for each branch.
    """
    splits, given = batch[0], [jnp.asarray(each).T for each in (batch[1], *batch[2])]
    given += _below_erlang(given[1], _LEVELS if len(given[1]) <= _FEW_LOCATIONS else _FEWER_LEVELS)
    unit_cost, load, lateral, extra, stock, loss = (jnp.tile(each, _BRANCHES) for each in given)
    is_main = (np.arange(len(load)) < mains)[:, None]
    sides = np.array([is_main, ~is_main], np.float64).reshape(2, -1)
    # The mains share the pool's stock on hand, and the regulars the load that is passed on.
    use = jnp.where(is_main, stock - load * (1 - loss), load * loss)
    own, (at_mains, passable) = sides[0] @ load, sides @ given[1]
    most_on_hand, extra_at_mains = use[-1, :mains].sum(axis=0), extra[:mains].sum(axis=0)

    def bound(node: _Nodes) -> Array:
        offered, is_open = own + node.low, node.most >= _NO_TOP
        one_less = jnp.where(is_open, 0, jnp.maximum(node.most - 1, 0))
        before = erlang_loss(one_less, offered)
        emergency = jnp.where(node.most > 0, one_more_unit(before, one_less, offered)[1], 1)
        emergency, fall = (jnp.where(is_open, 0, each) for each in (emergency, before - emergency))
        on_hand = jnp.minimum(node.most - offered * (1 - emergency), most_on_hand)
        cost = loss * lateral + jnp.where(is_main, 0, unit_cost * stock + loss * emergency * extra)
        value = _within_budgets(cost, use, sides, jnp.stack([on_hand, node.high]))
        value += unit_cost * node.fewest + emergency * extra_at_mains
        # By convexity, each unit short of the most adds at least `fall` to the emergency share.
        value += (node.most - node.fewest) * jnp.minimum(unit_cost, fall * extra_at_mains)
        return jnp.where(node.fewest <= node.most, value, jnp.inf)

    def children_of(node: Array) -> _Nodes:
        return _Nodes(*map(jnp.ravel, _children(_Nodes(*node), at_mains + passable, passable)))

    def split(step: Array, state: tuple[Any, ...]) -> tuple[Any, ...]:
        """The next children are carried, or else they would be worked out again for every level."""
        nodes, bounds, children, lowest, answer = state
        found, place = bound(children).reshape(_BRANCHES, -1), step * _BRANCHES
        bounds = lax.dynamic_update_slice_in_dim(bounds, jnp.maximum(found, lowest), place, 0)
        stacked = jnp.stack(children).reshape(-1, *found.shape)
        nodes = lax.dynamic_update_slice_in_dim(nodes, stacked, place, 1)
        places, lowest = jnp.arange(len(bounds) * 1.0)[:, None], least_by_halves(bounds)
        weakest = least_by_halves(jnp.where(bounds > lowest, jnp.inf, places)).astype(int)[None]
        children = children_of(jnp.take_along_axis(nodes, weakest[None], axis=1))
        bounds = jnp.where(places == weakest, jnp.inf, bounds)
        return nodes, bounds, children, lowest, jnp.where(step < splits, lowest, answer)

    zeros = jnp.zeros((most * _BRANCHES, len(splits)))
    nodes = jnp.stack(_Nodes(zeros, zeros + _NO_TOP, zeros, zeros + passable))
    start = nodes, zeros + jnp.inf, children_of(nodes[:, :1]), zeros[0], zeros[0]
    answer: Array = lax.fori_loop(0, splits.max(), split, start)[-1]
    return answer


def _children(node: _Nodes, load: Array, passable: Array) -> _Nodes:
    """Split the interval that loses more: each unit of either costs about one unit of stock."""
    is_open = node.most >= _NO_TOP
    ample = jnp.maximum(load + 2 * jnp.sqrt(load), 1.5 * node.fewest)
    units = jnp.where(
        is_open, jnp.ceil(ample) + _BRANCHES - node.fewest, node.most - node.fewest + 1
    )
    by_stock = (units > 1) & ((units - 1 > node.high - node.low) | (units <= _BRANCHES))
    share = np.arange(_BRANCHES + 1)[:, None] / _BRANCHES
    totals = jnp.where(share < 1, node.fewest + jnp.ceil(units * share), node.most + 1)
    loads = node.low + (node.high - node.low) * share
    by_stock |= passable == 0
    return _Nodes(
        jnp.where(by_stock, totals[:-1], node.fewest),
        jnp.where(by_stock, totals[1:] - 1, node.most),
        jnp.where(by_stock, node.low, loads[:-1]),
        jnp.where(by_stock, node.high, loads[1:]),
    )


def _below_erlang(load: Array, levels: int) -> tuple[Array, Array]:
    """Corners, [levels, ...], of a broken line that is nowhere above Erlang's loss.

    The loss is convex, so it lies above its tangents, each through two adjacent stocks. They are
    densest near the load. Where they follow each other unit by unit, the corners are exact.
    """
    deviation, count = jnp.sqrt(load), np.arange(1.0, levels).reshape(-1, 1, 1)
    lowest = -jnp.arcsinh(deviation)
    spread = jnp.sinh(lowest + (np.arcsinh(3.5) - lowest) * (count - 1) / (levels - 2))
    stock = count + lax.cummax(jnp.maximum(jnp.rint(load + deviation * spread) - count, 0))
    before = erlang_loss(stock - 1, load)
    loss = one_more_unit(before, stock - 1, load)[1]
    fall, width = before - loss, jnp.diff(stock, axis=0)
    crossing = (loss[:-1] - loss[1:] - fall[1:] * width) / jnp.maximum(fall[:-1] - fall[1:], 1e-300)
    past = jnp.clip(crossing, 0, width - 1)
    below = jnp.minimum(loss[:-1] - fall[:-1] * past, loss[1:] + fall[1:] * (width - past))
    end = stock[-1:] + loss[-1:] / jnp.maximum(fall[-1:], 1e-300)
    return (
        jnp.concatenate([0 * end, stock[:-1] + past, end]),
        jnp.concatenate([1 + 0 * end, below, 0 * end]),
    )


def _within_budgets(cost: Array, use: Array, sides: Floats, budgets: Array) -> Array:
    """At most the least total cost of one level per location, if each side keeps to its budget.

    `cost` and `use` are [levels, locations, ...], and `sides` is [2, locations]. Any price of use
    gives a bound. Each next price is that at which the last choice over the budget and the last
    within it are equally good.
    """

    def cut(_: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        price, over, within, best = state
        at = jnp.tensordot(sides.T, price, 1)
        least, used = cost[0] + at * use[0], use[0]
        for level in range(1, len(cost)):
            value = cost[level] + at * use[level]
            is_less = value < least
            least, used = jnp.where(is_less, value, least), jnp.where(is_less, use[level], used)
        least, used = jnp.tensordot(sides, least, 1), jnp.tensordot(sides, used, 1)
        found = jnp.stack([least - price * used, used])
        best, is_over = jnp.maximum(best, least - price * budgets), used > budgets
        over, within = jnp.where(is_over, found, over), jnp.where(is_over, within, found)
        price = (within[0] - over[0]) / (over[1] - within[1])
        return jnp.where(over[1] > within[1], jnp.maximum(price, 0), 0), over, within, best

    # The least use, which is none: no stock at the mains, and ample stock at the regulars.
    frugal = jnp.stack(
        [jnp.tensordot(side, cost[end], 1) for side, end in zip(sides, (0, -1), strict=True)]
    )
    zero = jnp.zeros_like(budgets)
    start = jnp.stack([frugal, zero])
    return lax.fori_loop(0, _CUTS + 1, cut, (zero, start, start, zero))[3].sum(axis=0)
