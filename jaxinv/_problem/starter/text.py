"""A draft as the text of a commented problem file."""

import os
from contextlib import suppress
from pathlib import Path

from jaxinv._models import FOR_INIT, FOR_TRANSFERS
from jaxinv._problem.starter.aims import Aims
from jaxinv._problem.starter.draft import Draft
from jaxinv._problem.starter.exports import Export
from jaxinv._problem.starter.tree import Tree
from jaxinv._problem.tables.options import toml_value

_HOLDING_RATE = "20%/year"
_STAND_INS = {"price": 1, "lead_time": "30 days", "stock": 0}
_OF_A_TREE = "The sites are planned as one network, which is read from the ledger's transfers:"


def assumptions(draft: Draft, aims: Aims) -> list[str]:
    """What no file could tell."""
    return [
        *aims.assumptions(),
        f"Holding stock costs {_HOLDING_RATE} of its price.",
        *(
            f"Where no file gives a {name}, it is {_STAND_INS[name]}."
            for name in _lacking(draft, aims)
        ),
        *draft.assumed,
        *([_OF_A_TREE, *(f"  {text}" for text in draft.tree.evidence)] if draft.tree else ()),
        *["Today's maximums, less their minimums, count as fixed lots."]
        * bool(draft.tree and draft.min_max),
        *[f"An order is placed only below the reorder point, as {draft.orders_below} does."]
        * bool(draft.orders_below),
    ]


def problem_text(draft: Draft, folder: Path, law: str | None, aims: Aims, alone: bool) -> str:
    """`folder` is where the file will stand. `law` is named if the usual one will not do.

    With `alone`, the sites of a network stand alone, and all the rest is the same.
    """
    tree, model = draft.tree, FOR_TRANSFERS if draft.tree and not alone else FOR_INIT
    lines = [
        "# Written by `jaxinv init`. Check each line that says ASSUMED: no file could tell it.",
        "# `jaxinv check` shows how the tables are read, and `jaxinv solve` makes the plan.",
        "",
        f"# Warehouses that {'supply each other' if tree else 'stand alone'}, "
        "where demand waits for stock.",
        f"model = {toml_value(model)}",
        'time_unit = "year"  # of the results, and of every number without a unit',
    ]
    for name, export in draft.tables.items():
        remarks = [*export.remarks, *(f"ASSUMED: {guess}" for guess in export.guesses)]
        lines += ["", *map(_comment, remarks), f"{name} = {_entry(export, folder)}"]
    lines += _tree_lines(tree, alone) if tree else []
    lines += [
        "",
        *aims.target_lines(),
        "",
        "[defaults]",
        f"holding_rate = {toml_value(_HOLDING_RATE)}  # ASSUMED: as a share of the price",
        *(
            f"{n} = {toml_value(_STAND_INS[n])}  # ASSUMED where no file gives it"
            for n in _lacking(draft, aims)
        ),
    ]
    settings = [
        'leading_zeros = "ignore"  # the files pad their keys differently'
    ] * draft.ignore_zeros
    settings += aims.setting_lines()
    if draft.min_max and model == FOR_INIT:
        settings.append('rule = "min-max"  # the stock has minimums and maximums')
    if draft.orders_below:
        settings.append(
            f'order_when = "below"  # ASSUMED: the headers are those of {draft.orders_below}'
        )
    if law:
        settings.append(f"demand_law = {toml_value(law)}  # the history is too short to fit one")
    lines += ["", "[settings]", *settings] if settings else []
    for name, export in draft.tables.items():
        named = [
            f"{column} = {toml_value(export.several.get(column, header))}"
            + "  # ASSUMED: the unit"
            * any(f"'{header.rpartition(' [')[0]}'" in a for a in draft.assumed)
            for column, header in export.columns.items()
            if header != column or column in export.several
        ]
        lines += ["", f"[columns.{name}]", *named] if named else []
    return "\n".join(lines) + "\n"


def _tree_lines(tree: Tree, alone: bool) -> list[str]:
    lines = ["", f"# ASSUMED: {_OF_A_TREE}", *(_comment(f"  {text}") for text in tree.evidence)]
    tables = {"locations": tree.locations, "lanes": tree.lanes, "supply": tree.supply}
    if alone:
        tables = {"locations": [{"location": row["location"]} for row in tree.locations]}
    for name, rows in tables.items():
        if rows:
            lines += ["# ASSUMED: these cost nothing. Add a lateral_cost."] * (name == "lanes")
            lines += [f"{name} = [", *(f"  {toml_value(row)}," for row in rows), "]"]
    return lines


def _lacking(draft: Draft, aims: Aims) -> list[str]:
    return [name for name in draft.lacking if name != "price" or not aims.unpriced]


def _entry(export: Export, folder: Path) -> str:
    paths = [_relative(path, folder) for path in export.paths]
    path = paths if export.more else paths[0]
    return toml_value({"path": path, **export.options} if export.options else path)


def _relative(path: str, folder: Path) -> str:
    path, home = os.path.realpath(path), os.path.realpath(folder)
    with suppress(ValueError):  # on another drive
        if (shared := os.path.commonpath([path, home])) != os.path.dirname(shared):
            path = os.path.relpath(path, home)
    return path.replace(os.sep, "/")


def _comment(text: str) -> str:
    return "# " + "".join(character if character.isprintable() else " " for character in text)
