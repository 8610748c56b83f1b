"""Service against target, as the model gives it or as a simulation measured it."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxinv._core.network import Network
from jaxinv._core.options import TARGET_ROUNDING
from jaxinv._core.result import Result
from jaxinv._reports.formats import HALFWIDTH, MODEL, Formats, is_missing
from jaxinv._reports.tables import Bar, Table, left_out

_VERDICTS = {"met": "met", "missed": "MISSED", "undecided": "too close to tell", None: ""}


class _Measure(NamedTuple):
    name: str
    key: str
    figures: Mapping[str, Any]  # the value under `key`, and what a simulation sets beside it
    target: float | None
    verdict: str | None
    full_scale: float
    unit: str | None = None


def service(result: Result, network: Network, formats: Formats, most_rows: int) -> Table | None:
    """Each measure of service beside its target, the missed ones first."""
    shares = list(_shares(result, network, formats))
    measures = [*shares, *_waits(result, formats, "Mean wait, " if shares else "")]
    if not measures:
        return None
    measures.sort(key=lambda measure: measure.verdict != "missed")
    shown = measures[:most_rows]
    columns = {
        "Measure" if shares else "Group": [measure.name for measure in shown],
        "Service" if shares else "Mean wait": [_figure(measure, formats) for measure in shown],
    }
    if is_simulated(result):
        columns["Simulated" if shares else "Simulated wait"] = columns.popitem()[1]
        columns["Model"] = [_figure(measure, formats, MODEL) for measure in shown]
    numeric = [False] + [True] * (len(columns) - 1)
    targeted = any(measure.target is not None for measure in shown)
    if targeted:
        columns["Target"] = [formats.value(m.key, m.target, unit=m.unit) for m in shown]
        columns[""] = [_VERDICTS[measure.verdict] for measure in shown]
        numeric += [True, False]
    return Table(
        "Service against target" if targeted else "Service",
        list(columns),
        numeric,
        [list(row) for row in zip(*columns.values(), strict=True)],
        left_out(len(measures), most_rows, "groups"),
        [_bar(measure) for measure in shown],
    )


def is_simulated(result: Result) -> bool:
    """True of `simulate`, and of a solved plan that verification has mended."""
    return hasattr(result, "simulation")


def simulated_targets(result: Result) -> pd.DataFrame | None:
    """The simulation's verdict on each target, which allows for its own noise."""
    return result.simulation["targets"] if is_simulated(result) else None


def _figure(measure: _Measure, formats: Formats, suffix: str = "") -> str:
    key, figures = measure.key + suffix, measure.figures
    return formats.value(key, figures.get(key), figures.get(key + HALFWIDTH), measure.unit)


def _bar(measure: _Measure) -> Bar:
    length = min(measure.figures[measure.key] / measure.full_scale, 1)
    target = None if measure.target is None else measure.target / measure.full_scale
    return Bar(length, target, measure.verdict == "missed")


def _simulated_verdicts(result: Result) -> dict[tuple[str, str], str]:
    targets = simulated_targets(result)
    if targets is None:
        return {}
    keys = zip(targets["target"], targets["subject"].fillna(""), strict=True)
    return dict(zip(keys, targets["verdict"], strict=True))


def _shares(result: Result, network: Network, formats: Formats) -> Iterator[_Measure]:
    simulated, window = _simulated_verdicts(result), network.settings.get("window", 0)
    names = {"direct": "Served from the shelf", "in_window": f"Within {formats.duration(window)}"}
    for key, name in names.items():
        value, target = result._details.get(key), network.settings.get(f"min_{key}")
        if is_missing(value):
            continue
        verdict = None
        if target is not None:
            verdict = "missed" if value < target * (1 - TARGET_ROUNDING) else "met"
        verdict = simulated.get((f"min_{key}", ""), verdict)
        yield _Measure(name, key, result._details, target, verdict, 1)


def _waits(result: Result, formats: Formats, prefix: str) -> Iterator[_Measure]:
    if "wait" not in result.groups:
        return
    simulated = _simulated_verdicts(result)
    groups = result.groups[result.groups["wait"].notna()]
    spans = groups[["wait", "max_wait"]].to_numpy(dtype=float)
    longest = spans[np.isfinite(spans)].max(initial=0) or 1
    for group in groups.to_dict("records"):
        target = None if is_missing(group["max_wait"]) else group["max_wait"]
        verdict = None
        if target is not None:
            verdict = "missed" if group["wait"] > target * (1 + TARGET_ROUNDING) else "met"
        verdict = simulated.get(("max_wait", group["group"]), verdict)
        unit = formats.everyday_unit(target or longest)
        yield _Measure(prefix + group["group"], "wait", group, target, verdict, longest, unit)
