"""Plans from synthetic histories, against known levels and a replay of their ledgers by date."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxinv
from jaxinv._demand import law_of
from jaxinv._demand.fitted.forecast import forecast
from jaxinv._problem.problem import network_of
from scripts.synthetic_ledger import START, draw_ledger, totals


def problem_of(history, lead_time=30, **tables):
    return jaxinv.Problem(
        model="reorder-point",
        time_unit="day",
        parts=history[["sku"]].drop_duplicates(),
        history=history,
        targets=[{"min_fill_rate": 0.95}],
        defaults={"price": 100, "lead_time": lead_time, "holding_rate": "20%/year"},
        **tables,
    )


def levels(problem):
    return jaxinv.solve(problem, gap=0.01).plan.set_index("sku")["stock"]


def case(name, **tables):
    return problem_of(pd.read_csv(Path(__file__).with_name("cases") / f"{name}.csv"), **tables)


def test_steady_totals_are_many_small_orders_and_stock_is_smooth_in_the_lead_time():
    problem = case("steady")  # Poisson, 2 a day
    stock = levels(problem)
    assert 74 <= stock.median() <= 77
    longer = problem.changed(set={"lead_time": 31})
    assert 1.01 < levels(longer).sum() / stock.sum() < 1.05
    assert network_of(longer).fitted_law is network_of(problem).fitted_law


def test_levels_and_forecasts_are_for_the_coming_season():
    problem = case("seasons", settings={"plan_for": "2 months"})  # from May; 20 a month till August
    assert levels(problem).between(28, 34).all()
    mean, low, high = (x[:, 0].mean(axis=0) for x in forecast(network_of(problem), 8))
    assert mean == pytest.approx([20, 20, 20, 20, 40, 80, 120, 60], rel=0.1)
    assert (low[0], high[0]) == pytest.approx((13, 28), abs=2)  # the Poisson quantiles


def test_parts_that_fade_or_stop():
    stock = levels(case("dying", settings={"plan_for": "3 months"}))
    assert max(stock["falling"], stock["dead"]) <= 12
    assert 27 <= stock.median() <= 31  # the others are Poisson, 20 a month


def test_a_part_that_was_out_of_stock_is_planned_like_its_neighbours():
    spans = [
        ("2024-04-01", "2024-06-30"),
        ("2024-11-01", "2025-01-31"),
        ("2025-08-01", "2025-10-31"),
    ]
    stockouts = [{"sku": "P01", "start": start, "end": end} for start, end in spans]
    assert 38 <= levels(case("stockouts", stockouts=stockouts))["P01"] <= 44


def filled(ledger, stock, lead_time, first):
    """A day finds its stock less the demand of the lead_time - 1 days before it."""
    day = (ledger["date"] - START).dt.days.to_numpy()
    demand = np.zeros((len(stock), day.max() + 1))
    np.add.at(demand, (stock.index.get_indexer(ledger["sku"]), day), ledger["quantity"])
    so_far = np.pad(demand.cumsum(axis=1), ((0, 0), (lead_time, 0)))
    shelf = stock.to_numpy()[:, None] - so_far[:, lead_time - 1 : -1] + so_far[:, :-lead_time]
    return shelf.clip(0, demand)[:, first:].sum() / demand[:, first:].sum()


@pytest.mark.parametrize(
    ("kind", "period", "lead_time"),
    [
        ("steady", None, 30),
        ("steady", "W", 2),
        ("lumpy", "M", 6),
        ("seasonal", "M", 30),
        ("growing", "M", 30),
        ("fading", "M", 150),
    ],
)
def test_a_promise_holds_by_the_day(kind, period, lead_time):
    ledger = draw_ledger(kind, 500 if kind == "lumpy" else 150, 1456, seed=3)
    end = pd.Timestamp("2024-12-30" if period == "W" else "2025-01-01")
    past = ledger[ledger["date"] < end]
    history = totals(past, period) if period else past
    stock = levels(problem_of(history, lead_time, settings={"plan_for": "1 year"}))
    stock = stock.reindex(ledger["sku"].unique(), fill_value=0)
    assert filled(ledger, stock, lead_time, (end - START).days) == pytest.approx(0.95, abs=0.02)


def test_opposite_seasons_do_not_cancel_and_noise_is_no_season():
    random, months = np.random.default_rng(0), pd.period_range("2022-01", periods=36, freq="M")
    wave = np.cos(np.arange(36) / 12 * 2 * np.pi) * np.repeat([0.8, -0.8], 20)[:, None]

    def law(wave):
        history = pd.DataFrame(random.poisson(20 * (1 + wave)), columns=months.astype(str))
        history.insert(0, "sku", [f"P{n}" for n in range(40)])
        return law_of(network_of(problem_of(history, settings={"plan_for": "1 month"})))

    january = law(wave).rate.reshape(2, 20).mean(axis=1) * 365 / 12
    assert january == pytest.approx([36, 4], abs=2)
    assert law(0 * wave).season.shape[2] == 1


@pytest.mark.parametrize(("every", "period"), [("D", "M"), ("7D", None)])
def test_the_interval_allows_for_demand_that_never_varies(every, period):
    dates = pd.date_range("2023-01-01", "2024-12-31", freq=every)
    ledger = pd.DataFrame([(sku, day, 2) for sku in "ABCDEFGHIJ" for day in dates])
    ledger.columns = ["sku", "date", "quantity"]
    result = jaxinv.solve(problem_of(totals(ledger, period) if period else ledger), gap=0.01)
    assert (result.plan["stock"] >= 2 * len(dates[dates < "2023-01-31"])).all()  # never short
    assert result.fill_rate_interval[1] == 1
