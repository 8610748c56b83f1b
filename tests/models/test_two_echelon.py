import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxinv
from jaxinv import _models
from jaxinv._core.options import Options
from jaxinv._models.two_echelon import two_moment, windows
from jaxinv._problem.problem import network_of
from jaxinv._solvers.column_generation import relaxed_and_rounded
from jaxinv._solvers.finish import by_location
from tests.references import two_echelon as reference
from tests.references.portfolios import check_bound, check_seam, least_cost

EVALUATIONS = ("metric", "graves", "exact")


def two_bases(rates, lead_time=1.0, ship_time=0.1, evaluation="exact", **defaults):
    """A part for each row of `rates`."""
    return jaxinv.Problem(
        model="two-echelon",
        time_unit="day",
        evaluation=evaluation,
        parts=[{"sku": f"p{part}"} for part in range(len(rates))],
        demand=[
            {"sku": f"p{part}", "location": base, "rate": rate}
            for part, row in enumerate(rates)
            for base, rate in zip("AB", row, strict=True)
        ],
        defaults={
            "holding_cost": 1,
            "lead_time": lead_time,
            "ship_time": ship_time,
            "max_wait": 0.05,
        }
        | defaults,
    )


def plan_of(stock, locations=("depot", "A", "B"), sku="p0"):
    return pd.DataFrame({"sku": sku, "location": locations, "stock": stock})


def random_problem(seed, evaluation):
    """Two parts and two bases, one of which serves two groups."""
    random = np.random.default_rng(seed)
    rates = random.uniform(0.05, 0.4, (2, 3))
    rates[1, 2] *= seed % 2
    return jaxinv.Problem(
        model="two-echelon",
        time_unit="day",
        evaluation=evaluation,
        parts=pd.DataFrame(
            {
                "sku": ["p0", "p1"],
                "holding_cost": random.uniform(1, 3, 2),
                "lead_time": random.uniform(0.5, 2, 2),
                "pipeline_holding": [True, False],
                "pipeline_cost": [0, 0.3],
            }
        ),
        locations=[
            {"location": "A", "ship_time": 0.6, "local_repair_share": 0.3, "local_repair_time": 1},
            {"location": "B", "ship_time": 0.4 * (seed % 3)},
        ],
        groups=pd.DataFrame(
            {
                "group": list("xyz"),
                "location": list("AAB"),
                "max_wait": random.uniform(0.05, 0.3, 3),
                "penalty": random.uniform(0, 30, 3) * (seed >= 2),
            }
        ),
        demand=pd.DataFrame(
            {"sku": np.repeat(["p0", "p1"], 3), "group": list("xyzxyz"), "rate": rates.ravel()}
        ),
    )


@pytest.mark.parametrize(
    ("depot", "base", "expected"),
    [
        (0, 0, (3.508768, 3.508768, 3.508768)),
        (1, 1, (0.574329, 0.605843, 0.607830)),
        (2, 1, (0.326939, 0.361048, 0.361544)),
        (3, 1, (0.205952, 0.226598, 0.226067)),
    ],
)
def test_sherbrookes_five_bases(configs, depot, base, expected):
    problem = jaxinv.load(configs / "five-bases" / "problem.toml")
    plan = plan_of([depot] + [base] * 5, ["depot"] + [f"Base {n}" for n in range(1, 6)], "LRU")
    for evaluation, backorders in zip(EVALUATIONS, expected, strict=True):
        result = jaxinv.evaluate(problem.changed(set={"evaluation": evaluation}), plan)
        assert result.plan.backorders[1:].sum() == pytest.approx(backorders, abs=5e-7)
        assert result.groups.wait.sum() * 23.2 == pytest.approx(backorders, abs=5e-7)


@pytest.mark.parametrize("evaluation", EVALUATIONS)
@pytest.mark.parametrize(
    ("rates", "stock"),
    [((2, 7), (8, 1, 4)), ((2, 7), (0, 0, 7)), ((9, 0), (70, 2, 1)), ((60, 90), (140, 12, 16))],
)
def test_measures_match_the_textbook_sums(evaluation, rates, stock):
    result = jaxinv.evaluate(two_bases([rates], evaluation=evaluation), plan_of(stock))
    rates = np.array(rates)
    backorders, on_hand, fill_rate = reference.shelves(
        evaluation, rates.sum(), rates * 0.1, rates / rates.sum(), stock
    )
    np.testing.assert_allclose(result.plan.backorders, backorders, 1e-10, 1e-12)
    np.testing.assert_allclose(result.plan.fill_rate, fill_rate, 1e-10, 1e-12)
    assert result.cost == pytest.approx(on_hand.sum(), rel=1e-10)
    assert sum(result.costs.values()) == pytest.approx(result.cost, rel=1e-10)


