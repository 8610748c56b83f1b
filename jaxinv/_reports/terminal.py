"""A result as a short summary for the terminal."""

import io

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table as Grid
from rich.text import Text

from jaxinv._core.network import Network
from jaxinv._core.result import Result
from jaxinv._reports import buying, locations, monthly, present, sections, text
from jaxinv._reports.decision import Fact, facts, provenance
from jaxinv._reports.formats import Formats
from jaxinv._reports.service import is_simulated, service
from jaxinv._reports.tables import Table, left_out, planned_stock, table_of

MOST_ROWS = 40
_MOST_DETAIL_ROWS = 15
_MOST_LOCATIONS_ACROSS = 8
_LONGEST_CELL = 40
_LONGEST_LAST_CELL = 200  # it may hold a sentence, and pushes no other column aside


def summary(result: Result, network: Network) -> str:
    formats = Formats(result.time_unit)
    comparison = sections.comparison(result, formats)
    tables = [
        service(result, network, formats, MOST_ROWS),
        sections.cost_split(result, formats),
        comparison,
        present.table(result, formats),
    ]
    if comparison is None:
        tables.append(locations.table(result, network, formats, MOST_ROWS))
        tables.append(_plan(result, network, formats))
        if not hasattr(result, "orders"):  # of the two lists, that is the one to act on
            tables += buying_tables(result, network, formats)
        tables += [
            _first_rows(shown, formats)
            for shown in monthly.shown_tables(result, network)
            if len(shown.rows) and shown.key != "changes"
        ]
        tables += [
            table_of(title, frame, formats, _MOST_DETAIL_ROWS)
            for title, frame in sections.model_tables(result, network, brief=True)
        ]
    blocks = [provenance(result, network), aligned(facts(result, network))]
    return "\n\n".join([*blocks, *(drawn(table) for table in tables if table is not None)])


def _first_rows(shown: monthly.Shown, formats: Formats) -> Table:
    """Of exceptions, the first of each kind."""
    rows = shown.rows
    if "kind" in rows:
        place = rows.groupby("kind").cumcount()
        rows = rows[place.rank(method="first") <= _MOST_DETAIL_ROWS]
    return table_of(shown.title, rows, formats, _MOST_DETAIL_ROWS, shown.headings)


def aligned(opening: list[Fact]) -> str:
    """A line for each fact, with the values under each other."""
    width = max((len(fact.label) for fact in opening), default=0)
    return "\n".join(
        f"{fact.label:{width}}  {fact.value}" + (f" ({fact.note})" if fact.note else "")
        for fact in opening
    )


def drawn(table: Table) -> str:
    """A table as plain text. It is never squeezed, since that would cut digits off."""
    grid = Grid(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for heading, numeric in zip(table.headings, table.numeric, strict=True):
        grid.add_column(_cell(heading), justify="right" if numeric else "left", no_wrap=True)
    for row in table.rows:
        grid.add_row(*map(_cell, row[:-1]), _cell(row[-1], _LONGEST_LAST_CELL))
    page = io.StringIO()
    Console(file=page, width=10_000, color_system=None, force_jupyter=False).print(grid)
    headings, rule, *rows = page.getvalue().splitlines()
    lines = [
        table.title,
        headings,
        "-" * min(len(rule), len(headings.rstrip()) + _LONGEST_CELL),
        *rows,
        table.note,
    ]
    return "\n".join(line.rstrip() for line in lines if line)


def _cell(content: str, longest: int = _LONGEST_CELL) -> Text:
    """As Text, so that brackets in a user's names are not taken for markup."""
    return Text(text.clipped(content, longest))


def buying_tables(result: Result, network: Network, formats: Formats) -> list[Table | None]:
    lines = getattr(result, "buy_list", None)
    if lines is None or lines.empty:
        return []
    shown = buying.shown_lines(lines, network, described=False)
    shown = shown.drop(columns=["price", "gain"], errors="ignore")
    listed = table_of("Buy list", shown, formats, _MOST_DETAIL_ROWS, buying.HEADINGS)
    return [buying.totals(lines, network, formats), listed]


def _plan(result: Result, network: Network, formats: Formats) -> Table | None:
    if result.plan.empty:
        return None
    plan: pd.DataFrame = result.plan.drop(columns=sections.carried_columns(result, network))
    names, stock = network.locations.name, planned_stock(result, network)
    if is_simulated(result):  # each measure takes three columns; the files have them all
        measure = "fill_rate" if plan.get("fill_rate_halfwidth") is not None else "backorders"
        plan = plan.filter(
            regex=f"^(sku|location|reorder_point|order_quantity|stock|added|{measure}.*)$"
        )
        stock = None
    if len(names) == 1:
        return table_of("Plan", plan.drop(columns="location"), formats, MOST_ROWS)
    if len(plan) <= MOST_ROWS or stock is None:
        return table_of("Plan", plan, formats, MOST_ROWS)
    if len(names) > _MOST_LOCATIONS_ACROSS:
        return table_of("Plan, where it holds stock", plan[plan["stock"] > 0], formats, MOST_ROWS)
    rows = [
        [sku, *map(text.number, levels)]
        for sku, levels in zip(network.parts.sku[:MOST_ROWS], stock, strict=False)
    ]
    numeric = [False, *[True] * len(names)]
    note = left_out(len(stock), MOST_ROWS, "parts")
    return Table("Plan: stock at each location", ["Part", *names], numeric, rows, note)
