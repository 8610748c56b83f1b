"""A backtest that plans anew, against runs made one by one and a replay by the day."""

import numpy as np
import pandas as pd
import pytest

import jaxinv
from jaxinv._cli.app import run
from tests.references.replay import under_changing_levels

DAYS, FIRST, EVERY, LEAD_TIME = 30, 20, 4, 3
PRICES = np.array([1, 3, 10, 30])
DEMAND = np.random.default_rng(1).poisson(np.linspace([1, 3, 1, 2], [6, 1, 3, 2], DAYS)).T + 1


def problem_until(day, targets, **more):
    dates = pd.date_range("2024-03-01", periods=day)
    rows = [(f"p{p}", date, DEMAND[p, at]) for p in range(4) for at, date in enumerate(dates)]
    return jaxinv.Problem(
        model="reorder-point",
        time_unit="day",
        parts=[{"sku": f"p{part}", "price": price} for part, price in enumerate(PRICES)],
        history={"rows": pd.DataFrame(rows, columns=["sku", "date", "quantity"]), "period": "day"},
        targets=targets,
        defaults={"holding_rate": 0.001, "lead_time": LEAD_TIME},
        settings={"demand_law": "poisson"},
        **more,
    )


@pytest.mark.parametrize("limit", [{}, {"max_changes": 0.25}])
def test_each_run_starts_from_the_last_and_the_shelves_carry_on(limit):
    targets, plans, stock = [{"min_fill_rate": 0.9, **limit}], [], None
    for day in range(FIRST, DAYS, EVERY):
        stock = jaxinv.solve(problem_until(day, targets, stock=stock), nearest=True).plan
        plans.append(stock["stock"].to_numpy())
    # A plan takes over on the evening before its first day.
    in_force = np.array(plans)[np.clip((np.arange(DAYS) + 1 - FIRST) // EVERY, 0, 2)].T
    days = [
        under_changing_levels(*each, LEAD_TIME, True) for each in zip(DEMAND, in_force, strict=True)
    ]
    met, bought, on_hand = np.array(days)[:, FIRST:].transpose(2, 0, 1)
    changed = (np.diff(plans, axis=0) != 0).mean(axis=1)

    result = jaxinv.backtest(problem_until(DAYS, targets), DAYS - FIRST, every=EVERY)
    assert 0 < changed.max() <= limit.get("max_changes", 1)
    assert result.runs["investment"].tolist() == (plans @ PRICES).tolist()
    assert result.fill_rate_achieved == pytest.approx(met.sum() / DEMAND[:, FIRST:].sum())
    assert [
        result.backtest[key] for key in ("changed_share", "purchase", "mean_on_hand_value")
    ] == (pytest.approx([changed.mean(), (PRICES @ bought).sum(), (PRICES @ on_hand).mean()]))
    assert result.targets["achieved"].tolist()[1:] == [changed.max()] * len(limit)
    own = result.over_time.query("rule == 'plan'")
    np.testing.assert_allclose(own["fill_rate_achieved"], met.sum(0) / DEMAND[:, FIRST:].sum(0))
    frozen = result.plans.set_index("rule").loc["frozen"]
    assert frozen["purchase"] == PRICES @ DEMAND[:, FIRST:].sum(axis=1)


def test_the_command_reports_runs_that_took_the_nearest_plan(tmp_path, capsys):
    months = ",".join(f"2024-{month:02}" for month in range(1, 13))
    (tmp_path / "h.csv").write_text(f"sku,{months}\na{',2' * 8},9,9,9,9\nb{',1' * 12}\n")
    (tmp_path / "p.toml").write_text(
        'model = "reorder-point"\ntime_unit = "month"\nparts = "h.csv"\nhistory = "h.csv"\n'
        "targets = [{ min_fill_rate = 0.9, max_changes = 0 }]\n"
        'settings = { demand_law = "poisson" }\n'
        "defaults = { price = 5, holding_rate = 0.02, lead_time = 1 }"
    )
    command = ["backtest", str(tmp_path / "p.toml"), "--holdout", "4", "--every"]
    assert run([*command, "2", "--out", str(tmp_path)]) == 0
    assert "1 took the nearest plan" in capsys.readouterr().out
    assert "Purchases so far" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert run([*command, "0"]) == 2 and "1 or more" in capsys.readouterr().err
