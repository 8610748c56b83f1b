"""A swept scenario equals the same scenario by itself."""

import numpy as np
import pytest

import jaxinv
from jaxinv._runtime.programs import PROGRAMS
from jaxinv._sweeps import chunks, shared_table
from tests.sweeps.helpers import COSTS_AND_TIMES, assert_as_alone, problem_of, random_table


@pytest.fixture
def run_alone(monkeypatch):
    """The scenarios that no batch served."""
    seen, original = [], chunks.run_alone
    monkeypatch.setattr(chunks, "run_alone", lambda job, n: seen.append(n) or original(job, n))
    return seen


def test_costs_times_and_targets_share_one_table(pool, run_alone, monkeypatch):
    tables, original = [], shared_table.first_table
    monkeypatch.setattr(shared_table, "first_table", lambda *a: tables.append(a) or original(*a))
    swept = jaxinv.sweep(
        pool,
        scenarios=random_table(1100, **COSTS_AND_TIMES),
        set={"pipeline_holding": [True, False]},
        plans=True,
    )
    assert (swept.method, len(tables), run_alone) == ("lagrangian", 2, [])
    assert swept.scenarios["cost"].nunique() > 2100
    assert_as_alone(pool, swept, step=67)


def test_rates_lead_times_roles_and_zeros(pool, run_alone):
    grid = {"role": ["main", "regular"], "lateral_cost": [0, 80], "max_wait": ["6 h", np.inf]}
    scale = {"rate": [0.5, 1], "lead_time": [0.9], "price": [0, 1]}
    swept = jaxinv.sweep(pool, "lagrangian", set=grid, scale=scale, plans=True)
    assert run_alone == []
    assert_as_alone(pool, swept)


def test_one_group_at_one_warehouse(run_alone):
    problem = jaxinv.synthetic_problem(parts=9, locations=1, mains=0, groups=1)
    swept = jaxinv.sweep(problem, scale={"max_wait": np.linspace(0.5, 2, 20).tolist()}, plans=True)
    assert run_alone == []
    assert_as_alone(problem, swept, step=6)


def test_a_table_that_is_too_short_grows(pool, monkeypatch, run_alone):
    monkeypatch.setattr(shared_table, "first_table", lambda model, _: model.table(np.zeros(2)))
    swept = jaxinv.sweep(pool, set={"max_wait": [0.002, 0.01, 0.5]}, plans=True)
    assert run_alone == []
    assert swept.plans.groupby(["scenario", "sku"])["stock"].sum().max() > 4
    assert_as_alone(pool, swept)


def test_bounds_and_plans_enclose_the_proven_optimum(pool, undisturbed):
    for _, row in undisturbed.scenarios.iloc[::1500].iterrows():
        optimum = jaxinv.solve(problem_of(pool, row), gap=0)
        assert optimum.status == "optimal"
        assert row["lower_bound"] <= optimum.cost <= row["cost"] * (1 + 1e-12)


def test_new_values_and_counts_compile_nothing(pool, undisturbed):
    jaxinv.sweep(pool, set={"max_wait": [0.2]})
    traces = {name: program.traces for name, program in PROGRAMS.items()}
    assert traces["jaxinv._runtime.chunks._in_tiles"] > 0
    table = random_table(77, **COSTS_AND_TIMES)
    jaxinv.sweep(pool, "lagrangian", scenarios=table, scale={"rate": [0.7, 1.1]})
    assert {name: program.traces for name, program in PROGRAMS.items()} == traces


def test_infeasible_and_invalid_scenarios_are_rows(pool):
    swept = jaxinv.sweep(
        pool, set={"max_wait": [-1, 0, 0.3], "lateral_time": [3, 0.1]}, scale={"price": [1, 1e29]}
    )
    assert swept.counts == {"optimal": 0, "feasible": 1, "infeasible": 1, "invalid": 10}
    assert "max_wait of 0" in swept.scenarios["reason"][6]
    assert_as_alone(pool, swept)


def test_a_method_of_the_host_goes_scenario_by_scenario(pool):
    swept = jaxinv.sweep(pool, "auto", set={"max_wait": [0.2, 0.4]}, plans=True)
    assert swept.counts["optimal"] == 2
    assert_as_alone(pool, swept)


@pytest.mark.parametrize(
    ("example", "grid", "measure"),
    [
        ("layouts", {"joint_cost": [100, 450], "randomized": [False, True]}, "units"),
        ("reallocation", {"reallocations": [1, -1]}, "backorders"),
    ],
)
def test_models_without_a_table(configs, example, grid, measure):
    problem = jaxinv.load(configs / example / "problem.toml")
    swept = jaxinv.sweep(problem, set=grid, plans=True)
    assert swept.method == "batched"
    assert swept.scenarios[measure][0] > 0
    assert_as_alone(problem, swept)


def test_a_stress_test_is_one_batch(pool, run_alone):
    plan = jaxinv.solve(pool, "lagrangian")
    table = random_table(300, scale_rate=(0.5, 2), set_lead_time=(5, 30), **COSTS_AND_TIMES)
    swept = jaxinv.sweep(pool, scenarios=table, plan=plan)
    assert (swept.method, run_alone) == ("evaluate", [])
    assert min(swept.counts["feasible"], swept.counts["infeasible"]) > 10
    assert_as_alone(pool, swept, step=13, plan=plan)


def test_a_stress_test_of_todays_stock_in_a_model_that_does_not_itemise(configs, run_alone):
    problem = jaxinv.load(configs / "five-bases" / "problem.toml")
    scale = {"rate": [0.5, 2], "lead_time": [1, 1.5], "stock": [1, 2], "max_wait": [1, 4]}
    swept = jaxinv.sweep(problem, "evaluate", scale=scale)
    assert run_alone == []
    assert_as_alone(problem, swept)


def test_a_stress_test_invents_no_wait(configs):
    problem = jaxinv.load(configs / "critical-levels" / "problem.toml").changed(set={"stock": 40})
    swept = jaxinv.sweep(problem, "evaluate", scale={"rate": [1, 2]})
    assert swept.scenarios["wait"].isna().all()
    assert_as_alone(problem, swept)


def test_a_batch_names_the_approximation_that_auto_chose(pool, monkeypatch, run_alone):
    monkeypatch.setattr("jaxinv._models.pooling.model.AUTO_WORK", 0)
    swept = jaxinv.sweep(pool, set={"max_wait": [0.25, 0.4]})
    assert (run_alone, "use evaluation 'approximate'" in swept.warnings[0]) == ([], True)
    assert_as_alone(pool, swept)
