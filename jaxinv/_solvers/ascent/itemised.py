"""The ascent for many scenarios, which weight the terms of one table."""

from typing import Any, NamedTuple

from jax import Array

from jaxinv._runtime.programs import program
from jaxinv._solvers.ascent.blocks import Blocks, weighted
from jaxinv._solvers.ascent.subgradient import ascent, iterations_for


class ItemisedBlocks(NamedTuple):
    """One scenario's blocks, term by term."""

    costs: Any  # [K, R, WIDTH]
    waits: Any  # [J, G, R, WIDTH]
    owner: Any
    unlisted_costs: Any  # [K, P]
    room: Any
    demand: Any


class Answer(NamedTuple):
    slot: Any
    cost: Any
    bound: Any
    ceiling: Any


@program
def ascend_all(batch: tuple[Array, Array], terms: ItemisedBlocks) -> Answer:
    """`batch` holds the factors on the cost terms, [S, K], and on the wait terms, [S, J]."""
    on_costs, on_waits = batch
    blocks = Blocks(
        weighted(terms.costs[..., None], on_costs.T),
        weighted(terms.waits[..., None], on_waits.T),
        terms.owner,
        weighted(terms.unlisted_costs[..., None], on_costs.T),
    )
    found = ascent(blocks, terms.room, terms.demand, iterations_for(len(terms.room)), None)
    return Answer(found.slot.T, found.cost, found.bound, found.ceiling.T)
