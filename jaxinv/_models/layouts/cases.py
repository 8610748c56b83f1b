"""A checked `layouts` problem as arrays of shape [layout, part], and the kernels run on them."""

from typing import Any

import jax
import numpy as np

from jaxinv._core.errors import InputError
from jaxinv._core.network import Network
from jaxinv._core.types import Bools, Floats
from jaxinv._models.layouts import kernels
from jaxinv._models.layouts.kernels import JOINT, LATERAL, LAYOUTS, SEPARATE, Cases, Measures
from jaxinv._runtime.chunks import map_sorted
from jaxinv._runtime.programs import Program

MOST_WAREHOUSES = 100_000
MOST_LOAD = 100_000

_ROW_BYTES = 256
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
    found: Measures = _by_row(kernels.measures, cases, stock)
    return found


def cheapest_stock(cases: Cases, randomized: bool) -> Floats:
    """NaN where a layout has no stock that meets the target."""
    stock: Floats = _by_row(kernels.cheapest_stock, cases, _within_reach(cases), randomized)
    return stock


def _within_reach(cases: Cases) -> Bools:
    """False where every stock waits longer than the target, if only by an ever smaller margin."""
    with_endless_stock = np.where(cases.layout == JOINT, cases.shipment_time, 0)
    return (
        (cases.layout == LATERAL)
        | (cases.emergency_time <= cases.max_wait)
        | (with_endless_stock < cases.max_wait)
        | ((with_endless_stock == cases.max_wait) & (cases.load == 0))
    )


def _by_row(kernel: Program, cases: Cases, column: np.ndarray, *shared: Any) -> Any:
    """Run a kernel with a row for each layout of each part."""
    shape = cases.load.shape
    rows = jax.tree.map(lambda values: np.broadcast_to(values, shape).ravel(), (cases, column))
    pool_load = np.where(cases.layout == SEPARATE, cases.load / cases.warehouses, cases.load)
    levels = pool_load + 4 * np.sqrt(pool_load)
    levels = np.where(cases.layout == LATERAL, np.minimum(levels, cases.warehouses), levels)
    found = map_sorted(kernel, rows, *shared, effort=levels.ravel(), row_bytes=_ROW_BYTES)
    return jax.tree.map(lambda values: values.reshape(shape), found)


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
