"""Every method on small, seeded loss networks, against enumeration of all plans."""

import itertools

import numpy as np
import pytest

import jaxinv
from jaxinv import _models
from jaxinv._problem.problem import network_of
from jaxinv._solvers import auto
from jaxinv._solvers.finish.branching import Effort
from tests.references import loss_networks as reference
from tests.references.portfolios import check_bound, check_seam, least_cost

# The model, its evaluation, each location's asking order, and each group's location.
NETWORKS = [
    ("single-site", "exact", [()], [0, 0]),
    ("pooling", "exact", [(1,), (0,)], [0, 1]),
    ("pooling", "exact", [(), (0,)], [0, 1, 1]),
    ("pooling", "approximate", [(1,), (0,)], [0, 1]),
]
MOST_STOCK = 7
SEEDS = range(12)


class Case:
    def __init__(self, seed):
        random = np.random.default_rng(seed)
        self.model, self.evaluation, self.asks, self.site = NETWORKS[seed % len(NETWORKS)]
        self.rate = random.uniform(0.01, 0.06, (3, len(self.site)))
        self.rate[random.integers(3), random.integers(len(self.site))] = 0
        self.holding, self.lead_time = random.uniform(1, 9, 3), random.uniform(2, 10, 3)
        self.pipeline_holding = random.random(3) < 0.5
        self.emergency_cost = random.uniform(0, 100, 3)
        self.lateral_cost, self.lateral_time = random.uniform(0, 60), random.uniform(0.1, 1)
        self.limits = random.uniform(0.05, 0.5, len(self.site))

    def problem(self, unit="day", days=1, order=(0, 1, 2)):
        parts = [
            {
                "sku": f"p{part}",
                "holding_cost": self.holding[part] * days,
                "lead_time": self.lead_time[part] / days,
                "emergency_cost": self.emergency_cost[part],
                "pipeline_holding": bool(self.pipeline_holding[part]),
            }
            for part in order
        ]
        demand = [
            {"sku": f"p{part}", "group": f"g{group}", "rate": rate * days}
            for (part, group), rate in np.ndenumerate(self.rate)
        ]
        groups = [
            {"group": f"g{group}", "location": f"w{site}", "max_wait": self.limits[group] / days}
            for group, site in enumerate(self.site)
        ]
        locations = [{"location": f"w{site}"} for site in range(len(self.asks))]
        defaults = {"emergency_time": 2 / days}
        if self.model == "pooling":
            defaults |= {
                "lateral_cost": self.lateral_cost,
                "lateral_time": self.lateral_time / days,
            }
            for location, asked in zip(locations, self.asks, strict=True):
                location["asks"] = [f"w{other}" for other in asked]
        tables = {"parts": parts, "demand": demand, "groups": groups, "locations": locations}
        return jaxinv.Problem(
            model=self.model,
            time_unit=unit,
            evaluation=self.evaluation,
            defaults=defaults,
            **tables,
        )

    def tables(self):
        policies = np.array(list(itertools.product(range(MOST_STOCK + 1), repeat=len(self.asks))))
        rows = [[self.cost_and_wait(part, stock) for stock in policies] for part in range(3)]
        return [(policies, *map(np.array, zip(*row, strict=True))) for row in rows]

    def cost_and_wait(self, part, stock):
        rate = np.bincount(self.site, self.rate[part])
        load = rate * self.lead_time[part]
        if self.evaluation == "exact":
            shares = reference.exact_shares(stock, load, self.asks)
        else:
            shares = reference.approximate_shares(stock, load, self.asks, np.ones(2, bool))
        lateral, emergency = shares[:, 1:-1].sum(axis=1), shares[:, -1]
        held = stock.sum() - (0 if self.pipeline_holding[part] else load @ (1 - emergency))
        shipping = rate @ (lateral * self.lateral_cost + emergency * self.emergency_cost[part])
        wait = (lateral * self.lateral_time + emergency * 2)[self.site]
        return self.holding[part] * held + shipping, wait * self.rate[part] / self.rate.sum(axis=0)

    def of_plan(self, result):
        stock = result.plan.stock.to_numpy().reshape(3, -1)
        costs, waits = zip(*map(self.cost_and_wait, range(3), stock), strict=True)
        return sum(costs), sum(waits)


@pytest.mark.parametrize("seed", SEEDS)
def test_bound_is_below_the_optimum_and_every_plan_is_feasible(seed):
    case = Case(seed)
    optimum = least_cost(case.tables(), case.limits)
    for method in ("greedy", "item", "lagrangian", "column-generation", "auto"):
        result = jaxinv.solve(case.problem(), method)
        cost, wait = case.of_plan(result)
        assert result.cost == pytest.approx(cost, rel=1e-8)
        assert (wait <= case.limits).all()
        check_bound(result, optimum)
        assert optimum <= cost * (1 + 1e-8)
        np.testing.assert_allclose(result.plan.filter(regex="fill_rate|_share").sum(axis=1), 1)
    assert result.status == "optimal"
    assert result.cost == pytest.approx(optimum, rel=1e-8)


@pytest.mark.parametrize("seed", SEEDS)
def test_optimum_ignores_the_time_unit_and_the_order_of_parts(seed):
    case = Case(seed)
    daily = jaxinv.solve(case.problem()).cost
    assert jaxinv.solve(case.problem("year", 365)).cost == pytest.approx(365 * daily, rel=1e-8)
    assert jaxinv.solve(case.problem(order=(2, 0, 1))).cost == pytest.approx(daily, rel=1e-8)


@pytest.mark.parametrize("seed", SEEDS)
def test_item_gives_each_part_its_cheapest_sufficient_stock(seed):
    case = Case(seed)
    allowed = case.limits * case.rate / case.rate.sum(axis=0)
    expected = sum(
        costs[(waits <= own).all(axis=1)].min()
        for (_, costs, waits), own in zip(case.tables(), allowed, strict=True)
    )
    assert jaxinv.solve(case.problem(), "item").cost == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_pricing_and_listing_cover_all_policies(seed):
    case = Case(seed)
    model = _models.build(network_of(case.problem()))
    check_seam(model, case.tables(), np.linspace(300, 40, len(case.limits)), slack=2)


@pytest.mark.parametrize("seed", range(8))
def test_a_very_cheap_part_does_not_stand_in_the_way_of_a_proof(seed, monkeypatch):
    case = Case(seed)
    case.holding[0] = 2e-3
    optimum = least_cost(case.tables(), case.limits)
    result = jaxinv.solve(case.problem(), gap=0)
    assert result.status == "optimal"
    assert result.cost == pytest.approx(optimum, rel=1e-6)
    # With room for few policies and states, and without HiGHS, branching has to do the work.
    monkeypatch.setattr(auto, "_FOR_VERY_FEW_PARTS", Effort(60, 6, 0, 0, 300))
    result = jaxinv.solve(case.problem())
    assert result.status == "optimal"
    assert result.lower_bound <= optimum * (1 + 1e-8)
