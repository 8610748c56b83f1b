"""What a backtest that planned anew shows over time."""

from collections.abc import Iterator

import numpy as np

from jaxinv._core.result import Result
from jaxinv._reports import plots, text
from jaxinv._reports.decision import Fact
from jaxinv._reports.formats import is_missing
from jaxinv._reports.page import Plot

_MOST_TICKS = 12
# A column of `over_time`, with its title, its axis and its factor.
_PLOTTED = {
    "fill_rate_achieved": ("Service over time", "Achieved fill rate, %", 100),
    "purchase": ("Purchases so far", "Value ordered", 1),
    "on_hand_value": ("Stock on hand", "Mean value", 1),
    "changed_share": ("Levels changed by each run", "Share of all levels, %", 100),
}


def facts(result: Result) -> Iterator[Fact]:
    run = result.backtest
    if "every" not in run:
        return
    nearest = int((result.runs["status"] == "infeasible").sum())
    note = f"every {text.counted(run['every'], run['period']).removeprefix('1 ')}"
    note += f"; {nearest:,} took the nearest plan" * bool(nearest)
    yield Fact("Planning runs", f"{len(result.runs):,}", note)
    yield Fact("Levels changed", text.share(run["changed_share"]), "in a mean run after the first")
    if not is_missing(run["purchase"]):
        frozen = result.plans.set_index("rule")["purchase"]["frozen"]
        yield Fact("Purchases", text.money(run["purchase"]), f"frozen: {text.money(frozen)}")
        yield Fact("Mean stock on hand", text.money(run["mean_on_hand_value"]))


def course(result: Result, names: dict[str, str], colours: dict[str, str]) -> Iterator[Plot]:
    periods = result.over_time["period"].unique()
    ticks = np.arange(0, len(periods), -(-len(periods) // _MOST_TICKS))
    for column, (title, label, factor) in _PLOTTED.items():
        if result.over_time[column].isna().all():
            continue
        with plots.drawing("", label, numeric_x=False) as canvas:
            for rule, rows in result.over_time.groupby("rule", sort=False):
                values = factor * (rows[column].cumsum() if column == "purchase" else rows[column])
                known = np.flatnonzero(values.notna())
                colour, name = colours[str(rule)], names[str(rule)]
                canvas.axes.plot(known, values.iloc[known], ".-", color=colour, label=name)
            canvas.axes.set_xticks(ticks, periods[ticks])
            plots.legend(canvas)
        yield Plot(title, canvas.image, "")
