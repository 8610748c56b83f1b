"""`backtest`, from the history to the report."""

import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import jaxinv
from jaxinv._backtest.comparison import FILL_RATES, beside_curve
from jaxinv._cli.app import run
from jaxinv._problem.problem import observed_network
from jaxinv._reports.backtest import _savings, facts, summary
from scripts.lumpy_history import draw_history, example_files


def problem_of(
    parts, history, target=0.9, model="reorder-point", defaults=None, unit="month", **tables
):
    return jaxinv.Problem(
        model=model,
        time_unit=unit,
        parts=parts,
        history=history,
        targets=[{"min_fill_rate": target}],
        defaults={"holding_rate": 0.02, **(defaults or {})},
        **tables,
    )


def by_day(parts, units, **tables):
    history = [{"sku": "A", **{f"2024-01-0{day + 1}": q for day, q in enumerate(units)}}]
    tables["settings"] = {"demand_law": "poisson", **tables.get("settings", {})}
    return problem_of([{"sku": "A", "price": 10, **parts}], history, unit="day", **tables)


@pytest.fixture(scope="module")
def tables():
    return draw_history(80, 36, seed=7, turnover=0.3)


def test_the_example_is_what_its_generator_writes(configs):
    for name, content in example_files().items():
        assert (configs / "lumpy-history" / name).read_text(encoding="utf-8") == content


def test_the_held_out_periods_change_no_plan(tables):
    parts, history = tables
    other = history.copy()
    other.iloc[:, -12:] = 7 * history.iloc[::-1, -12:].to_numpy()
    one, two = (jaxinv.backtest(problem_of(parts, each), 12) for each in (history, other))
    alone = jaxinv.solve(problem_of(parts, history.iloc[:, :-12]))
    assert one.plan["stock"].tolist() == two.plan["stock"].tolist() == alone.plan["stock"].tolist()
    assert one.fill_rate_interval == two.fill_rate_interval
    assert one.fill_rate_achieved > two.fill_rate_achieved + 0.2


def test_a_part_that_a_ledger_first_lists_later_has_no_stock_and_counts(tables):
    parts, history = tables
    ledger = history.melt("sku", var_name="date", value_name="quantity").query("quantity > 0")
    late = {"sku": "Late", "date": "2024-12", "quantity": 50, "price": 1, "lead_time [month]": 1}
    ledger = pd.concat([ledger.merge(parts), pd.DataFrame([late])])
    ledger["date"] += "-15"
    result = jaxinv.backtest(problem_of(ledger, ledger), 12)
    row = result.plan.set_index("sku").loc["Late"]
    assert (row["stock"], row["units_short"]) == (0, 50)
    assert result.backtest["units"] == history.iloc[:, -12:].to_numpy().sum() + 50
    assert "Late" in result.misses["sku"].head(3).tolist()


def dearer_ledger():
    """Two units a month. In the last two months they cost more, take longer, and B is new."""
    rows = [("A", f"2024-0{month}", 2, 10, 1) for month in range(1, 7)]
    rows += [("A", "2024-07", 2, 999, 5), ("A", "2024-08", 2, 999, 5), ("B", "2024-08", 3, 7, 1)]
    return pd.DataFrame(rows, columns=["sku", "month", "quantity", "price", "lead_time"])


@pytest.mark.parametrize("step", [1, -1], ids=["oldest first", "newest first"])
def test_no_price_or_lead_time_comes_from_a_held_out_row(step):
    ledger = dearer_ledger()[::step]
    problem = problem_of(ledger, ledger, settings={"demand_law": "poisson"})
    result = jaxinv.backtest(problem, 2, method="greedy")
    # Demand in a lead time is Poisson(2): P(D < 4) = 0.857, and P(D < 5) = 0.947.
    assert result.plan.set_index("sku")["stock"].to_dict() == {"A": 5, "B": 0}
    assert result.investment == result.plans["investment"][0] == 50
    assert result.fill_rate_achieved == pytest.approx(4 / 7)


