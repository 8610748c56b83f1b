"""Looks at a plan by simulation, until its targets are confirmed or refuted."""

import dataclasses
import itertools

import numpy as np

from jaxinv._api.experiments import checked_experiment
from jaxinv._api.simulation import simulated_law
from jaxinv._core.network import Plan
from jaxinv._core.result import Result
from jaxinv._core.types import Bools, Floats
from jaxinv._models.base import Model
from jaxinv._simulation import part_targets
from jaxinv._simulation.draws import Experiment
from jaxinv._simulation.findings import Findings
from jaxinv._simulation.simulators import simulator_of, supply_of
from jaxinv._simulation.targets import Targets

# Each look confirms a missed target with a chance of at most half of STRICT_RISK. With two looks a
# round, that is at most 5% over all rounds.
STRICT_RISK = 0.001
MOST_ROUNDS = 50
DEMANDS = 10_000_000
_LONGER = 4
# Orders of several units may call for many rounds. So a short look comes first there, which may
# refute a target but confirms none.
_SHORTER = 1 / 16
_MOST_WORK = 2e9  # behind a depot: demands times the stock that each meets, in one look
# Stock is added for a wider margin than a confirmation needs, so that the next look gives one.
_AIM = 1.5


class Verifier:
    """Looks at plans, each time with random numbers that nothing else has used."""

    def __init__(self, model: Model, solved: Result) -> None:
        self.model, self.solved, self.network = model, solved, model.network
        self.experiment = checked_experiment(self.network, demands=DEMANDS)
        self.simulator = simulator_of(self.network)
        self.series = itertools.count(1)  # 0 is for `simulate`
        self.confirmed: Bools = np.array(False)
        is_single = self.experiment.orders.law == "single"
        self.lengths: tuple[float, ...] = (1, _LONGER) if is_single else (_SHORTER, 1, _LONGER)
        self.length = 1.0  # of the last look
        # An exact figure stands unless the simulation refutes it. An optimal plan lies so close
        # to its targets that no simulation could confirm it.
        self.trusted = solved.evaluation == "exact" and not self.is_lumpier

    @property
    def is_lumpier(self) -> bool:
        """Whether the simulation has orders of several units, and the plan is for single ones."""
        return self.network.demand_law == "poisson" != simulated_law(self.experiment)

    def fresh(self, longer: float = 1) -> Experiment:
        demands = round(longer * self.experiment.demands)
        return dataclasses.replace(self.experiment, series=next(self.series), demands=demands)

    def for_trials(self) -> Experiment:
        return self.fresh(self.lengths[0])

    def look(self, plan: Plan) -> Findings:
        """A simulation, and a longer one instead if the first settles nothing."""
        if self.lengths[0] < 1:
            demands = DEMANDS // _LONGER  # an order tells more than a unit, and takes longer
            if supply_of(self.network).shortage == "depot":
                rate = self.network.rate.sum(axis=1)
                depth = plan.stock.sum(axis=1) @ rate / (rate.sum() or 1)
                demands = min(demands, round(_MOST_WORK / (1 + depth)))
            self.experiment = dataclasses.replace(self.experiment, demands=demands)
        self.length = 0
        for wanted in self.lengths:
            if wanted <= self.length:
                continue
            findings = self.simulator.simulate(self.network, plan, self.solved, self.fresh(wanted))
            # Each tree runs for a least time, so with many parts a look is longer than asked.
            counted = findings.demands / self.experiment.demands * self.network.declaration.tree
            longer = max(length for length in self.lengths if length <= max(wanted, counted))
            self.confirmed = self.confirmed | (findings.targets.met(STRICT_RISK) & (longer >= 1))
            self.length = longer
            if self.refuted(findings.targets).any():
                self.trusted = False
                break
            if longer >= 1 and (self.confirmed.all() or self.trusted):
                break
        return findings

    def forget(self, added: Floats) -> None:
        """More stock may draw laterals and so harm a location: confirm those targets anew."""
        changed = np.array(True)
        if self.network.declaration.parts_alone:
            part_of_target = np.nonzero(np.isfinite(part_targets.limits(self.network)))[0]
            changed = added.sum(axis=1)[part_of_target] > 0
        self.confirmed = self.confirmed & ~changed

    def refuted(self, targets: Targets) -> Bools:
        return targets.missed(STRICT_RISK) & ~self.confirmed

    def margin(self, targets: Targets) -> Floats:
        """How far within its limit a target must be for a long look to confirm it."""
        return targets.level.halfwidth(STRICT_RISK) * (self.length / _LONGER) ** 0.5

    def aim(self, targets: Targets) -> Floats:
        return targets.limit - _AIM * self.margin(targets)

    def violation(self, findings: Findings) -> Floats:
        """By how much each target should improve; all 0 if no stock is to be added."""
        targets = findings.targets
        margin = self.margin(targets)
        # Where shortages are too rare to count, no added stock could confirm the target.
        countable = margin < targets.limit / 2
        wanting = self.refuted(targets) | (countable & ~self.confirmed)
        if self.trusted or not wanting.any():
            return np.zeros(len(margin))
        if not self.network.declaration.parts_alone:
            wanting |= countable
        aim = np.where(countable, self.aim(targets), targets.limit)
        return np.where(wanting, np.maximum(targets.level.value - aim, 0), 0)

    def outcome(self, findings: Findings) -> str:
        if len(findings.targets.limit) == 0:
            return "no targets"
        if self.refuted(findings.targets).any():
            return "missed"
        if self.confirmed.all():
            return "confirmed"
        return "consistent" if self.trusted else "undecided"
