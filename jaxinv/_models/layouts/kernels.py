"""Cost and wait of a layout at any total stock, and its cheapest stock.

A row is one part. Cost and wait are linear in the total stock between two whole levels of a pool,
which is what makes the search exact.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxinv._core.options import NEGLIGIBLE_SHARE, TARGET_ROUNDING
from jaxinv._queueing.erlang import ample_stock, erlang_shares, one_more_unit
from jaxinv._queueing.short_axes import stored
from jaxinv._runtime.programs import tiled_program

LAYOUTS = ("separate", "joint", "lateral")
SEPARATE, JOINT, LATERAL = range(3)

_FEW_ULPS = 1e-15
_STRIDE = 3

Pair = tuple[Array, Array]


class Cases(NamedTuple):
    """Arrays [layout, part], or one layout's inside a program.

    A shipment comes from the joint warehouse or from a neighbour.
    """

    layout: Any
    warehouses: Any
    rate: Any  # of all warehouses together
    load: Any  # that rate times the lead time
    holding_cost: Any
    pipeline_holding: Any
    shipment_time: Any
    shipment_cost: Any
    emergency_time: Any
    emergency_cost: Any
    max_wait: Any


class Measures(NamedTuple):
    fill_rate: Any
    shipped_share: Any
    emergency_share: Any
    wait: Any
    holding: Any
    shipments: Any
    emergency: Any
    cost: Any


class Parts(NamedTuple):
    """The fields of `Cases` that are the same in every layout."""

    rate: Any
    load: Any
    holding_cost: Any
    pipeline_holding: Any
    emergency_time: Any
    emergency_cost: Any


class Setting(NamedTuple):
    """The others, for a part that has demand."""

    warehouses: Any
    shipment_time: Any  # [layouts]
    shipment_cost: Any  # [layouts]
    max_wait: Any


@tiled_program(tile=32)
def measures(batch: tuple[Parts, tuple[Array, ...]], setting: Setting) -> list[Measures]:
    """What a total stock in each layout, whole or not, costs and achieves."""
    return [_at(*pair) for pair in zip(_layouts(batch[0], setting), batch[1], strict=True)]


@tiled_program(tile=64)
def cheapest_stock(parts: Parts, setting: Setting, randomized: Array) -> Array:
    """In each layout, the total stock of least cost that meets the target, or else NaN."""
    return jnp.stack([_cheapest(cases, randomized) for cases in _layouts(parts, setting)]).T


def _layouts(parts: Parts, setting: Setting) -> Iterator[Cases]:
    for layout in range(len(LAYOUTS)):
        yield Cases(
            layout=layout,
            warehouses=setting.warehouses,
            shipment_time=jnp.where(parts.rate > 0, setting.shipment_time[layout], 0),
            shipment_cost=setting.shipment_cost[layout],
            max_wait=setting.max_wait,
            **parts._replace(pipeline_holding=parts.pipeline_holding.astype(float))._asdict(),
        )


def _at(cases: Cases, stock: Array) -> Measures:
    pools = _pools(cases)
    load = cases.load / pools
    level = jnp.minimum(stock / pools, ample_stock(load))
    below = jnp.floor(level)
    lower = erlang_shares(below, load)
    shares = _between(lower, one_more_unit(lower[1], below, load), level - below)
    return _measure(cases, stock, *shares)


def _cheapest(cases: Cases, randomized: Array) -> Array:
    """A walk up the whole levels. The other candidates are where the wait crosses its target."""
    pools = _pools(cases)
    load, allowed = cases.load / pools, cases.max_wait * (1 + TARGET_ROUNDING)

    def keep_better(best: Pair, stock: Array, at: Pair, going: Array) -> Pair:
        cost, wait = at
        better = going & (wait <= allowed) & (cost < best[1])
        return jnp.where(better, stock, best[0]), jnp.where(better, cost, best[1])

    def try_crossing(best: Pair, left: Array, start: Pair, end: Pair, crosses: Array) -> Pair:
        target, rise = jnp.where(randomized, cases.max_wait, allowed), end[1] - start[1]
        stock = left + pools * (target - start[1]) / rise
        # Round towards the side on which the target is met.
        nudged = stock * jnp.where(rise < 0, 1 + _FEW_ULPS, 1 - _FEW_ULPS)
        whole = jnp.where(rise < 0, jnp.ceil(stock), jnp.floor(stock))
        stock = jnp.clip(jnp.where(randomized, nudged, whole), left, left + pools)
        return keep_better(best, stock, _between(start, end, (stock - left) / pools), crosses)

    def next_level(state: Any) -> Any:
        level, lost, start, best, going = state
        met, lost = one_more_unit(lost, level, load)
        at = _measure(cases, (level + 1) * pools, met, lost)
        lost, end, least = stored((lost, (at.cost, at.wait), _least_from(cases, at, start[0])))
        best = keep_better(best, (level + 1) * pools, end, going)
        crosses = going & ((start[1] <= allowed) != (end[1] <= allowed))
        going &= ~_exhausted(cases, level + 1, lost, least, best[1])
        segment = level * pools, start, end, crosses
        best = jax.lax.cond(crosses.any(), try_crossing, lambda best, *_: best, best, *segment)
        return level + 1, lost, end, best, going

    wanted = _within_reach(cases)
    level, shares = _last_too_slow(cases, wanted, allowed)
    at = _measure(cases, level * pools, *shares)
    nothing = jnp.full_like(load, jnp.nan), jnp.full_like(load, jnp.inf)
    best = keep_better(nothing, level * pools, (at.cost, at.wait), wanted)
    start = level, shares[1], (at.cost, at.wait), best, wanted
    return jax.lax.while_loop(lambda state: state[4].any(), next_level, start)[3][0]


def _last_too_slow(cases: Cases, wanted: Array, allowed: Array) -> tuple[Any, Pair]:
    """A level below which no wanted row meets its target, and its shares. It goes in strides."""
    pools = _pools(cases)
    load, end = cases.load / pools, cases.warehouses if cases.layout == LATERAL else jnp.inf

    def stride(state: Any) -> Any:
        _, _, level, shares, _ = state
        ahead, slow = shares, _measure(cases, level * pools, *shares).wait > allowed
        for step in range(1, _STRIDE + 1):
            ahead = one_more_unit(ahead[1], level + (step - 1), load)
            slow &= _measure(cases, (level + step) * pools, *ahead).wait > allowed
        passed = (slow | ~wanted).all() & (level + _STRIDE < end)
        return level, shares, level + _STRIDE, ahead, passed

    empty = jnp.zeros_like(load), jnp.ones_like(load)
    return jax.lax.while_loop(
        lambda state: state[4], stride, (0.0, empty, 0.0, empty, wanted.any())
    )[:2]


def _within_reach(cases: Cases) -> Array:
    """False where every stock waits longer than the target, if only by an ever smaller margin."""
    if cases.layout == LATERAL:
        return jnp.ones_like(cases.load, bool)
    with_endless_stock = cases.shipment_time if cases.layout == JOINT else 0
    return (
        (cases.emergency_time <= cases.max_wait)
        | (with_endless_stock < cases.max_wait)
        | ((with_endless_stock == cases.max_wait) & (cases.load == 0))
    )


def _least_from(cases: Cases, at: Measures, cost_before: Array) -> Array:
    """No larger stock costs less than this.

    The cost is a line in the stock plus a multiple of the loss, which is convex and falling. Once
    it has stopped falling it never falls again, unless the line falls and the multiple is negative.
    """
    final = at.cost >= cost_before
    if cases.layout == LATERAL:
        laterals_saved = 1 + cases.load * (1 / cases.warehouses)
        final &= cases.emergency_cost >= cases.shipment_cost * laterals_saved
    return jnp.where(final, at.cost, at.holding)


def _exhausted(cases: Cases, level: Array, lost: Array, least: Array, best: Array) -> Array:
    """Whether no higher level needs to be looked at. `least` and `best` are costs."""
    if cases.layout == LATERAL:
        return (least >= best) | (level >= cases.warehouses)
    free = (cases.holding_cost == 0) & (best < jnp.inf)
    return (least >= best) | (lost <= jnp.where(free, NEGLIGIBLE_SHARE, 0))


def _pools(cases: Cases) -> Any:
    """The number of independent Erlang loss systems that share the stock."""
    return cases.warehouses if cases.layout == SEPARATE else 1.0


def _between(lower: Any, upper: Any, weight: Array) -> Any:
    return jax.tree.map(lambda low, high: (1 - weight) * low + weight * high, lower, upper)


def _measure(cases: Cases, stock: Array, met: Array, lost: Array) -> Measures:
    on_hand = jnp.maximum(stock - cases.load * met, 0)
    fill_rate = met if cases.layout == SEPARATE else jnp.zeros_like(met)
    if cases.layout == LATERAL:
        # With at most a unit a warehouse, the units on hand are the warehouses that can deliver.
        spread = jnp.minimum(on_hand * (1 / cases.warehouses), met)
        fill_rate = jnp.where(cases.warehouses == 1, met, spread)
    shipped = met - fill_rate
    holding = cases.holding_cost * jnp.where(cases.pipeline_holding > 0, stock, on_hand)
    shipments = cases.rate * shipped * cases.shipment_cost
    emergency = cases.rate * lost * cases.emergency_cost
    wait = shipped * cases.shipment_time + lost * cases.emergency_time
    cost = holding + shipments + emergency
    return Measures(fill_rate, shipped, lost, wait, holding, shipments, emergency, cost)
