"""The tables that explain a result. Each is None where the result has nothing for it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxinv._core.network import Network
from jaxinv._core.result import Result
from jaxinv._reports import monthly, text
from jaxinv._reports.formats import HALFWIDTH, MODEL, Formats, heading, is_missing
from jaxinv._reports.service import target_name
from jaxinv._reports.tables import Bar, Table, left_out

# Tables that have a section or a plot of their own.
_SHOWN_ELSEWHERE = ("history", "comparisons", "targets", "buy_list", "against_present")
_ONLY_IN_FULL = ("dominance", "intervals", "parts", "flows")
_ALTERNATIVES = {
    "no-pooling": "No pooling",
    "sites-alone": "Each site alone, buying outside",
    "no-laterals": "No site asks another",
    "no-neighbours": "Sites ask only their supplier",
    "no-reserve": "No reserves",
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


def price_of_targets(
    result: Result, network: Network, formats: Formats, most_rows: int
) -> Table | None:
    """For the rows of the `targets` table, what `price_of_waiting` is for groups."""
    table = getattr(result, "targets", pd.DataFrame())
    if len(table) != len(network.targets):
        return None
    rows = []
    for target, row in zip(network.targets, table.to_dict("records"), strict=True):
        if target.row is not None and not target.is_on_stock and not is_missing(row["multiplier"]):
            slack = target.to_slack(row["limit"])
            limits = (row["limit"], target.to_slack(0.9 * slack))
            shown = (formats.value(target.measure, limit) for limit in limits)
            rows.append(
                [target_name(target, formats), *shown, text.money(row["multiplier"] * slack / 10)]
            )
    if not rows:
        return None
    return Table(
        "What a tighter target would cost",
        ["Target", "Now", "A tenth less short", f"Extra cost {text.per(result.time_unit)}"],
        [False, True, True, True],
        rows[:most_rows],
        "Estimated from the slope of the bound at the present target. It holds for small changes "
        f"only. {left_out(len(rows), most_rows, 'targets')}",
    )


def comparison(result: Result, formats: Formats) -> Table | None:
    if not len(getattr(result, "comparisons", ())):
        return None
    others = result.comparisons.to_dict("records")
    costs = np.array([result.cost, *result.comparisons["cost"]], dtype=float)
    dearest = np.nanmax(costs, initial=0) or 1
    standing = _standing(result.status, result.gap)
    rows = [["This plan", formats.value("cost", result.cost), "", "", standing]]
    rows += [
        [
            _ALTERNATIVES.get(other["alternative"]) or text.label(other["alternative"]),
            *(formats.value(key, other[key]) for key in ("cost", "saving", "saving_share")),
            _standing(other["status"], other["gap"], other["alternative"] == "today"),
        ]
        for other in others
    ]
    savings, bounds = result.comparisons["saving"], result.comparisons["lower_bound"]
    notes = {
        "A negative saving means that the alternative is cheaper.": (savings < 0).any(),
        "A saving that is smaller than the alternative's distance from optimal is not proven.": (
            (savings > 0) & (bounds < costs[0])
        ).any(),
    }
    missed = [result.status == "infeasible", *(o["status"] == "infeasible" for o in others)]
    return Table(
        "What this plan saves against the alternatives",
        ["", f"Cost {text.per(result.time_unit)}", "This plan saves", "Share", "Standing"],
        [False, True, True, True, False],
        rows,
        " ".join(note for note, applies in notes.items() if applies),
        [
            None if is_missing(cost) else Bar(cost / dearest, missed=bad)
            for cost, bad in zip(costs, missed, strict=True)
        ],
    )


def _standing(status: str, gap: float | None, is_given: bool = False) -> str:
    if status == "infeasible":
        return "misses the targets"
    if status == "optimal":
        return "proven optimal"
    if gap is None or is_missing(gap):
        return "meets the targets" if is_given else "not proven optimal"
    return f"within {text.fine_share(gap)} of optimal"


def model_tables(
    result: Result, network: Network, brief: bool = False
) -> Iterator[tuple[str, pd.DataFrame]]:
    """The tables that only this result's model gives, with their titles."""
    titles = {"parts": "Each part", **network.declaration.titles}
    for key, table in result._details.items():
        skipped = key in (*_SHOWN_ELSEWHERE, *monthly.KEYS) or (brief and key in _ONLY_IN_FULL)
        if isinstance(table, pd.DataFrame) and len(table) and not skipped:
            yield titles.get(key) or text.label(key), table


def carried_columns(result: Result, network: Network) -> list[str]:
    """The plan's columns that are the user's own."""
    renamed = (f"{name} (given)" for name in network.parts.carried)
    return [
        new if new in result.plan else old
        for old, new in zip(network.parts.carried, renamed, strict=True)
    ]
