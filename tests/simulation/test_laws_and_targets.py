"""Simulated targets of every measure and scope, under the problem's own law of demand."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import jaxinv
from jaxinv._api import verifier
from jaxinv._api.experiments import checked_experiment
from jaxinv._core.network import Plan
from jaxinv._problem.problem import network_of
from jaxinv._reports.decision import facts
from jaxinv._simulation import base_stock
from jaxinv._simulation.draws import Experiment
from jaxinv._simulation.orders import Lognormals, Orders
from tests.simulation.helpers import DEFAULTS, erlang_loss, verify_as_if_solved


def agrees(row, name, expected):
    return abs(row[name] - expected) <= 1.7 * row[f"{name}_halfwidth"]


def warehouse(parts, demand, stock, **tables):
    return jaxinv.Problem(
        model="single-site",
        time_unit="day",
        parts=parts,
        demand=demand,
        stock=[{"sku": part["sku"], "stock": stock} for part in parts],
        defaults=DEFAULTS | {"lead_time": 1},
        **tables,
    )


def two_classes(targets):
    parts = [{"sku": "a", "Class": "H"}, {"sku": "b", "Class": "L", "holding_cost": 5}]
    return warehouse(parts, [{"sku": "a", "rate": 3}, {"sku": "b", "rate": 2}], 3, targets=targets)


def test_each_target_is_judged_on_its_own_scope():
    a, b = erlang_loss(3, 3), erlang_loss(3, 2)
    targets = [
        {"min_fill_rate": 0.5},
        {"Class": "H", "min_fill_rate": 0.7},
        {"sku": "b", "max_wait": 0.25},
        {"sku": "a", "min_stock": 2},
    ]
    found = jaxinv.simulate(two_classes(targets), demands=200_000)
    rows = found.targets.to_dict("records")
    for row, expected in zip(rows, [1 - (3 * a + 2 * b) / 5, 1 - a, b, 3], strict=True):
        assert agrees(row, "value", expected)
    assert [row["verdict"] for row in rows] == ["met", "missed", "met", "met"]
    assert found.status == "infeasible"
    assert "min_fill_rate of 'Class H'" in found.warnings[0]


def test_a_plan_beyond_its_stock_limit_is_infeasible_in_simulation_too():
    found = jaxinv.simulate(two_classes([{"min_fill_rate": 0.5, "max_stock": 2}]), demands=1000)
    assert (found.status, found.targets["met"].tolist()) == ("infeasible", [True, False])


@pytest.mark.parametrize(("cap", "added"), [(9, [1, 0]), (3, [0, 1])])
def test_verification_adds_stock_only_where_the_limits_allow(monkeypatch, cap, added):
    """The plan has 70.8%. A fourth unit gives 79.2% of the cheap part, and 75.4% of the dear."""
    monkeypatch.setattr(verifier, "DEMANDS", 200_000)
    problem = two_classes([{"min_fill_rate": 0.73}, {"sku": "a", "max_stock": cap}])
    result = verify_as_if_solved(problem, "exact")
    assert (result.verification["outcome"], result.plan["added"].tolist()) == ("confirmed", added)


def test_groups_at_one_shelf_keep_their_own_order_sizes():
    """With no lead time every order finds the whole stock S. If sizes go on with chance q, then
    1 - q^S of the units, and as many of the orders, are met."""
    demand = [
        {"sku": "a", "group": "retail", "rate": 3, "variance_to_mean": 2},
        {"sku": "a", "group": "trade", "rate": 5, "variance_to_mean": 9},
    ]
    problem = warehouse([{"sku": "a", "lead_time": 0}], demand, 2)
    found = jaxinv.simulate(problem, demands=400_000)
    met = 1 - np.array([1 / 3, 4 / 5]) ** 2
    figures = found.to_dict()
    assert agrees(figures, "fill_rate", np.average(met, weights=[3, 5]))
    assert agrees(figures, "line_fill_rate", np.average(met, weights=[2, 1]))
    assert agrees(found.groups, "wait", 1 - met).all()
    assert found.simulation["demand_law"] == "compound"
    assert jaxinv.simulate(problem, demands=1000, batch_size=1).fill_rate == 1


def one_base():
    """Rate 24, a repair time of 0.25 at the base itself, variance/mean 5 and a stock of 12."""
    return jaxinv.Problem(
        model="two-echelon",
        time_unit="year",
        parts=[{"sku": "a", "holding_cost": 1, "lead_time": 1}],
        demand=[{"sku": "a", "location": "base", "rate": 24, "variance_to_mean": 5}],
        stock=[{"sku": "a", "location": "base", "stock": 12}],
        targets=[{"max_backorders": 1}],
        defaults={"ship_time": 1, "local_repair_share": 1, "local_repair_time": 0.25},
    )


def test_compound_backorders_and_fill_rates_at_a_base():
    problem = one_base()
    found = jaxinv.simulate(problem, demands=1_000_000)
    # Units on order are a Poisson(2) number of geometric sizes.
    orders, units = np.arange(1, 60)[:, None], np.arange(400)
    on_order = stats.poisson.pmf(orders, 2).T @ stats.nbinom.pmf(units - orders, orders, 1 / 3)
    on_order = on_order[0] + np.exp(-2) * (units == 0)
    met_whole = on_order[:12] @ stats.geom.cdf(12 - units[:12], 1 / 3)
    assert met_whole == pytest.approx(0.762050, abs=1e-6)
    assert agrees(found.to_dict(), "fill_rate", met_whole)  # sizes have no memory
    assert agrees(found.to_dict(), "line_fill_rate", met_whole)
    assert agrees(found.targets.iloc[0], "value", on_order @ np.maximum(units - 12, 0))


def test_a_poisson_plan_is_verified_against_the_variance_that_the_problem_gives(monkeypatch):
    monkeypatch.setattr(verifier, "DEMANDS", 200_000)
    demand = [{"sku": "a", "rate": 1, "variance_to_mean": 5}]
    problem = warehouse([{"sku": "a"}], demand, 0, targets=[{"min_fill_rate": 0.7}])
    planned, verified = jaxinv.solve(problem), jaxinv.solve(problem, verify=True)
    assert planned.plan["stock"][0] == 2 < verified.plan["stock"][0]
    assert verified.verification["outcome"] == "confirmed"
    for result in (planned, verified):
        headline = {fact.label: fact for fact in facts(result, network_of(problem))}
        assert "Planned as Poisson" in headline["Demand"].value
        assert "demand_law" in headline["Demand"].note
    assert any("only under Poisson" in fact.value for fact in facts(planned, network_of(problem)))


def test_lognormal_orders_are_simulated_as_plain_draws_play_them():
    """Two bases whose depot is never out. Shipping counts as 3 days of 2, less half of one."""
    chance, stock = np.array([0.3, 0.8]), np.array([4, 9])
    problem = jaxinv.Problem(
        model="two-echelon",
        time_unit="day",
        parts=[{"sku": "a", "holding_cost": 1, "lead_time": 0}],
        demand=[{"sku": "a", "location": name, "rate": 1} for name in "AB"],
        defaults={"ship_time": 4.2},
    )
    sizes = Lognormals(*np.array([0.5, 0.8, 0.1, 2, 0.3, 0, 9]))
    each = np.ones((1, 2, 1))
    shape = each[:, :, None] * np.array(sizes)[:, None]
    rate = chance[None] / 2
    orders = Orders(
        "lognormal", rate[..., None], each * sizes.moment(1), 6 * each, shape, rate, day=2
    )
    plan = Plan(np.array([[200.0, *stock]]), np.zeros((1, 2), int))
    experiment = Experiment(lambda _: orders, demands=600_000)
    found = base_stock.simulate(network_of(problem), plan, None, experiment).tables["plan"]

    rng, shape = np.random.default_rng(0), (100_000, 2, 14)
    usual, huge = rng.lognormal(0.5, 0.8, shape), rng.lognormal(2, 0.3, shape)
    size = np.floor(np.where(rng.random(shape) < 0.1, huge, usual).clip(0, 9) + rng.random(shape))
    assert size.mean() == pytest.approx(sizes.moment(1), rel=0.005)
    earlier = np.arange(13) < rng.poisson(5 * rate, shape[:2])[..., None]
    on_hand, asked = np.maximum(stock - (size[..., 1:] * earlier).sum(axis=2), 0), size[..., 0]
    units = np.minimum(asked, on_hand).sum(axis=0) / asked.sum(axis=0)
    lines = ((asked > 0) & (asked <= on_hand)).sum(axis=0) / (asked > 0).sum(axis=0)
    np.testing.assert_allclose(found["fill_rate"].value[0, 1:], units, atol=0.008)
    np.testing.assert_allclose(found["line_fill_rate"].value[0, 1:], lines, atol=0.008)


def test_the_units_of_an_order_share_their_lead_time_under_the_problems_law():
    """Then the units on order do not depend on the law of lead times."""
    found = jaxinv.simulate(one_base(), demands=1_000_000, lead_times="exponential")
    assert agrees(found.to_dict(), "fill_rate", 0.762050)


def test_whole_orders_are_pooled_as_their_units_would_be():
    """With constant lead times `batch_size` is the same system, played one unit a step."""
    problem = jaxinv.Problem(
        model="pooling",
        time_unit="day",
        parts=[{"sku": "a", "holding_cost": 1, "pipeline_holding": False}],
        locations=[
            {"location": "A"},
            {"location": "B"},
            {"location": "C", "role": "regular", "asks": ["B"]},
        ],
        stock=[
            {"sku": "a", "location": name, "stock": n}
            for name, n in zip("ABC", (4, 2, 1), strict=True)
        ],
        defaults={"rate": 1.5, "variance_to_mean": 4, "lead_time": 1, "emergency_time": 1}
        | {"lateral_time": 0.3, "lateral_cost": 2},
    )
    orders, units = (
        jaxinv.simulate(problem, demands=1_000_000, lead_times="constant", batch_size=size)
        for size in (None, 2.5)
    )
    shares = ["fill_rate", "line_fill_rate", "lateral_share", "emergency_share"]
    np.testing.assert_allclose(orders.plan[shares], units.plan[shares], atol=0.007)
    np.testing.assert_allclose(orders.groups["wait"], units.groups["wait"], atol=0.007)
    assert orders.costs == pytest.approx(units.costs, rel=0.01)


def test_under_the_fitted_law_lead_times_are_constant_by_default(configs):
    network = network_of(jaxinv.load(configs / "air-carrier" / "problem.toml"))
    assert checked_experiment(network).lead_times == "exponential"
    assert checked_experiment(replace(network, demand_law="fitted")).lead_times == "constant"
