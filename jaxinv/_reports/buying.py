"""The buy list, and the reasons for each level, as sections of a report."""

import numpy as np
import pandas as pd

from jaxinv._core.network import Network
from jaxinv._core.targets import LIMITS
from jaxinv._reports import laws, text
from jaxinv._reports.formats import Formats
from jaxinv._reports.tables import Table

_ACTIONS = {"move": "Move", "buy": "Buy", "surplus": "Surplus"}
_RUNNING = ("spent", *(name.partition("_")[2] for name in LIMITS))
HEADINGS = {"gain": "Share of the gain"} | {key: f"{text.label(key)} so far" for key in _RUNNING}


def totals(lines: pd.DataFrame | None, network: Network, formats: Formats) -> Table | None:
    if lines is None or lines.empty:
        return None
    priced = lines["value"].notna().any()
    rows = [
        [
            _ACTIONS[str(action)],
            text.number(some["units"].sum()),
            text.number(some["sku"].nunique()),
            *[formats.value("value", some["value"].sum(skipna=False))] * int(priced),
        ]
        for action, some in lines.groupby("action", sort=False)
    ]
    headings = ["", "Units", "Parts", "Value"][: len(rows[0])]
    title = "Against today's stock" if network.knows_owned else "From empty shelves"
    notes = []
    if network.position is not None:
        notes.append("This fills every shelf to its level; the orders are what is due now.")
    if (lines["action"] == "move").any():
        notes.append("A surplus at one location is moved to another before any is bought.")
    if any((network.own.get(name, np.ones(1)) > 1).any() for name in ("pack_size", "min_order")):
        notes.append("Purchases are rounded up to packs and minimum orders.")
    if not network.locations.buys_outside.all():
        notes.append("What is bought for a location with a supplier is part of the buyer's order.")
    return Table(title, headings, [False] + [True] * (len(headings) - 1), rows, " ".join(notes))


def shown_lines(lines: pd.DataFrame, network: Network, described: bool = True) -> pd.DataFrame:
    """The columns that a buyer reads, if `described` with the user's own."""
    one_place = ["location"] * (len(network.locations.name) == 1)
    shown = lines.drop(columns=[*one_place, "gain_per_money"], errors="ignore")
    if not described:
        return shown
    part = pd.Index(network.parts.sku).get_indexer(lines["sku"])
    return shown.assign(
        **{name: network.parts.carried[own][part] for name, own in own_columns(network).items()}
    )


def own_columns(network: Network) -> dict[str, str]:
    """The user's columns of `parts`, by a key that no column of the list has."""
    return {f"own.{name}": name for name in network.parts.carried}


def how_to_read(lines: pd.DataFrame) -> str:
    if "fill_rate" not in lines:
        return "Each part has a target of its own, so the largest sums come first."
    if "gain" not in lines:
        return (
            "There are too many lines to evaluate each, so they are ranked roughly: by the "
            "shortage that the plan removes at that shelf, for the money. The service after some "
            "of them is the model's own."
        )
    return (
        "Purchases are ranked by the service that they gain for the money: stop where the budget "
        "ends. A part may come again further down, with units that gain less. Figures are the "
        "model's, for the stock after that line."
    )


def reason_headings(formats: Formats) -> dict[str, str]:
    per = text.per(formats.time_unit)
    return {
        "order_quantity": "Lot",
        "step": "Pack",
        "rate": f"Demand {per}",
        "order_size": "Units an order",
        "lead_time_demand": "Mean in lead time",
        "deviation": "Std dev",
        "less_fill_rate": "With less",
        "more_fill_rate": "With more",
        "less_cost": "Cost with less",
        "more_cost": "Cost with more",
    }


def reason_note(network: Network) -> str:
    return (
        f"Under {laws.NAMES[network.demand_law]}. Less and more mean one unit, or one pack, at "
        "that location, with the same lot where it can stay. "
        "Fill rates are the part's, or its assembly's, over all locations, and "
        f"costs are changes {text.per(network.time_unit)}."
        + " Lead times leave out any delay at the location that resupplies."
        * (not network.tree.buys_outside.all())
    )
