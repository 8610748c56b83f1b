"""Review periods, random lead times and lead times by site, in `reorder-point`."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxinv
from jaxinv._backtest.replay import Levels, Replay
from jaxinv._core.lead_times import waves
from jaxinv._problem.problem import network_of
from jaxinv._simulation.clocks import Clock
from jaxinv._simulation.draws import random_bits
from scripts.synthetic_ledger import draw_ledger, totals
from tests.references.reorder_point import StockPoint, geometric_sizes


def one_part(rate, lead_time, supply, ratio=1, rule="fixed-lot", **columns):
    return jaxinv.Problem(
        model="reorder-point",
        time_unit="day",
        parts=[{"sku": "A", "holding_cost": 1, "lead_time": lead_time, **columns}],
        demand=[{"sku": "A", "rate": rate, "variance_to_mean": ratio}],
        targets=[{"min_fill_rate": 0.95}],
        supply=[supply],
        settings={"rule": rule},
    )


def plan(stock, lot):
    return pd.DataFrame([{"sku": "A", "stock": stock, "order_quantity": lot}])


EXACT_CASES = [
    (1, 7, {"review_period": 30}, 40, 0.958673),
    (2, 45, {"lead_time_sd": 15}, 148, 0.951180),
]


@pytest.mark.parametrize(("rate", "lead_time", "supply", "stock", "fill_rate"), EXACT_CASES)
def test_formula_and_simulator_agree_on_exact_cases(rate, lead_time, supply, stock, fill_rate):
    problem = one_part(rate, lead_time, supply)
    result = jaxinv.solve(problem)
    assert (result.status, result.evaluation, result.plan.stock[0]) == ("optimal", "exact", stock)
    assert result.fill_rate == pytest.approx(fill_rate, abs=1e-6)
    simulated = jaxinv.simulate(problem, result, demands=2_000_000)
    assert abs(simulated.fill_rate - fill_rate) < 2 * simulated.fill_rate_halfwidth < 0.02


@pytest.mark.parametrize(("rate", "lead_time", "supply", "stock", "fill_rate"), EXACT_CASES)
def test_the_replay_agrees_on_exact_cases(rate, lead_time, supply, stock, fill_rate):
    """An evening's order is there on a morning, which saves up to a day. A day more makes it up."""
    part, day = np.indices((120, 3000)).reshape(2, -1)
    units = np.random.default_rng(0).poisson(rate, len(day))
    history = pd.DataFrame(
        {"sku": part, "date": np.datetime64("2015-01-01") + day, "quantity": units}
    )
    problem = jaxinv.Problem(
        model="reorder-point",
        time_unit="day",
        parts=pd.DataFrame({"sku": range(120), "holding_cost": 1, "lead_time": lead_time + 1}),
        history=history[units > 0],
        supply=[supply],
        settings={"demand_law": "poisson"},
    )
    network, ones = network_of(problem), np.ones((120, 1))
    achieved = Replay(network, network.history, 4)(Levels(stock * ones, ones, 0 * ones))
    assert achieved.of("fill_rate") == pytest.approx(
        fill_rate, abs=0.008 if lead_time > 7 else 0.003
    )


def test_formula_and_simulator_agree_under_the_fitted_law():
    problem = jaxinv.Problem(
        model="reorder-point",
        time_unit="day",
        parts=[{"sku": f"P{part:04}", "holding_cost": 1 + part} for part in range(20)],
        history=totals(draw_ledger("steady", 20, 728, seed=1), "W"),
        targets=[{"min_fill_rate": 0.9}],
        defaults={"lead_time": 10, "lead_time_sd": 4, "review_period": 7},
    )
    simulated = jaxinv.simulate(problem, jaxinv.solve(problem, "lagrangian"), demands=500_000)
    assert simulated.fill_rate == pytest.approx(simulated.fill_rate_model, abs=0.008)


def test_each_site_has_its_own_lead_time():
    problem = jaxinv.Problem(
        model="reorder-point",
        time_unit="day",
        parts=[{"sku": "A", "holding_cost": 1, "lead_time": 7}],
        demand=[{"sku": "A", "location": name, "rate": 1} for name in ("City", "Island")],
        supply=[{"location": "Island", "lead_time": 40}],
        targets=[{"location": name, "min_fill_rate": 0.95} for name in ("City", "Island")],
    )
    result = jaxinv.solve(problem)
    assert result.plan.stock.tolist() == [13, 52]
    simulated = jaxinv.simulate(problem, result, demands=400_000).plan
    assert simulated.fill_rate.tolist() == pytest.approx(
        stats.poisson.cdf([12, 51], [7, 40]), abs=0.01
    )


