"""Cost and wait of a layout at any total stock, and its cheapest stock.

A row is one part in one layout. Cost and wait are linear in the total stock between two whole
levels of a pool, which is what makes the search exact.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxinv._core.options import NEGLIGIBLE_SHARE, TARGET_ROUNDING
from jaxinv._queueing.erlang import ample_stock, erlang_shares, one_more_unit
from jaxinv._runtime.programs import program

LAYOUTS = ("separate", "joint", "lateral")
SEPARATE, JOINT, LATERAL = range(3)

_FEW_ULPS = 1e-15


class Cases(NamedTuple):
    """Arrays of one shape. A shipment comes from the joint warehouse or from a neighbour."""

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


@program
def measures(batch: tuple[Cases, Array]) -> Measures:
    """What a total stock, whole or not, costs and achieves."""
    cases, stock = batch
    pools = _pools(cases)
    load = cases.load / pools
    level = jnp.minimum(stock / pools, ample_stock(load))
    below = jnp.floor(level)
    lower = erlang_shares(below, load)
    shares = _between(lower, one_more_unit(lower[1], below, load), level - below)
    return _measure(cases, stock, *shares)


@program
def cheapest_stock(batch: tuple[Cases, Array], randomized: Array) -> Array:
    """The total stock of least cost that meets the target, or NaN if there is none.

    The batch's second array marks the rows to search: the caller leaves out those whose wait
    nears the target without ever reaching it.
    """
    cases, wanted = batch
    pools = _pools(cases)
    load = cases.load / pools
    allowed = cases.max_wait * (1 + TARGET_ROUNDING)

    def keep_better(best: tuple[Array, Array], stock: Array, shares: Any, going: Array) -> Any:
        at = _measure(cases, stock, *shares)
        better = going & (at.wait <= allowed) & (at.cost < best[1])
        return jnp.where(better, stock, best[0]), jnp.where(better, at.cost, best[1])

    def search_segment(state: Any) -> Any:
        level, lower, best, going = state
        upper = one_more_unit(lower[1], level, load)
        left, right = level * pools, (level + 1) * pools
        start, end = _measure(cases, left, *lower), _measure(cases, right, *upper)
        falling = end.wait < start.wait
        target = jnp.where(randomized, cases.max_wait, allowed)
        slope = jnp.where(end.wait == start.wait, 1, end.wait - start.wait)
        crossing = left + pools * jnp.clip((target - start.wait) / slope, 0, 1)
        # Round towards the side on which the target is met.
        nudged = crossing * jnp.where(falling, 1 + _FEW_ULPS, 1 - _FEW_ULPS)
        whole = jnp.where(falling, jnp.ceil(crossing), jnp.floor(crossing))
        crossing = jnp.clip(jnp.where(randomized, nudged, whole), left, right)

        best = keep_better(best, right, upper, going)
        best = keep_better(best, crossing, _between(lower, upper, crossing / pools - level), going)
        return level + 1, upper, best, going & ~_exhausted(cases, right, end, best[1])

    empty = jnp.zeros_like(load), jnp.ones_like(load)
    nothing = jnp.full_like(load, jnp.nan), jnp.full_like(load, jnp.inf)
    start = 0.0, empty, keep_better(nothing, jnp.zeros_like(load), empty, wanted), wanted
    return jax.lax.while_loop(lambda state: state[3].any(), search_segment, start)[2][0]


def _exhausted(cases: Cases, stock: Array, at: Measures, best_cost: Array) -> Array:
    """Whether no larger stock needs to be looked at."""
    cheapest_supply = jnp.minimum(cases.shipment_cost, cases.emergency_cost)
    least_transport = jnp.where(cases.layout == JOINT, cases.rate * cheapest_supply, 0)
    free = (cases.holding_cost == 0) & (cases.layout != LATERAL) & jnp.isfinite(best_cost)
    return (
        (at.holding + least_transport >= best_cost)
        | (free & (at.emergency_share <= NEGLIGIBLE_SHARE))
        | jnp.where(cases.layout == LATERAL, stock >= cases.warehouses, at.emergency_share == 0)
    )


def _pools(cases: Cases) -> Array:
    """The number of independent Erlang loss systems that share the stock."""
    return jnp.where(cases.layout == SEPARATE, cases.warehouses, 1.0)


def _between(lower: Any, upper: Any, weight: Array) -> Any:
    return jax.tree.map(lambda low, high: (1 - weight) * low + weight * high, lower, upper)


def _measure(cases: Cases, stock: Array, met: Array, lost: Array) -> Measures:
    on_hand = jnp.maximum(stock - cases.load * met, 0)
    # With at most a unit a warehouse, the units on hand are the warehouses that can deliver.
    spread = jnp.where(cases.warehouses == 1, met, jnp.minimum(on_hand / cases.warehouses, met))
    fill_rate = jnp.select([cases.layout == SEPARATE, cases.layout == LATERAL], [met, spread], 0.0)
    shipped = met - fill_rate
    holding = cases.holding_cost * jnp.where(cases.pipeline_holding, stock, on_hand)
    shipments = cases.rate * shipped * cases.shipment_cost
    emergency = cases.rate * lost * cases.emergency_cost
    wait = shipped * cases.shipment_time + lost * cases.emergency_time
    cost = holding + shipments + emergency
    return Measures(fill_rate, shipped, lost, wait, holding, shipments, emergency, cost)
