"""A backtest's facts and tables: what was promised, and what was achieved."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from jaxinv._backtest.comparison import PLAN, PLANNER, TEXTBOOK, TODAY, targets_in
from jaxinv._backtest.over_time import FROZEN
from jaxinv._core.network import Network
from jaxinv._core.options import TARGET_ROUNDING
from jaxinv._core.result import Result
from jaxinv._core.targets import Target
from jaxinv._reports import over_time, text
from jaxinv._reports.decision import Fact, Tone, provenance
from jaxinv._reports.formats import Formats, is_missing
from jaxinv._reports.present import OTHER_FILL_RATES, worse_fill_rates
from jaxinv._reports.service import target_name
from jaxinv._reports.tables import Table, left_out
from jaxinv._reports.terminal import MOST_ROWS, aligned, drawn

NAMES = {
    PLAN: "This plan",
    FROZEN: "First plan, frozen",
    TODAY: "Today's stock",
    TEXTBOOK: "Textbook rule",
    PLANNER: "Planner's rule",
}
_MISSED = "missed"
_MISSES_IN_SUMMARY = 5


def summary(result: Result, network: Network) -> str:
    tables = [
        targets(result, network, MOST_ROWS),
        plans(result),
        misses(result, network, _MISSES_IN_SUMMARY),
    ]
    blocks = [subtitle(result, network), aligned(facts(result, network))]
    return "\n\n".join([*blocks, *(drawn(table) for table in tables if table is not None)])


def subtitle(result: Result, network: Network) -> str:
    run = result.backtest
    fitted = text.counted(run["fitted_periods"], run["period"])
    replayed = f"the next {run['holdout']:,}" if run["holdout"] else "the same"
    return (
        f"{provenance(result, network)}. Demand law {network.demand_law}, from {fitted}; "
        f"replayed on {replayed}, {run['from']} to {run['to']}"
    )


def facts(result: Result, network: Network) -> list[Fact]:
    run, achieved = result.backtest, result.fill_rate_achieved
    promised, notes = Fact("Promised fill rate", share(result.fill_rate)), []
    low = result.fill_rate - 0.01  # without an interval, a point is taken to be chance
    if (interval := getattr(result, "fill_rate_interval", None)) is not None:
        low, high = interval
        promised = promised._replace(note=f"90% interval: {low:.1%} to {high:.1%}")
        place = "below" if achieved < low else "above" if achieved > high else "within"
        notes.append(f"{place} the interval")
    missed = [verdict for *_, verdict in _verdicts(result, network) if verdict.startswith(_MISSED)]
    notes += [f"{text.counted(len(missed), 'target')} missed"] * bool(missed)
    tone: Tone = "bad" if achieved < low or _MISSED in missed else "plain" if missed else "good"
    demand = f"{text.number(run['units_expected'], 3)} were expected"
    if run["unseen_share"]:
        demand += f"; {share(run['unseen_share'])} were of parts never asked for before"
    plan = result.plans.iloc[0]
    held = text.counted(plan["units"], "unit")
    others = [
        Fact(f"Achieved {way}", share(plan[f"{key}_achieved"]), _promise(result, key))
        for key, way in OTHER_FILL_RATES.items()
        if not is_missing(plan[f"{key}_achieved"])
    ]
    return [
        promised,
        Fact("Achieved fill rate", share(achieved), "; ".join(notes), tone),
        *others,
        Fact("Stock", held)
        if is_missing(plan["investment"])
        else Fact("Investment", text.money(plan["investment"]), f"in {held}"),
        *_savings(result),
        *over_time.facts(result),
        Fact("Demand replayed", f"{text.number(run['units'])} units", demand),
    ]


def _promise(result: Result, key: str) -> str:
    promised = getattr(result, key, None)
    return "" if promised is None or is_missing(promised) else f"{share(promised)} promised"


def _savings(result: Result) -> Iterator[Fact]:
    """Against each other rule: the same service for less, or more units for the same money."""
    for row in result.plans[1:].to_dict("records"):
        gained = 100 * (row["same_investment_fill_rate"] - row["fill_rate_achieved"])
        claims, theirs = [], row["investment"]
        if not is_missing(theirs - (ours := row["same_service_investment"])):
            claims.append(f"the same service for {_less_by(theirs, ours)}")
        if claims and "ordering_cost" in row:
            ordering = _less_by(row["ordering_cost"], row["same_service_ordering_cost"])
            claims[0] += f" in stock, and {ordering} {text.per(result.time_unit)} for ordering"
        worse = worse_fill_rates(
            {key: row[f"same_units_{key}"] for key in OTHER_FILL_RATES},
            {key: row[f"{key}_achieved"] for key in OTHER_FILL_RATES},
        )
        if worse:
            less = _less_by(theirs, row["same_units_investment"])
            claims += [f"as many units for {less}"]
        elif "ordering_cost" not in row and not is_missing(gained):
            more = "more" if gained >= 0 else "less"
            claims.append(f"{abs(gained):.1f} points {more} in units for the same money")
        if claims:
            label = f"Against {'the ' * (row['rule'] != TODAY)}{NAMES[row['rule']].lower()}"
            value, *other = claims
            remarks = [*(f"or {claim}" for claim in other), *[worse] * bool(worse), "in hindsight"]
            yield Fact(label, value[0].upper() + value[1:], ", ".join(remarks))


def _less_by(theirs: float, ours: float) -> str:
    saved = theirs - ours
    if abs(saved) <= TARGET_ROUNDING * theirs:
        return "no more"
    return f"{text.number(float(f'{abs(saved):.3g}'))} {'less' if saved >= 0 else 'more'}"


def _verdicts(result: Result, network: Network) -> Iterator[tuple[Target, dict, str]]:
    low = getattr(result, "fill_rate_interval", [np.inf])[0]
    planned_for = targets_in(network, result.targets)
    for target, row in zip(planned_for, result.targets.to_dict("records"), strict=True):
        key, achieved = target.measure, row["achieved"]
        violation = (achieved - target.limit) * (1 if target.name.startswith("max_") else -1)
        verdict = _MISSED if violation > target.limit * TARGET_ROUNDING else "met"
        has_interval = key == "fill_rate" and not target.scope and target.within is None
        if verdict == _MISSED and has_interval and achieved >= low:
            verdict = "missed, within the interval"
        yield target, row, "no demand" if np.isnan(achieved) else verdict


def targets(result: Result, network: Network, most_rows: int) -> Table | None:
    formats, rows = Formats(result.time_unit), []
    for target, row, verdict in _verdicts(result, network):
        key, unit = target.measure, target.unit_for(row["value"], result.time_unit)
        figures = [
            share(row[name])
            if key.endswith("fill_rate")
            else formats.value(key, row[name], None, unit)
            for name in ("limit", "value", "achieved")
        ]
        rows.append([target_name(target, formats), *figures, verdict])
    if not rows:
        return None
    rows.sort(key=lambda row: not row[-1].startswith("missed"))
    return Table(
        "Promised and achieved",
        ["Measure", "Target", "Promised", "Achieved", ""],
        [False, True, True, True, False],
        rows[:most_rows],
        left_out(len(rows), most_rows, "rows"),
    )


def plans(result: Result) -> Table:
    formats, money = Formats(result.time_unit), money_column(result)
    columns = {
        "Promised": map(share, result.plans["fill_rate"]),
        "Achieved": map(share, result.plans["fill_rate_achieved"]),
        **{
            way.capitalize(): map(share, result.plans[f"{key}_achieved"])
            for key, way in OTHER_FILL_RATES.items()
        },
        "Mean wait": (formats.value("wait", wait) for wait in result.plans["wait_achieved"]),
        text.label(money): (formats.value(money, amount) for amount in result.plans[money]),
    }
    if "changed_share" in result.plans:  # planned anew, so the investment is only the first
        del columns[text.label(money)], columns["Mean wait"]
        columns["Changed"] = map(share, result.plans["changed_share"])
        for heading, key in (("Bought", "purchase"), ("On hand", "mean_on_hand_value")):
            columns[heading] = map(partial(formats.value, "value"), result.plans[key])
    elif "ordering_cost" in result.plans:
        ordering = map(text.money, result.plans["ordering_cost"])
        columns[f"Ordering {text.per(result.time_unit)}"] = ordering
    rows = zip(map(NAMES.__getitem__, result.plans["rule"]), *columns.values(), strict=True)
    return Table(
        "Fill rates of other plans on the same demand",
        ["", *columns],
        [False, *[True] * len(columns)],
        [list(row) for row in rows],
        "The textbook rule is normal safety stock for each part by itself. The planner's is a "
        "smoothed forecast with negative binomial safety stock, and a level for each ABC class.",
    )


def misses(result: Result, network: Network, most_rows: int) -> Table | None:
    table: pd.DataFrame = result.misses.head(most_rows)
    names = {"Part": table["sku"]}
    if len(network.locations.name) > 1:
        names["Location"] = table["location"]
    figures = {
        "Stock": map(text.number, table["stock"]),
        "Promised": map(share, table["fill_rate"]),
        "Achieved": map(share, table["fill_rate_achieved"]),
        "Units expected": (text.number(units, 3) for units in table["units_expected"]),
        "Asked for": map(text.number, table["units_asked"]),
        "Short": map(text.number, table["units_short"]),
    }
    rows = [list(row) for row in zip(*names.values(), *figures.values(), strict=True)]
    numeric = [False] * len(names) + [True] * len(figures)
    return Table("Parts that missed most", [*names, *figures], numeric, rows) if rows else None


def money_column(result: Result) -> str:
    """Units stand in for money where a part has no price."""
    return "investment" if result.plans["investment"].notna().all() else "units"


def share(value: float) -> str:
    return text.MISSING if is_missing(value) else text.share(value)
