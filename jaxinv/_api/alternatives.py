"""Other ways to run the same network. Each is None where it would change nothing."""

from collections.abc import Callable
from dataclasses import fields, replace

import numpy as np

from jaxinv._core.network import Network, Parts
from jaxinv._problem.laterals import nearest_first


def no_pooling(network: Network) -> Network | None:
    """Nobody asks anybody."""
    locations = network.locations
    if network.model not in ("pooling", "timed-lateral") or not any(locations.asks):
        return None
    return replace(network, locations=replace(locations, asks=((),) * len(locations.name)))


def full_pooling(network: Network) -> Network | None:
    """Every location asks all the others, nearest first. That needs every lane."""
    locations, count = network.locations, len(network.locations.name)
    if network.model != "pooling" or all(len(order) == count - 1 for order in locations.asks):
        return None
    times = network.lanes.lateral_time
    if np.isnan(times).any():
        return None
    asks = tuple(tuple(nearest_first(times, at).tolist()) for at in range(count))
    return replace(network, locations=replace(locations, is_main=np.ones(count, bool), asks=asks))


def separate_stock(network: Network) -> Network | None:
    """A part that several groups use becomes one part for each of them."""
    used = network.rate > 0
    if network.model not in ("single-site", "rationing") or used.sum(axis=1).max() < 2:
        return None
    part, group = np.nonzero(used)
    rate = np.zeros((len(part), used.shape[1]))
    rate[np.arange(len(part)), group] = network.rate[part, group]
    columns = {
        column.name: getattr(network.parts, column.name)[part]
        for column in fields(Parts)
        if column.name != "carried"
    }

    def where(table: str, index: int | None, column: str) -> str:
        copied = table == "parts" and index is not None
        return network.where(table, int(part[index]) if copied else index, column)

    parts = Parts(**columns, carried={})
    return replace(network, parts=parts, rate=rate, today=None, where=where)


ALTERNATIVES: dict[str, Callable[[Network], Network | None]] = {
    "no-pooling": no_pooling,
    "full-pooling": full_pooling,
    "separate-stock": separate_stock,
}
