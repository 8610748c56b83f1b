"""The orders that a simulation draws under the law fitted to a history."""

import numpy as np

from jaxinv._core.network import Network
from jaxinv._core.types import Floats
from jaxinv._demand.fitted import Fitted, fitted_of
from jaxinv._simulation.draws import REPLICATIONS
from jaxinv._simulation.orders import Lognormals, Orders

_CANDIDATES = 512  # states of a part, among which those of its replications are chosen
_CELLS_AT_ONCE = 2**20


def fitted_orders(network: Network, rng: np.random.Generator) -> Orders:
    law = fitted_of(network)
    length = max(_CELLS_AT_ONCE // (_CANDIDATES * law.rate.shape[1]), 1)
    parts = np.arange(len(law.rate))
    pieces, lead_time = np.split(parts, parts[length::length]), network.supply_times.mean
    chosen = [_states(law.take(piece), lead_time[piece], rng) for piece in pieces]
    rate, level = np.concatenate(chosen, axis=1)
    sizes, home = _sizes(law, level), network.groups.location
    size, at_home = sizes.moment(1), network.location_rate[:, home]
    share = network.rate / np.where(at_home > 0, at_home, 1)  # groups split a location's orders
    return Orders(
        "lognormal",
        rate[:, home] * share[..., None],
        size[:, home],
        np.maximum(sizes.moment(2) / size, 1)[:, home],
        np.stack(np.broadcast_arrays(*sizes), axis=2)[:, home],
        law.order_rate[:, home] * share,
        day=law.calendar.day,
    )


def _states(law: Fitted, lead_time: Floats, rng: np.random.Generator) -> Floats:
    """Rates of orders and levels of sizes, [2, P, L, REPLICATIONS], as a random unit finds them."""
    rate, level = law.draw_states(_CANDIDATES, lead_time, rng)
    # A replication runs until it has counted its demands, so it needs some.
    rate = np.where(rate.any(axis=(1, 2), keepdims=True), rate, law.order_rate[..., None])
    units = (rate * _sizes(law, level).moment(1)).sum(axis=1).cumsum(axis=1)
    points = rng.random((len(units), REPLICATIONS)) * units[:, -1:]
    picked = (units[:, None] < points[..., None]).sum(axis=2)
    return np.take_along_axis(np.stack([rate, level]), picked[None, :, None], axis=3)


def _sizes(law: Fitted, level: Floats) -> Lognormals:
    return Lognormals(level, *(getattr(law, name)[..., None] for name in Lognormals._fields[1:]))
