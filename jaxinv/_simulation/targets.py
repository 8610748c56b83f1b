"""Service targets, each held as a limit on something bad: a wait, or a share that fails."""

from typing import NamedTuple

import numpy as np

from jaxinv._core.network import Network
from jaxinv._core.options import TARGET_ROUNDING
from jaxinv._core.types import Bools, Floats, Ints, Texts
from jaxinv._simulation.estimates import Estimate
from jaxinv._simulation.measures import Measures
from jaxinv._simulation.systems import streams_of_groups

SHARE_TARGETS = {"min_direct": "part_unfilled", "min_in_window": "part_late"}


class Targets(NamedTuple):
    """[T] each: the finite entries of `limits`, row by row."""

    name: Texts  # the column or setting that gives it
    subject: Texts  # the group or part that it is for, or None
    limit: Floats
    level: Estimate

    def met(self, risk: float) -> Bools:
        """True for a target that is in fact missed with at most half this chance."""
        return self.level.value + self.level.halfwidth(risk) <= self.limit * (1 + TARGET_ROUNDING)

    def missed(self, risk: float) -> Bools:
        """True for any of the targets that are in fact met with at most half this chance."""
        margin = self.level.halfwidth(risk / max(len(self.limit), 1))
        return self.level.value - margin > self.limit * (1 + TARGET_ROUNDING)


NO_TARGETS = Targets(np.array([], object), np.array([], object), np.array([]), Estimate.known([]))


def each_part_alone(network: Network) -> bool:
    """Whether every part must meet the targets by itself, rather than all parts together."""
    return network.model in ("availability", "timed-lateral", "layouts")


def limits(network: Network) -> Floats:
    """A row for each part, or one for all, and a column for each kind. Infinite if absent."""
    if network.model == "availability":
        least = network.parts.min_availability
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return np.where(least < 1, mtbf(network) * (1 - least) / least, 0)[:, None]
    row = network.groups.max_wait
    if network.model == "timed-lateral":
        row = np.append(row, [1 - network.settings.get(name, -np.inf) for name in SHARE_TARGETS])
    return np.tile(row, (len(network.parts.sku) if each_part_alone(network) else 1, 1))


def levels(network: Network, found: Measures, parts: Ints) -> Estimate:
    """What each row of `found`, which is one of `parts`, has or adds in the columns of `limits`."""
    if network.model in ("availability", "layouts"):
        return found["part_wait"][:, None]
    waits = found["wait"][:, streams_of_groups(network)]
    if network.model == "timed-lateral":
        shares = [found[measure][:, None] for measure in SHARE_TARGETS.values()]
        return Estimate.joined([waits.times(network.rate[parts] > 0), *shares], axis=1)
    return waits.times(network.demand_shares[parts])


def targets_of(network: Network, found: Measures) -> Targets:
    skus, limit = network.parts.sku, limits(network)
    level = levels(network, found, np.arange(len(skus)))
    if not each_part_alone(network):
        level = level.total()[None]
    names = ["min_availability" if network.model == "availability" else "max_wait"]
    names = names * len(network.groups.name) + list(SHARE_TARGETS)
    groups = [*network.groups.name, *[None] * len(SHARE_TARGETS)]

    def subject(part: int, kind: int) -> str | None:
        if network.model in ("availability", "layouts"):
            return skus[part]
        if len(limit) == 1:
            return groups[kind]
        return skus[part] if groups[kind] is None else f"{skus[part]}: {groups[kind]}"

    given = np.isfinite(limit)
    rows, kinds = np.nonzero(given)
    subjects = np.array(list(map(subject, rows.tolist(), kinds.tolist())), np.object_)
    return Targets(np.array(names, object)[kinds], subjects, limit[given], level[given])


def mtbf(network: Network) -> Floats:
    rate, given = network.rate.sum(axis=1), network.parts.mtbf
    with np.errstate(divide="ignore", over="ignore"):
        return np.where(np.isnan(given), 1 / rate, given)
