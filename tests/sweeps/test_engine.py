"""Sweeps on a model's kernel, against brute force and against each scenario by itself."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import poisson

import jaxinv
from jaxinv._demand import shared
from jaxinv._engine.beam import STYLES
from jaxinv._solvers.stacked.steps import round_pools
from jaxinv._sweeps import batching, on_device
from tests.sweeps.helpers import assert_near_the_optimum, random_table


@pytest.fixture
def on_the_device(monkeypatch):
    """The scenarios whose rows came from a kernel."""
    seen, original = [], on_device.DeviceRun.run

    def run(*arguments):
        piece = original(*arguments)
        seen.extend(piece.rows["scenario"].to_pylist())
        return piece

    monkeypatch.setattr(on_device.DeviceRun, "run", run)
    return seen


def store(parts=60, **more):
    random = np.random.default_rng(0)
    skus = [f"P{number}" for number in range(parts)]
    table = {"price": random.uniform(5, 50, parts), "lead_time": random.uniform(0.5, 2, parts)}
    given = {
        "parts": pd.DataFrame({"sku": skus, **table}),
        "demand": pd.DataFrame({"sku": skus, "rate": random.uniform(0.3, 3, parts)}),
        "targets": [{"min_fill_rate": 0.9}],
    }
    defaults = {"holding_rate": 0.02} | more.pop("defaults", {})
    return jaxinv.Problem(
        model="reorder-point", time_unit="month", defaults=defaults, **given | more
    )


def test_bounds_and_plans_enclose_the_optimum_of_a_dynamic_programme(on_the_device):
    """Twelve parts of one price: the best plan of each total stock follows from SciPy's Poisson."""
    rates, factors, levels = np.linspace(0.4, 6, 12), [0.6, 1, 1.9], np.arange(30)
    problem = store(
        parts=12,
        demand=[{"sku": f"P{number}", "rate": rate} for number, rate in enumerate(rates)],
        defaults={"pipeline_holding": True},
    ).changed(set={"price": 50, "lead_time": 1})
    with pytest.MonkeyPatch.context() as patched:
        patched.setattr(on_device, "WIDEST_GAP", 1)
        rows = jaxinv.sweep(problem, scale={"rate": factors}).scenarios
    assert sorted(on_the_device) == [0, 1, 2]
    for factor, row in zip(factors, rows.itertuples(), strict=True):
        met = np.zeros(1)
        for rate in rates:
            own, more = rate * poisson.cdf(levels - 1, rate * factor), np.zeros(len(met) + 29)
            for level in levels:
                more[level : level + len(met)] = np.maximum(
                    more[level:][: len(met)], met + own[level]
                )
            met = more
        units = np.argmax(met / rates.sum() >= 0.9)
        assert units - 1 <= row.lower_bound <= units
        assert (row.cost, row.units) == (pytest.approx(units), units)


def test_the_compound_law(on_the_device):
    targets = [{"min_line_fill_rate": 0.85}, {"max_backorders": 12}, {"max_cover": 6}]
    problem = store(targets=targets, defaults={"variance_to_mean": 2})
    table = random_table(6, scale_rate=(0.6, 1.8), scale_lead_time=(0.6, 1.2), scale_price=(0.5, 2))
    swept = jaxinv.sweep(problem, scenarios=table, plans=True)
    assert len(on_the_device) == 6
    assert_near_the_optimum(problem, swept, step=3)


def test_lots_with_a_target_out_of_reach(on_the_device):
    """P1 has about 1% of the demand, and three units leave far over a tenth of that unfilled.

    Multipliers then rise without limit, and the search over lots must still end.
    """
    problem = store(
        defaults={"order_cost": 2, "pack_size": 2, "lead_time_sd": 0.3, "variance_to_mean": 2},
        targets=[{"min_fill_rate": 0.9}, {"sku": "P1", "max_stock": 3}],
    )
    wide = 0.5, 2
    table = random_table(6, scale_rate=(0.6, 1.8), scale_order_cost=wide, scale_lead_time_sd=wide)
    table["set.min_fill_rate"] = [0.9, 0.999, 0.9, 0.9, 0.999, 0.9]
    swept = jaxinv.sweep(problem, scenarios=table, plans=True)
    assert sorted(on_the_device) == [0, 2, 3, 5]
    assert swept.scenarios["status"][[1, 4]].tolist() == ["infeasible"] * 2
    assert_near_the_optimum(problem, swept, step=3)


