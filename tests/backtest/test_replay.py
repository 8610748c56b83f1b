"""The replay against loops over single units, and against cases worked by hand."""

import numpy as np
import pandas as pd
import pytest

import jaxinv
from jaxinv._backtest.days import orders_by_day
from jaxinv._backtest.replay import Levels, Replay
from jaxinv._backtest.textbook import textbook_levels
from jaxinv._problem.problem import network_of
from tests.backtest.helpers import PARTS, PERIODS, network_with, random_levels
from tests.references import replay as reference
from tests.references.network import Tree

FIRST = 5


def assert_agrees(network, levels, by_hand):
    """`by_hand` gets a part and its (time, group, quantity) rows."""
    achieved, orders = Replay(network, network.history, FIRST)(levels), network.history.orders
    expected = np.zeros((3, *network.rate.shape))
    rows = np.c_[orders.period, orders.group, orders.quantity].astype(int)
    for part in range(PARTS):
        own = rows[orders.part == part].tolist()
        for (time, group, quantity), filled, wait in zip(own, *by_hand(part, own), strict=True):
            if time >= FIRST:
                expected[:, part, group] += filled, filled == quantity, wait
    assert 0.2 < achieved.of("fill_rate") < 0.9
    np.testing.assert_allclose(
        [achieved.filled, achieved.lines_filled, achieved.wait], expected, atol=1e-6
    )


@pytest.mark.parametrize(("rule", "review"), [("fixed-lot", 1), ("min-max", 1), ("min-max", 4)])
def test_backorders_with_lots(rule, review):
    network = network_with("reorder-point", settings={"rule": rule}, review_period=review)
    levels = random_levels(network, most_lot=4)

    def by_hand(part, rows):
        served = {}
        for at in range(2):
            own = [(time, quantity) for time, group, quantity in rows if group == at]
            stock, lot = int(levels.stock[part, at]), int(levels.lot[part, at])
            lead_time = network.parts.lead_time[part]
            found = reference.with_backorders(own, stock, lot, lead_time, rule == "min-max", review)
            served[at] = zip(*found, strict=True)
        pairs = [next(served[group]) for _, group, _ in rows]
        return [filled for filled, _ in pairs], [wait for _, wait in pairs]

    assert_agrees(network, levels, by_hand)


def test_laterals_emergencies_and_reserves():
    network = network_with("pooling", emergency_time=0.5, lateral_time=0.125)
    levels = random_levels(network, most_reserve=1)

    def by_hand(part, rows):
        orders = [(*row, levels.reserve[part, row[1]]) for row in rows]
        stock, lead_time = levels.stock[part].astype(int), network.parts.lead_time[part]
        return reference.with_emergencies(orders, stock, lead_time, [[1], [0]], 0.125, 0.5)

    assert_agrees(network, levels, by_hand)


def test_a_depot_and_its_bases():
    network = network_with("two-echelon", ship_time=2)
    levels = random_levels(network)

    def by_hand(part, rows):
        orders = [(time, group + 1, quantity) for time, group, quantity in rows]
        stock, lead_time = levels.stock[part].astype(int), network.parts.lead_time[part]
        return reference.through_depot(orders, stock, lead_time, 2)

    assert_agrees(network, levels, by_hand)


