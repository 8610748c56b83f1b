"""Transfers between sites, in rows whose type does not tell."""

import numpy as np

from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._problem.faults import Faults
from jaxinv._problem.formats.stacked import earlier_like, identities
from jaxinv._problem.formats.surroundings import rough_numbers
from jaxinv._problem.history.layout import Layout
from jaxinv._problem.history.repeats import document_column
from jaxinv._problem.tables.selection import values_of
from jaxinv._problem.tables.sheet import take
from jaxinv._problem.tables.vocabulary import surest


def transferred_rows(
    layout: Layout, part: Ints, step: Ints, quantity: Floats, untyped: Bools, faults: Faults
) -> Bools:
    """Those of the `untyped` rows that only move stock from one place to another."""
    sheet, moved = layout.sheet, np.zeros(len(part), dtype=bool)
    if sheet.options.transfers or not untyped.any():
        return moved
    headers = [header if at in layout.unused else "" for at, header in enumerate(sheet.headers)]
    location, document = layout.roles.get("location"), document_column(layout)
    for at in surest("target site", headers)[:1] if location is not None else ():
        sites = values_of(sheet.columns[layout.roles["location"]])
        moved = untyped & (values_of(sheet.columns[at]).positions_in(sites.names) >= 0)
    signed = np.nan_to_num(quantity)
    for at in surest("quantity in", headers)[:1]:  # then the quantity is only what goes out
        signed = np.nan_to_num(rough_numbers(sheet.columns[at], sheet.options.decimal)) - abs(
            signed
        )
    rows = np.flatnonzero(untyped & ~moved & (signed != 0))
    if document is not None and (signed[rows] > 0).any() and (signed[rows] < 0).any():
        number = values_of(take(sheet.columns[document], rows)).codes
        rows, number = rows[number >= 0], number[number >= 0]
        # At one site, what comes back on a later day is a return.
        place = [step[rows] - step.min()]
        place += [] if location is None else [values_of(take(sheet.columns[location], rows)).codes]
        moved[rows] = _balanced(identities([number, part[rows]]), signed[rows], place)
    if moved.any():
        faults.warn(
            f"Rows that move stock from one place to another ({moved.sum():,}) are no demand, such "
            f"as {sheet.place(int(moved.argmax()))}. To count them, add "
            f"{sheet.options.spelt(transfers='count')}."
        )
    return moved


def _balanced(voucher: Ints, quantity: Floats, place: list[Ints]) -> Bools:
    """The rows whose voucher has an equal one of the other sign, or else adds up to 0 without
    those. `place` holds each row's day, and its site if that is known."""
    size = np.unique(np.abs(quantity), return_inverse=True)[1]
    pair = identities(
        [voucher, size, earlier_like(identities([voucher, size, 1 * (quantity > 0)]))]
    )
    paired = np.bincount(pair)[pair] == 2
    group = identities([voucher, np.where(paired, pair, -1)])
    even = np.abs(np.bincount(group, quantity)) <= 1e-9 * np.bincount(group, np.abs(quantity))
    days, *sites = (
        np.bincount(group, earlier_like(identities([group, codes])) == 0) for codes in place
    )
    return (even & ((days == 1) | (sites[0] > 1 if sites else False)))[group]
