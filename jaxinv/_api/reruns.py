"""The planning runs of a backtest: each from what was known by then, and from the last plan."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxinv import _models
from jaxinv._api.arguments import checked_options, plan_in
from jaxinv._api.nearest import nearest_plan
from jaxinv._backtest.holdout import history_of
from jaxinv._backtest.replay import Levels, replayable_supply
from jaxinv._core import progress
from jaxinv._core.errors import InputError
from jaxinv._core.life import Position
from jaxinv._core.lots import orders_up_to_stock, reserve_of, stock_and_lot
from jaxinv._core.network import Network, Plan
from jaxinv._core.result import Result
from jaxinv._core.types import Floats, Ints
from jaxinv._models.base import Model
from jaxinv._problem.problem import Problem, network_of, with_first_periods
from jaxinv._problem.review import require_goal


class Run(NamedTuple):
    model: Model
    result: Result
    levels: Levels  # of all parts, also of those that nobody knew of yet


def reruns(
    problem: Problem, whole: Network, starts: Sequence[int], every: int, *options: object
) -> Iterator[Run]:
    """One before each of these periods. `options` are the method, the gap and the time limit."""
    history = history_of(whole)
    levels, position = None, np.zeros(0)
    for number, start in enumerate(starts):
        progress.report("Planning anew", number, len(starts))
        known = network_of(with_first_periods(problem, start))
        rows = rows_in(whole, known)
        if levels is not None:
            known = _after(known, Levels(*(column[rows] for column in levels)), position[rows])
        require_goal(known)
        model = _models.build(known)
        checked = checked_options(model, *options)  # type: ignore[arg-type]
        with progress.listening(None):
            if (result := model.solve(checked)).status == "infeasible":
                result = nearest_plan(model, result, checked)
        if result.plan.empty:
            raise InputError(
                f"The run for {history.period_names[start]} finds no plan, nor a nearest one. "
                + result.warnings[len(known.warnings)]
            )
        levels = widened(levels_of(known, plan_in(result, known)), rows, whole)
        if not number:  # shelves start full, at the history's start
            position = _ordered(whole, levels, levels.stock - _asked(whole, 0, start))
        position = _ordered(whole, levels, position)
        position = _ordered(whole, levels, position - _asked(whole, start, start + every))
        yield Run(model, result, levels)


def rows_in(whole: Network, known: Network) -> Ints:
    return pd.Index(whole.parts.sku).get_indexer(known.parts.sku)


def levels_of(network: Network, plan: Plan) -> Levels:
    stock, lot, _ = stock_and_lot(network, plan)
    reserve = 1.0 * plan.critical_levels * replayable_supply(network).rationed
    if network.declaration.tree:
        reserve = reserve_of(plan, stock)
    return Levels(stock.astype(float), lot.astype(float), reserve)


def widened(levels: Levels, rows: Ints, whole: Network) -> Levels:
    """A part that nobody knew of has no stock, and is ordered as it is asked for."""
    wide = Levels(*(np.zeros((len(whole.parts.sku), column.shape[1])) for column in levels))
    wide.lot[:] = 1
    for everywhere, column in zip(wide, levels, strict=True):
        everywhere[rows] = column
    return wide


def _after(known: Network, levels: Levels, position: Floats) -> Network:
    """With the last run's levels in force, and what they have left in stock or on order."""
    own = {"order_quantity": levels.lot} if known.declaration.uses("order_quantity") else {}
    critical = levels.reserve
    if known.declaration.tree:
        own["reserve"], critical = levels.reserve, np.zeros(known.rate.shape)
    none, limits = np.zeros(position.shape), known.stock_limits
    if known.settings.get("keep_owned"):
        limits = limits._replace(least_total=position.sum(axis=1).clip(0).astype(np.int64))
    return replace(
        known,
        today=Plan(levels.stock, critical.astype(np.int64), own=own),
        position=Position(position, none, none, none, none * np.nan),
        stock_limits=limits,
    )


def _asked(whole: Network, start: int, stop: int) -> Floats:
    """The units of these periods, [P, L]. A supplier is asked for all that lies below it."""
    orders, asked = history_of(whole).orders, np.zeros(whole.rate.shape)
    orders = orders.where((start <= orders.period) & (orders.period < stop))
    np.add.at(asked, (orders.part, orders.group), orders.quantity)
    return whole.by_location(asked) @ whole.tree.upstream


def _ordered(whole: Network, levels: Levels, position: Floats) -> Floats:
    """The position after ordering. The replay's own may differ by less than a lot under min-max."""
    lots = np.floor((levels.stock - position) / levels.lot).clip(0)
    if orders_up_to_stock(whole):
        return np.where(lots > 0, levels.stock, position)
    return position + lots * levels.lot
