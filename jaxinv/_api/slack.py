"""A network whose service targets allow more, or less, than its own."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from jaxinv._core.network import Network
from jaxinv._core.result import Result
from jaxinv._core.targets import Target
from jaxinv._core.types import Floats


def shortfalls(network: Network, result: Result) -> Floats:
    """The slack that the result's plan needs of each service target."""
    pairs = zip(network.targets, result.targets["value"], strict=True)
    return np.array([target.to_slack(value) for target, value in pairs if not target.is_on_stock])


def with_overall_target(network: Network, name: str, limit: float) -> Network:
    parts, groups = network.rate.shape
    scope = np.arange(parts), np.ones(groups, bool), np.ones(len(network.locations.name), bool)
    added = Target(name, limit, {}, *scope, -1)
    return replace(network, listed_targets=(*network.listed_targets, added))


def with_slack(network: Network, slack: Iterable[float]) -> Network:
    """`slack` has an entry for each target that is not on stock: what may fall short of it."""
    max_wait, listed, given = network.groups.max_wait.copy(), [], iter(slack)
    for target in network.targets:
        limit = target.limit if target.is_on_stock else max(target.to_slack(next(given)), 0)
        if target.row is None:
            max_wait[target.groups] = limit
        else:
            listed.append(replace(target, limit=limit))
    groups = replace(network.groups, max_wait=max_wait)
    return replace(network, groups=groups, listed_targets=tuple(listed))
