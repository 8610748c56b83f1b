"""Evaluates allocations and bounds nodes, for rows of many parts at once."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinv._core.errors import InputError
from jaxinv._core.network import Network
from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._models.availability import measures as kernels
from jaxinv._models.availability.chain import chain_sources
from jaxinv._models.availability.contracts import MOST_STOCK, contracts_of, geography_of
from jaxinv._models.availability.measures import Measures
from jaxinv._models.availability.nodes import Stocks
from jaxinv._queueing.overflow import Pool, pool_shares
from jaxinv._runtime.chunks import map_chunks
from jaxinv._runtime.programs import program

# Each size is a compile. Padding a small chain costs less than that; padding a large one does not.
_CHAIN_SIZES = 2 ** np.array([5, 8, 10, 12, 14, 16, 17, 18, 19])
MOST_STATES = int(_CHAIN_SIZES[-1])

_WORK_TO_START_A_CHAIN = 30_000
_MOST_ITERATIONS = 20_000


def chain_states(stock: np.ndarray) -> Floats:
    states: Floats = (stock + 1.0).prod(axis=-1)
    return states


def fits_chain(stock: np.ndarray, most_states: Ints | int = MOST_STATES) -> Bools:
    return (chain_states(stock) <= most_states) & (stock.sum(axis=-1) <= MOST_STOCK)


def chain_work(stock: np.ndarray, load: float) -> Floats:
    """About how many transitions the iteration visits; infinite for a chain that is too large."""
    size = np.append(_CHAIN_SIZES, np.inf)[np.searchsorted(_CHAIN_SIZES, chain_states(stock))]
    iterations = 30 + 30 * np.sqrt(load)
    return _WORK_TO_START_A_CHAIN + size * np.maximum((stock > 0).sum(axis=-1), 1) * iterations


class Evaluator:
    def __init__(self, network: Network, evaluation: str) -> None:
        self.network = network
        self.contracts = contracts_of(network)
        self.geography = geography_of(network)
        self.product = evaluation == "product"
        self.locations = len(network.locations.name)

    def measures(
        self, parts: Ints, stock: Stocks | Ints, most_states: Ints | int = MOST_STATES
    ) -> Measures:
        """Row n is part `parts[n]` with stock `stock[n]`. Larger chains are approximated."""
        sources = np.empty((len(stock), self.locations, self.locations))
        exact = fits_chain(stock, most_states)
        sources[exact] = self.sources(parts[exact], stock[exact])
        if not exact.all():
            sources[~exact] = self._approximate_sources(parts[~exact], stock[~exact])
        found: Measures = map_chunks(
            kernels.measures,
            (self.contracts.take(parts), stock.sum(axis=1, dtype=float), sources),
            self.geography,
            row_bytes=max(32 * self.locations**2, 2**13),
            product=self.product,
        )
        return found

    def lower_bounds(
        self, parts: Ints, stock: Stocks, left: Ints, undecided: Bools
    ) -> tuple[Floats, Floats]:
        """The least cost and the least wait in each node."""
        cost, wait = map_chunks(
            kernels.lower_bounds,
            (self.contracts.take(parts), stock, left, undecided),
            self.geography,
            effort=left,
            row_bytes=2**11,
            product=self.product,
        )
        return cost, wait

    def _approximate_sources(self, parts: Ints, stock: Stocks | Ints) -> Floats:
        load = self.contracts.demand_share[parts] * self.contracts.load[parts, None]
        orders = tuple(map(tuple, self.geography.order[:, 1:].tolist()))
        batch, row_bytes = (stock.astype(float), load), 64 * self.locations**2
        in_order = map_chunks(_overflow_shares, batch, row_bytes=row_bytes, orders=orders)
        return np.take_along_axis(in_order, self.geography.rank[None], axis=2)

    def sources(self, parts: Ints, stock: Stocks | Ints) -> Floats:
        """[N, receiver, supplier]: who serves whom in the chain without backorders."""
        load = self.contracts.demand_share[parts] * self.contracts.load[parts, None]
        sources = np.empty((len(stock), self.locations, self.locations))
        sizes = _CHAIN_SIZES[np.searchsorted(_CHAIN_SIZES, chain_states(stock))]
        for size in np.unique(sizes).tolist():
            rows = np.flatnonzero(sizes == size)
            for hasty in (True, False):
                sources[rows], converged = map_chunks(
                    chain_sources,
                    (stock[rows].astype(np.int32), load[rows]),
                    self.geography.rank,
                    hasty,
                    row_bytes=32 * size * (size.bit_length() + self.locations),
                    states=size,
                )
                if converged.all():
                    break
                rows = rows[~converged]
            else:
                part = int(parts[rows[0]])
                raise InputError(
                    f"{self.network.where('parts', part, 'sku')}: the Markov chain of "
                    f"'{self.network.parts.sku[part]}' with stock {stock[rows[0]].tolist()} did "
                    "not converge. Check the units of its `rate` and `lead_time`."
                )
        return sources


@program
def _overflow_shares(batch: tuple[Array, Array], *, orders: tuple[tuple[int, ...], ...]) -> Array:
    """[N, location, place in its order], by Kranenburg's algorithm 6.2. NaN if it fails."""
    pool = Pool(tuple(range(len(orders))), (), orders, ())
    found = pool_shares(batch[0].T, batch[1].T, pool, jnp.array(_MOST_ITERATIONS))
    shares = found.from_mains.reshape(len(orders), len(orders), -1)
    return jnp.where(found.converged, shares, jnp.nan).transpose(2, 0, 1)
