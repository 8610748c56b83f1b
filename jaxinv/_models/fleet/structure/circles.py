"""Depths and circles in a directed graph, whose arc n leads from upper[n] to lower[n]."""

import graphlib

import numpy as np

from jaxinv._core.types import Ints


def depths(count: int, upper: Ints, lower: Ints, most: int) -> Ints:
    """The longest path to each node, counted up to `most`. A node in a circle gets `most`."""
    depth = np.zeros(count, np.int64)
    for level in range(1, most + 1):
        deeper = lower[depth[upper] == level - 1]
        if not len(deeper):
            break
        depth[deeper] = level
    return depth


def a_circle(upper: Ints, lower: Ints) -> list[int]:
    """The arcs of one circle, in order, or none."""
    arcs = {pair: arc for arc, pair in enumerate(zip(upper.tolist(), lower.tolist(), strict=True))}
    order: graphlib.TopologicalSorter[int] = graphlib.TopologicalSorter()
    for above, below in arcs:
        order.add(above, below)
    try:
        order.prepare()
    except graphlib.CycleError as error:
        nodes = error.args[1]
        return [arcs[pair] for pair in zip(nodes[1:], nodes, strict=False)]
    return []
