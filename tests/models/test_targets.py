"""Overlapping targets of mixed measures and scopes, against brute force."""

import numpy as np
import pytest

import jaxinv
from jaxinv import research
from jaxinv._problem.problem import network_of
from tests.references.loss_networks import erlang_loss
from tests.references.portfolios import check_bound, least_cost
from tests.references.targets import POLICIES, tables_and_limits

MOST = 7
CLASSES = ["H", "L", "H"]
DEFAULTS = {"holding_rate": 0.001, "lead_time": 1, "emergency_time": 2}


def random_case(model, seed):
    """A problem of three parts and two groups, its rows of `targets`, and the stock to keep."""
    random = np.random.default_rng([seed, len(model)])
    skus, has_sites = ["a", "b", "c"], model in ("pooling", "two-echelon")
    place = "location" if has_sites else "group"
    stock_place = (
        {"location": str(random.choice(["X", "Y", "depot"][: 2 + (model == "two-echelon")]))}
        if has_sites
        else {}
    )
    rows = [
        {"min_fill_rate": random.uniform(0.7, 0.9)},
        {"Class": "H", "min_fill_rate": random.uniform(0.8, 0.93)},
        {place: "X", "max_wait": random.uniform(0.02, 0.1)},
        {"sku": "b", place: "Y", "min_fill_rate": random.uniform(0.6, 0.9), "max_wait": 0.2},
        {"sku": "a", "min_stock": int(random.integers(1, 4))} | stock_place,
        {"Class": "L", "max_stock": int(random.integers(1, 4))} | stock_place,
        {"sku": "c", "max_stock": int(random.integers(2, 4))},
    ]
    if model == "two-echelon":
        rows.append({"Class": "H", "max_backorders": random.uniform(0.03, 0.2)})
    targets = [row for at, row in enumerate(rows) if at == seed % 3 or random.random() < 0.55]
    owned = np.array([random.integers(3, 7), random.integers(0, 3), 0]) if seed % 3 == 2 else None
    defaults = {"emergency_time": 1, "emergency_cost": random.choice([0, 3])}
    defaults |= {"pooling": {"lateral_time": 0.2, "lateral_cost": 1}}.get(model, {})
    if model == "two-echelon":
        defaults = {"ship_time": 0.4, "pipeline_holding": bool(seed % 2)}
    problem = jaxinv.Problem(
        model=model,
        time_unit="day",
        evaluation="graves" if model == "two-echelon" and seed % 4 == 3 else "exact",
        parts=[
            {
                "sku": sku,
                "Class": kind,
                "holding_cost": random.uniform(1, 6),
                "lead_time": random.uniform(0.5, 1.2),
            }
            for sku, kind in zip(skus, CLASSES, strict=True)
        ],
        demand=[
            {"sku": sku, place: at, "rate": random.uniform(0.1, 0.6)} for sku in skus for at in "XY"
        ],
        targets=targets,
        stock=None
        if owned is None
        else [
            {"sku": sku, "stock": units, "location": "X" if has_sites else None}
            for sku, units in zip(skus, owned, strict=True)
        ],
        settings={"keep_owned": owned is not None},
        defaults=defaults | ({"max_wait": 0.15} if seed % 2 else {}),
    )
    return problem, targets, owned


def optimum_of(problem, targets, owned):
    tables, limits = tables_and_limits(network_of(problem), targets, CLASSES, MOST, owned)
    return least_cost(tables, limits)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("model", POLICIES)
def test_against_brute_force(model, seed):
    problem, targets, owned = random_case(model, seed)
    optimum, result = optimum_of(problem, targets, owned), jaxinv.solve(problem, gap=0)
    if optimum == np.inf:
        assert result.status == "infeasible"
        assert "contradict" in result.warnings[0] and "max_stock" in result.warnings[0]
        return
    assert (result.status, result.cost) == ("optimal", pytest.approx(optimum, rel=1e-6))
    assert result.targets.met.all()


