"""The batched sweep, against `solve` in a loop and against the same method in Numba."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

import jaxinv
from jaxinv import _models
from jaxinv._problem.problem import network_of
from jaxinv._solvers.subgradient import iterations_for
from jaxinv._sweeps.batched import SharedTable
from jaxinv._sweeps.chunks import batched_columns
from jaxinv._sweeps.families import Factors, find_families
from jaxinv._sweeps.scenarios import read_scenarios
from scripts.benchmarks.harness import Case, Rival
from scripts.benchmarks.rivals import lagrangian

AIR_CARRIER = Path(__file__).parents[3] / "configs" / "air-carrier" / "problem.toml"
LOOPED = slice(0, None, 101)


def grid(targets: int) -> dict:
    """100 scenarios of costs for each target."""
    return {
        "set": {
            "max_wait": {"from": "1 hour", "to": "6 hours", "steps": targets},
            "emergency_cost": {"from": 250, "to": 2500, "steps": 10},
        },
        "scale": {"holding_cost": {"from": 0.5, "to": 1.5, "steps": 10}},
    }


def against_a_loop(problem: jaxinv.Problem) -> Case:
    scenarios = read_scenarios(network_of(problem), grid(100), None)

    def swept() -> tuple[np.ndarray, np.ndarray]:
        table = jaxinv.sweep(problem, "lagrangian", **grid(100)).scenarios
        return table["cost"].to_numpy(), table["lower_bound"].to_numpy()

    def looped() -> tuple[np.ndarray, ...]:
        changed = (problem.changed(**scenarios.changes(n)) for n in range(scenarios.count)[LOOPED])
        results = [jaxinv.solve(each, "lagrangian") for each in changed]
        return tuple(np.array([(result.cost, result.lower_bound) for result in results]).T)

    rivals = {"solve loop": Rival(looped, 10, LOOPED)}
    return Case("whole sweep", "air carrier, 10,000 scenarios", swept, rivals, rtol=1e-7)


def against_numba(problem: jaxinv.Problem, targets: int = 40) -> Case:
    """Both start from the same table of policies, and the same factors."""
    scenarios = read_scenarios(network_of(problem), grid(targets), None)
    batched = batched_columns(_models.build(network_of(problem)), "lagrangian")
    (family,) = find_families(scenarios, batched)
    model = _models.build(network_of(problem.changed(**scenarios.changes(family.template))))
    factors = Factors(scenarios, family, batched)
    shared = SharedTable(model, factors)
    shared.solve(family.members, factors, keeps_plans=False)  # grows the table as far as needed
    terms, batch, parts = shared.terms, shared.batch(factors), len(model.start)

    page, place = np.nonzero(np.isfinite(terms.costs[0]))
    unpadded = (
        terms.costs[:, page, place],
        terms.waits[..., page, place].swapaxes(0, 1),
        np.searchsorted(terms.owner[page], np.arange(parts + 1)),
        terms.unlisted_costs[:, :parts],
        terms.demand,
    )
    arrays = [np.ascontiguousarray(array) for array in (*unpadded, *batch)]

    def ours() -> tuple[np.ndarray, np.ndarray]:
        answer = shared.ascend(batch)
        return answer.cost, answer.bound

    rivals = {"numba": Rival(lambda: lagrangian.sweep(*arrays, iterations_for(2)), 1)}
    size = f"air carrier, {scenarios.count:,} scenarios of {len(page):,} policies"
    return Case("batched Lagrangian", size, ours, rivals, rtol=1e-7)


def cases() -> Iterator[Case]:
    problem = jaxinv.load(AIR_CARRIER)
    yield against_a_loop(problem)
    yield against_numba(problem)
