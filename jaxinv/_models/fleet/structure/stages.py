"""Stock points in groups that wait only for earlier groups, with their pipelines as matrices."""

from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.sparse import coo_array

from jaxinv._core.types import Floats, Ints
from jaxinv._models.fleet.structure.grounding import Slots
from jaxinv._models.fleet.structure.pipelines import Moments

if TYPE_CHECKING:
    from jaxinv._models.fleet.structure.families import Batch, Level


class Stage(NamedTuple):
    points: Ints  # places in a flattened [Q, L]
    own: Moments
    share: coo_array  # [points, all points]: `Link`'s, like the next two
    spread_squared: coo_array
    by_mean: coo_array | None
    goes_on: Floats
    in_systems: Ints  # those of `points` that can ground a system
    slots: Slots  # theirs


def stages_of(batch: "Batch", levels: Sequence["Level"]) -> list[Stage]:
    """A part's depot goes with its components' hubs, as it waits for neither."""
    blocks, fleet = defaultdict(list), batch.fleet
    for level in levels:
        for depth, echelon in enumerate(fleet.tree.echelons):
            blocks[depth - fleet.indentures.depth[level.parts[0]]].append((level, echelon))
    return [_stage(batch, blocks[turn]) for turn in sorted(blocks)]


def _stage(batch: "Batch", blocks: list[tuple["Level", slice]]) -> Stage:
    fleet, width, count = batch.fleet, len(batch.fleet.order), 0
    points, links = [], []
    for (members, parts, components, *_), echelon in blocks:
        first, places = members[:, None] * width, np.arange(width)[echelon]
        points.append((first + places, parts[:, None] * width + places))
        rows = count + np.arange(len(members) * len(places)).reshape(-1, len(places))
        count += rows.size
        awaited = components.other[:, None] * width + places
        link = (each[components.row, echelon] for each in fleet.pipelines.components)
        links.append((rows[components.member], awaited, *link))
        if echelon.start:
            link = (each[parts, echelon] for each in fleet.pipelines.supplier)
            links.append((rows, first + fleet.tree.suppliers(echelon), *link))
    (in_batch, in_fleet), (row, column, share, by_mean, spread) = (
        [np.concatenate(each, axis=None) for each in zip(*pieces, strict=True)]
        for pieces in (points, links)
    )
    index, shape = (
        (row.astype(np.int32), column.astype(np.int32)),
        (count, len(batch.parts) * width),
    )
    in_systems = np.flatnonzero(fleet.slots.per_backorder.take(in_fleet))
    at = np.divmod(in_fleet[in_systems], width)
    return Stage(
        in_batch,
        Moments(*(each.take(in_fleet) for each in fleet.own)),
        coo_array((share, index), shape),
        coo_array((spread**2, index), shape),
        coo_array((by_mean, index), shape) if by_mean.any() else None,
        fleet.goes_on.take(in_fleet),
        in_systems,
        Slots(*(each[at] for each in fleet.slots)),
    )
