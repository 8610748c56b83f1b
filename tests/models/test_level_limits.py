"""Cover, value and change limits, and the nearest plan, against brute force."""

import itertools

import numpy as np
import pytest

import jaxinv
from jaxinv import _models
from jaxinv._cli.app import run
from jaxinv._core.network import Plan
from jaxinv._problem.problem import network_of
from tests.references.loss_networks import erlang_loss
from tests.references.portfolios import least_cost
from tests.references.reorder_point import StockPoint, geometric_sizes
from tests.references.targets import POLICIES, tables_and_limits

MOST = 6
SKUS, CLASSES = ["a", "b", "c"], ["H", "L", "H"]


def shared_case(model, seed, targets, **more):
    random = np.random.default_rng([seed, len(model)])
    place = "location" if model in ("pooling", "two-echelon") else "group"
    defaults = {"emergency_time": 1, "holding_rate": 0.1}
    defaults |= {"pooling": {"lateral_time": 0.2}, "two-echelon": {"ship_time": 0.4}}.get(model, {})
    return jaxinv.Problem(
        model=model,
        time_unit="day",
        evaluation="exact",
        parts=[
            {"sku": sku, "Class": kind, "price": price, "lead_time": random.uniform(0.5, 1.2)}
            for sku, kind, price in zip(SKUS, CLASSES, random.lognormal(2, 1.2, 3), strict=True)
        ],
        demand=[
            {"sku": sku, place: at, "rate": random.uniform(0.1, 0.7)} for sku in SKUS for at in "XY"
        ],
        targets=targets,
        defaults=defaults,
        **more,
    )


def check(result, optimum):
    if optimum == np.inf:
        assert result.status == "infeasible"
        return
    assert (result.status, result.cost) == ("optimal", pytest.approx(optimum, rel=1e-6))
    assert optimum * (1 - 1e-5) <= result.lower_bound <= optimum * (1 + 1e-9)
    assert result.targets.met.all()


@pytest.mark.parametrize("seed", [0, 2])
@pytest.mark.parametrize("model", POLICIES)
def test_cover_and_value_equal_brute_force(model, seed):
    targets = [
        {"min_fill_rate": 0.85, "min_value_fill_rate": 0.8, "max_stock": MOST},
        {"Class": "H", "min_value_fill_rate": 0.7 + 0.08 * seed},
        {"max_cover": 4 + 2 * seed},
        {"Class": "L", "max_cover": 3},
    ]
    problem = shared_case(model, seed, targets)
    optimum = least_cost(*tables_and_limits(network_of(problem), targets, CLASSES, MOST))
    result = jaxinv.solve(problem, gap=0)
    check(result, optimum)
    if optimum < np.inf:
        assert result.value_fill_rate == pytest.approx(result.targets.value[1])


def lots_case(seed, targets, **more):
    """Four parts that are ordered in lots, and each one's policies with their figures."""
    random = np.random.default_rng(seed)
    rate, price, pack = random.uniform(1, 3, 4), random.lognormal(1, 1, 4), [1, 1, 2, 3]
    tables = []
    for at in range(4):
        point = StockPoint(rate[at], 0.7, geometric_sizes(2))
        pairs = [(stock, lot) for stock in range(13) for lot in range(1, stock + 2)]
        figures = [point.figures(*pair) for pair in pairs]
        cost = [price[at] * each.on_hand + 2 * each.replenishments for each in figures]
        unfilled = np.array([each.unfilled for each in figures])
        weights = rate[at] / rate.sum(), rate[at] * price[at] / (rate @ price)
        tables.append((np.array(pairs), np.array(cost), np.outer(unfilled, weights)))
    problem = jaxinv.Problem(
        model="reorder-point",
        time_unit="day",
        parts=[{"sku": f"p{at}", "price": price[at], "pack_size": pack[at]} for at in range(4)],
        demand=[{"sku": f"p{at}", "rate": rate[at], "variance_to_mean": 2} for at in range(4)],
        defaults={"holding_rate": 1, "lead_time": 0.7, "order_cost": 2},
        targets=targets,
        **more,
    )
    return problem, tables, rate, pack


