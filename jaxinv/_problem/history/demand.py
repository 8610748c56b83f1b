"""From a history to a `demand` table."""

from collections.abc import Mapping

import pandas as pd

from jaxinv._problem.faults import Faults, shown
from jaxinv._problem.history.layout import open_history
from jaxinv._problem.history.reader import read_history
from jaxinv._problem.history.roles import Roles
from jaxinv._problem.tables.headers import ColumnMap
from jaxinv._problem.tables.key_columns import KeyReader
from jaxinv._problem.tables.measures import NO_UNITS, read_units
from jaxinv._problem.tables.options import read_options
from jaxinv._problem.tables.sheet import TableSource

RATE = "rate [1/year]"


def rates(
    source: TableSource,
    *,
    columns: Mapping[str, str] | None = None,
    units: str | None = None,
    **flags: object,
) -> tuple[pd.DataFrame, list[str]]:
    """The demand table, and notes: first how the history was read, then what needs a look.

    The arguments are the options of `jaxinv rates`.
    """
    options, faults = read_options(flags, "history", "rates", flags=True), Faults()
    roles = Roles({role: (header,) for role, header in (columns or {}).items()}, ("quantity",))
    layout = open_history(source, "history", options, roles, faults)
    known = read_units(units, "units", ColumnMap(), True, faults) if units else NO_UNITS
    read = read_history(layout, "year", KeyReader(), faults, known)
    table = read.table
    demand = pd.DataFrame({key: keys.names[keys.codes] for key, keys in table.keys.items()})
    demand[RATE], demand["variance_to_mean"] = table.values.values()
    used = ", ".join(f"{role} from {shown(h)}" for role, h in table.origin.headers.items())
    total = read.by_item.orders.quantity.sum()
    summary = (
        f"Read {len(layout.sheet.rows):,} rows over {read.movements.calendar.span}, with {used}. "
        f"The demand is {total:,.10g} units."
    )
    return demand.dropna(subset=RATE, ignore_index=True), [summary, *faults.warnings]
