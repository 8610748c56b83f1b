import numpy as np
import pytest

from jaxinv import _models
from jaxinv._problem.problem import network_of
from jaxinv._solvers.finish.knapsacks import cover
from jaxinv._solvers.finish.separable import separated
from jaxinv._solvers.marginal.greedy import build_up
from jaxinv._solvers.relaxation import relax
from jaxinv._solvers.start import started
from scripts.papers.thesis_beds import depot_network
from tests.references.portfolios import least_cost
from tests.references.two_echelon import all_policies


def test_small_knapsacks_are_covered_at_least_cost():
    random = np.random.default_rng(0)
    cost, relief = random.uniform(-0.1, 1, (50, 7)), random.uniform(-0.2, 1, (50, 7)).clip(0)
    cost[relief == 0] = 0
    need = relief.sum(axis=1) * random.uniform(-0.1, 1, 50)
    choices = np.array(list(np.ndindex((2,) * 7))).T
    least = np.where(relief @ choices >= need[:, None], cost @ choices, np.inf).min(axis=1)
    taken = cover(cost, relief, need)
    assert ((relief * taken).sum(axis=1) >= need).all()
    np.testing.assert_allclose((cost * taken).sum(axis=1), least, atol=1e-12)


def test_a_knapsack_that_cannot_be_covered_takes_all_that_helps():
    taken = cover(np.array([[1.0, 0, 2]]), np.array([[1.0, 0, 1]]), np.array([5.0]))
    assert taken.tolist() == [[True, False, True]]


def test_trials_of_depot_stock_lead_from_the_greedy_plan_to_the_optimum():
    network = network_of(depot_network(3, 2, 1000, 10, 0.2, asymmetric=True, seed=1))
    tables = [all_policies(network, "exact", part, 5) for part in range(3)]
    optimum = least_cost(tables, network.groups.max_wait)
    search = started(_models.build(network))
    relax(search)
    search.plan = build_up(search.portfolio)
    assert search.cost > optimum * 1.001
    separated(search).improve(200, 0)
    assert search.cost == pytest.approx(optimum, rel=1e-9)