@pytest.mark.parametrize("seed", range(2))
def test_cover_and_value_with_lots_equal_brute_force(seed):
    targets = [{"min_fill_rate": 0.8, "min_value_fill_rate": 0.78, "max_cover": 3.5}]
    problem, tables, rate, pack = lots_case(seed, targets)
    allowed = [
        (pairs[:, 0] <= max(3.5 * rate[at], pack[at])) & (pairs[:, 1] % pack[at] == 0)
        for at, (pairs, _, _) in enumerate(tables)
    ]
    tables = [[each[rows] for each in table] for table, rows in zip(tables, allowed, strict=True)]
    check(jaxinv.solve(problem, gap=0), least_cost(tables, np.array([0.2, 0.22])))


def of_history(targets):
    months = [f"{year}-{month:02}" for year in (2022, 2023, 2024) for month in range(1, 13)]
    demand = {
        "rising": [0] * 24 + [2] * 12,  # 24 last year, and 8 a year over all
        "falling": [3] * 24 + [0] * 12,  # 24 a year over all
        "lump": [0] * 10 + [40] + [0] * 25,  # one order, of three years' supply
        "never": [0] * 36,
        "lot": [1] + [0] * 35,
        "held": [1] + [0] * 35,
    }
    return jaxinv.Problem(
        model="reorder-point",
        time_unit="month",
        parts=[{"sku": sku, "min_order": 7 if sku == "lot" else 1} for sku in demand],
        history=[
            {"sku": sku, **dict(zip(months, row, strict=True))} for sku, row in demand.items()
        ],
        defaults={"price": 1, "holding_rate": 0.02, "lead_time": 1},
        settings={"demand_law": "compound"},
        targets=targets,
    )


def test_the_cap_of_a_cover():
    problem = of_history([{"max_cover": "6 months"}, {"sku": "held", "min_stock": 4}])
    assert network_of(problem).stock_limits.most.ravel().tolist() == [12, 12, 40, 1, 7, 4]
    doubled = problem.changed(scale={"rate": 2}, set={"max_cover": "1 year"})
    assert network_of(doubled).stock_limits.most.ravel().tolist() == [48, 48, 40, 1, 7, 4]


def two_parts(targets, price=(100, 1), rate=(1, 3), **more):
    return jaxinv.Problem(
        model="single-site",
        time_unit="year",
        parts=[{"sku": sku, "price": each} for sku, each in zip("ab", price, strict=True)],
        demand=[{"sku": sku, "rate": each} for sku, each in zip("ab", rate, strict=True)],
        targets=targets,
        defaults={"holding_cost": 1, "lead_time": 1, "emergency_time": 1},
        **more,
    )


def test_a_components_cover_counts_the_repairs_that_need_it():
    problem = jaxinv.Problem(
        model="fleet",
        time_unit="year",
        parts=[{"sku": "pump"}, {"sku": "seal"}],
        structure=[{"sku": "seal", "parent": "pump", "share": 0.5}],
        demand=[{"sku": "pump", "location": at, "rate": rate} for at, rate in (("N", 8), ("S", 4))],
        targets=[{"max_backorders": 1, "max_cover": 1}],
        defaults={"holding_cost": 1, "lead_time": 0.1, "ship_time": 0.01},
    )
    assert network_of(problem).stock_limits.most.tolist() == [[12, 8, 4], [6, 4, 2]]


def test_a_sweep_of_rates_moves_the_caps():
    problem = two_parts([{"min_fill_rate": 0.6, "max_cover": 1.5}])
    swept = jaxinv.sweep(problem, scale={"rate": [1, 4]}, gap=0).scenarios
    alone = [jaxinv.solve(problem.changed(scale={"rate": each}), gap=0).cost for each in (1, 4)]
    assert list(swept["cost"]) == pytest.approx(alone)


def test_absurd_levels_are_counted_unless_a_cover_is_set():
    def warned(*more):
        problem = two_parts([{"sku": "a", "min_fill_rate": 0.9}, *more]).changed(
            set={"lead_time": 12}
        )
        return [text for text in jaxinv.solve(problem).warnings if "years' supply" in text]

    assert "part 'a': 1 in all" in warned()[0] and 'max_cover = "5 years"' in warned()[0]
    assert not warned({"max_cover": 100})


def test_a_value_needs_prices():
    with pytest.raises(jaxinv.InputError, match=r"min_value_fill_rate.*'b'.*price"):
        two_parts([{"min_value_fill_rate": 0.9}], price=(1, None))


