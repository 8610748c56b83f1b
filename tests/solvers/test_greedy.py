"""The batched greedy method against algorithm 6.3 taken literally, one unit at a time."""

import numpy as np
import pytest

import jaxinv
from jaxinv._models.pooling import approximate
from jaxinv._problem.problem import network_of
from tests.references.loss_networks import erlang_loss


def literal_greedy(network):
    parts, site = network.parts, network.groups.location
    rate, weights, limits = network.location_rate, network.demand_shares, network.groups.max_wait
    load = rate * parts.lead_time[:, None]
    losses = np.vectorize(erlang_loss)
    stock = np.zeros(rate.shape, int)
    loss, next_loss = losses(stock, load), losses(stock + 1, load)
    while True:
        fall = loss - next_loss
        extra_cost = parts.holding_cost[:, None] - rate * fall * parts.emergency_cost[:, None]
        wait = (weights * loss[:, site] * parts.emergency_time[:, None]).sum(axis=0)
        saved = weights * fall[:, site] * parts.emergency_time[:, None]
        closed = network.by_location(np.minimum(saved, np.maximum(wait - limits, 0)))
        score = -extra_cost if extra_cost.min() < 0 else closed / extra_cost
        if score.max() <= 0:
            return stock
        best = np.unravel_index(score.argmax(), score.shape)
        stock[best] += 1
        loss[best], next_loss[best] = next_loss[best], erlang_loss(stock[best] + 1, load[best])


@pytest.mark.parametrize("seed", range(6))
def test_same_plan_as_one_unit_at_a_time(seed, monkeypatch):
    if seed % 2:  # so little room that parts overwrite each other's evaluations
        monkeypatch.setattr("jaxinv._solvers.marginal.next_units._MOST_CELLS", 500)
    problem = jaxinv.synthetic_problem(parts=120, locations=3, mains=0, groups=5, seed=seed)
    problem = problem.changed(scale={"rate": 10 ** (seed / 2)})
    expected = literal_greedy(network_of(problem))
    assert jaxinv.solve(problem, "greedy").plan.stock.tolist() == expected.ravel().tolist()


def test_a_failed_evaluation_is_named(monkeypatch):
    problem = jaxinv.synthetic_problem(60, 9, mains=2, groups=11, seed=5)
    monkeypatch.setattr(approximate, "MOST_ITERATIONS", 3)
    result = jaxinv.solve(problem.changed(set={"evaluation": "approximate"}), "greedy")
    assert any("did not converge" in text for text in result.warnings)