def test_the_beam_rounds_a_pool_of_three_places():
    """That is what a large table gives. Six parts have 729 plans."""
    random, parts = np.random.default_rng(0), np.arange(6)
    cost, usage = np.sort(random.random((2, 6, 3)), axis=2)
    usage = usage[:, ::-1] / 3
    plans = np.argwhere(np.ones((3,) * 6))
    least = cost[parts, plans].sum(axis=1)[usage[parts, plans].sum(axis=1) <= 1].min()
    batch = cost, usage[..., None], np.array([3.0]), np.array(STYLES[0])
    choice = round_pools([each[None] for each in batch]).choice[0]
    assert cost[parts, choice].sum() == pytest.approx(least)


def test_caps_that_fall_with_the_rate_below_the_stock_that_is_kept(on_the_device):
    """P0 has a demand of about 2 a month, so ten months' cover is under 15 units at half of it."""
    problem = store(
        demand=[{"sku": f"P{number}", "rate": 2} for number in range(60)],
        targets=[{"min_fill_rate": 0.9}, {"max_cover": 10}],
        stock=[{"sku": "P0", "stock": 15}],
        settings={"keep_owned": True},
    )
    rows = jaxinv.sweep(problem, scale={"rate": [0.5, 1, 1.5]}).scenarios
    assert rows["status"][0] == "infeasible"
    assert sorted(on_the_device) == [1, 2]


def test_without_a_target_each_part_takes_the_newsvendors_level(on_the_device):
    defaults = {"backorder_cost": 9, "holding_cost": 1, "lead_time": 1}
    parts = [{"sku": f"P{number}", "rate": 1 + number} for number in range(10)]
    problem = jaxinv.Problem(
        model="reorder-point",
        time_unit="month",
        parts=[{"sku": part["sku"]} for part in parts],
        demand=parts,
        defaults=defaults,
    )
    swept = jaxinv.sweep(problem, scale={"rate": [0.7, 1.6]}, plans=True)
    assert swept.scenarios["status"].tolist() == ["optimal"] * 2
    assert len(on_the_device) == 2
    levels = poisson.ppf(0.9, np.outer([0.7, 1.6], np.arange(1, 11)))
    assert swept.plans["stock"].tolist() == levels.ravel().tolist()


@pytest.fixture(scope="module")
def history(configs):
    return jaxinv.load(configs / "lumpy-history" / "problem.toml")


def test_targets_of_a_history_with_one_out_of_reach(history, on_the_device):
    swept = jaxinv.sweep(history, set={"min_fill_rate": [0.8, 0.9, 0.97, 1]}, plans=True)
    assert swept.scenarios["status"].tolist() == ["feasible"] * 3 + ["infeasible"]
    assert sorted(on_the_device) == [0, 1, 2]
    assert_near_the_optimum(history, swept, step=2, within=0.005)


def test_rates_of_a_history_depend_on_no_chunk_and_no_form_of_table(history, monkeypatch):
    grid = {"scale": {"rate": [0.55, 1.1, 1.9], "lead_time": [0.8, 1]}, "plans": True}
    swept = jaxinv.sweep(history, **grid)
    assert (swept.scenarios["gap"] < 0.005).all()
    assert_near_the_optimum(history, swept, step=4, within=0.005)

    monkeypatch.setattr(batching, "_MOST_SCENARIOS", 2)
    few = jaxinv.sweep(history, **grid | {"scale": {"rate": [1.9, 1.1], "lead_time": [1]}})
    same = swept.scenarios.iloc[[5, 3], 1:].reset_index(drop=True)
    pd.testing.assert_frame_equal(few.scenarios.iloc[:, 1:], same, rtol=1e-9)


def test_a_fast_mover_gets_its_own_transform(on_the_device):
    demand = [{"sku": f"P{number}", "rate": 2 if number else 900} for number in range(20)]
    problem = store(parts=20, demand=demand)
    assert shared._ORDER_COUNTS.max() < 900
    swept = jaxinv.sweep(problem, scale={"rate": [0.7, 1.5]}, plans=True)
    assert len(on_the_device) == 2
    assert_near_the_optimum(problem, swept)


