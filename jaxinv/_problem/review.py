"""Checks across columns, and warnings about input that is valid but probably not meant."""

import numpy as np

from jaxinv._core.network import Network
from jaxinv._problem.faults import Faults, listed
from jaxinv._problem.inputs import Inputs


def review(inputs: Inputs, network: Network, faults: Faults) -> None:
    free = np.flatnonzero(network.parts.holding_cost == 0)
    if len(free) and "holding_cost" in inputs.schema.required:
        faults.warn(
            f"A zero price or holding cost makes stock free for {listed(network.parts.sku[free])}."
        )
