"""Pricing, listing and whole solves of `reorder-point`, against enumeration."""

import itertools

import jax
import numpy as np
import pytest

import jaxinv
from jaxinv import _models
from jaxinv._models.reorder_point.values import Values
from jaxinv._problem.problem import network_of
from tests.references.portfolios import check_bound, check_seam, least_cost
from tests.references.reorder_point import StockPoint, geometric_sizes

MEASURES = "min_fill_rate", "min_line_fill_rate", "max_backorders", "max_wait"


class Case:
    """Three parts at one location, or two at two. `max_stock` makes the policies few."""

    def __init__(self, seed):
        random = np.random.default_rng(seed)
        self.rule = ("fixed-lot", "min-max")[seed % 2]
        shape, self.most = ((2, 2), 6) if seed % 3 == 2 else ((3, 1), 18)
        self.rate = random.uniform(0.3, 4, shape) / shape[1] ** 2
        self.ratio = random.choice([1, 1.5, 3], shape)
        self.least = random.choice([0, 0, 3], shape[0])
        self.owned = random.integers(0, 11, shape[0]) * (seed % 4 > 1 or shape[1] > 1)
        self.parts = [
            {
                "sku": f"p{part}",
                "holding_cost": random.uniform(1, 9),
                "lead_time": random.uniform(0.3, 1.2),
                "pipeline_holding": bool(random.random() < 0.4),
                "order_cost": random.choice([0, 5, 30]),
                "min_order": random.choice([1, 1, 3]),
                "pack_size": random.choice([1, 1, 2]),
                "backorder_cost": random.choice([0, 0, 6]) * (shape[1] == 1),
            }
            for part in range(shape[0])
        ]
        limits = random.uniform([0.7, 0.7, 0.2, 0.03], [0.9, 0.85, 0.6, 0.1])
        self.limits = {
            MEASURES[at]: limits[at] for at in sorted(random.choice(4, 2, replace=False))
        }

    def problem(self):
        cells = [
            ({"sku": f"p{part}", "location": f"w{site}"}, (part, site))
            for part, site in np.ndindex(self.rate.shape)
        ]
        return jaxinv.Problem(
            model="reorder-point",
            time_unit="year",
            parts=self.parts,
            locations=[{"location": f"w{site}"} for site in range(self.rate.shape[1])],
            demand=[
                keys | {"rate": self.rate[at], "variance_to_mean": self.ratio[at]}
                for keys, at in cells
            ],
            stock=[keys | {"stock": self.owned[at[0]]} for keys, at in cells if at[1] == 0],
            targets=[
                *({name: limit} for name, limit in self.limits.items()),
                *({"sku": f"p{part}", "min_stock": least} for part, least in enumerate(self.least)),
                {"max_stock": self.most},
            ],
            settings={"rule": self.rule, "keep_owned": True},
        )

    def slack(self):
        return np.array([1 - x if name[:3] == "min" else x for name, x in self.limits.items()])

    def tables(self):
        tables = []
        for part, owned in enumerate(self.owned):
            options = [list(self.options(part, site)) for site in range(self.rate.shape[1])]
            ways = np.array(list(itertools.product(*options)))
            ways = ways[ways[..., 0].sum(axis=1) >= owned]
            policies = np.c_[ways[..., 0], ways[..., 1]].astype(int)
            tables.append((policies, ways[..., 2].sum(axis=1), ways[..., 3:].sum(axis=1)))
        return tables

    def options(self, part, site):
        given, rate, ratio = self.parts[part], self.rate[part, site], self.ratio[part, site]
        point = StockPoint(rate, given["lead_time"], geometric_sizes(ratio), self.rule)
        has_lots = given["order_cost"] or given["min_order"] > 1 or given["pack_size"] > 1
        for stock, lot in itertools.product(range(self.least[part], self.most + 1), range(1, 30)):
            if lot < given["min_order"] or lot % given["pack_size"] or (lot > 1 and not has_lots):
                continue
            if stock - lot < -1 and not given["backorder_cost"]:
                continue
            found = point.figures(stock, lot)
            cost = given["holding_cost"] * (stock if given["pipeline_holding"] else found.on_hand)
            cost += given["order_cost"] * found.replenishments
            cost += given["backorder_cost"] * found.backorders
            all_orders = (2 * self.rate / (self.ratio + 1)).sum()
            usage = {
                "min_fill_rate": found.unfilled * rate / self.rate.sum(),
                "min_line_fill_rate": found.unfilled_lines * point.order_rate / all_orders,
                "max_backorders": found.backorders,
                "max_wait": found.backorders / self.rate.sum(),
            }
            yield stock, lot, cost, *(usage[name] for name in self.limits)