def test_slow_and_fast_movers_in_one_plan():
    rates, stock = np.array([(60, 90), (2, 7)]), [(140, 12, 16), (8, 1, 4)]
    plan = pd.concat([plan_of(row, sku=f"p{part}") for part, row in enumerate(stock)])
    expected = [
        reference.shelves("exact", rate.sum(), rate * 0.1, rate / rate.sum(), row)[0]
        for rate, row in zip(rates, stock, strict=True)
    ]
    result = jaxinv.evaluate(two_bases(rates), plan)
    np.testing.assert_allclose(result.plan.backorders, np.ravel(expected), 1e-10)


def test_depot_pipeline_of_ten_thousand():
    stock = (10_020, 120, 125)
    result = jaxinv.evaluate(two_bases([(5000, 5000)], ship_time=0.02), plan_of(stock))
    counts = np.arange(1500)
    depot = stats.poisson.pmf(stock[0] + counts, 10_000)
    depot[0] = stats.poisson.cdf(stock[0], 10_000)
    law = reference.base_law("exact", depot, 0.5, 100)
    expected = [reference.shelf(law, level) for level in stock[1:]]
    np.testing.assert_allclose(
        result.plan[["backorders", "fill_rate"]][1:], np.array(expected)[:, ::2], 1e-9
    )


def test_far_tail_and_ample_stock():
    problem = two_bases([(1, 1)], lead_time=0, ship_time=1)
    result = jaxinv.evaluate(problem, plan_of((10**9, 20, 10**9)))
    assert result.plan.backorders[1] == pytest.approx(7.9e-21, rel=0.01, abs=0)
    assert result.plan.backorders[2] == 0
    assert result.cost == pytest.approx(2e9 + 18, abs=1e-3)


@pytest.mark.parametrize("evaluation", EVALUATIONS)
@pytest.mark.parametrize("seed", range(4))
def test_against_brute_force(seed, evaluation):
    problem = random_problem(seed, evaluation)
    network = network_of(problem)
    tables = [reference.all_policies(network, evaluation, part, 8) for part in range(2)]
    for multipliers in ([40, 0, 25], [0, 0, 0], [3, 900, 0]):
        check_seam(_models.build(network), tables, np.array(multipliers, float), slack=2.5)
    optimum = least_cost(tables, network.groups.max_wait)
    proven = jaxinv.solve(problem, gap=0)
    assert (proven.status, proven.cost) == ("optimal", pytest.approx(optimum, rel=1e-6))
    for method in ("greedy", "column-generation", "item") if evaluation == "exact" else ():
        result = jaxinv.solve(problem, method)
        assert (result.groups.wait <= result.groups.max_wait).all()
        check_bound(result, optimum)


@pytest.mark.parametrize("listed", [3, 32])
@pytest.mark.parametrize("seed", range(3))
def test_the_bound_by_location_lies_between_the_relaxation_and_brute_force(
    seed, listed, monkeypatch
):
    monkeypatch.setattr(by_location, "_LISTED", listed)
    random = np.random.default_rng(seed)
    rates, wait = random.uniform(0.1, 1.2, (2, 2)), random.uniform(0.02, 0.1)
    network = network_of(two_bases(rates, max_wait=wait, pipeline_holding=seed == 1))
    tables = [reference.all_policies(network, "exact", part, 7) for part in range(2)]
    optimum, model = least_cost(tables, network.groups.max_wait), _models.build(network)
    search = relaxed_and_rounded(model, Options())
    relaxed = search.in_pool(search.multipliers)[1]
    bound = by_location.bound_by_location(search, model.steps[1:], np.arange(2), model.steps[0])
    assert model.separates
    assert (relaxed if listed > 3 else 0) < bound <= optimum * (1 + 1e-9)


@pytest.mark.parametrize("evaluation", ["exact", "graves"])
def test_pricing_of_a_fast_mover_against_a_direct_search(evaluation):
    """Here pricing skips low depot stocks, and starts its walks above zero."""
    rates, multipliers = np.array([60.0, 90.0]), np.array([1200.0, 90.0])
    model = _models.build(network_of(two_bases([rates], evaluation=evaluation)))
    least = np.inf
    for depot_stock in (*range(0, 140, 20), *range(140, 175)):
        value = reference.shelf(reference.poisson_law(150), depot_stock)[1]
        for rate, multiplier in zip(rates, multipliers, strict=True):
            owed = reference.backorder_law(150, depot_stock)
            law = reference.base_law(evaluation, owed, rate / 150, rate * 0.1)
            left = np.arange(140)[:, None] - np.arange(len(law))
            value += (np.maximum(left, -left * multiplier / rate) @ law).min()
        least = min(least, value)
    best, floor = model.price(multipliers, model.plan(model.start), prove=True)
    assert (best.value(multipliers)[0], floor[0]) == pytest.approx((least, least), rel=1e-9)


