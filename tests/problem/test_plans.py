"""Plans read from tables, and text that is safe in a spreadsheet."""

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxinv._problem.cells.escaping import escape_cell, unescape_cell
from jaxinv._problem.problem import network_of, read_plan
from tests.problem.helpers import problem, refusal, sites


@given(st.text("'=+-@\t\ra", max_size=4))
@settings(derandomize=True, database=None, deadline=None)
def test_escaping_disarms_formulas_and_is_reversible(text):
    assert not escape_cell(text).startswith(tuple("=+-@\t\r"))
    assert unescape_cell(escape_cell(text)) == text


@pytest.mark.parametrize("write", [escape_cell, str], ids=["by jaxinv", "by the user"])
def test_awkward_keys_read_back(write, tmp_path):
    keys = ["=1+1", "'=1+1", "-5", "'t Zand", "007", "a,b", "NA", "Total"]
    stock = [1, 1, 0, 2, 0, 1, 3, 8]
    plan = pd.DataFrame({"sku": map(write, keys), "location": write("@home"), "stock": stock})
    plan.assign(fill_rate=0.5).to_csv(tmp_path / "plan.csv", index=False)
    awkward = problem(parts=pd.DataFrame({"sku": keys}), locations=sites(["@home"]))
    assert read_plan(awkward, tmp_path / "plan.csv").stock.ravel().tolist() == stock


def test_the_parts_own_columns_in_a_written_plan_are_not_taken_for_the_plan():
    carried = {"Location": "Bin 7", "stock (given)": 8, "On hand": 9}
    rows = [{"sku": "A", "location": "warehouse", "stock": 2, **carried}]
    assert read_plan(problem(columns={"stock": "On hand"}), rows).stock.tolist() == [[2]]


def test_critical_levels_and_absent_pairs():
    groups = [{"group": "gold (A)", "location": "X"}, {"group": "b", "location": "Y"}]
    rows = [
        {"sku": "B", "location": "X", "stock": 4, "critical_level.gold (A)": 2},
        {"sku": "A", "location": "Y", "stock": 1, "critical_level.b": 1},
    ]
    plan = read_plan(problem(parts=[{"sku": "A"}, {"sku": "B"}], groups=groups), rows)
    assert plan.stock.tolist() == [[0, 1], [4, 0]]
    assert plan.critical_levels.tolist() == [[0, 1], [2, 0]]


def test_only_layouts_take_fractional_stock():
    rows = [{"sku": "A", "stock": 6.1}]
    assert read_plan(problem("layouts"), rows).stock.tolist() == [[6.1]]
    assert "not a whole number" in refusal(read_plan, problem(), rows)


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ({"stock": 1}, "'location' is missing"),
        ({"location": "X", "quantity": 1}, "'stock' is missing"),
        ({"location": "Q", "stock": 1}, "'Q' is not among the locations"),
        ({"location": "X", "stock": 1e12}, "too large"),
        ({"location": "X", "stock": 1, "critical_level.Q": 1}, "'Q' is not among the groups"),
        ({"location": "X", "stock": 1, "critical_level.Y": 1}, "at another location"),
    ],
)
def test_a_bad_plan_is_refused(row, words):
    assert words in refusal(read_plan, problem(locations=sites("XY")), [{"sku": "A", **row}])


def test_a_default_fills_the_empty_cells_of_found():
    rows = [
        {"sku": "A", "location": "depot", "stock": 1},
        {"sku": "A", "location": "warehouse", "stock": 1, "found": -2},
    ]
    cycle = problem("reallocation", {"ship_time": 1, "found": 3}, stock=rows)
    assert network_of(cycle).today.found.tolist() == [[3, -2]]
    assert read_plan(cycle, rows).found.tolist() == [[3, -2]]
