"""What the model reads and offers."""

import numpy as np

from jaxinv._core.declaration import Declaration
from jaxinv._core.fields import Dimension, Field
from jaxinv._core.network import Network
from jaxinv._core.supply import Supply
from jaxinv._core.types import Bools, Floats
from jaxinv._models import common

_MOST_PER_SYSTEM = 10_000
_MOST_INDENTURES = 12  # for a cover limit; real parts lists have half as many


def _unordered_components(network: Network) -> Bools:
    """A fitted law expects orders even of a part that had none. A component gets none."""
    found = np.zeros(len(network.rate), bool)
    if "structure" in network.own_tables and network.history is not None:
        found[network.own_tables["structure"]["sku"]] = True
        found[network.history.orders.part] = False
    return found


def _with_demand_of_repairs(network: Network, own: Floats) -> Floats:
    """As if every assembly were repaired at each place that asks for it."""
    rate, structure = own, network.own_tables.get("structure")
    for _ in range(_MOST_INDENTURES if structure else 0):
        assert structure
        passed_on, rate = structure["share"][:, None] * rate[structure["parent"]], own.copy()
        np.add.at(rate, structure["sku"], passed_on)
    return rate


DECLARATION = Declaration(
    name="fleet",
    module=f"{__package__}.build",
    evaluations={
        "exact": "",
        "graves": common.GRAVES,
        "metric": "each wait for a supplier or a component is replaced by its mean, which tends "
        "to overstate availability",
    },
    never_ordered=_unordered_components,
    with_derived_demand=_with_demand_of_repairs,
    required=(*common.BASICS, "ship_time", "share"),
    optional=(
        *("pipeline_holding", "pipeline_cost", "max_wait", "penalty"),
        *("local_repair_share", "local_repair_time"),
    ),
    columns={
        "share": Field(Dimension.SHARE, "structure", most=1),
        "per_system": Field(Dimension.COUNT, "parts", 1, _MOST_PER_SYSTEM, positive=True),
        "needed": Field(Dimension.COUNT, "parts", most=_MOST_PER_SYSTEM, positive=True),
        "systems": Field(Dimension.COUNT, "locations", most=1e9),
        "supplier": Field(Dimension.NAMES, "locations"),
    },
    tables={"structure": {"sku": "parts", "parent": "parts"}},
    limits=("min_fleet_availability", "max_backorders", *common.SHARED_LIMITS),
    laws=("compound", "poisson", "fitted"),
    assumptions=(
        common.BASE_STOCK,
        "A demand that finds no stock waits, and is served first come, first served.",
        "A repair needs at most one component, and starts when that is there.",
        "Shipping times are fixed, and repair capacity is ample.",
        "Demand does not fall while systems are down, and no system is stripped for another.",
    ),
    supply=Supply(simulator="indentured", shortage="depot", local_repair=True, penalties=True),
    titles={
        "fleet_availability": "Fleet availability",
        "locations": "Availability at each location",
        "assemblies": "What grounds the fleet",
    },
    depot=True,
    pipeline_holding=False,
)
