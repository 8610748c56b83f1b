"""What every solver returns."""

from typing import NamedTuple

from jaxinv._core.types import Floats
from jaxinv._solvers.portfolio import Columns


class Outcome(NamedTuple):
    plan: Columns  # the best one found; it misses a target only if no plan found meets them all
    lower_bound: float | None = None  # proven over all policies
    bound_estimate: float | None = None  # set only where pricing was heuristic
    multipliers: Floats | None = None  # [G]
    history: tuple[dict[str, float], ...] = ()  # iteration, lower_bound, upper_bound
    notes: tuple[str, ...] = ()
