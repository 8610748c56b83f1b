import numpy as np
import pytest

import jaxinv
from jaxinv._engine.solver import solve_scenarios
from jaxinv._runtime.programs import recording
from scripts.network_errors import TARGETS, problem, tables


@pytest.mark.parametrize("name", ["rate", "lead_time"])
def test_a_row_is_what_its_plan_gives_in_its_own_problem(name):
    """Caps follow the rate, and a lead time leaves the ship times alone."""
    given = tables("star", 40, 0, lots=True, lumpy=True)
    whole = problem(given, targets=[*TARGETS, {"max_cover": "1 year"}])
    with recording() as calls:
        swept = jaxinv.sweep(whole, scale={name: [0.6, 1.5]}, plans=True)
    assert {static["of"] for _, _, static in calls} == {solve_scenarios}
    for row in swept.scenarios.to_dict("records"):
        alone = whole.changed(scale={name: row[f"scale.{name}"]})
        plan = swept.plans[swept.plans["scenario"] == row["scenario"]].drop(columns="scenario")
        evaluated, solved = jaxinv.evaluate(alone, plan), jaxinv.solve(alone)
        assert evaluated.targets["met"].all()
        assert evaluated.cost == pytest.approx(row["cost"], 1e-6)
        assert 0.8 * solved.cost < row["lower_bound"] <= solved.cost
        assert np.isclose(row["cost"], solved.cost, rtol=0.015)
