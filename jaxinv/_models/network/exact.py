"""The network under its exact evaluation: a Markov chain for each policy that is tried."""

import numpy as np

from jaxinv._core.errors import InputError
from jaxinv._core.lots import places
from jaxinv._core.network import Network, Plan
from jaxinv._core.types import Floats, Ints
from jaxinv._demand import Law
from jaxinv._models.loss_network import is_poisson
from jaxinv._models.network.chain import ADVICE, Chain
from jaxinv._models.network.service import Service
from jaxinv._models.network.tree import Tree
from jaxinv._solvers.neighbours import possible_neighbours
from jaxinv._solvers.portfolio import Columns, Pricing

# Work is counted in states, of which 100,000 take about a second. Any chain has some overhead.
_MOST_WORK_FOR_A_PROOF, _OVERHEAD = 4_000_000, 300


class Exact(Tree):
    def __init__(self, network: Network, law: Law) -> None:
        times = network.supply_times
        needs = {
            f"Poisson demand, but its law is {network.demand_law}": not is_poisson(law),
            "continuous review, but a review_period is given": times.review_period.any(),
            "exponential lead times, but a lead_time_sd is given": times.lead_time_sd.any(),
        }
        for need, is_unmet in needs.items():
            if is_unmet:
                raise InputError(f"Exact evaluation of a network needs {need}. {ADVICE}")
        super().__init__(network, law, "exact")
        self._known: dict[tuple[int, ...], Service] = {}
        self._work, self._withins = _OVERHEAD, np.array(network.withins)
        # A position is uniform over its lot only if what is reordered does not depend on stock.
        if self.layout.has_emergency or self.layout.lends.any():
            self.held_share_of_lot = 0

    def service(self, parts: Ints, policies: Ints) -> Service:
        keys = list(map(tuple, np.c_[parts, policies].tolist()))
        for key in keys:
            if key not in self._known:
                chain = Chain(self.network, key[0], np.array(key[1:]))
                self._known[key] = chain.service(self._withins)
                self._work += _OVERHEAD + len(chain.chance)
        return Service(*map(np.array, zip(*(self._known[key] for key in keys), strict=True)))

    def policies_of(self, plan: Plan) -> Ints:
        policies = super().policies_of(plan)
        if (cells := (np.hsplit(policies, 3)[1] > 1) & ~self.layout.buys).any():
            raise InputError(
                f"The plan orders in lots {places(self.network, cells)}. Exact evaluation of a "
                f"network needs a supplier to resupply one for one. {ADVICE}"
            )
        return policies

    @property
    def most_listed(self) -> int:
        return _MOST_WORK_FOR_A_PROOF * (len(self._known) + 1) // self._work

    def price(self, multipliers: Floats, near: Columns, prove: bool) -> Pricing:
        best, parts = near, np.flatnonzero(~self.pinned)
        while len(parts) and not self.out_of_time():
            here = best.take(parts)
            tried = Columns.join([here, possible_neighbours(self, here, self.moves()).columns])
            tried = tried.by_part()
            found = tried.take(tried.best_rows(tried.value(multipliers)))
            best, parts = best.replaced(found), parts[(found.policy != here.policy).any(axis=1)]
        if not prove:
            return Pricing(best, np.full(len(best.part), -np.inf))
        return self.listed_pricing(multipliers, best) or Pricing(best, self.least_cost())
