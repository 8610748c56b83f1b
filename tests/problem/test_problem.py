"""Problem files, defaults, units, and the report of faults."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from jaxinv import load
from jaxinv._problem.problem import network_of
from jaxinv._problem.review import require_goal
from tests.problem.helpers import network, problem, refusal, sites, warned

TOML = """# Liège
model = "single-site"
time_unit = "year"
parts = 'data\\parts.csv'

[defaults]
rate = 2
holding_cost = 1
lead_time = "73 days"
emergency_time = "1 day"
max_wait = "1 hour"
"""


@pytest.fixture
def problem_file(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "parts.csv").write_text("sku\n007\n")

    def save(text, encoding="utf-8"):
        (tmp_path / "problem.toml").write_bytes(text.encode(encoding))
        return tmp_path / "problem.toml"

    return save


def test_the_air_carrier_is_read_in_years_and_survives_pickling(configs):
    read = network_of(pickle.loads(pickle.dumps(load(configs / "air-carrier/problem.toml"))))
    assert read.locations.name.tolist() == read.groups.name.tolist() == ["Brussels", "Liege"]
    assert read.parts.holding_cost[0] == pytest.approx(0.2 * 143450)
    assert read.parts.lead_time[0] == pytest.approx(70.921986 / 365)
    assert read.rate[0] == pytest.approx([0.0229 * 365] * 2)
    assert read.lanes.lateral_time.tolist() == [[0, 2 / 8760], [2 / 8760, 0]]
    assert read.where("parts", 1, "price").endswith("parts.csv, row 3, column 'price'")
    assert read.where("groups", 0, "max_wait").endswith("problem.toml, [defaults] max_wait")
    assert read.warnings == ()


def test_loading_imports_no_jax_and_a_poisson_model_none_of_scipy_s_slow_parts(configs):
    code = """import sys, jaxinv
