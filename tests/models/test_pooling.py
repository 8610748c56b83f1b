"""Published cases of the pooling model, its choice of evaluation, and its large networks."""

import itertools

import numpy as np
import pytest

import jaxinv
from jaxinv import _models, research
from jaxinv._models.pooling import approximate, exact, model
from jaxinv._problem.problem import network_of
from tests.references.loss_networks import approximate_shares

# The published plan's cost, the Lagrangian bound and the optimum, from NumPy, SciPy and HiGHS.
AIR_CARRIER = {
    "no-pooling": ({"role": "regular"}, 1_244_701.4, 1_239_844.9, 1_243_801.9),
    "2h": ({}, 973_935.4, 961_383.7, 962_355.8),
    "4h": ({"lateral_time": "4 hours", "lateral_cost": 200}, 1_028_138.6, 1_002_575.5, 1_003_728.8),
    "6h": ({"lateral_time": "6 hours", "lateral_cost": 300}, 1_064_734.5, 1_040_797.6, 1_042_038.9),
}
# By number of mains: thesis table 6.6, the LP bound, and the best plan known beforehand.
FIVE_WAREHOUSES = [
    (2_800_766.21, 2_784_815, 2_795_662),
    (2_188_490.43, 1_991_185, 2_000_441),
    (1_929_074.21, 1_876_344, 1_882_298),
    (1_886_028.17, 1_821_937, 1_824_022),
    (1_819_068.70, 1_796_491, 1_798_980),
    (1_818_257.93, 1_784_868, 1_786_779),
]


@pytest.fixture(scope="module")
def air_carrier(configs):
    return jaxinv.load(configs / "air-carrier" / "problem.toml")


def five_warehouses(configs, mains):
    return jaxinv.load(configs / "five-warehouses" / f"mains-{mains}.toml")


@pytest.mark.parametrize("case", AIR_CARRIER)
def test_air_carrier(air_carrier, configs, case):
    changes, published, bound, optimum = AIR_CARRIER[case]
    problem = air_carrier.changed(set=changes)
    theirs = jaxinv.evaluate(problem, configs / "air-carrier" / f"published-plan-{case}.csv")
    assert theirs.cost == pytest.approx(published, abs=0.05)
    assert sum(theirs.costs.values()) == pytest.approx(theirs.cost)
    for gap in (None, 0):
        best = jaxinv.solve(problem, gap=gap)
        assert (best.status, best.evaluation) == ("optimal", "exact")
        assert best.cost == pytest.approx(optimum, abs=0.05)
    assert jaxinv.solve(problem, "column-generation").lower_bound == pytest.approx(bound, rel=1e-6)
    ascent = jaxinv.solve(problem, "lagrangian")
    assert bound * (1 - 1e-4) <= ascent.lower_bound <= bound + 0.05
    assert (ascent.history.lower_bound <= optimum).all()
    assert (ascent.history.upper_bound >= optimum - 0.05).all()


def test_waits_of_the_published_two_hour_plan(air_carrier, configs):
    result = jaxinv.evaluate(air_carrier, configs / "air-carrier" / "published-plan-2h.csv")
    assert list(result.groups.wait * 365 * 24) == pytest.approx([1.86559, 1.98694], abs=1e-5)
    shares = result.plan[["fill_rate", "lateral_share", "emergency_share"]]
    np.testing.assert_allclose(shares.sum(axis=1), 1, atol=1e-14)


def test_an_approximate_plan_s_shares_are_those_of_the_thesis_algorithm(configs):
    problem = five_warehouses(configs, 2)
    result, network = jaxinv.solve(problem, "greedy"), network_of(problem)
    load = network.location_rate * network.parts.lead_time[:, None]
    stock, asks = result.plan.stock.to_numpy().reshape(load.shape), network.locations.asks
    right = np.concatenate(
        [approximate_shares(*row, asks, np.arange(5) < 2) for row in zip(stock, load, strict=True)]
    )
    right = np.column_stack([right[:, 0], right[:, 1:-1].sum(axis=1), right[:, -1]])
    shares = result.plan[["fill_rate", "lateral_share", "emergency_share"]]
    np.testing.assert_allclose(shares, right, atol=2e-8)
    assert sum(result.costs.values()) == pytest.approx(result.cost)


@pytest.mark.parametrize("mains", [0, 1])
def test_greedy_gives_table_6_6_to_the_cent(configs, mains):
    result = jaxinv.solve(five_warehouses(configs, mains), "greedy")
    assert result.cost == pytest.approx(FIVE_WAREHOUSES[mains][0], abs=0.005)
    assert result.lower_bound is None


