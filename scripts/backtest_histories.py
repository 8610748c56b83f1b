"""The tables of docs/backtest.md.

python -m scripts.backtest_histories DATA [NAME ...]

DATA holds a folder for each real history, with a from-history.toml. `synthetic` needs none.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import jaxinv
from jaxinv._backtest.replay import Levels, Replay
from jaxinv._problem.problem import observed_network, with_first_periods
from scripts.synthetic_ledger import KINDS, draw_ledger, totals

HOLDOUTS = {"raf": 24, "man": 44, "auto": 8}
TARGETS = (0.9, 0.95)


def cells(problem: jaxinv.Problem, holdout: int) -> Iterator[str]:
    """For each target what was achieved, then the investment that achieves the first."""
    results = [
        jaxinv.backtest(problem.changed(set={"min_fill_rate": target}), holdout)
        for target in TARGETS
    ]
    for result in results:
        low, high = result.fill_rate_interval
        yield f"{result.fill_rate_achieved:.1%} ({100 * low:.1f} to {100 * high:.1f})"
    achieved = [result.plans.set_index("rule")["fill_rate_achieved"] for result in results]
    for rule in ("textbook", "planner"):
        yield " / ".join(f"{by_rule[rule]:.1%}" for by_rule in achieved)
    for rule in ("plan", "textbook", "planner"):
        points = [result.curve[result.curve["rule"] == rule] for result in results]
        money, service = (
            np.concatenate([curve[name] for curve in points])
            for name in ("investment", "fill_rate_achieved")
        )
        order = np.argsort(money)
        reached = np.maximum.accumulate(service[order])
        needed = np.exp(np.interp(TARGETS[0], reached, np.log1p(money[order]), right=np.nan))
        yield "not reached" if np.isnan(needed) else f"{needed / 1000:,.0f}"


def problem_of(parts: object, history: object, defaults: dict, **more: object) -> jaxinv.Problem:
    return jaxinv.Problem(
        model="reorder-point",
        time_unit="day",
        parts=parts,
        history=history,
        targets=[{"min_fill_rate": 0.95}],
        defaults={"holding_rate": "0.2/year", "pipeline_holding": True, **defaults},
        **more,
    )


def planned(problem: jaxinv.Problem, periods: int, replayed: jaxinv.Problem) -> Levels:
    """From so many periods, in the order of the problem that is replayed."""
    network = observed_network(replayed)
    plan = jaxinv.solve(with_first_periods(problem, periods), gap=0.01).plan
    stock = plan.pivot(index="sku", columns="location", values="stock")
    stock = stock.loc[network.parts.sku, network.locations.name].to_numpy(float)
    return Levels(stock, np.ones(stock.shape), np.zeros(network.rate.shape))


def anew(problem: jaxinv.Problem, starts: range, replayed: jaxinv.Problem) -> Iterator[str]:
    """The fill rate of all periods, that of the eight busiest, and the mean level."""
    network, plans = observed_network(replayed), [planned(problem, at, replayed) for at in starts]

    def since(period: int) -> np.ndarray:
        if period == starts.stop:
            return np.zeros(2)
        achieved = Replay(network, network.history, period, starts[1:])(*plans)
        return np.array([achieved.filled.sum(), achieved.units.sum()])

    orders = network.history.orders
    busiest = starts[0] + np.argsort(np.bincount(orders.period, orders.quantity)[starts[0] :])[-8:]
    for filled, units in (since(starts[0]), sum(since(at) - since(at + 1) for at in busiest)):
        yield f"{filled / units:.1%}"
    yield f"{np.mean([plan.stock.sum() for plan in plans]):,.0f}"


def rows(data: Path, name: str) -> Iterator[list[str]]:
    folder = data / name
    if name in HOLDOUTS:
        yield [name, *cells(jaxinv.load(folder / "from-history.toml"), HOLDOUTS[name])]
    elif name == "pharmacy":
        ledger = pd.read_csv(folder / "ledger.csv", parse_dates=["date"])
        months = totals(ledger, "M").set_index(["sku", "location"]).clip(lower=0).reset_index()
        dated, summed = (
            problem_of(
                folder / "parts.csv", each, {"lead_time": 30}, settings={"plan_for": "1 month"}
            )
            for each in (ledger, months)
        )
        for label, problem in (("dates", dated), ("totals", summed)):
            yield [f"{name}, from {label}", *anew(problem, range(36, 48), dated)]
    elif name == "stores":
        problem = problem_of(
            *[folder / "sales.csv"] * 2,
            {"price": 1, "lead_time": 14, "review_period": 7},
            in_stock=folder / "in-stock.csv",
            columns={"sku": "Product", "history": {"location": "Store"}},
            settings={"plan_for": "4 weeks"},
        )
        yield [name, *anew(problem, range(105, 157, 4), problem)]
    else:
        yield from ([kind, *synthetic(kind)] for kind in KINDS)


def synthetic(kind: str) -> Iterator[str]:
    """Three years are fitted, and the ledger of the fourth is replayed."""
    ledger = draw_ledger(kind, 600 if kind == "lumpy" else 150, 1456, seed=1)
    parts = ledger[["sku"]].drop_duplicates()
    parts["price"] = np.random.default_rng(0).lognormal(3, 1, len(parts))
    for period, first, lead_times in (("W", 156, (2, 7, 35)), ("M", 36, (6, 30, 150))):
        history = {"rows": ledger, "period": {"W": "week", "M": "month"}[period]}
        dated, summed = (
            problem_of(parts, each, {"lead_time": 1}, settings={"plan_for": "1 year"})
            for each in (history, totals(ledger, period))
        )
        known, achieved = with_first_periods(summed, first), []
        for lead_time in lead_times:
            plan = jaxinv.solve(known.changed(set={"lead_time": lead_time}), gap=0.01).plan
            network = observed_network(dated.changed(set={"lead_time": lead_time}))
            stock = plan[["stock"]].to_numpy(float)
            levels = Levels(stock, np.ones(stock.shape), np.zeros(stock.shape))
            achieved.append(Replay(network, network.history, first)(levels).of("fill_rate"))
        yield " / ".join(f"{100 * each:.1f}" for each in achieved)


if __name__ == "__main__":
    for name in sys.argv[2:] or (*HOLDOUTS, "pharmacy", "stores", "synthetic"):
        for row in rows(Path(sys.argv[1]), name):
            print("|", " | ".join(row), "|", flush=True)
