import numpy as np
import pandas as pd
import pytest

import jaxinv

COSTS_AND_TIMES = {
    "set_max_wait": (0.15, 1),
    "scale_max_wait": (0.9, 1.5),
    "scale_price": (0.7, 2),
    "set_holding_rate": (0.2 / 365, 0.4 / 365),
    "scale_holding_cost": (0.8, 1.5),
    "set_emergency_cost": (10, 600),
    "scale_emergency_time": (0.5, 1.2),
    "scale_lateral_cost": (0.1, 3),
    "set_lateral_time": (0.01, 0.4),
}


def random_table(rows, **ranges):
    random = np.random.default_rng(0)
    return pd.DataFrame(
        {name.replace("_", ".", 1): random.uniform(*ends, rows) for name, ends in ranges.items()}
    )


def problem_of(problem, row):
    """The scenario in a row of results, as a problem of its own."""
    changes = {"set": {}, "scale": {}}
    for column, value in row.dropna().items():
        verb, _, name = column.partition(".")
        if verb in changes:
            changes[verb][name] = value
    return problem.changed(**changes)


def assert_as_alone(problem, swept, step=1, plan=None):
    """Each row is what `solve` or `evaluate` gives, or the error that they raise."""
    for scenario, row in swept.scenarios.iloc[::step].iterrows():
        try:
            changed = problem_of(problem, row)
            if swept.method == "evaluate":
                alone = jaxinv.evaluate(changed, plan)
            else:
                alone = jaxinv.solve(changed, swept.method.replace("batched", "auto"))
        except jaxinv.InputError as error:
            assert (row["status"], row["reason"]) == ("invalid", str(error))
            continue
        assert row["evaluation"] == alone.evaluation
        if row["method"] == "lagrangian" and alone.status != "infeasible":
            # By itself the method starts elsewhere, and ends with a search of its own.
            assert row["lower_bound"] <= alone.cost * (1 + 1e-9)
            assert alone.lower_bound * (1 - 1e-9) <= row["cost"] <= alone.cost * 1.05 + 1e-9
            assert row["lower_bound"] == pytest.approx(alone.lower_bound, rel=0.01, abs=1e-9)
            if not len(swept.plans):
                continue
            own = swept.plans[swept.plans["scenario"] == scenario].drop(columns="scenario")
            alone = jaxinv.evaluate(changed, own)
            assert (alone.status, alone.cost) == ("feasible", pytest.approx(row["cost"]))
            assert row["fill_rate"] == pytest.approx(alone.fill_rate)
            continue
        assert row["status"] == alone.status
        assert pd.isna(row["reason"]) == (alone.status != "infeasible")
        expected = np.array([alone.cost, alone.lower_bound], float)
        assert [row["cost"], row["lower_bound"]] == pytest.approx(expected, 1e-7, nan_ok=True)
        if "wait" in alone.groups:
            assert row["wait"] == pytest.approx(alone.groups["wait"].max(), 1e-9, nan_ok=True)
        if len(swept.plans) and len(alone.plan):
            own = swept.plans[swept.plans["scenario"] == scenario]
            assert own["stock"].tolist() == pytest.approx(alone.plan["stock"].tolist(), rel=1e-9)
            columns = ["sku", "location"]
            assert own[columns].values.tolist() == alone.plan[columns].values.tolist()


def assert_near_the_optimum(problem, swept, step=1, within=0.01):
    """Each plan has the figures of its row, and its bound and cost enclose the optimum."""
    for scenario, row in swept.scenarios.iloc[::step].iterrows():
        changed = problem_of(problem, row)
        best = jaxinv.solve(changed)
        assert row["lower_bound"] <= best.cost * (1 + 1e-9)
        assert best.lower_bound * (1 - 1e-9) <= row["cost"] <= best.cost * (1 + within)
        plan = swept.plans[swept.plans["scenario"] == scenario].drop(columns="scenario")
        own = jaxinv.evaluate(changed, plan)
        assert own.status == "feasible"
        figures = [own.cost, own.fill_rate, own.groups["wait"].max()]
        assert row[["cost", "fill_rate", "wait"]].tolist() == pytest.approx(figures, nan_ok=True)


def assert_folder_holds(folder, expected, exact=True):
    found = pd.read_parquet(folder / "scenarios.parquet")
    pd.testing.assert_frame_equal(found, expected.scenarios, check_exact=exact)
    plans = pd.read_parquet(folder / "plans.parquet").sort_values("scenario", kind="stable")
    pd.testing.assert_frame_equal(plans.reset_index(drop=True), expected.plans)
