"""Plan from the first part of a history, and replay the rest."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, repeat, starmap
from numbers import Integral

import numpy as np
import pandas as pd

from jaxinv import _models
from jaxinv._api.arguments import PlanSource, checked_options, plan_from, plan_in
from jaxinv._api.reruns import Run, levels_of, reruns, rows_in, widened
from jaxinv._api.slack import with_overall_target
from jaxinv._backtest import comparison
from jaxinv._backtest.comparison import BY_VALUE, PLAN, PLANNER, TEXTBOOK, TODAY, Trial
from jaxinv._backtest.holdout import first_held_out, history_of
from jaxinv._backtest.over_time import FROZEN, TOTALS, replayed_over_time
from jaxinv._backtest.replay import Levels, Replay, replayable_supply
from jaxinv._backtest.textbook import planner_levels, textbook_levels
from jaxinv._core import progress
from jaxinv._core.errors import InputError
from jaxinv._core.lots import stock_and_lot
from jaxinv._core.network import Network, Plan
from jaxinv._core.result import Result, extended
from jaxinv._core.tables import plan_table
from jaxinv._core.targets import STOCK_LIMITS
from jaxinv._core.types import Floats, Ints
from jaxinv._demand.fitted import Fitted, outlook
from jaxinv._demand.fitted.fitting import FEWEST_PERIODS
from jaxinv._models.base import Model
from jaxinv._models.multi_item import MultiItemModel
from jaxinv._problem.problem import (
    Problem,
    network_of,
    observed_network,
    with_first_periods,
    with_first_values,
)
from jaxinv._problem.review import require_goal
from jaxinv._runtime.blas import one_blas_thread
from jaxinv._solvers.outcome import Outcome

_RULES = {TEXTBOOK: textbook_levels, PLANNER: planner_levels}
_OF_A_RUN = ("status", "cost", "gap", "fill_rate", "investment")
_USUAL_SERVICE_LEVEL = 0.95
# The other plans of the curve: factors on the price of missing a target, and textbook levels.
_FACTORS = 2.0 ** np.array([-10, -7, -5, -4, -3, -2, -1, 1, 2, 3, 5, 8])
_VALUE_FACTORS = 2.0 ** np.array([-4, -2.5, -1.5, -0.5, 0.5, 1.5, 3, 5])
_SERVICE_LEVELS = (0.5, 0.8, 0.9, 0.95, 0.99, 0.999, 0.99999)
_IN_SAMPLE = (
    "The promised figures come from the very periods that were replayed. If the plan does too, the "
    "replay flatters it: use --holdout."
)
_LATER = "The targets of parts that first occur in the held-out periods are left out."
_HEAD_START = (
    "Shelves start full, and {:.0%} of the replayed units were asked for within a lead time of the "
    "history's start. So the replay flatters every plan: give a longer history."
)
_SMALL_HEAD_START = 0.1


@one_blas_thread()
def backtest(
    problem: Problem,
    holdout: int | None = None,
    plan: PlanSource = None,
    *,
    method: str = "auto",
    gap: float | None = None,
    time_limit: float | None = None,
    every: int | None = None,
) -> Result:
    """Fit and solve on all but the last periods of the problem's `history`, then replay those.

    Args:
        holdout: How many periods to hold out. By default a quarter, or none if there is a `plan`,
            which is then replayed on the whole history.
        plan: A plan to replay in place of the solved one: a table, a file or a result.
        method, gap, time_limit: As in `solve`.
        every: Plan anew every so many held-out periods, from all that is known by then, with the
            last plan as `stock`. The result is the first run's, and has `runs` and `over_time`.

    The result is that of `solve` or `evaluate`, with what was achieved beside what was promised.
    Its `plans` sets the `stock` table and the textbook's rule and a planner's beside it.
    """
    whole = observed_network(problem)
    history = history_of(whole)
    replayable_supply(whole)  # refuse before the work
    _check_every(every, plan)
    fewest = FEWEST_PERIODS if whole.demand_law == Fitted.name else 2
    first = 0 if holdout is None and plan is not None else first_held_out(history, holdout, fewest)
    if first:
        whole = observed_network(with_first_values(problem, first))
    if every is not None:
        starts = range(first, history.periods, every)
        runs = reruns(problem, whole, starts, every, method, gap, time_limit)
        return _planned_anew(whole, starts, runs)
    known = network_of(with_first_periods(problem, first) if first else problem)
    model = _models.build(known)
    options = checked_options(model, method, gap, time_limit)
    trials = _Trials(whole, model, Replay(whole, history, first))
    if plan is None:
        require_goal(known)
        result = model.solve(options)
        if result.status == "infeasible":
            return result
        trial = trials.solved(result)
    else:
        result, trial = trials.given(PLAN, plan_from(problem, plan))

    progress.report("Replaying")
    service_level = _service_level(known, trial.promised)
    today = [] if whole.today is None else [trials.given(TODAY, whole.today)[1]]
    own = [trial, *starmap(trials.solved, _other_plans(model, result))] if plan is None else []
    levels = sorted({*_SERVICE_LEVELS, service_level})
    rules = [trials.by_rule(rule, level) for rule in _RULES for level in levels]
    curve = comparison.plans_table(
        whole, [*sorted(own, key=lambda t: (t.rule != PLAN, t.promised)), *rules]
    )
    at_target = [each for each in rules if each.promised == service_level]
    plans = comparison.plans_table(whole, [trial, *today, *at_target])
    tables = {"plans": comparison.beside_curve(plans, curve), "curve": curve}
    return trials.reported(result, trial, tables, first)


def _check_every(every: int | None, plan: PlanSource) -> None:
    if every is not None and plan is not None:
        raise InputError("--every plans anew, and --plan solves nothing. Give only one of them.")
    if every is not None and (not isinstance(every, Integral) or every is True or every < 1):
        raise InputError(f"every is {every!r}. Give a whole number of periods, 1 or more.")


def _planned_anew(whole: Network, starts: range, runs: Iterator[Run]) -> Result:
    """The rules are applied anew at each run too. Only the first run's model is kept."""
    history, first = history_of(whole), next(runs)
    level = _service_level(first.model.network, first.result.fill_rate)
    plans: dict[str, list[Levels]] = {rule: [] for rule in (PLAN, *_RULES)}
    rows, reached = [], []
    for start, (model, result, levels) in zip(starts, chain([first], runs), strict=True):
        known = model.network
        plans[PLAN].append(levels)
        for rule, levels_by in _RULES.items():
            by_rule = levels_by(known, history_of(known), level)
            plans[rule].append(widened(by_rule, rows_in(whole, known), whole))
        figures = {key: getattr(result, key, None) for key in _OF_A_RUN}
        reached.append(result.targets)
        rows.append({"period": history.period_names[start], **figures})
    table = pd.DataFrame(rows).astype(dict.fromkeys(_OF_A_RUN[1:], float))
    promised = float(np.average(table["fill_rate"], weights=np.diff([*starts, starts.stop])))
    rules = {PLAN: (promised, plans[PLAN])}
    rules[FROZEN] = first.result.fill_rate, [first.levels] * len(starts)
    if whole.today is not None:
        today = first.model.evaluate(whole.today.of_parts(rows_in(whole, first.model.network)))
        rules[TODAY] = today.fill_rate, [levels_of(whole, whole.today)] * len(starts)
    rules |= {rule: (level, plans[rule]) for rule in _RULES}

    progress.report("Replaying")
    replay = Replay(whole, history, starts.start, starts[1:])
    trial, totals, over_time = replayed_over_time(replay, starts, rules)
    tables = {"plans": comparison.beside_curve(totals, totals[:0]), "curve": totals[:0]}
    tables |= {"runs": table, "over_time": over_time}
    result = _Trials(whole, first.model, replay).reported(first.result, trial, tables, starts.start)
    result.backtest.update({key: float(totals[key][0]) for key in TOTALS}, every=starts.step)
    result.targets["achieved"] = _at_the_worst_run(result.targets, pd.concat(reached))
    return result


