"""The present stock beside the plans that give its service for less, or more for its cost."""

from collections.abc import Iterator, Mapping

import pandas as pd

from jaxinv._core.options import OPTIMAL_GAP
from jaxinv._core.result import Result
from jaxinv._reports import text
from jaxinv._reports.formats import Formats, is_missing
from jaxinv._reports.tables import Table, table_of

OTHER_FILL_RATES = {"line_fill_rate": "by lines", "value_fill_rate": "by value"}
_PLANS = {
    "present": "The present stock",
    "same-service": "Its targets' figures, at least cost",
    "same-cost": "Its cost, for most service",
}


def worse_fill_rates(ours: Mapping[str, float], theirs: Mapping[str, float]) -> str:
    """In words; empty if none is worse by as much as a report shows."""
    worse = [
        f"{ours[key]:.1%} against {theirs[key]:.1%} {way}"
        for key, way in {"fill_rate": "by units", **OTHER_FILL_RATES}.items()
        if key in ours and ours[key] < theirs[key] - 0.0005
    ]
    return f"but {' and '.join(worse)}" if worse else ""


def table(result: Result, formats: Formats) -> Table | None:
    if not hasattr(result, "against_present"):
        return None
    plans: pd.DataFrame = result.against_present
    headings = {"plan": " ", "cost": f"Cost {text.per(result.time_unit)}", "wait": "Mean wait"}
    shown = plans.assign(plan=plans["plan"].map(_PLANS))
    return table_of("What the present stock could be traded for", shown, formats, 3, headings)


def trades(result: Result, formats: Formats) -> Iterator[tuple[str, str, str]]:
    """For the headline: a label, a value and a note."""
    if not hasattr(result, "against_present"):
        return
    plans = result.against_present.set_index("plan")
    now, measure = plans.loc["present"], plans.columns[2]
    worse = {
        name: worse_fill_rates(row.dropna().to_dict(), now.to_dict())
        for name, row in plans.iterrows()
    }
    if "same-service" in plans.index:
        cost, investment = plans.loc["same-service", ["cost", "investment"]]
        if not (saving := now["cost"] - cost) > OPTIMAL_GAP * cost:
            yield "Today's service", "No cheaper plan found", ""
            return
        note = f"{saving / now['cost']:.1%} of today's cost"
        if not is_missing(investment) and not is_missing(now["investment"]):
            less = now["investment"] - investment
            note += f"; {text.money(abs(less))} {'less' if less >= 0 else 'more'} in stock"
        kept = text.label(measure).lower() if worse["same-service"] else "service"
        note = "; ".join(filter(None, [worse["same-service"], note]))
        yield f"Today's {kept}", f"For {text.money(saving)} less {text.per(result.time_unit)}", note
    if "same-cost" in plans.index:
        best, today = (
            formats.value(measure, row[measure]) for row in (plans.loc["same-cost"], now)
        )
        note = "; ".join(filter(None, [f"against {today} today", worse["same-cost"]]))
        yield "For today's cost", f"{text.label(measure)} {best}", note
