"""The scenarios of a sweep: each row of a table, with every combination of a grid."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from jaxinv._core.errors import InputError
from jaxinv._core.network import Network
from jaxinv._core.types import Bools, Ints
from jaxinv._problem.faults import Faults, shown
from jaxinv._problem.formats.surroundings import Expected
from jaxinv._problem.schema import field_named
from jaxinv._problem.tables.files import open_sheet
from jaxinv._problem.tables.headers import split_unit
from jaxinv._problem.tables.sheet import Sheet, TableSource
from jaxinv._problem.tables.table import column_reading
from jaxinv._sweeps import axes
from jaxinv._sweeps.axes import MOST_SCENARIOS, Axis
from jaxinv._sweeps.rows import is_outcome

_VERBS = ("set", "scale")


@dataclass(frozen=True)
class Scenarios:
    """Scenarios are numbered from 0, and the last axis runs fastest."""

    axes: Sequence[Axis]
    count: int

    def faulty(self, scenarios: Ints) -> Bools:
        """Whether a scenario holds a value that could not be read."""
        found = np.zeros(len(scenarios), bool)
        for axis in self.axes:
            if axis.faults:
                found |= np.isin(axis.places(scenarios), list(axis.faults))
        return found

    def changes(self, scenario: int) -> dict[str, dict[str, Any]]:
        """The arguments of `Problem.changed`."""
        changes: dict[str, dict[str, Any]] = {verb: {} for verb in _VERBS}
        for axis in self.axes:
            place = int(axis.places(np.array(scenario)))
            value = axis.values[place]
            if place in axis.faults:
                raise InputError(axis.faults[place])
            if axis.verb and not pd.isna(value):
                changes[axis.verb][axis.name] = axis.meanings.get(value, value)
        return changes

    def columns(self, scenarios: Ints) -> dict[str, pa.Array]:
        return {
            axis.column: pa.array(
                axis.at(scenarios),
                pa.string() if axis.values.dtype == object else None,
                from_pandas=True,
            )
            for axis in self.axes
        }


def read_scenarios(
    network: Network, grid: Mapping[str, Any], table: TableSource | None
) -> Scenarios:
    """`grid` holds, under `set` and `scale`, the values of each name."""
    together = [] if table is None else [_table_axes(network, table)]
    for verb in _VERBS:
        section = {} if grid[verb] is None else grid[verb]
        if not isinstance(section, Mapping):
            raise InputError(f"{verb}: {shown(section)} is not a set of names with values.")
        together += [[axes.grid_axis(network, verb, *entry)] for entry in section.items()]
    columns = [axis.column for group in together for axis in group]
    if twice := [column for column in columns if columns.count(column) > 1]:
        raise InputError(f"The sweep gives {shown(twice[0])} twice. Give it in one place.")

    lengths = [len(group[0].values) for group in together]
    if math.prod(lengths) > MOST_SCENARIOS:
        raise InputError(
            f"The sweep has {' × '.join(f'{length:,}' for length in lengths)} scenarios, and the "
            f"limit is {MOST_SCENARIOS:,}. Take fewer steps, or split it."
        )
    placed = [
        replace(axis, stride=math.prod(lengths[position + 1 :]))
        for position, group in enumerate(together)
        for axis in group
    ]
    return Scenarios(placed, math.prod(lengths))


def _change_in(header: str) -> tuple[str, str] | None:
    verb, dot, name = split_unit(header)[0].partition(".")
    return (verb.lower(), name) if dot and verb.lower() in _VERBS else None


def _meaning(header: str) -> str | None:
    return header if _change_in(header) else None


def _table_axes(network: Network, source: TableSource) -> list[Axis]:
    sheet = open_sheet(source, "scenarios", Expected("scenarios", _meaning))
    if not len(sheet.rows) or not any(map(_change_in, sheet.headers)):
        raise InputError(
            f"{sheet.label}: there are no scenarios. Give a row for each, under headers such as "
            "set.max_wait and scale.rate."
        )
    found, in_results = [], {"scenario", "status", "evaluation"} <= set(sheet.headers)
    for index, header in enumerate(sheet.headers):
        name = split_unit(header)[0]
        if change := _change_in(header):
            found.append(_table_axis(network, sheet, index, *change))
        elif is_outcome(header, in_results) or not header:
            continue  # so that rows of an earlier sweep's results can be run again
        elif field_named(network.model, name):
            raise InputError(
                f"{sheet.label}, column {shown(header)}: call it set.{name} or scale.{name}."
            )
        else:
            found.append(axes.label_axis(header, sheet.columns[index]))
    return found


def _table_axis(network: Network, sheet: Sheet, index: int, verb: str, name: str) -> Axis:
    header, faults = sheet.headers[index], Faults()
    with faults.collecting(f"{sheet.label}, column {shown(header)}"):
        wanted = axes.number_field(network, verb, name)
    faults.raise_any()
    if wanted is None:
        return axes.read_axis(network, verb, name, sheet.columns[index], lambda _: header)
    unit = split_unit(header)[1]
    reading = column_reading(sheet, index, unit, wanted, network.time_unit, faults)
    faults.raise_any()
    return axes.read_axis(
        network, verb, name, sheet.columns[index], reading.where, reading.unit, reading.trust_point
    )
