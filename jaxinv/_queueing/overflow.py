"""Approximations that treat the demand passed on by an empty warehouse as a Poisson stream."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxinv._queueing.erlang import erlang_loss
from jaxinv._queueing.fixed_point import ACCELERATED_STEPS, TOLERANCE, fixed_point
from jaxinv._queueing.short_axes import Index, pick, stored, sum_over, total

# Up to here, asking orders are written out term by term, which runs several times faster than
# looking them up. Beyond it, that would take too long to compile.
_FEW_MAINS = 6
_GREAT_OVERLOAD = 100  # load over stock

# At a stock and a load: the share of demand lost, and the load times its derivative in the load.
Loss = Callable[[Array, Array], tuple[Array, Array]]


def _erlang(stock: Array, load: Array) -> tuple[Array, Array]:
    lost = erlang_loss(stock, load)
    return lost, lost * jnp.maximum(stock - load * (1 - lost), 0)


class Pool(NamedTuple):
    """Mains that all lend to each other, and regulars that each lean on at most one main."""

    mains: tuple[int, ...]  # locations
    regulars: tuple[int, ...]
    orders: tuple[tuple[int, ...], ...]  # whom each main asks, counted among the mains
    leans_on: tuple[int, ...]  # each regular's main, or the number of mains for nobody


class PoolShares(NamedTuple):
    """Who meets each location's demand, in factors: spelt out, it is locations times mains."""

    pool: Pool
    lost: Float[Array, "locations batch"]  # not met from the location's own stock
    pool_lost: Float[Array, " batch"]
    # Of the demand that reaches a main: the share that it meets, then each main that it asks.
    from_mains: Float[Array, "mains*mains batch"]
    converged: Bool[Array, " batch"]

    def emergency(self) -> Float[Array, "locations batch"]:
        has_main = _home(self.pool)[:, None] < len(self.pool.mains)
        return self._passed_on() * jnp.where(has_main, self.pool_lost, 1)

    def lateral_mean(self, values: Float[Array, "locations asked"]) -> Array:
        """The sum over each location's asking order of share times value, [locations, batch]."""
        sources, exists = self._sources(values.shape[1])
        by_place = jnp.asarray(sources.T), jnp.where(exists, values, 0).T

        def term(place: Index) -> Array:
            source, value = (each[place] for each in by_place)
            return pick(self.from_mains, source) * value[:, None]

        return stored(self._passed_on() * sum_over(values.shape[1], term))

    def spelt_out(self, asked: int) -> Float[Array, "locations asked+2 batch"]:
        sources, exists = self._sources(asked)
        lateral = pick(self.from_mains, sources) * exists[..., None] * self._passed_on()[:, None]
        return jnp.concatenate([1 - self.lost[:, None], lateral, self.emergency()[:, None]], 1)

    def _passed_on(self) -> Array:
        return jnp.where(_is_main(self.pool)[:, None], 1, self.lost)

    def _sources(self, asked: int) -> tuple[np.ndarray, np.ndarray]:
        """Where each place of each asking order stands in `from_mains`, and if there is one."""
        count, home = len(self.pool.mains), _home(self.pool)[:, None]
        place = np.arange(asked) + _is_main(self.pool)[:, None]
        exists = (home < count) & (place < count)
        return np.where(exists, home * count + place, 0), exists


def pool_shares(
    stock: Float[Array, "locations batch"],
    load: Float[Array, "locations batch"],
    pool: Pool,
    most_iterations: Int[Array, ""],
    loss: Loss = _erlang,
    tolerance: float = TOLERANCE,
) -> PoolShares:
    """Kranenburg's algorithm 6.1: what a regular cannot meet is more Poisson demand at its main."""
    is_main, home = _is_main(pool)[:, None], _home(pool)
    # A main counts as empty here, so that all its demand is offered to the pool.
    unmet = loss(jnp.where(is_main, 0, stock), load)[0]
    passed = unmet * load
    offered = [sum(passed[j] for j in np.flatnonzero(home == k)) for k in range(len(pool.mains))]
    lost, *rest = _mains_shares(
        pick(stock, np.array(pool.mains)),
        jnp.stack(offered),
        pool,
        most_iterations,
        loss,
        tolerance,
    )
    at_home = pick(lost, np.minimum(home, len(lost) - 1))
    return PoolShares(pool, jnp.where(is_main, at_home, unmet), *rest)


