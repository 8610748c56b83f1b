import itertools

import numpy as np
import optax
import pytest
from scipy.optimize import linprog

import jaxinv
from jaxinv import research
from jaxinv._problem.problem import network_of
from tests.references.loss_networks import exact_shares

LIMIT = 0.25


@pytest.fixture(scope="module")
def policies(pool):
    """Each part's costs and waits up to 6 units a location, from the plain Markov chain."""
    network, tables = network_of(pool), []
    for part, rate in enumerate(network.rate):
        rows = []
        for stock in itertools.product(range(7), repeat=2):
            shares = exact_shares(stock, rate * network.parts.lead_time[part], [[1], [0]])
            cost = network.parts.holding_cost[part] * sum(stock) + rate @ shares @ [0, 50, 300]
            rows.append([cost, *(rate / network.rate.sum(axis=0) * (shares @ [0, 0.2, 2]))])
        tables.append(np.array(rows))
    return np.array(tables)


@pytest.fixture(scope="module")
def best_bound(policies):
    """The maximum of the dual function is the optimum of the linear relaxation."""
    columns, one_each = policies.reshape(-1, 3), np.kron(np.eye(4), np.ones(49))
    return linprog(columns[:, 0], columns[:, 1:].T, [LIMIT] * 2, one_each, np.ones(4)).fun


def test_the_dual_function_on_a_grid(pool, policies):
    grid = np.stack(np.meshgrid(np.linspace(0, 300, 9), np.linspace(0, 200, 7)), axis=-1)
    values = policies[..., 0, None, None] + np.einsum("pkg,yxg->pkyx", policies[..., 1:], grid)
    chosen = policies[np.arange(4)[:, None, None], values.argmin(axis=1)]
    dual = research.dual_function(pool, grid)
    expected = values.min(axis=1).sum(axis=0) - LIMIT * grid.sum(axis=-1)
    np.testing.assert_allclose(dual.value, expected, atol=1e-5)
    assert (dual.value <= expected + 1e-12).all()
    np.testing.assert_allclose(dual.subgradient, chosen[..., 1:].sum(axis=0) - LIMIT, atol=1e-12)


def test_the_dual_function_without_a_table(pool, monkeypatch):
    points = [[0, 0], [40, 25], [100, 0]]
    batched = research.dual_function(pool, points)
    monkeypatch.setattr("jaxinv._models.loss_network.LossNetwork.table", lambda *_: None)
    for ours, theirs in zip(research.dual_function(pool, points), batched, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-5)


def test_step_rules_reach_the_best_bound(pool, best_bound):
    polyak = research.lagrangian(pool)
    adam = research.lagrangian(pool, optax.adam(optax.exponential_decay(1.0, 50, 0.3)), 300)
    assert len(adam.history) == 301
    assert adam.history["lower_bound"][5] != polyak.history["lower_bound"][5]
    for result in (polyak, adam):
        assert best_bound * (1 - 1e-3) < result.lower_bound <= best_bound
        assert result.history["lower_bound"].is_monotonic_increasing
        at_best = research.dual_function(pool, result.groups["multiplier"])
        assert at_best.value == pytest.approx(result.lower_bound)


def test_bad_arguments(pool, configs):
    for call, message in [
        (lambda: research.dual_function(pool, [1, 2, 3]), "last axis of 2"),
        (lambda: research.dual_function(pool, [1, np.nan]), "between 0 and"),
        (
            lambda: research.dual_function(pool.changed(set={"max_wait": np.inf}), [1, 0]),
            "Give it 0",
        ),
        (lambda: research.lagrangian(pool, optax.adam), "not an optax transformation"),
        (lambda: research.lagrangian(pool, iterations=0), "iterations is 0"),
        (lambda: research.lagrangian(jaxinv.load(configs / "layouts/problem.toml")), "share no"),
    ]:
        with pytest.raises(jaxinv.InputError, match=message):
            call()
