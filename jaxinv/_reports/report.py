"""report.html: the decision first, then its reasons, the plan and its assumptions."""

from collections.abc import Iterator
from dataclasses import replace

from jaxinv._api.advice import Advice
from jaxinv._api.monthly.exceptions import MOST_ROWS
from jaxinv._core.network import Network
from jaxinv._core.result import Result
from jaxinv._reports import (
    buying,
    histories,
    locations,
    monthly,
    network_drawing,
    present,
    result_plots,
    sections,
)
from jaxinv._reports.assumptions import assumptions
from jaxinv._reports.decision import facts, provenance
from jaxinv._reports.formats import Formats
from jaxinv._reports.page import MOST_LISTED_ROWS, Listing, Notes, Section, listing_of, render
from jaxinv._reports.service import service

_MOST_GROUPS, _SHORT_PAGE = 500, 20
_TITLES = {"evaluate": "Evaluation of a stock plan", "simulate": "Simulation of a stock plan"}


def result_page(result: Result, network: Network, advice: Advice | None = None) -> str:
    advice = advice or Advice(getattr(result, "buy_list", None))
    formats = Formats(result.time_unit)
    parts: list[Section | None] = [
        sections.comparison(result, formats),
        present.table(result, formats),
        service(result, network, formats, _MOST_GROUPS),
        network_drawing.drawn(result, network),
        locations.table(result, network, formats, _MOST_GROUPS),
        monthly.against_today(result, formats),
        *_monthly(result, network, advice, formats),
        result_plots.cycle(result, network),
        result_plots.intervals(result),
        sections.cost_split(result, formats),
        *buying_sections(advice, network, formats),
        sections.price_of_waiting(result, formats, _MOST_GROUPS),
        sections.price_of_targets(result, network, formats, _MOST_GROUPS),
        _plan(result, network, formats),
        _reasons(advice, network, formats),
        histories.listing(network, formats),
        *(
            listing_of(title, table, formats)
            for title, table in sections.model_tables(result, network)
        ),
        result_plots.convergence(result),
        Notes("Assumptions", assumptions(result, network)),
    ]
    return render(
        _TITLES.get(result.method, network.declaration.report_title),
        ". ".join([provenance(result, network), *map(" ".join, monthly.dateline(network).items())]),
        facts(result, network),
        parts,
        result.warnings,
    )


def _monthly(
    result: Result, network: Network, advice: Advice, formats: Formats
) -> Iterator[Section | None]:
    for shown in monthly.shown_tables(result, network, advice.overview):
        if shown.rows.empty:
            yield Notes(shown.title, [shown.if_empty])
            continue
        listing = listing_of(shown.title, shown.rows, formats, shown.note, headings=shown.headings)
        yield replace(listing, page_rows=MOST_ROWS if shown.key == "exceptions" else _SHORT_PAGE)
        if shown.key == "orders":
            yield monthly.by_supplier(result, formats)


def _plan(result: Result, network: Network, formats: Formats) -> Listing | None:
    plan, note = result.plan, ""
    if plan.empty:
        return None
    if len(plan) > MOST_LISTED_ROWS:
        plan, note = plan[plan["stock"] > 0], "Only the rows that hold stock."
    return listing_of("The plan", plan, formats, note, sections.carried_columns(result, network))


def buying_sections(advice: Advice, network: Network, formats: Formats) -> Iterator[Section | None]:
    lines = advice.buy_list
    if lines is None or lines.empty:
        return
    yield buying.totals(lines, network, formats)
    yield result_plots.purchases(lines)
    shown, note = buying.shown_lines(lines, network), buying.how_to_read(lines)
    headings = buying.HEADINGS | buying.own_columns(network)
    listing = listing_of("Buy list", shown, formats, note, headings=headings)
    yield replace(listing, page_rows=_SHORT_PAGE)


def _reasons(advice: Advice, network: Network, formats: Formats) -> Listing | None:
    if (table := advice.reasons) is None:
        return None
    ones = [name for name in ("step", "order_size") if (table[name].dropna() == 1).all()]
    table = table.drop(columns=[*ones, *["location"] * (len(network.locations.name) == 1)])
    note, headings = buying.reason_note(network), buying.reason_headings(formats)
    listing = listing_of("Why each part has its level", table, formats, note, headings=headings)
    return replace(listing, page_rows=_SHORT_PAGE)
