import numpy as np
import pandas as pd
import pytest

import jaxinv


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
                alone = jaxinv.solve(changed, swept.method)
        except jaxinv.InputError as error:
            assert (row["status"], row["reason"]) == ("invalid", str(error))
            continue
        assert (row["status"], row["evaluation"]) == (alone.status, alone.evaluation)
        assert pd.isna(row["reason"]) == (alone.status != "infeasible")
        expected = np.array([alone.cost, alone.lower_bound], float)
        assert [row["cost"], row["lower_bound"]] == pytest.approx(expected, 1e-7, nan_ok=True)
        if "wait" in alone.groups:
            assert row["wait"] == pytest.approx(alone.groups["wait"].max(), 1e-9, nan_ok=True)
        if len(swept.plans) and len(alone.plan):
            own = swept.plans[swept.plans["scenario"] == scenario]
            columns = ["sku", "location", "stock"]
            assert own[columns].values.tolist() == alone.plan[columns].values.tolist()


def assert_folder_holds(folder, expected, exact=True):
    found = pd.read_parquet(folder / "scenarios.parquet")
    pd.testing.assert_frame_equal(found, expected.scenarios, check_exact=exact)
    plans = pd.read_parquet(folder / "plans.parquet").sort_values("scenario", kind="stable")
    pd.testing.assert_frame_equal(plans.reset_index(drop=True), expected.plans)
