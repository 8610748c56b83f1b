"""Who resupplies whom, in a model whose locations form a tree."""

import numpy as np

from jaxinv._core.types import Ints
from jaxinv._problem.faults import Faults, shown, suggestion
from jaxinv._problem.inputs import Inputs
from jaxinv._problem.sites import Sites


def build_suppliers(inputs: Inputs, sites: Sites, faults: Faults) -> Ints:
    """Each location's supplier; -1 where it buys outside, or is at fault."""
    supplier = np.full(len(sites.locations), -1)
    if not inputs.declaration.tree:
        return supplier
    index = {name: position for position, name in enumerate(sites.locations)}
    given = inputs.names_by_location("supplier", sites.locations, sites.location_rows)
    for at, (names, place) in enumerate(given):
        if not names:
            continue
        if len(names) > 1:
            faults.add(f"{place}: a location has one supplier. Name the others in `asks`.")
        elif names[0] not in index:
            faults.add(
                f"{place}: {shown(names[0])} is not among the locations."
                f"{suggestion(names[0], index)} A location that buys outside has no supplier."
            )
        else:
            supplier[at] = index[names[0]]
    for start in range(len(supplier)):
        chain = [start]
        while (above := int(supplier[chain[-1]])) >= 0 and above not in chain:
            chain.append(above)
        if above == start:
            steps = (
                f"{shown(sites.locations[at])} by {shown(sites.locations[supplier[at]])} "
                f"({given[at][1]})"
                for at in chain
            )
            faults.add(
                f"These locations are supplied in a circle: {', '.join(steps)}. Leave the supplier "
                "empty where parts are bought outside."
            )
            supplier[start] = -1
    return supplier
