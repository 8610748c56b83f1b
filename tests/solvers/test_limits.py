"""What `auto` returns when it is stopped, and that repeated solves compile nothing new."""

import numpy as np
import pytest

import jaxinv
from jaxinv import _models
from jaxinv._problem.problem import network_of
from jaxinv._runtime.programs import PROGRAMS
from jaxinv._solvers import auto
from jaxinv._solvers.finish.branching import Effort
from jaxinv._solvers.repair import trimmed
from jaxinv._solvers.targets import Targets

OPTIMUM = 962_355.8


@pytest.fixture(scope="module")
def air_carrier(configs):
    return jaxinv.load(configs / "air-carrier" / "problem.toml")


def assert_honest(result):
    assert result.status == "feasible"
    assert (result.groups.wait <= result.groups.max_wait).all()
    assert result.lower_bound < OPTIMUM <= result.cost + 0.05
    assert result.gap == pytest.approx(result.cost / result.lower_bound - 1)


@pytest.mark.parametrize("method", ["auto", "column-generation", "lagrangian"])
def test_no_time_at_all_still_gives_a_plan_and_a_bound(air_carrier, method):
    assert_honest(jaxinv.solve(air_carrier, method, gap=0, time_limit=0))


def test_a_hurried_plan_spends_its_slack_where_that_saves_most(air_carrier):
    model = _models.build(network_of(air_carrier))
    ample, bare = model.plan(model.start + 6), model.plan(model.start + 1)
    assert model.meets_targets(ample) and not model.meets_targets(bare)
    plan = trimmed(ample, bare, Targets.of(model), np.full(2, 1e6))
    assert model.meets_targets(plan) and plan.cost.sum() < ample.cost.sum()
    for part in np.flatnonzero((plan.policy != bare.policy).any(axis=1) & (bare.cost < plan.cost)):
        assert not model.meets_targets(plan.replaced(bare.take(np.array([part]))))


def test_a_limit_on_work_is_named(air_carrier, monkeypatch):
    monkeypatch.setattr(auto, "_FOR_FEW_ROWS", Effort(0, 1, 0, 0, 0))
    monkeypatch.setattr(auto, "_FURTHER_EFFORTS", ())
    result = jaxinv.solve(air_carrier, gap=0)
    assert_honest(result)
    assert "limits on work" in result.warnings[-1]


def test_a_wide_gap_stops_early(air_carrier):
    result = jaxinv.solve(air_carrier, gap=0.05)
    assert_honest(result)
    assert result.gap <= 0.05


def test_solving_again_gives_the_same_plan_and_traces_nothing(air_carrier):
    first = jaxinv.solve(air_carrier)
    traces = sum(program.traces for program in PROGRAMS.values())
    assert jaxinv.solve(air_carrier).plan.equals(first.plan)
    assert sum(program.traces for program in PROGRAMS.values()) == traces


@pytest.mark.parametrize(
    "arguments", [{"gap": -1}, {"time_limit": float("nan")}, {"method": "level-cut"}]
)
def test_bad_options_are_input_errors(air_carrier, arguments):
    with pytest.raises(jaxinv.InputError):
        jaxinv.solve(air_carrier, **arguments)
