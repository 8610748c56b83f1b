"""A small network from its solve to the monthly tables, the comparisons and the report."""

import base64
import re

import numpy as np
import pandas as pd
import pytest

import jaxinv
from jaxinv._api.advice import advice_on
from jaxinv._api.monthly.trends import trends_of
from jaxinv._models import declared
from jaxinv._problem.problem import network_of, observed_network
from jaxinv._reports import locations
from jaxinv._reports.report import result_page
from tests.monthly.helpers import monthly_history, rows, store

SITES, RATES = ["Hub", "North", "South"], [0.03, 0.05, 0.02]
PARTS = [{"sku": "A", "price": 40, "pack_size": 4}, {"sku": "B", "price": 300}]
TARGETS = [{"min_fill_rate": 0.8}, {"min_fill_rate": 0.95, "within": 1}]


def cells(**columns):
    return pd.DataFrame({"sku": np.repeat(["A", "B"], 3), "location": SITES * 2, **columns})


def dealer(asks=("South > Hub", "Hub"), supplier="Hub", **given):
    branches = [
        {"location": site, "supplier": supplier, "ship_time": supplier and 3, "asks": order}
        for site, order in zip(SITES[1:], asks, strict=True)
    ]
    usual = {"targets": TARGETS, "demand": cells(rate=RATES * 2), "defaults": {"lateral_time": 1}}
    if "history" in given:
        del usual["demand"]
    return store(
        PARTS, model="network", locations=[{"location": "Hub"}, *branches], **usual | given
    )


@pytest.fixture(scope="module")
def month():
    stock = cells(stock=[20, 0, 9, 9, 0, 0], order_quantity=[4, *[1] * 5], reserve=[7, *[0] * 5])
    targets = [*TARGETS, {"sku": "A", "location": "South", "max_changes": 0}]
    problem = dealer(stock=stock, position=cells(on_hand=[1, 0, 9, 1, 0, 0]), targets=targets)
    result = jaxinv.solve(problem)
    return result, network_of(problem), advice_on(result, network_of(problem))


def test_after_the_orders_every_site_is_within_its_levels(month):
    result, network, _ = month
    held = pd.Series(network.owned_at.ravel(), pd.MultiIndex.from_frame(cells()))
    for line in result.orders.to_dict("records"):
        held[line["sku"], line["location"]] += line["units"]
        if line["action"] == "move":
            held[line["sku"], line["from"]] -= line["units"]
    plan, bought = result.plan, result.orders[result.orders["action"] == "buy"]
    assert (held.to_numpy() > plan["reorder_point"]).all() and (held.to_numpy() <= plan.stock).all()
    assert set(bought["location"]) == {"Hub"} and bought.set_index("sku")["units"]["A"] % 4 == 0


def test_the_buy_list_is_whole_packs_and_ends_at_the_plans_service(month):
    result = month[0]
    lines = result.buy_list
    assert lines.query("action == 'buy' and sku == 'A'")["units"].sum() % 4 == 0
    assert lines["fill_rate"].iloc[-1] == pytest.approx(result.fill_rate)


def test_changes_keep_a_locked_level_and_upload_the_reserve(month):
    result, _, advice = month
    changes = result.changes.set_index(["sku", "location"])
    assert ("A", "South") not in changes.index and result.plan["stock"][2] == 9
    assert changes.loc[("A", "Hub"), "old_reserve"] == 7
    assert list(advice.upload) == ["sku", "location", "stock", "order_quantity", "reserve"]
    assert advice.overview["forecast"][0] == pytest.approx(365 * sum(RATES))
    assert ("Short before the next delivery", "B", "Hub") in rows(
        result.exceptions, "kind", "sku", "location"
    )


def test_the_report_draws_each_site_and_flow(month):
    result, network, advice = month
    table = locations.by_location(result, network)
    assert table["fill_rate"] @ table["demand"] == pytest.approx(result.fill_rate * 2 * sum(RATES))
    assert table["investment"].sum() == result.investment
    page = result_page(result, network, advice)
    image = re.search(r'base64,([^"]+)" alt="Plot: The network"', page)[1]
    texts = re.findall(r">([^<>]+)</text>", base64.b64decode(image).decode())
    assert {*SITES, "73", "Resupply", "Given when asked"} <= set(texts)  # 0.2 a day are bought
    assert "Fill rate within 1 day, all demand" in page


def test_a_first_sale_at_one_more_branch_is_no_new_demand():
    late = [0] * 23 + [1]
    history = monthly_history(steady=0, a=[1] * 24, b=late, c=late)
    history = history.assign(sku=["A", "A", "B"], location=["North", "South", "South"])
    began = trends_of(observed_network(dealer(history=history))).began
    assert began.tolist() == [[False] * 3, [False, False, True]]


@pytest.mark.parametrize(
    ("name", "written"),
    [
        ("sites-alone", {"supplier": None, "asks": (None, None)}),
        ("no-laterals", {"asks": (None, None)}),
        ("no-neighbours", {"asks": ("Hub", "Hub")}),
        ("no-reserve", {"settings": {"use_reserve": False}}),
    ],
)
def test_an_alternative_is_the_problem_as_a_user_would_write_it(name, written):
    change, targets = declared()["network"].alternatives[name], [*TARGETS, {"max_cover": 30}]
    made = change(network_of(dealer(targets=targets)))
    expected = network_of(dealer(targets=targets, **written))
    assert made.locations.asks == expected.locations.asks and made.settings == expected.settings
    assert made.locations.supplier.tolist() == expected.locations.supplier.tolist()
    assert np.array_equal(made.supply_times, expected.supply_times)
    assert (made.stock_limits.most >= expected.stock_limits.most).all()
    assert change(expected) is None


def test_compare_gives_what_each_piece_is_worth():
    problem = dealer(asks=(None, None), targets=TARGETS[:1], settings={"use_reserve": False})
    result = jaxinv.compare(problem)
    alone = jaxinv.solve(store(PARTS, demand=cells(rate=RATES * 2), targets=TARGETS[:1]))
    found = result.comparisons.set_index("alternative").loc["sites-alone"]
    assert found["saving"] == pytest.approx(alone.cost - result.cost) and found["saving"] > 0
