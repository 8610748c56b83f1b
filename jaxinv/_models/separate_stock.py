"""Stock points on their own. Under Poisson demand, each is an Erlang loss system."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinv._core.targets import StockLimits
from jaxinv._core.types import Floats, Ints
from jaxinv._models.stock_limits import nearest_allowed
from jaxinv._queueing.erlang import cheapest_stock, erlang_shares
from jaxinv._queueing.short_axes import floats
from jaxinv._runtime.chunks import map_chunks
from jaxinv._runtime.programs import program

_LEAST_UNIT_COST = 1e-16  # of the penalty; below it, more stock changes nothing that shows
_HALVINGS = 36


def separate_shares(stock: Ints, load: Floats) -> Floats:
    """The shares met from stock and by emergency, along a new last axis."""
    shares = map_chunks(_erlang, (stock.ravel(), load.ravel()), effort=load.ravel(), row_bytes=48)
    return shares.reshape(*stock.shape, 2)


@program
def _erlang(batch: tuple[Array, Array]) -> Array:
    return jnp.stack(erlang_shares(floats(batch[0]), batch[1].astype(float)), axis=1)


def best_separate_stock(load: Floats, unit_cost: Floats, penalty: Floats | float) -> Ints:
    """What minimises unit_cost * stock + penalty * loss."""
    load, unit_cost, penalty = np.broadcast_arrays(load, unit_cost, penalty)
    batch = load.ravel(), unit_cost.ravel(), penalty.ravel()
    return map_chunks(cheapest_separately, batch, effort=batch[0], row_bytes=64).reshape(load.shape)


@program
def cheapest_separately(batch: tuple[Array, Array, Array]) -> Array:
    load, unit_cost, penalty = batch
    unit_cost = jnp.maximum(unit_cost, _LEAST_UNIT_COST * penalty + 1e-300)
    return cheapest_stock(load, unit_cost, penalty).astype(int)


class StandAlone(ABC):
    """The loss of each part at each location if no location helps another. It is convex."""

    @abstractmethod
    def shares(self, parts: Ints, stock: Ints) -> Floats:
        """Met from `stock`, [N, L], and lost, along a new last axis."""

    @abstractmethod
    def cheapest(self, parts: Ints, unit_cost: Floats, penalty: Floats) -> Ints:
        """What minimises unit_cost * stock + penalty * loss, [N, L]. The arguments broadcast."""

    def first_calls(self, pricing: bool = True) -> list[Callable[[], object]]:
        """For `compiling_meanwhile`: those of `cheapest`, and of `shares`."""
        return []

    def cheapest_allowed(
        self, parts: Ints, unit_cost: Floats, penalty: Floats, limits: StockLimits
    ) -> Ints:
        """The same within `limits`, which are those of all parts. `unit_cost` is [N].

        The least total is met best by the units that would pay first if stock were cheaper.
        """
        limits = limits.of(parts)

        def at(cost: Floats, rows: Ints | slice) -> Ints:
            best = self.cheapest(parts[rows], cost[:, None], penalty[rows])
            return np.clip(best, limits.least[rows], limits.most[rows])

        stock = at(unit_cost, np.s_[:])
        short = np.flatnonzero(stock.sum(axis=1) < limits.least_total)
        if len(short) and stock.shape[1] > 1:
            high = np.log(unit_cost[short] + 1e-300)
            low = np.minimum(np.log(_LEAST_UNIT_COST * penalty[short].max(axis=1) + 1e-300), high)
            for _ in range(_HALVINGS):
                middle = (low + high) / 2
                enough = at(np.exp(middle), short).sum(axis=1) >= limits.least_total[short]
                low, high = np.where(enough, middle, low), np.where(enough, high, middle)
            tied = limits.of(short)._replace(most=at(np.exp(low), short))
            stock[short] = nearest_allowed(at(np.exp(high), short), tied, penalty[short])
        return nearest_allowed(stock, limits, penalty)


class ErlangLosses(StandAlone):
    def __init__(self, load: Floats) -> None:
        self._load = load

    def shares(self, parts: Ints, stock: Ints) -> Floats:
        return separate_shares(stock, self._load[parts])

    def cheapest(self, parts: Ints, unit_cost: Floats, penalty: Floats) -> Ints:
        return best_separate_stock(self._load[parts], unit_cost, penalty)

    def first_calls(self, pricing: bool = True) -> list[Callable[[], object]]:
        none = np.zeros(0)
        shares = partial(separate_shares, none.astype(int), none)
        return [partial(best_separate_stock, none, none, none), shares] if pricing else [shares]
