"""Model `network` against the older models, its own chain and brute force; and its bound."""

import numpy as np
import pandas as pd
import pytest

import jaxinv
from jaxinv._models.network import model as network_model
from jaxinv._problem.problem import network_of
from jaxinv._reports.assumptions import assumptions
from jaxinv._solvers.neighbours import possible_neighbours
from jaxinv._solvers.portfolio import Columns
from scripts import brute_force, network_errors
from scripts.network_errors import SHAPES, TARGETS, problem, tables
from tests.references.portfolios import check_bound, least_cost


@pytest.mark.parametrize("lumpy", [False, True])
def test_locations_alone_are_reorder_point(lumpy):
    given = tables("ring", 12, 0, lots=True, lumpy=lumpy)
    given = {"parts": given["parts"], "demand": given["demand"], "targets": TARGETS[:1]}
    ours, theirs = (jaxinv.solve(problem(given, model=m)) for m in ("network", "reorder-point"))
    assert (ours.cost, ours.lower_bound) == pytest.approx((theirs.cost, theirs.lower_bound), 1e-9)
    pd.testing.assert_frame_equal(ours.plan[theirs.plan.columns], theirs.plan, rtol=1e-9)


@pytest.mark.parametrize(
    ("case", "overall", "each", "cost"),
    [("two-echelon", 0.5, 0.3, 0.5), ("pooling", 1, 1, 2.5), ("chain, emergency", 1.5, 1.5, 3)],
)
def test_the_approximation_keeps_to_its_stated_error(case, overall, each, cost):
    error = network_errors.CASES[case](0).abs()
    assert error["fill rate"] < overall
    assert error["of a part at a location"] < each
    assert error["cost"] < cost


def best_of_many(model, multipliers, rng, count=200):
    """Of random policies, and then of those that a descent finds."""
    part, parts = model.part, np.repeat(np.arange(len(model.start)), count)
    scale = 1 + part.rate.sum(axis=1) * part.lead_time.max(axis=1) + part.unit_size.max(axis=1)
    shape = 3, len(parts), model.sites
    drawn = rng.exponential(size=shape) * rng.choice([0, 0.3, 1, 2], shape) * scale[parts, None]
    above, packs, reserve = np.floor(drawn)
    lot = np.minimum(part.least_lot[parts] + part.pack[parts] * packs, part.most_lot[parts])
    reserve = reserve // 3 * model.layout.may_reserve
    stock = np.clip(above + reserve + lot - 1, part.least[parts], part.most[parts])
    best, moves = model.plan(model.start), model.moves()
    tried = model.columns(parts, np.c_[stock, lot, reserve].astype(int))
    for _ in range(12):
        tried = Columns.join([best, tried]).by_part()
        best = tried.take(tried.best_rows(tried.value(multipliers)))
        tried = possible_neighbours(model, best, np.r_[moves, 4 * moves]).columns
    return best


@pytest.mark.parametrize(
    ("shape", "unmet", "lots"),
    [
        ("ring", "emergency", False),
        ("star", "wait", False),
        ("dealer", "emergency", False),
        ("forest", "wait", True),
    ],
)
def test_no_policy_has_a_value_below_the_bound(shape, unmet, lots):
    for seed in range(2):
        rng, names = np.random.default_rng(seed), list(SHAPES[shape])
        given = tables(shape, 40, seed, unmet=unmet, lots=lots, lumpy=True)
        for row in given["demand"][5:]:
            row["rate"] *= rng.random() > 0.15
        for row in given["parts"]:
            row["pipeline_holding"] = rng.random() < 0.2
        limits = [
            {"sku": str(sku), "location": rng.choice(names), limit: rng.integers(5, 9)}
            for sku, limit in enumerate(["min_stock", "max_stock"] * 6)
        ]
        supply = [{"location": "A", "lead_time_sd": 3}, {"location": "B", "review_period": 5}]
        asked = problem(given, targets=TARGETS + limits, supply=supply if seed else None)
        model = network_model.build(network_of(asked))
        for _ in range(2):
            multipliers = model.first_multipliers() * np.exp(rng.uniform(-6, 1, 2))
            best = best_of_many(model, multipliers, rng)
            value, has_demand = best.value(multipliers), model.part.rate.any(axis=1)
            # A bound is cut off at the value of the policy that it starts from. Here it is not.
            bound = model._bounds(multipliers, best._replace(cost=best.cost + 1e100))
            assert (bound <= value * (1 + 1e-6) + 1e-12)[has_demand].all()
            assert bound[has_demand].sum() > 0.1 * value.sum()


