"""Today's position and each part's life, joined to a Network."""

from dataclasses import replace

import numpy as np

from jaxinv._core.life import Life
from jaxinv._core.network import Network
from jaxinv._core.targets import stock_limits_of
from jaxinv._problem.faults import Faults, shown
from jaxinv._problem.inputs import Inputs
from jaxinv._problem.life.dates import with_dates
from jaxinv._problem.life.estimates import with_estimates
from jaxinv._problem.life.labels import labels_of
from jaxinv._problem.life.position import position_of
from jaxinv._problem.life.supersessions import with_supersessions
from jaxinv._problem.schema import LIFE_COLUMNS
from jaxinv._problem.sites import Sites

_TABLES = {"supersessions", "estimates", "planned"}


def with_position_and_life(
    inputs: Inputs, network: Network, sites: Sites, faults: Faults
) -> Network:
    network = replace(network, labels=labels_of(inputs, network))
    network = replace(network, position=position_of(inputs, network, sites, faults))
    if inputs.tables.keys() & _TABLES or inputs.tables["parts"].values.keys() & LIFE_COLUMNS:
        faults.raise_any()  # what follows needs sound parts and demand
        life = Life.endless(len(network.rate), len(sites.locations))
        network, life, heirs = with_supersessions(inputs, network, life, faults)
        life = with_dates(inputs, network, life, heirs, sites, faults)
        life, estimates = with_estimates(inputs, network, life, heirs, faults)
        _reject_structured(inputs, network, life, faults)
        network = _without_retired_minimums(replace(network, life=life, estimates=estimates))
    return network


def _reject_structured(inputs: Inputs, network: Network, life: Life, faults: Faults) -> None:
    """A component's demand comes from its assemblies, so it can neither pass on nor end."""
    ends = (life.successor != "") | np.isfinite(life.until)
    for name, columns in network.own_tables.items():
        if network.declaration.tables[name].get("sku") == "parts":
            origin, sku = inputs.tables[name].origin, network.parts.sku[columns["sku"]]
            faults.add_each(
                ends[columns["sku"]],
                lambda row, origin=origin, sku=sku: (  # type: ignore[misc]
                    f"{origin.at(row, 'sku')}: {shown(sku[row])} is superseded or has an `until`, "
                    "but this row still gives it demand. Name its successor, or empty the date."
                ),
            )


def _without_retired_minimums(network: Network) -> Network:
    """A min_stock or max_changes for a class leaves these out. One for them alone is meant."""
    assert network.life is not None
    lives, (least, _, total) = ~network.life.retired, network.stock_limits
    targets = tuple(
        replace(target, parts=target.parts[lives[target.parts]])
        if target.name in ("min_stock", "max_changes") and lives[target.parts].any()
        else target
        for target in network.listed_targets
    )
    limits = stock_limits_of(targets, total, least.shape[1])
    return replace(network, listed_targets=targets, stock_limits=limits)
