"""The Lagrangian dual function at many multipliers."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinv._core.types import Floats
from jaxinv._runtime.chunks import map_chunks
from jaxinv._runtime.programs import program, to_device
from jaxinv._solvers.ascent.blocks import Blocks, blocks_of, choose
from jaxinv._solvers.portfolio import Portfolio


class Dual(NamedTuple):
    value: Floats  # proven: no plan that meets the targets costs less
    subgradient: Floats  # usage - limit of the best plan found there; 0 without a target


def dual_on_grid(portfolio: Portfolio, points: Floats) -> Dual:
    """For multipliers [N, R]: in one batch if the model has a table, else point by point."""
    # Values rise with the multipliers, so a table that is enough at the highest is enough at all.
    table = portfolio.table(points.max(axis=0))
    if table is None:
        bounds, usage = _priced_in_turn(portfolio, points)
    else:
        blocks = blocks_of(table, np.ones(points.shape[1]))[0]
        row_bytes = blocks.cost.nbytes // 4
        bounds, usage = map_chunks(_look_up, points, to_device(blocks), row_bytes=row_bytes)
    targeted = np.isfinite(portfolio.limits)
    limits = np.where(targeted, portfolio.limits, 0)
    return Dual(bounds - points @ limits, np.where(targeted, usage - limits, 0))


@program
def _look_up(points: Array, blocks: Blocks) -> tuple[Array, Array]:
    choice = choose(blocks, points.T)
    return jnp.minimum(choice.least_value, blocks.unlisted_cost).sum(axis=0), choice.usage.T


def _priced_in_turn(portfolio: Portfolio, points: Floats) -> tuple[Floats, Floats]:
    bounds, usage = np.empty(len(points)), np.empty(points.shape)
    best = portfolio.plan(portfolio.start)
    for row, multipliers in enumerate(points):
        best, bound = portfolio.price(multipliers, best, True)
        bounds[row], usage[row] = bound.sum(), best.usage.sum(axis=0)
    return bounds, usage
