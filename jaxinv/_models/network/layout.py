"""The shape of a network, which all parts share and programs are compiled for.

Each site has one *shelf* that customers take from. A site that resupplies others, or buys in lots,
is a *depot* as well: its shelf is then its reserve, the *counter*, and the rest of its stock is the
depot's. A depot and the shelves that it refills are a *family*.
"""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxinv._core.network import Network
from jaxinv._core.types import Bools, Floats, Ints

OUTSIDE = -1  # in place of a depot, for shelves that buy one for one: it never runs out


@dataclass(frozen=True)
class Layout:
    supplier: tuple[int, ...]
    asks: tuple[tuple[int, ...], ...]
    in_lots: bool
    has_emergency: bool
    keeps_reserves: bool
    has_heavy_tails: bool

    @staticmethod
    def of(network: Network, in_lots: bool, keeps_reserves: bool) -> "Layout":
        locations, has_emergency = network.locations, network.settings.get("unmet") == "emergency"
        flags = in_lots, has_emergency, keeps_reserves, network.demand_law == "fitted"
        return Layout(tuple(locations.supplier.tolist()), locations.asks, *flags)

    @functools.cached_property
    def buys(self) -> Bools:
        return np.array(self.supplier) < 0

    @functools.cached_property
    def supplies(self) -> Bools:
        return np.isin(np.arange(len(self.supplier)), self.supplier)

    @functools.cached_property
    def is_counter(self) -> Bools:
        return self.supplies | (self.buys & self.in_lots)

    @functools.cached_property
    def depots(self) -> Ints:
        """The site of each, [V]."""
        is_alone = (self.buys & ~self.is_counter).any()
        return np.append(np.flatnonzero(self.is_counter), [OUTSIDE] * int(is_alone)).astype(int)

    @functools.cached_property
    def family(self) -> Ints:
        """Of each shelf, [L]."""
        depot = np.where(self.is_counter, np.arange(len(self.supplier)), self.supplier)
        return (depot[:, None] == self.depots).argmax(axis=1)

    @functools.cached_property
    def members(self) -> Floats:
        """[V, L]: 1 for the shelves of a family."""
        return 1.0 * (self.family == np.arange(len(self.depots))[:, None])

    @functools.cached_property
    def parent(self) -> Floats:
        """[V, V]: 1 where the second resupplies the first."""
        above = np.where(self.depots < 0, -1, np.array(self.supplier)[self.depots])
        return 1.0 * (above[:, None] == self.depots) * (self.depots >= 0)

    @functools.cached_property
    def above(self) -> Floats:
        """[V, V]: 1 where the second is the first, or its parent, and so on."""
        return np.asarray(np.linalg.inv(np.eye(len(self.depots)) - self.parent).round(), float)

    @functools.cached_property
    def below(self) -> Floats:
        """[V, L]: 1 for the sites whose demand passes through a depot."""
        return self.above.T @ self.members * (self.depots >= 0)[:, None]

    @functools.cached_property
    def givers(self) -> Ints:
        """[A, L]: whom each site asks first, second and so on; itself where it asks no more."""
        longest = max(1, *map(len, self.asks))
        return np.array([[*row, *[at] * longest][:longest] for at, row in enumerate(self.asks)]).T

    @functools.cached_property
    def is_asking(self) -> Bools:
        return np.asarray(self.givers != np.arange(len(self.asks)))

    @functools.cached_property
    def is_related(self) -> Bools:
        """[A, L]: whether giver and asker are of one family."""
        return np.asarray(self.family[self.givers] == self.family)

    @functools.cached_property
    def asked(self) -> Floats:
        """[L, A, L]: 1 where the first is that giver of the last."""
        return 1.0 * (self.givers == np.arange(len(self.asks))[:, None, None]) * self.is_asking

    @functools.cached_property
    def lends(self) -> Bools:
        return np.asarray(self.asked.any(axis=(1, 2)))

    @functools.cached_property
    def crossing(self) -> Floats:
        """[V, A, L]: 1 for a lateral that takes demand from a depot, -1 for one that brings it."""
        return self.below[:, None] - self.below[:, self.givers]

    @functools.cached_property
    def leaks(self) -> bool:
        """Whether some demand below a depot is never ordered from it."""
        return bool((self.crossing > 0).any() or (self.has_emergency and self.below.any()))

    @functools.cached_property
    def is_owed(self) -> Bools:
        """[V]: whether a depot may lack more than the demand below it."""
        return np.asarray((self.crossing < 0).any(axis=(1, 2)) | self.parent.any(axis=1))

    @functools.cached_property
    def turns_away(self) -> Bools:
        """Where demand may go elsewhere instead of waiting."""
        return np.asarray(self.is_asking[0] | self.has_emergency)

    def lowest_stock(self, lot: Any, reserve: Any = 0) -> Any:
        """A reorder point, less the reserve, is at least -1. That point is reached by a backorder,
        so where none may come, a lot needs a point of 0."""
        xp = lot.__array_namespace__()
        return lot - 1 + xp.maximum(reserve, self.turns_away * (lot > 1))

    @functools.cached_property
    def may_reserve(self) -> Bools:
        """Where a reserve changes anything."""
        return self.keeps_reserves & (self.supplies | self.lends)
