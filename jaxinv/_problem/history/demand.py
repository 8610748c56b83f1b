"""From a history to a `demand` table."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from jaxinv._core.errors import InputError
from jaxinv._core.types import Floats, Ints
from jaxinv._problem.faults import MAX_OF_A_KIND, Faults, choose, listed, shown
from jaxinv._problem.files import open_sheet
from jaxinv._problem.formats.surroundings import Expected
from jaxinv._problem.history.labels import DATE_ORDERS, Label, read_labels
from jaxinv._problem.history.records import (
    Choices,
    Records,
    commonest_kind,
    kind_of,
    long_records,
    wide_records,
)
from jaxinv._problem.history.roles import Roles
from jaxinv._problem.history.timeline import DAYS_IN, MONTHS_IN
from jaxinv._problem.keys import read_keys, twins
from jaxinv._problem.sheet import Sheet, TableSource
from jaxinv._problem.table import Origin, Table, require_names
from jaxinv._problem.units import convert_time

RATE = "rate [1/year]"
_KEYS = ("sku", "location", "group")


def rates(
    source: TableSource,
    *,
    columns: Mapping[str, str] | None = None,
    period: str | None = None,
    start: str | None = None,
    end: str | None = None,
    dates: str | None = None,
    empty: str | None = None,
) -> tuple[pd.DataFrame, list[str]]:
    """The demand table, and notes: first how the history was read, then what needs a look.

    The arguments are the options of `jaxinv rates`.
    """
    for what, value, known in (
        ("--period", period, (*DAYS_IN, *MONTHS_IN)),
        ("--dates", dates, DATE_ORDERS),
        ("--empty", empty, ("zero", "skip")),
    ):
        if value is not None:
            choose(f"a choice of {what}", value, known)
    choices, roles, faults = (
        Choices(period, start, end, dates, empty),
        Roles(columns or {}),
        Faults(),
    )
    sheet = open_sheet(source, "history", Expected("history", roles.meaning))
    if not len(sheet.rows):
        raise InputError(f"{sheet.label}: there are no rows under the header. Export it again.")
    faults.warnings += sheet.notes
    found = roles.find(sheet)
    periods = _period_columns(sheet, found, choices, faults)
    found = _completed(sheet, found, periods, roles, faults)

    origin = Origin(
        sheet.label, sheet.rows, {role: sheet.headers[at] for role, at in found.items()}
    )
    table = Table(origin, {k: read_keys(sheet.columns[found[k]]) for k in _KEYS if k in found})
    item = np.zeros(len(table), dtype=np.int64)
    for key, keys in table.keys.items():
        require_names(origin, key, keys.codes < 0, faults)
        for one, other in twins(keys.names)[:MAX_OF_A_KIND]:
            faults.warn(f"{shown(one)} and {shown(other)} count as two: check the {key} column.")
        item = pd.factorize(item * (len(keys.names) + 1) + keys.codes)[0]
    if periods:
        table.reject_duplicates(item, faults)
        records = wide_records(sheet, periods, choices, faults)
    else:
        records = long_records(sheet, found, choices, faults)
    faults.raise_any()

    first_rows = np.unique(item, return_index=True)[1]
    demand = pd.DataFrame(
        {key: keys.names[keys.codes[first_rows]] for key, keys in table.keys.items()}
    )
    demand[RATE], demand["variance_to_mean"] = _estimates(records, item, demand, faults)
    used = ", ".join(f"{role} from {shown(header)}" for role, header in origin.headers.items())
    summary = f"Read {len(table):,} rows over {records.span}, with {used}."
    return demand.dropna(subset=RATE, ignore_index=True), [summary, *faults.warnings]


def _period_columns(
    sheet: Sheet, found: dict[str, int], choices: Choices, faults: Faults
) -> dict[int, Label]:
    """The columns of a wide history. Empty for a long one."""
    labels = read_labels(sheet.headers, choices.dates, sheet.label)
    for position in found.values():
        labels[position] = None
    kind = commonest_kind(labels)
    periods = {at: label for at, label in enumerate(labels) if label and kind_of(label) == kind}
    if "date" in found and ("quantity" in found or len(periods) < 2):
        return {}
    if not periods:
        raise InputError(
            f"{sheet.label}: there is neither a date column nor a column per period. The headers "
            f"are {listed(sheet.headers, 8)}. Name the dates with --column date=HEADER, or write "
            "the periods as 2024-01."
        )
    among = range(min(periods), max(periods))
    strays = [
        h for at, h in enumerate(sheet.headers) if at not in periods and (labels[at] or at in among)
    ]
    if strays:
        faults.warn(
            f"These columns are not periods like the rest, and are ignored: {listed(strays)}."
        )
    return periods


def _completed(
    sheet: Sheet, found: dict[str, int], periods: dict[int, Label], roles: Roles, faults: Faults
) -> dict[str, int]:
    """The roles that this shape of history needs."""
    found = {role: at for role, at in found.items() if role in _KEYS or not periods}
    free = [at for at, h in enumerate(sheet.headers) if h and at not in (*periods, *found.values())]
    if "sku" not in found:
        if not free or (len(free) > 1 and not periods) or "sku" in roles.chosen:
            raise InputError(
                f"{sheet.label}: the column of parts is missing. The headers are "
                f"{listed(sheet.headers, 8)}. Name it with --column sku=HEADER."
            )
        found = {"sku": free.pop(0), **found}
        faults.warn(
            f"The column {shown(sheet.headers[found['sku']])} is taken as the sku. "
            "Name another with --column sku=HEADER."
        )
    if not periods and "quantity" not in found and "quantity" not in roles.chosen:
        if free:
            raise InputError(
                f"{sheet.label}: which of {listed([sheet.headers[at] for at in free])} is the "
                "quantity? Name it with --column quantity=HEADER, or count each row as one with "
                "--column quantity=."
            )
        faults.warn("There is no quantity column, so each row counts as one.")
    return found


def _estimates(
    records: Records, item: Ints, demand: pd.DataFrame, faults: Faults
) -> tuple[Floats, Floats]:
    """Each item's rate per year, and the variance over the mean of its demand per period."""
    count, periods = len(demand), len(records.lengths)
    cells, cell = np.unique(item[records.row] * periods + records.period, return_inverse=True)
    amount = np.bincount(cell, records.quantity, len(cells))
    owner, length, unknown = cells // periods, records.lengths[cells % periods], np.isnan(amount)
    amount = np.nan_to_num(amount)
    total = np.bincount(owner, amount, count)
    observed = records.lengths.sum() - np.bincount(owner, length * unknown, count)
    freedom = periods - np.bincount(owner, unknown, count) - 1

    def parts(which: np.ndarray) -> str:
        return listed(demand["sku"][which].unique().tolist())

    returns = records.quantity[records.quantity < 0]
    if len(returns):
        faults.warn(
            f"Negative quantities ({len(returns):,}, together {returns.sum():,g}) count as returns "
            "and are taken off the demand."
        )
    if (total < 0).any():
        faults.warn(f"Returns exceed demand for {parts(total < 0)}. Their rate is 0.")
    if unknown.any():
        faults.warn(
            f"Missing periods ({unknown.sum():,}) of {parts(freedom < periods - 1)} are left out "
            "of their means. Use --empty zero if empty cells mean no demand."
        )
    if (observed == 0).any():
        faults.warn(f"Nothing is recorded for {parts(observed == 0)}, so they get no row.")

    with np.errstate(divide="ignore", invalid="ignore"):
        rate = np.maximum(total, 0) / observed
        yearly = np.maximum(total, 0) * convert_time(1, "year", records.unit) / observed
        # Pearson's dispersion, which for equal periods is the sample variance over the mean.
        ratio = (np.bincount(owner, amount**2 / length, count) / rate - total) / freedom
    ratio = np.where((rate > 0) & (freedom > 0), np.round(np.maximum(ratio, 0), 6), np.nan)
    return yearly, ratio