@pytest.mark.parametrize(("locations", "mains", "groups"), [(1, 0, 1), (4, 2, 4)])
def test_emergency_shipments(locations, mains, groups, on_the_device):
    problem = jaxinv.synthetic_problem(150, locations, mains, groups, seed=3)
    problem = problem.changed(set={"evaluation": "approximate"} if mains else {})
    table = random_table(4, scale_rate=(0.5, 2), scale_emergency_cost=(0.5, 2))
    swept = jaxinv.sweep(problem, scenarios=table, plans=True)
    assert len(on_the_device) >= 3
    assert_near_the_optimum(problem, swept, step=2)


@pytest.mark.parametrize(
    ("model", "times"),
    [
        ("two-echelon", {"ship_time": 0.05}),
        ("single-site", {"emergency_time": 0.01}),
        ("reorder-point", {}),
    ],
)
def test_an_infeasible_scenario_is_a_row(model, times):
    """Four units cannot fill 99% of a load of 4.8: even Erlang's loss is 38%."""
    problem = jaxinv.Problem(
        model=model,
        time_unit="year",
        parts=[{"sku": "A", "holding_cost": 10, "lead_time": 0.1}],
        demand=[{"sku": "A", "location": "North", "rate": 6}],
        targets=[{"min_fill_rate": 0.99}, {"max_stock": 4}],
        defaults=times,
    )
    rates = [1, 2, 8] if model == "two-echelon" else [0.5, 1, 8]
    rows = jaxinv.sweep(problem, scale={"rate": rates}).scenarios
    assert rows["status"].tolist() == ["optimal", "optimal", "infeasible"]
    assert "max_stock" in rows["reason"][2]


def test_the_command_sweeps_a_problem_file(command, long_sweep, tmp_path):
    problem = long_sweep.with_name("pool.toml")
    along = "--along", "scale.price=1:2:3", "--along", "set.max_wait=6 hours,1 day"
    assert command("sweep", problem, *along, "--out", tmp_path / "a")[0] == 0
    rows = pd.read_csv(tmp_path / "a" / "scenarios.csv")
    assert rows["scale.price"].tolist() == [1, 1.5, 2] * 2
    assert rows["set.max_wait"].tolist() == [0.25] * 3 + [1] * 3
    refused = command("sweep", problem, "--along", "rate=1:2", "--out", tmp_path / "b")
    assert (refused[0], "FROM:TO:STEPS" in refused[2]) == (2, True)


def depot_network(parts=24, **more):
    """P0 costs nothing to hold, P1 has no demand, and P2 none at the last base."""
    random, skus = np.random.default_rng(1), [f"P{number}" for number in range(parts)]
    rate = random.uniform(0.1, 2, (parts, 3))
    rate[1], rate[2, 2] = 0, 0
    table = {"holding_cost": random.uniform(1, 3, parts), "lead_time": random.uniform(1, 2, parts)}
    table["holding_cost"][0], table["pipeline_holding"] = 0, random.random(parts) < 0.5
    demand = {"sku": np.repeat(skus, 3), "location": list("ABC") * parts, "rate": rate.ravel()}
    defaults = {"ship_time": 0.2, "local_repair_share": 0.3, "local_repair_time": 0.1}
    return jaxinv.Problem(
        model="two-echelon",
        time_unit="month",
        parts=pd.DataFrame({"sku": skus, **table}),
        demand=pd.DataFrame(demand),
        defaults=defaults | {"pipeline_cost": 0.3} | more.pop("defaults", {}),
        **more,
    )


@pytest.mark.parametrize(
    "changes",
    [
        {
            "defaults": {"max_wait": 0.05, "penalty": 0.5},
            "targets": [{"sku": "P3", "location": "depot", "max_stock": 1}],
        },
        {"defaults": {"variance_to_mean": 2}, "targets": [{"min_fill_rate": 0.9}]},
    ],
)
def test_a_depot_and_its_bases(changes, on_the_device):
    problem, wide = depot_network(**changes), (0.6, 1.8)
    table = random_table(4, scale_rate=wide, scale_ship_time=wide, scale_local_repair_time=wide)
    swept = jaxinv.sweep(problem, scenarios=table, plans=True)
    assert len(on_the_device) == 4
    assert_near_the_optimum(problem, swept, step=2)
