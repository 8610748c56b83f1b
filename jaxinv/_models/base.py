"""What the public functions ask of every model."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from jaxinv._core.network import Network, Plan
from jaxinv._core.options import Options
from jaxinv._core.result import Result
from jaxinv._core.types import Floats


class Model(ABC):
    """One problem under one model. Building it checks the input and does no heavy work."""

    methods: ClassVar[tuple[str, ...]] = ("auto",)
    factored: ClassVar[tuple[str, ...]] = ()  # the inputs whose `network.factor` it honours
    stacks: ClassVar[bool] = False  # a result of several copies has `_by_copy`

    def __init__(self, network: Network, evaluation: str) -> None:
        self.network = network
        self.evaluation = evaluation  # what runs: never "auto"
        self.warnings: list[str] = []

    @abstractmethod
    def solve(self, options: Options) -> Result:
        """Find a plan. If none meets the targets, a warning of the result says which fail."""

    @abstractmethod
    def evaluate(self, plan: Plan) -> Result:
        """Cost and service of a plan. Its status is `infeasible` if it misses a target."""

    def with_stock(self, plan: Plan, stock: Floats) -> Plan:
        """`plan` with other stock, [P, L], and whatever else must change with it."""
        at_home = stock[:, self.network.groups.location]
        levels = np.minimum(plan.critical_levels, at_home).astype(np.int64)
        return replace(plan, stock=stock, critical_levels=levels)

    def result(
        self,
        method: str,
        *,
        warnings: Sequence[str] = (),
        details: Mapping[str, object] | None = None,
        **fields: Any,
    ) -> Result:
        """A result of this model, with the warnings about its input in front."""
        return Result(
            model=self.network.model,
            evaluation=self.evaluation,
            method=method,
            time_unit=self.network.time_unit,
            warnings=tuple(dict.fromkeys([*self.network.warnings, *self.warnings, *warnings])),
            _details={**self._totals(fields.get("plan")), **(details or {})},
            **fields,
        )

    def _totals(self, plan: pd.DataFrame | None) -> dict[str, float | None]:
        """The fill rates, the stock's worth, and that of the units not owned; None if unknown."""
        if plan is None or "stock" not in plan:
            return {}
        price, owned = self.network.parts.price, self.network.owned
        units = plan["stock"].to_numpy(float).reshape(len(price), -1).sum(axis=1)
        sums = {"investment": units, "purchase": np.maximum(units - owned, 0)}
        worth = {name: float(price[count > 0] @ count[count > 0]) for name, count in sums.items()}
        rate = self.network.location_rate.ravel()
        if "fill_rate" in plan and plan["fill_rate"].dtype == float and rate.any():
            met, asked = plan["fill_rate"].to_numpy()[rate > 0], rate[rate > 0]
            worth["fill_rate"] = float(asked @ met / rate.sum())
            value = asked * np.repeat(price, len(rate) // len(price))[rate > 0]
            worth["value_fill_rate"] = float(value @ met / value.sum()) if value.any() else np.nan
        return {name: None if np.isnan(value) else value for name, value in worth.items()}
