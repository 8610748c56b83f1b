"""What a caller asks of a solve, and when a plan counts as feasible or optimal."""

import time
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from optax import GradientTransformation

METHODS = ("auto", "greedy", "lagrangian", "column-generation", "level-cut", "item")
BATCHED = "batched"  # the method of a sweep that solves its scenarios side by side

OPTIMAL_GAP = 1e-6
# A target counts as met within this relative margin, which covers the rounding of a long sum.
TARGET_ROUNDING = 1e-12
# A free part is stocked until no more than this share of its demand has to wait.
NEGLIGIBLE_SHARE = 1e-12
# Of a time limit, for the last batch of work, a quick bound and the result's tables. Those take
# about a second for 5,000 parts at 20 sites.
_SHARE_TO_FINISH, _MOST_SECONDS_TO_FINISH = 0.2, 3.0


@dataclass(frozen=True)
class Options:
    method: str = "auto"
    gap: float | None = None  # None: stop by the default limits on work
    time_limit: float | None = None  # seconds
    step_rule: "GradientTransformation | None" = None  # of `lagrangian`
    iterations: int | None = None  # of `lagrangian`
    started: float = field(default_factory=time.monotonic)

    @property
    def deadline(self) -> float:
        """When searches end, on the clock `time.monotonic`."""
        if self.time_limit is None:
            return float("inf")
        kept = min(_SHARE_TO_FINISH * self.time_limit, _MOST_SECONDS_TO_FINISH)
        return self.started + self.time_limit - kept

    def restarted(self) -> "Options":
        """For another solve, which has the whole time limit."""
        return Options(self.method, self.gap, self.time_limit)

    def seconds_left(self) -> float:
        return max(0.0, self.deadline - time.monotonic())

    def out_of_time(self) -> bool:
        return self.seconds_left() == 0


def relative_gap(cost: float | None, bound: float | None) -> float | None:
    """(cost - bound) / bound, or None where that has no meaning."""
    if cost is None or bound is None:
        return None
    if cost <= bound:
        return 0.0
    return (cost - bound) / bound if bound > 0 else None
