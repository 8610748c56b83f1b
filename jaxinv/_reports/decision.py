"""The few facts that a result opens with: cost, investment, targets and proof."""

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from jaxinv._core.network import Network
from jaxinv._core.result import Result
from jaxinv._reports import laws, monthly, present, text
from jaxinv._reports.formats import HALFWIDTH, MODEL, Formats, is_missing
from jaxinv._reports.service import simulated_targets
from jaxinv._reports.tables import planned_stock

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
    found = [
        *_cost(result, formats),
        *_own_figures(result, network, formats),
        *_investment(result, network),
        *_fill_rate(result, network, formats),
    ]
    if network.declaration.goals:
        found.append(_targets(result, network))
    if result.status != "infeasible" and result.method not in ("evaluate", "simulate"):
        found.append(_proof(result, network, formats))
    found += _demand(result, network)
    found += [Fact(*each) for each in monthly.facts(result, network)]
    found += [Fact(*trade) for trade in present.trades(result, formats)]
    return [*found, *_exact_recheck(result, formats), *_verification(result, formats)]


def _figure(result: Result, formats: Formats, key: str) -> tuple[str, str]:
    """A figure of the result and, if it was simulated, a note with the model's."""
    figures = result._details
    shown = formats.value(key, getattr(result, key), figures.get(key + HALFWIDTH))
    if key + MODEL not in figures:
        return shown, "simulated" * (key + HALFWIDTH in figures)
    return shown, f"simulated; the model gives {formats.value(key, figures[key + MODEL])}"


def _cost(result: Result, formats: Formats) -> Iterator[Fact]:
    if result.cost is not None:
        cost, note = _figure(result, formats, "cost")
        yield Fact("Cost", f"{cost} {text.per(result.time_unit)}", note)


def _own_figures(result: Result, network: Network, formats: Formats) -> Iterator[Fact]:
    """Those that the model has a title for."""
    for key, title in network.declaration.titles.items():
        figure = result._details.get(key)
        if isinstance(figure, list):  # of moments in time
            moments = ", ".join(map(text.number, figure))
            yield Fact(title, f"{result.time_unit} {moments}" if moments else "no time")
        elif isinstance(figure, int | float):
            yield Fact(title, *_figure(result, formats, key))


def _fill_rate(result: Result, network: Network, formats: Formats) -> Iterator[Fact]:
    if is_missing(getattr(result, "fill_rate", None)):
        return
    units, note = _figure(result, formats, "fill_rate")
    if (interval := getattr(result, "fill_rate_interval", None)) is not None:
        low, high = (f"{end:.1%}" for end in interval)
        note = f"90% interval for the coming periods: {low} to {high}"
    yield Fact("Fill rate", units, note)
    lines = getattr(result, "line_fill_rate", None)
    if not is_missing(lines) and laws.law_behind(result, network) != "poisson":
        yield Fact("Line fill rate", *_figure(result, formats, "line_fill_rate"))
    if not is_missing(getattr(result, "value_fill_rate", None)) and len(network.parts.sku) > 1:
        yield Fact("Value fill rate", *_figure(result, formats, "value_fill_rate"))


def _demand(result: Result, network: Network) -> Iterator[Fact]:
    """The law, wherever a reader could be misled without it."""
    law = laws.law_behind(result, network)
    if (ratio := laws.contradiction(network)) is not None:
        note = (
            f"variance_to_mean is {text.number(ratio, 3)} on average, not 1; {laws.remedy(network)}"
        )
        value = "Planned as Poisson, but lumpy"
        if law != "poisson":
            value = "Planned as Poisson, simulated as lumpy"
        yield Fact("Demand", value, note, "bad")
    elif law == "poisson" and network.declaration.laws == (law,):
        yield Fact("Demand", "Assumed Poisson", "one unit at a time, at known rates")
    elif not _claims_a_bound(result):
        yield Fact("Demand", text.label(laws.NAMES[law].removesuffix(" demand")))


def _claims_a_bound(result: Result) -> bool:
    return result.status == "optimal" or result.gap is not None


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
    purchase: Any = getattr(result, "purchase", None)
    if network.knows_owned and not is_missing(purchase):
        more = np.maximum(units - network.owned, 0).sum()
        if more or result.method not in ("evaluate", "simulate"):
            note = f"{text.counted(more, 'unit')} beyond those owned"
            yield Fact("Purchase", text.money(purchase), note)


def _targets(result: Result, network: Network) -> Fact:
    if result.status == "infeasible":
        parts = getattr(result, "parts", pd.DataFrame())
        missed = int((parts["status"] == "infeasible").sum()) if "status" in parts else 0
        note = f"for {missed:,} of {text.counted(len(parts), 'part')}" if missed else ""
        return Fact("Targets", "Not met", note, "bad")
    simulated = simulated_targets(result)
    if simulated is not None and (simulated["verdict"] == "undecided").any():
        return Fact("Targets", "Too close to tell", "none is shown to be missed")
    declared = network.declaration
    if not network.targets and not set(declared.goals) & {*network.settings, *declared.required}:
        return Fact("Targets", "None set")
    if simulated is not None:
        return Fact("Targets", "All met", "in simulation", "good")
    return _targets_by_model(result, network)


def _targets_by_model(result: Result, network: Network) -> Fact:
    """Met by the model's figures. If those are approximate, something else has to confirm it."""
    rechecked = getattr(result, "exact", {}).get("meets_targets")
    confirmed = getattr(result, "verification", {}).get("outcome") == "confirmed"
    if rechecked is not None and not rechecked:
        return Fact("Targets", "Missed when checked exactly", f"met only {_basis(result)}", "bad")
    if laws.contradiction(network) is not None and not confirmed:
        return Fact("Targets", "Met only under Poisson demand", "real service will be worse", "bad")
    if result.evaluation == "exact" or rechecked or confirmed:
        return Fact("Targets", "All met", tone="good")
    check = (
        "check it with a backtest" if network.demand_law == "fitted" else "confirm it by simulation"
    )
    return Fact("Targets", "Met by approximation", f"{_basis(result)}; {check}")


def _basis(result: Result) -> str:
    return "" if result.evaluation == "exact" else f"under {result.evaluation} evaluation"


def _proof(result: Result, network: Network, formats: Formats) -> Fact:
    basis = f"under {laws.NAMES[network.demand_law]}"
    if result.evaluation != "exact":
        basis += f" and {result.evaluation} evaluation"
    if result.status == "optimal":
        doubtful = laws.contradiction(network) is not None
        return Fact("Optimality", "Proven optimal", basis, "plain" if doubtful else "good")
    if result.gap is not None and result.lower_bound is not None:
        note = f"proven: no plan costs less than {formats.cost_rate(result.lower_bound)}"
        return Fact("Optimality", f"Within {text.fine_share(result.gap)}", f"{note} {basis}")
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