jaxinv.load(sys.argv[1])
assert 'jax' not in sys.modules
import jaxinv._api.planning, jaxinv._models.pooling.model, jaxinv._solvers.auto
assert not {'scipy.special', 'scipy.sparse'} & set(sys.modules)"""
    subprocess.run([sys.executable, "-c", code, configs / "impeller/problem.toml"], check=True)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_problem_file_from_a_windows_editor_loads(encoding, problem_file):
    read = network_of(load(problem_file(TOML.replace("\n", "\r\n"), encoding)))
    assert (read.parts.sku[0], read.parts.lead_time[0]) == ("007", 0.2)
    assert read.locations.name.tolist() == ["warehouse"]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("time_unit", "timeunit", "Did you mean 'time_unit'"),
        ('"single-site"', '"single_site"', "Did you mean 'single-site'"),
        ('"year"', '"yeer"', "Did you mean 'year'"),
        ("max_wait", "max_wiat", "Did you mean 'max_wait'"),
        ("[defaults]", "", "Move it to [defaults]"),
        ("rate = 2", 'demand = "demand.csv"', "Move it to the top"),
        ("rate = 2", "rate = 2\nwindow = 1", "[settings] of model 'timed-lateral'"),
        ("[defaults]", 'evaluation = "metric"\n[defaults]', "Choose from: auto, exact"),
        ('"1 hour"', "1 hour", "in quotes"),
        ('"1 hour"', "“1 hour”", "straight quotes"),
        ("rate = 2", "rate = 2,5", "decimal point"),
        ("rate = 2", "rate = nan", "[defaults] rate: there is no value"),
        ("rate = 2", "rate = true", "is not a number"),
        ("rate = 2", "", "the demand is missing"),
        ('"73 days"', '"2 m"', "'m' is not a known unit"),
        ('"73 days"', '"2/day"', "does not fit"),
        ('lead_time = "73 days"', "", "'lead_time' is missing"),
        ("'data\\parts.csv'", '"data\\parts.csv"', "Write folders with /"),
        ("'data\\parts.csv'", "3", "3 is not a table"),
    ],
)
def test_a_slip_in_a_problem_file_gets_its_remedy(old, new, words, problem_file):
    assert words in refusal(load, problem_file(TOML.replace(old, new)))


@pytest.mark.parametrize(
    ("column", "text", "in_days"),
    [
        ("lead_time", "2 weeks", 14),
        ("lead_time", "6 Months", 182.5),
        ("lead_time", "1.5yr", 547.5),
        ("lead_time", "90 min", 1 / 16),
        ("lead_time", "3", 3),
        ("holding_cost", "730/year", 2),
        ("holding_cost", "€ 7 per week", 1),
        ("holding_cost", "14 EUR/unit/week", 2),
        ("holding_cost", "365% p.a.", 0.01),
        ("min_availability", "99.5 %", 0.995),
    ],
)
def test_a_value_may_carry_its_unit(column, text, in_days):
    assert getattr(network(defaults={column: text}).parts, column) == pytest.approx([in_days])


def test_defaults_fill_empty_cells_and_a_holding_cost_wins_over_a_price():
    parts = pd.DataFrame(
        {"sku": [7, 8], "holding_cost": [3, None], "price": [50, 100], "lead_time": [None, 0]}
    )
    read = network(parts=parts, defaults={"holding_rate": 0.01}, without=["holding_cost"]).parts
    assert read.sku.tolist() == ["7", "8"]
    assert (read.holding_cost.tolist(), read.lead_time.tolist()) == ([3, 1], [10, 0])


def test_pipeline_holding_defaults_by_model():
    assert network("pooling").parts.pipeline_holding.tolist() == [True]
    parts = [{"sku": "A"}, {"sku": "B", "pipeline_holding": "Yes"}]
    read = network("two-echelon", {"ship_time": 1}, parts=parts)
    assert read.parts.pipeline_holding.tolist() == [False, True]


def test_one_report_holds_the_faults_of_all_tables():
    message = refusal(
        problem,
        parts=[
            {"sku": "pump", "lead_time": -1},
            {"sku": "valve", "lead_time": np.inf},
            {"sku": "pump", "lead_time": 1},
            {"sku": "007", "emergency_time": 0.5},
        ],
        locations=sites(["Brussels", "Liege"]),
        demand=[
            {"sku": "pmup", "location": "Liege", "rate": 1},
            {"sku": 7, "location": "Liege", "rate": 1},
            {"sku": "007", "location": "Liege", "rate": 1},
            {"sku": "valve", "location": "Brussel", "rate": 1},
        ],
        without=["lead_time"],
    )
    for expected in (
        "8 faults",
        "parts, row 1, column 'lead_time': -1 is negative",
        "row 2, column 'lead_time': inf is infinite",
        "row 3: sku 'pump' is a duplicate of row 1",
        "row 4, column 'lead_time': the value is missing",
        "row 4, column 'emergency_time': an emergency shipment (0.5 day) is quicker",
        "demand, row 1, column 'sku': 'pmup' is not among the parts. Did you mean 'pump'?",
        "'7' is not among the parts. Did you mean '007'?",
        "Did you mean 'Brussels'?",
    ):
        assert expected in message


def test_the_nearest_match_is_found_among_very_many_parts():
    parts = pd.DataFrame({"sku": [f"P-{number:06}" for number in range(30_000)]})
    assert "'P-029876'" in refusal(problem, parts=parts, demand=[{"sku": "Q-029876"}])


def test_the_report_is_capped():
    message = refusal(problem, parts=pd.DataFrame({"sku": range(5000), "lead_time": -1}))
    assert message.startswith("The input has 5,000 faults") and message.endswith("4,995 more.")


def test_unknown_columns_are_carried_and_likely_slips_get_a_warning():
    read = network(
        parts=[{"sku": "A", "supplier": "Acme", "lead_tme": 3, "max_wait": 1}],
        demand=[
            {"sku": "A", "location": at, "rate": 1, "family": "Pumps", "note": at} for at in "XY"
        ],
    )
    assert list(read.parts.carried) == ["supplier", "lead_tme", "max_wait", "family"]
    assert len(read.warnings) == 2
    assert warned(read, "'lead_tme'", "'lead_time'") and warned(read, "'max_wait'", "`groups`")


def test_warnings_about_valid_input():
    free = pd.DataFrame({"sku": range(30), "price": 0})
    read = network(parts=free, defaults={"holding_rate": 0.2}, without=["holding_cost"])
    assert warned(read, "row 1, column 'price'", "zero price", "and 25 more")
    assert warned(read, "holding_rate", "7,300%")
    assert warned(network(defaults={"min_availability": 0.9}), "does not use min_availability")
    assert warned(network(columns={"price": "Cost"}), "no table has the header")


@pytest.mark.parametrize(("ratio", "expected"), [(1.2, False), (6, True)])
def test_bursty_demand_gets_a_warning(ratio, expected):
    read = network(demand=[{"sku": "A", "rate": 1, "variance_to_mean": ratio}])
    assert warned(read, "far from Poisson") == expected


def test_planning_needs_a_target_or_a_cost_of_shortage():
    aimless = network(without=["max_wait"])
    assert warned(aimless, "No max_wait") and "no service target" in refusal(require_goal, aimless)
    driven = network(without=["max_wait"], defaults={"emergency_cost": 100})
    require_goal(driven)
    assert warned(driven, "costs alone")


def test_each_model_requires_only_what_it_uses():
    assert "ship_time" in refusal(problem, "two-echelon")
    assert "local_repair_time" in refusal(
        problem, "two-echelon", {"ship_time": 1, "local_repair_share": 0.5}
    )
    assert "min_availability" in refusal(problem, "availability")
    assert "emergency_time" in refusal(problem, "rationing", without=["emergency_time"])
    untimed = network("rationing", {"penalty": 5}, without=["emergency_time", "max_wait"])
    assert untimed.groups.penalty.tolist() == [5]
    assert network("layouts").lanes.lateral_time.tolist() == [[1]]


def test_too_large_a_network_is_refused():
    assert "limit is 1,000" in refusal(problem, locations=sites(range(1001)))
    parts = pd.DataFrame({"sku": range(50_001)})
    assert "50,000,000 pairs" in refusal(problem, parts=parts, locations=sites(range(1000)))


@pytest.mark.parametrize(
    ("table", "key"), [("groups", "group"), ("locations", "location"), ("demand", "sku")]
)
def test_a_limit_outside_targets_gets_a_warning(table, key):
    read = network(**{table: [{key: "A", "min_fill_rate": 0.99}]})
    assert warned(read, "no effect", f"targets = [{{ {key} = ..., min_fill_rate = ... }}]")
    assert not read.listed_targets


def test_service_targets_without_demand_get_one_warning():
    read = network(
        parts=[{"sku": sku} for sku in "ABC"],
        demand=[{"sku": "A", "rate": 1}],
        targets=[{"sku": sku, "min_fill_rate": 0.9} for sku in "ABC"],
    )
    (warning,) = read.warnings
    assert all(words in warning for words in ("row 2", "sku 'B'", "no demand", "1 more"))