def test_a_simulation_weighs_units_by_price():
    problem = two_parts([{"min_value_fill_rate": 0.5}])
    plan = [{"sku": "a", "stock": 1}, {"sku": "b", "stock": 9}]
    expected = 1 - (100 * erlang_loss(1, 1) + 3 * erlang_loss(9, 3)) / 103
    simulated = jaxinv.simulate(problem, plan, demands=40_000)
    assert simulated.value_fill_rate_model == pytest.approx(expected)
    assert simulated.value_fill_rate == pytest.approx(expected, abs=0.02)
    assert simulated.targets.value[0] == pytest.approx(simulated.value_fill_rate)


def test_the_nearest_plan_keeps_the_cap_and_the_targets_within_reach():
    targets = [
        {"sku": "b", "min_fill_rate": 0.99, "max_cover": 1},
        {"sku": "a", "min_fill_rate": 0.9},
    ]
    problem = two_parts(targets)
    refused, nearest = (jaxinv.solve(problem, nearest=each) for each in (False, True))
    assert refused.plan.empty and "max_cover of 12 months for sku 'b'" in refused.warnings[0]
    assert (nearest.status, nearest.warnings[0]) == ("infeasible", refused.warnings[0])
    assert list(nearest.plan.stock) == [3, 3]  # Erlang's loss at a load of 1: 1/5, then 1/16
    assert list(nearest.targets.met) == [False, True, True]


def test_the_command_writes_the_nearest_plan_and_still_ends_with_3(tmp_path):
    (tmp_path / "p.toml").write_text(
        'model = "single-site"\ntime_unit = "year"\nparts = [{ sku = "a", holding_cost = 1 }]\n'
        "targets = [{ min_fill_rate = 0.99, max_cover = 2 }]\n[defaults]\nrate = 1\n"
        "lead_time = 1\nemergency_time = 1"
    )
    assert run(["solve", str(tmp_path / "p.toml"), "--nearest", "--out", str(tmp_path / "o")]) == 3
    assert (tmp_path / "o" / "plan.csv").exists()


