"""plan.xlsx: the summary, the monthly tables, the plan, the buy list and the targets."""

import pandas as pd

from jaxinv._api.advice import Advice
from jaxinv._core.network import Network
from jaxinv._core.result import Result
from jaxinv._reports import buying, monthly, text
from jaxinv._reports.assumptions import assumptions
from jaxinv._reports.decision import facts, provenance
from jaxinv._reports.formats import Formats, heading, is_missing
from jaxinv._reports.service import measures
from jaxinv._reports.sheets import Book, Figure

MOST_ROWS = 1_048_575  # of a sheet, below its header
_FIGURES = {
    "Cost": "cost",
    "Investment": "investment",
    "Purchase": "purchase",
    "Fill rate": "fill_rate",
    "Line fill rate": "line_fill_rate",
    "Value fill rate": "value_fill_rate",
}


def too_long(table: pd.DataFrame, what: str, file: str) -> str | None:
    if len(table) <= MOST_ROWS:
        return None
    return (
        f"The {what} has {len(table):,} rows, and a sheet of plan.xlsx holds {MOST_ROWS:,}. "
        f"It is in {file}."
    )


def workbook(result: Result, network: Network, plan: pd.DataFrame, advice: Advice) -> bytes:
    formats, to_buy = Formats(result.time_unit), advice.buy_list
    book = Book(formats)
    book.texts(
        "summary", ["Item", "Value", "Note"], _summary(result, network, to_buy), [26, 38, 90]
    )
    for shown in monthly.shown_tables(result, network, advice.overview):
        if (
            excuse := too_long(shown.rows, "table", "report.html, in part")
            or shown.if_empty * shown.rows.empty
        ):
            book.texts(shown.key, ["Note"], [[excuse]], [100])
        else:
            book.table(shown.key, shown.rows, [shown.headings[name] for name in shown.rows])
    if advice.upload is not None and (
        excuse := too_long(advice.upload, "upload", "plan-upload.csv")
    ):
        book.texts("upload", ["Note"], [[excuse]], [100])
    elif advice.upload is not None:
        book.table("upload", advice.upload, list(advice.upload), plain=True)
    # A part of the plan would read back as a plan without stock for the rest.
    if excuse := too_long(plan, "plan", "plan.csv"):
        book.texts("plan", ["Note"], [[excuse]], [100])
    else:
        book.table("plan", plan, list(plan))
    if to_buy is None or to_buy.empty:
        book.texts("buy list", ["Note"], [["There is nothing to buy or move."]], [100])
    elif excuse := too_long(to_buy, "buy list", "buy-list.csv"):
        book.texts("buy list", ["Note"], [[excuse]], [100])
    else:
        lines = buying.shown_lines(to_buy, network).dropna(axis=1, how="all")
        own = buying.own_columns(network)
        book.table("buy list", lines, [own.get(name) or _heading(name, formats) for name in lines])
    book.targets(measures(result, network, formats)[:MOST_ROWS])
    book.texts(
        "assumptions", ["Assumption"], [[each] for each in assumptions(result, network)], [100]
    )
    return book.closed()


def _heading(name: str, formats: Formats) -> str:
    unit = f" ({formats.time_unit}s)" * formats.is_duration(name)
    return (buying.HEADINGS.get(name) or heading(name)) + unit


def _summary(
    result: Result, network: Network, to_buy: pd.DataFrame | None
) -> list[list[str | Figure]]:
    formats = Formats(result.time_unit)
    rows: list[list[str | Figure]] = [[*line, ""] for line in monthly.dateline(network).items()]
    for label, shown, note, _ in facts(result, network):
        row: list[str | Figure] = [label, shown, note]
        key = _FIGURES.get(label, "")
        if not is_missing(value := getattr(result, key, None)) and "±" not in shown:
            row[1] = Figure(float(value or 0), formats.kind(key))
            row[0] = f"{label} {text.per(result.time_unit)}" if key == "cost" else label
        rows.append(row)
    if both := monthly.against_today(result, formats):
        rows += [[f"{name}, today", now, f"This plan: {then}"] for name, now, then in both.rows]
    if (
        to_buy is not None
        and not hasattr(result, "orders")
        and (totals := buying.totals(to_buy, network, formats))
    ):
        rows += [
            [action, "".join(value), f"{units} units of {parts} parts"]
            for action, units, parts, *value in totals.rows
        ]
        rows.append(["Buy list", totals.title, f"{buying.how_to_read(to_buy)} {totals.note}"])
    rows.append(["Problem", "", provenance(result, network)])
    return rows + [["Warning", "", warning] for warning in result.warnings]
