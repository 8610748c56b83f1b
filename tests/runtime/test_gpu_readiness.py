"""What can be shown without a GPU: every program lowers for CUDA and runs without the host."""

import pkgutil
from importlib import import_module
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxinv
from jaxinv import _models, research
from jaxinv._models.pooling.approximate import Approximation
from jaxinv._problem.problem import network_of
from jaxinv._runtime.programs import PROGRAMS, program, recording
from jaxinv._solvers.marginal.greedy import build_up
from scripts.papers.local_search import local_search
from tests.simulation.test_network import measured

PACKAGE = Path(jaxinv.__file__).parent


def wide_chains():
    problem = jaxinv.synthetic_problem(1, 3, mains=3, groups=3).changed(set={"evaluation": "exact"})
    return problem, jaxinv.solve(problem, "item").plan.assign(stock=4)


def use_every_program(configs):
    def example(name, **changes):
        return jaxinv.load(configs / name / "problem.toml").changed(set=changes)

    air_carrier, bases = example("air-carrier"), example("five-bases")
    for problem in (
        air_carrier,
        jaxinv.synthetic_problem(parts=60, locations=9, mains=2, groups=11, seed=5),
        bases,
        bases.changed(scale={"rate": 100}),
        example("five-bases", evaluation="graves"),
        example("critical-levels"),
        example("dealer"),
        example("impeller"),
        example("layouts"),
        example("reallocation"),
        example("reallocation", found=20, found_at=14, shortage_cost=1, reallocation_cost=5),
    ):
        jaxinv.solve(problem)
    jaxinv.solve(example("storeroom"))
    jaxinv.solve(example("fleet", min_fleet_availability=0.8))
    jaxinv.solve(jaxinv.synthetic_fleet(6, 2, hubs=1, bases=4, availability=0.99))
    jaxinv.evaluate(example("fleet", per_system=2, needed=1))
    jaxinv.evaluate(example("fleet", local_repair_share=0, evaluation="exact"))
    jaxinv.simulate(example("fleet"), demands=10_000, batch_size=2, lead_times="exponential")
    history = example("lumpy-history")
    jaxinv.backtest(history, 12, configs / "lumpy-history" / "today.csv")
    measured({"stock": [1, 1]}, [1, 1], demands=100)
    jaxinv.evaluate(*wide_chains())
    Approximation([(1,), (0,)]).shares(np.ones((1, 2), int), np.ones((1, 2)))
    in_orders = _models.build(
        network_of(example("air-carrier", demand_law="compound", variance_to_mean=2))
    )
    in_orders.part_bounds(np.full(2, 1e9), in_orders.plan(in_orders.start))
    model = _models.build(network_of(bases))
    local_search(model, build_up(model), np.ones(len(model.limits)))
    jaxinv.solve(example("airports").changed(scale={"rate": 0.02}))
    jaxinv.solve(example("airports", evaluation="approximate"), time_limit=0)
    jaxinv.solve(example("critical-levels"), "item")
    jaxinv.solve(air_carrier, "lagrangian")
    jaxinv.sweep(air_carrier, scale={"max_wait": [1, 2]})
    jaxinv.sweep(bases, scale={"rate": [1, 2]})
    jaxinv.sweep(history, scale={"rate": [1]})
    jaxinv.sweep(history, set={"min_fill_rate": [0.9]})
    research.dual_function(air_carrier, [1e9, 1e9])
    ones = np.ones(50)
    research.solve_portfolio(lambda p, k, _: (k, p / k), ones, [1, 2], [40])
    jaxinv.simulate(bases, demands=10_000)
    jaxinv.simulate(example("storeroom"), demands=10_000)
    jaxinv.simulate(example("storeroom", lead_time_sd="2 days"), demands=10_000)
    jaxinv.simulate(example("reallocation"), demands=10_000)
    lumpy = example("critical-levels").changed(set={"stock": 3, "variance_to_mean": 2})
    jaxinv.simulate(lumpy, demands=10_000)


def first_calls(recorded):
    """Of each program, for each value of its static arguments."""
    return list({(call[0], str(call[2])): call for call in reversed(recorded)}.values())


@pytest.fixture(scope="module")
def calls(configs):
    with recording() as recorded:
        use_every_program(configs)
    return first_calls(recorded)


def lower_for_cuda(lowered_program, arrays, static):
    with jax.enable_x64(True):
        return jax.export.export(lowered_program.jitted, platforms=["cuda"])(*arrays, **static)


def test_no_program_is_left_out(calls):
    for module in pkgutil.walk_packages([str(PACKAGE)], "jaxinv."):
        import_module(module.name)
    defined = {name for name in PROGRAMS if name.startswith("jaxinv.")}
    run = {called.name for called, _, _ in calls}
    assert defined == run | {static["of"].name for _, _, static in calls if "of" in static}


def test_nothing_is_jitted_in_any_other_way():
    words = ("jax.jit", "import jit", "jax.pmap")
    users = [path.name for path in PACKAGE.rglob("*.py") if any(map(path.read_text().count, words))]
    assert sorted(users) == ["programs.py"]


def test_every_program_lowers_for_cuda(calls):
    assert {lower_for_cuda(*call).platforms for call in calls} == {("cuda",)}


def test_a_program_that_calls_the_host_does_not_lower():
    @program
    def chatty(values):
        jax.debug.print("{}", values)
        return values

    with pytest.raises((NotImplementedError, ValueError), match=r"callback|lowering platform"):
        lower_for_cuda(chatty, (np.ones(2),), {})


def test_programs_move_nothing_between_host_and_device(calls):
    for called, arrays, static in calls:
        with jax.enable_x64(True):
            placed = jax.device_put(arrays)
        with jax.transfer_guard("disallow"):
            jax.block_until_ready(called.launch(*placed, **static))
    called, arrays, static = next(call for call in calls if call[0].name.endswith("ascend"))
    with (
        jax.transfer_guard("disallow"),
        pytest.raises(jax.errors.JaxRuntimeError, match="Disallowed"),
    ):
        called.launch(*arrays, **static)