@pytest.mark.parametrize("mains", range(6))
def test_auto_beats_the_thesis_with_a_proven_bound(configs, mains):
    thesis, bound, best_known = FIVE_WAREHOUSES[mains]
    result = jaxinv.solve(five_warehouses(configs, mains))
    assert result.cost < min(thesis, best_known * 1.002)
    assert result.lower_bound == pytest.approx(bound, rel=1e-4)
    assert result.bound_estimate is None
    if mains:
        assert result.exact["cost"] == pytest.approx(result.cost, rel=1e-3)
        warned = any("Evaluated exactly" in warning for warning in result.warnings)
        assert warned == (result.exact["groups"].wait > result.groups.max_wait).any()


@pytest.fixture(scope="module")
def large():
    return jaxinv.synthetic_problem(parts=60, locations=9, mains=2, groups=11, seed=5)


def test_a_large_network_gets_an_estimate_and_a_weaker_proof(large):
    result = jaxinv.solve(large)
    assert result.evaluation == "approximate"
    assert any("approximate" in warning for warning in result.warnings)
    assert result.status == "feasible"
    assert 0.99 * result.bound_estimate < result.lower_bound < result.bound_estimate <= result.cost
    assert result.cost <= jaxinv.solve(large, "greedy").cost


def test_exact_evaluation_of_a_large_network_is_refused_with_the_way_out(large):
    with pytest.raises(jaxinv.InputError, match="evaluation=approximate"):
        jaxinv.solve(large.changed(set={"evaluation": "exact"}))


@pytest.mark.parametrize("pipeline_holding", [True, False])
def test_relaxation_is_below_every_policy(configs, pipeline_holding):
    problem = five_warehouses(configs, 2).changed(set={"pipeline_holding": pipeline_holding})
    pooling = _models.build(network_of(problem.changed(scale={"rate": 3})))
    parts, multipliers = np.arange(0, 50, 7), np.array([1e9, 0, 4e9, 2e8, 3e9])
    vectors = np.array(list(itertools.product(range(6), repeat=5)))
    columns = pooling.columns(np.repeat(parts, len(vectors)), np.tile(vectors, (len(parts), 1)))
    least = columns.value(multipliers).reshape(len(parts), -1).min(axis=1)
    bounds = pooling.part_bounds(multipliers, pooling.plan(pooling.start))[parts]
    assert (bounds <= least * (1 + 1e-9)).all()
    assert bounds.sum() > 0.97 * least.sum()


def test_an_evaluation_that_does_not_converge_is_an_error(air_carrier, configs, monkeypatch):
    monkeypatch.setattr(approximate, "MOST_ITERATIONS", 2)
    problem = air_carrier.changed(set={"evaluation": "approximate"})
    with pytest.raises(jaxinv.InputError, match="evaluation of this plan failed"):
        jaxinv.evaluate(problem, configs / "air-carrier" / "published-plan-2h.csv")


def test_auto_evaluation_follows_the_work(air_carrier, configs, monkeypatch):
    plan = configs / "air-carrier" / "published-plan-2h.csv"
    assert jaxinv.evaluate(air_carrier, plan).evaluation == "exact"
    monkeypatch.setattr(model, "AUTO_WORK", 100)
    assert jaxinv.evaluate(air_carrier, plan).evaluation == "approximate"


def test_a_search_that_outgrows_its_chains_says_so_or_turns_approximate(air_carrier, monkeypatch):
    strict = air_carrier.changed(set={"max_wait": "1 minute"})
    monkeypatch.setattr(exact, "MOST_STATES", 30)
    monkeypatch.setattr(model.Pooling, "_table_work", lambda self, totals: 0 * totals)
    with pytest.raises(jaxinv.InputError, match="evaluation=approximate"):
        jaxinv.solve(strict.changed(set={"evaluation": "exact"}), "greedy")
    result = jaxinv.solve(strict, "greedy")
    assert (result.status, result.evaluation) == ("feasible", "approximate")


def test_stock_that_did_not_converge_voids_the_proof(air_carrier, monkeypatch):
    monkeypatch.setattr(approximate, "MOST_ITERATIONS", 9)
    result = jaxinv.solve(air_carrier.changed(set={"evaluation": "approximate"}), time_limit=0)
    assert result.lower_bound is None
    assert any("did not converge" in warning for warning in result.warnings)


def test_sweeps_and_dual_functions_claim_no_bound_then_either(air_carrier, monkeypatch):
    monkeypatch.setattr(approximate, "MOST_ITERATIONS", 9)
    problem = air_carrier.changed(set={"evaluation": "approximate"})
    swept = jaxinv.sweep(problem, scale={"max_wait": [1, 2]}).scenarios
    assert swept["cost"].notna().all()
    assert swept["lower_bound"].isna().all()
    with pytest.raises(jaxinv.InputError, match="did not converge"):
        research.dual_function(problem, [1e6, 1e6])
