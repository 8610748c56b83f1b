"""Service against target, as the model gives it or as a simulation measured it."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxinv._core.network import Network
from jaxinv._core.options import TARGET_ROUNDING
from jaxinv._core.result import Result
from jaxinv._core.targets import Target
from jaxinv._reports import text
from jaxinv._reports.formats import HALFWIDTH, MODEL, Formats, is_missing
from jaxinv._reports.tables import Bar, Table, left_out

VERDICTS = {"met": "met", "missed": "MISSED", "undecided": "too close to tell", None: ""}

_AMOUNTS = ("wait", "backorders", "stock", "cover", "changes")
_NAMES = {"max_wait": "Mean wait", "min_stock": "Least stock", "max_stock": "Most stock"}
_NAMES |= {"max_cover": "Longest cover", "max_changes": "Levels changed"}


class Measure(NamedTuple):
    name: str
    key: str
    figures: Mapping[str, float]  # the value under `key`, and what a simulation sets beside it
    target: float | None
    verdict: str | None
    unit: str | None = None
    group: str | None = None  # if this is a group's wait


def measures(result: Result, network: Network, formats: Formats) -> list[Measure]:
    """The measures that have a target, missed ones first; without any target, all measures."""
    verdicts = _Verdicts(result, network)
    named = [*_listed(result, network, formats), *_shares(result, network, formats, verdicts)]
    found = [*named, *_waits(result, formats, verdicts)]
    if any(measure.target is not None for measure in found):
        found = [measure for measure in found if measure.target is not None]
    return sorted(found, key=lambda measure: measure.verdict != "missed")


def service(result: Result, network: Network, formats: Formats, most_rows: int) -> Table | None:
    every = measures(result, network, formats)
    if not every:
        return None
    shown, shares = every[:most_rows], any(measure.group is None for measure in every)
    columns = {
        "Measure" if shares else "Group": [str(m.name if shares else m.group) for m in shown],
        "Service" if shares else "Mean wait": [_figure(measure, formats) for measure in shown],
    }
    if is_simulated(result):
        columns["Simulated" if shares else "Simulated wait"] = columns.popitem()[1]
        columns["Model"] = [_figure(measure, formats, MODEL) for measure in shown]
    numeric = [False] + [True] * (len(columns) - 1)
    targeted = any(measure.target is not None for measure in shown)
    if targeted:
        columns["Target"] = [formats.value(m.key, m.target, unit=m.unit) for m in shown]
        columns[""] = [VERDICTS[measure.verdict] for measure in shown]
        numeric += [True, False]
    bars, scale_note = _bars(shown)
    return Table(
        "Service against target" if targeted else "Service",
        list(columns),
        numeric,
        [list(row) for row in zip(*columns.values(), strict=True)],
        left_out(len(every), most_rows, "rows"),
        bars,
        scale_note,
    )


def is_simulated(result: Result) -> bool:
    """True of `simulate`, and of a solved plan that verification has repaired."""
    return hasattr(result, "simulation")


def simulated_targets(result: Result) -> pd.DataFrame | None:
    """The simulation's verdict on each target, which allows for its own noise."""
    return result.simulation["targets"] if is_simulated(result) else None


def _figure(measure: Measure, formats: Formats, suffix: str = "") -> str:
    key, figures = measure.key + suffix, measure.figures
    return formats.value(key, figures.get(key), figures.get(key + HALFWIDTH), measure.unit)


def _bars(measures: list[Measure]) -> tuple[list[Bar | None], str]:
    """Shares on a scale that ends at 100%, each other measure on its own from 0; and a note."""
    ends: dict[str, list[float]] = defaultdict(lambda: [0.0])
    shares = [1.0]
    for measure in measures:
        known = [end for end in (measure.figures[measure.key], measure.target) if end and end > 0]
        (ends[measure.key] if measure.key in _AMOUNTS else shares).extend(known)
    # Shares lie so near 100% that bars from 0 would all look alike.
    lowest = max(0, 1 - 2 * (1 - min(shares))) if min(shares) < 1 else 0

    def length(measure: Measure, value: float) -> float:
        if measure.key in _AMOUNTS:
            return value / (max(ends[measure.key]) or 1)
        return max(0, value - lowest) / (1 - lowest)

    bars: list[Bar | None] = [
        None
        if is_missing(measure.figures[measure.key])
        else Bar(
            length(measure, measure.figures[measure.key]),
            None if measure.target is None else length(measure, measure.target),
            measure.verdict == "missed",
        )
        for measure in measures
    ]
    return bars, f"Bars of shares run from {text.uptime(lowest)} to 100%." if lowest else ""


