"""Service targets, each held as a limit on what falls short: a wait, backorders or a share.

A simulator gives the `service` of each part in each group, [P, G]: the `wait` and the `unfilled`
share of a unit, the share of `unfilled_lines` among orders, and the share that is `late`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxinv._core.network import Network
from jaxinv._core.options import TARGET_ROUNDING
from jaxinv._core.targets import Target
from jaxinv._core.types import Bools, Floats, Ints, Texts
from jaxinv._simulation.estimates import Estimate, Measures
from jaxinv._simulation.orders import Orders

# Which of the service each measure sums.
_SUMS = {
    "wait": "wait",
    "backorders": "wait",
    "fill_rate": "unfilled",
    "value_fill_rate": "unfilled",
    "line_fill_rate": "unfilled_lines",
}


class Targets(NamedTuple):
    """[T] each, but for the service that they were measured from."""

    name: Texts  # the limit, column or setting that gives it
    subject: Texts  # what it is for, or None
    limit: Floats
    level: Estimate
    service: Measures
    within: Floats | None = None  # in a model that has it

    def met(self, risk: float) -> Bools:
        """True for a target that is in fact missed with at most half this chance."""
        return self.level.value + self.level.halfwidth(risk) <= self.limit * (1 + TARGET_ROUNDING)

    def missed(self, risk: float) -> Bools:
        """True for any of the targets that are in fact met with at most half this chance."""
        margin = self.level.halfwidth(risk / max(len(self.limit), 1))
        return self.level.value - margin > self.limit * (1 + TARGET_ROUNDING)


NO_TARGETS = Targets(
    np.array([], object), np.array([], object), np.array([]), Estimate.known([]), {}
)


def late(within: float) -> str:
    """The service's name for the share of units that take longer."""
    return f"late {within!r}"


def on_service(network: Network) -> list[Target]:
    """The targets that a simulation can judge: all but the limits on stock."""
    return [target for target in network.targets if not target.is_on_stock]


def shared(
    network: Network,
    service: Measures,
    own: Callable[[Target], Estimate] | None = None,
    *,
    orders: Orders,
) -> Targets:
    """The targets that parts meet together. `own` gives the value of any other measure."""

    def level(target: Target) -> Estimate:
        if target.measure not in _SUMS and own is not None:
            return own(target).complement() if target.name.startswith("min_") else own(target)
        return _level(network, orders, service, target)

    given = on_service(network)
    if not given:
        return NO_TARGETS
    within = np.array([target.within for target in given], float)
    return Targets(
        np.array([target.name for target in given], object),
        np.array([_subject(target) for target in given], object),
        np.array([target.slack for target in given]),
        Estimate.joined([level(target)[None] for target in given]),
        service,
        within if network.declaration.uses("within") else None,
    )


def overall(network: Network, service: Measures, orders: Orders) -> Measures:
    """The fill rates over all demand."""
    parts, groups = np.arange(len(network.rate)), np.ones(len(network.groups.name), bool)
    scope = parts, groups, np.ones(len(network.locations.name), bool)
    is_priced = bool(network.parts.price @ network.rate.sum(axis=1) > 0)
    return {
        name: _level(
            network, orders, service, Target(f"min_{name}", 0, {}, *scope, None)
        ).complement()
        for name in ("fill_rate", "line_fill_rate", *["value_fill_rate"] * is_priced)
        if _SUMS[name] in service
    }


def terms(network: Network, orders: Orders, service: Measures, parts: Ints) -> Floats:
    """What each row of `service`, which is one of `parts`, adds to each shared target: [N, T]."""
    given = on_service(network)
    found = np.zeros((len(parts), len(given)))
    for column, target in enumerate(given):
        if target.measure in _SUMS:
            rows = np.isin(parts, target.parts)
            weights = _weights(network, orders, target)
            values = service[_sum(target)].value[np.ix_(rows, target.groups)]
            among = np.searchsorted(target.parts, parts[rows])
            found[rows, column] = (np.nan_to_num(values) * weights[among]).sum(axis=1)
    return found


def _sum(target: Target) -> str:
    return _SUMS[target.measure] if target.within is None else late(target.within)


def _level(network: Network, orders: Orders, service: Measures, target: Target) -> Estimate:
    weights, name = _weights(network, orders, target), _sum(target)
    if target.groups.all() and f"part_{name}" in service:
        return service[f"part_{name}"][target.parts].times(weights.sum(axis=1)).total()
    chosen = service[name][np.ix_(target.parts, target.groups)]
    # A part's groups share shelves, laterals or a depot, so their errors are taken to add up.
    return chosen.or_zero_unless(weights > 0).times(weights).dependent_total(1).total()


def _weights(network: Network, orders: Orders, target: Target) -> Floats:
    measure, parts, groups = target.measure, target.parts, target.groups
    rate = (orders.mean_rate if measure == "line_fill_rate" else network.rate)[
        np.ix_(parts, groups)
    ]
    if measure == "value_fill_rate":
        rate = rate * network.parts.price[parts, None]
    return rate if measure == "backorders" else rate / (rate.sum() or 1)  # Little's law, or a mean


def _subject(target: Target) -> str | None:
    if target.row is None:
        return target.scope["group"]
    return ", ".join(f"{column} {value}" for column, value in target.scope.items()) or None
