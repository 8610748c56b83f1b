"""Supersessions, estimates, the end of demand and shelf life; and what may not change a plan."""

import numpy as np
import pytest
from scipy import stats

import jaxinv
from jaxinv._demand.spans import SpanDemand
from jaxinv._problem.problem import network_of
from tests.monthly.helpers import monthly_history, rows, store, store_of

ABC = [{"sku": sku} for sku in "ABC"]


def rates(problem):
    network = network_of(problem)
    return dict(zip(network.parts.sku, network.rate.sum(axis=1), strict=True))


def test_a_successor_is_planned_as_if_it_had_all_the_history():
    demand, late = np.random.default_rng(1).poisson(20, 24), np.arange(24) >= 18
    history = monthly_history(old=demand * ~late, new=demand * late)
    problem = store_of(history, supersessions=[{"sku": "old", "replaced_by": "new"}])
    levels = jaxinv.solve(problem, "greedy").plan.set_index("sku")["stock"]
    as_one = jaxinv.solve(store_of(monthly_history(new=demand)), "greedy").plan["stock"]
    assert levels["old"] == 0 and abs(levels["new"] - as_one.iloc[-1]) <= 1


@pytest.mark.parametrize(("use_up", "position"), [(True, 4 * 6 + 3 + 1 - 6), (False, 3 + 1 - 6)])
def test_demand_and_units_pass_along_a_chain(use_up, position):
    chain = [
        {"sku": "B", "replaced_by": "C", "ratio": 3},
        {"sku": "A", "replaced_by": "B", "ratio": 2, "use_up": use_up},
    ]
    held = [{"sku": "A", "on_hand": 4, "backorders": 1}, *({**p, "on_hand": 1} for p in ABC[1:])]
    targets = [{"min_fill_rate": 0.95}, {"min_stock": 2}]
    problem = store(ABC, 0.5, supersessions=chain, position=held, targets=targets)
    assert rates(problem) == {"A": 0, "B": 0, "C": 0.5 * (6 + 3 + 1)}
    result = jaxinv.solve(problem)
    level = result.plan["stock"].tolist()
    assert level[:2] == [0, 0]
    assert rows(result.orders, "sku", "units") == [("C", level[2] - position)]


def test_a_superseded_part_is_not_ordered_under_its_old_level():
    tables = {"stock": [{"sku": sku, "stock": 9} for sku in "AB"], **links("AB")}
    result = jaxinv.evaluate(store(ABC[:2], position=[{"sku": "A", "on_hand": 4}], **tables))
    assert rows(result.orders, "sku", "units") == [("B", 5)]
    assert network_of(store(ABC[:2], **tables)).owned.tolist() == [0, 18]


def test_a_superseded_level_is_among_the_few_that_change():
    parts = [{"sku": "A", "price": 1}, *ABC[1:]]
    stock = [{"sku": sku, "stock": units} for sku, units in zip("ABC", (1, 80, 500), strict=True)]
    targets = [{"min_fill_rate": 0.95, "max_changes": 0.34}]
    result = jaxinv.solve(store(parts, stock=stock, targets=targets, **links("AB")))
    assert rows(result.changes, "sku", "new") == [("A", 0)]


def test_an_estimate_weighs_as_much_as_its_worth():
    history = monthly_history(known=np.full(24, 20), lumpy=np.tile([0, 0, 0, 60], 6))
    estimates = [
        {"sku": "known", "rate": "600/year", "worth": "6 months"},
        {"sku": "new", "rate": "120/year"},
        {"sku": "twin", "like": "lumpy"},
    ]
    parts = [{"sku": "new"}, {"sku": "twin"}]
    before = rates(store_of(history, parts))
    targets = [{"min_fill_rate": 0.95}, {"max_cover": "2 years"}]
    problem = store_of(history, parts, estimates=estimates, targets=targets)
    after = rates(problem)
    assert after["known"] == pytest.approx(0.8 * before["known"] + 0.2 * 600 / 365, rel=1e-3)
    assert (after["new"], after["twin"]) == pytest.approx((120 / 365, before["lumpy"]))
    levels = jaxinv.solve(problem, "greedy").plan.set_index("sku")["stock"]
    assert 12 <= levels["new"] <= 30  # a lead time's demand is 10
    assert levels["twin"] == pytest.approx(levels["lumpy"], rel=0.25)


