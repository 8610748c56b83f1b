"""A sweep and a frontier as text for the terminal, and a frontier's files."""

import pandas as pd

from jaxinv._reports import text
from jaxinv._reports.decision import Fact
from jaxinv._reports.folder import spreadsheet_csv
from jaxinv._reports.formats import Formats, heading
from jaxinv._reports.scenarios import frontier_page, table_facts
from jaxinv._reports.tables import table_of
from jaxinv._reports.terminal import MOST_ROWS, drawn
from jaxinv._sweeps.results import FrontierResult, SweepResult

_SHOWN = r"^(scenario|set\..*|scale\..*|status|cost|lower_bound|gap|units|wait|backorders)$"
_MOST_SCENARIOS = 20
_MOST_REASONS = 3


def sweep_summary(result: SweepResult) -> str:
    table, formats = result.scenarios, Formats(result.time_unit)
    blocks = [
        f"Model {result.model}, method {result.method}",
        _lines(table_facts(table, "scenario", formats)),
        drawn(table_of("Scenarios", table.filter(regex=_SHOWN), formats, _MOST_SCENARIOS)),
        _reasons(table, "Scenario"),
    ]
    return "\n\n".join(filter(None, blocks))


def frontier_summary(result: FrontierResult) -> str:
    formats, table = Formats(result.time_unit), result.points
    title = f"Cost {text.per(result.time_unit)} against service"
    blocks = [
        f"Model {result.model}, method {result.method}",
        drawn(table_of(title, table.filter(regex=_SHOWN), formats, MOST_ROWS)),
        _reasons(table, "Point"),
        _lines(_budget_facts(result, formats)),
    ]
    return "\n\n".join(filter(None, blocks))


def frontier_files(result: FrontierResult) -> dict[str, str]:
    facts = _budget_facts(result, Formats(result.time_unit))
    files = {
        "result.json": result.to_json() + "\n",
        "frontier.csv": spreadsheet_csv(result.points),
        "plans.csv": spreadsheet_csv(result.plans),
        "report.html": frontier_page(
            result.points, result.model, result.time_unit, result.warnings, result.target, facts
        ),
    }
    return files | ({} if result.best is None else {"plan.csv": spreadsheet_csv(result.best.plan)})


def _budget_facts(result: FrontierResult, formats: Formats) -> list[Fact]:
    def target(value: float | None) -> str:
        return f"{heading(result.target).lower()} {formats.value(result.target, value)}"

    if result.budget is None:
        return []
    facts = [Fact("Budget", formats.cost_rate(result.budget))]
    if result.best is not None and result.best.cost is not None:
        cost = f"for {formats.cost_rate(result.best.cost)}"
        facts.append(Fact("Best service found", target(result.best_target), cost))
    if result.unreachable_target is not None:
        facts.append(Fact("Out of reach", target(result.unreachable_target), "proven"))
    return facts


def _lines(facts: list[Fact]) -> str:
    width = max((len(fact.label) for fact in facts), default=0)
    return "\n".join(
        f"{fact.label:{width}}  {fact.value}" + (f" ({fact.note})" if fact.note else "")
        for fact in facts
    )


def _reasons(table: pd.DataFrame, noun: str) -> str:
    """The first scenario that gives each of a few reasons."""
    reasons = table["reason"].dropna().drop_duplicates().head(_MOST_REASONS)
    return "\n".join(
        text.printable(f"{noun} {row} is {table['status'][row]}: {' '.join(reason.split())}")
        for row, reason in reasons.items()
    )
