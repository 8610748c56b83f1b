"""How each key of a result is shown: as money, a duration, a share or a plain number."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Literal

import numpy as np
import pandas as pd

from jaxinv._core.fields import LEVEL_PREFIX
from jaxinv._core.targets import LIMITS
from jaxinv._core.time_units import convert_time, everyday_unit
from jaxinv._reports import text

# Beside a simulated KEY stand the half-width of its interval and the model's own figure.
HALFWIDTH, MODEL = "_halfwidth", "_model"
_MONEY = {
    *("cost", "saving", "lower_bound", "price", "holding_cost"),
    *("investment", "purchase", "value", "spent", "money"),
}
_DURATIONS = {"wait", "max_wait", "window", "horizon", "mtbf", "cover", "max_cover"}
_SHARES = {"direct", "in_window", "share", "changes", "max_changes"}
_SCOPED = tuple(f"{name.partition('_')[2]}." for name in LIMITS)  # a measure, then its scope
_LABELS = {"sku": "Part", "max_wait": "Target", "in_window": "Within window"}

Kind = Literal["money", "duration", "gap", "uptime", "share", "number"]
_STYLES: dict[str, Callable[[float], str]] = {
    "money": text.money,
    "gap": text.fine_share,
    "uptime": text.uptime,
    "share": text.share,
    "number": text.number,
}


def heading(key: str) -> str:
    if key.startswith(LEVEL_PREFIX):
        return f"Critical level, {key.partition('.')[2]}"
    if key.startswith(_SCOPED):
        measure, _, scope = key.partition(".")
        return f"{text.label(measure)}, {scope}"
    if key.endswith(MODEL):
        return f"{heading(key.removesuffix(MODEL))} (model)"
    if key.startswith("scale."):
        return f"Factor on {key.partition('.')[2]}"
    if key.startswith("set."):
        return text.label(key.partition(".")[2])
    return _LABELS.get(key) or text.label(key)


def is_missing(value: object) -> bool:
    return (
        value is None or value is pd.NA or (isinstance(value, float) and not math.isfinite(value))
    )


def _rounded(estimate: float, halfwidth: float) -> tuple[float, float]:
    """Two digits of the half-width, and the estimate's to match: the rest is noise."""
    decimals = max(0, 1 - math.floor(math.log10(halfwidth)))
    return round(estimate, decimals), round(halfwidth, decimals)


@dataclass(frozen=True)
class Formats:
    """Formats for results whose numbers are in `time_unit`."""

    time_unit: str

    def length_of(self, unit: str) -> float:
        """One `unit`, in the time unit."""
        return convert_time(1, unit, self.time_unit)

    def is_duration(self, key: str) -> bool:
        name = key.removeprefix("set.")
        timed = name in _DURATIONS or name.endswith(("_time", "_wait"))
        timed = timed or name.startswith("wait.")
        return timed and not key.startswith("scale.")

    def everyday_unit(self, span: float) -> str:
        return everyday_unit(span, self.time_unit)

    def duration(self, span: float, unit: str | None = None) -> str:
        if span == 0:
            return "0"
        unit = unit or self.everyday_unit(span)
        amount = text.number(span / self.length_of(unit))
        return f"{amount} {unit}{'' if amount == '1' else 's'}"

    def cost_rate(self, cost: float) -> str:
        return f"{text.money(cost)} {text.per(self.time_unit)}"

    def value(
        self, key: str, value: object, halfwidth: float | None = None, unit: str | None = None
    ) -> str:
        """One value under its key, with its 95% interval if it has one."""
        if is_missing(value):
            return text.MISSING
        if isinstance(value, bool | np.bool_):
            return "yes" if value else "no"
        if isinstance(value, list | tuple | np.ndarray):
            return ", ".join(self.value(key, each) for each in value) or "none"
        if isinstance(value, Mapping):
            return ", ".join(f"{name}: {self.value(key, each)}" for name, each in value.items())
        if not isinstance(value, Real):
            return str(value)
        if not halfwidth or is_missing(halfwidth):
            return self._style(key, unit)(float(value))
        if not self.is_duration(key):
            style = self._style(key, unit)
            style = text.number if style is text.money else style
            return " ± ".join(map(style, _rounded(float(value), halfwidth)))
        unit = unit or self.everyday_unit(max(float(value), halfwidth))
        amounts = _rounded(float(value) / self.length_of(unit), halfwidth / self.length_of(unit))
        return f"{' ± '.join(map(text.number, amounts))} {unit}s"

    def kind(self, key: str) -> Kind:
        if key.startswith("scale."):
            return "number"
        key = key.removeprefix("set.").removeprefix("exact_").partition(".")[0]
        key = key.removesuffix(MODEL).removesuffix(HALFWIDTH)
        if key in _MONEY or key.endswith("_cost"):
            return "money"
        if self.is_duration(key):
            return "duration"
        if key in ("gap", "gain"):
            return "gap"
        if key.endswith("availability"):
            return "uptime"
        if key.removeprefix("min_") in _SHARES or key.endswith(("_share", "fill_rate")):
            return "share"
        return "number"

    def _style(self, key: str, unit: str | None) -> Callable[[float], str]:
        kind = self.kind(key)
        return (lambda span: self.duration(span, unit)) if kind == "duration" else _STYLES[kind]
