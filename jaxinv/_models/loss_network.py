"""What single-site and pooling share: a policy is a stock vector, and no demand is backordered."""

import functools
from abc import abstractmethod
from typing import ClassVar

import numpy as np
from jax import Array

from jaxinv._core.errors import InputError
from jaxinv._core.network import Network, Plan
from jaxinv._core.options import NEGLIGIBLE_SHARE
from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._models.loss_terms import (
    account,
    over_locations,
    pipeline_credit,
    shipping_of,
    terms_of,
)
from jaxinv._models.multi_item import Description, Itemised, MultiItemModel
from jaxinv._models.stock_table import Affordable, StockTable
from jaxinv._queueing.erlang import cheapest_stock
from jaxinv._runtime.chunks import map_chunks
from jaxinv._runtime.programs import tiled_program
from jaxinv._solvers.portfolio import Columns, Table


class LossNetwork(MultiItemModel):
    """A subclass says how demand splits over its sources, and prices policies."""

    most_load: ClassVar[float]
    proportional = (
        *("holding_cost", "lateral_cost", "emergency_cost"),
        *("lateral_time", "emergency_time"),
    )

    def __init__(self, network: Network, evaluation: str) -> None:
        super().__init__(network, evaluation)
        self.terms = terms_of(network)
        self.load: Floats = self.terms.parts.load
        self.steps = np.eye(self.load.shape[1], dtype=int)
        if self.load.sum(axis=1).max() > self.most_load:
            part = int(self.load.sum(axis=1).argmax())
            raise InputError(
                f"{network.where('parts', part, 'lead_time')}: part '{network.parts.sku[part]}' "
                f"has a demand of {self.load[part].sum():.3g} in one lead time, and the limit is "
                f"{self.most_load:,.0f}. Check the units of its rate and its lead time."
            )
        self.start = self._least_stock()
        self.useless = self.terms.parts.rate == 0
        self.useless[:, [asked for order in network.locations.asks for asked in order]] = False

    @abstractmethod
    def shares(self, parts: Ints, stock: Ints) -> Floats:
        """[N, L, A + 2]: from own stock, from each location asked, and by emergency.

        They depend on loads and asking orders only, not on costs, shipping times or targets.
        NaN for a policy that cannot be evaluated.
        """

    @abstractmethod
    def new_table(self) -> StockTable:
        """The table of policies, before any pricing."""

    @functools.cached_property
    def stock_table(self) -> StockTable:
        return self.new_table()

    @property
    def typical_stock(self) -> Ints:
        """A generous guess, [P, L], at how far a search will go. Only choices of method use it."""
        guess = np.ceil(self.load + 3 * np.sqrt(self.load) + 1).astype(int)
        return np.where(self.terms.parts.rate > 0, guess, 0)

    def listing(self, listed: Bools, affordable: Affordable = lambda totals: True) -> StockTable:
        load = self.load.sum(axis=1)
        # Each growth has its overhead, so where tables are small they start nearer their end.
        margin = 3 * np.sqrt(load) if self.load.shape[1] <= 2 else 0
        first_total = np.ceil(load + margin).astype(int) + 3
        holding_cost, credit = self.terms.parts.holding_cost, pipeline_credit(self.terms)
        return StockTable(self, holding_cost, credit, first_total, listed, affordable)

    def cost_and_wait(self, parts: Ints, stock: Ints) -> tuple[Floats, Floats]:
        shipping = shipping_of(self.terms, self.shares(parts, stock))
        costs, wait = account(self.terms.of(parts), stock.T, shipping)
        return over_locations(np.asarray(sum(costs.values()))), wait.T

    def columns(self, parts: Ints, policies: Ints) -> Columns:
        cost, wait = np.full(len(parts), np.inf), np.zeros((len(parts), len(self.limits)))
        allowed = np.flatnonzero(~(policies < 0).any(axis=1))
        if len(allowed):
            rows = slice(None) if len(allowed) == len(parts) else allowed
            cost[rows], wait[rows] = self.cost_and_wait(parts[rows], policies[rows])
        failed = np.isnan(cost)
        cost[failed], wait[failed] = np.inf, 0
        return Columns(parts, policies, cost, wait)

    def within(self, multipliers: Floats, ceiling: Floats, most: int) -> Columns | None:
        return self.stock_table.within(multipliers, ceiling, most)

    def table(self, multipliers: Floats) -> Table | None:
        return self.stock_table.table(multipliers)

    def deepened(self, ceiling: Floats) -> Table | None:
        return self.stock_table.deepened(ceiling)

    def itemised(self, parts: Ints, policies: Ints) -> Itemised:
        terms = self.terms.of(parts)
        shipping = shipping_of(terms, self.shares(parts, policies))
        stock, none = policies.T, np.zeros(policies.T.shape)
        costs, emergency_wait = account(terms, stock, shipping._replace(lateral_time=none))
        waits = {"emergency_time": emergency_wait.T}
        if "lateral" in costs:
            waits["lateral_time"] = account(terms, stock, shipping._replace(emergency=none))[1].T
        return Itemised({f"{name}_cost": over_locations(costs[name]) for name in costs}, waits)

    def policies_of(self, plan: Plan) -> Ints:
        return plan.stock.astype(int)

    def always_waits(self) -> Bools:
        parts, location = self.terms.parts, self.terms.group_location
        slow = (parts.emergency_time[:, None] > 0) | self.terms.lateral_time.any(axis=1)
        return ((self.weights > 0) & ((self.load > 0) & slow)[:, location]).any(axis=0)

    def describe(self, policies: Ints) -> Description:
        parts = np.arange(len(policies))
        shares = self.shares(parts, policies)
        costs, _ = account(self.terms.of(parts), policies.T, shipping_of(self.terms, shares))
        totals = {name: float(cost.sum()) for name, cost in costs.items()}
        columns = {"stock": policies, "fill_rate": shares[..., 0]}
        if self.network.model == "pooling":
            totals = {"holding": 0.0, "lateral": 0.0} | totals
            columns["lateral_share"] = shares[..., 1:-1].sum(axis=-1)
        return Description(totals, columns | {"emergency_share": shares[..., -1]})

    def _least_stock(self) -> Ints:
        """No stock, except that a free part covers all but a negligible share of its demand."""
        stock = np.zeros(self.load.shape, int)
        free = self.pinned[:, None] & (self.terms.parts.rate > 0)
        if free.any():
            load = self.load[free]
            stock[free] = best_separate_stock(load, np.full(len(load), NEGLIGIBLE_SHARE / 1e3), 1.0)
        return stock


def best_separate_stock(load: Floats, unit_cost: Floats, penalty: Floats | float) -> Ints:
    """For stock points on their own: what minimises unit_cost * stock + penalty * loss."""
    load, unit_cost, penalty = np.broadcast_arrays(load, unit_cost, penalty)
    batch = load.ravel(), unit_cost.ravel(), penalty.ravel()
    return map_chunks(_cheapest_stock, batch, effort=batch[0], row_bytes=512).reshape(load.shape)


@tiled_program(tile=32)
def _cheapest_stock(batch: tuple[Array, Array, Array]) -> Array:
    return cheapest_stock(*batch).astype(int)
