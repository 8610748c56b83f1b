"""Which parts the repair of which others needs, and the families that this makes."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from jaxinv._core.errors import InputError
from jaxinv._core.network import Network
from jaxinv._core.types import Floats, Ints
from jaxinv._models.fleet.structure.circles import a_circle, depths

MOST_INDENTURES = 32
_SHARE_ROUNDING = 1e-9
_ROWS_NAMED = 5


class Indentures(NamedTuple):
    """The E rows of `structure`, and what follows from them for the P parts."""

    component: Ints  # [E]
    parent: Ints  # [E]
    share: Floats  # [E]
    depth: Ints  # [P]: 0 for a top-level part, else 1 more than its deepest parent's
    family: Ints  # [P]: parts that rows with a share above 0 connect, numbered by their first


def indentures_of(network: Network) -> Indentures:
    table = network.own_tables.get("structure")
    copies, count = network.copies, len(network.parts.sku) // network.copies
    component, parent, share = np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0)
    if table is not None:
        component, parent, share = table["sku"], table["parent"], table["share"]
    depth = depths(count, parent, component, MOST_INDENTURES)
    _check_depth(network, component, parent, depth)
    _check_shares(network, parent, share)
    _check_demand(network, component, parent)

    needed = share > 0
    offset = count * np.arange(copies)[:, None]
    component, parent = (offset + component[needed]).ravel(), (offset + parent[needed]).ravel()
    graph = coo_array((np.ones(len(parent)), (parent, component)), (count * copies,) * 2)
    family = connected_components(graph, directed=False)[1].astype(np.int64)
    share = np.tile(share[needed], copies)
    return Indentures(component, parent, share, np.tile(depth, copies), family)


def _check_depth(network: Network, component: Ints, parent: Ints, depth: Ints) -> None:
    if depth.max() < MOST_INDENTURES:
        return
    sku = network.parts.sku
    if circle := a_circle(parent, component):
        steps = [
            f"'{sku[component[row]]}' of '{sku[parent[row]]}' "
            f"({network.where('structure', row, 'parent')})"
            for row in circle
        ]
        raise InputError(
            f"These parts are components in a circle: {_some(steps)}. No part can be a component "
            "of itself: remove one of these rows."
        )
    row = int(depth[component].argmax())
    raise InputError(
        f"{network.where('structure', row, 'parent')}: '{sku[component[row]]}' lies below "
        f"indenture {MOST_INDENTURES}, which is the limit. Leave out levels that are never stocked."
    )


def _check_shares(network: Network, parent: Ints, share: Floats) -> None:
    total = np.bincount(parent, share, minlength=1)
    worst = int(total.argmax())
    if total[worst] > 1 + _SHARE_ROUNDING:
        rows = [
            network.where("structure", int(row), "share") for row in np.where(parent == worst)[0]
        ]
        raise InputError(
            f"The shares of the components of '{network.parts.sku[worst]}' sum to "
            f"{total[worst]:.10g} ({_some(rows)}). A repair needs at most one component, so they "
            "may sum to at most 1."
        )


def _check_demand(network: Network, component: Ints, parent: Ints) -> None:
    demanded = network.rate[component].any(axis=1)
    if demanded.any():
        row, sku = int(demanded.argmax()), network.parts.sku
        raise InputError(
            f"{network.where('demand', int(component[row]), 'rate')}: '{sku[component[row]]}' has "
            f"demand, but is a component of '{sku[parent[row]]}' "
            f"({network.where('structure', row, 'parent')}). A component's demand follows from "
            "its parents' repairs: list top-level parts only."
        )


def _some(texts: list[str]) -> str:
    more = len(texts) - _ROWS_NAMED
    return "; ".join(texts[:_ROWS_NAMED]) + (f"; and {more} more" if more > 0 else "")
