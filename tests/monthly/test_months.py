"""Three months through the command and its files; and old problems with the new names."""

import numpy as np
import pandas as pd
import pytest

import jaxinv
from jaxinv._cli.app import run
from tests.monthly.helpers import monthly_history

PROBLEM = """
model = "reorder-point"
time_unit = "day"
parts = "parts.csv"
history = "history.csv"
stock = "levels.csv"
position = "position.csv"
planned = [{ sku = "P00", date = 2026-02-20, quantity = 100 }]
targets = [{ min_fill_rate = 0.95 }]
settings = { demand_law = "compound", order_when = "below" }
defaults = { lead_time = 75, holding_rate = "20%/year", review_period = "1 month" }
columns.stock = { sku = "Material", reorder_point = "Min", order_quantity = "Lot" }
"""


def test_three_months_in_a_row_order_no_unit_twice(tmp_path, monkeypatch):
    """The test plays the ERP: it loads the upload, places the orders, and books the issues."""
    monkeypatch.chdir(tmp_path)
    history = monthly_history(26, 8).set_index("sku")
    history.columns = pd.period_range(end="2026-02", periods=26, freq="M").astype(str)
    history.iloc[1, -2:] *= 4
    pack = pd.Series([1, 1, 1, 1, 6, 6, 25, 25], history.index)
    pd.DataFrame({"price": 10.0 * np.arange(1, 9), "pack_size": pack}).to_csv("parts.csv")
    (tmp_path / "problem.toml").write_text(PROBLEM)
    levels = pd.DataFrame({"Min": 50, "Lot": pack}).rename_axis("Material")
    net, placed, overhaul = 0 * pack + 55, [], 100 * (history.index == "P00")

    def solve(months):
        history.iloc[:, :months].to_csv("history.csv")
        levels.to_csv("levels.csv")
        position = {"on_hand": net.clip(0), "backorders": -net.clip(None, 0)}
        pd.DataFrame(position | {"on_order": sum(placed, 0 * pack)}).to_csv("position.csv")
        assert run(["solve", "problem.toml", "--method", "greedy", "--out", "plan"]) == 0
        orders, upload, plan = (
            pd.read_csv(f"plan/plan{n}.csv") for n in ("-orders", "-upload", "")
        )
        units = orders.set_index("sku")["units"].reindex(pack.index, fill_value=0).astype(int)
        return units, upload.set_index("Material"), plan.set_index("sku")

    for months in (24, 25, 26):
        units, upload, plan = solve(months)
        assert len(upload) and (upload != levels.loc[upload.index]).any(axis=1).all()
        levels.update(upload)
        assert (levels.to_numpy() == plan[["reorder_point", "order_quantity"]]).all(axis=None)
        placed.append(units)
        position = net + sum(placed) - overhaul * (months < 26)
        assert units.any() and not (units % pack).any()
        assert (position >= plan["reorder_point"]).all()
        assert (position <= plan["stock"])[units > 0].all()
        if months < 26:  # no order has arrived yet: the lead time is 75 days
            net = net - history.iloc[:, months] - overhaul * (months == 25)
    again, unchanged, _ = solve(26)
    assert not again.any() and unchanged.empty


NEW_NAMES = {
    **dict.fromkeys(("lead_time_sd", "review_period", "plan_for", "shelf_life", "worth"), 9),
    **dict.fromkeys(("ordered", "received", "start", "end", "until", "last_order"), "2020-01-01"),
    **dict.fromkeys(("due", "as_of"), "no date"),
    **dict.fromkeys(("on_hand", "on_order", "backorders", "position", "planned", "orders"), 7),
    **dict.fromkeys(("ratio", "factor", "price_per", "reserve", "within", "max_cover"), 2),
    **dict.fromkeys(("min_value_fill_rate", "max_changes", "in_stock", "use_up", "stockouts"), 0),
    **dict.fromkeys(("replaced_by", "like", "supplier", "supersessions", "estimates"), "P01"),
    **dict.fromkeys(("supply", "receipts", "changes", "exceptions", "units", "unmet"), "x"),
    "order_when": "below",
}


@pytest.mark.parametrize("source", ["demand", "history"])
def test_own_columns_that_bear_the_new_names_change_no_plan(source, tmp_path):
    history = monthly_history(12, 3)
    sku = history["sku"]
    tables = {
        "parts": pd.DataFrame({"sku": sku, "price": [5, 50, 500], "order_cost": 20}),
        "stock": pd.DataFrame({"sku": sku, "stock": 25}),
        "locations": pd.DataFrame({"location": ["warehouse"]}),
        source: history if source == "history" else pd.DataFrame({"sku": sku, "rate": 0.7}),
    }

    def solved(own):
        problem = jaxinv.Problem(
            model="reorder-point",
            time_unit="day",
            targets=[{"min_fill_rate": 0.95}],
            defaults={"lead_time": 30, "holding_rate": "20%/year"},
            settings={"demand_law": "compound", "keep_owned": True},
            **{name: t if name == "history" else t.assign(**own) for name, t in tables.items()},
        )
        return jaxinv.solve(problem, "greedy")

    plain, named = solved({}), solved(NEW_NAMES)
    assert named.plan[list(plain.plan)].equals(plain.plan) and named.buy_list.equals(plain.buy_list)
    assert not hasattr(named, "orders")
    assert any('add until = "until" to [columns]' in text for text in named.warnings)


def test_an_old_problem_may_call_its_stock_on_hand():
    for columns in ({"stock": "on_hand"}, {"on_hand": "stock"}):
        problem = jaxinv.Problem(
            model="reorder-point",
            time_unit="day",
            parts=[{"sku": "A", "holding_cost": 1, "lead_time": 1}],
            stock=[{"sku": "A", "on_hand": 3}],
            defaults={"rate": 1},
            columns=columns,
        )
        assert jaxinv.evaluate(problem).plan["stock"].item() == 3
