"""Today's position and the orders that follow, each worked by hand."""

import pandas as pd
import pytest
from scipy import stats

import jaxinv
from tests.monthly.helpers import rows, store


def under(levels, problem):
    return jaxinv.evaluate(problem, pd.DataFrame(levels))


def test_what_is_on_order_is_not_bought_again():
    position = [{"sku": "A", "on_hand": 5, "on_order": 50}]
    result = jaxinv.solve(store(stock=[{"sku": "A", "stock": 40}], position=position))
    assert (result.plan["stock"].item(), result.purchase, len(result.orders)) == (40, 0, 0)
    assert rows(result.buy_list, "action", "units") == [("surplus", 15)]
    assert rows(result.cancellations, "sku", "units", "value") == [("A", 15, 1500)]


def test_rows_add_up_and_backorders_are_owed():
    position = [
        {"sku": "A", "on_hand": 2.5},
        {"sku": "A", "on_hand": -1.5, "backorders": 9},
        {"sku": "A", "on_order": 3},
    ]
    result = jaxinv.solve(store(position=position))
    assert rows(result.orders, "units", "value", "position", "due", "reason") == [
        (45, 4500, -5, "2026-01-31", "Backorders")
    ]
    assert (result.buy_list["units"].sum(), result.purchase) == (45, 4500)


def test_keep_owned_keeps_the_position_and_not_the_level():
    tables = {"stock": [{"sku": "A", "stock": 90}], "settings": {"keep_owned": True}}
    result = jaxinv.solve(store(position=[{"sku": "A", "on_hand": 47}], **tables))
    assert result.plan["stock"].item() == 47


@pytest.mark.parametrize(
    ("rule", "expected"), [("fixed-lot", [0, 12, 24, 36]), ("min-max", [0, 12, 24, 30])]
)
def test_an_order_follows_the_rule_in_whole_packs(rule, expected):
    held = dict(zip("ABCD", (21, 20, 8, 3), strict=True))
    held["D"] -= 7 * (rule == "fixed-lot")
    parts = [{"sku": sku, "pack_size": 6, "Vendor": "ZY"[sku == "C"]} for sku in held]
    position = [{"sku": sku, "on_hand": units} for sku, units in held.items()]
    levels = {"sku": list(held), "reorder_point": 20, "order_quantity": 12}
    orders = under(levels, store(parts, position=position, settings={"rule": rule})).orders
    assert rows(orders, "supplier", "sku", "units") == [
        ("Y", "C", expected[2]),
        ("Z", "D", expected[3]),
        ("Z", "B", expected[1]),
    ]


def test_only_units_in_hand_are_moved_and_the_rest_is_bought_or_cancelled():
    position = [
        {"sku": "A", "location": "North", "on_hand": 4, "on_order": 20},
        {"sku": "A", "location": "South", "on_hand": 1},
    ]
    demand = [{"sku": "A", "location": name, "rate": 0.2} for name in ("North", "South")]
    levels = {"sku": "A", "location": ["North", "South"], "stock": 10}
    result = under(levels, store(demand=demand, position=position))
    assert rows(result.orders, "action", "location", "units") == [
        ("move", "South", 4),
        ("buy", "South", 5),
    ]
    assert result.orders["from"][0] == "North"
    assert rows(result.cancellations, "location", "units") == [("North", 10)]


def test_a_base_orders_from_its_depot():
    problem = store(
        model="two-echelon",
        demand=[{"sku": "A", "location": "Base", "rate": 0.1}],
        position=[{"sku": "A", "location": "depot", "on_hand": 4}],
        defaults={"ship_time": 2},
    )
    orders = under({"sku": "A", "location": ["depot", "Base"], "stock": [5, 2]}, problem).orders
    assert rows(orders, "action", "location", "units") == [("move", "Base", 2), ("buy", "depot", 3)]


@pytest.mark.parametrize(("review", "due"), [(0, 7), (31, 18)])
def test_planned_demand_is_ordered_a_lead_time_ahead_and_changes_no_level(review, due):
    dates = {"2025-12-31": 100, "2026-01-31": 7, "2026-02-01": 11, "2026-09-01": 50}
    planned = [{"sku": "A", "date": day, "quantity": units} for day, units in dates.items()]
    defaults = {"review_period": review}
    level = jaxinv.solve(store(defaults=defaults)).plan["stock"].item()
    position = [{"sku": "A", "on_hand": level}]
    result = jaxinv.solve(store(planned=planned, position=position, defaults=defaults))
    assert result.plan["stock"].item() == level
    assert rows(result.orders, "units", "reason") == [(due, "Planned demand")]
    assert any("row 1" in text and "counts as done" in text for text in result.warnings)
    position[0]["on_order"] = 68
    result = jaxinv.solve(store(planned=planned, position=position, defaults=defaults))
    assert result.orders.empty and result.cancellations.empty


def ending(last_order, until="2027-12-31", held=6, keeps=0, **others):
    parts = [{"sku": "A", "End": until, "LTB": last_order, "Keeps": keeps}]
    columns = {"until": "End", "last_order": "LTB", "shelf_life": "Keeps"}
    position = [{"sku": "A", "on_hand": held}]
    return jaxinv.solve(store(parts, "10/year", columns=columns, position=position, **others))


def test_a_last_time_buy_is_the_newsvendors_quantity():
    """Two years at 10 a year are Poisson(20): P(D <= 27) = 0.9475, and P(D <= 28) = 0.9657."""
    orders = ending("2026-02-15").orders
    assert rows(orders, "units", "reason") == [(28 - 6, "Last-time buy, by 2026-02-15")]
    # Costs of 9 to 1 for a unit short and a unit over: P(D <= 25) = 0.888, P(D <= 26) = 0.922.
    by_cost = ending("2026-02-15", targets=None, defaults={"backorder_cost": "180/year"})
    assert by_cost.orders["units"].item() == 26 - 6
    assert ending("2026-02-15", held=28).orders.empty
    # Units that keep for 290 days last a year from today: P(D <= 15) = 0.9513 under Poisson(10).
    assert ending("2026-02-15", keeps=290).orders["units"].item() == 15 - 6


def test_a_depot_makes_the_last_time_buy_for_all_its_bases():
    problem = store(
        [{"sku": "A", "until": "2027-12-31", "last_order": "2026-02-15"}],
        model="two-echelon",
        demand=[{"sku": "A", "location": name, "rate": "5/year"} for name in "NS"],
        position=[
            {"sku": "A", "location": "depot", "on_hand": 4},
            {"sku": "A", "location": "N", "on_hand": 2},
        ],
        columns={"until": "until", "last_order": "last_order"},
        defaults={"ship_time": 2},
    )
    orders = under({"sku": "A", "location": ["depot", "N", "S"], "stock": 2}, problem).orders
    assert rows(orders, "action", "location", "units") == [("move", "S", 2), ("buy", "depot", 22)]


def test_a_last_time_buy_waits_for_its_time_and_is_not_possible_after_it():
    assert rows(ending("2027-01-01", held=0).orders, "reason") == [("Reorder point reached",)]
    assert ending("2025-12-31", held=0).orders.empty


def test_no_order_outlasts_the_demand():
    result = ending("", until="2026-01-10", held=0, defaults={"order_cost": 500})
    assert result.orders["units"].item() == stats.poisson.ppf(0.95, 100 / 365) == 1
    assert ending("", until="2025-12-31").plan["stock"].item() == 0
