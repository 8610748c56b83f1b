"""Rows that conflict, parts of very unlike cost, fast movers, and the work that a solve takes."""

import itertools
import subprocess
import sys

import numpy as np
import pytest

import jaxinv
from jaxinv._core import progress
from jaxinv._core.options import Options
from jaxinv._runtime.programs import recording
from jaxinv._solvers import methods
from jaxinv._solvers.finish.beam import cheapest_choice
from jaxinv._solvers.portfolio import Columns, Portfolio, Pricing
from jaxinv._solvers.targets import Targets
from scripts.benchmarks.small_problems import small_problem
from scripts.benchmarks.whole_jobs import real_like
from tests.references.portfolios import least_cost

PLAIN_METHODS = ("auto", "greedy", "column-generation", "item")


class Listed(Portfolio):
    """Each part has these few policies, known by number, and there are no steps between them."""

    def __init__(self, cost, usage, limits):
        self.cost, self.usage, self.limits = map(np.array, (cost, usage, limits))
        parts = len(self.cost)
        self.start, self.steps = np.zeros((parts, 1), int), np.zeros((0, 1), int)
        self.pinned, self.unit_costs = np.zeros(parts, bool), self.cost.max(axis=1)
        self.demand, self.weights = np.ones(len(limits)), np.full((parts, len(limits)), 1 / parts)
        part, policy = np.indices(self.cost.shape).reshape(2, -1)
        self.all = self.columns(part, policy[:, None])

    def columns(self, parts, policies):
        at = parts, policies[:, 0]
        return Columns(parts, policies, self.cost[at], self.usage[at])

    def price(self, multipliers, near, prove):
        best = self.all.take(self.all.best_rows(self.all.value(multipliers)))
        return Pricing(best, best.value(multipliers))

    def within(self, multipliers, ceiling, most):
        return self.all.take(self.all.value(multipliers) <= ceiling[self.all.part])

    def optimum(self):
        """By trying every plan; inf if none meets the limits."""
        parts, policies = self.cost.shape
        plans = np.array(list(itertools.product(range(policies), repeat=parts)))
        at = np.arange(parts), plans
        fits = (self.usage[at].sum(axis=1) <= self.limits).all(axis=1)
        return self.cost[at].sum(axis=1)[fits].min(initial=np.inf)


def random_listed(seed):
    """Usage is unrelated to cost, so that many of these have few plans or none."""
    random = np.random.default_rng(seed)
    rows = 1 + seed % 4
    cost = random.random((5, 4)) * 10 ** random.uniform(-3, 3, (5, 1))
    return Listed(cost, random.random((5, 4, rows)), random.uniform(1.2, 2.4, rows))


def test_auto_finds_the_optimum_if_there_is_a_plan_and_else_proves_that_there_is_none():
    optima = []
    for seed in range(40):
        portfolio = random_listed(seed)
        outcome = methods.solve(portfolio, Options())
        optima.append(portfolio.optimum())
        if optima[-1] == np.inf:
            assert outcome.conflict.proven, seed
            others = np.isin(range(len(portfolio.limits)), outcome.conflict.rows, invert=True)
            portfolio.limits[others] = np.inf
            assert portfolio.optimum() == np.inf, seed
        else:
            assert outcome.conflict is None, seed
            found = [outcome.plan.cost.sum(), outcome.lower_bound]
            assert found == pytest.approx([optima[-1]] * 2, rel=1e-6), seed
            assert outcome.lower_bound <= optima[-1] * (1 + 1e-12), seed
    assert 5 < np.isinf(optima).sum() < 35


@pytest.mark.parametrize("method", PLAIN_METHODS)
def test_only_the_rows_that_conflict_are_named(method):
    # Rows 0 and 2 trade off, and their sum is always 2. Row 1 can be met with either.
    usage = [[[1, 1, 0], [0, 1, 1], [1, 0, 0], [0, 0, 1]]] * 2
    portfolio = Listed([[1.0, 1, 2, 2]] * 2, np.array(usage, float), [0.9, 0.5, 0.9])
    conflict = methods.solve(portfolio, Options(method)).conflict
    assert conflict == ((0, 2), True) or (method == "item" and not conflict.proven)