def test_no_price_or_part_comes_from_the_row_of_a_held_out_year():
    rows = [("A", 2025, 999, 2), ("B", 2025, 7, 3), ("C", 2025, 999, 1)]
    rows += [("A", 2024, 10, 2), ("C", 2024, 4, 0)]
    table = pd.DataFrame(rows, columns=["sku", "year", "price", "Q1"])
    table["Q2"] = table["Q3"] = table["Q4"] = table["Q1"]
    problem = problem_of(
        table, table, defaults={"lead_time": 3}, settings={"demand_law": "poisson"}
    )
    plan = pd.DataFrame({"sku": ["A", "C"], "stock": [1, 1]})
    assert jaxinv.backtest(problem, 4, plan).investment == 10 + 4
    assert jaxinv.backtest(problem, 4, method="greedy").investment == 5 * 10  # Poisson(2) again


@pytest.mark.parametrize("scope", [{"sku": "B"}, {"Class": "new"}])
@pytest.mark.parametrize("limit", [{"min_stock": 1}, {"min_fill_rate": 0.99}])
def test_the_target_of_a_part_that_came_later_is_left_out(scope, limit):
    ledger = dearer_ledger().assign(Class=["old"] * 8 + ["new"])
    problem = jaxinv.Problem(
        model="reorder-point",
        time_unit="month",
        parts=ledger,
        history=ledger,
        targets=[scope | limit, {"min_fill_rate": 0.9}],
        defaults={"holding_rate": 0.02},
        settings={"demand_law": "poisson"},
    )
    result = jaxinv.backtest(problem, 2, method="greedy")
    assert result.targets["achieved"].tolist() == [pytest.approx(4 / 7)]
    assert any("first occur in the held-out" in warning for warning in result.warnings)
    assert "Fill rate, all demand" in summary(result, observed_network(problem))


KINDS = {
    "lumpy": (80, 24, {}),
    "drifting": (80, 24, {"drift": 0.15}),
    "short": (80, 8, {"orders": 0.4}),
    "half unseen": (160, 24, {"turnover": 0.75}),
    "several locations": (30, 24, {"locations": 3}),
}


def replayed(plan, parts, history, first):
    """The fill rate from period `first` on, with each total as one order at a random time."""
    demand = history.filter(like="20").to_numpy()
    lead_times = history[["sku"]].merge(parts)["lead_time [month]"].to_numpy()
    time = np.arange(demand.shape[1]) + np.random.default_rng(0).random(demand.shape)
    ago = time[:, first:, None] - time[:, None]
    due = ((ago > 0) & (ago < lead_times[:, None, None])) @ demand[..., None]
    filled = np.clip(plan["stock"].to_numpy()[:, None] - due[..., 0], 0, demand[:, first:])
    return filled.sum() / demand[:, first:].sum()


