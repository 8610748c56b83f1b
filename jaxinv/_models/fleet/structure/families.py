"""Batches of families, laid out so that programs can take their parts a level at a time.

A batch of N families, which may repeat, has Q *members*: the parts of each, end to end.
"""

import copy
from functools import cached_property
from typing import NamedTuple, TypeVar

import jax
import numpy as np
from scipy.sparse import csr_array

from jaxinv._core.network import Network
from jaxinv._core.ragged import ranges
from jaxinv._core.targets import StockLimits
from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._demand.compound import compound_range
from jaxinv._models.fleet.structure.echelons import tree_of
from jaxinv._models.fleet.structure.grounding import slots_of
from jaxinv._models.fleet.structure.indentures import indentures_of
from jaxinv._models.fleet.structure.pipelines import pipelines_of
from jaxinv._models.fleet.structure.stages import Stage, stages_of
from jaxinv._models.fleet.walk import LONG_PIPELINE
from jaxinv._models.loads import check_load
from jaxinv._queueing.arrays import AnyArray

_Arrays = TypeVar("_Arrays")


def take(arrays: _Arrays, index: object) -> _Arrays:
    """The same entries of each array of a tuple."""
    return jax.tree.map(lambda array: array[index], arrays)


def topped_up(stock: Ints, most: Ints, least_total: Ints) -> Ints:
    """What a part lacks of its least total goes to the depot, and then on down the tree."""
    lacking = np.maximum(least_total - stock.sum(axis=1), 0)
    if not lacking.any():
        return stock
    added = np.minimum(np.cumsum(most - stock, axis=1), lacking[:, None])
    return stock + np.diff(added, prepend=0)


class Fleet:
    """A problem's parts and locations, as the evaluations see them."""

    def __init__(self, network: Network, with_variance: bool) -> None:
        self.tree, self.order = tree_of(network)
        self.place = np.argsort(self.order)  # of each of the problem's locations
        self.indentures = indentures_of(network)
        self.pipelines = pipelines_of(
            network, self.tree, self.order, self.indentures, with_variance
        )
        self.own = self.pipelines.own
        ratio = self.pipelines.variance_to_mean
        self.goes_on = (ratio - 1) / (ratio + 1)  # the chance that an order has a further unit
        self.slots = slots_of(network, self.order, self.pipelines.local)
        check_load(network, self.pipelines.longest.max(axis=1))
        self.set_evaluation(network, exact=False)
        owned = np.zeros(self.own.mean.shape) if network.today is None else network.today.stock
        self.owned: Floats = owned[:, self.order]

        family, depth = self.indentures.family, self.indentures.depth
        self.size = np.bincount(family)
        # Within a family, components come before their parents.
        self.by_family = np.lexsort((-depth, family))
        self.rank = np.empty_like(family)
        self.rank[self.by_family] = ranges(self.size)
        of_link = family[self.indentures.parent]
        self.links = np.bincount(of_link, minlength=len(self.size))
        self.links_by_family = np.argsort(of_link, kind="stable")
        self.longest = self.pipelines.longest.max(axis=1)
        self.redundant: np.ndarray = np.max(self.slots.spare * self.slots.per_backorder, axis=1) > 0
        self.most_spare = int(self.slots.spare[self.redundant].max(initial=0))

    def set_evaluation(self, network: Network, exact: bool) -> None:
        """The limits are the user's, but no stock goes beyond what could ever be of use."""
        self.is_fitted = not exact  # pipelines are negative binomial, and not followed exactly
        given, pipelines = network.stock_limits, self.pipelines
        least, most = given.least[:, self.order], given.most[:, self.order]
        free = network.parts.holding_cost == 0
        wanted = free[:, None] & (pipelines.rate > 0)
        ample = np.zeros_like(least)  # so much that nothing waits for it
        ample[wanted] = (
            compound_range(pipelines.longest[wanted], pipelines.variance_to_mean[wanted])[1] + 1
        )
        filled = free & self._gains_by_all_stock(network, (ample - most).max(axis=1) > 0)
        enough = np.maximum(ample, given.least_total[:, None])
        most[free] = np.clip(enough, least, most)[free]
        least[filled] = np.clip(ample, least, most)[filled]
        settled = filled | ~pipelines.rate.any(axis=1)
        least[settled] = topped_up(least, most, given.least_total)[settled]
        idle = (pipelines.rate == 0) & (given.least_total == 0)[:, None]
        most = np.where(settled[:, None] | idle, least, most)
        self.limits = StockLimits(least, most, given.least_total)

    def _gains_by_all_stock(self, network: Network, is_capped: Bools) -> Bools:
        """The parts of which it is proven that, if they are free, the most stock is the best.

        More of a component shortens its parents' repairs, so more of those are on hand, which may
        cost more. And under a fit, a pipeline that is shorter and less spread may serve worse.
        """
        family, parts = self.indentures.family, network.parts
        is_component = np.isin(np.arange(len(family)), self.indentures.component)
        if self.is_fitted:
            return ~(is_component | is_capped)
        parents = self.indentures.parent
        charged = parents[(parts.holding_cost * ~parts.pipeline_holding)[parents] > 0]
        return ~(is_component & np.isin(family, family[charged]))

    def limited(self, limits: StockLimits) -> "Fleet":
        fleet = copy.copy(self)
        fleet.limits, fleet.whole = limits, Batch(fleet, self.whole.families)
        return fleet

    @cached_property
    def whole(self) -> "Batch":
        return Batch(self, np.arange(len(self.size)))

    def batch(self, families: Ints) -> "Batch":
        is_whole = np.array_equal(families, np.arange(len(self.size)))
        return self.whole if is_whole else Batch(self, families)