@pytest.mark.parametrize("method", ["greedy", "lagrangian", "column-generation", "item"])
@pytest.mark.parametrize("model", POLICIES)
def test_every_method_meets_the_targets(model, method):
    problem, targets, owned = random_case(model, 0)
    kept = [row for row in targets if "max_stock" not in row]
    problem = problem.changed(set={"max_stock": MOST})
    optimum = optimum_of(problem, kept, owned)
    result = jaxinv.solve(problem, method)
    assert result.targets.met.all()
    check_bound(result, optimum)


def one_site(targets, **more):
    return jaxinv.Problem(
        **{
            "model": "single-site",
            "time_unit": "day",
            "parts": [
                {"sku": "007", "price": 10, "Class": "H"},
                {"sku": "b", "price": 1, "Class": "L"},
            ],
            "demand": [{"sku": "007", "rate": 1}, {"sku": "b", "rate": 3}],
            "targets": targets,
            "defaults": DEFAULTS,
        }
        | more
    )


def test_the_result_has_a_row_for_each_target():
    problem = one_site(
        [{"min_fill_rate": "90%"}, {"class": "H", "max_wait": "3 hours", "max_stock": 2}]
    )
    plan = [{"sku": "007", "stock": 3}, {"sku": "b", "stock": 6}]
    result = jaxinv.evaluate(problem.changed(set={"stock": 1}), plan)
    lost = erlang_loss(3, 1), erlang_loss(6, 3)
    fill_rate = 1 - (lost[0] + 3 * lost[1]) / 4
    assert [tuple(row.values()) for row in result.to_dict()["targets"]] == [
        ({}, "min_fill_rate", "fill_rate", 0.9, pytest.approx(fill_rate), True, None),
        ({"class": "H"}, "max_wait", "wait", 0.125, pytest.approx(2 * lost[0]), True, None),
        ({"class": "H"}, "max_stock", "stock", 2, 3, False, None),
    ]
    assert (result.status, result.fill_rate) == ("infeasible", pytest.approx(fill_rate))
    assert (result.investment, result.purchase) == (36, 25)
    assert "max_stock of 2 for class 'H'" in result.warnings[0]


def test_set_changes_the_rows_that_have_a_limit_or_adds_one():
    problem = one_site([{"Class": "H", "min_fill_rate": 0.5}, {"sku": "b", "max_wait": 1}])

    def rows(**changes):
        targets = network_of(problem.changed(**changes)).targets
        return [(target.name, target.limit, target.subject) for target in targets]

    assert rows(set={"min_fill_rate": 0.9, "min_stock": 2}, scale={"max_wait": 0.5}) == [
        ("min_fill_rate", 0.9, "Class 'H'"),
        ("max_wait", 0.5, "sku 'b'"),
        ("min_stock", 2, "all parts"),
    ]
    assert rows(set={"max_wait": 3})[1:] == [("max_wait", 3, "sku 'b'")]


@pytest.mark.parametrize(
    ("targets", "named"),
    [
        ([{"min_stock": 3}, {"sku": "b", "max_stock": 2}], ["min_stock of 3", "max_stock of 2"]),
        ([{"min_fill_rate": 0.9}, {"Class": "L", "max_stock": 2}], ["90%", "max_stock of 2"]),
        ([{"sku": "b", "min_fill_rate": 1}], ["min_fill_rate of 100% for sku 'b'"]),
    ],
)
def test_targets_that_cannot_be_met_are_named(targets, named):
    result = jaxinv.solve(one_site(targets))
    assert result.status == "infeasible"
    assert all(text in result.warnings[0] for text in named)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"max_backorders": 1}, "no limit max_backorders.*max_wait, min_fill_rate, min_stock"),
        ({"Class": "M", "min_fill_rate": 0.9}, "row 1.*Class 'M' matches nothing"),
        ({"Class": "L", "sku": "007", "max_stock": 1}, "matches nothing"),
        ({"sku": "7", "max_stock": 1}, "Did you mean '007'"),
        ({"Clas": "H", "min_fill_rate": 0.9}, "Did you mean 'Class'"),
        ({"sku": "b"}, "there is no limit"),
        ({"min_fill_rate": 95}, "95"),
    ],
)
def test_bad_rows(row, message):
    with pytest.raises(jaxinv.InputError, match=message):
        one_site([row])


