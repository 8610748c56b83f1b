"""The promise of a network that is planned from a history, and the rules that it is set beside."""

import numpy as np
import pandas as pd
import pytest

import jaxinv
from jaxinv._backtest.replay import Levels, Replay
from jaxinv._backtest.textbook import planner_levels, textbook_levels
from jaxinv._problem.problem import network_of, observed_network, with_first_periods
from scripts.synthetic_ledger import draw_ledger, totals

TIMES = {"ship_time": 4, "emergency_time": 3, "lateral_time": 1}


def network_problem(model, kind, parts, days, lead_time=40, **given):
    ledger = draw_ledger(kind, 3 * parts, days, seed=2)
    point = ledger["sku"].str[1:].astype(int)
    ledger = ledger.assign(sku=point // 3, location=np.array(["A", "B", "C"])[point % 3])
    prices = np.random.default_rng(0).lognormal(3, 1, parts)
    return jaxinv.Problem(
        model=model,
        time_unit="day",
        parts=pd.DataFrame({"sku": range(parts), "price": prices}),
        history=totals(ledger, "M"),
        targets=[{"min_fill_rate": 0.92}],
        defaults={"holding_rate": 0.001, "lead_time": lead_time, **TIMES},
        **given,
    )


@pytest.mark.parametrize(("depot", "time"), [(0, 364), (10**6, 4)])
def test_at_either_extreme_of_its_depot_a_base_is_a_warehouse_alone(depot, time):
    """A short history and a long lead time, so that the rate's uncertainty outweighs chance."""
    alone = jaxinv.solve(network_problem("reorder-point", "steady", 8, 178, time), "lagrangian")
    plan = alone.plan[["sku", "location", "stock"]]
    at_depot = pd.DataFrame({"sku": range(8), "location": "depot", "stock": depot})
    network = network_problem("two-echelon", "steady", 8, 178, 360)
    found = jaxinv.evaluate(network, pd.concat([plan, at_depot]))
    assert found.fill_rate == pytest.approx(alone.fill_rate, abs=0.006)


@pytest.mark.parametrize("model", ["two-echelon", "pooling"])
def test_a_network_achieves_its_promise_by_the_day(model, unpadded):
    problem = network_problem(model, "steady", 30, 1459)
    result, whole = (
        jaxinv.solve(with_first_periods(problem, 30), "greedy"),
        observed_network(problem),
    )
    stock = result.plan["stock"].to_numpy(float).reshape(30, -1)
    achieved = Replay(whole, whole.history, 30)(Levels(stock, 1 + 0 * stock, 0 * whole.rate))
    assert achieved.of("fill_rate") == pytest.approx(result.fill_rate, abs=0.02)


@pytest.mark.parametrize("model", ["reorder-point", "two-echelon"])
def test_the_other_rules_are_no_straw_men(model):
    network = network_of(
        network_problem(model, "lumpy", 60, 1459, settings={"demand_law": "poisson"})
    )
    replay, known = Replay(network, network.history, 36), network.history.first(36)
    textbook, planner = (
        replay(rule(network, known, 0.95)).of("fill_rate")
        for rule in (textbook_levels, planner_levels)
    )
    assert textbook > (0.9 if model == "two-echelon" else 0.8)
    assert planner == pytest.approx(0.95, abs=0.04)