def steady_case(model, seed):
    random = np.random.default_rng([seed, 7])
    places = {"pooling": ["X", "Y"], "two-echelon": ["depot", "X", "Y"]}.get(model, [None])
    units = random.integers(0, 2 + 4 // len(places), (3, len(places)))
    stock = [
        {"sku": sku, "location": place, "stock": units[part, at]}
        for part, sku in enumerate(SKUS)
        for at, place in enumerate(places)
    ]
    targets = [
        {"min_fill_rate": random.uniform(0.6, 0.9), "max_stock": MOST},
        {"max_changes": random.choice([0.34, 0.5, 0.67])},
        {"sku": "a", "location": places[-1], "max_changes": 0},
        {"Class": "H", "max_changes": 0.5},
        {"sku": "c", "max_stock": 2},
    ]
    targets = [
        {key: value for key, value in row.items() if value is not None}
        for at, row in enumerate(targets)
        if at < 2 or random.random() < 0.35
    ]
    keeps = seed % 4 == 3
    problem = shared_case(model, seed, targets, stock=stock, settings={"keep_owned": keeps})
    owned = units.sum(axis=1) * keeps
    return problem, least_cost(
        *tables_and_limits(network_of(problem), targets, CLASSES, MOST, owned)
    )


@pytest.mark.parametrize("seed", [2, 3])
@pytest.mark.parametrize("model", POLICIES)
def test_changes_equal_brute_force(model, seed):
    problem, optimum = steady_case(model, seed)
    check(jaxinv.solve(problem, gap=0), optimum)


@pytest.mark.parametrize("method", ["greedy", "lagrangian", "column-generation"])
def test_every_shared_method_keeps_to_the_changes(method):
    problem, optimum = steady_case("pooling", 0)
    result = jaxinv.solve(problem, method)
    assert result.targets.met.all() and result.cost >= optimum * (1 - 1e-9)
    assert method == "greedy" or result.lower_bound <= optimum * (1 + 1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_changes_with_lots_equal_brute_force(seed):
    """A level in force may have a lot that is no whole pack."""
    random = np.random.default_rng([seed, 3])
    today = np.c_[random.integers(2, 8, 4), random.integers(1, 4, 4)]
    stock = [
        {"sku": f"p{at}", "stock": units, "order_quantity": lot}
        for at, (units, lot) in enumerate(today)
    ]
    targets = [{"min_fill_rate": 0.8, "max_changes": 0.5, "max_stock": 12}]
    problem, tables, _, pack = lots_case(seed % 2, targets, stock=stock)
    for at, (pairs, cost, usage) in enumerate(tables):
        changed = (pairs != today[at]).any(axis=1)
        rows = ~changed | (pairs[:, 1] % pack[at] == 0)
        tables[at] = pairs[rows], cost[rows], np.c_[usage[:, 0], changed][rows]
    check(jaxinv.solve(problem, gap=0), least_cost(tables, np.array([0.2, 2])))


@pytest.mark.parametrize(
    ("model", "locations"), [("reorder-point", 2), ("reorder-point", 4), ("two-echelon", 3)]
)
def test_each_location_counts_as_a_change(model, locations):
    places, random = list("WXYZ")[:locations], np.random.default_rng(locations)
    rate, today = random.uniform(0.2, 0.8, (2, locations)), random.integers(0, 4, (2, locations))
    cells = [(part, at) for part in range(2) for at in range(locations)]
    problem = jaxinv.Problem(
        model=model,
        time_unit="day",
        parts=[{"sku": "a", "holding_cost": 1}, {"sku": "b", "holding_cost": 3}],
        demand=[{"sku": "ab"[p], "location": places[at], "rate": rate[p, at]} for p, at in cells],
        stock=[{"sku": "ab"[p], "location": places[at], "stock": today[p, at]} for p, at in cells],
        targets=[
            {"min_fill_rate": 0.65, "max_changes": 0.5 if locations == 2 else 0.25, "max_stock": 3}
        ],
        defaults={"lead_time": 1, "emergency_time": 1, "ship_time": 0.2},
    )
    # Two levels may change. Plans are judged by the model's own `evaluate`, tested elsewhere.
    built, costs = _models.build(network_of(problem)), []
    today = network_of(problem).today.stock.astype(int)  # with a depot, four locations
    for first, second in itertools.combinations(np.ndindex(today.shape), 2):
        for levels in itertools.product(range(4), repeat=2):
            stock = today.copy()
            stock[first], stock[second] = levels
            plan = built.plan(built.policies_of(Plan(stock * 1.0, 0 * rate)))
            costs.append(plan.cost.sum() if built.meets_targets(plan) else np.inf)
    result = jaxinv.solve(problem, gap=0)
    assert result.cost == pytest.approx(min(costs)) and result.targets.met.all()
    assert result.lower_bound <= min(costs) * (1 + 1e-9)


def test_a_lock_that_breaks_a_cap_is_named_and_wins_in_the_nearest_plan():
    targets = [{"min_fill_rate": 0.8, "max_cover": 2}, {"sku": "b", "max_changes": 0}]
    problem = two_parts(targets).changed(set={"stock": 9})
    result = jaxinv.solve(problem, nearest=True)
    assert result.status == "infeasible" and list(result.plan.stock) == [1, 9]
    assert "max_changes of 0% for sku 'b'" in result.warnings[0]
    assert "max_cover of 2 years" in result.warnings[0]


def test_the_nearest_plan_spends_the_one_change_where_it_gains_most():
    problem = two_parts([{"min_fill_rate": 0.95, "max_changes": 0.5}]).changed(set={"stock": 1})
    result = jaxinv.solve(problem, nearest=True)
    assert "no plan does better than 87.5%" in result.warnings[0]  # half of a's demand is lost
    assert result.plan.stock[0] == 1 and result.fill_rate == pytest.approx(0.875, abs=3e-4)


def test_changes_do_not_bind_without_stock_and_a_sweep_of_them_has_the_rows_of_solve():
    free = two_parts([{"min_fill_rate": 0.8}])
    assert jaxinv.solve(free.changed(set={"max_changes": 0})).cost == jaxinv.solve(free).cost
    problem, shares = free.changed(set={"stock": 7}), [0, 0.5, 1]
    swept = jaxinv.sweep(problem, set={"max_changes": shares}).scenarios
    # Erlang's loss is 1/2 and 1/5 for 1 and 2 of a; .206, .110, .052, .022 for 4 to 7 of b.
    assert list(swept["cost"]) == [14, 8, 7]


def test_a_level_is_not_lowered_below_what_is_owned_and_not_used_within_a_year():
    position = [{"sku": "a", "on_hand": 6, "on_order": 2}, {"sku": "b", "on_hand": 4}]
    problem = two_parts([{"min_fill_rate": 0.5}], position=position).changed(set={"stock": 9})
    assert jaxinv.solve(problem).plan.stock.sum() == 4
    # Of a, 8 - 1 stay. Then 3 in 4 units are for b, and Erlang's loss is 3/4, then 9/17.
    assert list(jaxinv.solve(problem.changed(set={"max_changes": 1})).plan.stock) == [7, 2]