def test_a_column_of_parts_with_a_limits_name_changes_nothing():
    parts = [{"sku": "007", "price": 10, "Min stock": 9}, {"sku": "b", "price": 1, "Min stock": 9}]
    result = jaxinv.solve(one_site([{"min_fill_rate": 0.01, "Remarks": "low"}], parts=parts))
    assert list(result.plan.stock) == [0, 1]


def test_a_target_for_each_part_beside_one_for_all():
    random = np.random.default_rng(5)
    loads, prices, wanted = (
        random.uniform(0.2, 3, 10),
        random.uniform(1, 30, 10),
        random.uniform(0.5, 0.95, 10),
    )
    problem = one_site(
        [{"sku": f"p{at}", "min_fill_rate": share} for at, share in enumerate(wanted)]
        + [{"min_fill_rate": 0.93}],
        parts=[{"sku": f"p{at}", "holding_cost": price} for at, price in enumerate(prices)],
        demand=[{"sku": f"p{at}", "rate": load} for at, load in enumerate(loads)],
    )
    cost, lost = np.zeros(1), np.zeros(1)
    for load, price, share in zip(loads, prices, wanted, strict=True):
        stock = np.array([s for s in range(14) if erlang_loss(s, load) <= 1 - share])
        cost = np.add.outer(cost, price * stock).ravel()
        lost = np.add.outer(lost, [load * erlang_loss(s, load) for s in stock]).ravel()
        order = np.lexsort((lost, cost))  # keep those that no cheaper choice beats
        kept = order[lost[order] <= np.minimum.accumulate(lost[order])]
        cost, lost = cost[kept], lost[kept]
    result = jaxinv.solve(problem, gap=0)
    assert (result.status, result.cost) == (
        "optimal",
        pytest.approx(cost[lost <= 0.07 * loads.sum()].min()),
    )
    fill_rates = [1 - erlang_loss(*pair) for pair in zip(result.plan.stock, loads, strict=True)]
    np.testing.assert_allclose(result.targets.value[:10], fill_rates)
    capped = jaxinv.solve(problem.changed(set={"max_stock": 1}))
    assert capped.status == "infeasible" and "contradict" in capped.warnings[0]


def test_the_dual_function_has_a_multiplier_for_each_service_target():
    problem = one_site([{"min_fill_rate": 0.9}, {"Class": "H", "max_wait": 0.1, "max_stock": 2}])
    stock, points = np.arange(30), np.array([[0.5, 0.0], [0.3, 0.2]])
    lost = [np.array([erlang_loss(s, load) for s in stock]) for load in (1, 3)]
    expected = [
        (0.01 * stock + (fill / 4 + 2 * wait) * lost[0])[:3].min()
        + (0.001 * stock + 3 / 4 * fill * lost[1]).min()
        - 0.1 * (fill + wait)
        for fill, wait in points
    ]
    np.testing.assert_allclose(research.dual_function(problem, points).value, expected, 1e-7)


@pytest.mark.parametrize("model", ["rationing", "two-echelon"])
def test_a_scenario_whose_stock_limits_contradict_is_infeasible_and_no_more(model):
    defaults = DEFAULTS | {"ship_time": 0.1}
    problem = one_site([{"min_fill_rate": 0.5, "min_stock": 2}], model=model, defaults=defaults)
    swept = jaxinv.sweep(problem, set={"max_stock": [1, MOST]})
    assert list(swept.scenarios["status"] == "infeasible") == [True, False]
