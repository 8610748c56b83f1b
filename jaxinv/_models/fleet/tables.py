"""What a result says of a fleet: each location's availability, and what keeps systems down."""

import numpy as np
import pandas as pd

from jaxinv._core.network import Network
from jaxinv._core.types import Floats
from jaxinv._models.fleet.evaluation import Service
from jaxinv._models.fleet.structure.families import Fleet
from jaxinv._models.fleet.structure.pipelines import ratio

_CAUSES = ("for_repair", "for_transport", "for_component")


def fleet_tables(network: Network, fleet: Fleet, service: Service) -> dict[str, object]:
    """`service` has a row for each part, in order."""
    systems = np.nan_to_num(network.own["systems"])[fleet.order]
    if not systems.any():
        return {}
    grounding = service.grounding.sum(axis=0)
    availability = np.exp(-grounding)
    based = np.flatnonzero(systems[fleet.place])
    # A system may lack several parts, so those that are down are shared out by grounding.
    down = ratio(service.grounding, grounding) * systems * (1 - availability)
    causes = (down * _causes(fleet, service)).sum(axis=2)
    parts = np.flatnonzero((fleet.pipelines.local * systems).any(axis=1))
    parts = parts[np.argsort(-down.sum(axis=1)[parts], kind="stable")]
    backorders = (service.backorders.mean * fleet.pipelines.local).sum(axis=1)
    return {
        "fleet_availability": float(availability @ systems / systems.sum()),
        "locations": pd.DataFrame(
            {
                "location": network.locations.name[based],
                "availability": availability[fleet.place[based]],
            }
        ),
        "assemblies": pd.DataFrame(
            {
                "sku": network.parts.sku[parts],
                "backorders": backorders[parts],
                "systems_down": down.sum(axis=1)[parts],
                **dict(zip(_CAUSES, causes[:, parts], strict=True)),
            }
        ),
    }


def _causes(fleet: Fleet, service: Service) -> Floats:
    """[3, P, L]: the shares of each pipeline. A supplier's backorders have those of its own."""
    pipelines, indentures = fleet.pipelines, fleet.indentures
    backorders, waiting = np.asarray(service.backorders.mean), np.zeros(pipelines.rate.shape)
    np.add.at(
        waiting, indentures.parent, pipelines.components.share * backorders[indentures.component]
    )
    shares = np.stack([pipelines.in_repair, pipelines.in_transit, waiting])
    for echelon in fleet.tree.echelons:
        above = fleet.tree.suppliers(echelon)
        owed = pipelines.supplier.share[:, echelon] * backorders[:, above]
        units = shares[..., echelon] + owed * shares[..., above]
        shares[..., echelon] = ratio(units, units.sum(axis=0))
    return shares
