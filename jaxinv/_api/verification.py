"""Simulate a solver's plan, and add stock until a fresh simulation confirms its targets."""

import copy
import dataclasses

import numpy as np

from jaxinv import _models
from jaxinv._api.arguments import plan_in
from jaxinv._api.simulation import simulated_result
from jaxinv._api.slack import with_slack
from jaxinv._api.targets import interval, target_table, target_warnings
from jaxinv._api.verifier import MOST_ROUNDS, STRICT_RISK, Verifier
from jaxinv._core import progress
from jaxinv._core.network import Plan
from jaxinv._core.options import Options
from jaxinv._core.result import Result, extended
from jaxinv._core.types import Floats
from jaxinv._models.base import Model
from jaxinv._models.multi_item import MultiItemModel
from jaxinv._simulation import repair
from jaxinv._simulation.findings import Findings
from jaxinv._simulation.simulators import Repairing
from jaxinv._solvers.marginal.greedy import build_up

# Intervals narrow as service improves, so a poor plan's overstate the margin that is needed.
_LEAST_AIM = 0.98


def verified(model: Model, solved: Result, plan: Plan, options: Options) -> Result:
    """`solved` with the key `verification`; or, if stock had to be added, the repaired plan."""
    verifier = Verifier(model, solved)
    first = findings = verifier.look(plan)
    repaired, simulator, is_tree = plan, verifier.simulator, model.network.declaration.tree
    for round_number in range(1, MOST_ROUNDS):
        violation = verifier.violation(findings)
        can_repair = is_tree or isinstance(simulator, Repairing)
        if not (violation.any() and can_repair) or options.out_of_time():
            break
        progress.report("Adding stock for missed targets", round_number)
        added = (
            _for_lumpy_demand(verifier, plan, first, options)
            if round_number == 1
            else 0 * plan.stock
        )
        if not added.any() and isinstance(simulator, Repairing):
            added = repair.additions(
                simulator,
                model.network,
                repaired,
                findings.targets,
                violation,
                verifier.for_trials(),
            )
        elif not added.any():
            added = _by_the_model(model, repaired, violation)
        if not added.any():
            break
        repaired = model.with_stock(repaired, repaired.stock + added)
        verifier.forget(added)
        findings = verifier.look(repaired)
    if repaired is plan:
        return _unchanged(verifier, findings)
    return _repaired(verifier, repaired, repaired.stock - plan.stock, first, findings)


def _by_the_model(model: Model, plan: Plan, violation: Floats) -> Floats:
    """The units that gain so much at least cost, by the model's marginal analysis.

    Trials of each location of each part would take too long in a tree.
    """
    assert isinstance(model, MultiItemModel)
    start, aiming = model.plan(model.policies_of(plan)), copy.copy(model)
    has_row = model.has_row[[not target.is_on_stock for target in model.network.targets]]
    aiming.limits, aiming.convex, given = model.limits.copy(), True, np.isfinite(model.limits)
    usage = start.usage.sum(axis=0)[given]
    aiming.limits[given] = np.maximum(usage - violation[has_row], usage / 2)
    return np.maximum(model.stock_of(build_up(aiming, start).policy) - plan.stock, 0)


def _for_lumpy_demand(verifier: Verifier, plan: Plan, first: Findings, options: Options) -> Floats:
    """What a Poisson plan lacks of the plan for compound demand. Trials would take long for it."""
    network = verifier.network
    if not verifier.is_lumpier or "compound" not in network.declaration.laws:
        return 0 * plan.stock
    limit = first.targets.limit
    network = with_slack(network, np.maximum(verifier.aim(first.targets), _LEAST_AIM * limit))
    network = dataclasses.replace(network, demand_law="compound", evaluation="auto")
    solved = _models.build(network).solve(dataclasses.replace(options, gap=None))
    if solved.status == "infeasible":
        return 0 * plan.stock
    return np.maximum(plan_in(solved, network).stock - plan.stock, 0)


def _unchanged(verifier: Verifier, findings: Findings) -> Result:
    solved, outcome = verifier.solved, verifier.outcome(findings)
    record = _record(outcome, findings, 0, 0.0, 0.0)
    notes = target_warnings(findings.targets, verifier.network)
    if outcome == "missed":
        solved = dataclasses.replace(solved, status="infeasible", lower_bound=None, gap=None)
    elif outcome == "no targets":
        notes = [_without_targets(solved, findings)]
    elif outcome != "undecided":
        notes = []
    solved = dataclasses.replace(solved, warnings=(*notes, *solved.warnings))
    return extended(solved, verification=record)


def _without_targets(solved: Result, findings: Findings) -> str:
    name = "backorders" if "backorders" in findings.figures else "cost"
    found = findings.figures[name]
    simulated = interval(float(found.value), float(found.halfwidth()))
    return (
        f"There is no target to verify. For {name}, the simulation gives "
        f"{simulated} and the model {getattr(solved, name):.6g}."
    )


def _repaired(
    verifier: Verifier, plan: Plan, added: Floats, first: Findings, last: Findings
) -> Result:
    network, outcome = verifier.network, verifier.outcome(last)
    before, after = first.figures["cost"], last.figures["cost"]
    extra, units = float(after.value - before.value), int(added.sum())
    halfwidth = float(np.hypot(before.halfwidth(), after.halfwidth()))
    result = simulated_result(
        network, plan, verifier.model.evaluate(plan), last, verifier.experiment
    )
    table = result.plan.rename(columns={"added": "added (given)"})
    table.insert(list(table).index("stock") + 1, "added", added.ravel().astype(int))
    reason = "missed a target" if first.targets.missed(STRICT_RISK).any() else "was not confirmed"
    lumpy = " with the problem's variance_to_mean," * verifier.is_lumpier
    note = (
        f"In simulation{lumpy} the solver's plan {reason}, so stock was added: {units:,} "
        f"unit{'s' * (units > 1)}, for an extra cost of {interval(extra, halfwidth)} per "
        f"{network.time_unit}. A fresh simulation "
        f"{'confirms' if outcome == 'confirmed' else 'still does not confirm'} all targets. The "
        "figures are simulated, and the repaired plan is not claimed to be optimal."
    )
    notes = target_warnings(last.targets, network) if outcome == "confirmed" else []
    return dataclasses.replace(
        extended(result, verification=_record(outcome, last, units, extra, halfwidth)),
        plan=table,
        method=verifier.solved.method,
        status="infeasible" if outcome == "missed" else "feasible",
        warnings=(note, *(text for text in result.warnings if text not in notes)),
    )


def _record(
    outcome: str, findings: Findings, units: int, extra_cost: float, halfwidth: float
) -> dict[str, object]:
    return {
        "outcome": outcome,
        "added_units": units,
        "extra_cost": extra_cost,
        "extra_cost_halfwidth": halfwidth,
        "demands": findings.demands,
        "targets": target_table(findings.targets),
    }
