"""The one result type, and its JSON form."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxinv._core.fields import LEVEL_PREFIX
from jaxinv._core.options import OPTIMAL_GAP, relative_gap

FORMAT = 1
_LEADING_KEYS = (
    *("format", "model", "evaluation", "method", "time_unit", "status", "cost", "costs"),
    *("lower_bound", "gap", "bound_estimate", "groups", "plan", "warnings"),
)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result:
    """A plan with its cost, its service and what is proven about it.

    Every key of the JSON form is an attribute, a model's own keys included. Tables are DataFrames.
    """

    model: str
    evaluation: str
    method: str
    time_unit: str
    status: str
    cost: float | None = None
    costs: Mapping[str, float] = field(default_factory=dict)
    lower_bound: float | None = None
    gap: float | None = None
    bound_estimate: float | None = None
    groups: pd.DataFrame = field(default_factory=pd.DataFrame)
    plan: pd.DataFrame = field(default_factory=pd.DataFrame)
    warnings: tuple[str, ...] = ()
    _details: Mapping[str, Any] = field(default_factory=dict)  # keys that only some results have

    if TYPE_CHECKING:  # the types of those that no one model owns
        fill_rate: float = field(init=False)
        line_fill_rate: float = field(init=False)
        value_fill_rate: float | None = field(init=False)
        fill_rate_interval: list[float] = field(init=False)
        investment: float | None = field(init=False)
        purchase: float | None = field(init=False)
        targets: pd.DataFrame = field(init=False)
        history: pd.DataFrame = field(init=False)
        buy_list: pd.DataFrame = field(init=False)
        orders: pd.DataFrame = field(init=False)
        cancellations: pd.DataFrame = field(init=False)
        changes: pd.DataFrame = field(init=False)
        exceptions: pd.DataFrame = field(init=False)
        comparisons: pd.DataFrame = field(init=False)

    @property
    def format(self) -> int:
        return FORMAT

    def __getattr__(self, name: str) -> Any:
        details = self.__dict__.get("_details", {})
        if name not in details:
            raise AttributeError(f"this result has no {name!r}")
        return details[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._details]

    def __repr__(self) -> str:
        return f"<Result {self.model}: {self.status}, cost {self.cost}, gap {self.gap}>"

    def to_dict(self) -> dict[str, Any]:
        """The JSON document as Python values. NaN and infinity become None."""
        return {key: plain(getattr(self, key)) for key in (*_LEADING_KEYS, *self._details)}

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), allow_nan=False)


def extended(result: Result, *warnings: str, **details: object) -> Result:
    """With more warnings, after its own, and more keys."""
    return replace(
        result, warnings=(*result.warnings, *warnings), _details={**result._details, **details}
    )


def verdict(objective: float, lower_bound: float | None, feasible: bool) -> dict[str, Any]:
    """The `status`, `lower_bound` and `gap` of a plan, given a proven bound or None."""
    if not feasible:
        return {"status": "infeasible", "lower_bound": lower_bound, "gap": None}
    if lower_bound is not None and objective < lower_bound <= objective * (1 + OPTIMAL_GAP):
        lower_bound = objective  # rounding only: a larger excess is a fault and must show
    gap = relative_gap(objective, lower_bound)
    status = "optimal" if gap is not None and gap <= OPTIMAL_GAP else "feasible"
    return {"status": status, "lower_bound": lower_bound, "gap": gap}


def plain(value: object) -> object:
    """`value` in the types that JSON has."""
    if isinstance(value, pd.DataFrame):
        return _records(value)
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if value is pd.NA or (isinstance(value, float) and not math.isfinite(value)):
        return None
    return value


def _records(table: pd.DataFrame) -> list[dict[str, object]]:
    columns = {str(name): _plain_column(table[name]) for name in table.columns}
    levels = {
        name.removeprefix(LEVEL_PREFIX): columns.pop(name)
        for name in list(columns)
        if name.startswith(LEVEL_PREFIX)
    }
    if levels:
        columns["critical_levels"] = _rows(levels)
    return _rows(columns)


def _rows(columns: Mapping[str, Sequence[object]]) -> list[dict[str, object]]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _plain_column(column: pd.Series) -> Sequence[object]:
    values = column.to_numpy()
    if values.dtype.kind in "biuf" and np.isfinite(values).all():
        return values.tolist()
    return [cell if isinstance(cell, str) else plain(cell) for cell in column.tolist()]
