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
BY_VALUE = "by-value"  # jaxinv's plans for a fill rate by value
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
    if network.declaration.tree:
        table["shipping_cost"] = [trial.achieved.shipping_cost for trial in trials]
        table["holding_cost"] = [network.parts.holding_cost @ t.achieved.on_hand for t in trials]
    for time in trials[0].achieved.late:
        shares = [trial.achieved.within(time).of("fill_rate") for trial in trials]
        table[f"within_{time:g}_achieved"] = shares
    return table


def beside_curve(plans: pd.DataFrame, curve: pd.DataFrame) -> pd.DataFrame:
    """Add what jaxinv's plans need for each row's service, and what they achieve for its money.

    The same service is no worse in any of the three fill rates, on the cheaper of two curves. All
    are read off in hindsight, between a curve's points. They are NaN beyond its ends.
    """
    others = plans[plans["rule"] != PLAN]
    found, by_value = (_read_off(others, curve[curve["rule"] == rule]) for rule in (PLAN, BY_VALUE))
    cost = "same_service_investment"
    cheaper = by_value[cost] < found[cost].fillna(np.inf)
    for name in found.filter(like="same_service"):
        found[name] = found[name].mask(cheaper, by_value[name])
    return plans.join(found)


def _read_off(plans: pd.DataFrame, curve: pd.DataFrame) -> pd.DataFrame:
    own = curve.dropna(subset="investment").sort_values("investment")
    money = np.log1p(own["investment"].to_numpy())
    reached = np.maximum.accumulate(own[list(FILL_RATES)].to_numpy(float)).T
    theirs = plans[list(FILL_RATES)].to_numpy(float).T

    def between(at: Floats, known: Floats, wanted: Floats, below: float = np.nan) -> Floats:
        if len(own) < 2:
            return np.full(len(at), np.nan)
        known, first = np.unique(known, return_index=True)
        return np.interp(at, known, wanted[first], below, np.nan)

    # Below a curve's start, its first plan is enough. One of the three must lie on it.
    needed = [between(x, y, money, -1) for x, y in zip(theirs, reached, strict=True)]
    for_all = np.where(np.isnan(theirs), -1, needed).max(axis=0)
    for_all, for_units = (np.where(x < 0, np.nan, x) for x in (for_all, needed[0]))
    spent = np.log1p(plans["investment"].to_numpy())
    columns = {
        "same_service_investment": np.expm1(for_all),
        "same_investment_fill_rate": between(spent, money, reached[0]),
        "same_units_investment": np.expm1(for_units),
        "same_units_line_fill_rate": between(for_units, money, reached[1]),
        "same_units_value_fill_rate": between(for_units, money, reached[2]),
    }
    if "ordering_cost" in own:
        ordering = own["ordering_cost"].to_numpy()
        columns["same_service_ordering_cost"] = between(for_all, money, ordering)
    return pd.DataFrame(columns, plans.index)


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
