import numpy as np
import pandas as pd
import pytest

import jaxinv
from jaxinv._sweeps.frontier import _shared_between_points


def erlang_part(**more):
    """A load of 1, so stock 0 to 4 waits 1, 1/2, 1/5, 1/16 and 1/65 of a day."""
    return jaxinv.Problem(
        model="single-site",
        time_unit="day",
        parts=[{"sku": "A", "holding_cost": 10, "lead_time": 1, "emergency_time": 1}],
        **{"defaults": {"rate": 1}} | more,
    )


def test_points_and_budget_against_the_erlang_formula():
    result = jaxinv.frontier(erlang_part(), start="0.48 hours", stop=0.9, points=5, budget=35)
    loss = np.array([1, 1 / 2, 1 / 5, 1 / 16, 1 / 65])
    needed = [int((loss > target).sum()) for target in result.points["set.max_wait"]]
    assert needed == [4, 4, 3, 2, 1]
    assert result.plans["stock"].tolist() == needed
    assert result.points["cost"].tolist() == pytest.approx([10 * stock for stock in needed])
    assert result.best.cost == pytest.approx(30)
    assert 0.99 / 16 < result.unreachable_target < 1 / 16 <= result.best_target < 1.01 / 16


def test_a_budget_beyond_the_points():
    result = jaxinv.frontier(erlang_part(), start=0.5, stop=0.9, points=2, budget=40)
    assert result.best_target == pytest.approx(1 / 65, rel=0.01)


def test_groups_with_different_targets_keep_their_ratio():
    groups = [{"group": "gold", "max_wait": 0.1}, {"group": "tin", "max_wait": 0.4}]
    result = jaxinv.frontier(erlang_part(groups=groups, defaults={"rate": 0.5}), points=3)
    assert result.points["scale.max_wait"].tolist() == [1 / 8, 1, 8]
    assert result.points["units"].tolist() == [5, 3, 1]


def test_plans_pass_to_looser_points_and_bounds_to_stricter():
    table = pd.DataFrame(
        {
            "scenario": range(4),
            "set.max_wait": [0, 1, 2, 3],
            "status": ["infeasible", *["feasible"] * 3],
            "cost": [np.nan, 10, 11, 9],
            "lower_bound": [np.nan, 8, 10, 6],
            "gap": np.nan,
            "evaluation": "exact",
        }
    )
    plans = pd.DataFrame({"scenario": [1, 2, 3], "stock": [5, 6, 7]})
    table, plans = _shared_between_points(table, plans)
    assert table["status"].tolist() == ["infeasible", "optimal", "optimal", "feasible"]
    assert table.loc[1:, ["cost", "lower_bound", "gap"]].values.tolist() == [
        [10, 10, 0],
        [10, 10, 0],
        [9, 6, 0.5],
    ]
    assert plans.values.tolist() == [[1, 5], [2, 5], [3, 7]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"points": 1}, "from 2 to"),
        ({"budget": float("nan")}, "finite cost"),
        ({"start": 0}, "above 0"),
        ({"target": "min_direct"}, "not a target of model 'pooling'"),
        ({"method": "evaluate"}, "use a sweep"),
    ],
)
def test_bad_arguments(pool, arguments, message):
    with pytest.raises(jaxinv.InputError, match=message):
        jaxinv.frontier(pool, **arguments)


def test_the_command(command, long_sweep, configs, tmp_path):
    asked = "frontier", long_sweep.with_name("pool.toml"), "--method", "lagrangian", "--points", 3
    asked += "--from", "4 hours", "--to", 1
    ending = command(*asked, "--budget", 40, "--out", tmp_path, "--json")
    assert ending.status == 0
    best = jaxinv.evaluate(jaxinv.load(asked[1]), tmp_path / "plan.csv")
    assert best.cost == pytest.approx(ending.json["best"]["cost"])
    assert best.cost <= 40
    assert best.groups["wait"].max() <= ending.json["best_target"]
    assert len(pd.read_csv(tmp_path / "plans.csv")) == 3 * 4 * 2
    assert "Best service found" in (tmp_path / "report.html").read_text()

    ending = command(*asked, "--budget", 1)
    assert (ending.status, "No plan was found within the budget" in ending.err) == (3, True)
    assert "no frontier" in command("frontier", configs / "reallocation" / "problem.toml").err
