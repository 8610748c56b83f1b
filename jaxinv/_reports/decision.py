"""The few facts that a result opens with: cost, investment, targets and proof."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from jaxinv._core.network import Network
from jaxinv._core.result import Result
from jaxinv._reports import text
from jaxinv._reports.changes import planned_stock
from jaxinv._reports.formats import HALFWIDTH, MODEL, Formats
from jaxinv._reports.service import simulated_targets

Tone = Literal["plain", "good", "bad"]
_VERIFIED: dict[str, tuple[str, Tone]] = {
    "confirmed": ("Confirms the targets", "good"),
    "consistent": ("Agrees with the model", "good"),
    "undecided": ("Too close to tell", "plain"),
    "missed": ("Shows a missed target", "bad"),
    "no targets": ("No target to verify", "plain"),
}


class Fact(NamedTuple):
    label: str
    value: str
    note: str = ""
    tone: Tone = "plain"


def provenance(result: Result, network: Network) -> str:
    """What was computed, and for which problem, in a line."""
    how = "a given plan" if result.method == "evaluate" else f"method {result.method}"
    if result.method == "simulate":
        run = result.simulation
        how = f"beside a simulation of {run['demands']:,} demands with seed {run['seed']}"
    places = network.settings.get("warehouses", len(network.locations.name))
    return (
        f"Model {result.model}, {result.evaluation} evaluation, {how}; "
        f"{text.counted(len(network.parts.sku), 'part')} at {text.counted(places, 'location')}"
    )


def facts(result: Result, network: Network) -> list[Fact]:
    formats = Formats(result.time_unit)
    found = [*_cost(result, formats), *_schedule(result, formats), *_investment(result, network)]
    if result.model != "reallocation":  # which has no targets
        found.append(_targets(result, network))
    if result.status != "infeasible" and result.method not in ("evaluate", "simulate"):
        found.append(_proof(result, formats))
    return [*found, *_exact_recheck(result, formats), *_verification(result, formats)]


def _figure(result: Result, formats: Formats, key: str) -> tuple[str, str]:
    """A figure of the result and, if it was simulated, a note with the model's."""
    figures = result._details
    shown = formats.value(key, getattr(result, key), figures.get(key + HALFWIDTH))
    if key + MODEL not in figures:
        return shown, ""
    return shown, f"simulated; the model gives {formats.value(key, figures[key + MODEL])}"


def _cost(result: Result, formats: Formats) -> Iterator[Fact]:
    if result.cost is not None:
        cost, note = _figure(result, formats, "cost")
        yield Fact("Cost", f"{cost} {text.per(result.time_unit)}", note)


def _schedule(result: Result, formats: Formats) -> Iterator[Fact]:
    if hasattr(result, "instants"):
        instants = ", ".join(map(text.number, result.instants))
        yield Fact("Reallocate at", f"{result.time_unit} {instants}" if instants else "no time")
    if hasattr(result, "backorders"):
        backorders, note = _figure(result, formats, "backorders")
        yield Fact("Backorders", backorders, note or "expected in a cycle")


def _investment(result: Result, network: Network) -> Iterator[Fact]:
    stock = planned_stock(result, network)
    if stock is None:
        return
    units, price = stock.sum(axis=1), network.parts.price
    held, priced = text.counted(units.sum(), "unit"), ~np.isnan(price)
    if not priced.any():
        yield Fact("Stock", held)
        return
    unpriced = int(np.count_nonzero(units[~priced]))
    caveat = f"; leaves out {text.counted(unpriced, 'part')} without a price" if unpriced else ""
    yield Fact("Investment", text.money(units[priced] @ price[priced]), f"in {held}{caveat}")


def _targets(result: Result, network: Network) -> Fact:
    if result.status == "infeasible":
        parts = getattr(result, "parts", pd.DataFrame())
        missed = int((parts["status"] == "infeasible").sum()) if "status" in parts else 0
        note = f"for {missed:,} of {text.counted(len(parts), 'part')}" if missed else ""
        return Fact("Targets", "Not met", note, "bad")
    simulated = simulated_targets(result)
    if simulated is not None and (simulated["verdict"] == "undecided").any():
        return Fact("Targets", "Too close to tell", "none is shown to be missed")
    has_targets = (
        np.isfinite(network.groups.max_wait).any()
        or result.model == "availability"
        or bool(network.settings.keys() & {"min_direct", "min_in_window"})
    )
    if not has_targets:
        return Fact("Targets", "None set")
    if simulated is not None:
        return Fact("Targets", "All met", "in simulation", "good")
    return _targets_by_model(result)


def _targets_by_model(result: Result) -> Fact:
    """Met by the model's figures. If those are approximate, something else has to confirm it."""
    rechecked = getattr(result, "exact", {}).get("meets_targets")
    confirmed = getattr(result, "verification", {}).get("outcome") == "confirmed"
    if rechecked is not None and not rechecked:
        return Fact("Targets", "Missed when checked exactly", f"met only {_basis(result)}", "bad")
    if result.evaluation == "exact" or rechecked or confirmed:
        return Fact("Targets", "All met", tone="good")
    return Fact("Targets", "Met by approximation", f"{_basis(result)}; confirm it by simulation")


def _basis(result: Result) -> str:
    return "" if result.evaluation == "exact" else f"under {result.evaluation} evaluation"


def _proof(result: Result, formats: Formats) -> Fact:
    if result.status == "optimal":
        return Fact("Optimality", "Proven optimal", _basis(result), "good")
    if result.gap is not None and result.lower_bound is not None:
        note = f"proven: no plan costs less than {formats.cost_rate(result.lower_bound)}"
        within = f"Within {text.fine_share(result.gap)}"
        return Fact("Optimality", within, f"{note} {_basis(result)}".rstrip())
    if result.bound_estimate is not None:
        note = f"an estimate of the least cost is {formats.cost_rate(result.bound_estimate)}"
        return Fact("Optimality", "Not proven", note)
    return Fact("Optimality", "Not proven")


def _exact_recheck(result: Result, formats: Formats) -> Iterator[Fact]:
    cost = getattr(result, "exact", {}).get("cost")
    if cost is not None:
        yield Fact("Exact cost", formats.cost_rate(cost), "the same plan, evaluated exactly")


def _verification(result: Result, formats: Formats) -> Iterator[Fact]:
    if not hasattr(result, "verification"):
        return
    record = result.verification
    value, tone = _VERIFIED[record["outcome"]]
    note = f"{record['demands']:,} demands"
    if record["added_units"]:
        extra = formats.value("cost", record["extra_cost"], record["extra_cost" + HALFWIDTH])
        added = text.counted(record["added_units"], "unit")
        note = f"after adding {added}, for {extra} more {text.per(result.time_unit)}"
    yield Fact("Simulation", value, note, tone)
