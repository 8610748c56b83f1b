"""`set` and `scale`."""

import pytest

import jaxinv
from jaxinv._problem.changes import read_set
from jaxinv._problem.problem import network_of
from tests.problem.helpers import problem, refusal, sites, warned

BASE = problem(
    parts=[{"sku": "A", "price": 100, "lead_time": 5}, {"sku": "B", "holding_cost": 3}],
    locations=sites("XYZ", role={"Z": "regular"}, asks={"Z": "Y"}),
    demand=[{"sku": "A", "location": "X", "rate": 2}, {"sku": "B", "location": "Z", "rate": 4}],
    stock=[{"sku": "A", "location": "X", "stock": 3}],
    defaults={"holding_rate": 0.01},
    without=["holding_cost"],
)


def changed(base=BASE, **changes):
    return network_of(base.changed(**changes))


def test_set_overrides_cells_and_defaults_and_leaves_the_original():
    read = changed(set={"lead_time": "1 week", "evaluation": "approximate"})
    assert (read.parts.lead_time.tolist(), read.evaluation) == ([7, 7], "approximate")
    assert read.where("parts", 0, "lead_time") == "set lead_time"
    assert (network_of(BASE).parts.lead_time.tolist(), BASE.evaluation) == ([5, 10], "auto")


def test_values_are_set_then_scaled_and_changes_add_up():
    twice = BASE.changed(set={"rate": 1}, scale={"rate": 2})
    assert changed(twice, scale={"rate": 3}).rate.tolist() == [[6, 0, 0], [0, 0, 6]]
    assert changed(twice, set={"rate": 5}).rate.tolist() == [[5, 0, 0], [0, 0, 5]]


@pytest.mark.parametrize(
    ("changes", "holding_cost", "warns"),
    [
        ({"set": {"holding_cost": 7}}, [7, 7], False),
        ({"scale": {"holding_cost": 2}}, [2, 6], False),
        ({"set": {"price": 500}}, [5, 3], True),
        ({"scale": {"holding_rate": 2}}, [2, 3], True),
    ],
)
def test_holding_costs_follow_or_a_warning_says_why_not(changes, holding_cost, warns):
    read = changed(**changes)
    assert read.parts.holding_cost.tolist() == holding_cost
    assert warned(read, "no effect", "'B'") == warns


def test_stock():
    assert changed(set={"stock": 2}).today.stock.tolist() == [[2, 2, 2], [2, 2, 2]]
    assert changed(scale={"stock": 1.5}).today.stock.tolist() == [[5, 0, 0], [0, 0, 0]]
    assert changed(problem(), set={"stock": 1}).today.stock.tolist() == [[1]]
    assert "no `stock` table" in refusal(problem().changed, scale={"stock": 2})


def test_roles_and_asks():
    assert changed(set={"asks": []}).locations.asks == ((), (), ())
    assert changed(set={"asks": "X"}).locations.asks == ((), (0,), (0,))
    assert changed(set={"role": "regular"}).locations.asks == ((), (), ())
    assert changed(set={"role": "main"}).locations.asks == ((1, 2), (2, 0), (0, 1))


def test_settings():
    base = problem("reallocation", {"ship_time": 0}, settings={"horizon": 30})
    read = changed(base, set={"instants": ["1 week", 20]}, scale={"horizon": 2})
    assert read.settings == {"horizon": 60, "instants": [7, 20]}


def test_a_value_can_be_checked_and_converted_without_building_a_problem():
    assert read_set("pooling", "day", "max_wait", "6 hours") == 0.25
    assert read_set("pooling", "day", "role", "Main") == "main"
    assert "negative" in refusal(read_set, "pooling", "day", "max_wait", -1)


def test_a_change_without_effect_gets_a_warning():
    assert warned(changed(set={"ship_time": 1}), "does not use it")
    assert warned(changed(scale={"emergency_cost": 2}), "no effect")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"set": {"max_wiat": 1}}, "Did you mean 'max_wait'"),
        ({"set": {"window": 1}}, "no such column or setting"),
        ({"set": {"max_wait": -1}}, "set max_wait: -1 is negative"),
        ({"set": {"stock": 1.5}}, "not a whole number"),
        ({"set": {"evaluation": "metric"}}, "Choose from: auto, exact, approximate"),
        ({"scale": {"role": 2}}, "not a number"),
        ({"scale": {"rate": float("inf")}}, "infinite"),
        ({"set": {"min_availability": 0.9}, "scale": {"min_availability": 2}}, "out of range"),
    ],
)
def test_a_bad_change_is_refused(changes, words):
    assert words in refusal(BASE.changed, **changes)


def test_found_stock_follows_set_and_scale(configs):
    cycle = jaxinv.load(configs / "reallocation" / "problem.toml")
    assert changed(cycle, set={"found": 4}, scale={"found": 2}).today.found.tolist() == [[8] * 6]
