"""What a search for multipliers has learnt so far: policies, bounds and the best plan."""

import numpy as np

from jaxinv._core.options import OPTIMAL_GAP, relative_gap
from jaxinv._core.types import Floats
from jaxinv._solvers import greedy
from jaxinv._solvers.outcome import Outcome
from jaxinv._solvers.portfolio import TIE, Columns, Portfolio
from jaxinv._solvers.targets import Targets


class DualSearch:
    """Starts from the greedy plan, so there is something to return at any time."""

    def __init__(self, portfolio: Portfolio) -> None:
        self.portfolio = portfolio
        self.targets = Targets.of(portfolio)
        self.plan, self.multipliers = greedy.build_up(portfolio)
        self.menu = self.plan  # every policy that pricing has found, sorted by part
        self.bound = 0.0  # proven; no cost is negative
        self.pricing_is_exact = False  # as of the last pricing
        self.history: list[dict[str, float]] = []

    @property
    def cost(self) -> float:
        return float(self.plan.cost.sum()) if self.portfolio.meets_targets(self.plan) else np.inf

    def offer(self, plan: Columns) -> None:
        self.plan = self.portfolio.better(self.plan, plan)

    def on_menu(self, multipliers: Floats) -> tuple[Columns, float]:
        """The best known policies at these multipliers, and the dual value that they suggest."""
        value = self.menu.value(multipliers)
        rows = self.menu.best_rows(value)
        return self.menu.take(rows), self.targets.dual(value[rows], multipliers)

    def price(self, multipliers: Floats, prove: bool = False) -> float:
        """Ask the model for the best policies. Gives the dual value as it then stands."""
        known = self.on_menu(multipliers)[0]
        best, floor = self.portfolio.price(multipliers, known, prove)
        value, known_value = best.value(multipliers), known.value(multipliers)
        self.extend(best.take(value < known_value * (1 - TIE)))
        self.offer(best)
        value = np.minimum(value, known_value)
        self.bound = max(self.bound, self.targets.dual(floor, multipliers))
        self.pricing_is_exact = bool(
            (value - floor).sum() <= 1e-2 * OPTIMAL_GAP * value.sum() + 1e-9
        )
        self.record()
        return self.targets.dual(value, multipliers)

    def extend(self, columns: Columns) -> None:
        if len(columns.part):
            self.menu = Columns.join([self.menu, columns]).by_part()

    def record(self) -> None:
        self.history.append(
            {"iteration": len(self.history), "lower_bound": self.bound, "upper_bound": self.cost}
        )

    def estimate(self) -> float:
        """The best guess at a bound: the proven one, or more where pricing was heuristic."""
        if self.pricing_is_exact:
            return self.bound
        return max(self.bound, min(self.on_menu(self.multipliers)[1], self.cost))

    def is_within(self, gap: float) -> bool:
        reached = relative_gap(self.cost, self.estimate())
        return reached is not None and reached <= gap

    def outcome(self, *notes: str) -> Outcome:
        self.record()
        return Outcome(
            self.plan,
            lower_bound=self.bound,
            bound_estimate=None if self.pricing_is_exact else self.estimate(),
            multipliers=self.multipliers,
            history=tuple(self.history),
            notes=notes,
        )
