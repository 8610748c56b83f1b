"""Whole sweeps, against `solve` in a loop and against a like method in Numba."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

import jaxinv
from jaxinv._problem.problem import network_of
from jaxinv._sweeps.scenarios import read_scenarios
from scripts.benchmarks.harness import Case, Rival
from scripts.benchmarks.rivals import rate_sweep

CONFIGS = Path(__file__).parents[3] / "configs"
# Each example's scenarios, how many of them the loop solves, and the ratio that is aimed at.
RATE_SWEEPS = {
    "air-carrier": (400, 8, 20),
    "airports": (8, 1, 10),
    "company-network": (100, 1, 10),
    "critical-levels": (400, 8, 10),
    "five-bases": (400, 8, 10),
    "five-warehouses": (100, 2, 10),
    "fleet": (100, 2, 10),
    "impeller": (100, 4, 10),
    "layouts": (400, 8, 10),
    "lumpy-history": (40, 3, 10),
    "reallocation": (400, 8, 10),
    "storeroom": (100, 2, 10),
}
COSTS_AND_TARGETS = {
    "set": {
        "max_wait": {"from": "1 hour", "to": "6 hours", "steps": 100},
        "emergency_cost": {"from": 250, "to": 2500, "steps": 10},
    },
    "scale": {"holding_cost": {"from": 0.5, "to": 1.5, "steps": 10}},
}


def rates(count: int) -> dict:
    return {"set": {}, "scale": {"rate": np.geomspace(0.5, 2, count)}}


def against_a_loop(
    name: str, example: str, grid: Mapping, looped: int, target: float, rtol: float = 0.01
) -> Case:
    """The plans must cost the same within `rtol`."""
    problem = jaxinv.load(CONFIGS / example / "problem.toml")
    scenarios = read_scenarios(network_of(problem), grid, None)
    step = scenarios.count // looped + 1
    sample = slice(step // 2, None, step)

    def swept() -> np.ndarray:
        table = jaxinv.sweep(problem, **grid).scenarios
        return table["cost" if table["cost"].notna().any() else "backorders"].to_numpy()

    def loop() -> np.ndarray:
        changed = (problem.changed(**scenarios.changes(n)) for n in range(scenarios.count)[sample])
        return np.array([each.cost or each.backorders for each in map(jaxinv.solve, changed)])

    size = f"{example}, {scenarios.count:,} scenarios"
    return Case(name, size, swept, {"solve loop": Rival(loop, target, sample)}, rtol=rtol)


def against_numba(parts: int = 200, count: int = 400) -> Case:
    """Both go from the columns of a problem to the cost of each scenario's plan."""
    problem = jaxinv.synthetic_problem(parts=parts, locations=1, mains=0, groups=1)
    network, factors = network_of(problem), rates(count)["scale"]["rate"]
    given = network.parts
    columns = given.holding_cost, given.lead_time, given.emergency_cost, given.emergency_time
    arguments = factors, network.rate[:, 0].copy(), *columns, network.groups.max_wait[0]

    def ours() -> np.ndarray:
        return jaxinv.sweep(problem, **rates(count)).scenarios["cost"].to_numpy()

    rivals = {"numba": Rival(lambda: rate_sweep.sweep(*arguments)[0], 1)}
    size = f"{parts} parts at one warehouse, {count} scenarios"
    return Case("rate sweep", size, ours, rivals, rtol=0.005)


def cases() -> Iterator[Case]:
    for example, (count, looped, target) in RATE_SWEEPS.items():
        yield against_a_loop(f"rate sweep, {example}", example, rates(count), looped, target)
    yield against_a_loop("sweep of costs", "air-carrier", COSTS_AND_TARGETS, 8, 10, rtol=0.03)
    yield against_numba()
