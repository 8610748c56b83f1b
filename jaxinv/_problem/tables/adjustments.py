"""What the options `duplicates`, `negative` and `round`, and a price unit, do to a table."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxinv._core.fields import Dimension, Field
from jaxinv._problem.faults import Faults
from jaxinv._problem.tables.options import Options
from jaxinv._problem.tables.table import Table
from jaxinv._problem.tables.vocabulary import rank


def lenient(field: Field, options: Options) -> Field:
    """A column as it may be written, before `adjusted` has made it fit."""
    if options.round and field.dimension is Dimension.COUNT:
        field = replace(field, dimension=Dimension.RATIO)
    return replace(field, net=True) if options.negative and not field.positive else field


def per_unit(values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """With the price of one unit. Some systems write 0 or nothing for a price unit of 1."""
    values = dict(values)
    units = values.pop("price_unit", None)
    if units is not None and "price" in values:
        values["price"] = values["price"] / np.where(units > 1e-9, units, 1)
    return values


def adjusted(table: Table, fields: Mapping[str, Field], faults: Faults) -> Table:
    """Rows are added up first, so that one bin's shortage counts against another's stock."""
    options, changes = table.origin.options, []
    if options.duplicates and len(table):
        count, table = len(table), _merged(table)
        fate = "added to" if options.duplicates == "sum" else "left out for"
        changes += [f"rows {fate} another of their key: {count - len(table):,}"] * (
            count > len(table)
        )
    values = dict(table.values)
    for name, column in table.values.items():
        if (
            options.negative
            and column.dtype.kind == "f"
            and not fields[name].net
            and (below := column < 0).any()
        ):
            changes.append(f"negative values of {name} counted as 0: {below.sum():,}")
            values[name] = column = np.where(below, 0.0, column)
        if options.round and fields[name].dimension is Dimension.COUNT:
            values[name] = rounded(column, options.round)
            if broken := int((np.abs(values[name] - column) > 1e-9).sum()):
                changes.append(f"values of {name} rounded {options.round}: {broken:,}")
    if changes:
        faults.warn(f"{table.origin.label}: {'; '.join(changes)}.")
    return replace(table, values=values)


def rounded(values: np.ndarray, direction: str) -> np.ndarray:
    return (np.floor if direction == "down" else np.ceil)(np.round(values, 9)) + 0.0


def _merged(table: Table) -> Table:
    identity = np.zeros(len(table), dtype=np.int64)
    for keys in table.keys.values():
        identity = pd.factorize(identity * (len(keys.names) + 1) + keys.codes + 1)[0]
    merged = table.of_rows(np.unique(identity, return_index=True)[1])
    if len(merged) == len(table):
        return table
    dropped = {**table.origin.dropped, "duplicates": len(table) - len(merged)}
    merged = replace(merged, origin=replace(merged.origin, dropped=dropped))
    if table.origin.options.duplicates == "first":
        # The first row's plant would stand beside the part at every other plant.
        carried = {
            header: cells
            for header, cells in merged.carried.items()
            if rank("location", header) is None or (cells[identity] == table.carried[header]).all()
        }
        unused = tuple(h for h in merged.unused if h in carried or h not in merged.carried)
        return replace(merged, carried=carried, unused=unused)
    frame = pd.DataFrame(table.values, index=identity)
    if dispersed := {"rate", "variance_to_mean"} <= table.values.keys():  # variances add up
        frame["variance_to_mean"] *= frame["rate"]
    sums = frame.groupby(level=0).sum(min_count=1)
    if dispersed:
        sums["variance_to_mean"] /= sums["rate"]
    return replace(merged, values={name: sums[name].to_numpy() for name in sums})