class Links(NamedTuple):
    """The rows of `structure` in which a level's members stand on one side."""

    row: Ints
    member: Ints  # its place in the level
    other: Ints  # the member on the other side
    adder: csr_array  # [members of the level, rows]

    def summed(self, values: AnyArray) -> Floats:
        total = self.adder @ values.reshape(len(values), np.prod(values.shape[1:]))
        return np.asarray(total).reshape(-1, *values.shape[1:])


class Level(NamedTuple):
    """Members of one indenture that one compiled program serves, by rising work."""

    members: Ints
    parts: Ints
    components: Links
    parents: Links
    long: bool
    most_spare: int


class Batch:
    def __init__(self, fleet: Fleet, families: Ints) -> None:
        self.fleet, self.families = fleet, families
        self.size = fleet.size[families]
        self.first = np.cumsum(self.size) - self.size
        self.owner = np.repeat(np.arange(len(families)), self.size)
        starts = np.cumsum(fleet.size) - fleet.size
        self.parts = fleet.by_family[ranges(self.size, starts[families])]

    def by_family(self, values: np.ndarray, combine: np.ufunc = np.add) -> np.ndarray:
        """Sums over each family's members."""
        return combine.reduceat(values, self.first)

    def members_of(self, rows: Ints) -> Ints:
        return ranges(self.size[rows], self.first[rows])

    @cached_property
    def stages(self) -> list[Stage]:
        return stages_of(self, self.levels)

    @cached_property
    def levels(self) -> list[Level]:
        """From the deepest components up."""
        fleet, parts = self.fleet, self.parts
        counts, starts = fleet.links[self.families], np.cumsum(fleet.links) - fleet.links
        row = fleet.links_by_family[ranges(counts, starts[self.families])]
        first = np.repeat(self.first, counts)
        parent = first + fleet.rank[fleet.indentures.parent[row]]
        component = first + fleet.rank[fleet.indentures.component[row]]

        long, redundant = fleet.longest[parts] > LONG_PIPELINE, fleet.redundant[parts]
        kind = -4 * fleet.indentures.depth[parts] + 2 * long + redundant
        order = np.lexsort((fleet.longest[parts], kind))
        position, levels = np.empty_like(order), []

        def links(members: Ints, side: Ints, other: Ints) -> Links:
            rows = np.flatnonzero(kind[side] == kind[members[0]])
            member, shape = position[side[rows]], (len(members), len(rows))
            adder = csr_array((np.ones(len(rows)), (member, np.arange(len(rows)))), shape)
            return Links(row[rows], member, other[rows], adder)

        for members in np.split(order, np.flatnonzero(np.diff(kind[order])) + 1):
            if len(members):
                position[members] = np.arange(len(members))
                sides = links(members, parent, component), links(members, component, parent)
                spare = fleet.most_spare if redundant[members[0]] else 0
                levels.append(Level(members, parts[members], *sides, bool(long[members[0]]), spare))
        return levels
