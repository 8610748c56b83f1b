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
from jaxinv._solvers.targets import Targets

_GROWTH = 3
_MOST_GROWTHS = 60
_MOST_ROUNDS = 25
_TOLERANCE = 2e-5
_HEURISTIC_TOLERANCE = 2e-3


def solve(portfolio: Portfolio, options: Options) -> Outcome:
    return _on_full_table(portfolio, options) or _on_growing_menu(DualSearch(portfolio), options)


def first_table(portfolio: Portfolio, targets: Targets) -> Table | None:
    """A table that is likely to be long enough for an ascent, if the model has one."""
    ray = targets.scaled(portfolio.demand)
    ray = ray / max(ray.sum(), 1e-300) * targets.scale
    table = portfolio.table(0 * ray)
    price = 0 if table is None else table.unlisted_cost.sum() / _GROWTH**3
    for _ in range(_MOST_GROWTHS):
        if table is None or (table := portfolio.table(_GROWTH * price * ray)) is None:
            break
        best = table.columns.take(table.columns.best_rows(table.columns.value(price * ray)))
        if (targets.over(best) <= 0).all():
            break
        price *= _GROWTH
    return table


def _on_full_table(portfolio: Portfolio, options: Options) -> Outcome | None:
    """One ascent, repeated only if a longer table might have changed it."""
    targets = Targets.of(portfolio)
    table = first_table(portfolio, targets)
    if table is None:
        return None
    while table is not None:
        ascent, plan = _ascend(portfolio, targets, table, options)
        ceiling = np.asarray(ascent.ceiling[: len(plan.part)])
        table = None if options.out_of_time() else portfolio.deepened(ceiling)
    if not portfolio.meets_targets(plan):
        return None
    bounds = zip(ascent.lower_bounds.tolist(), ascent.upper_bounds.tolist(), strict=True)
    history = tuple(
        {"iteration": iteration, "lower_bound": lower, "upper_bound": upper}
        for iteration, (lower, upper) in enumerate(
            [*bounds, (float(ascent.bound), float(plan.cost.sum()))]
        )
    )
    multipliers = np.asarray(ascent.multipliers) * targets.scale
    return Outcome(plan, float(ascent.bound), None, multipliers, history)


def _on_growing_menu(search: DualSearch, options: Options) -> Outcome:
    """Where no table fits: ascend over the policies known, price there, and go round again."""
    for factor in (1, 0.5, 2):
        search.price(factor * search.multipliers)
    unknown = np.full(len(search.plan.part), -np.inf)
    for round_number in range(_MOST_ROUNDS):
        if options.out_of_time() or (options.gap is not None and search.is_within(options.gap)):
            break
        progress.report("Ascending the dual", round_number, _MOST_ROUNDS)
        known = Table(search.menu, unknown)
        ascent, plan = _ascend(search.portfolio, search.targets, known, options)
        search.offer(plan)
        trial = np.asarray(ascent.multipliers) * search.targets.scale
        value = search.price(trial)
        if value > search.on_menu(search.multipliers)[1]:
            search.multipliers = trial
        tolerance = _TOLERANCE if search.pricing_is_exact else _HEURISTIC_TOLERANCE
        if value >= ascent.value - tolerance * abs(value):
            break
    search.price(search.multipliers, prove=True)
    best = search.on_menu(search.multipliers)[0]
    search.offer(improve(search.portfolio, best, search.menu, search.multipliers))
    return search.outcome()


def _ascend(
    portfolio: Portfolio, targets: Targets, table: Table, options: Options
) -> tuple[Ascent, Columns]:
    pages, column = pages_of(table, targets.scale)
    ascent = ascend(
        pages,
        targets.room,
        targets.scaled(portfolio.demand),
        iterations=options.iterations or iterations_for(len(targets.room)),
        step_rule=options.step_rule,
    )
    ascent = Ascent(*(field[..., 0] for field in ascent))
    return ascent, table.columns.take(column[ascent.slot[: len(table.unlisted_cost)]])
