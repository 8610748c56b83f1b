"""The moves, purchases and surplus that lead from the stock that is owned to a plan's."""

from typing import NamedTuple

import numpy as np

from jaxinv._core.lots import least_lots, pack_sizes
from jaxinv._core.network import Network
from jaxinv._core.types import Bools, Floats, Ints

OUTSIDE = -1
ACTIONS = ("move", "buy", "surplus")
MOVE, BUY, SURPLUS = range(len(ACTIONS))
# A purchase is cut into this many steps at most, so that its first units can rank above its last.
_STEPS = 8
# Only the largest purchases are cut: those that together make up this share of the money.
_SHARE_CUT = 0.9


class Changes(NamedTuple):
    """[N] each: units of a part go from one location to another, or from or to OUTSIDE."""

    part: Ints
    source: Ints
    destination: Ints
    units: Ints

    @property
    def action(self) -> Ints:
        return BUY * (self.source == OUTSIDE) + SURPLUS * (self.destination == OUTSIDE)

    @property
    def location(self) -> Ints:
        """Where the units go, or for surplus where they are."""
        return np.where(self.destination == OUTSIDE, self.source, self.destination)

    def take(self, rows: Ints | Bools | slice) -> "Changes":
        return Changes._make(column[rows] for column in self)

    def then(self, other: "Changes") -> "Changes":
        return Changes._make(map(np.concatenate, zip(self, other, strict=True)))

    def merged(self) -> "Changes":
        """With one change for each part and way."""
        ways, way = np.unique(np.stack(self[:3]), axis=1, return_inverse=True)
        return Changes._make([*ways, np.bincount(way.ravel(), self.units).astype(np.int64)])

    def applied_to(self, stock: Ints) -> Ints:
        changed = np.pad(stock, ((0, 0), (0, 1)))  # the last column is OUTSIDE
        np.add.at(changed, (self.part, self.source), -self.units)
        np.add.at(changed, (self.part, self.destination), self.units)
        return changed[:, :-1]


def additions(units: Ints) -> Changes:
    """A change for each entry of `units`, [P, L], that is above 0."""
    part, location = np.nonzero(units > 0)
    return Changes(part, np.full(len(part), OUTSIDE), location, units[part, location])


def removals(units: Ints) -> Changes:
    part, outside, location, taken = additions(units)
    return Changes(part, location, outside, taken)


def moves(network: Network, surplus: Ints, need: Ints, held: Ints) -> Changes:
    """From a part's largest surplus first, to backorders, and then most demand for least stock."""
    need, surplus, rate = need.clip(0), surplus.clip(0), network.location_rate
    moved = np.minimum(need.sum(axis=1), surplus.sum(axis=1))[:, None]

    def queue(units: Ints, urgency: Floats | Ints) -> tuple[Ints, Ints]:
        """The locations in turn, and where each one's units end on a line of all moved units."""
        order = np.argsort(-urgency, axis=1, kind="stable")
        ends = np.minimum(np.take_along_axis(units, order, 1).cumsum(axis=1), moved)
        return order.ravel(), (ends + moved.cumsum(axis=0) - moved).ravel()

    givers, given = queue(surplus, surplus)
    takers, taken = queue(need, rate / (held.clip(0) + 1) + rate.max(initial=0) * (held < 0))
    ends = np.setdiff1d(np.union1d(given, taken), [0])
    giver, taker = np.searchsorted(given, ends), np.searchsorted(taken, ends)
    return Changes(giver // held.shape[1], givers[giver], takers[taker], np.diff(ends, prepend=0))


def order_quantities(network: Network, held: Ints, planned: Ints) -> Ints:
    """What to order, [P, L]: whole packs and at least the minimum order, within max_stock.

    A location with a supplier gets single units. The one that buys them keeps the rest of a pack.
    """
    (pack, least), tree = pack_and_least(network), network.tree
    # A cover caps the level. It does not forbid the rest of a pack.
    need, room = (planned - held).clip(0), (network.listed_limits().most - held).clip(0)
    passed_on = tree.at_buyers(np.minimum(need, room) * ~tree.buys_outside)
    need, room = need + passed_on, room + passed_on
    units = np.minimum(np.maximum(-(-need // pack) * pack, least), room // pack * pack)
    return (np.where((need > 0) & (units >= least), units, 0) - passed_on).clip(0)


def in_steps(network: Network, purchases: Changes, price: Floats) -> tuple[Ints, Changes]:
    """Each step's purchase, and all of that purchase up to and with the step.

    Any step of a location that buys for itself alone is an order that the supplier takes.
    """
    least = pack_and_least(network)[1][purchases.part, purchases.destination, None]
    money = purchases.units * price[purchases.part]
    largest_first = np.sort(money)[::-1]
    enough = np.searchsorted(largest_first.cumsum(), _SHARE_CUT * money.sum())
    is_cut = money >= largest_first[min(enough, len(money) - 1)] if len(money) else money > 0
    whole = purchases.units[:, None]
    units = -(-(whole // least) * np.arange(1, _STEPS + 1) // _STEPS) * least
    units = np.where(is_cut[:, None] & (whole - units >= least), units, whole)
    purchase, step = np.nonzero(np.diff(units, prepend=0))
    return purchase, purchases.take(purchase)._replace(units=units[purchase, step])


def pack_and_least(network: Network) -> tuple[Ints, Ints]:
    """[P, L] each; 1 at a location with a supplier. The least order is a whole number of packs."""
    buys, pack, least = network.tree.buys_outside, pack_sizes(network), least_lots(network)
    return np.where(buys, pack[:, None], 1), np.where(buys, least[:, None], 1)


def whole_units(units: Floats | Ints) -> Ints:
    """A fraction of a unit meets no order for a unit."""
    return np.floor(units + 1e-9).astype(np.int64)
