"""A plan for each scenario of a relaxation, and for few parts a proof."""

import numpy as np

from jaxinv._core.options import OPTIMAL_GAP, TARGET_ROUNDING
from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._engine.beam import STYLES, Style
from jaxinv._solvers.portfolio import Columns
from jaxinv._solvers.stacked.pool import Pool, empty_pool
from jaxinv._solvers.stacked.relaxation import Relaxation
from jaxinv._solvers.stacked.steps import each_scenario, round_pools

FEW_PARTS = 8  # for which listing and a beam search can prove the optimum
MOST_LISTED = 4096  # policies of one scenario
_PLACES_FOR_A_PROOF = 64  # policies of a part; a bound covers those left out
_MOST_RAISES = 10  # which lift the multipliers a hundredfold
_NEAR_ENOUGH = 0.007  # a plan this near to the dual value gets no search in a further style


class Plans:
    """The cheapest plan so far that meets each scenario's targets; its cost is inf if none does."""

    def __init__(self, relaxation: Relaxation) -> None:
        self._relaxation = relaxation
        self._pool = Pool._make(field.copy() for field in relaxation.pool)
        self.policy = relaxation.portfolio.start.copy()
        self.cost = np.full(relaxation.count, np.inf)
        self.bound = relaxation.bound.copy()

    def find(self, estimate: Floats) -> None:
        """`estimate` is each scenario's dual value."""
        relaxation = self._relaxation
        self._find_any()
        for style in STYLES[1:]:
            far = np.flatnonzero(
                np.isfinite(self.cost) & (self.cost > estimate * (1 + _NEAR_ENOUGH))
            )
            if not len(far) or relaxation.parts <= FEW_PARTS:
                return
            self._round(far, self._pool.of(relaxation.parts_of(far)), style)

    def _find_any(self) -> None:
        """Round the pools. Where they hold no plan, add the best policies at higher multipliers."""
        relaxation = self._relaxation
        lacking, raised = np.arange(relaxation.count), relaxation.multipliers
        everything, pool = relaxation.parts_of(lacking), self._pool
        for _ in range(_MOST_RAISES):
            parts = relaxation.parts_of(lacking)
            self._round(lacking, pool.of(parts), STYLES[0])
            if not len(lacking := lacking[np.isinf(self.cost[lacking])]):
                return
            parts = relaxation.parts_of(lacking)
            raised = 1.6 * np.maximum(raised, 0.1 * relaxation.levels.mean(axis=1, keepdims=True))
            near = relaxation.best(parts if relaxation.portfolio.searches_locally else everything)
            found = relaxation.portfolio.improved(relaxation.prices(raised), near)
            found = found.take(np.isin(found.part, parts))
            joined = relaxation.scaled(found).beside(pool.of(parts))
            rank = joined.value(raised[parts // relaxation.parts])
            pool.put(parts, joined.least(rank, relaxation.places))

    def close_gaps(self, wanted: Bools) -> None:
        """List every policy that a cheaper plan could hold, and search those."""
        relaxation = self._relaxation
        open_gap = wanted & np.isfinite(self.cost) & (self.cost > self.bound * (1 + OPTIMAL_GAP))
        if not open_gap.any() or (listed := self._listed(np.flatnonzero(open_gap))) is None:
            return
        counts = relaxation.by_scenario(np.bincount(listed.part, minlength=len(self.policy)))
        complete = open_gap & counts.all(axis=1) & (counts.sum(axis=1) <= MOST_LISTED)
        if complete.any():
            listed = listed.take(complete[listed.part // relaxation.parts]).by_part()
            self.bound = np.fmax(self.bound, self.among(listed))

    def among(self, listed: Columns) -> Floats:
        """Search these policies, sorted by part, of all the parts of some scenarios.

        Gives those scenarios a cost that no plan of these policies goes below, and the others 0.
        """
        scenarios = np.unique(listed.part // self._relaxation.parts)
        pool, left_out = self._most_promising(listed, scenarios)
        passed_over = np.minimum(self._round(scenarios, pool, Style(0, 0.2)), left_out)
        bound = np.zeros(len(self.cost))
        bound[scenarios] = np.minimum(self.cost[scenarios], passed_over)
        return bound

    def _round(self, scenarios: Ints, pool: Pool, style: Style) -> Floats:
        """Keep what is better. Gives a bound on the plans of these pools that were passed over."""
        relaxation = self._relaxation
        batch = *map(relaxation.by_scenario, pool[1:3]), relaxation.multipliers[scenarios]
        choice, passed_over = each_scenario(
            round_pools, *batch, np.full((len(scenarios), 2), style, float)
        )
        plan = pool.at(np.arange(choice.size), choice.reshape(-1, 1))
        policy, cost, usage = (relaxation.by_scenario(field[:, 0]) for field in plan[:3])
        met = (usage.sum(axis=1) <= 1 + TARGET_ROUNDING).all(axis=1)
        better = met & (cost.sum(axis=1) < self.cost[scenarios])
        self.cost[scenarios[better]] = cost[better].sum(axis=1)
        relaxation.by_scenario(self.policy)[scenarios[better]] = policy[better]
        return passed_over

    def _listed(self, scenarios: Ints) -> Columns | None:
        """The policies within these scenarios' gaps. Those with too many do not hinder the rest."""
        relaxation = self._relaxation
        least = relaxation.by_scenario(relaxation.lower_bounds)
        dual = least.sum(axis=1) - relaxation.multipliers.sum(axis=1)
        ceiling = least - 1e-9 * abs(least)
        ceiling[scenarios] = (least + (self.cost * (1 + 1e-9) - dual)[:, None])[scenarios]
        most = MOST_LISTED * len(scenarios) + len(self.policy)
        listed = relaxation.portfolio.within(relaxation.prices(), ceiling.ravel(), most)
        if listed is not None:
            return listed.take(np.isin(listed.part // relaxation.parts, scenarios))
        halves = map(self._listed, np.array_split(scenarios, 2)) if len(scenarios) > 1 else ()
        found = [half for half in halves if half is not None]
        return Columns.join(found) if found else None

    def _most_promising(self, listed: Columns, scenarios: Ints) -> tuple[Pool, Floats]:
        """Pools of the listed columns, and a bound on any plan with a column that did not fit.

        Such a plan costs at least the dual value plus the column's loss, and at least the column's
        cost plus the least of the other parts. It may also be sure to miss a target.
        """
        relaxation, places = self._relaxation, _PLACES_FOR_A_PROOF
        columns = relaxation.scaled(listed)
        _, first, part = np.unique(listed.part, return_index=True, return_inverse=True)

        def with_the_best_of_the_others(values: Floats) -> Floats:
            least = np.minimum.reduceat(values, first)
            return values - least[part] + relaxation.by_scenario(least).sum(axis=1)[scenario]

        scenario, multipliers = part // relaxation.parts, relaxation.by_part(listed.part)
        value = with_the_best_of_the_others(columns.value(multipliers)[:, 0])
        bound = np.fmax(value - multipliers.sum(axis=1), with_the_best_of_the_others(listed.cost))
        bound[(with_the_best_of_the_others(columns.usage[:, 0]) > 1 + 1e-9).any(axis=1)] = np.inf
        order = np.lexsort((bound.astype(np.float32), part))
        place = np.arange(len(order)) - first[part]
        fits = place < places
        pool = empty_pool(len(first), places, listed.policy.shape[1], multipliers.shape[1])
        for field, given in zip(pool, columns, strict=True):
            field[part[fits], place[fits]] = given[order[fits], 0]
        left_out = np.full(len(scenarios), np.inf)
        np.minimum.at(left_out, scenario[~fits], bound[order[~fits]])
        return pool, left_out
