"""The tables of a monthly run, as a planner reads them."""

import re
from collections.abc import Iterator
from datetime import date
from typing import NamedTuple

import pandas as pd

from jaxinv._core.network import Network
from jaxinv._core.result import Result
from jaxinv._reports import text
from jaxinv._reports.formats import Formats, heading, is_missing
from jaxinv._reports.present import OTHER_FILL_RATES
from jaxinv._reports.tables import Table

_DESCRIPTION = re.compile(
    r"(?i)descr|^(item |part |product )?name$|bezeichn|kurztext|omschrijv|libell"
)
_HEADINGS = {
    "old": "Old stock",
    "new": "New stock",
    "money": "Change in worth",
    "last_year": "Last year's use",
    "forecast": "Forecast a year",
    "cover": "Months of cover",
    "order": "Order now",
    "of_its_kind": "Of this kind",
    **{f"{age}_order_quantity": f"{age.title()} lot" for age in ("old", "new")},
}
# By the result's key: the title, a note, and what to say where there is no row.
_TABLES = {
    "exceptions": (
        "Exceptions",
        "The most urgent kinds first, and of each those with the most money at stake. The list of "
        "all parts marks the others.",
        "Nothing needs a look.",
    ),
    "orders": (
        "Orders to place now",
        "What the plan's levels call for at today's position, in whole packs.",
        "There is nothing to order or move.",
    ),
    "cancellations": (
        "Open orders that are no longer needed",
        "Without these units the position still reaches the plan's level.",
        "Every open order is needed.",
    ),
    "changes": (
        "Changed levels",
        "The largest changes in worth first. Lowering a level returns no money.",
        "No level changes.",
    ),
    "overview": (
        "Each part's use and levels",
        "The forecast is for the next twelve months. Cover is how long the new stock lasts at that "
        "rate. A supplier's figures include the demand that it passes on.",
        "",
    ),
}
KEYS = tuple(_TABLES)


class Shown(NamedTuple):
    key: str
    title: str
    note: str
    if_empty: str
    rows: pd.DataFrame
    headings: dict[str, str]


def shown_tables(
    result: Result, network: Network, overview: pd.DataFrame | None = None
) -> Iterator[Shown]:
    """Without columns that say nothing, and with each part's description."""
    carried, formats = network.parts.carried, Formats(result.time_unit)
    described = next(filter(_DESCRIPTION.search, carried), None)
    for key, texts in _TABLES.items():
        if (rows := overview if key == "overview" else getattr(result, key, None)) is None:
            continue
        idle = ["location"] * (len(network.locations.name) == 1)
        for name, usual in (("order_quantity", 1), ("reserve", 0)):
            if ((levels := rows.filter(like=name)) == usual).all(axis=None):
                idle += list(levels)
        rows = rows.drop(columns=idle).dropna(axis=1, how="all" if len(rows) else "any")
        headings = {name: _HEADINGS.get(name) or heading(name) for name in rows}
        if currency := network.labels.currency:
            money = (name for name in rows if formats.kind(name) == "money")
            headings |= {name: f"{headings[name]} ({currency})" for name in money}
        if described:
            part = pd.Index(network.parts.sku).get_indexer(rows["sku"])
            rows.insert(list(rows).index("sku") + 1, "described", carried[described][part])
            headings["described"] = described
        yield Shown(key, *texts, rows, headings)


def facts(result: Result, network: Network) -> Iterator[tuple[str, str, str]]:
    """For the headline: a label, a value and a note."""
    today, formats = getattr(result, "today", {}), Formats(result.time_unit)
    if not is_missing(today.get("fill_rate")):
        worth = "" if is_missing(today["investment"]) else text.money(today["investment"])
        fill_rate = formats.value("fill_rate", today["fill_rate"])
        notes = [
            f"{today[key]:.1%} {way}"
            for key, way in OTHER_FILL_RATES.items()
            if not is_missing(today.get(key))
        ]
        note = ", ".join([*notes, *[f"for an investment of {worth}"] * bool(worth)])
        yield "Today's levels", f"Fill rate {fill_rate}", note
    if hasattr(result, "changes"):
        rise = result.changes["new"] - result.changes["old"]
        note = f"{(rise > 0).sum():,} up, {(rise < 0).sum():,} down"
        yield "Changes", f"{len(rise):,} of {text.counted(len(result.plan), 'level')}", note
    if hasattr(result, "orders"):
        bought = result.orders[result.orders["action"] == "buy"]
        lines = f"{text.counted(len(bought), 'line')}, as of {network.labels.as_of}"
        if bought["value"].notna().any() or bought.empty:
            yield "To order now", text.money(bought["value"].sum()), lines
        else:
            yield "To order now", text.counted(bought["units"].sum(), "unit"), lines


def against_today(result: Result, formats: Formats) -> Table | None:
    per = {"cost": f" {text.per(result.time_unit)}"}
    rows = [
        [
            heading(key) + per.get(key, ""),
            *(formats.value(key, v) for v in (now, getattr(result, key, None))),
        ]
        for key, now in getattr(result, "today", {}).items()
        if not is_missing(now)
    ]
    note = "Both as the model expects them of the levels, whatever is on the shelf today."
    headings = ["", "Today's levels", "This plan"]
    return (
        Table("Today against the plan", headings, [False, True, True], rows, note) if rows else None
    )


def by_supplier(result: Result, formats: Formats) -> Table | None:
    if "supplier" not in getattr(result, "orders", ()) or result.orders["supplier"].isna().all():
        return None
    bought = result.orders[result.orders["action"] == "buy"].fillna({"supplier": "None named"})
    rows = [
        [
            str(name),
            text.number(len(lines)),
            formats.value("value", lines["value"].sum()),
        ]
        for name, lines in bought.groupby("supplier", sort=False)
    ]
    return Table("Orders by supplier", ["Supplier", "Lines", "Value"], [False, True, True], rows)


def dateline(network: Network) -> dict[str, str]:
    """The day of writing, the day that the plan is for if that is another, and the currency."""
    labels, today = network.labels, date.today()
    lines = {"Date": str(today), "Planned as of": str(labels.as_of) * (labels.as_of != today)}
    return {name: value for name, value in (lines | {"Currency": labels.currency}).items() if value}
