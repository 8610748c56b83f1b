"""Warnings on columns that are ignored, though they were probably meant to count."""

import re

import numpy as np

from jaxinv._core.targets import LIMITS
from jaxinv._problem.faults import listed, shown
from jaxinv._problem.inputs import Inputs
from jaxinv._problem.schema import (
    COLUMNS,
    KEYS,
    RECORD_COLUMNS,
    columns_of,
    models_using,
    tables_in,
)
from jaxinv._problem.tables.headers import looks_like, split_unit, squeezed
from jaxinv._problem.tables.measures import in_two_units, to_convert
from jaxinv._problem.tables.options import toml_value
from jaxinv._problem.tables.table import Table
from jaxinv._problem.tables.vocabulary import KNOWN, rank, surest

_OF_A_PLAN = ("price", "investment", "owned", "buy")  # a written plan has these for its reader
_OF_A_LIFE = {
    "until": "until|validto|endof(?:life|demand|service|support)(?:date)?|eol(?:date)?",
    "last_order": "lastorder|last(?:time)?buy(?:date)?|ltb(?:date)?",
    "shelf_life": "(?:total)?shelflife(?:days|months)?|mhdhb|haltbarkeit|houdbaarheid",
}
_NO_LOT = r"(0([.,]0*)?|1([.,]00?)?)?"


def header_warnings(inputs: Inputs) -> list[str]:
    warnings = []
    headers = {name for table in inputs.tables.values() for name in table.origin.headers}
    for name, table in inputs.tables.items():
        # The other columns of `targets` are scopes, and a history has doubts of its own.
        if name == "targets" or (name == "demand" and inputs.history):
            continue
        keys = tables_in(inputs.model)[name]
        absent = [
            c for c in (*keys, *columns_of(name, inputs.model)) if c not in table.origin.headers
        ]
        useful = [c for c in absent if c in (*keys, *RECORD_COLUMNS) or inputs.declaration.uses(c)]
        useful = [c for c in useful if not inputs.reader.columns.refuses(name, c)]
        elsewhere = {squeezed(c): c for c in COLUMNS if c not in headers}
        # What an ERP system calls a column for which [defaults] would stand in unnoticed.
        meant = {
            table.unused[at]: column
            for column in useful
            if column in KNOWN and column not in keys
            for at in surest(column, table.unused)
        }
        for header in table.unused:
            if name == "stock" and header in _OF_A_PLAN:
                continue
            if (
                not inputs.declaration.uses(header)
                and header not in COLUMNS
                and models_using(header)
            ):
                continue  # `ignored_columns` names the models that use it
            place = f"{table.origin.label}: the column {shown(header)} has no effect"
            if name == "parts" and (remedy := _on_part(inputs, table, header)) is not None:
                warnings += [f"{place}. {remedy}"] if remedy else []
            elif column := elsewhere.get(squeezed(split_unit(header)[0])):
                warnings.append(f"{place} here. It belongs in `{COLUMNS[column].table}`.")
            elif name != "parts" and (remedy := _on_place(inputs, table, header)):
                warnings.append(f"{place}. {remedy}")
            elif column := meant.get(header):
                warnings.append(
                    f"{place}. Did you mean '{column}'? Then add {column} = {toml_value(header)} "
                    "to [columns]."
                )
            elif column := looks_like(header, useful, table.origin.headers):
                warnings.append(f"{place}. Did you mean '{column}'?")
    aliases = (a for a in inputs.reader.columns.aliases if a.own and a.table != "units")
    for name in dict.fromkeys(alias.name for alias in aliases):
        if name not in headers and name not in ("stock", "location"):  # a plan may have these
            warnings.append(f"{inputs.label}, [columns]: no table has the header given for {name}.")
    return warnings


