import itertools

import numpy as np
import pandas as pd
import pytest

import jaxinv
from jaxinv import _models
from jaxinv._models.rationing.exact import Search
from jaxinv._models.rationing.shares import refused
from jaxinv._problem.problem import network_of
from scripts.papers import critical_level_heuristics as heuristics
from tests.references import rationing as reference
from tests.references.portfolios import check_bound, check_seam, least_cost


def warehouse(rates, groups, parts=None, model="rationing", **defaults):
    """A part for each row of `rates`; `groups` and `parts` map column names to values."""
    rates = np.array(rates, float)
    skus, names = (
        [f"{kind}{n}" for n in range(size)] for kind, size in zip("pg", rates.shape, strict=True)
    )
    demand = pd.DataFrame(itertools.product(skus, names), columns=["sku", "group"])
    return jaxinv.Problem(
        model=model,
        time_unit="day",
        parts=pd.DataFrame({"sku": skus} | (parts or {})),
        groups=pd.DataFrame({"group": names} | groups),
        demand=demand.assign(rate=rates.ravel()),
        defaults={"holding_cost": 1, "lead_time": 1, "emergency_time": 1} | defaults,
    )


def random_problem(seed, model="rationing"):
    random = np.random.default_rng(seed)
    rates = random.uniform(0.05, 0.5, (2, 3))
    rates[1, 0] *= seed % 2
    groups = {
        "max_wait": random.permutation([0.03, 0.15, 0.5]),
        "penalty": random.uniform(0, 10, 3) * (seed >= 2),
    }
    parts = {"holding_cost": random.uniform(1, 3, 2), "pipeline_holding": [True, False]}
    return warehouse(rates, groups, parts, model, emergency_cost=seed % 3)


def levels_of(result):
    return result.plan.filter(like="critical_level.").to_numpy().tolist()


def test_remark_3_2(configs):
    result = jaxinv.solve(jaxinv.load(configs / "critical-levels" / "problem.toml"))
    assert (result.status, result.plan.stock[0], levels_of(result)) == ("optimal", 43, [[0, 4]])
    assert result.cost == pytest.approx(45.664759, abs=5e-7)
    assert result.to_dict()["plan"][0]["critical_levels"] == {"premium": 0, "standard": 4}
    assert result.groups.wait.isna().all()
    np.testing.assert_allclose(1 - result.groups.fill_rate, reference.refused(43, [0, 4], [14, 14]))


@pytest.mark.parametrize(("level", "best_stock"), [(0, 48), (1, 46)])
def test_remark_3_2_with_the_level_held(configs, level, best_stock):
    model = _models.build(network_of(jaxinv.load(configs / "critical-levels" / "problem.toml")))
    policies = np.array([(stock, 0, level) for stock in range(60)])
    assert model.columns(np.zeros(60, int), policies).cost.argmin() == best_stock


@pytest.mark.parametrize("algorithm", ["3.1", "3.2", "3.3"])
def test_figure_3_2(algorithm):
    classes = heuristics.merged(np.ones((1, 3)), np.ones(1), np.array([[10_000.0, 100, 10]]))
    found = heuristics.levels_at(classes, np.array([11]), algorithm)
    assert found.levels.tolist() == [[0, 2, 3]]
    assert found.value[0] == pytest.approx(11.465163, abs=5e-7)


def test_published_searches_against_enumeration_in_the_given_order():
    """Penalties out of order are merged by remark 4.1."""
    random = np.random.default_rng(0)
    rates, penalties = random.uniform(0.1, 0.6, (12, 3)), 10 ** random.uniform(-0.5, 2.5, (12, 3))
    penalties[:6] = -np.sort(-penalties[:6])
    least = [
        min(
            stock + reference.refused(stock, (0, *levels), rate) @ (rate * penalty)
            for stock in range(10)
            for levels in itertools.combinations_with_replacement(range(stock + 1), 2)
        )
        for rate, penalty in zip(rates, penalties, strict=True)
    ]
    for algorithm in ("3.1", "3.2", "3.3"):
        found = heuristics.best_over_stocks(rates, np.ones(12), penalties, algorithm)
        np.testing.assert_allclose(found.value, least, 1e-10)
    dekker = heuristics.dekker_heuristic(heuristics.merged(rates, np.ones(12), penalties))
    assert (dekker.value >= np.array(least) - 1e-9).all()
    assert np.isclose(dekker.value, least).sum() >= 10