@pytest.mark.parametrize(
    ("rate", "ratio", "sd", "review", "stock", "lot"),
    [(1, 3, 2, 5, 20, 1), (1, 3, 2, 5, 25, 12), (0.05, 1, 9, 0, 3, 2), (1e-9, 2, 3, 7, 1, 1)],
)
def test_fixed_lots_are_served_as_first_principles_say(rate, ratio, sd, review, stock, lot):
    supply = {"lead_time_sd": sd, "review_period": review}
    row = jaxinv.evaluate(one_part(rate, 6, supply, ratio), plan(stock, lot)).plan.iloc[0]
    right = StockPoint(rate, 6, geometric_sizes(ratio), **supply).figures(stock, lot)
    found = row.backorders, 1 - row.fill_rate, 1 - row.line_fill_rate, row.on_hand
    assert found == pytest.approx(right[:4], rel=1e-6, abs=1e-12)


@pytest.mark.parametrize(
    ("rule", "rate", "stock", "lot"),
    [
        ("fixed-lot", 2, 45, 20),
        ("min-max", 0.2, 7, 4),
        ("min-max", 2, 45, 20),
        ("min-max", 2, 80, 60),
    ],
)
def test_reviewed_lots_are_near_their_markov_chain(rule, rate, stock, lot):
    supply = {"lead_time_sd": 1, "review_period": 7}
    problem = one_part(rate, 4, supply, 2, rule, order_cost=1)
    right = StockPoint(rate, 4, geometric_sizes(2), rule, **supply).figures(stock, lot)
    result = jaxinv.evaluate(problem, plan(stock, lot))
    assert result.evaluation != "exact"
    assert result.fill_rate == pytest.approx(1 - right.unfilled, abs=0.005)
    assert result.costs["ordering"] == pytest.approx(right.replenishments, rel=0.05)
    simulated = jaxinv.simulate(problem, plan(stock, lot), demands=300_000)
    assert simulated.fill_rate == pytest.approx(1 - right.unfilled, abs=0.005)
    assert simulated.costs["ordering"] == pytest.approx(right.replenishments, rel=0.02)


def test_a_fast_mover_on_a_coarse_step_keeps_its_quantile():
    problem = one_part(100_000, 45, {"lead_time_sd": 15})
    quantile = stats.nbinom.ppf(0.95, 9, 9 / (9 + 4.5e6))
    assert jaxinv.solve(problem).plan.stock[0] == pytest.approx(quantile, rel=0.002)


def test_sweeps_agree_with_single_solves(configs):
    supply = {"lead_time_sd": "3 days", "review_period": "7 days"}
    problem = jaxinv.load(configs / "storeroom" / "problem.toml").changed(set=supply)
    rows = jaxinv.sweep(
        problem, scale={"lead_time": [1, 2], **{key: [1, 4] for key in supply}}
    ).scenarios
    for row in rows.iloc[[3, 6]].to_dict("records"):
        factors = {name: row[f"scale.{name}"] for name in ("lead_time", *supply)}
        assert row["cost"] == pytest.approx(
            jaxinv.solve(problem.changed(scale=factors)).cost, rel=0.005
        )
    assert rows.cost.nunique() == 8


@pytest.mark.parametrize("sd", [3, 15, 60])
def test_drawn_lead_times_are_gamma_and_never_overtake(sd):
    time, none = np.arange(500.0)[:, None] * 7, np.zeros((1, 2000))
    lead_times, half_cycle = waves(np.array([45.0]), np.array([1.0 * sd]))
    seed = random_bits(np.ones(1, np.uint64), np.arange(2000))
    with jax.enable_x64(True):
        times = map(jax.numpy.asarray, (lead_times.T + none, half_cycle + none, none, none, seed))
        clock = Clock("gamma", 0, *times)
        arrival = np.asarray(clock.arrival(time, jax.numpy.zeros(2000, int), None))
    # One wave in 3,000 is so high that it falls faster than time passes. Queues keep the order.
    assert (np.diff(arrival, axis=0) > 0).mean() > 0.9999
    drawn = (arrival - time).ravel()
    levels = stats.gamma.ppf([0.1, 0.5, 0.95], (45 / sd) ** 2, scale=sd**2 / 45)
    assert (drawn[:, None] < levels).mean(axis=0) == pytest.approx([0.1, 0.5, 0.95], abs=0.01)
