"""Method `batched`, against proven optima of the same scenarios by themselves."""

import numpy as np
import pandas as pd
import pytest

import jaxinv
from jaxinv._sweeps import batching
from tests.sweeps.helpers import (
    COSTS_AND_TIMES,
    assert_as_alone,
    assert_near_the_optimum,
    random_table,
)


@pytest.fixture(scope="module")
def table():
    return random_table(40, scale_rate=(0.4, 2.5), set_lead_time=(8, 30), **COSTS_AND_TIMES)


@pytest.fixture(scope="module")
def swept(pool, table):
    return jaxinv.sweep(pool, scenarios=table, plans=True)


def test_every_input_differs_in_every_scenario(pool, swept):
    assert swept.method == "batched"
    assert (swept.scenarios["method"] == "batched").all()
    assert_near_the_optimum(pool, swept, step=5)


def test_a_row_depends_on_neither_its_neighbours_nor_its_chunk(pool, table, swept, monkeypatch):
    monkeypatch.setattr(batching, "_MOST_SCENARIOS", 3)
    chosen = [31, 2, 17, 8]
    few = jaxinv.sweep(pool, scenarios=table.iloc[chosen], plans=True)
    expected = swept.scenarios.iloc[chosen].reset_index(drop=True)
    pd.testing.assert_frame_equal(few.scenarios.iloc[:, 1:], expected.iloc[:, 1:], rtol=1e-7)
    stock = swept.plans["stock"].to_numpy().reshape(len(table), -1)
    assert few.plans["stock"].tolist() == stock[chosen].ravel().tolist()


def test_a_fill_rate_as_an_axis_against_the_erlang_formula():
    """At a load of 1, stock 1 to 4 loses 1/2, 1/5, 1/16 and 1/65; at 2, 2/3, 2/5, 4/19, 2/21."""
    problem = jaxinv.Problem(
        model="single-site",
        time_unit="day",
        parts=[{"sku": "A", "price": 100, "holding_rate": 0.1, "lead_time": 1}],
        defaults={"rate": 1, "emergency_time": 1},
        targets=[{"sku": "A", "max_wait": 0.45}],
    )
    table = jaxinv.sweep(
        problem, set={"min_fill_rate": [0.1, 0.8, 0.9, 1]}, scale={"rate": [1, 2]}
    ).scenarios
    assert table["status"].tolist() == ["optimal"] * 6 + ["infeasible"] * 2
    assert table["method"].tolist() == ["batched"] * 6 + ["auto"] * 2
    lost = np.array([1 / 5, 2 / 5, 1 / 5, 2 / 21, 1 / 16, 2 / 21])
    assert table["investment"][:6].tolist() == [200, 200, 200, 400, 300, 400]
    assert table["fill_rate"][:6].tolist() == pytest.approx(1 - lost)
    assert table["wait.sku=A"][:6].tolist() == pytest.approx(lost)


@pytest.mark.parametrize(
    ("example", "ranges"),
    [
        ("air-carrier", {"set_max_wait": (1e-4, 6e-4)}),
        ("five-bases", {"scale_ship_time": (0.5, 2), "scale_max_wait": (0.3, 2)}),
        ("fleet", {"scale_price": (0.5, 2)}),
        ("storeroom", {"scale_order_cost": (0.5, 2), "scale_variance_to_mean": (1, 2)}),
    ],
)
def test_the_examples(configs, example, ranges):
    problem = jaxinv.load(configs / example / "problem.toml")
    table = random_table(12, scale_rate=(0.5, 2), **ranges)
    swept = jaxinv.sweep(problem, scenarios=table, plans=True)
    assert (swept.scenarios["method"] == "batched").all()
    assert_near_the_optimum(problem, swept, step=6)


def test_a_fleet_of_large_families_whatever_else_is_swept():
    problem, rates = jaxinv.synthetic_fleet(100, hubs=1, bases=3), [0.75, 1.1, 2]
    swept = jaxinv.sweep(problem, scale={"rate": rates}, plans=True)
    assert (swept.scenarios["method"] == "batched").all()
    assert_near_the_optimum(problem, swept, step=3)
    alone = jaxinv.sweep(problem, scale={"rate": rates[1:2]}).scenarios
    assert alone["cost"][0] == pytest.approx(swept.scenarios["cost"][1], rel=1e-9)


def test_a_plan_far_above_its_bound_is_left_to_auto():
    """Twelve parts are too many to list, and the dearest few decide the cost."""
    random = np.random.default_rng(1)
    prices, rates = 10 ** random.uniform(0, 4, 12), 10 ** random.uniform(-2.5, -0.5, 12)
    problem = jaxinv.Problem(
        model="single-site",
        time_unit="day",
        parts=[{"sku": f"P{n}", "holding_cost": price} for n, price in enumerate(prices)],
        demand=[{"sku": f"P{n}", "rate": rate} for n, rate in enumerate(rates)],
        defaults={"lead_time": 10, "emergency_time": 1},
    )
    swept = jaxinv.sweep(problem, set={"min_fill_rate": np.linspace(0.8, 0.99, 12)}, plans=True)
    assert set(swept.scenarios["method"]) == {"batched", "auto"}
    assert_near_the_optimum(problem, swept)


@pytest.mark.parametrize(
    ("example", "other"),
    [("layouts", "scale_max_wait"), ("reallocation", "scale_lead_time")],
)
def test_models_whose_parts_share_no_target(configs, example, other):
    problem = jaxinv.load(configs / example / "problem.toml").changed(set={"stock": 3})
    table = random_table(5, scale_rate=(0.5, 2), **{other: (0.5, 2)})
    for method in ("auto", "evaluate"):
        assert_as_alone(problem, jaxinv.sweep(problem, method, scenarios=table, plans=True))


def test_a_gap_that_a_batch_does_not_prove_is_left_to_auto(configs):
    problem = jaxinv.load(configs / "air-carrier" / "problem.toml")
    row = jaxinv.sweep(problem, scale={"rate": [1]}, gap=0).scenarios.iloc[0]
    assert (row["method"], row["status"]) == ("auto", "optimal")
    assert row["cost"] == pytest.approx(962_355.8, abs=0.1)


def test_a_folder_begun_under_the_earlier_default_goes_on_with_it(pool, tmp_path):
    first = jaxinv.sweep(pool, "lagrangian", scale={"rate": [1, 1.1]}, out=tmp_path)
    again = jaxinv.sweep(pool, scale={"rate": [1, 1.1]}, out=tmp_path)
    assert again.to_dict() == first.to_dict()
