"""Replayed plans side by side, as the tables of a result."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxinv._backtest.replay import Achieved, Levels
from jaxinv._core.network import Network
from jaxinv._core.targets import Target
from jaxinv._core.types import Floats

PLAN, TODAY, TEXTBOOK, PLANNER = "plan", "today", "textbook", "planner"
FILL_RATES = ("fill_rate_achieved", "line_fill_rate_achieved", "value_fill_rate_achieved")
_MOST_MISSES = 100


class Trial(NamedTuple):
    """One plan, replayed."""

    rule: str
    promised: float  # its fill rate
    levels: Levels
    achieved: Achieved


def plans_table(network: Network, trials: Sequence[Trial]) -> pd.DataFrame:
    price = network.parts.price
    units = np.array([trial.levels.stock.sum(axis=1) for trial in trials])
    table = pd.DataFrame(
        {
            "rule": [trial.rule for trial in trials],
            "fill_rate": [trial.promised for trial in trials],
            **{
                name: [trial.achieved.of(name.removesuffix("_achieved")) for trial in trials]
                for name in (*FILL_RATES, "wait_achieved")
            },
            "investment": np.where(units > 0, units * price, 0).sum(axis=1),
            "units": units.sum(axis=1),
        }
    )
    if np.any(order_cost := network.own.get("order_cost", np.zeros(0))):
        table["ordering_cost"] = [trial.achieved.ordering_cost(order_cost) for trial in trials]
    return table


def beside_curve(plans: pd.DataFrame, curve: pd.DataFrame) -> pd.DataFrame:
    """Add what jaxinv's plans need for each row's service, and what they achieve for its money.

    The same service is no worse in any of the three fill rates. All are read off the curve in
    hindsight, between its points. They are NaN beyond its ends.
    """
    own = curve[curve["rule"] == PLAN].dropna(subset="investment").sort_values("investment")
    money, nothing = np.log1p(own["investment"].to_numpy()), np.full(len(plans), np.nan)
    units, *others = (np.maximum.accumulate(own[name].to_numpy()) for name in FILL_RATES)

    def read_off(at: Floats, known: Floats, wanted: Floats, below: float = np.nan) -> Floats:
        if len(own) < 2:
            return nothing
        known, first = np.unique(known, return_index=True)
        return np.where(
            plans["rule"] == PLAN, np.nan, np.interp(at, known, wanted[first], below, np.nan)
        )

    theirs = plans[list(FILL_RATES)].to_numpy(float).T
    for_all = for_units = read_off(theirs[0], units, money)
    for reached, achieved in zip(others, theirs[1:], strict=True):
        needed = read_off(achieved, reached, money, below=0)
        for_all = np.where(np.isnan(achieved), for_all, np.maximum(for_all, needed))
    plans = plans.assign(
        same_service_investment=np.expm1(for_all),
        same_investment_fill_rate=read_off(np.log1p(plans["investment"].to_numpy()), money, units),
        same_units_investment=np.expm1(for_units),
        same_units_line_fill_rate=read_off(for_units, money, others[0]),
        same_units_value_fill_rate=read_off(for_units, money, others[1]),
    )
    if "ordering_cost" in own:
        ordering = own["ordering_cost"].to_numpy()
        plans["same_service_ordering_cost"] = read_off(for_all, money, ordering)
    return plans


def targets_in(network: Network, table: pd.DataFrame) -> list[Target]:
    """The target of each row of a result's `targets`. A part that came later has no row."""
    scopes = {frozenset(scope.items()) for scope in table["scope"]}
    return [target for target in network.targets if frozenset(target.scope.items()) in scopes]


def by_stock_point(network: Network, achieved: Achieved) -> dict[str, Floats]:
    """Columns of a plan's table, [P, L]."""
    units, filled = network.by_location(achieved.units), network.by_location(achieved.filled)
    return {
        "fill_rate_achieved": filled / np.where(units > 0, units, np.nan),
        "units_asked": units,
        "units_short": np.maximum(units - filled, 0).round(9),
    }


def misses_table(plan: pd.DataFrame, expected: Floats) -> pd.DataFrame:
    """The rows of a replayed plan that were short by most beyond what it promised.

    `expected` is each row's demand in the counted periods as the plan foresaw it.
    """
    shown = ["sku", "location", "stock", "fill_rate", "fill_rate_achieved"]
    table = plan[shown].assign(
        units_expected=expected, units_asked=plan["units_asked"], units_short=plan["units_short"]
    )
    beyond = (table["units_short"] - expected * (1 - table["fill_rate"].fillna(1))).to_numpy()
    rows = np.argsort(-beyond, kind="stable")[:_MOST_MISSES]
    return table.iloc[rows[beyond[rows] > 0]].reset_index(drop=True)
