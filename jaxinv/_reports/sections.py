"""The tables that explain a result. Each is None where the result has nothing for it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxinv._core.network import Network
from jaxinv._core.result import Result
from jaxinv._reports import text
from jaxinv._reports.formats import HALFWIDTH, MODEL, Formats, heading, is_missing
from jaxinv._reports.tables import Bar, Table, left_out

# Tables that have a section or a plot of their own.
_SHOWN_ELSEWHERE = ("history", "comparisons")
_ONLY_IN_FULL = ("dominance", "intervals", "parts")
_TITLES = {
    "parts": "Each part",
    "order_up_to": "Order-up-to levels",
    "layouts": "Each layout",
    "dominance": "Conditions under which a layout dominates (Kranenburg, section 5.4)",
}
_ALTERNATIVES = {
    "no-pooling": "No pooling",
    "full-pooling": "Full pooling",
    "item-approach": "Each part meets the target alone",
    "separate-stock": "Separate stock for each group",
    "round-up": "No rationing (round-up)",
    "today": "Today's stock",
}


def cost_split(result: Result, formats: Formats) -> Table | None:
    total = sum(result.costs.values())
    if not total > 0:
        return None
    halfwidths = getattr(result, "costs" + HALFWIDTH, {})
    modelled = getattr(result, "costs" + MODEL, {})
    spent = {name: cost for name, cost in result.costs.items() if cost or modelled.get(name)}
    rows = [
        [
            heading(name),
            formats.value("cost", cost, halfwidths.get(name)),
            *([text.money(modelled[name])] if modelled else []),
            text.share(cost / total),
        ]
        for name, cost in spent.items()
    ]
    headings = ["", *(["Simulated", "Model"] if modelled else ["Cost"]), "Share"]
    numeric = [False] + [True] * (len(headings) - 1)
    bars: list[Bar | None] = [Bar(cost / total) for cost in spent.values()]
    return Table(f"Cost {text.per(result.time_unit)}, by kind", headings, numeric, rows, bars=bars)


def price_of_waiting(result: Result, formats: Formats, most_rows: int) -> Table | None:
    if "multiplier" not in result.groups:
        return None
    groups = result.groups.dropna(subset=["multiplier", "max_wait"])
    if groups.empty:
        return None
    rows = [
        [
            group.group,
            formats.value("max_wait", group.max_wait),
            text.money(group.multiplier * formats.length_of("hour")),
            text.money(group.multiplier * group.max_wait / 10),
        ]
        for group in groups.head(most_rows).itertuples()
    ]
    note = (
        f"Extra cost {text.per(result.time_unit)}, estimated from the slope of the bound at the "
        "present target. It holds for small changes only. "
    )
    return Table(
        "What less waiting would cost",
        ["Group", "Target", "Rate per hour less", "For a target 10% tighter"],
        [False, True, True, True],
        rows,
        note + left_out(len(groups), most_rows, "groups"),
    )


def comparison(result: Result, formats: Formats) -> Table | None:
    if not len(getattr(result, "comparisons", ())):
        return None
    others = result.comparisons.to_dict("records")
    costs = np.array([result.cost, *result.comparisons["cost"]], dtype=float)
    dearest = np.nanmax(costs, initial=0) or 1
    rows = [["This plan", formats.value("cost", result.cost), "", "", _standing(vars(result))]]
    rows += [
        [
            _ALTERNATIVES[other["alternative"]],
            *(formats.value(key, other[key]) for key in ("cost", "saving", "saving_share")),
            _standing(other),
        ]
        for other in others
    ]
    missed = [result.status == "infeasible", *(o["status"] == "infeasible" for o in others)]
    return Table(
        "What this plan saves against the alternatives",
        ["", f"Cost {text.per(result.time_unit)}", "This plan saves", "Share", "Standing"],
        [False, True, True, True, False],
        rows,
        "A negative saving means that the alternative is cheaper."
        if any(other["saving"] < 0 for other in others)
        else "",
        [
            None if is_missing(cost) else Bar(cost / dearest, missed=bad)
            for cost, bad in zip(costs, missed, strict=True)
        ],
    )


def _standing(plan: dict) -> str:
    if plan["status"] == "infeasible":
        return "misses the targets"
    if plan["status"] == "optimal":
        return "proven optimal"
    if is_missing(plan["gap"]):
        return "meets the targets" if plan.get("alternative") == "today" else "not proven optimal"
    return f"within {text.fine_share(plan['gap'])} of optimal"


def model_tables(result: Result, brief: bool = False) -> Iterator[tuple[str, pd.DataFrame]]:
    """The tables that only this result's model gives, with their titles."""
    for key, table in result._details.items():
        skipped = key in _SHOWN_ELSEWHERE or (brief and key in _ONLY_IN_FULL)
        if isinstance(table, pd.DataFrame) and len(table) and not skipped:
            yield _TITLES.get(key) or text.label(key), table


def carried_columns(result: Result, network: Network) -> list[str]:
    """The plan's columns that are the user's own."""
    renamed = (f"{name} (given)" for name in network.parts.carried)
    return [
        new if new in result.plan else old
        for old, new in zip(network.parts.carried, renamed, strict=True)
    ]
