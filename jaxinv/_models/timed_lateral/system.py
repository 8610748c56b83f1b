"""The model's input as arrays, and its checks. C counts centres; a profile is [1 + C] stocks."""

from typing import Any, NamedTuple

import numpy as np

from jaxinv._core.errors import InputError
from jaxinv._core.network import Network
from jaxinv._core.options import TARGET_ROUNDING
from jaxinv._core.types import Floats

MOST_CENTRES = 40
MOST_IN_RESUPPLY = 1000
SAME_TIME = 1e-12  # times that differ only by a conversion of units


class Items(NamedTuple):
    """A row per part: host arrays, or their counterparts inside a program."""

    rate: Any  # [P, C]
    lead_time: Any
    holding_cost: Any
    pipeline_cost: Any
    pipeline_holding: Any

    def take(self, parts: Any) -> "Items":
        return Items(*(column.take(parts, axis=0) for column in self))


class Centres(NamedTuple):
    """What all parts share. D is the length of the longest order of asking."""

    ship_time: Any  # [C]
    late_by: Any  # [C]: ship_time less the time that a customer waits for the pipeline
    use_pipeline: Any
    asks: Any  # [D, C, C]: 1 at [turn, receiver, supplier]
    lateral_time: Any  # [D, C], by turn and receiver
    lateral_cost: Any

    def without_laterals(self) -> "Centres":
        """With the same shapes, so that no program is compiled anew."""
        return self._replace(asks=0 * self.asks)


class Figures(NamedTuple):
    """What a search needs to know of profiles, a row for each."""

    cost: Any
    direct: Any
    in_window: Any
    wait: Any  # [N, C]


class Targets(NamedTuple):
    min_direct: float
    min_in_window: float
    max_wait: Floats  # [C]

    @property
    def allowed_misses(self) -> Floats:
        """The shares of demand that may miss direct service, and service within the window."""
        return 1 - np.array([self.min_direct, self.min_in_window]) + TARGET_ROUNDING

    def shortfall(self, figures: Figures) -> Floats:
        """How far each profile is from its targets: 0 if it meets them all."""
        direct, in_window = self.allowed_misses
        total = np.maximum(1 - figures.direct - direct, 0)
        total += np.maximum(1 - figures.in_window - in_window, 0)
        limited = np.isfinite(self.max_wait)
        limit = self.max_wait[limited] * (1 + TARGET_ROUNDING)
        excess = np.maximum(figures.wait[:, limited] - limit, 0)
        return total + np.log1p(excess / np.where(limit > 0, limit, 1)).sum(axis=1)


def read_items(network: Network) -> Items:
    parts, rate = network.parts, network.location_rate[:, 1:]
    load = rate.sum(axis=1) * (parts.lead_time + network.locations.ship_time.max())
    if load.max() > MOST_IN_RESUPPLY:
        part = int(load.argmax())
        raise InputError(
            f"{network.where('parts', part, 'lead_time')}: part '{parts.sku[part]}' has a demand "
            f"of {load[part]:,.0f} in its lead_time and the longest ship_time, and the limit is "
            f"{MOST_IN_RESUPPLY:,}. Check the units of rate and time, or count it in packs."
        )
    return Items(
        rate, parts.lead_time, parts.holding_cost, parts.pipeline_cost, parts.pipeline_holding
    )


def read_centres(network: Network) -> Centres:
    locations, lanes, settings = network.locations, network.lanes, network.settings
    count = len(locations.name) - 1
    if count > MOST_CENTRES:
        raise InputError(
            f"{network.where('locations', None, 'location')}: there are {count} centres, and model "
            f"'timed-lateral' takes {MOST_CENTRES}. Split the network into regions."
        )
    if "window" not in settings and ("min_in_window" in settings or any(locations.asks)):
        raise InputError(
            f"{network.where('settings', None, 'window')}: it is missing. Give the time that a "
            "customer will wait, which min_in_window and laterals depend on."
        )
    window = settings.get("window", 0.0)
    reach = window * (1 + SAME_TIME)
    orders = [
        [supplier for supplier in order if lanes.lateral_time[receiver, supplier] <= reach]
        for receiver, order in enumerate(locations.asks)
    ]
    asks = np.zeros((max(map(len, orders)), count + 1, count + 1))
    for receiver, order in enumerate(orders):
        asks[np.arange(len(order)), receiver, order] = 1
    time, cost = (
        np.where(asks > 0, lane, 0).sum(axis=2)[:, 1:]
        for lane in (lanes.lateral_time, lanes.lateral_cost)
    )
    use_pipeline, ship_time = bool(settings.get("use_pipeline", True)), locations.ship_time[1:]
    late_by = ship_time - window * use_pipeline
    late_by = np.where(abs(late_by) <= SAME_TIME * ship_time, 0, late_by)
    return Centres(ship_time, late_by, np.bool_(use_pipeline), asks[:, 1:, 1:], time, cost)


def read_targets(network: Network) -> Targets:
    """All groups at a centre wait alike, so the strictest of them sets its max_wait."""
    max_wait = np.full(len(network.locations.name), np.inf)
    np.minimum.at(max_wait, network.groups.location, network.groups.max_wait)
    settings = network.settings
    return Targets(
        settings.get("min_direct", 0.0), settings.get("min_in_window", 0.0), max_wait[1:]
    )
