"""Transfers between sites, in rows whose type does not tell."""

import numpy as np

from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._problem.faults import Faults
from jaxinv._problem.formats.stacked import earlier_like, identities
from jaxinv._problem.formats.surroundings import rough_numbers
from jaxinv._problem.history.layout import Layout
from jaxinv._problem.tables.selection import values_of
from jaxinv._problem.tables.sheet import take


def transferred_rows(
    layout: Layout, part: Ints, step: Ints, quantity: Floats, untyped: Bools, faults: Faults
) -> Bools:
    """Those of the `untyped` rows that only move stock from one place to another."""
    sheet, moved = layout.sheet, np.zeros(len(part), dtype=bool)
    if sheet.options.transfers or not untyped.any():
        return moved
    location, document = layout.roles.get("location"), layout.unused_as("document")
    if location is not None and (at := layout.unused_as("target site")) is not None:
        sites = values_of(sheet.columns[location])
        moved = untyped & (values_of(sheet.columns[at]).positions_in(sites.names) >= 0)
    signed = signed_quantities(layout, np.nan_to_num(quantity))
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


def signed_quantities(layout: Layout, quantity: Floats) -> Floats:
    """Beside a column of what comes in, the quantity is only what goes out."""
    if (at := layout.unused_as("quantity in")) is None:
        return quantity
    sheet = layout.sheet
    return np.nan_to_num(rough_numbers(sheet.columns[at], sheet.options.decimal)) - abs(quantity)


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
