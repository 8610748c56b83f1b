"""Lagrangian relaxation by projected subgradient, with the bounds of every iteration."""

import numpy as np

from jaxinv._core import progress
from jaxinv._core.options import Options
from jaxinv._solvers.dual import DualSearch
from jaxinv._solvers.local_search import improve
from jaxinv._solvers.outcome import Outcome
from jaxinv._solvers.pages import pages_of
from jaxinv._solvers.portfolio import Columns, Portfolio, Table
from jaxinv._solvers.subgradient import Ascent, ascend, iterations_for

_MOST_ROUNDS = 25
_TOLERANCE = 2e-5


def solve(portfolio: Portfolio, options: Options) -> Outcome:
    search = DualSearch(portfolio)
    return _on_full_table(search, options) or _on_growing_menu(search, options)


def _on_full_table(search: DualSearch, options: Options) -> Outcome | None:
    """One ascent, repeated only if it went beyond the multipliers that the table was made for."""
    portfolio = search.portfolio
    table, reach = portfolio.table(2 * search.multipliers), 2 * search.multipliers
    while table is not None:
        ascent, plan = _ascend(search, table, options)
        reach = np.maximum(reach, ascent.reach * search.targets.scale)
        size, table = len(table.columns.part), portfolio.table(reach)
        if table is None or len(table.columns.part) == size or options.out_of_time():
            if not portfolio.meets_targets(plan):
                return None
            bounds = zip(ascent.lower_bounds.tolist(), ascent.upper_bounds.tolist(), strict=True)
            history = tuple(
                {"iteration": iteration, "lower_bound": lower, "upper_bound": upper}
                for iteration, (lower, upper) in enumerate(
                    [*bounds, (float(ascent.bound), float(plan.cost.sum()))]
                )
            )
            multipliers = np.asarray(ascent.multipliers) * search.targets.scale
            return Outcome(plan, float(ascent.bound), None, multipliers, history)
    return None


def _on_growing_menu(search: DualSearch, options: Options) -> Outcome:
    """Where no table fits: ascend over the policies known, price there, and go round again."""
    for factor in (1, 0.5, 2):
        search.price(factor * search.multipliers)
    unknown = np.full(len(search.plan.part), -np.inf)
    for round_number in range(_MOST_ROUNDS):
        if options.out_of_time() or (options.gap is not None and search.is_within(options.gap)):
            break
        progress.report("Ascending the dual", round_number, _MOST_ROUNDS)
        ascent, plan = _ascend(search, Table(search.menu, unknown), options)
        search.offer(plan)
        trial = np.asarray(ascent.multipliers) * search.targets.scale
        value = search.price(trial)
        if value > search.on_menu(search.multipliers)[1]:
            search.multipliers = trial
        if value >= ascent.value - _TOLERANCE * abs(value):
            break
    search.price(search.multipliers, prove=True)
    best = search.on_menu(search.multipliers)[0]
    search.offer(improve(search.portfolio, best, search.menu, search.multipliers))
    return search.outcome()


def _ascend(search: DualSearch, table: Table, options: Options) -> tuple[Ascent, Columns]:
    targets = search.targets
    pages, column = pages_of(table, targets.scale)
    ascent = ascend(
        pages,
        targets.room,
        targets.scaled(search.portfolio.demand),
        iterations=iterations_for(len(targets.room)),
        step_rule=options.step_rule,
    )
    return ascent, table.columns.take(column[ascent.slot[: len(table.unlisted_cost)]])
