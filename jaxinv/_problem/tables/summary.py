"""What was understood of each table of a problem, to compare with the system that it came from."""

from dataclasses import dataclass, field, replace

import numpy as np

from jaxinv._core.fields import Dimension
from jaxinv._core.network import Network
from jaxinv._core.time_units import convert_time
from jaxinv._problem.cells.units import parse_unit
from jaxinv._problem.history.reader import ReadHistory
from jaxinv._problem.inputs import Inputs
from jaxinv._problem.schema import KEYS, field_named
from jaxinv._problem.tables.headers import squeezed
from jaxinv._problem.tables.table import Table

_ADDITIVE = ("price", "rate", "stock", "on_hand", "on_order", "backorders", "quantity")


@dataclass(frozen=True)
class Spread:
    """A column's values, in the unit in which its header gives them."""

    unit: str
    least: float
    median: float
    most: float
    empty: int


@dataclass(frozen=True)
class Summary:
    table: str
    source: str
    header_rows: list[int]
    columns: dict[str, str]  # the header of each known column
    unused: list[str]
    rows: int  # that count
    dropped: dict[str, int]  # counts of rows, by the reason
    values: dict[str, Spread] = field(default_factory=dict)
    totals: dict[str, float] = field(default_factory=dict)
    span: str | None = None
    units: list[str] = field(default_factory=list)  # of measure


def summaries(inputs: Inputs, network: Network) -> list[Summary]:
    found: list[Summary] = []
    scopes = {squeezed(column) for target in network.listed_targets for column in target.scope}
    scopes -= set(KEYS["targets"])
    for name, table in inputs.tables.items():
        summary = _of_table(inputs, name, table)
        if used := [header for header in table.carried if squeezed(header) in scopes]:
            columns = summary.columns | {header: header for header in used}
            unused = [header for header in summary.unused if header not in used]
            summary = replace(summary, columns=columns, unused=unused)
        if name == "demand" and inputs.history:
            of_parts = found[0].columns.values() if found[0].source == summary.source else ()
            unused = [header for header in summary.unused if header not in of_parts]
            summary = _of_history(replace(summary, unused=unused), inputs.history)
        if name == ("stock" if network.position is None else "position") and np.isfinite(
            value := network.owned @ network.parts.price
        ):
            summary.totals["value"] = float(value)
        found.append(summary)
    return found


def _of_table(inputs: Inputs, name: str, table: Table) -> Summary:
    origin, time_unit = table.origin, inputs.reader.time_unit
    values, totals = (
        {},
        {
            f"{key}s": float(len(table.keys[key].names))
            for key in table.keys
            if key not in ("from", "to", "replaced_by", "like")
        },
    )
    for column, numbers in table.values.items():
        wanted = field_named(inputs.model, column)
        if not wanted or not wanted.dimension.is_number or not np.isfinite(numbers).any():
            continue
        unit = table.units.get(column, "")
        parsed = parse_unit(unit, wanted.dimension)
        if not parsed.time and wanted.dimension in (Dimension.TIME, Dimension.PER_TIME):
            unit = f"{unit}{'/' * (wanted.dimension is Dimension.PER_TIME)}{time_unit}"
        over, under = parsed.ratio(time_unit)
        given = numbers[np.isfinite(numbers)] * under / over
        least, median, most = np.percentile(given, [0, 50, 100]).tolist()
        values[column] = Spread(unit, least, median, most, int(np.isnan(numbers).sum()))
        if column in _ADDITIVE:
            totals[column] = float(given.sum())
    return Summary(
        name,
        origin.label,
        list(origin.header_rows),
        dict(origin.headers),
        list(table.unused),
        len(table),
        dict(origin.dropped),
        values,
        totals,
    )


def _of_history(summary: Summary, read: ReadHistory) -> Summary:
    quantity, calendar = np.nan_to_num(read.movements.quantity), read.movements.calendar
    orders = read.by_item.orders.quantity
    years = convert_time(
        float(np.diff(calendar.edges) @ ~calendar.skipped), calendar.timeline.unit, "year"
    )
    totals = {name: total for name, total in summary.totals.items() if name != "rate"} | {
        "issued": float(quantity.clip(0).sum()),
        "returned": float(0 - quantity.clip(None, 0).sum()),
        "demand": float(orders.sum()),
        "demand_a_year": float(orders.sum() / years),
    }
    values = {}
    if len(orders):
        least, median, most = np.percentile(orders, [0, 50, 100]).tolist()
        values["order size"] = Spread("", least, median, most, 0)
    return replace(
        summary,
        table="history",
        rows=read.rows,
        values=values,
        totals=totals,
        span=calendar.span,
        units=list(read.units),
    )
