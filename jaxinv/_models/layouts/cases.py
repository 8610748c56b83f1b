"""A checked `layouts` problem as arrays of shape [layout, part], and the kernels run on them."""

import numpy as np

from jaxinv._core.errors import InputError
from jaxinv._core.network import Network
from jaxinv._core.types import Floats
from jaxinv._models.layouts import kernels
from jaxinv._models.layouts.kernels import LAYOUTS, Cases, Measures, Parts, Setting
from jaxinv._runtime.chunks import map_chunks

MOST_WAREHOUSES = 100_000
MOST_LOAD = 100_000

_REQUIRED_SETTINGS = {
    "warehouses": "the number of identical warehouses",
    "joint_time": "the time of a shipment from the joint warehouse",
}


def cases_of(network: Network) -> Cases:
    _check(network)
    parts, settings = network.parts, network.settings
    rate = network.rate[:, 0] * settings["warehouses"]
    # Where nothing is asked for, nothing waits.
    asked = rate > 0
    shipment_time = [[0], [settings["joint_time"]], network.lanes.lateral_time[0]]
    shipment_cost = [[0], [settings.get("joint_cost", 0)], network.lanes.lateral_cost[0]]
    cases = Cases(
        layout=np.arange(len(LAYOUTS))[:, None],
        warehouses=float(settings["warehouses"]),
        rate=rate,
        load=rate * parts.lead_time,
        holding_cost=parts.holding_cost,
        pipeline_holding=parts.pipeline_holding,
        shipment_time=np.array(shipment_time, float) * asked,
        shipment_cost=np.array(shipment_cost, float),
        emergency_time=parts.emergency_time * asked,
        emergency_cost=parts.emergency_cost,
        max_wait=network.groups.max_wait[0],
    )
    return Cases(*np.broadcast_arrays(*cases))


def measures(cases: Cases, stock: Floats) -> Measures:
    parts, setting = _split(cases)
    batch = parts, tuple(np.broadcast_to(stock, cases.load.shape))
    found = map_chunks(kernels.measures, batch, setting, effort=parts.load, row_bytes=512)
    return Measures(*map(np.stack, zip(*found, strict=True)))


def cheapest_stock(cases: Cases, randomized: bool) -> Floats:
    """NaN where a layout has no stock that meets the target."""
    parts, setting = _split(cases)
    stock: Floats = map_chunks(
        kernels.cheapest_stock, parts, setting, randomized, effort=parts.load, row_bytes=96
    )
    return stock.T


def _split(cases: Cases) -> tuple[Parts, Setting]:
    parts = Parts(*(getattr(cases, name)[0] for name in Parts._fields))
    asked = Cases(*(field[:, parts.rate.argmax()] for field in cases))
    setting = asked.warehouses[0], asked.shipment_time, asked.shipment_cost, asked.max_wait[0]
    return parts, Setting(*setting)


def _check(network: Network) -> None:
    if len(network.groups.name) > 1:
        raise InputError(
            f"{network.where('groups', 1, 'group')}: model 'layouts' takes the demand of one "
            f"warehouse, but there are {len(network.groups.name)} groups. Give one rate a part, "
            "and the number of identical warehouses as the setting `warehouses`."
        )
    for name, meaning in _REQUIRED_SETTINGS.items():
        if name not in network.settings:
            raise InputError(
                f"{network.where('settings', None, name)}: model 'layouts' needs the setting "
                f"{name}. Give {meaning} under [settings]."
            )
    warehouses = network.settings["warehouses"]
    if warehouses > MOST_WAREHOUSES:
        raise InputError(
            f"{network.where('settings', None, 'warehouses')}: there are {warehouses:,.0f} "
            f"warehouses. Give at most {MOST_WAREHOUSES:,}."
        )
    load = network.rate[:, 0] * warehouses * network.parts.lead_time
    for part in np.flatnonzero(load > MOST_LOAD)[:1]:
        raise InputError(
            f"{network.where('parts', int(part), 'lead_time')}: all warehouses together ask for "
            f"{load[part]:.6g} units of '{network.parts.sku[part]}' in a lead time, and the limit "
            f"is {MOST_LOAD:,}. Check the units of `rate` and `lead_time`."
        )
