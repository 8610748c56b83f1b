"""Approximations that treat the demand passed on by an empty warehouse as a Poisson stream."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxinv._queueing.erlang import erlang_loss, erlang_shares
from jaxinv._queueing.fixed_point import fixed_point
from jaxinv._queueing.short_axes import pick, total

# Up to here, asking orders are written out term by term, which runs several times faster than
# looking them up. Beyond it, that would take too long to compile.
_FEW_MAINS = 6


class Pool(NamedTuple):
    """Mains that all lend to each other, and regulars that each lean on at most one main."""

    mains: tuple[int, ...]  # locations
    regulars: tuple[int, ...]
    orders: tuple[tuple[int, ...], ...]  # whom each main asks, counted among the mains
    leans_on: tuple[int, ...]  # each regular's main, or the number of mains for nobody


class Shares(NamedTuple):
    own: Float[Array, "locations batch"]
    lateral: Float[Array, "locations asked batch"]  # by place in the location's asking order
    emergency: Float[Array, "locations batch"]
    converged: Bool[Array, " batch"]


def pool_shares(
    stock: Float[Array, "locations batch"],
    load: Float[Array, "locations batch"],
    pool: Pool,
    most_sweeps: Int[Array, ""],
) -> Shares:
    """Kranenburg's algorithms 6.1 and 6.2.

    A main is empty whenever the whole pool is, so its loss is held at or above the pool's. Without
    that, algorithm 6.2 can give a negative lateral share.
    """
    mains, regulars, count = np.array(pool.mains), np.array(pool.regulars, int), len(pool.mains)
    leaning = np.array(pool.leans_on, int) == np.arange(count)[:, None]
    regular_load, main_stock = pick(load, regulars), pick(stock, mains)
    regular_met, regular_lost = erlang_shares(pick(stock, regulars), regular_load)
    offered = pick(load, mains) + leaning.astype(float) @ (regular_lost * regular_load)
    pool_stock = total(main_stock)
    pool_met, pool_lost = erlang_shares(pool_stock, total(offered))
    holds_all = main_stock == pool_stock

    def main_shares(demand: Array) -> tuple[Array, Array, Array]:
        """Each main's shares met from its own shelf, not met from it, and met by other mains."""
        met, lost = erlang_shares(main_stock, demand)
        met = jnp.where(holds_all, pool_met, jnp.minimum(met, pool_met))
        lost = jnp.where(holds_all, pool_lost, jnp.maximum(lost, pool_lost))
        return met, lost, jnp.maximum(jnp.where(lost < 0.5, lost - pool_lost, pool_met - met), 0)

    def sweep(demand: Array) -> Array:
        received = _received(pool, _requests(pool, *main_shares(demand)), offered)
        # An empty main lends nothing, and one that holds all stock needs no iterating.
        return jnp.where((main_stock == 0) | holds_all, offered, offered + received)

    demand, converged = fixed_point(sweep, offered, most_sweeps)
    met, lost, lateral = main_shares(demand)
    asked = jnp.asarray(_requests(pool, met, lost, lateral)).reshape(count, count - 1, met.shape[1])
    lent = asked * pick(met, np.array(pool.orders, int))

    # Rows for demand that reaches a main from a regular, that arises at a main, and asks nobody.
    from_mains = jnp.concatenate(
        [
            jnp.concatenate([met[:, None], lent], axis=1),
            jnp.pad(lent, ((0, 1), (0, 1), (0, 0))),
        ]
    )
    row = np.argsort([*pool.mains, *pool.regulars])
    source = [*range(count, 2 * count), *(2 * k if k == count else k for k in pool.leans_on)]
    source_row = np.array(source)[row]
    passed_on = pick(jnp.concatenate([jnp.ones_like(met), regular_lost]), row)
    return Shares(
        own=pick(jnp.concatenate([met, regular_met]), row),
        lateral=pick(from_mains, source_row) * passed_on[:, None],
        emergency=passed_on * jnp.where((source_row < 2 * count)[:, None], pool_lost, 1),
        converged=converged,
    )


def _requests(pool: Pool, met: Array, lost: Array, lateral: Array) -> Array | list[list[Array]]:
    """The share of each main's demand that it puts to each main it asks (equation 6.6)."""

    def per_found(lateral: Array, found: Array) -> Array:
        return jnp.where(found > 0, lateral, 0) / jnp.where(found > 0, found, 1)

    if len(pool.mains) > _FEW_MAINS:
        order = np.array(pool.orders).T
        reach = _reach(pick(lost, order))
        return (reach * per_found(lateral, total(reach * pick(met, order)))).swapaxes(0, 1)
    requests = []
    for main, asked in enumerate(pool.orders):
        found = jnp.zeros_like(met[0])
        for other in reversed(asked):
            found = met[other] + lost[other] * found
        passing, along = per_found(lateral[main], found), []
        for other in asked:
            along.append(passing)
            passing = passing * lost[other]
        requests.append(along)
    return requests


def _received(pool: Pool, requests: Array | list[list[Array]], offered: Array) -> Array:
    """The load that each main receives from the others."""
    count = len(pool.mains)
    askers = [[k for k in range(count) if k != main] for main in range(count)]
    places = [[pool.orders[k].index(main) for k in askers[main]] for main in range(count)]
    if not isinstance(requests, list):
        sent = (requests * offered[:, None]).reshape(count * (count - 1), -1)
        return total(pick(sent, (np.array(askers) * (count - 1) + places).T))
    return jnp.stack(
        [
            sum((requests[k][p] * offered[k] for k, p in zip(*pairs, strict=True)), 0 * offered[0])
            for pairs in zip(askers, places, strict=True)
        ]
    )


def overflow_shares(
    stock: Float[Array, "locations batch"],
    load: Float[Array, "locations batch"],
    routes: Int[Array, "locations sources"],
    most_sweeps: Int[Array, ""],
) -> Shares:
    """For any asking orders: the Erlang fixed point, with warehouses empty independently."""

    def lost_along_routes(demand: Array) -> Array:
        lost = jnp.pad(erlang_loss(stock, demand), ((0, 1), (0, 0)), constant_values=1)
        return pick(lost, routes.T)

    def sweep(demand: Array) -> Array:
        sent = (_reach(lost_along_routes(demand)) * load).reshape(routes.size, -1)
        return jax.ops.segment_sum(sent, routes.T.ravel(), len(routes))

    demand, converged = fixed_point(sweep, load, most_sweeps)
    lost = lost_along_routes(demand)
    reach = _reach(lost)
    served = reach * (1 - lost)
    return Shares(served[0], served[1:].swapaxes(0, 1), reach[-1] * lost[-1], converged)


def _reach(lost: Array) -> Array:
    """The chance that a request gets as far as each place in an order."""

    def step(passing: Array, lost_here: Array) -> tuple[Array, Array]:
        return passing * lost_here, passing

    return jax.lax.scan(step, jnp.ones(lost.shape[1:]), lost)[1]