@pytest.mark.parametrize("work", [5, 30, 1e4])
def test_a_beam_of_any_width_gives_a_valid_bound(work):
    for seed in range(20):
        portfolio = random_listed(seed)
        optimum, multipliers = portfolio.optimum(), np.full(len(portfolio.limits), 0.3)
        arguments = Targets.of(portfolio), multipliers, 1e6, work, lambda: False
        found = cheapest_choice(portfolio.all, *arguments)
        assert found.bound <= optimum * (1 + 1e-12)
        if work == 1e4:
            assert found.bound == pytest.approx(min(optimum, 1e6))


@pytest.mark.parametrize("seed", range(0, 40, 4))
def test_costs_over_six_orders_of_magnitude_end_proven(seed):
    assert jaxinv.solve(small_problem(seed)).status == "optimal"


def test_a_dear_part_beside_a_very_cheap_one_against_brute_force():
    holding, rate, lead_time, limit = [2e-3, 30, 50], np.array([0.004, 0.045, 0.085]), 2.5, 1e-5
    tables = []
    for cost, own in zip(holding, rate, strict=True):
        loss = [1.0]
        for stock in range(1, 12):
            loss.append(own * lead_time * loss[-1] / (stock + own * lead_time * loss[-1]))
        tables.append((None, cost * np.arange(12), np.outer(loss, [2 * own / rate.sum()])))
    problem = jaxinv.Problem(
        model="single-site",
        time_unit="day",
        parts=[{"sku": f"p{n}", "holding_cost": cost} for n, cost in enumerate(holding)],
        demand=[{"sku": f"p{n}", "rate": own} for n, own in enumerate(rate)],
        defaults={"lead_time": lead_time, "emergency_time": 2, "max_wait": limit},
    )
    result = jaxinv.solve(problem)
    assert (result.status, result.cost) == ("optimal", pytest.approx(least_cost(tables, [limit])))


@pytest.fixture
def fast_movers(unpadded):
    return real_like("pooling", 5, parts=4, fastest=30_000)


@pytest.mark.parametrize("method", PLAIN_METHODS)
def test_no_method_climbs_unit_by_unit_to_a_fast_mover(fast_movers, method):
    with recording() as launches:
        result = jaxinv.solve(fast_movers, method)
    assert result.status == "feasible"
    assert len(launches) < result.plan.stock.sum() / 10
    assert result.gap is None or result.gap < 0.03


@pytest.mark.parametrize("method", [*PLAIN_METHODS, "lagrangian"])
def test_no_time_at_all_gives_fast_movers_a_plan(fast_movers, method):
    result = jaxinv.solve(fast_movers, method, time_limit=0)
    assert result.status == "feasible"
    assert method in ("greedy", "item") or result.lower_bound > 0


def test_no_time_at_all_gives_a_depot_network_a_plan_a_bound_and_progress():
    problem, reports = real_like("two-echelon", 20, parts=40, fastest=30_000), []
    with progress.listening(lambda *report: reports.append(report)):
        result = jaxinv.solve(problem, time_limit=0)
    assert (result.status, bool(reports)) == ("feasible", True)
    assert 0 < result.lower_bound < result.cost
    assert any("time limit" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("sizes", "most", "gap"), [((5000, 1, 0, 1), 30, 1e-4), ((1451, 19, 4, 27), 100, 0.01)]
)
def test_a_large_solve_takes_few_launches(sizes, most, gap, monkeypatch):
    monkeypatch.setattr("jaxinv._runtime.chunks.core_count", lambda: 2)
    problem = jaxinv.synthetic_problem(*sizes)
    with recording() as launches:
        assert jaxinv.solve(problem).gap < gap
    only_compiling = [arrays for _, arrays, static in launches if "of" in static and not arrays[0]]
    assert len(launches) - len(only_compiling) <= most


def test_highs_started_by_the_caller_with_other_threads_breaks_nothing():
    script = """
import highspy, numpy as np
theirs = highspy.Highs()
theirs.setOptionValue("output_flag", False)
theirs.setOptionValue("threads", 3)
theirs.addVar(0, 1)
theirs.run()
from jaxinv._solvers import master
from jaxinv._solvers.portfolio import Columns
from jaxinv._solvers.targets import Targets
plan, other = (
    Columns(np.array([0]), np.array([[n]]), np.array([1.0 + n]), np.array([[2.0 - 2 * n]]))
    for n in (0, 1)
)
ones = np.ones(1)
multipliers, weights = master.mix(plan, other, Targets(ones, ones), 0 * ones, 9 * ones)
np.testing.assert_allclose([*multipliers, *weights], 0.5)
assert theirs.run() == highspy.HighsStatus.kOk
"""
    subprocess.run([sys.executable, "-c", script], check=True)