def test_tables_give_the_same_when_memory_is_short(monkeypatch):
    network = network_of(random_problem(1, "exact"))
    policies, costs, _ = reference.all_policies(network, "exact", 0, 8)
    monkeypatch.setattr(windows, "_MOST_KEPT", 100)
    columns = _models.build(network).columns(np.zeros(len(policies), int), policies)
    np.testing.assert_allclose(columns.cost, costs, 1e-9)


def test_metric_plan_that_misses_its_target_is_flagged():
    rates = np.array([4.0, 4.0])
    result = jaxinv.solve(two_bases([rates], evaluation="metric", max_wait=0.03))
    truth = reference.shelves("exact", 8, rates * 0.1, rates / 8, result.plan.stock.to_numpy())
    np.testing.assert_allclose(result.exact["groups"].wait, truth[0, 1:] / 4, 1e-9)
    assert result.status == "optimal" and truth[0, 1:].max() / 4 > 0.03
    assert not result.exact["meets_targets"]
    assert any("exactly" in warning for warning in result.warnings)


def test_no_demand_no_lead_time_and_no_price():
    assert jaxinv.solve(two_bases([(0, 0)])).plan.stock.sum() == 0
    instant = jaxinv.solve(two_bases([(1, 2)], lead_time=0, ship_time=0, max_wait=0))
    assert (instant.status, instant.cost) == ("optimal", 0)
    free = jaxinv.solve(two_bases([(1, 2)], holding_cost=0))
    assert free.status == "optimal" and free.groups.wait.max() < 1e-11
    assert jaxinv.solve(two_bases([(1, 2)], max_wait=0)).status == "infeasible"


def test_sizes_beyond_the_limits():
    with pytest.raises(jaxinv.InputError, match=r"lead_time.*limit"):
        jaxinv.solve(two_bases([(1e9, 1)]))
    with pytest.raises(jaxinv.InputError, match="mixture"):
        jaxinv.solve(two_bases([(60_000, 1)]))
    result = jaxinv.evaluate(
        two_bases([(60_000, 1)], evaluation="auto"), plan_of((60_000, 6200, 1))
    )
    assert result.evaluation == "mixture"
    assert any("not rechecked" in warning for warning in result.warnings)


def test_the_mixture_keeps_the_tail_that_one_negative_binomial_loses():
    rates, stock = np.array([500.0, 500.0]), (1030, 25, 30)
    problem = two_bases([rates], ship_time=0.01, evaluation="mixture")
    truth = reference.shelves("exact", 1000, rates * 0.01, rates / 1000, stock)[[0, 2], 1:]
    mixture, graves = (
        jaxinv.evaluate(problem.changed(set={"evaluation": name}), plan_of(stock)).plan[1:]
        for name in ("mixture", "graves")
    )
    np.testing.assert_allclose(
        [mixture.backorders, 1 - mixture.fill_rate], [truth[0], 1 - truth[1]], 0.15
    )
    assert (graves.backorders < 0.6 * truth[0]).all()


def test_pricing_under_the_mixture_finds_the_least_of_all_policies():
    model = _models.build(network_of(two_bases([(6.0, 9.0)], evaluation="mixture")))
    policies = np.array(list(np.ndindex(28, 14, 16)))
    columns = model.columns(np.zeros(len(policies), int), policies)
    for multipliers in np.array([[300.0, 40.0], [2.0, 900.0]]):
        best, bound = model.price(multipliers, model.plan(model.start), prove=True)
        least = columns.value(multipliers).min()
        assert (best.value(multipliers)[0], bound[0]) == pytest.approx((least, least), rel=1e-9)


@pytest.mark.parametrize("evaluation", ["graves", "metric"])
@pytest.mark.parametrize("seed", range(4))
def test_the_bound_once_time_is_out_is_below_every_policy(seed, evaluation, monkeypatch):
    monkeypatch.setattr(two_moment, "_QUICK_WORK", 0)
    network = network_of(random_problem(seed, evaluation))
    tables = [reference.all_policies(network, evaluation, part, 8) for part in range(2)]
    model = _models.build(network)
    model.deadline = 0
    for multipliers in np.array([[40.0, 0, 25], [0, 0, 0], [3, 900, 0], [0.1, 0.2, 0.1]]):
        least = np.array([(costs + waits @ multipliers).min() for _, costs, waits in tables])
        bound = model.price(multipliers, model.plan(model.start), prove=True).lower_bound
        assert (bound <= least + 1e-9).all()
        if seed < 2 and multipliers.all():  # it takes no credit for a penalty
            assert bound[0] > 0.1 * least[0]
