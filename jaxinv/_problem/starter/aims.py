"""The targets that `init` assumes, and the price that it gives to parts without one."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxinv import _models
from jaxinv._core.cover import USUAL_YEARS
from jaxinv._problem.problem import Problem, inputs_of, network_of
from jaxinv._problem.starter.tree import in_days

# Each limit's usual value, and what it is a share of. The last needs prices.
_USUAL = {
    "min_fill_rate": (0.95, "units"),
    "min_line_fill_rate": (0.9, "orders"),
    "min_value_fill_rate": (0.85, "value"),
}
# A target allows this many times the shortage that is left with every part at its cap. Any nearer,
# and the last points cost a multiple of the others, and next month's history may not reach them.
_ROOM = 1.25
_SOON = 0.98  # of units, within the time of a lateral

_USUAL_LIMITS = {name: usual for name, (usual, _) in list(_USUAL.items())[:-1]}


class Aims(NamedTuple):
    limits: Mapping[str, float] = _USUAL_LIMITS
    reach: Mapping[str, float] = {}  # of those that were lowered
    stand_in_price: float | None = None
    unpriced: int = 0
    soon: tuple[float, int] | None = None  # the share of units that come within so many days

    def assumptions(self) -> list[str]:
        shares = [f"{limit:.0%} of {_USUAL[name][1]}" for name, limit in self.limits.items()]
        texts = [f"The target is a fill rate of {', '.join(shares)}."]
        texts += [self._of_laterals()] if self.soon else []
        texts.append(f"No level is above {USUAL_YEARS} years' demand, or else the largest order.")
        texts += [self._lowered(name) for name in self.reach]
        return texts + [self._of_prices()] * bool(self.unpriced)

    def target_lines(self) -> list[str]:
        return [
            "# ASSUMED: the shares of demand that are met at once from stock. Cheap bulk parts",
            "# could meet the one of units alone, so whole orders and value have a floor too.",
            *(f"# {self._lowered(name)}" for name in self.reach),
            "targets = [",
            *(f"  {{ {name} = {limit} }}," for name, limit in self.limits.items()),
            *self._lateral_lines(),
            "  # ASSUMED: no level is above the demand of this time, or else the largest order.",
            f'  {{ max_cover = "{USUAL_YEARS} years" }},',
            "]",
        ]

    def setting_lines(self) -> list[str]:
        line = f"stand_in_price = {self.stand_in_price}"
        return [f"# ASSUMED: {self._of_prices()}", line] * bool(self.unpriced)

    def _of_laterals(self) -> str:
        assert self.soon
        return f"{self.soon[0]:.0%} of units come within {in_days(self.soon[1])}, from any site."

    def _lateral_lines(self) -> list[str]:
        if not self.soon:
            return []
        row = f'{{ min_fill_rate = {self.soon[0]}, within = "{in_days(self.soon[1])}" }}'
        return [f"  # ASSUMED: {self._of_laterals()}", f"  {row},"]

    def _lowered(self, name: str) -> str:
        usual, what = _USUAL[name]
        return (
            f"Within that cover no plan fills over {self.reach[name]:.1%} of {what}, so "
            f"{name} is below the usual {usual:.0%}."
        )

    def _of_prices(self) -> str:
        return (
            f"Parts with no price, or with 0 ({self.unpriced:,}), count at {self.stand_in_price}, "
            "the median of the others. At 0, their stock would be free and without end."
        )


def aims_by_prices(problem: Problem) -> Aims:
    """Value counts only where some file gives prices."""
    price = inputs_of(problem).tables["parts"].values.get("price", np.zeros(0))
    if not (price > 0).any():
        return Aims()
    median = float(f"{np.median(price[price > 0]):.3g}")
    limits = {name: usual for name, (usual, _) in _USUAL.items()}
    return Aims(limits, {}, median, int(np.count_nonzero(~(price > 0))))


def within_reach(aims: Aims, problem: Problem, lateral_days: int) -> Aims:
    """Every part at its cap is the best plan for all the aims at once, where sites stand alone."""
    model = _models.build(network_of(problem.changed(set=aims.limits)))
    limits, reach, soon = dict(aims.limits), {}, None
    for name, least in zip(limits, model.least_shortfall(), strict=True):  # type: ignore[attr-defined]
        most = math.floor(100 * (1 - min(_ROOM * least, (1 + least) / 2))) / 100
        if most < limits[name]:
            limits[name], reach[name] = max(most, 0), 1 - least
        elif name == "min_fill_rate" and lateral_days and most > limits[name]:
            soon = min(most, _SOON), lateral_days
    return aims._replace(limits=limits, reach=reach, soon=soon)
