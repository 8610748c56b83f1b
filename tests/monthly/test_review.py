"""Changes with their reasons, exceptions, and the sheets that show them."""

import io
from datetime import date

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import stats

import jaxinv
from jaxinv._problem.problem import network_of
from jaxinv._reports.folder import result_files
from tests.monthly.helpers import monthly_history, rows, store, store_of

COMPOUND = {"demand_law": "compound"}
LATE = np.arange(36) >= 33


def flagged(result):
    return dict(rows(result.exceptions, "sku", "kind"))


def test_departures_of_demand_are_exceptions_and_steady_parts_are_none():
    rng = np.random.default_rng(2)
    history = monthly_history(
        36,
        falling=rng.poisson(np.linspace(50, 2, 36)),
        dead=rng.poisson(20, 36) * (np.arange(36) < 30),
        jumped=rng.poisson(20 + 25 * LATE),
        new=5 * LATE,
        rare=np.tile([0, 0, 0, 0, 0, 9, 0, 0, 0], 4),
    )
    result = jaxinv.solve(store_of(history, settings=COMPOUND), "greedy")
    assert rows(result.exceptions, "sku", "kind") == [
        ("jumped", "Demand far above forecast"),
        ("new", "Demand began"),
        ("dead", "Demand stopped"),
        ("falling", "Demand far below forecast"),
    ]
    assert result.exceptions["detail"][1] == "15 used in the last 3 months, against none before"


def test_a_season_that_all_parts_share_is_no_exception():
    rng = np.random.default_rng(3)
    own = {f"S{at}": rng.poisson(20 + 25 * LATE) for at in range(30)}
    problem = store_of(monthly_history(36, 0, **own), settings=COMPOUND)
    assert flagged(jaxinv.solve(problem, "greedy")) == {}


def test_the_position_and_the_master_data_give_exceptions_by_urgency():
    parts = [
        {"sku": "fine", "price": 5},
        {"sku": "excess", "price": 5},
        {"sku": "unpriced"},
        {"sku": "late", "price": 5},
        {"sku": "short", "price": 5},
        {"sku": "vital", "price": 5, "Critical": "Yes"},
    ]
    position = [
        {"sku": "fine", "on_hand": 12, "on_order": 28, "due": "2026-01-11"},
        {"sku": "short", "on_hand": 12, "on_order": 28, "due": "2026-01-21"},
        {"sku": "late", "on_hand": 30, "on_order": 10, "due": "2025-12-20"},
        {"sku": "vital", "on_order": 40, "due": "2026-01-01"},
        {"sku": "excess", "on_hand": 1000},
        {"sku": "unpriced", "on_hand": 40},
    ]
    result = jaxinv.solve(store(parts, position=position), "greedy")
    found, level = result.exceptions, result.plan["stock"][1]
    assert rows(found, "sku", "kind") == [
        ("vital", "Critical part without stock"),
        ("short", "Short before the next delivery"),
        ("late", "Order overdue"),
        ("unpriced", "Missing price"),
        ("excess", "Excess stock"),
    ]
    assert found["value"][[1, 4]].tolist() == pytest.approx(
        [5 * (20 - 12), 5 * (1000 - 730 - level)]
    )


def test_a_long_kind_of_exception_hides_no_other():
    parts = [{"sku": f"P{at}", "price": at + 1} for at in range(80)]
    position = [{"sku": "P0", "on_hand": 1000}]
    found = jaxinv.solve(store(parts, position=position), "greedy").exceptions
    assert len(found) == 50 and found["sku"].tolist()[::49] == ["P79", "P0"]
    assert found["of_its_kind"].tolist()[::49] == [79, 1]


def test_each_change_has_its_reason():
    own = {sku: np.full(36, 20) for sku in ("same", "old", "heir", "capped", "low", "high")}
    history = monthly_history(36, 0, **own, rose=20 + 30 * LATE)
    old = {"same": 30, "old": 30, "heir": 30, "capped": 500, "low": 22, "high": 60, "rose": 25}
    problem = store_of(
        history,
        stock=pd.DataFrame({"sku": list(old), "stock": list(old.values())}),
        supersessions=[{"sku": "old", "replaced_by": "heir"}],
        targets=[
            {"min_fill_rate": 0.95},
            {"max_cover": "1 year"},
            {"sku": "same", "min_stock": 30, "max_stock": 30},
        ],
        settings={"demand_law": "poisson"},
    )
    result = jaxinv.solve(problem, "greedy")
    changes = result.changes.set_index("sku")
    assert changes["reason"].to_dict() == {
        "capped": "The old level is above max_cover",
        "high": "The targets are met more cheaply with less",
        "old": "Superseded by heir",
        "heir": "Takes over from a superseded part",
        "rose": "Demand rose: 150 used in the last 3 months, against 60.0 expected",
        "low": "More gains much service for its cost",
    }
    new = result.plan.set_index("sku")["stock"]
    assert changes["money"].to_dict() == {sku: 100 * (new[sku] - old[sku]) for sku in changes.index}
    assert changes["old_fill_rate"]["low"] == pytest.approx(stats.poisson.cdf(21, 30 * 240 / 365))


def test_the_workbook_and_the_report_show_use_cover_levels_date_and_currency():
    history = monthly_history(24, 0, A=np.repeat([10, 30], 12), B=np.full(24, 5))
    problem = store_of(
        history,
        [{"sku": sku, "price [EUR]": 10, "Description": f"Seal {sku}"} for sku in "AB"],
        stock=[{"Item": "A", "Min": 4, "Max": 5}, {"Item": "B", "Min": 1199, "Max": 1200}],
        columns={"stock": {"sku": "Item", "reorder_point": "Min", "stock": "Max"}},
        targets=[{"min_fill_rate": 0.9}, {"sku": "B", "min_stock": 1200}],
        settings={"demand_law": "poisson"},
    )
    result = jaxinv.solve(problem)
    files, level = result_files(result, network_of(problem), "")[0], result.plan["stock"][0]
    book = openpyxl.load_workbook(io.BytesIO(files["plan.xlsx"]))
    assert list(book["upload"].values) == [("Item", "Min", "Max"), ("A", level - 1, level)]
    assert files["plan-upload.csv"] == f"Item,Min,Max\nA,{level - 1},{level}\n"
    row = dict(zip(*list(book["overview"].values)[:2], strict=True))
    assert [row[name] for name in ("Description", "Last year's use", "Old stock", "New stock")] == [
        *("Seal A", 360, 5, level)
    ]
    assert (row["Forecast a year"], row["Months of cover"]) == pytest.approx((240, level / 20))
    summary = {name: value for name, value, _ in book["summary"].values}
    assert (summary["Currency"], summary["Planned as of"]) == ("EUR", "2026-01-01")
    assert abs((date.fromisoformat(summary["Date"]) - date.today()).days) <= 1
    today = (20 * stats.poisson.cdf(4, 30 * 240 / 365) + 5) / 25
    assert result.today["fill_rate"] == pytest.approx(today)
    assert summary["Fill rate, today"] == f"{today:.2%}"
    for words in ("Currency EUR", "as of 2026-01-01", "Months of cover", f"{today:.2%}"):
        assert words in files["report.html"]
