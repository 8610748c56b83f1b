"""Orders in a tree of warehouses, each worked by hand."""

import numpy as np
import pandas as pd
from scipy import stats

from jaxinv._api.arguments import plan_from
from jaxinv._api.monthly import orders
from jaxinv._api.stock_changes import order_quantities
from jaxinv._problem.problem import network_of
from tests.monthly.helpers import rows, store

SITES = ["Hub", "North", "South", "Van"]
LEVELS = {"sku": "A", "location": SITES, "stock": [30, 6, 4, 2], "order_quantity": [20, 1, 1, 1]}


def tree(on_hand, part=(), **tables):
    """Hub supplies North and South, and North supplies Van. Hub buys packs of 10."""
    suppliers = zip(SITES[1:], ("Hub", "Hub", "North"), (2, 3, 1), strict=True)
    locations = [{"location": at, "supplier": by, "ship_time": t} for at, by, t in suppliers]
    demand = {"sku": "A", "location": SITES, "rate": [0.1, 0.3, 0.1, 0.05]}
    return store(
        [{"sku": "A", "pack_size": 10, **dict(part)}],
        model="network",
        locations=[{"location": "Hub"}, *locations],
        demand=pd.DataFrame(demand),
        position=pd.DataFrame({"sku": "A", "location": SITES, "on_hand": on_hand}),
        **tables,
    )


def ordered(problem, *columns, **levels):
    network, plan = network_of(problem), plan_from(problem, pd.DataFrame(LEVELS | levels))
    table = orders.orders_table(network, orders.replenishment(network, plan)).fillna("")
    return sorted(rows(table, "location", "from", "units", *columns))


def test_each_site_orders_single_units_once_those_below_it_have():
    assert ordered(tree([14, 5, 1, 0]), "action", "due") == [
        ("Hub", "", 20, "buy", "2026-01-31"),  # 14 - 3 - 3 is at the reorder point of 10 or below
        ("North", "Hub", 3, "move", "2026-01-03"),
        ("South", "Hub", 3, "move", "2026-01-04"),
        ("Van", "North", 2, "move", "2026-01-02"),
    ]


def test_a_supplier_keeps_its_reserve_and_sends_the_rest_to_backorders_first():
    assert ordered(tree([8, 2, -1, 2]), "reason", "due", reserve=[2, 0, 0, 0]) == [
        ("Hub", "", 20, "Reorder point reached", "2026-01-31"),
        ("North", "Hub", 1, "Reorder point reached", "2026-01-03"),
        ("North", "Hub", 3, "Reorder point reached; waits for stock at Hub", ""),
        ("South", "Hub", 5, "Backorders", "2026-01-04"),
    ]


def test_a_surplus_goes_to_a_branch_first_and_then_back_to_the_buyer():
    assert ordered(tree([9, 6, 11, 0])) == [("Hub", "South", 5), ("Van", "South", 2)]


def test_the_buyer_makes_the_last_time_buy_for_all():
    dates = {"until": "2026-04-11", "last_order": "2026-02-01"}
    problem = tree([30, 6, 4, 2], dates, columns={name: name for name in dates})
    lacking = stats.poisson.ppf(0.95, 0.55 * 100) - 42
    assert ordered(problem) == [("Hub", "", np.ceil(lacking / 10) * 10)]


def test_planned_demand_at_a_branch_is_ordered_the_whole_chains_time_ahead():
    dates = {"2026-02-03": 21, "2026-02-04": 100}  # 30 + 2 + 1 days ahead, and one more
    planned = [{"sku": "A", "location": "Van", "date": d, "quantity": n} for d, n in dates.items()]
    assert ordered(tree([30, 6, 4, 2], planned=planned))[0] == ("Hub", "", 20)


def test_a_shelf_life_caps_a_supplier_by_all_the_demand_that_it_serves():
    problem = tree(0, {"shelf_life": 300}, columns={"shelf_life": "shelf_life"})
    days = np.array([330, 332, 333, 333])
    expected = np.ceil(days * np.array([0.55, 0.35, 0.1, 0.05]))
    assert network_of(problem).stock_limits.most[0].tolist() == expected.tolist()


def test_a_buy_list_rounds_the_whole_tree_to_packs():
    held, planned = np.array([[28, 0, 3, 2]]), np.array([[30, 6, 4, 2]])
    network = network_of(tree(0))
    assert order_quantities(network, held, planned).tolist() == [[3, 6, 1, 0]]