def _mains_shares(
    stock: Array, offered: Array, pool: Pool, most_iterations: Array, loss: Loss, tolerance: float
) -> tuple[Array, ...]:
    """Kranenburg's algorithm 6.2, with the batch as the last axis.

    A main is empty whenever the whole pool is, so its loss is held at or above the pool's. Without
    that, the algorithm can give a negative lateral share.
    """
    pool_stock = total(stock)
    pool_lost = loss(pool_stock, total(offered))[0]
    # An empty main loses everything, and one that holds all stock is the pool: neither iterates.
    ceiling = jnp.where(stock == pool_stock, pool_lost, 1)
    iterated = (stock > 0) & (stock < pool_stock)
    iterated_stock = jnp.where(iterated, stock, 0)

    def iterate(demand: Array, step: Array) -> tuple[Array, Array]:
        lost, rise = loss(iterated_stock, demand)
        lost = jnp.clip(lost, pool_lost, ceiling)
        received = _received(pool, _requests(pool, lost, pool_lost), offered)
        received = jnp.where(iterated, received, 0)
        # Mains that are mostly empty pass the same requests round, and substitution creeps. So all
        # requests are scaled by Newton's step on what the pool serves. That is 0 at the solution.
        crowded_out = jnp.where(lost > pool_lost, rise, 0)  # by one more unit of load
        change = total(crowded_out * (offered + received - demand))
        slope = jnp.maximum(total((1 - lost - crowded_out) * received), 1e-300)
        # Along a row of full mains that step can stall too, so it is left out by turns, each
        # twice as long as the last.
        is_scaled = jax.lax.clz(jax.lax.div(step, ACCELERATED_STEPS)) & 1 == 0
        return offered + received * (1 + is_scaled * jnp.clip(change / slope, -0.5, 1)), lost

    # Far below the load, the shares met are differences of numbers near 1, and rounding grows.
    overload = total(offered) / jnp.maximum(pool_stock, 1) / _GREAT_OVERLOAD
    share = jnp.maximum(TOLERANCE * overload**2, tolerance)
    _, lost, converged = fixed_point(
        iterate, offered, most_iterations, offered, lambda image: share * image, kept=ceiling
    )
    count, batch = stock.shape
    asked = jnp.asarray(_requests(pool, lost, pool_lost)).reshape(count, count - 1, batch)
    lent = asked * (1 - pick(lost, np.array(pool.orders, int)))
    from_mains = jnp.concatenate([1 - lost[:, None], lent], axis=1)
    return lost, pool_lost, from_mains.reshape(-1, batch), converged


def _is_main(pool: Pool) -> np.ndarray:
    return np.isin(np.arange(len(pool.mains) + len(pool.regulars)), pool.mains)


def _home(pool: Pool) -> np.ndarray:
    """The main at which each location's unmet demand arrives first."""
    return np.array([*range(len(pool.mains)), *pool.leans_on])[
        np.argsort(pool.mains + pool.regulars)
    ]


def _requests(pool: Pool, lost: Array, pool_lost: Array) -> Array | list[list[Array]]:
    """The share of each main's demand that it puts to each main it asks (equation 6.6)."""
    met, lateral = 1 - lost, lost - pool_lost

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
    routes: Int[np.ndarray, "locations sources"],
    most_iterations: Int[Array, ""],
    loss: Loss = _erlang,
) -> tuple[Float[Array, "locations sources+1 batch"], Bool[Array, " batch"]]:
    """For any asking orders: the Erlang fixed point, with warehouses empty independently."""
    senders = jnp.asarray(_senders(routes))

    def lost_along_routes(demand: Array) -> Array:
        lost = jnp.pad(loss(stock, demand)[0], ((0, 1), (0, 0)), constant_values=1)
        return pick(lost, routes.T)

    def iterate(demand: Array, _: Array) -> tuple[Array, None]:
        sent = (_reach(lost_along_routes(demand)) * load).reshape(routes.size, -1)
        sent = jnp.pad(sent, ((0, 1), (0, 0)))
        return sum_over(len(senders), lambda sender: pick(sent, senders[sender])), None

    demand, _, converged = fixed_point(iterate, load, most_iterations, least=load)
    lost = lost_along_routes(demand)
    reach = _reach(lost)
    return jnp.concatenate([reach * (1 - lost), reach[-1:] * lost[-1:]]).swapaxes(0, 1), converged


def _senders(routes: np.ndarray) -> np.ndarray:
    """A column for each location: where it stands in `routes.T`, filled up with that one's size."""
    places = [np.flatnonzero(location == routes.T) for location in range(len(routes))]
    senders = np.full((max(map(len, places)), len(routes)), routes.size)
    for location, found in enumerate(places):
        senders[: len(found), location] = found
    return senders


def _reach(lost: Array) -> Array:
    """The chance that a request gets as far as each place in an order."""

    def step(passing: Array, lost_here: Array) -> tuple[Array, Array]:
        return passing * lost_here, passing

    return jax.lax.scan(step, jnp.ones(lost.shape[1:]), lost)[1]
