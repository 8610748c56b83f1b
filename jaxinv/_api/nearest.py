"""The plan that comes nearest to targets which cannot all be met."""

from dataclasses import replace

import numpy as np

from jaxinv import _models
from jaxinv._api.arguments import plan_in
from jaxinv._api.slack import shortfalls, with_slack
from jaxinv._core import progress
from jaxinv._core.network import Network
from jaxinv._core.options import Options
from jaxinv._core.result import Result, extended
from jaxinv._core.targets import CAPS
from jaxinv._models.base import Model
from jaxinv._models.multi_item import MultiItemModel

# A target is loosened to within this factor of its least shortfall. The very last of it would
# take every part to its cap, for a gain that nobody could measure.
_RESOLUTION = 1.002
_LEAST_SLACK = 1e-4  # in place of a limit that allows no shortage at all
_MOST_SOLVES = 24
_NOTE = (
    "This is the nearest plan: the cheapest found with the targets that are out of reach "
    "loosened as little as possible."
)


def nearest_plan(model: Model, failed: Result, options: Options) -> Result:
    """`failed` is the model's infeasible result. The new one is infeasible too, but has a plan."""
    found = None
    if isinstance(model, MultiItemModel):
        found = _loosened(_with_stock_limits_reconciled(model), options)
    if found is None:
        return extended(failed, *["No nearest plan was found either."] * failed.plan.empty)
    evaluated = model.evaluate(plan_in(found, model.network))
    conflicts = [text for text in failed.warnings if failed.plan.empty or "contradict" in text]
    warnings = tuple(dict.fromkeys([*conflicts, _NOTE, *evaluated.warnings]))
    return replace(evaluated, method=failed.method, warnings=warnings)


def _with_stock_limits_reconciled(model: MultiItemModel) -> Network:
    """A cap gives way to a least stock and to units that are kept, and both to max_changes."""
    network, limits = model.network, model.network.stock_limits
    least, most = limits.least, np.maximum(limits.most, limits.least)
    if model.limits_changes and model.in_force.contradictions():
        stock, stays = model.in_force.stock, model.in_force.excused()
        least = np.where(stays, np.minimum(least, stock), least)
        most = np.where(stays, np.maximum(most, stock), most)
    if network.today is not None:
        is_kept = (limits.least_total > most.sum(axis=1))[:, None]
        most = np.maximum(most, network.today.stock.astype(np.int64) * is_kept)
    others = tuple(t for t in network.listed_targets if t.name not in (*CAPS, "min_stock"))
    return replace(
        network, listed_targets=others, stock_limits=limits._replace(least=least, most=most)
    )


def _loosened(network: Network, options: Options) -> Result | None:
    """Each target goes to the best that it could reach alone. Those that are then still missed
    are loosened together, by the least factor that a search finds."""
    model = _models.build(network)
    assert isinstance(model, MultiItemModel)
    targets = network.service_targets
    is_share = np.array([target.name.startswith("min_") for target in targets], bool)
    given, least = np.array([target.slack for target in targets]), model.least_shortfall()
    slack = np.where(least > given, least * _RESOLUTION, given)
    if model.unreachable_targets():
        slack = np.where(slack > 0, slack, _LEAST_SLACK)
    is_loose, best = np.zeros(len(slack), bool), None
    missed, factor, met = 1.0, 1.0, np.inf
    for solves in range(_MOST_SOLVES):
        progress.report("Searching for the nearest plan", solves)
        trial = np.where(is_loose, np.where(slack > 0, slack, _LEAST_SLACK) * factor, slack)
        trial = np.where(is_share, np.minimum(trial, 1), trial)
        with progress.listening(None):
            result = _models.build(with_slack(network, trial)).solve(options.restarted())
        if result.status != "infeasible":
            best, met = result, factor
        else:
            missed = factor
            if best is None:
                is_loose |= ~(shortfalls(network, result) <= trial)
        if met <= missed * _RESOLUTION or (best is None and not is_loose.any()):
            break
        factor = np.sqrt(missed * met) if best else float(np.clip(factor**2, 1.1, 100 * factor))
    return best
