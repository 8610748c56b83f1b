"""The best service for an investment or a purchase, against all plans of two or three parts."""

import functools
import itertools

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.stats

import jaxinv
from jaxinv import _models
from jaxinv._api.budget import best_within
from jaxinv._core.options import Options
from jaxinv._problem.problem import network_of

PRICES = [130, 70, 40]
OWNED = [0, 3, 1]
# The places of demand, the location of what is owned, and what else the model needs.
NETWORKS = {
    "single-site": ([{"location": "A"}], "A", {"emergency_time": 2, "emergency_cost": 900}),
    "pooling": (
        [{"location": "A"}, {"location": "B"}],
        "B",
        {"emergency_time": 2, "emergency_cost": 900, "lateral_time": 0.3, "lateral_cost": 80},
    ),
    "rationing": (
        [{"group": "gold", "location": "A"}, {"group": "tin", "location": "A"}],
        "A",
        {"emergency_time": 2, "penalty": 500},
    ),
    "two-echelon": ([{"location": "A"}], "depot", {"ship_time": 1, "penalty": 300}),
    "reorder-point": ([{"location": "A"}], "A", {"order_cost": 50, "backorder_cost": 2}),
}


def problem_of(model, targets=({"min_fill_rate": 0.9},), **more):
    places, home, defaults = NETWORKS[model]
    random = np.random.default_rng(len(model))
    return jaxinv.Problem(
        model=model,
        time_unit="day",
        parts=[{"sku": f"P{n}", "price": price} for n, price in enumerate(PRICES)],
        demand=[
            {"sku": f"P{n}", **place, "rate": random.uniform(0.05, 0.15)}
            for n in range(len(PRICES))
            for place in places
        ],
        stock=[{"sku": f"P{n}", "location": home, "stock": own} for n, own in enumerate(OWNED)],
        defaults={"holding_rate": 0.001, "lead_time": 10, **defaults},
        targets=list(targets),
        **more,
    )


def best_fill_rate(problem, kind, amount):
    """Of all plans with up to 10 in each entry of a policy."""
    model = _models.build(network_of(problem))
    policies = np.array(list(itertools.product(range(11), repeat=model.start.shape[1])))
    units = model.stock_of(policies).sum(axis=1)
    spent, unfilled = [], []
    for part, (price, owned) in enumerate(zip(PRICES, OWNED, strict=True)):
        columns = model.columns(np.full(len(policies), part), policies)
        allowed = np.isfinite(columns.cost)
        least = pd.Series(columns.usage[allowed, 0]).groupby(units[allowed]).min()
        spent.append(price * np.maximum(least.index - owned * (kind == "purchase"), 0))
        unfilled.append(least.to_numpy())
    spent, unfilled = (functools.reduce(np.add.outer, each) for each in (spent, unfilled))
    return 1 - unfilled[spent <= amount].min()


@pytest.mark.parametrize(("kind", "amount"), [("investment", 640), ("purchase", 390)])
@pytest.mark.parametrize("model", NETWORKS)
def test_against_brute_force(model, kind, amount):
    problem = problem_of(model)
    result = jaxinv.frontier(problem, points=2, gap=0, **{kind: amount})
    expected = best_fill_rate(problem, kind, amount)
    assert result.best.fill_rate == pytest.approx(expected, abs=1e-9)
    assert (result.best.status, getattr(result.best, kind) <= amount) == ("feasible", True)
    assert result.best_target <= expected < result.unreachable_target < expected + 1e-5
    assert result.best.cost == pytest.approx(jaxinv.evaluate(problem, result.best).cost)


def test_availability_against_investment():
    """Sherbrooke's product of 1 - backorders / systems, at a base that is resupplied in 10 days."""
    rates = np.array([0.1, 0.2, 0.15])
    problem = jaxinv.Problem(
        model="fleet",
        time_unit="day",
        parts=[{"sku": f"P{n}", "price": price} for n, price in enumerate(PRICES)],
        locations=[{"location": "A", "systems": 4}],
        demand=[{"sku": f"P{n}", "location": "A", "rate": rate} for n, rate in enumerate(rates)],
        defaults={"holding_rate": 0.001, "lead_time": 0, "ship_time": 10},
        targets=[{"min_fleet_availability": 0.8}],
    )
    stock = np.array(list(itertools.product(range(12), repeat=3)))
    demand = np.arange(60)[:, None, None]
    backorders = (scipy.stats.poisson.pmf(demand, 10 * rates) * (demand - stock).clip(0)).sum(
        axis=0
    )
    availability = (1 - backorders / 4).prod(axis=1)
    result = jaxinv.frontier(problem, points=3, gap=0, investment=700)
    assert result.best_target == pytest.approx(availability[stock @ PRICES <= 700].max())
    assert result.points["investment"].is_monotonic_decreasing
    assert (result.points["fleet_availability"] >= result.points[result.target]).all()