@pytest.mark.parametrize("seed", range(12))
def test_against_brute_force(seed):
    case = Case(seed)
    problem, tables = case.problem(), case.tables()
    model = _models.build(network_of(problem))
    for multipliers in ([0, 0], [40, 3], [5, 300]):
        check_seam(model, tables, np.array(multipliers, float), slack=2.0)
    least = least_cost(tables, case.slack())
    result = jaxinv.solve(problem, gap=0)
    assert result.status == "optimal"
    assert result.cost == pytest.approx(least, rel=1e-9)
    for method in ("greedy", "column-generation", "lagrangian")[: 2 + (seed == 0)]:
        result = jaxinv.solve(problem, method)
        assert result.targets.met.all()
        check_bound(result, least)


def random_portfolio(rule, random, locations=1, count=24, owned=0, order_cost=0):
    skus, sites = [f"p{part}" for part in range(count)], [f"w{at}" for at in range(locations)]
    parts = [
        {
            "sku": sku,
            "holding_cost": random.uniform(1, 9),
            "lead_time": random.choice([0, 0.3, 1]),
            "pipeline_holding": bool(random.random() < 0.4),
            "order_cost": random.choice([0, 5, 60]) if locations == 1 else order_cost,
            "min_order": random.choice([1, 7]) if locations == 1 else 1,
            "pack_size": random.choice([1, 1, 5]) if locations == 1 else 1,
            "backorder_cost": random.choice([0, 0, 6]),
        }
        for sku in skus
    ]
    demand = [
        {"sku": sku, "location": site, "rate": 80 ** random.random(), "variance_to_mean": ratio}
        for sku, site in itertools.product(skus, sites)
        for ratio in [random.choice([1, 3, 20])]
    ]
    problem = jaxinv.Problem(
        model="reorder-point",
        time_unit="year",
        parts=parts,
        locations=[{"location": site} for site in sites],
        demand=demand,
        stock=[{"sku": sku, "location": "w0", "stock": owned} for sku in skus],
        targets=[{"min_fill_rate": 0.9}, {"min_line_fill_rate": 0.9}],
        settings={"rule": rule, "keep_owned": True},
    )
    return _models.build(network_of(problem))


@pytest.mark.parametrize("rule", ["fixed-lot", "min-max"])
def test_no_policy_of_a_wide_range_beats_the_one_priced(rule):
    random = np.random.default_rng(1)
    model = random_portfolio(rule, random)
    multipliers = 10 ** random.uniform(1, 4.5, (24, 2))
    pricing = model.price(multipliers, model.plan(model.start), prove=True)
    policies = np.argwhere(np.ones((260, 150)))
    least = [
        model.columns(np.full(len(policies), part), policies).value(multipliers).min()
        for part in range(24)
    ]
    assert pricing.lower_bound == pytest.approx(least, rel=1e-9)

    kernel, task = model.kernel([], False).kernel, model._task(multipliers, np.arange(24))

    @jax.jit
    def sweeps_bound(table, task, stock, lot):
        values = Values(table, kernel.blocks(task.point.grid), *task[:3])
        return values.bounds(stock, lot, np.array(least), values.lowest()[1])[1].min(axis=0)

    with jax.enable_x64(True):
        best = pricing.best.policy.T * 1.0
        near, far = (
            np.divide(sweeps_bound(kernel.fixed.columns, task, *best * by), least) for by in (1, 3)
        )
    assert max(*near, *far) <= 1 + 1e-9
    assert np.median(near) > 0.98


@pytest.mark.parametrize("rule", ["fixed-lot", "min-max"])
def test_pricing_is_exact_between_the_levels_of_a_fitted_grid(configs, rule):
    problem = jaxinv.load(configs / "lumpy-history" / "problem.toml")
    model = _models.build(network_of(problem.changed(set={"order_cost": 5, "rule": rule})))
    multipliers = np.array([3e3])
    best = model.price(multipliers, model.plan(model.start), prove=True).best
    grid = model.stock_points.points.grid
    is_coarse = (grid.step > 1) | (best.policy.sum(axis=1) > grid.offset + 2 * grid.even)
    parts = np.flatnonzero(is_coarse & (best.policy < [200, 100]).all(axis=1))
    assert len(parts) >= 10
    policies = np.argwhere(np.ones((260, 150)))
    for part in parts[:20]:
        values = model.columns(np.full(len(policies), part), policies).value(multipliers)
        assert best.value(multipliers)[part] == pytest.approx(values.min(), rel=1e-9)