@pytest.mark.parametrize("unmet", ["wait", "emergency"])
def test_a_tree_with_lots_reviews_laterals_and_reserves(unmet):
    """A centre, a branch that orders every third day, and one below that which orders daily."""
    names, every, asks = ["Site 1", "Site 2", "Site 3"], [1, 3, 1], [[], [(2, 0.5)], [(0, 1.5)]]
    locations = {"location": names, "supplier": [None, *names[:2]], "ship_time": [None, 2, 1]}
    lanes = {"from": [names[2], names[0]], "to": names[1:], "lateral_time": [0.5, 1.5]}
    network = network_with(
        "network",
        3,
        {"unmet": unmet},
        {
            "locations": pd.DataFrame({**locations, "asks": [None, names[2], names[0]]}),
            "lanes": pd.DataFrame({**lanes, "lateral_cost": 2}),
            "supply": pd.DataFrame({"location": names, "review_period": every}),
            "targets": [{"min_fill_rate": 0.9, "within": 1}],
        },
        **{"emergency_time": 2, "emergency_cost": 7} if unmet == "emergency" else {},
    )
    stock, lot, reserve = random_levels(network, most_lot=4, most_reserve=2)
    lot[:, 1:], reserve = 1, np.minimum(reserve, stock - lot + 1)
    achieved = Replay(network, network.history, FIRST)(Levels(stock, lot, reserve))

    def review(site, now):
        day = (now // every[site] + 1) * every[site] - 1
        return max(day + (0.9, 0.5, 0)[site], now)

    orders, expected, cost = network.history.orders, np.zeros((3, PARTS, 3)), 0
    for part in range(PARTS):
        times = network.parts.lead_time[part], 2, 1
        sites = [
            {"supplier": site - 1, "asks": asks[site]}
            | {"stock": stock[part, site], "lot": lot[part, site], "reserve": reserve[part, site]}
            for site in range(3)
        ]
        tree = Tree(
            sites,
            review,
            lambda site, now, times=times: now // 1 + times[site],
            2 if unmet == "emergency" else None,
        )
        own = orders.where(orders.part == part)
        tree.run(zip(own.period, own.group, own.quantity, strict=True), PERIODS - 1 / 16)
        sites[0]["lot"] = 0  # what is still missing at the end is ordered then
        tree.look_later(0)
        tree.go_on(np.inf)
        for site, how, units, asked, wait in tree.deliveries:
            counted = units * (asked >= FIRST)
            expected[:, part, site] += counted * np.array([how == "shelf", wait, wait > 1])
            cost += counted * {"lateral": 2, "emergency": 7}.get(how, 0)
    assert 0 < expected[2].sum() < (achieved.units - expected[0]).sum()
    np.testing.assert_allclose([achieved.filled, achieved.wait, achieved.late[1]], expected)
    assert achieved.shipping_cost * (PERIODS - FIRST) == pytest.approx(cost)


def test_a_base_that_repairs_everything_stands_alone():
    alone = network_with("reorder-point")
    alone.parts.lead_time[:] = 3
    based = network_with("two-echelon", ship_time=1, local_repair_share=1, local_repair_time=3)
    levels = random_levels(based)
    at_bases = Levels(levels.stock[:, 1:], levels.lot[:, 1:], levels.reserve)
    np.testing.assert_allclose(
        Replay(based, based.history, FIRST)(levels)[:5],
        Replay(alone, alone.history, FIRST)(at_bases)[:5],
        atol=1e-6,
    )


@pytest.mark.parametrize("model", ["reorder-point", "single-site", "two-echelon"])
def test_levels_that_change_carry_the_shelves_on(model):
    """A depot that never runs out leaves its base alone, with the shipping time."""
    defaults = {"single-site": {"emergency_time": 1}, "two-echelon": {"ship_time": 3}}.get(
        model, {}
    )
    network = network_with(model, 1 + (model == "two-echelon"), **defaults)
    orders, shape, depot = (
        network.history.orders,
        network.location_rate.shape,
        "ship_time" in defaults,
    )
    stocks = 1.0 * np.random.default_rng(1).integers(0, 15, (3, *shape))
    stocks[:, :, 0] += depot * (1000 - stocks[:, :, 0])
    plans = [Levels(stock, np.ones(shape), np.zeros(network.rate.shape)) for stock in stocks]
    achieved, course = Replay(network, network.history, FIRST, (8, 11)).over_time(plans)
    demand = np.zeros((*network.rate.shape, PERIODS))
    np.add.at(demand, (orders.part, orders.group, orders.period), orders.quantity)
    days = np.zeros((*demand.shape, 3))
    for part, group in np.ndindex(network.rate.shape):
        levels = np.repeat(stocks[:, part, group + depot], [7, 3, 5])
        lead_time = 3 if depot else network.parts.lead_time[part]
        by_hand = demand[part, group], levels, lead_time, model != "single-site"
        days[part, group] = reference.under_changing_levels(*by_hand)
    met, bought, on_hand = np.moveaxis(days[:, :, FIRST:], 3, 0)
    np.testing.assert_allclose(achieved.filled, met.sum(axis=2))
    np.testing.assert_allclose(course.bought.sum(axis=1), bought.sum(axis=(1, 2)))
    if depot:
        sent = days[..., 1].sum(axis=1)
        for part, lead_time in enumerate(network.parts.lead_time.astype(int)):
            on_hand[part, 0] += 1000 - np.convolve(sent[part], np.ones(lead_time))[FIRST:PERIODS]
    np.testing.assert_allclose(course.on_hand, on_hand.sum(axis=1), atol=1e-9)
    price = network.parts.price
    value = price @ met.sum(axis=(1, 2)) / (price @ demand[..., FIRST:].sum(axis=(1, 2)))
    assert achieved.of("value_fill_rate") == pytest.approx(value)


def test_totals_are_split_into_equal_orders_within_their_period():
    row = {"sku": "A", "2024-01": 12, "2024-02": 0, "2024-03": 1, "2024-04": 11}
    orders = orders_by_day(one_part([row], 1).history, 1.0)
    # Half the mean of 144, 1 and 100 is 40.8, and the mean total 6. So the size is 6.8.
    assert orders.quantity.tolist() == [6, 6, 1, 5.5, 5.5]
    assert np.digitize(orders.time, [30, 61, 91, 122]).tolist() == [0, 0, 2, 3, 3]


def one_part(history, lead_time, **columns):
    part = {"sku": "A", "holding_cost": 1, "lead_time": lead_time, **columns}
    problem = jaxinv.Problem(
        model="reorder-point",
        time_unit="day",
        parts=[part],
        history=history,
        settings={"demand_law": "poisson"},
    )
    return network_of(problem)


def test_a_ledger_is_replayed_by_date_with_fractions():
    days = ["2024-01-01", "2024-01-10", "2024-01-11", "2024-01-11", "2024-03-31"]
    ledger = pd.DataFrame({"sku": "A", "date": days, "quantity": [2.5, 1, 2, 0.75, 3]})
    network = one_part(ledger, 10)
    achieved = Replay(network, network.history, 0)(Levels(*np.array([[[3.0]], [[1]], [[0]]])))
    # Half a unit waits a day. On the 11th, 2.5 units arrive: 2 are left for the first order, and
    # the second waits for those of the 10th.
    assert achieved.filled.item() == pytest.approx(2.5 + 0.5 + 2 + 0 + 3)
    assert achieved.wait.item() == pytest.approx(0.5 * 1 + 0.75 * 9)
    assert achieved.of("line_fill_rate") == pytest.approx(3 / 5)


def test_the_textbook_rule_by_hand():
    history = [{"sku": "A", **{f"2024-01-0{day + 1}": q for day, q in enumerate([2, 0, 6, 0])}}]
    network = one_part(history, 3.5, order_cost=25, pack_size=4)
    levels = textbook_levels(network, network.history, 0.95)
    # Four days of mean 2 and variance 8 need 8 + 1.645 * sqrt(32) = 17.3. The EOQ is 10.
    assert (levels.lot.item(), (levels.stock - levels.lot).item()) == (12, 17)