def _at_the_worst_run(targets: pd.DataFrame, of_runs: pd.DataFrame) -> pd.Series:
    """What was achieved of each target, where a limit on stock takes its worst value of any run."""

    def keys(table: pd.DataFrame) -> pd.Series:
        return table["target"] + table["scope"].astype(str)

    values = of_runs["value"].groupby(keys(of_runs).to_numpy())
    least, most = keys(targets).map(values.min()), keys(targets).map(values.max())
    worst = least.where(targets["target"] == "min_stock", most)
    return worst.where(targets["target"].isin(STOCK_LIMITS), targets["achieved"])


class _Trials:
    """Plans are made for the parts that were known in time, and replayed with all parts."""

    def __init__(self, whole: Network, model: Model, replay: Replay) -> None:
        self.whole, self.model, self.known, self.replay = whole, model, model.network, replay
        self.rows: Ints = rows_in(whole, self.known)

    def solved(self, result: Result, rule: str = PLAN) -> Trial:
        levels = widened(levels_of(self.known, plan_in(result, self.known)), self.rows, self.whole)
        return Trial(rule, result.fill_rate, levels, self.replay(levels))

    def given(self, rule: str, plan: Plan) -> tuple[Result, Trial]:
        result, levels = self.model.evaluate(plan.of_parts(self.rows)), levels_of(self.whole, plan)
        return result, Trial(rule, result.fill_rate, levels, self.replay(levels))

    def by_rule(self, rule: str, service_level: float) -> Trial:
        levels = _RULES[rule](self.known, history_of(self.known), service_level)
        levels = widened(levels, self.rows, self.whole)
        return Trial(rule, service_level, levels, self.replay(levels))

    def reported(
        self, result: Result, trial: Trial, tables: dict[str, pd.DataFrame], first: int
    ) -> Result:
        whole, known, achieved = self.whole, self.known, trial.achieved
        history, locations = self.replay.history, len(whole.locations.name)
        points = (self.rows[:, None] * locations + np.arange(locations)).ravel()
        plan = result.plan.set_axis(points).reindex(np.arange(trial.levels.stock.size))
        if len(points) < len(plan):
            names = plan_table(whole, {"stock": trial.levels.stock.astype(np.int64)})
            plan[names.columns] = names
        for name, column in reversed(comparison.by_stock_point(whole, achieved).items()):
            plan = plan.drop(columns=name, errors="ignore")
            plan.insert(list(plan).index("fill_rate") + 1, name, column.ravel())
        expected = np.zeros(len(plan))
        expected[points] = known.location_rate.ravel() * achieved.duration

        targets = result.targets.copy()
        planned_for = comparison.targets_in(whole, targets)
        reached = [
            value if target.is_on_stock else achieved.of_target(target)
            for target, value in zip(planned_for, targets["value"], strict=True)
        ]
        targets.insert(list(targets).index("value") + 1, "achieved", np.array(reached, float))
        units = achieved.units.sum(axis=0)
        waits = achieved.wait.sum(axis=0) / np.where(units > 0, units, np.nan)
        unseen = np.ones(len(achieved.units), bool)
        unseen[self.rows[history_of(known).orders.part]] = False
        unfilled = 1 - result.plan["fill_rate"].to_numpy(float).reshape(-1, locations)
        details = {
            **outlook(known, unfilled[:, known.groups.location], achieved.duration)[0],
            "fill_rate_achieved": achieved.of("fill_rate"),
            "line_fill_rate_achieved": achieved.of("line_fill_rate"),
            "value_fill_rate_achieved": achieved.of("value_fill_rate"),
            "targets": targets,
            "backtest": {
                "period": history.period_unit,
                "fitted_periods": first or history.periods,
                "holdout": history.periods - first if first else 0,
                "from": history.period_names[first],
                "to": history.period_names[-1],
                "orders": int(achieved.lines.sum()),
                "units": float(units.sum()),
                "units_expected": float(expected.sum()),
                "unseen_share": float(achieved.units[unseen].sum() / units.sum()),
            },
            **tables,
            "misses": comparison.misses_table(plan, expected),
        }
        notes = [_IN_SAMPLE] * (not first) + [_LATER] * (len(planned_for) < len(whole.targets))
        if (early := self.replay.head_start()) > _SMALL_HEAD_START:
            notes.append(_HEAD_START.format(early))
        if whole.today is not None:
            notes += [f"Today's stock: {text}" for text in stock_and_lot(whole, whole.today)[2]]
        groups = result.groups.assign(wait_achieved=waits)
        return extended(replace(result, plan=plan, groups=groups), *notes, **details)


