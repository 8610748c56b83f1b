"""Approximations that treat the demand passed on by an empty warehouse as a Poisson stream."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxinv._queueing.erlang import erlang_loss, erlang_shares
from jaxinv._queueing.short_axes import pick, total

TOLERANCE = 1e-9
# Extrapolation nearly always settles within this many sweeps. Plain sweeps take over after it.
_EXTRAPOLATED_SWEEPS = 30


class Pool(NamedTuple):
    """Mains that all lend to each other, and regulars that each lean on at most one main."""

    mains: Int[Array, " mains"]  # locations
    regulars: Int[Array, " regulars"]
    order: Int[Array, "mains-1 mains"]  # [place, asker]: the main asked, counted among mains
    place: Int[Array, "mains mains"]  # [asker, asked]: the inverse; mains - 1 on the diagonal
    leans_on: Float[Array, "mains regulars"]  # 1 where a regular asks this main first
    home: Int[Array, " locations"]  # a main itself, a regular's main, or `mains` for nobody
    row: Int[Array, " locations"]  # where a location stands among the mains, then the regulars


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
    regular_load, main_stock = pick(load, pool.regulars), pick(stock, pool.mains)
    regular_met, regular_lost = erlang_shares(pick(stock, pool.regulars), regular_load)
    offered = pick(load, pool.mains) + total(
        pool.leans_on[..., None] * (regular_lost * regular_load), axis=1
    )
    pool_stock, pool_load = total(main_stock), total(offered)
    pool_met, pool_lost = erlang_shares(pool_stock, pool_load)
    holds_all = main_stock == pool_stock

    def requests(demand: Array) -> tuple[Array, Array]:
        """Each main's fill rate, and the share of its demand put to each main that it asks."""
        met, lost = erlang_shares(main_stock, demand)
        met = jnp.where(holds_all, pool_met, jnp.minimum(met, pool_met))
        lost = jnp.where(holds_all, pool_lost, jnp.maximum(lost, pool_lost))
        reach, found = _reach(pick(lost, pool.order), pick(met, pool.order))
        lateral = jnp.where(lost < 0.5, lost - pool_lost, pool_met - met)
        return met, reach * jnp.where(found > 0, lateral / jnp.where(found > 0, found, 1), 0)

    def sweep(demand: Array) -> Array:
        sent = jnp.pad(requests(demand)[1] * offered, ((0, 1), (0, 0), (0, 0)))
        mains = len(pool.mains)
        received = pick(
            sent.reshape(mains * mains, -1), pool.place * mains + jnp.arange(mains)[:, None]
        )
        # An empty main lends nothing, and one that holds all stock needs no iterating.
        return jnp.where((main_stock == 0) | holds_all, offered, offered + total(received))

    demand, converged = _fixed_point(sweep, offered, most_sweeps)
    met, asked = requests(demand)
    lent = (asked * pick(met, pool.order)).swapaxes(0, 1)

    # What happens to demand that reaches each main; a last row stands for asking nobody.
    from_mains = jnp.pad(jnp.concatenate([met[:, None], lent], axis=1), ((0, 1), (0, 0), (0, 0)))
    passed_on = pick(jnp.concatenate([jnp.ones_like(met), regular_lost]), pool.row)
    at_home = pick(from_mains, pool.home)
    is_main = (pool.row < len(pool.mains))[:, None, None]
    beyond_home = jnp.pad(at_home[:, 1:], ((0, 0), (0, 1), (0, 0)))
    return Shares(
        own=pick(jnp.concatenate([met, regular_met]), pool.row),
        lateral=jnp.where(is_main, beyond_home, at_home * passed_on[:, None]),
        emergency=passed_on * jnp.where((pool.home < len(pool.mains))[:, None], pool_lost, 1),
        converged=converged,
    )


def overflow_shares(
    stock: Float[Array, "locations batch"],
    load: Float[Array, "locations batch"],
    routes: Int[Array, "locations sources"],
    most_sweeps: Int[Array, ""],
) -> Shares:
    """For any asking orders: the Erlang fixed point, with warehouses empty independently."""

    def along_routes(demand: Array) -> tuple[Array, Array]:
        lost = jnp.pad(erlang_loss(stock, demand), ((0, 1), (0, 0)), constant_values=1)
        lost = pick(lost, routes.T)
        return _reach(lost, 1 - lost)[0], lost

    def sweep(demand: Array) -> Array:
        sent = (along_routes(demand)[0] * load).reshape(routes.size, -1)
        return jax.ops.segment_sum(sent, routes.T.ravel(), len(routes))

    demand, converged = _fixed_point(sweep, load, most_sweeps)
    reach, lost = along_routes(demand)
    served = reach * (1 - lost)
    return Shares(served[0], served[1:].swapaxes(0, 1), reach[-1] * lost[-1], converged)


def _reach(lost: Array, met: Array) -> tuple[Array, Array]:
    """The chance that a request gets as far as each place, and that some place meets it."""

    def step(passing: Array, lost_here: Array) -> tuple[Array, Array]:
        return passing * lost_here, passing

    first = jnp.ones(lost.shape[1:])
    if 0 < len(lost) <= 6:
        steps = [first]
        for lost_here in lost[:-1]:
            steps.append(steps[-1] * lost_here)
        reach = jnp.stack(steps)
    else:
        reach = jax.lax.scan(step, first, lost)[1]
    return reach, total(reach * met)


def _fixed_point(
    sweep: Callable[[Array], Array], start: Array, most_sweeps: Array
) -> tuple[Array, Array]:
    """Iterate `sweep` upwards from `start`, extrapolating from the last two steps (Anderson)."""

    def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
        count, point, last_image, last_residual, _ = state
        image = sweep(point)
        residual = image - point
        change = residual - last_residual
        settled = total(jnp.maximum(jnp.abs(residual) - TOLERANCE * image, 0)) == 0
        spread = total(change * change)
        usable = (count > 0) & (count < _EXTRAPOLATED_SWEEPS) & (spread > 0)
        weight = jnp.where(usable, total(residual * change) / jnp.where(usable, spread, 1), 0)
        guess = jnp.maximum(image - jnp.clip(weight, -50, 1) * (image - last_image), start)
        # A settled row stands still, so its answer does not depend on the rest of the batch.
        return count + 1, jnp.where(settled, point, guess), image, residual, settled

    def unsettled(state: tuple[Array, ...]) -> Array:
        return (state[0] < most_sweeps) & ~state[4].all()

    first = jnp.array(0), start, start, jnp.zeros_like(start), jnp.zeros(start.shape[1], bool)
    _, point, _, _, settled = jax.lax.while_loop(unsettled, step, first)
    return point, settled
