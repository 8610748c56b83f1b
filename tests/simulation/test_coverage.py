"""The simulator's 95% intervals cover each exact evaluator's values 95% of the time.

Parts are simulated independently, so one problem with many parts gives many trials.
"""

import functools

import numpy as np
import pandas as pd
import pytest

import jaxinv

PARTS = 300
DEMANDS = PARTS * 12_000
SKUS = [f"part {number}" for number in range(PARTS)]
# The binomial's 99.8% range for 300 trials, around the 95% to 96.5% that the intervals aim at.
FEWEST_COVERED, MOST_COVERED = 0.91, 0.995

TRIANGLE = [
    {"from": "A", "to": "B", "lateral_time": 0.1, "lateral_cost": 1},
    {"from": "A", "to": "C", "lateral_time": 0.3, "lateral_cost": 2},
    {"from": "B", "to": "C", "lateral_time": 0.2, "lateral_cost": 4},
]
EMERGENCIES = {"emergency_time": 1, "emergency_cost": 9, "pipeline_holding": False}
SITES = {"A": 1.2, "B": 0.6, "C": 0.9}
CASES = {
    "single-site": {
        "rates": {"warehouse": 3.0},
        "stock": {"warehouse": 4},
        "defaults": EMERGENCIES,
        "columns": ["plan.emergency_share"],
    },
    "pooling": {
        "rates": SITES,
        "stock": {"A": 2, "B": 1, "C": 1},
        "defaults": EMERGENCIES,
        "tables": {
            "lanes": TRIANGLE,
            "locations": [
                {"location": "A"},
                {"location": "B"},
                {"location": "C", "role": "regular", "asks": ["B"]},
            ],
        },
        "columns": ["plan.fill_rate", "plan.lateral_share", "plan.emergency_share"],
    },
    "rationing": {
        "key": "group",
        "rates": {"gold": 1.0, "silver": 1.0, "bronze": 1.5},
        "stock": {"warehouse": 4},
        "levels": {"critical_level.silver": 1, "critical_level.bronze": 2},
        "defaults": EMERGENCIES | {"penalty": 5},
        "simulate": {"lead_times": "lognormal", "lead_time_cv": 0.8},
        "columns": ["plan.fill_rate"],
    },
    # Repairs overtake each other here, which tests the reservation of units against first come,
    # first served.
    "two-echelon": {
        "rates": SITES,
        "stock": {"depot": 2, "A": 2, "B": 0, "C": 1},
        "defaults": {"ship_time": 0.3, "local_repair_share": 0.3, "local_repair_time": 0.8}
        | {"pipeline_cost": 1, "penalty": 2},
        "simulate": {"lead_times": "exponential"},
        "columns": ["plan.backorders"],
    },
    "availability": {
        "rates": SITES,
        "stock": {"A": 2, "B": 1, "C": 1},
        "defaults": EMERGENCIES | {"min_availability": 0.5},
        "tables": {"lanes": TRIANGLE},
        "columns": [
            "plan.fill_rate",
            "plan.lateral_share",
            "plan.backorders",
            "parts.availability",
        ],
    },
    "timed-lateral": {
        "rates": SITES,
        "stock": {"depot": 2, "A": 2, "B": 1, "C": 1},
        "defaults": {"ship_time": 0.3, "pipeline_cost": 1, "asks": []},
        "tables": {"settings": {"window": 0.4, "min_direct": 0.5}},
        "columns": ["parts.direct", "parts.in_window", "parts.wait", "plan.on_hand"],
    },
    "layouts": {
        "rates": {"warehouse": 0.5},
        "stock": {"warehouse": 1.7},
        "defaults": EMERGENCIES | {"lateral_time": 0.3, "lateral_cost": 2, "max_wait": 1},
        "tables": {"settings": {"warehouses": 3, "joint_time": 0.2, "joint_cost": 1}},
        "columns": ["layouts.wait", "layouts.cost"],
    },
}


@functools.cache
def simulated(model):
    case = CASES[model]
    factors = np.random.default_rng(1).uniform(0.7, 1.3, PARTS)
    demand = [
        {"sku": sku, case.get("key", "location"): name, "rate": rate * factor}
        for sku, factor in zip(SKUS, factors, strict=True)
        for name, rate in case["rates"].items()
    ]
    stock = [
        {"sku": sku, "location": name, "stock": units, **case.get("levels", {})}
        for sku in SKUS
        for name, units in case["stock"].items()
    ]
    problem = jaxinv.Problem(
        model=model,
        time_unit="day",
        evaluation="exact",
        parts=pd.DataFrame({"sku": SKUS, "holding_cost": 1.0, "lead_time": 1.0}),
        demand=demand,
        stock=stock,
        defaults=case["defaults"],
        **case.get("tables", {}),
    )
    return problem, jaxinv.simulate(problem, demands=DEMANDS, **case.get("simulate", {}))


def assert_covers(simulation, evaluation, columns):
    for table, column in (name.split(".") for name in columns):
        found, claimed = getattr(simulation, table), getattr(evaluation, table)[column]
        covered = (found[column] - claimed).abs() <= found[f"{column}_halfwidth"]
        # A shelf without stock is certain to be empty, which is no trial.
        share = covered[claimed > 1e-12].mean()
        assert FEWEST_COVERED <= share <= MOST_COVERED, f"{table}.{column} covered {share:.1%}"


@pytest.mark.parametrize("model", CASES)
def test_intervals_cover_the_exact_evaluator_at_the_expected_rate(model):
    problem, simulation = simulated(model)
    assert_covers(simulation, jaxinv.evaluate(problem), CASES[model]["columns"])


@pytest.mark.parametrize("model", CASES)
def test_an_evaluator_whose_lead_times_are_5_percent_too_long_fails(model):
    problem, simulation = simulated(model)
    wrong = jaxinv.evaluate(problem.changed(scale={"lead_time": 1.05}))
    with pytest.raises(AssertionError, match="covered"):
        assert_covers(simulation, wrong, CASES[model]["columns"])


@pytest.mark.parametrize("model", CASES)
def test_totals_agree_with_the_exact_evaluator(model):
    """Sums over all parts are some 17 times as precise as one part, so they show a small bias."""
    _, found = simulated(model)
    assert abs(found.cost - found.cost_model) <= 1.7 * found.cost_halfwidth
    assert sum(found.costs.values()) == pytest.approx(found.cost)
    for name, cost in found.costs.items():
        assert abs(cost - found.costs_model[name]) <= 1.7 * found.costs_halfwidth[name] + 1e-9
    groups = found.groups
    assert ((groups["wait"] - groups["wait_model"]).abs() <= 1.7 * groups["wait_halfwidth"]).all()
    assert (groups["wait_halfwidth"] < 0.02 * groups["wait"]).all()