class _Verdicts:
    """Whether a target is met: as the simulation says if there was one, else by the figure."""

    def __init__(self, result: Result, network: Network) -> None:
        self.simulated: dict[tuple[str, str | None], str] = {}
        targets = simulated_targets(result)
        if targets is None:
            return
        for verdict in ("met", "undecided", "missed"):  # a worse one takes a better one's place
            for row in targets[targets["verdict"] == verdict].itertuples():
                # Under None stands the worst verdict, for a row that sums over several subjects.
                self.simulated[row.target, row.subject] = self.simulated[row.target, None] = verdict
                if network.declaration.parts_alone and row.target == "max_wait":
                    # The subject is "PART: GROUP", and a group gets the worst of its parts.
                    for group in result.groups["group"]:
                        if row.subject.endswith(f": {group}"):
                            self.simulated[row.target, group] = verdict

    def __call__(self, target: str, subject: str, value: float, limit: float | None) -> str | None:
        if limit is None:
            return None
        violation = value - limit if target == "max_wait" else limit - value
        by_figure = "missed" if violation > limit * TARGET_ROUNDING else "met"
        return self.simulated.get((target, subject), self.simulated.get((target, None), by_figure))


def _listed(result: Result, network: Network, formats: Formats) -> Iterator[Measure]:
    """The rows of the `targets` table."""
    table = getattr(result, "targets", pd.DataFrame())
    if len(table) != len(network.targets):
        return
    for target, row in zip(network.targets, table.to_dict("records"), strict=True):
        if target.row is None:
            continue
        key = target.measure
        figures = {key + end: row.get("value" + end, np.nan) for end in ("", HALFWIDTH, MODEL)}
        verdict = row.get("verdict", "met" if row["met"] else "missed")
        if is_missing(figures[key]):  # there is no plan
            verdict = None
        unit = target.unit_for(row["value"], formats.time_unit)
        yield Measure(target_name(target, formats), key, figures, row["limit"], verdict, unit)


def target_name(target: Target, formats: Formats) -> str:
    measure = _NAMES.get(target.name) or text.label(target.measure)
    scope = ", ".join(f"{column} {value}" for column, value in target.scope.items())
    return f"{measure}{target.window(formats.time_unit)}, {scope or target.subject}"


def _shares(
    result: Result, network: Network, formats: Formats, verdicts: _Verdicts
) -> Iterator[Measure]:
    """The measures that are shares, for which each part has a target of its own."""
    parts = getattr(result, "parts", pd.DataFrame())
    window = formats.duration(network.settings.get("window", 0))
    names = {
        "availability": "Availability",
        "direct": "From the shelf",
        "in_window": f"In {window}",
    }
    keys = [key for key in names if key in parts]
    for index, part in enumerate(parts.to_dict("records") if keys else ()):
        for key in (key for key in keys if not is_missing(part[key])):
            target = network.settings.get(f"min_{key}")
            if key == "availability":
                target = network.parts.min_availability[index]
            verdict = verdicts(f"min_{key}", part["sku"], part[key], target)
            yield Measure(f"{names[key]}, {part['sku']}", key, part, target, verdict)


def _waits(result: Result, formats: Formats, verdicts: _Verdicts) -> Iterator[Measure]:
    if "wait" not in result.groups:
        return
    groups = result.groups[np.isfinite(result.groups["wait"])]
    typical = groups["wait"][groups["wait"] > 0].median()
    for group in groups.to_dict("records"):
        target = None if is_missing(group["max_wait"]) else group["max_wait"]
        verdict = verdicts("max_wait", group["group"], group["wait"], target)
        unit = formats.everyday_unit(target or typical)
        name = group["group"]
        yield Measure(f"Mean wait, {name}", "wait", group, target, verdict, unit, name)