def test_a_large_owned_total_is_bounded_with_lots_too():
    model = random_portfolio("min-max", np.random.default_rng(4), 2, 6, owned=120, order_cost=40)
    multipliers = np.array([100.0, 30.0])
    pricing = model.price(multipliers, model.plan(model.start), prove=True)
    grid = np.argwhere(np.ones((161, 161)))
    for part, found in enumerate(pricing.best.value(multipliers)):
        # One location at a time varies, while the other holds the total by itself.
        apart = np.c_[grid[:, 0], 0 * grid[:, 0] + 120, grid[:, 1], 0 * grid[:, 0] + 1]
        first, second = (
            model.columns(np.full(len(grid), part), policies).value(multipliers).reshape(161, 161)
            for policies in (apart, apart[:, [1, 0, 3, 2]])
        )
        sums = first.min(axis=1)[:, None] + second.min(axis=1) - first[120, 1]
        least = sums[np.add.outer(*[np.arange(161)] * 2) >= 120].min()
        assert 0.99 * found <= pricing.lower_bound[part] <= least * (1 + 1e-12)


def test_what_earlier_pricings_settle_is_what_a_fresh_search_finds():
    used = random_portfolio("min-max", np.random.default_rng(3))
    for multipliers in (
        [0, 0],
        [900, 300],
        [300, 100],
        [600, 200],
        [660, 220],
        [630, 210],
        [630, 9],
    ):
        prices = np.array(multipliers, float)
        fresh = random_portfolio("min-max", np.random.default_rng(3))
        values = [m.price(prices, m.plan(m.start), True).best.value(prices) for m in (used, fresh)]
        assert values[0] == pytest.approx(values[1], rel=1e-11)


def test_a_large_owned_total_is_shared_out_with_a_close_bound():
    model = random_portfolio("fixed-lot", np.random.default_rng(2), 2, count=6, owned=230)
    multipliers = np.array([300.0, 100.0])
    pricing = model.price(multipliers, model.plan(model.start), prove=True)
    policies = np.c_[np.argwhere(np.ones((231, 231))), np.ones((231**2, 2), int)]
    for part, found in enumerate(pricing.best.value(multipliers)):
        least = model.columns(np.full(len(policies), part), policies).value(multipliers).min()
        assert 0.999 * found <= pricing.lower_bound[part] <= least * (1 + 1e-12)


@pytest.mark.parametrize("rule", ["fixed-lot", "min-max"])
def test_a_target_for_each_part_gets_the_cheapest_policy_that_meets_it(rule):
    random = np.random.default_rng(5)
    rates, order_costs = random.uniform(2, 9, 10), [0, *random.uniform(1, 12, 9)]
    limits = [{"min_fill_rate": 0.9}, {"max_wait": 0.02}] * 5
    problem = jaxinv.Problem(
        model="reorder-point",
        time_unit="year",
        parts=[{"sku": f"p{at}", "order_cost": cost} for at, cost in enumerate(order_costs)],
        demand=[{"sku": f"p{at}", "rate": rate} for at, rate in enumerate(rates)],
        defaults={"holding_cost": 1, "lead_time": 0.5, "variance_to_mean": 2},
        targets=[{"sku": f"p{at}", **limit} for at, limit in enumerate(limits)],
        settings={"rule": rule},
    )
    least = 0
    for rate, order_cost, limit in zip(rates, order_costs, limits, strict=True):
        point = StockPoint(rate, 0.5, geometric_sizes(2), rule)
        policies = itertools.product(range(12), range(1, 25 if order_cost else 2))
        least += min(
            found.on_hand + order_cost * found.replenishments
            for found in (point.figures(low + lot, lot) for low, lot in policies)
            if (found.backorders <= 0.02 * rate if "max_wait" in limit else found.unfilled <= 0.1)
        )
    result = jaxinv.solve(problem)
    assert (result.status, result.cost) == ("optimal", pytest.approx(least, rel=1e-9))
    assert result.targets.value[::2].tolist() == pytest.approx(result.plan.fill_rate[::2].tolist())