def test_all_targets_scaled_together():
    problem = problem_of("single-site")
    best = best_within(network_of(problem), "investment", 640, Options(gap=0))
    assert best.fill_rate == pytest.approx(best_fill_rate(problem, "investment", 640))


def test_a_budget_too_small_for_what_must_be_kept():
    problem = problem_of("single-site", settings={"keep_owned": True})
    result = jaxinv.frontier(problem, points=2, investment=200)
    assert (result.best, result.least_budget) == (None, 3 * 70 + 40)
    assert "The least investment that would do is 250." in result.warnings[-1]
    assert jaxinv.frontier(problem, points=2, investment=250).best.investment == 250


def test_budgets_that_cannot_be_used(pool, configs):
    with pytest.raises(jaxinv.InputError, match="part 'gearbox' has no price"):
        jaxinv.frontier(pool, investment=1e5)
    with pytest.raises(jaxinv.InputError, match="Give one budget"):
        jaxinv.frontier(pool, budget=1, purchase=1)
    with pytest.raises(jaxinv.InputError, match="share no target"):
        jaxinv.frontier(jaxinv.load(configs / "airports" / "problem.toml"), purchase=1)


def test_the_command_writes_the_best_plan_and_removes_a_stale_one(command, configs, tmp_path):
    asked = "frontier", configs / "storeroom" / "problem.toml", "--points", 2, "--out", tmp_path
    ending = command(*asked, "--purchase", 5000, "--json")
    assert (ending.status, ending.json["budget_on"]) == (0, "purchase")
    assert "buy list" in openpyxl.load_workbook(tmp_path / "plan.xlsx").sheetnames
    assert "Buy list" in (tmp_path / "report.html").read_text()
    assert 4500 < ending.json["best"]["purchase"] <= 5000

    ending = command(*asked, "--set", "min_stock=2", "--investment", 1)
    assert (ending.status, "Least that would do" in ending.out) == (3, True)
    assert not {"plan.csv", "plan.xlsx"} & {file.name for file in tmp_path.iterdir()}


@pytest.mark.parametrize(("min_order", "spent"), [(1, 20), (4, 40)])
def test_a_warning_says_when_minimum_orders_take_the_buy_list_past_the_budget(min_order, spent):
    problem = jaxinv.Problem(
        model="reorder-point",
        time_unit="year",
        parts=[{"sku": "a", "price": 10, "lead_time": 1, "min_order": min_order}],
        demand=[{"sku": "a", "rate": 5}],
        stock=[{"sku": "a", "stock": 6}],
        targets=[{"min_fill_rate": 0.9}],
        defaults={"holding_rate": 0.2},
    )
    found = jaxinv.frontier(problem, points=2, purchase=25)
    assert (found.best.purchase, found.best.buy_list["spent"].max()) == (20, spent)
    assert any("comes to 40. The budget covers 0 of" in w for w in found.warnings) == (spent > 25)


@pytest.mark.parametrize(("kind", "lot"), [("investment", "min_order"), ("purchase", "pack_size")])
def test_a_budget_keeps_the_policies_that_let_backorders_gather(kind, lot):
    problem = jaxinv.Problem(
        model="reorder-point",
        time_unit="year",
        parts=[{"sku": "A", "price": 10, "lead_time": 0.02, "backorder_cost": 50, lot: 60}],
        demand=[{"sku": "A", "rate": 100}],
        targets=[{"min_fill_rate": 0.5}],
        defaults={"holding_rate": 0.2},
    )
    best = jaxinv.frontier(problem, points=2, gap=0, **{kind: 500}).best
    # The position is uniform on -9 .. 50, and demand in a lead time is Poisson with a mean of 2.
    assert best.fill_rate == pytest.approx(scipy.stats.poisson.cdf(np.arange(-10, 50), 2).mean())
    assert best.plan[["reorder_point", "order_quantity"]].to_numpy().tolist() == [[-10, 60]]