def _service_level(network: Network, promised: float) -> float:
    """What a planner would type into the textbook rule: the target, or else the plan's figure."""
    overall = [target for target in network.targets if not target.scope and target.within is None]
    limits = [target.limit for target in overall if target.measure.endswith("fill_rate")]
    level = limits[0] if limits else promised
    return float(np.clip(level, 0.5, 0.99999)) if np.isfinite(level) else _USUAL_SERVICE_LEVEL


def _other_plans(model: Model, result: Result) -> Iterator[tuple[Result, str]]:
    """The best plans for tighter and looser targets: those at multiples of the multipliers.

    Those favour cheap units, so a second curve prices the fill rate by value instead.
    """
    if not isinstance(model, MultiItemModel):
        return
    network, given = model.network, np.isfinite(model.limits)
    multipliers = np.zeros(len(given))
    multipliers[given] = result.targets["multiplier"].fillna(0)[model.has_row]
    if not multipliers.any():  # a method without multipliers: the cost per unit of slack is near
        slack = np.maximum(model.limits[given], 1e-9) * given.sum()
        multipliers[given] = (result.cost or 1) / slack
    if not multipliers.any():
        return
    policies = model.policies_of(plan_in(result, network))

    def along(model: MultiItemModel, multipliers: Floats, factors: Floats) -> Iterator[Result]:
        for away in (factors[factors < 1][::-1], factors[factors >= 1]):
            plan = model.plan(policies)
            for factor in away:
                plan = model.price(factor * multipliers, plan, prove=False).best
                yield model.report(result.method, Outcome(plan))

    yield from zip(along(model, multipliers, _FACTORS), repeat(PLAN))
    if len(np.unique(network.parts.price)) > 1 and (network.parts.price >= 0).all():
        valued = _models.build(with_overall_target(network, "min_value_fill_rate", 0.5))
        assert isinstance(valued, MultiItemModel)
        worth = multipliers[given] @ model.limits[given] / max(1 - result.fill_rate, 1e-6)
        yield from zip(
            along(valued, np.append(0 * multipliers, worth), _VALUE_FACTORS), repeat(BY_VALUE)
        )