@pytest.mark.parametrize("seed", range(3))
def test_small_problems_equal_brute_force(seed):
    asked = problem(tables("dealer", 2, seed, unmet="emergency", loads=(0.1, 0.5)))
    model, result = network_model.build(network_of(asked)), jaxinv.solve(asked, gap=0)
    most = result.plan.groupby("location")["stock"].max().to_numpy() + 2
    policies = np.array(
        [
            (*stock, 1, 1, 1, centre, 0, lender)
            for stock in np.ndindex(*most)
            for centre, lender in np.ndindex(stock[0] + 1, stock[2] + 1)
        ]
    )
    every = [model.columns(np.full(len(policies), part), policies)[1:] for part in range(2)]
    optimum = least_cost(every, model.limits)
    assert result.cost == pytest.approx(optimum, rel=1e-9)
    check_bound(result, optimum)


def test_changes_under_the_chain_against_brute_force():
    assert brute_force.verdict(brute_force.FIRST_NETWORK + 2)[1] == ""


def two_levels(**changes):
    return problem(
        {
            "evaluation": "exact",
            "parts": [{"sku": "a", "price": 5, "holding_cost": 1, "lead_time": 2}],
            "locations": [
                {"location": "A"},
                {"location": "B", "supplier": "A", "ship_time": 1.5, "asks": "A"},
            ],
            "demand": [{"sku": "a", "location": at, "rate": 0.3} for at in "AB"],
            "defaults": {"lateral_time": 0.5},
            "targets": TARGETS,
        },
        **changes,
    )


def test_an_exact_plan_is_the_best_of_all_and_is_simulated_with_exponential_times():
    asked = two_levels()
    result = jaxinv.solve(asked)
    plans = (
        pd.DataFrame({"sku": "a", "location": [*"AB"], "stock": [a, b], "reserve": [kept, 0]})
        for a, b in np.ndindex(6, 4)
        for kept in range(a + 1)
    )
    found = (jaxinv.evaluate(asked, plan) for plan in plans)
    assert result.status == "optimal"
    assert result.cost == pytest.approx(min(f.cost for f in found if f.status != "infeasible"))
    assert any("exponentially" in text for text in assumptions(result, network_of(asked)))

    simulated = jaxinv.simulate(asked, result.plan, demands=300_000)
    assert simulated.simulation["lead_times"] == "exponential"
    assert simulated.cost == pytest.approx(result.cost, rel=0.01)
    assert [*simulated.targets["value"]] == pytest.approx([*result.targets["value"]], abs=0.004)


def test_the_chain_refuses_lots_at_a_branch():
    plan = pd.DataFrame({"sku": "a", "location": [*"AB"], "stock": 3, "order_quantity": [1, 2]})
    with pytest.raises(jaxinv.InputError, match="in lots for part 'a' at 'B'"):
        jaxinv.evaluate(two_levels(), plan)


def test_a_lot_below_the_minimum_may_stay():
    stock = [{"sku": "a", "location": at, "stock": n} for at, n in (("A", 4), ("B", 0))]
    given = {"targets": [*TARGETS, {"max_changes": 0.5}], "settings": {"unmet": "emergency"}}
    defaults = {"lateral_time": 0.5, "emergency_time": 2, "min_order": 9}
    result = jaxinv.solve(two_levels(stock=stock, defaults=defaults, **given), gap=0)
    assert result.status != "infeasible"
    assert result.plan.loc[0, ["stock", "order_quantity"]].tolist() == [4, 1]


def test_the_bound_counts_stock_that_must_be_held():
    given = tables("dealer", 6, 0, unmet="emergency", loads=(0.1, 5))
    result = jaxinv.solve(problem(given, targets=[*TARGETS, {"min_stock": 500, "location": "C"}]))
    assert 0.97 * result.cost < result.lower_bound <= result.cost


@pytest.mark.parametrize("within", [1, 3])
def test_no_stock_gets_every_unit_there_in_time(within):
    result = jaxinv.solve(two_levels(targets=[{"min_fill_rate": 1, "within": within}]))
    assert result.status == "infeasible"
    assert "at any stock" in result.warnings[-1]


@pytest.mark.parametrize(("lead_time", "most"), [(0, 9), (2, 0)])
def test_a_free_part_is_stocked_without_a_lead_time_and_behind_a_capped_branch(lead_time, most):
    target = {"min_fill_rate": 0.999} | ({"location": "A"} if most else {"within": 1})
    asked = two_levels(
        parts=[{"sku": "a", "holding_cost": 0, "lead_time": lead_time}],
        demand=[{"sku": "a", "location": "A" if most else "B", "rate": 0.3}],
        targets=[target, {"max_stock": most, "location": "B"}],
    )
    assert jaxinv.solve(asked).status == "optimal"