@pytest.mark.parametrize(
    ("policy", "loads"),
    [
        ((0, 0, 0, 0), (1, 2, 3)),
        ((9, 9, 2, 5), (1, 2, 3)),
        ((30, 1, 4, 2), (1, 2, 3)),
        ((40, 0, 7, 30), (1, 2, 0)),
        ((3, 0, 1, 3), (0, 0, 0)),
        ((7000, 0, 20, 900), (3000, 3000, 4000)),
    ],
)
def test_shares_match_the_product_form(policy, loads):
    ours = refused(np.array([policy]), np.array([loads], float))[0]
    np.testing.assert_allclose(ours, reference.refused(policy[0], policy[1:], loads), 1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_against_brute_force_over_levels_in_any_order(seed):
    problem = random_problem(seed)
    network = network_of(problem)
    tables = [reference.all_policies(network, part, 8) for part in range(2)]
    for multipliers in ([40, 0, 5], [0, 0, 0], [3, 200, 20]):
        check_seam(_models.build(network), tables, np.array(multipliers, float), slack=1.5)
    optimum = least_cost(tables, network.groups.max_wait)
    proven = jaxinv.solve(problem, gap=0)
    assert (proven.status, proven.cost) == ("optimal", pytest.approx(optimum, rel=1e-6))
    assert sum(proven.costs.values()) == pytest.approx(proven.cost)
    assert jaxinv.evaluate(problem, proven).cost == pytest.approx(proven.cost)
    for method in ("greedy", "column-generation", "item"):
        result = jaxinv.solve(problem, method)
        assert (result.groups.wait <= result.groups.max_wait).all()
        check_bound(result, optimum)
    unrationed = jaxinv.solve(random_problem(seed, "single-site"), gap=0)
    assert jaxinv.solve(problem).cost <= unrationed.cost * (1 + 1e-9)


def test_no_neighbour_beats_the_exact_policy_of_a_fast_mover():
    rates, penalties = np.array([300.0, 100, 400]), np.array([2.0, 900, 0.3])
    (policy,), (floor,) = Search(rates[None], np.ones(1), penalties[None]).best()
    nearby = (policy + list(itertools.product((0, -1, 1), repeat=4))).clip(0)
    values = [
        row[0] + reference.refused(row[0], row[1:], rates) @ (rates * penalties) for row in nearby
    ]
    assert values[0] == pytest.approx(min(values), rel=1e-11)
    assert floor == pytest.approx(values[0], rel=1e-10)


def test_no_demand_no_lead_time_and_no_price():
    targets = {"max_wait": [0.01, 0.1, 0.2]}
    assert jaxinv.solve(warehouse([[0, 0, 0]], targets)).plan.stock[0] == 0
    instant = jaxinv.solve(warehouse([[1, 2, 1]], {"max_wait": [0, 0, 1]}, lead_time=0))
    assert (instant.status, instant.plan.stock[0]) == ("optimal", 1)
    free = jaxinv.solve(warehouse([[1, 2, 1]], targets, holding_cost=0))
    assert free.groups.wait.max() < 1e-11
    assert jaxinv.solve(warehouse([[1, 2, 1]], {"max_wait": [0, 1, 1]})).status == "infeasible"


def test_sizes_beyond_the_limits():
    with pytest.raises(jaxinv.InputError, match="at most 10 groups"):
        jaxinv.solve(warehouse([[1] * 11], {"penalty": range(11)}))
    with pytest.raises(jaxinv.InputError, match=r"lead_time.*1,000,000"):
        jaxinv.solve(warehouse([[1e6, 1]], {"penalty": [1, 2]}))