def test_what_would_expire_is_not_bought_and_scrap_is_a_cost():
    def solved(shelf_life, rate, **defaults):
        parts, columns = [{"sku": "A", "Keeps": shelf_life}], {"shelf_life": "Keeps"}
        return jaxinv.solve(store(parts, rate, columns=columns, defaults=defaults))

    assert solved("", 1, order_cost=5000).plan["order_quantity"].item() > 400
    assert solved(60, 1, order_cost=5000).plan["stock"].item() <= 90
    # One unit, asked for at the rate r, is scrapped with the chance e^(-r m) once in a cycle of
    # the lead time and (1 - e^(-r m)) / r on the shelf.
    rate, life = 0.3 / 365, 180
    scrapped = np.exp(-rate * life) / (30 + (1 - np.exp(-rate * life)) / rate)
    lasting, perishing = solved("", rate), solved(life, rate)
    assert perishing.plan["stock"].item() == 1
    assert perishing.cost - lasting.cost == pytest.approx(100 * scrapped, rel=0.1)


@pytest.mark.parametrize("variance", [7.0, 30.0])
def test_demand_over_a_span_against_scipy(variance):
    law = stats.nbinom(49 / (variance - 7), 7 / variance) if variance > 7 else stats.poisson(7)
    span, chances = SpanDemand(np.full(3, 7.0), np.full(3, variance)), np.array([1e-4, 0.5, 0.999])
    assert span.quantile(chances).tolist() == law.ppf(chances).tolist()
    left = [law.cdf(np.arange(units)).sum() for units in (0, 5, 20)]
    assert span.left_of(np.array([0, 5, 20])) == pytest.approx(left)


def links(*pairs):
    return {"supersessions": [{"sku": old, "replaced_by": new} for old, new in pairs]}


def dated(**dates):
    parts = [ABC[0], {**ABC[1], **dates}, ABC[2]]
    return {"parts": parts, "columns": {name: name for name in dates}}


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (links("CA", "AB", "BA"), "rows 2, 3: these supersessions form a circle, 'A' > 'B' > 'A'"),
        (links("AB", "BC", "CA"), "rows 1, 2, 3: .* circle"),
        (links("AB", "CC"), "row 2: .* circle"),
        (links("AB", "AC"), "row 2: .* duplicate of row 1"),
        (links("AD"), "row 1, column 'replaced_by': 'D' is not among the parts"),
        (dated(until="2026-02-30"), "row 2, column 'until': '2026-02-30' is not a date"),
        (dated(until="2026-03-01", last_order="2026-03-02"), "row 2, .* after its demand ends"),
        (
            dated(until="2026-03-01")
            | {"planned": [{"sku": "B", "date": "2026-04-01", "quantity": 1}]},
            "planned, row 1, .* parts, row 2",
        ),
        ({"planned": [{"sku": "B", "quantity": 1}]}, "the column 'date' is missing"),
        ({"estimates": [{"sku": "A", "rate": 1, "like": "B"}]}, "row 1: part 'A' has both"),
        ({"estimates": [{"sku": "A", "like": "A"}]}, "row 1: part 'A' is like itself"),
        ({"estimates": [{"sku": "A", "worth": 5}]}, "row 1: part 'A' has no estimate"),
        ({"position": [{"sku": "A", "Qty": 1}]}, "'on_hand' is missing"),
        ({"position": [{"sku": "A", "on_order": -1}]}, "row 1, column 'on_order': -1 is negative"),
        (
            {
                "model": "fleet",
                "structure": [{"sku": "B", "parent": "A", "share": 1}],
                **links("BC"),
            }
            | {"demand": [{"sku": "A", "rate": 1}], "defaults": {"ship_time": 1}},
            "structure, row 1, column 'sku': 'B' is superseded",
        ),
        ({"settings": {"as_of": "soon"}}, "as_of: 'soon' is not a date"),
    ],
)
def test_faults_name_their_rows(tables, message):
    with pytest.raises(jaxinv.InputError, match=message):
        store(**{"parts": ABC, **tables})


@pytest.mark.parametrize("never", ["9999-12-31", "31.12.9999", "00000000", "1753-01-01"])
def test_a_systems_way_to_write_no_date_is_none(never):
    assert rates(store(**dated(until=never)))["B"] == 1
