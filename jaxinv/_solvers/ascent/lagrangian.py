"""Lagrangian relaxation by projected subgradient, with the bounds of every iteration."""

import numpy as np

from jaxinv._core import progress
from jaxinv._core.options import Options
from jaxinv._solvers.ascent.blocks import blocks_of
from jaxinv._solvers.ascent.subgradient import Ascent, ascend, iterations_for
from jaxinv._solvers.dual import DualSearch
from jaxinv._solvers.feasibility import find_plan
from jaxinv._solvers.finish.rounding import FOR_ROUNDING, round_off
from jaxinv._solvers.outcome import Outcome
from jaxinv._solvers.pool import nearest
from jaxinv._solvers.portfolio import Columns, Portfolio, Table
from jaxinv._solvers.start import started
from jaxinv._solvers.targets import Targets

_GROWTH = 3  # of the price at which a table is listed; it overshoots by no more
_MOST_GROWTHS = 60  # which span 28 powers of ten
_MOST_ROUNDS = 25  # each is a whole ascent and a pricing
_TOLERANCE = 2e-5  # what pricing may still gain: a fifth of the gap that `auto` aims at
_HEURISTIC_TOLERANCE = 2e-3  # a local search keeps finding small gains
_ROUNDED_POLICIES = 20_000  # of a table
# An ascent cannot be stopped, and compiling it takes about this long.
_SECONDS_FOR_AN_ASCENT = 2.0


def solve(portfolio: Portfolio, options: Options) -> Outcome:
    search = started(portfolio)
    find_plan(search)
    if search.conflict is not None:
        return search.outcome()
    has_time = options.seconds_left() > _SECONDS_FOR_AN_ASCENT
    if has_time and search.cost < np.inf and (table := portfolio.table(2 * search.multipliers)):
        _on_table(search, table, options)
    else:
        with portfolio.reserving(FOR_ROUNDING * options.seconds_left()):
            _on_pool(search, options)
    round_off(search)
    find_plan(search)
    return search.outcome()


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


def _on_table(search: DualSearch, table: Table | None, options: Options) -> None:
    """One ascent, repeated only if a longer table might have changed it."""
    portfolio = search.portfolio
    while table is not None:
        columns, (ascent, plan) = table.columns, _ascend(search, table, options)
        has_time = options.seconds_left() > _SECONDS_FOR_AN_ASCENT
        ceiling = np.asarray(ascent.ceiling[: len(plan.part)])
        table = portfolio.deepened(ceiling) if has_time else None
    search.offer(plan)
    search.bound = float(ascent.bound)
    search.multipliers = multipliers = np.asarray(ascent.multipliers) * search.targets.scale
    bounds = zip(ascent.lower_bounds.tolist(), ascent.upper_bounds.tolist(), strict=True)
    search.history = [
        {"iteration": iteration, "lower_bound": lower, "upper_bound": upper}
        for iteration, (lower, upper) in enumerate(bounds)
    ]
    best = columns.take(columns.best_rows(columns.value(multipliers)))
    reach = search.targets.reach(multipliers, best)
    search.extend(
        Columns.join([best, nearest(columns, best, multipliers, reach, _ROUNDED_POLICIES)])
    )


def _on_pool(search: DualSearch, options: Options) -> None:
    """Where no table fits: ascend over the policies known, price there, and go round again."""
    unknown = np.full(len(search.plan.part), -np.inf)
    for round_number in range(_MOST_ROUNDS):
        if options.seconds_left() < _SECONDS_FOR_AN_ASCENT or search.cost == np.inf:
            break
        if options.gap is not None and search.is_within(options.gap):
            break
        progress.report("Ascending the dual", round_number, _MOST_ROUNDS)
        search.extend(search.plan)  # so that the pool holds a plan that meets the targets
        ascent, plan = _ascend(search, Table(search.pool, unknown), options)
        search.offer(plan)
        trial = np.asarray(ascent.multipliers) * search.targets.scale
        search.price(trial)
        value = search.in_pool(trial)[1]
        if value > search.in_pool(search.multipliers)[1]:
            search.multipliers = trial
        tolerance = _TOLERANCE if search.pricing_is_exact else _HEURISTIC_TOLERANCE
        if value >= ascent.value - tolerance * abs(value):
            break
    if not search.pricing_is_exact:
        search.price(search.multipliers, prove=True)


def _ascend(search: DualSearch, table: Table, options: Options) -> tuple[Ascent, Columns]:
    targets = search.targets
    blocks, column = blocks_of(table, targets.scale)
    ascent = ascend(
        blocks,
        targets.room,
        targets.scaled(search.portfolio.demand),
        iterations=options.iterations or iterations_for(len(targets.room)),
        step_rule=options.step_rule,
    )
    ascent = Ascent(*(field[..., 0] for field in ascent))
    return ascent, table.columns.take(column[ascent.slot[: len(table.unlisted_cost)]])
