"""Approximate evaluation, for networks too large for their Markov chains."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jax import Array

from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._models.loss_terms import Shipping, Terms, account, over_locations, shipping_of
from jaxinv._models.pooling.exact import routes_of
from jaxinv._queueing.overflow import Pool, overflow_shares, pool_shares
from jaxinv._runtime.chunks import map_chunks
from jaxinv._runtime.programs import Program, program, to_device

# Rows that a first, short try leaves unsettled are gathered and tried again, so that a few slow
# ones do not hold up their whole chunks.
SWEEPS_PER_TRY = (20, 100, 20_000)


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

    def __init__(self, asks: Sequence[Sequence[int]]) -> None:
        self.pool = pool_of(asks)
        routes = routes_of(asks)
        self._routes = to_device(routes)
        self._row_bytes = 4 * (
            routes.size + len(routes)
        )  # only a few rows of it are in the hot loop

    def shares(self, stock: Ints, load: Floats) -> tuple[Floats, Bools]:
        """Shares [N, L, A + 2] from own stock, from each location asked, and by emergency."""
        return self._settle(approximate_shares, (stock, load))

    def cost_and_wait(self, parts: Ints, stock: Ints, terms: Terms) -> tuple[Floats, Floats, Bools]:
        return self._settle(_cost_and_wait, (parts, stock), terms)

    def _settle(self, evaluator: Program, batch: tuple[np.ndarray, ...], *shared: Any) -> Any:
        def attempt(rows: Any, sweeps: int) -> Any:
            chosen = tuple(array[rows] for array in batch)
            return map_chunks(
                evaluator,
                chosen,
                *shared,
                self._routes,
                sweeps,
                row_bytes=self._row_bytes,
                pool=self.pool,
            )

        answers = attempt(slice(None), SWEEPS_PER_TRY[0])
        for sweeps in SWEEPS_PER_TRY[1:]:
            if len(rows := np.flatnonzero(~answers[-1])):
                answers = tuple(np.require(answer, requirements="W") for answer in answers)
                for answer, again in zip(answers, attempt(rows, sweeps), strict=True):
                    answer[rows] = again
        return answers


@program
def approximate_shares(
    batch: tuple[Array, Array], routes: Array, sweeps: Array, *, pool: Pool | None
) -> tuple[Array, Array]:
    stock, load = batch[0].astype(float), batch[1]
    if pool is None:
        return overflow_shares(stock, load, routes, sweeps)
    found = pool_shares(stock, load, pool, sweeps)
    return found.spelt_out(routes.shape[1] - 1), found.converged


@program
def _cost_and_wait(
    batch: tuple[Array, Array], terms: Terms, routes: Array, sweeps: Array, *, pool: Pool | None
) -> tuple[Array, Array, Array]:
    terms, stock = terms.of(batch[0]), batch[1].astype(float)
    if pool is None:
        shares, converged = overflow_shares(stock, terms.parts.load, routes, sweeps)
        shipping = shipping_of(terms, shares)
    else:
        found = pool_shares(stock, terms.parts.load, pool, sweeps)
        lateral = (found.lateral_mean(lanes) for lanes in (terms.lateral_cost, terms.lateral_time))
        shipping, converged = Shipping(found.emergency, *lateral), found.converged
    costs, wait = account(terms, stock, shipping)
    return over_locations(sum(costs.values())), wait, converged
