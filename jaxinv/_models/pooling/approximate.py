"""Approximate evaluation, for networks too large for their Markov chains."""

import functools
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._models.loss_terms import LossTerms, Shipping, Sources, account
from jaxinv._models.pooling.exact import routes_of
from jaxinv._models.rows import UNFILLED, WAIT, Shortage
from jaxinv._queueing.overflow import Pool, PoolShares, overflow_shares, pool_shares
from jaxinv._queueing.short_axes import floats, total
from jaxinv._runtime.chunks import map_chunks
from jaxinv._runtime.programs import program, to_device
from jaxinv._runtime.threads import device_memory

MOST_ITERATIONS = 20_000
# From this demand in a lead time, a part's recursions hold up the rows that run with it. Rows are
# then sorted, and on a CPU go at most 64 to a tile.
_FAST_MOVER, _NARROW_ROW_BYTES = 100, 2**11

Asks = tuple[tuple[int, ...], ...]


def pool_of(asks: Sequence[Sequence[int]]) -> Pool | None:
    """The network as the thesis's mains and regulars, or None if its orders have another form."""
    mains = sorted({location for asked in asks for location in asked})
    regulars = sorted(set(range(len(asks))) - set(mains))
    if not mains or any({main, *asks[main]} != set(mains) for main in mains):
        return None
    if any(asks[j] and tuple(asks[j][1:]) != tuple(asks[asks[j][0]]) for j in regulars):
        return None
    among_mains = {location: place for place, location in enumerate(mains)}
    return Pool(
        tuple(mains),
        tuple(regulars),
        tuple(tuple(among_mains[other] for other in asks[main]) for main in mains),
        tuple(among_mains[asks[j][0]] if asks[j] else len(mains) for j in regulars),
    )


class Approximation:
    """The approximate evaluator of one network. Each answer comes with `converged`, [N]."""

    def __init__(self, asks: Sequence[Sequence[int]], highest_load: float = 0) -> None:
        self.asks, self.pool = tuple(map(tuple, asks)), pool_of(asks)
        self._row_bytes = 8 * routes_of(asks).size
        self._has_fast_movers = highest_load >= _FAST_MOVER

    def shares(self, stock: Ints, load: Floats) -> tuple[Floats, Bools]:
        """Shares [N, L, A + 2] from own stock, from each location asked, and by emergency."""
        batch, row_bytes = (stock, load), self._row_bytes
        shares, converged = map_chunks(
            approximate_shares, batch, MOST_ITERATIONS, row_bytes=row_bytes, asks=self.asks
        )
        return shares, converged

    def assess(self, parts: Ints, stock: Ints, terms: LossTerms) -> tuple[Floats, Shortage, Bools]:
        """The shortages are by location."""
        row_bytes, effort = self._row_bytes // 2, None  # the shares are never spelt out
        if self._has_fast_movers:
            effort = stock.sum(axis=1)
            row_bytes = row_bytes if device_memory() else max(_NARROW_ROW_BYTES, 2 * row_bytes)
        cost, wait, unfilled, converged = map_chunks(
            _assessed,
            (parts, stock),
            terms,
            MOST_ITERATIONS,
            row_bytes=row_bytes,
            effort=effort,
            asks=self.asks,
        )
        return cost, {WAIT: wait, UNFILLED: unfilled}, converged

    def sources(self, parts: Ints, stock: Ints, terms: LossTerms) -> Sources:
        """Each is the mean wait under some shipping times, which spares compiling a program."""
        ones, lanes = np.ones(len(terms.parts.load)), terms.lateral_time

        def mean_of(lateral: Floats, emergency: float) -> Floats:
            times = terms.parts._replace(emergency_time=emergency * ones, lateral_time_factor=ones)
            probe = to_device(terms._replace(parts=times, lateral_time=lateral))
            _, shortage, converged = self.assess(parts, stock, probe)
            return np.where(converged[:, None], [shortage[WAIT], shortage[UNFILLED]], np.nan)

        emergency, unfilled = mean_of(np.zeros(lanes.shape), 1)
        cost, time = (mean_of(np.asarray(each), 0)[0] for each in (terms.lateral_cost, lanes))
        lateral = np.maximum(unfilled - emergency, 0)
        return Sources(1 - unfilled, lateral, Shipping(unfilled.T, emergency.T, cost.T, time.T))


@program
def approximate_shares(
    batch: tuple[Array, Array], iterations: Array, *, asks: Asks
) -> tuple[Array, Array]:
    return spelt_out(shared_out(floats(batch[0].T), batch[1].T, iterations, asks), asks)


@program
def _assessed(
    batch: tuple[Array, Array], terms: LossTerms, iterations: Array, *, asks: Asks
) -> tuple[Array, ...]:
    parts, stock = batch
    cost, shortage, converged = assess(terms.of(parts), floats(stock.T), iterations, asks)
    return cost, jnp.asarray(shortage[WAIT]), jnp.asarray(shortage[UNFILLED]), converged


def assess(
    terms: LossTerms, stock: Array, iterations: Array, asks: Asks
) -> tuple[Array, Shortage, Array]:
    lanes = terms.lateral_cost, terms.lateral_time
    shipping, converged = shipping_in(shared_out(stock, terms.parts.load, iterations, asks), lanes)
    costs, shortage = account(terms, stock, shipping)
    return total(functools.reduce(jnp.add, costs.values())), shortage, converged


Shares = PoolShares | tuple[Array, Array]  # else as `overflow_shares` gives them


def shared_out(stock: Array, load: Array, iterations: Array, asks: Asks) -> Shares:
    if pool := pool_of(asks):
        return pool_shares(stock, load, pool, iterations)
    return overflow_shares(stock, load, routes_of(asks), iterations)


def spelt_out(found: Shares, asks: Asks) -> tuple[Array, Array]:
    if isinstance(found, PoolShares):
        found = found.spelt_out(max(map(len, asks))), found.converged
    return found[0].transpose(2, 0, 1), found[1]


def shipping_in(found: Shares, lanes: tuple[Array, Array]) -> tuple[Shipping, Array]:
    """`lanes` is the cost and the time of each place in each asking order."""
    if isinstance(found, PoolShares):
        means = map(found.lateral_mean, lanes)
        return Shipping(found.lost, found.emergency(), *means), found.converged
    shares, converged = found
    lateral = (total(shares[:, 1:-1] * values[..., None], axis=1) for values in lanes)
    return Shipping(total(shares[:, 1:], axis=1), shares[:, -1], *lateral), converged