def _price_unit_example(table: Table, header: str) -> str | None:
    """A number of units above 1, if the column holds only numbers."""
    texts = sorted(set(table.carried[header].tolist()) - {""})
    if "price_unit" in table.origin.headers or not all(re.fullmatch(r"[\d., ]+", t) for t in texts):
        return None
    # 1.000 is a thousand beside a 1. Alone, it may be how a system writes 1.
    ones = r"[01]([.,]0*)?" if len(texts) == 1 else r"[01]([.,](0{,2}|0{4,}))?"
    return next((text for text in texts if not re.fullmatch(ones, text)), None)


def _on_part(inputs: Inputs, table: Table, header: str) -> str | None:
    """The remedy for a unit, a currency, a lot or a part's own target. Empty if all is well."""
    for name, pattern in _OF_A_LIFE.items():
        if re.fullmatch(pattern, squeezed(split_unit(header)[0])) and name not in table.values:
            wanted = table.carried[header].any() and not inputs.reader.columns.refuses(
                "parts", name
            )
            return f"To plan with it, add {name} = {toml_value(header)} to [columns]." * bool(
                wanted
            )
    if rank("price_unit", header) is not None and "price" in table.values:
        example = _price_unit_example(table, header)
        return (
            f"If a price is for that many units, such as {example}, add "
            f"price_unit = {toml_value(header)} to [columns]."
        ) * bool(example)
    if rank("purchase unit", header) is not None and "price" in table.values:
        if "price_per" in table.origin.headers or not (
            found := in_two_units(table.carried, header)
        ):
            return ""
        sku, unit = table.keys["sku"].name_at(found[0]), table.carried[header][found[0]]
        return (
            f"{shown(sku)} is bought by the {shown(unit)} and stocked by the "
            f"{shown(found[1] or 'piece')}, and its price counts for the latter. If it is for the "
            f"former, add price_per = {toml_value(header)} to [columns], and "
            f"{to_convert(sku, unit)}."
        )
    if rank("currency", header) is not None and "price" in table.values:
        used = sorted(set(table.carried[header]) - {""})
        return f"Prices in {listed(used)} count as one currency." * (len(used) > 1)
    if rank("time unit", header) is not None and "lead_time" in table.values:
        unit = table.units.get("lead_time", inputs.reader.time_unit)
        used = sorted(set(table.carried[header]) - {""})
        return f"Bare lead times have the unit {unit}, also beside {listed(used)}." * bool(used)
    if any(rank(name, header) is not None for name in ("min_order", "pack_size")):
        idle = all(re.fullmatch(_NO_LOT, text) for text in set(table.carried[header]))
        return "" if idle else None
    likely = (name for name in ("min_fill_rate", "max_wait") if rank(name, header) is not None)
    limit, cells = header if header in LIMITS else next(likely, None), table.carried[header]
    if limit is None or limit not in inputs.declaration.limits:
        return None
    targets = inputs.tables.get("targets")
    scoped = targets is not None and (
        "sku" in targets.keys or squeezed(header) in map(squeezed, targets.carried)
    )
    if scoped or not (filled := np.flatnonzero(cells != "")).size:
        return ""
    row, unit = int(filled[0]), split_unit(header)[1]
    target = {"sku": table.keys["sku"].name_at(row), limit: _limit(cells[row], unit, limit)}
    of_groups = "A group's belongs in `groups`. " * (limit == "max_wait")
    return (
        f"{of_groups}A part's own target is a row of `targets`: targets = [{toml_value(target)}]."
    )


def _on_place(inputs: Inputs, table: Table, header: str) -> str | None:
    """The remedy for a limit that was put beside `max_wait`, or beside a rate or a stock."""
    if header not in inputs.declaration.limits or header in COLUMNS:
        return None
    scope = [key for key in KEYS["targets"] if key in table.keys]
    cells = ", ".join(f"{name} = ..." for name in (*scope, header))
    return f"A target is a row of `targets`: targets = [{{ {cells} }}]."


def _limit(text: str, unit: str, limit: str) -> object:
    """A cell as `targets` would take it."""
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        return text
    if limit.endswith("fill_rate"):
        return round(number / 100, 9) if number > 1 else number
    return f"{text} {unit}" if unit else int(number) if number.is_integer() else number
