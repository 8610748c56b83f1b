"""What single-site and pooling share: a policy is a stock vector, and no demand is backordered."""

import functools
from abc import abstractmethod
from collections.abc import Collection

import numpy as np

from jaxinv._core.errors import InputError
from jaxinv._core.network import Network, Plan
from jaxinv._core.options import NEGLIGIBLE_SHARE
from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._demand import Compound, Law, law_of
from jaxinv._models.kernels import OnDevice
from jaxinv._models.loads import check_load
from jaxinv._models.loss_tables import LossTables
from jaxinv._models.loss_terms import (
    Shipping,
    Sources,
    account,
    over_locations,
    pipeline_credit,
    shipping_of,
    terms_of,
)
from jaxinv._models.multi_item import Assessment, Description, Itemised, MultiItemModel
from jaxinv._models.pooling.kernel import by_chains, by_descent
from jaxinv._models.rows import UNFILLED, WAIT, Shortage
from jaxinv._models.separate_stock import ErlangLosses, StandAlone
from jaxinv._models.stock_limits import nearest_allowed
from jaxinv._models.stock_table import Affordable, StockTable
from jaxinv._runtime.threads import compiling_meanwhile
from jaxinv._solvers.portfolio import Columns, Table


class LossNetwork(MultiItemModel):
    """A subclass says how demand splits over its sources, and prices policies."""

    proportional = (
        *("holding_cost", "lateral_cost", "emergency_cost"),
        *("lateral_time", "emergency_time"),
    )

    def __init__(self, network: Network, evaluation: str) -> None:
        super().__init__(network, evaluation)
        self.law = law_of(network)
        self.terms = terms_of(network, self.law.exposed_time(network.parts.lead_time))
        self.load: Floats = self.terms.parts.load
        self.steps = np.eye(self.load.shape[1], dtype=int)
        check_load(network, self.load.sum(axis=1))
        self.alone: StandAlone = (
            ErlangLosses(self.load)
            if is_poisson(self.law)
            else LossTables(self.law, network.parts.lead_time)
        )
        self.meet_own_targets()
        self._search_capped_free_parts()
        self.start = self._least_stock()
        self.useless = (self.terms.parts.rate == 0) & ~self.stock_limits.limited[:, None]
        self.useless[:, [asked for order in network.locations.asks for asked in order]] = False

    @abstractmethod
    def shares(self, parts: Ints, stock: Ints) -> Floats:
        """[N, L, A + 2]: from own stock, from each location asked, and by emergency.

        They depend on loads and asking orders only, not on costs, shipping times or targets.
        NaN for a policy that cannot be evaluated.
        """

    def sources(self, parts: Ints, stock: Ints) -> Sources:
        shares = self.shares(parts, stock)
        lateral = shares[..., 1:-1].sum(axis=-1)
        return Sources(shares[..., 0], lateral, shipping_of(self.terms, shares))

    @abstractmethod
    def new_table(self) -> StockTable:
        """The table of policies, before any pricing."""

    def approximate(self, asked_for: str) -> None:
        """Name the evaluation as approximate, where the law of demand leaves no choice."""
        if asked_for == "exact":
            raise InputError(
                f"{self.network.where('settings', None, 'demand_law')}: under the law "
                f"'{self.network.demand_law}' this problem has no exact evaluation. Use "
                'evaluation = "auto".'
            )
        self.evaluation = "approximate"

    @functools.cached_property
    def stock_table(self) -> StockTable:
        return self.new_table()

    @property
    def typical_stock(self) -> Ints:
        """A generous guess, [P, L], at how far a search will go. Only choices of method use it."""
        size = self.law.size.mean
        guess = np.ceil(self.load + 3 * np.sqrt(self.load * (2 * size - 1).clip(1)) + 3 * size - 2)
        guess = guess.clip(1).astype(int)
        rate = self.terms.parts.rate
        return nearest_allowed(np.where(rate > 0, guess, 0), self.stock_limits, rate)

    def listing(self, listed: Bools, affordable: Affordable = lambda totals: True) -> StockTable:
        load = self.load.sum(axis=1)
        # Each growth has its overhead, so where tables are small they start nearer their end.
        margin = 3 * np.sqrt(load) if self.load.shape[1] <= 2 else 0
        first_total = np.ceil(load + margin).astype(int) + 3
        return StockTable(self, pipeline_credit(self.terms), first_total, listed, affordable)

    def assess(self, parts: Ints, policies: Ints, kinds: Collection[str]) -> Assessment:
        shipping = shipping_of(self.terms, self.shares(parts, policies))
        costs, shortage = account(self.terms.of(parts), policies.T, shipping)
        return Assessment(over_locations(np.asarray(sum(costs.values()))), shortage)

    def within(self, multipliers: Floats, ceiling: Floats, most: int) -> Columns | None:
        return self.stock_table.within(multipliers, ceiling, most)

    def table(self, multipliers: Floats) -> Table | None:
        return self.stock_table.table(multipliers)

    def deepened(self, ceiling: Floats) -> Table | None:
        return self.stock_table.deepened(ceiling)

    @property
    def has_kernel(self) -> bool:
        return is_poisson(self.law) and not self.stock_limits.least_total.any()

    def kernel(self, varied: Collection[str], keeps_plans: bool) -> OnDevice | None:
        if not self.has_kernel or (
            self.network.demand_law != "poisson" and "variance_to_mean" in varied
        ):
            return None
        if self.network.has_cover_limit and "rate" in varied:
            return None
        if self.evaluation == "exact" and any(self.network.locations.asks):
            return by_chains(self, self.terms, self.stock_table, keeps_plans)
        return by_descent(self, self.terms, keeps_plans)

    def itemised(self, parts: Ints, policies: Ints) -> Itemised:
        terms, shipping = self.terms.of(parts), self.sources(parts, policies).shipping
        stock, none = policies.T, np.zeros(policies.T.shape)
        pieces = {"emergency_time": Shipping(none, shipping.emergency, shipping.lateral_cost, none)}
        if terms.lateral_time.shape[1]:
            pieces["lateral_time"] = Shipping(none, none, none, shipping.lateral_time)
        if UNFILLED in self.rows.kinds:
            pieces[""] = Shipping(shipping.unfilled, none, none, none)
        costs = account(terms, stock, shipping)[0]
        return Itemised(
            {f"{name}_cost": over_locations(costs[name]) for name in costs},
            {
                name: self.rows.usage(parts, account(terms, stock, piece)[1])
                for name, piece in pieces.items()
            },
        )

    def policies_of(self, plan: Plan) -> Ints:
        return plan.stock.astype(int)

    def least_shortage(self, kinds: Collection[str]) -> Shortage:
        """A shelf is empty at least as often as if it served only its own demand."""
        most, terms = self.network.stock_limits.most, self.terms
        unfilled = self.alone.shares(np.arange(len(most)), most)[..., 1]
        lateral = np.where(terms.asked, terms.lateral_time, np.inf).min(axis=1, initial=np.inf)
        lateral = np.outer(terms.parts.lateral_time_factor + 1e-300, lateral)
        wait = unfilled * np.minimum(lateral, terms.parts.emergency_time[:, None])
        return {WAIT: wait[:, terms.group_location], UNFILLED: unfilled[:, terms.group_location]}

    def always_short(self, kind: str) -> Bools:
        terms = self.terms
        slow = (terms.parts.emergency_time[:, None] > 0) | terms.lateral_time.any(axis=1)
        is_exposed = (self.load > 0) | (self.law.size.variance * terms.parts.rate > 0)
        return (is_exposed & (slow | (kind == UNFILLED)))[:, terms.group_location]

    def describe(self, policies: Ints) -> Description:
        parts = np.arange(len(policies))
        own, lateral, shipping = self.sources(parts, policies)
        costs, _ = account(self.terms.of(parts), policies.T, shipping)
        totals = {name: float(cost.sum()) for name, cost in costs.items()}
        columns = {"stock": policies, "fill_rate": own}
        if self.network.declaration.uses("asks"):
            totals = {"holding": 0.0, "lateral": 0.0} | totals
            columns["lateral_share"] = lateral
        return Description(totals, columns | {"emergency_share": shipping.emergency.T})

    def _least_stock(self) -> Ints:
        """As little as is allowed, except that a free part covers nearly all of its demand."""
        stock = np.zeros(self.load.shape, int)
        if len(free := np.flatnonzero(self.pinned & self.terms.parts.rate.any(axis=1))):
            stock[free] = self._ample_stock(free)
        return nearest_allowed(stock, self.stock_limits, self.terms.parts.rate)

    def _search_capped_free_parts(self) -> None:
        """Under a cap, a free part's best stock is no longer plain. Search it up to ample stock."""
        limits, parts = self.stock_limits, self.terms.parts
        free = np.flatnonzero(self.pinned & limits.capped & parts.rate.any(axis=1))
        if len(free):
            enough = np.maximum(self._ample_stock(free).sum(axis=1), limits.least_total[free])
            most = limits.most.copy()
            most[free] = np.minimum(most[free], np.maximum(enough[:, None], limits.least[free]))
            self.stock_limits, self.pinned[free] = limits._replace(most=most), False

    def _ample_stock(self, parts: Ints) -> Ints:
        has_demand = np.sign(self.terms.parts.rate[parts])
        with compiling_meanwhile(self.alone.first_calls(pricing=False)):
            return self.alone.cheapest(parts, np.array(NEGLIGIBLE_SHARE / 1e3), has_demand)


def is_poisson(law: Law) -> bool:
    return isinstance(law, Compound) and bool((law.variance_to_mean == 1).all())
