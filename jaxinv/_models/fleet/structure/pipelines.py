"""What flows through each stock point, and whose backorders it waits for.

A stock point is a part at a location. Its pipeline X is its own units in repair or on the way,
plus its share of the backorders B of the same part at its supplier, plus its share of those of each
component at its own location (Sherbrooke, 1986):

    E X = own + sum of share * E B
    overdispersion of X = own overdispersion + sum of (by_mean * E B + spread^2 * that of B)

Overdispersion is variance less mean. `graves` has spread = share, and `metric` has spread = 0.
`by_mean` is 0 unless demand comes in orders of several units, which stay together.
"""

from typing import NamedTuple

import numpy as np

from jaxinv._core.network import Network
from jaxinv._core.types import Floats, Ints
from jaxinv._demand import law_of
from jaxinv._models.fleet.structure.echelons import Tree
from jaxinv._models.fleet.structure.indentures import Indentures
from jaxinv._queueing.arrays import AnyArray
from jaxinv._queueing.metric import pipeline_mean, pipeline_overdispersion


class Moments(NamedTuple):
    mean: AnyArray
    overdispersion: AnyArray


class Link(NamedTuple):
    """How one stock point's backorders enter another's pipeline."""

    share: AnyArray
    by_mean: AnyArray
    spread: AnyArray

    def added(self, pipeline: Moments, backorders: Moments) -> Moments:
        return Moments(
            pipeline_mean(pipeline.mean, self.share, backorders.mean),
            pipeline.overdispersion
            + self.by_mean * backorders.mean
            + pipeline_overdispersion(self.spread, backorders.overdispersion),
        )


class Pipelines(NamedTuple):
    """[P, L] each, in tree order."""

    rate: Floats  # all demand: of systems, of customers and of parents' repairs
    local: Floats  # the share of it that comes from the systems based there
    in_repair: Floats
    in_transit: Floats
    variance_to_mean: Floats  # of the demand
    supplier: Link
    components: Link  # [E, L]
    longest: Floats  # the mean pipeline if there is no stock anywhere

    @property
    def own(self) -> Moments:
        mean = self.in_repair + self.in_transit
        return Moments(mean, mean * (self.variance_to_mean - 1))


def pipelines_of(
    network: Network, tree: Tree, order: Ints, indentures: Indentures, with_variance: bool
) -> Pipelines:
    component, parent, share, depth, _ = indentures
    locations, shape = network.locations, (len(depth), len(order))
    repaired = np.append(1.0, locations.local_repair_share[order[1:]])
    repair_time = np.broadcast_to(locations.local_repair_time[order], shape).copy()
    repair_time[:, 0] = network.parts.lead_time
    ship_time = np.append(0.0, locations.ship_time[order[1:]])

    # Rates and variances per time add up in the same way, so they go through together.
    failures = network.location_rate[:, order]
    flow = np.stack([failures, failures * _variance_to_mean(network)[:, order]])
    for level in range(depth.max() + 1):
        rows, parts = np.flatnonzero(depth[component] == level), np.flatnonzero(depth == level)
        needed = flow[:, parent[rows]] * share[rows, None] * repaired
        np.add.at(flow.swapaxes(0, 1), component[rows], needed.swapaxes(0, 1))
        of_level = flow[:, parts]
        for echelon in tree.echelons[:0:-1]:
            sent = of_level[..., echelon] * (1 - repaired[echelon])
            of_level += np.einsum("kpe,el->kpl", sent, tree.supplied_by(echelon))
        flow[:, parts] = of_level
    rate, extra = flow[0], np.maximum(ratio(flow[1], flow[0]) - 1, 0)

    def link(stream: Floats, of_stream: Floats, total: Floats, of_total: Floats) -> Link:
        """With no stock upstream, the stream's units in resupply keep their variance / mean."""
        fraction = np.minimum(ratio(stream, total), 1)
        spread = fraction * with_variance
        return Link(fraction, np.maximum(fraction * of_stream - spread**2 * of_total, 0), spread)

    sent, above = rate * (1 - repaired), list(tree.supplier)
    supplier = link(sent, extra, rate[:, above], extra[:, above])
    needed = rate[parent] * share[:, None] * repaired
    components = link(needed, extra[parent], rate[component], extra[component])
    in_repair, in_transit = rate * repaired * repair_time, sent * ship_time

    longest = in_repair + in_transit
    for level in reversed(range(depth.max() + 1)):
        rows, parts = (
            np.flatnonzero(depth[parent] == level),
            np.flatnonzero(depth == level)[:, None],
        )
        np.add.at(longest, parent[rows], components.share[rows] * longest[component[rows]])
        for echelon in tree.echelons[1:]:
            upstream = longest[parts, tree.suppliers(echelon)]
            longest[parts[:, 0], echelon] += supplier.share[parts[:, 0], echelon] * upstream
    local = ratio(failures, rate)
    return Pipelines(rate, local, in_repair, in_transit, 1 + extra, supplier, components, longest)


def _variance_to_mean(network: Network) -> Floats:
    """Of the demand, [P, L], in the time that a resupply from an empty depot takes.

    Only under a fitted law does it depend on that time, through the uncertainty of the rate.
    """
    duration = network.parts.lead_time[:, None] + np.nan_to_num(network.locations.ship_time)
    duration = np.where(duration > 0, duration, 1)
    mean, variance = law_of(network).moments(np.arange(duration.size), duration.ravel())
    return np.maximum(ratio(variance, mean), 1).reshape(duration.shape)


def ratio(part: AnyArray, whole: AnyArray) -> Floats:
    return np.asarray(part / np.where(whole > 0, whole, 1))