def test_promises_hold_within_their_intervals_at_about_the_stated_rate():
    errors, inside, widths = [], [], []
    for count, periods, kind in KINDS.values():
        for seed in range(6):
            parts, history = draw_history(count, periods * 3 // 2, seed, **kind)
            known = problem_of(parts, history.iloc[:, : -periods // 2])
            result = jaxinv.solve(known, "lagrangian")
            achieved = replayed(result.plan, parts, history, periods)
            low, high = result.fill_rate_interval
            errors.append(achieved - result.fill_rate)
            inside.append(low <= achieved <= high)
            widths.append(high - low)
    assert sum(inside) >= 24  # of 30; fewer has a chance of 3% at a rate of 90%
    assert abs(np.mean(errors)) < 0.02
    assert np.mean(widths) < 1.5 * 2 * 1.645 * np.std(errors)


def test_a_given_plan_is_replayed_by_hand_rules():
    stock = [{"sku": "A", "reorder_point": 1, "order_quantity": 4}]
    problem = by_day({"lead_time": 1.5}, [3, 0, 4, 1, 6, 2], stock=stock)
    plan = pd.DataFrame({"sku": ["A"], "stock": [5]})
    result = jaxinv.backtest(problem, 3, plan)
    # One for one, the shelf holds 1, 4 and 0 before the last three orders. With lots of 4, the
    # order of the 3rd arrives on the 5th, and that of the 4th on the 6th: it holds 0, 1 and 0.
    assert result.targets["achieved"].tolist() == [pytest.approx(5 / 9)]
    assert result.plans.set_index("rule")["fill_rate_achieved"]["today"] == pytest.approx(1 / 9)
    whole = jaxinv.backtest(problem, plan=plan)
    assert whole.fill_rate_achieved == pytest.approx(12 / 16)
    assert any("very periods" in warning for warning in whole.warnings)


@pytest.mark.parametrize(("rule", "reorders"), [("fixed-lot", 3), ("min-max", 1)])
def test_replayed_reorders_are_paid_for(rule, reorders):
    problem = by_day(
        {"lead_time": 1.5, "order_cost": 7},
        [3, 0, 4, 1, 6, 2],
        stock=[{"sku": "A", "reorder_point": 1, "order_quantity": 4}],
        settings={"rule": rule},
    )
    # Demand so far is 7, then 8, 14 and 16. Each passes a multiple of 4; only 14 is 4 past 7.
    result = jaxinv.backtest(problem, 3)
    today = result.plans.set_index("rule").loc["today"]
    assert today["ordering_cost"] == pytest.approx(7 * reorders / 3)


@pytest.mark.parametrize(("order_cost", "filled"), [(0, 1.8), (7, 0.6 + 0.2 + 0.6)])
def test_a_lot_of_one_is_a_whole_unit_only_for_a_part_with_lots(order_cost, filled):
    problem = by_day({"lead_time": 1, "order_cost": order_cost}, [0.6] * 5)
    result = jaxinv.backtest(problem, 3, pd.DataFrame({"sku": ["A"], "stock": [1]}))
    # In whole units, the five orders find 1, 0.4, 0.8, 0.2 and 0.6 on the shelf.
    assert result.fill_rate_achieved == pytest.approx(filled / 1.8)


@pytest.mark.parametrize(("lead_time", "share"), [(4, None), (5, "11%"), (60, "100%")])
def test_a_lead_time_that_reaches_back_past_the_history_gets_a_warning(lead_time, share):
    result = jaxinv.backtest(by_day({"lead_time": lead_time}, [3, 0, 4, 1, 6, 2]), 3)
    # The unit of the 4th, of 9, finds three days on order. A lead time of 5 would have four.
    warned = [text for text in result.warnings if text.startswith("Shelves start full")]
    assert [f" {share} of" in text for text in warned] == [True] * bool(share)


def test_an_ignored_column_of_todays_stock_and_a_saving_of_nothing_are_told():
    stock = [{"sku": "A", "stock": 3, "reorder_point": 9, "order_quantity": 1}]
    problem = by_day({"price": 6.13, "lead_time": 2}, [5] * 8, stock=stock)
    result = jaxinv.backtest(problem, 2)
    assert any(text.startswith("Today's stock: stock is not") for text in result.warnings)
    # Two days' demand is the least stock that fills every order, and today's is just that.
    assert "The same service for no more" in summary(result, observed_network(problem))


def test_with_order_costs_the_saving_counts_them_and_every_rule_keeps_minimum_orders(tables):
    problem = problem_of(*tables, defaults={"order_cost": 20, "min_order": 5})
    result, network = jaxinv.backtest(problem, 12), observed_network(problem)
    assert "a month for ordering" in summary(result, network)
    assert (result.plan["units_asked"] == 0).any()
    assert (result.curve["units"] >= 4 * len(result.plan)).all()


@pytest.mark.parametrize("holdout", [0, -1, 33, 36, 100, 2.5, True])
def test_a_holdout_must_leave_enough_to_fit(tables, holdout):
    with pytest.raises(jaxinv.InputError, match="Hold out from 1 to 32 months"):
        jaxinv.backtest(problem_of(*tables), holdout)


def test_other_refusals(tables, configs):
    parts, history = tables
    with pytest.raises(jaxinv.InputError, match="this problem has none"):
        jaxinv.backtest(jaxinv.load(configs / "storeroom" / "problem.toml"))
    with pytest.raises(jaxinv.InputError, match="needs 4 to fit and one to replay"):
        jaxinv.backtest(problem_of(parts, history.iloc[:, :5]))
    with pytest.raises(jaxinv.InputError, match="no demand from 2024-12 on"):
        jaxinv.backtest(problem_of(parts, history.assign(**{"2024-12": 0})), 1)


def test_a_target_beyond_the_history_gets_a_warning(tables):
    result = jaxinv.solve(problem_of(*tables, target=0.995), "lagrangian")
    assert any("beyond what the history can support" in text for text in result.warnings)


def test_the_command_reports_the_example(configs, tmp_path, capsys):
    problem = str(configs / "lumpy-history" / "problem.toml")
    for name in ("result.json", "plan.xlsx", "buy-list.csv", "notes.txt"):
        (tmp_path / name).write_text("of an earlier solve")
    assert run(["backtest", problem, "--holdout", "12", "--out", str(tmp_path)]) == 0
    left = {path.name for path in tmp_path.iterdir()}
    assert left == {"result.json", "plan.csv", "report.html", "notes.txt"}
    assert "The same service for" in capsys.readouterr().out
    result = json.loads((tmp_path / "result.json").read_text())
    low, high = result["fill_rate_interval"]
    assert low < result["fill_rate_achieved"] == result["targets"][0]["achieved"] < high
    assert not [text for text in result["warnings"] if "max_cover" not in text]
    for rival in result["plans"][1:]:
        assert rival["same_units_investment"] < 0.7 * rival["investment"]
        assert rival["same_service_investment"] == pytest.approx(rival["investment"], rel=0.2)
        assert rival["same_investment_fill_rate"] > rival["fill_rate_achieved"]
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Achieved service against investment" in page
    assert result["misses"][0]["sku"] in page

    again = ["backtest", problem, "--holdout", "12", "--plan", str(tmp_path / "plan.csv"), "--json"]
    assert run(again) == 0
    assert json.loads(capsys.readouterr().out)["fill_rate_achieved"] == result["fill_rate_achieved"]


def test_the_same_service_is_no_worse_by_lines_or_by_value():
    rates = [[0.5, 0.4, 0.1], [0.9, 0.75, 0.4], [0.99, 0.95, 0.8]]
    curve = pd.DataFrame(rates, columns=FILL_RATES).assign(rule="plan", investment=[10, 100, 1000])
    plans = pd.DataFrame([[0.9, 0.75, 0.4], [0.9, 0.7, 0.8], [0.9, 0.92, 0.91]], columns=FILL_RATES)
    plans = beside_curve(plans.assign(rule="today", investment=500), curve)
    assert plans["same_units_investment"].tolist() == pytest.approx([100] * 3)
    assert plans["same_service_investment"].tolist() == pytest.approx(
        [100, 1000, np.nan], nan_ok=True
    )
    said = [
        f"{fact.value} {fact.note}"
        for fact in _savings(SimpleNamespace(plans=plans.loc[[0, 0, 1, 2]]))
    ]
    assert said[0].startswith("The same service for 400 less") and "but" not in said[0]
    assert said[1].startswith("The same service for 500 more or as many units for 400 less, but")
    assert "same service" not in said[2] and "40.0% against 91.0% by value" in said[2]


@pytest.mark.parametrize(("last", "tone"), [(3, "good"), (9, "bad")])
def test_a_missed_target_is_never_under_a_green_tile(last, tone):
    history = [
        {"sku": sku, **{f"2024-0{month}": units for month in range(1, 6)}, "2024-06": end}
        for sku, units, end in (("A", 3, last), ("B", 300, 300))
    ]
    problem = jaxinv.Problem(
        model="reorder-point",
        time_unit="month",
        parts=[{"sku": sku, "holding_cost": 1, "lead_time": 1} for sku in "AB"],
        history=history,
        targets=[{"sku": "A", "min_fill_rate": 0.99}],
        settings={"demand_law": "poisson"},
    )
    result = jaxinv.backtest(problem, 1, pd.DataFrame({"sku": ["A", "B"], "stock": [7, 500]}))
    assert result.fill_rate_achieved > result.fill_rate - 0.01
    assert facts(result, observed_network(problem))[1].tone == tone
