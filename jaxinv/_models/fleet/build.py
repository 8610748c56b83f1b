"""Checks a fleet's input, and chooses its evaluation."""

from dataclasses import replace

import numpy as np

from jaxinv._core.errors import InputError
from jaxinv._core.network import Network
from jaxinv._models.fleet import exact
from jaxinv._models.fleet.model import FleetModel
from jaxinv._models.fleet.structure.families import Fleet
from jaxinv._models.fleet.terms import AVAILABILITY
from jaxinv._models.multi_item import MultiItemModel
from jaxinv._models.two_echelon import model as two_echelon

# `auto` is `exact` while the cells of all stock points' laws, squared, sum to no more than this.
_MOST_EXACT_WORK = 2e7


def build(network: Network) -> MultiItemModel:
    asked = network.evaluation
    fleet = Fleet(network, with_variance=asked != "metric")
    if _is_two_echelon(network, fleet):
        return two_echelon.build(replace(network, demand_law="poisson"))
    if asked == "exact" and (obstacle := exact.obstacle(network, fleet)):
        raise InputError(f'There is no exact evaluation: {obstacle}. Use evaluation = "graves".')
    if asked == "auto":
        work = (exact.cells_of(fleet) ** 2.0 @ fleet.size) * len(fleet.order) / network.copies
        asked = (
            "exact" if work <= _MOST_EXACT_WORK and not exact.obstacle(network, fleet) else "graves"
        )
    fleet.set_evaluation(network, exact=asked == "exact")
    return FleetModel(network, asked, fleet)


def _is_two_echelon(network: Network, fleet: Fleet) -> bool:
    """That model then has the same figures, and prices parts of any size exactly."""
    return not (
        len(fleet.indentures.parent)
        or len(fleet.tree.ends) > 2
        or fleet.goes_on.any()
        or np.nan_to_num(network.own["systems"]).any()
        or any(target.name == AVAILABILITY for target in network.targets)
    )
