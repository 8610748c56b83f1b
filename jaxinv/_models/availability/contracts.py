"""A checked `availability` problem as arrays."""

from typing import Any, NamedTuple

import numpy as np

from jaxinv._core.errors import InputError
from jaxinv._core.network import Network
from jaxinv._core.types import Floats

MOST_LOCATIONS = 32
MOST_LOAD = 5_000
MOST_STOCK = 20_000  # of one part, over all locations


class Contracts(NamedTuple):
    """A row for each part."""

    demand_share: Any  # [P, L]
    rate: Any
    load: Any  # rate times lead time
    holding_cost: Any
    pipeline_holding: Any
    emergency_time: Any
    emergency_cost: Any


class Geography(NamedTuple):
    """Matrices [L, L] whose row is the location that asks."""

    order: Any  # itself, and then whom it asks
    rank: Any  # the place of each location in that order
    lateral_time: Any
    lateral_cost: Any


def contracts_of(network: Network) -> Contracts:
    parts, rates = network.parts, network.location_rate
    rate = rates.sum(axis=1)
    load = rate * parts.lead_time
    for part in np.flatnonzero(load > MOST_LOAD)[:1]:
        raise InputError(
            f"{network.where('parts', int(part), 'lead_time')}: {load[part]:.6g} units of "
            f"'{parts.sku[part]}' are asked for in a lead time, and model 'availability' takes at "
            f"most {MOST_LOAD:,}. Check the units of `rate` and `lead_time`."
        )
    return Contracts(
        demand_share=rates / np.where(rate > 0, rate, 1)[:, None],
        rate=rate,
        load=load,
        holding_cost=parts.holding_cost,
        pipeline_holding=parts.pipeline_holding,
        emergency_time=parts.emergency_time * (rate > 0),  # without demand, nothing waits
        emergency_cost=parts.emergency_cost,
    )


def geography_of(network: Network) -> Geography:
    names, lanes = network.locations.name, network.lanes
    if len(names) > MOST_LOCATIONS:
        raise InputError(
            f"{network.where('locations', MOST_LOCATIONS, 'location')}: there are {len(names)} "
            f"locations, and model 'availability' takes at most {MOST_LOCATIONS}. Merge "
            "neighbouring warehouses, or use model 'pooling'."
        )
    for location, asked in enumerate(network.locations.asks):
        for left_out in sorted(set(range(len(names))) - {location, *asked})[:1]:
            raise InputError(
                f"{network.where('locations', location, 'asks')}: '{names[location]}' never asks "
                f"'{names[left_out]}', but in model 'availability' every location asks all the "
                "others. Remove `asks` and `role`, name every location, or use model 'pooling'."
            )
    order = np.array([(own, *asked) for own, asked in enumerate(network.locations.asks)], np.int32)
    rank = order.argsort(axis=1).astype(np.int32)
    return Geography(order, rank, lanes.lateral_time, lanes.lateral_cost)


def mtbf_of(network: Network) -> Floats:
    """As given, or else the mean time between two demands anywhere in the network."""
    with np.errstate(divide="ignore", over="ignore"):
        between_demands = 1 / network.rate.sum(axis=1)
    return np.where(np.isnan(network.parts.mtbf), between_demands, network.parts.mtbf)


def longest_wait(network: Network) -> Floats:
    """The mean wait at which a part's availability is exactly its `min_availability`."""
    target, mtbf = network.parts.min_availability, mtbf_of(network)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(target < 1, mtbf * (1 - target) / target, 0)
