"""The batched greedy method against algorithm 6.3 taken literally, one unit at a time."""

import numpy as np
import pytest

import jaxinv
from jaxinv import _models
from jaxinv._models.pooling import approximate
from jaxinv._problem.problem import network_of
from jaxinv._runtime.programs import PROGRAMS, native_program
from jaxinv._solvers import greedy, unit_by_unit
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
def test_same_plan_as_one_unit_at_a_time(seed):
    problem = jaxinv.synthetic_problem(parts=120, locations=3, mains=0, groups=5, seed=seed)
    problem = problem.changed(scale={"rate": 10 ** (seed / 2)})
    expected = literal_greedy(network_of(problem))
    assert jaxinv.solve(problem, "greedy").plan.stock.tolist() == expected.ravel().tolist()


@pytest.fixture(scope="module")
def pooled():
    problem = jaxinv.synthetic_problem(120, 9, mains=2, groups=11, seed=5)
    return problem.changed(set={"evaluation": "approximate"})


def both_ways(problem):
    model = _models.build(network_of(problem))
    in_rounds = greedy._in_rounds(model, greedy.cheapest_plan(model))[0]
    return in_rounds, unit_by_unit.add_units(model, model.evaluator(), None)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"scale": {"rate": 20}},
        {"scale": {"max_wait": 1e-3}},
        {"set": {"pipeline_holding": False, "emergency_cost": 0}},
        {"set": {"max_wait": np.inf}},
    ],
)
def test_one_program_gives_the_plan_of_the_rounds(pooled, changes):
    in_rounds, (plan, _) = both_ways(pooled.changed(**changes))
    assert plan.policy.tolist() == in_rounds.policy.tolist()


def test_one_program_may_be_cut_short_and_forget_neighbours(pooled, monkeypatch):
    monkeypatch.setattr(unit_by_unit, "_LOOKS_PER_PART", 2)
    monkeypatch.setattr(unit_by_unit, "_KEPT_CELLS", 1000)
    monkeypatch.setitem(PROGRAMS, unit_by_unit._take_steps.name, unit_by_unit._take_steps)
    monkeypatch.setattr(
        unit_by_unit, "_take_steps", native_program(unit_by_unit._take_steps.function)
    )
    in_rounds, (plan, _) = both_ways(pooled)
    assert plan.policy.tolist() == in_rounds.policy.tolist()


def test_a_failed_evaluation_is_left_to_the_rounds_which_report_it(pooled, monkeypatch):
    monkeypatch.setattr(approximate, "SWEEPS_PER_TRY", (4,))
    assert both_ways(pooled)[1] is None
    assert any("did not converge" in text for text in jaxinv.solve(pooled, "greedy").warnings)
