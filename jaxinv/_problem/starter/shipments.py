"""The shipments between sites that a ledger shows."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxinv._core.types import Bools, Floats
from jaxinv._problem.cells.keys import read_keys
from jaxinv._problem.faults import Faults
from jaxinv._problem.history.erp_codes import meanings
from jaxinv._problem.history.layout import Layout, open_history
from jaxinv._problem.history.movement_types import Kind, TypeColumn, type_columns
from jaxinv._problem.history.records import long_records
from jaxinv._problem.history.transfers import signed_quantities
from jaxinv._problem.tables.selection import position_of, values_of

_LONGEST_DAYS = 30  # under way
_NO_SITE = r"(?i)|.*(?:transit|unterwegs|onderweg).*"


def read_shipments(kept: Layout, paths: list[str]) -> tuple[pd.DataFrame, pd.Series] | None:
    """`kept` has the rows that count as demand. None if transfers are among them.

    Gives a row for each shipment: part, site, to, units, day and days, which are NaN if unknown.
    Also all units that leave each site, by site and part.
    """
    sheet = kept.sheet
    if kept.periods or sheet.options.transfers:
        return None
    types = type_columns(kept, read_keys(sheet.columns[kept.roles["sku"]]).codes)
    if any(set(_directions(kept, column)) != {"unknown"} for column in types):
        return None
    typed = {column.position for column in types}
    where = [one for one in sheet.options.where if position_of(sheet, one.header) not in typed]
    options = replace(sheet.options, where=tuple(where))
    source = paths if paths[1:] else paths[0]
    same = options == sheet.options
    rows = _rows(kept if same else open_history(source, "history", options, kept.chosen, Faults()))
    leaving = rows[rows["leaves"]]
    return _shipments(rows), leaving.groupby(["site", "part"])["units"].sum()


def _directions(layout: Layout, column: TypeColumn) -> list[str]:
    names, header = column.values.names.tolist(), layout.sheet.headers[column.position]
    found = meanings("transfers", names, header)
    kinds = zip(found, column.kinds, strict=False)
    return [own.kind if kind is Kind.OTHER else "unknown" for own, kind in kinds] + ["unknown"]


def _rows(layout: Layout) -> pd.DataFrame:
    """The movements. `direction` is what the type of a transfer says."""
    sheet, records = layout.sheet, long_records(layout, Faults())

    def texts(position: int | None) -> np.ndarray:
        if position is None:
            return np.full(len(records.row), "")
        return values_of(sheet.columns[position]).by_row[records.row]

    part = read_keys(sheet.columns[layout.roles["sku"]]).codes
    types, direction = type_columns(layout, part), np.full(len(part), "unknown", object)
    for column in types:
        own = np.array(_directions(layout, column), object)[column.values.codes]
        direction = np.where(direction == "unknown", own, direction)
    quantity = np.zeros(len(part))
    quantity[records.row] = np.nan_to_num(records.quantity)
    quantity = signed_quantities(layout, quantity)
    is_demand = np.zeros(len(part), bool)
    for column in (own for own in types if not own.debit):
        is_demand |= column.rows_of(Kind.ISSUE) | column.rows_of(Kind.RETURN)
    leaves = _leaves(layout, types, quantity, direction, is_demand)
    rows = pd.DataFrame(
        {"part": part, "units": abs(quantity), "leaves": leaves, "direction": direction}
    ).assign(is_demand=is_demand)
    rows = rows.iloc[records.row].assign(
        site=texts(layout.roles["location"]),
        to=texts(layout.unused_as("target site")),
        document=texts(layout.unused_as("document")),
        step=records.step,
        day=records.step if records.calendar.dated else np.nan,
    )
    places = [name for name in rows["site"].unique() if not re.fullmatch(_NO_SITE, name)]
    rows["to"] = rows["to"].where(rows["to"].isin(places), "")
    return rows[(rows["units"] > 0) & rows["site"].isin(places)].sort_values("step", kind="stable")


def _leaves(
    layout: Layout, types: list[TypeColumn], quantity: Floats, direction: np.ndarray, demand: Bools
) -> Bools:
    """Whether each row takes stock out: then it has the sign of demand, if there are signs."""
    for column in types:
        if column.debit:
            return column.rows_of(Kind.ISSUE)
    usual = np.sign(quantity[demand] if demand.any() else quantity).sum()
    is_negative = layout.sheet.options.issues == "negative" or usual < 0
    leaves = (quantity < 0) == is_negative
    return leaves & (direction != "in") if leaves[direction == "in"].all() else leaves


def _shipments(rows: pd.DataFrame) -> pd.DataFrame:
    """Pair what leaves with what arrives, by the surest evidence first."""
    rows = rows[~rows["is_demand"]]
    sent, arrivals = rows[rows["leaves"]].assign(days=np.nan), rows[~rows["leaves"]]
    arrivals = arrivals.assign(to=arrivals["site"])
    for keys, typed in (["document"], False), (["to"], False), ([], True), ([], False):
        is_open = sent["days"].isna() & (sent[keys] != "").all(axis=1)
        if not keys:
            is_open &= (sent["to"] == "") & (sent["direction"] != "unknown")
        wanted = arrivals[arrivals["direction"] != "unknown"] if typed else arrivals
        pairs = _paired(sent[is_open], wanted, ["part", "units", *keys])
        found = arrivals.loc[pairs].set_axis(pairs.index)
        # SAP books what is sent into the receiver's stock in transit. It arrives by another row.
        days = (found["day"] - sent.loc[pairs.index, "day"]).mask(found["direction"] == "out")
        sent.loc[pairs.index, "to"], sent.loc[pairs.index, "days"] = found["site"], days
        arrivals = arrivals.drop(pairs)
    return sent[(sent["to"] != "") & (sent["to"] != sent["site"])]


def _paired(sent: pd.DataFrame, arrivals: pd.DataFrame, keys: list[str]) -> pd.Series:
    """For rows of `sent`, the first arrival that is alike in `keys`. No arrival serves twice."""
    longest = _LONGEST_DAYS * int(sent["day"].notna().any())
    left, right = (own[["step", *keys]] for own in (sent, arrivals))
    left, right = left.assign(sent=left.index), right.assign(arrival=right.index)
    found = [pd.Series([], dtype=int)]
    while len(left) and len(right):
        near = pd.merge_asof(
            left, right, on="step", by=keys, direction="forward", tolerance=longest
        ).dropna(subset="arrival")
        first = near.drop_duplicates("arrival").set_index("sent")["arrival"].astype(int)
        found.append(first)
        left, right = left.loc[near["sent"]].drop(first.index), right.drop(first)
    return pd.concat(found)
