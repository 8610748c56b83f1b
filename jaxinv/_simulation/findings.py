"""What a simulation reports, under the keys of a result."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from jaxinv._core.network import Network
from jaxinv._core.options import TARGET_ROUNDING
from jaxinv._core.types import Bools, Floats, Texts
from jaxinv._simulation.estimates import Estimate


class Targets(NamedTuple):
    """[T] each. Every target is held as a limit on something bad: a wait, or a share that fails."""

    name: Texts  # the column or setting that gives it
    subject: Texts  # the group or part that it is for, or None
    limit: Floats
    level: Estimate

    def met(self, risk: float) -> Bools:
        """Wrong for a missed target with at most half this chance."""
        return self.level.value + self.level.halfwidth(risk) <= self.limit * (1 + TARGET_ROUNDING)

    def missed(self, risk: float) -> Bools:
        """Wrong for any of the targets that are met with at most half this chance."""
        margin = self.level.halfwidth(risk / max(len(self.limit), 1))
        return self.level.value - margin > self.limit * (1 + TARGET_ROUNDING)

    @classmethod
    def of(cls, name: str, subjects: Texts, limit: Floats, level: Estimate) -> "Targets":
        """Those with a finite limit."""
        given = np.isfinite(limit)
        return cls(np.full(given.sum(), name, object), subjects[given], limit[given], level[given])

    @classmethod
    def joined(cls, pieces: list["Targets"]) -> "Targets":
        names, subjects, limits, levels = zip(*pieces, strict=True)
        return cls(*map(np.concatenate, (names, subjects, limits)), Estimate.joined(levels))


NO_TARGETS = Targets.of("", np.array([], object), np.array([]), Estimate.known([]))


@dataclass(frozen=True)
class Findings:
    figures: Mapping[str, Estimate]
    costs: Mapping[str, Estimate]
    tables: Mapping[str, Mapping[str, Estimate]]  # columns, whose C order is that of the rows
    demands: int  # counted
    targets: Targets = NO_TARGETS
    parts: Mapping[str, Estimate] = field(default_factory=dict)  # if stock can be added to them


def demand_weights(network: Network) -> Floats:
    """Each part's share, [P, G], of each group's demand."""
    demand = network.rate.sum(axis=0)
    return network.rate / np.where(demand > 0, demand, 1)


def effort_shares(network: Network) -> Floats:
    """How the demands to simulate are spread over the parts, [P].

    A third each goes by a part's share of all demand, by its share in the groups, and evenly, so
    that totals, small groups and slow parts all get a useful interval.
    """
    rate = network.rate.sum(axis=1)
    claims = np.stack([rate, demand_weights(network).sum(axis=1), rate > 0])
    return (claims / np.where(rate.any(), claims.sum(axis=1, keepdims=True), 1)).mean(axis=0)
