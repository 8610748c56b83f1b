"""A frontier, for the terminal and as files."""

from collections.abc import Sequence

import pandas as pd

from jaxinv._api.advice import advice_on
from jaxinv._api.budget import COST
from jaxinv._reports import text
from jaxinv._reports.decision import Fact
from jaxinv._reports.folder import plan_files, spreadsheet_csv
from jaxinv._reports.formats import Formats, heading
from jaxinv._reports.page import Plot, Section, listing_of, render
from jaxinv._reports.plots import ACCENT, MAIN, drawing, legend
from jaxinv._reports.report import buying_sections
from jaxinv._reports.scenarios import (
    MOST_POINTS,
    axis,
    reasons,
    table_facts,
)
from jaxinv._reports.tables import is_numeric, table_of
from jaxinv._reports.terminal import MOST_ROWS, aligned, buying_tables, drawn
from jaxinv._sweeps.results import FrontierResult

_SHOWN = r"^(set\..*|scale\..*|status|cost|lower_bound|gap|units|investment)$"


def frontier_summary(result: FrontierResult) -> str:
    formats, table = Formats(result.time_unit), result.points
    title = f"Cost {text.per(result.time_unit)} against service"
    blocks = [
        f"Model {result.model}, method {result.method}",
        drawn(table_of(title, _with_reached(result), formats, MOST_ROWS)),
        reasons(table, "Point"),
        aligned(_budget_facts(result, formats)),
    ]
    if result.best is not None and result._network is not None:
        tables = buying_tables(result.best, result._network, formats)
        blocks += [drawn(table) for table in tables if table is not None]
    return "\n\n".join(filter(None, blocks))


def frontier_files(result: FrontierResult) -> tuple[dict[str, str | bytes], list[str]]:
    """Each file's content by its name, and warnings about them."""
    formats, best, network = Formats(result.time_unit), result.best, result._network
    of_plan: dict[str, str | bytes] = {}
    warnings: list[str] = []
    sections: list[Section | None] = []
    if best is not None and network is not None:
        advice = advice_on(best, network)
        of_plan, warnings = plan_files(best, network, advice)
        sections += buying_sections(advice, network, formats)
    return {
        "result.json": result.to_json() + "\n",
        "frontier.csv": spreadsheet_csv(result.points),
        "plans.csv": spreadsheet_csv(result.plans),
        "report.html": frontier_page(
            result.points,
            result.target,
            result.model,
            result.time_unit,
            result.warnings,
            facts=_budget_facts(result, formats),
            of_best=sections,
        ),
        **of_plan,
    }, warnings


def frontier_page(
    table: pd.DataFrame,
    service: str,
    model: str,
    time_unit: str,
    warnings: Sequence[str] = (),
    facts: Sequence[Fact] = (),
    of_best: Sequence[Section | None] = (),
) -> str:
    """Cost and its bound against the column `service`."""
    formats = Formats(time_unit)
    return render(
        "Cost against service",
        f"Model {model}",
        [*facts, *table_facts(table, "point", formats)],
        [
            _frontier_plot(table, service, formats),
            _investment_plot(table, service, formats),
            listing_of("The points", table, formats),
            *of_best,
        ],
        warnings,
    )


def _with_reached(result: FrontierResult) -> pd.DataFrame:
    """The leading columns of the points, and the measure that their target limits."""
    measure = result.target.partition("_")[2]
    return result.points.filter(regex=f"{_SHOWN}|^{measure}$")


def _budget_facts(result: FrontierResult, formats: Formats) -> list[Fact]:
    def target(value: float | None) -> str:
        return f"{heading(result.target).lower()} {formats.value(result.target, value)}"

    def spent(amount: float) -> str:
        if result.budget_on == COST:
            return formats.cost_rate(amount)
        return f"{text.money(amount)} of {result.budget_on}"

    if result.budget is None:
        return []
    facts = [Fact("Budget", spent(result.budget))]
    if result.best is not None:
        amount = getattr(result.best, str(result.budget_on))
        facts.append(Fact("Best service found", target(result.best_target), f"for {spent(amount)}"))
    if result.least_budget is not None:
        facts.append(Fact("Least that would do", spent(result.least_budget)))
    elif result.unreachable_target is not None:
        facts.append(Fact("Out of reach", target(result.unreachable_target), "proven"))
    return facts


def _frontier_plot(table: pd.DataFrame, service: str, formats: Formats) -> Plot | None:
    points = table[table["cost"].notna() & (table["status"] != "infeasible")].sort_values(service)
    if points.empty:
        return None
    x, label = axis(points[service], formats)
    with drawing(label, f"Cost {text.per(formats.time_unit)}", is_numeric(x)) as canvas:
        marker = "o" if len(points) <= MOST_POINTS else None
        canvas.axes.plot(x, points["cost"], color=MAIN, marker=marker, ms=4, label="Plan")
        if "lower_bound" in points and points["lower_bound"].notna().any():
            bound = points["lower_bound"].astype(float)
            canvas.axes.plot(x, bound, "--", color=ACCENT, label="Proven lower bound")
        if is_numeric(x) and x.max() > 30 * x.min() > 0:
            canvas.use_log_x()
        legend(canvas)
    return Plot("The frontier", canvas.image, "Only the marked points were computed.")


def _investment_plot(table: pd.DataFrame, service: str, formats: Formats) -> Plot | None:
    if "investment" not in table or not is_numeric(table[service]):
        return None
    points = table[table["investment"].notna() & (table["status"] != "infeasible")]
    if points.empty:
        return None
    points = points.sort_values(service)
    y, label = axis(points[service], formats)
    with drawing("Investment", label) as canvas:
        marker = "o" if len(points) <= MOST_POINTS else None
        canvas.axes.plot(points["investment"], y, color=MAIN, marker=marker, ms=4)
    return Plot("Service against investment", canvas.image, "Of the plans of least cost.")
