"""Corners in which a proof was once false, or a solver crashed."""

import numpy as np
import pytest

import jaxinv
from jaxinv._solvers import master
from jaxinv._solvers.portfolio import Columns
from jaxinv._solvers.targets import Targets
from scripts.brute_force import verdict
from tests.references.fleet import Fleet


def pump_with_a_free_seal(evaluation, rate, targets):
    site = {"ship_time": 0.05, "local_repair_share": 0.5, "local_repair_time": 0.05}
    tables = {
        "parts": [
            {"sku": "pump", "holding_cost": 86.69, "lead_time": 0.09},
            {"sku": "seal", "holding_cost": 0, "lead_time": 0.05},
        ],
        "structure": [{"sku": "seal", "parent": "pump", "share": 0.5}],
        "locations": [{"location": "North", "systems": 2, **site}],
        "demand": [{"sku": "pump", "location": "North", "rate": rate}],
    }
    given = {"model": "fleet", "time_unit": "year", "evaluation": evaluation, "targets": targets}
    return tables, jaxinv.solve(jaxinv.Problem(**given, **tables), gap=0)


def test_more_of_a_free_component_may_cost_more():
    targets = [{"min_fleet_availability": 0.9}, {"max_stock": 3}]
    tables, result = pump_with_a_free_seal("graves", 10.3, targets)
    assert Fleet(tables).least_cost(targets[:1], 3) == pytest.approx(77.944703)
    assert (result.status, result.cost) == ("optimal", pytest.approx(77.944703))
    assert result.plan["stock"].tolist() == [0, 2, 0, 0]


def test_so_it_may_without_a_cap():
    targets = [{"max_backorders": 0.3}]
    tables, result = pump_with_a_free_seal("metric", 6, targets)
    assert result.lower_bound <= (least := Fleet(tables, "metric").least_cost(targets, 6)) + 1e-9
    assert result.cost == pytest.approx(least)


def test_a_target_far_beyond_the_usual_gets_a_plan():
    problem = jaxinv.Problem(
        model="single-site",
        time_unit="day",
        parts=[{"sku": sku, "holding_cost": cost} for sku, cost in (("a", 1), ("b", 30))],
        defaults={"rate": 1, "lead_time": 2, "emergency_time": 1, "max_wait": 1e-13},
    )
    result = jaxinv.solve(problem, "column-generation")
    assert result.targets["met"].all() and result.lower_bound <= result.cost


def test_a_problem_that_highs_refuses_proves_nothing():
    def columns(cost, usage):
        return Columns(np.zeros(1, int), np.array([[cost]]), np.array([cost]), np.array([[usage]]))

    plan, other, targets = columns(1, 1e13), columns(2, 0.5), Targets(np.ones(1), np.ones(1))
    assert master.choose(plan, other, targets, other, master.Limits(0, 10, 10)).bound <= 2
    multipliers, weights = master.mix(plan, other, targets, np.zeros(1), np.ones(1))
    assert multipliers.shape == weights.shape == (1,)


# 190 and 364 order a free part in lots. In 2584 and 5452 the least lot is above max_stock.
@pytest.mark.parametrize("seed", [*range(12), 190, 364, 2584, 5452])
def test_a_sample_of_all_models_against_brute_force(seed):
    assert verdict(seed)[1] == ""
