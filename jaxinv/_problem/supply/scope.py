"""The part and location that a row of `supply` or `receipts` is about."""

import numpy as np

from jaxinv._core.network import DEPOT, Network
from jaxinv._core.types import Bools, Ints
from jaxinv._problem.faults import Faults, shown
from jaxinv._problem.tables.table import Table


def scope_of(table: Table, network: Network, faults: Faults) -> tuple[Ints, Ints, Bools]:
    """Each row's part and location, with -1 for all, and whether the row is free of faults."""
    found, known = [], np.ones(len(table), bool)
    for key, names, what in (
        ("sku", network.parts.sku, "parts"),
        ("location", network.locations.name, "locations"),
    ):
        found.append(np.full(len(table), -1))
        if key in table.keys:
            found[-1] = table.look_up(key, names, what, faults)
            known &= (found[-1] >= 0) | (table.keys[key].codes < 0)
    part, location = found
    at_a_base = (location > 0) & network.declaration.depot

    def message(row: int) -> str:
        name = network.locations.name[location[row]]
        return (
            f"{table.origin.at(row, 'location')}: only '{DEPOT}' orders from outside. The time to "
            f"{shown(name)} is its ship_time in `locations`. "
            + table.origin.leave_out("location", name)
        )

    faults.add_each(at_a_base, message)
    return part, location, known & ~at_a_base
