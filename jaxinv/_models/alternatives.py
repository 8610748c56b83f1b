"""Other ways to run the same network. Each is None where it would change nothing."""

from dataclasses import replace

import numpy as np

from jaxinv._core.lots import least_lots
from jaxinv._core.network import Network


def no_pooling(network: Network) -> Network | None:
    """Nobody asks anybody."""
    locations = network.locations
    if not any(locations.asks):
        return None
    return replace(network, locations=replace(locations, asks=((),) * len(locations.name)))


def no_neighbours(network: Network) -> Network | None:
    """A location asks only those that resupply it. None also where that is nobody."""
    locations, upstream = network.locations, network.locations.upstream
    asks = tuple(
        tuple(other for other in order if upstream[at, other])
        for at, order in enumerate(locations.asks)
    )
    if asks == locations.asks or not any(asks):
        return None
    return replace(network, locations=replace(locations, asks=asks))


def no_reserve(network: Network) -> Network | None:
    """Nobody keeps stock back from another location."""
    stand_alone = network.locations.buys_outside.all() and not any(network.locations.asks)
    if stand_alone or not network.settings.get("use_reserve", True):
        return None
    return replace(network, settings={**network.settings, "use_reserve": False})


def sites_alone(network: Network) -> Network | None:
    """Every location buys outside, with the times of the one that now buys for it."""
    locations, limits = network.locations, network.stock_limits
    if locations.buys_outside.all():
        return None
    buyer, count = locations.buyer, len(locations.name)
    # A cover leaves room for one lot wherever lots are bought.
    lot = np.minimum(
        least_lots(network)[:, None] * ~locations.buys_outside, network.listed_limits().most
    )
    return replace(
        network,
        locations=replace(locations, supplier=np.full(count, -1), asks=((),) * count),
        site_times={name: times[:, buyer] for name, times in network.site_times.items()},
        stock_limits=limits._replace(most=np.maximum(limits.most, lot)),
    )


def full_pooling(network: Network) -> Network | None:
    """Every location asks all the others, nearest first. That needs every lane."""
    locations, lanes, count = network.locations, network.lanes, len(network.locations.name)
    is_full = all(len(order) == count - 1 for order in locations.asks)
    if is_full or np.isnan(lanes.lateral_time).any():
        return None
    asks = tuple(tuple(lanes.nearest_first(at).tolist()) for at in range(count))
    return replace(network, locations=replace(locations, is_main=np.ones(count, bool), asks=asks))


def separate_stock(network: Network) -> Network | None:
    """A part that several groups use becomes one part for each of them."""
    used = network.rate > 0
    # A limit on a part's stock says nothing of its shares, and a history cannot be split so.
    if used.sum(axis=1).max() < 2 or network.stock_limits.limited.any():
        return None
    if network.demand_law == "fitted":
        return None
    part, group = np.nonzero(used)
    split = network.of_parts(part)
    return replace(split, rate=split.rate * np.eye(used.shape[1])[group], today=None)


def round_up(network: Network) -> Network | None:
    """No stock is held back, so that every group gets the service of the most demanding."""
    if len(network.groups.name) < 2:
        return None
    return replace(network, settings={**network.settings, "round_up": True})
