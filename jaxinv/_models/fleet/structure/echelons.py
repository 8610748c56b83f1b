"""The tree of locations. Inside the model, locations are in tree order: suppliers come first."""

from typing import NamedTuple

import numpy as np

from jaxinv._core.errors import InputError
from jaxinv._core.network import DEPOT, Network
from jaxinv._core.types import Ints
from jaxinv._models.fleet.structure.circles import a_circle, depths

MOST_ECHELONS = 16


class Tree(NamedTuple):
    """Hashable, so that a program can be compiled for it.

    Each echelon is a run of locations. The last holds all that supply nobody, at whatever depth.
    """

    supplier: tuple[int, ...]  # the depot's is itself
    ends: tuple[int, ...]  # where each echelon ends

    @property
    def echelons(self) -> list[slice]:
        return [slice(*run) for run in zip((0, *self.ends), self.ends, strict=False)]

    def suppliers(self, echelon: slice) -> Ints:
        return np.array(self.supplier[echelon])

    def supplied_by(self, echelon: slice) -> np.ndarray:
        """[location of the echelon, L]: 1 at its supplier. Sums over customers are products."""
        return np.eye(len(self.supplier))[self.suppliers(echelon)]


def tree_of(network: Network) -> tuple[Tree, Ints]:
    """The tree, and the problem's location at each of its places."""
    supplier = _suppliers(network)
    count, names = len(supplier), network.locations.name
    customers = np.arange(1, count)
    depth = depths(count, supplier[1:], customers, MOST_ECHELONS)
    if depth.max() >= MOST_ECHELONS:
        if circle := a_circle(supplier[1:], customers):
            steps = (
                f"'{names[at]}' by '{names[supplier[at]]}' "
                f"({network.where('locations', int(at), 'supplier')})"
                for at in customers[circle]
            )
            raise InputError(
                f"These locations are supplied in a circle: {', '.join(steps)}. "
                f"Every chain of suppliers must end at the {DEPOT}."
            )
        deepest = int(depth.argmax())
        raise InputError(
            f"{network.where('locations', deepest, 'supplier')}: '{names[deepest]}' lies below "
            f"echelon {MOST_ECHELONS}, which is the limit. Leave out locations that only pass "
            "parts on, and add their times to `ship_time`."
        )
    echelon = np.where(np.isin(np.arange(count), supplier), depth, depth.max())
    order = np.argsort(echelon, kind="stable")
    ends = np.cumsum(np.bincount(echelon))
    return Tree(tuple(np.argsort(order)[supplier[order]].tolist()), tuple(ends.tolist())), order


def _suppliers(network: Network) -> Ints:
    place = {name: at for at, name in enumerate(network.locations.name)}
    supplier = np.zeros(len(place), np.int64)
    for at, named in enumerate(network.own["supplier"]):
        if not named or (at == 0 and tuple(named) == (DEPOT,)):
            continue
        where = network.where("locations", at, "supplier")
        if at == 0:
            raise InputError(
                f"{where}: the {DEPOT} is the top of the tree, and has no supplier. Leave the cell "
                f"empty. If '{named[0]}' is the top, call it '{DEPOT}', and rename this location."
            )
        if len(named) > 1:
            raise InputError(f"{where}: a location has one supplier, not {len(named)}.")
        if named[0] not in place:
            raise InputError(
                f"{where}: '{named[0]}' is not a location. Give it a row in `locations`, or leave "
                f"the cell empty for the {DEPOT}."
            )
        supplier[at] = place[named[0]]
    return supplier
