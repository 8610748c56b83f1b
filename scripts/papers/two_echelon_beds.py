"""Kranenburg's test beds 1 to 4 (tables 7.2 to 7.5): his four heuristics, and `auto`.

Also counts the greedy plans under each approximation that meet their targets (tables 7.7, 7.8).
"""

import numpy as np

import jaxinv
from jaxinv import _models
from jaxinv._problem.problem import network_of
from jaxinv._solvers.marginal import greedy
from jaxinv._solvers.relaxation import Mixture, relax
from jaxinv._solvers.start import started
from scripts.papers.local_search import local_search
from scripts.papers.thesis_beds import arguments, depot_bed, sampled

# Mean gaps in percent of heuristics 1 to 4.
THESIS = {
    "1": (7.11, 5.06, 1.07, 0.69),
    "2": (2.96, 2.60, 1.51, 1.31),
    "3": (6.19, 4.88, 1.57, 1.32),
    "4": (3.11, 2.61, 1.48, 1.22),
}


def least_stock(mixture: Mixture) -> np.ndarray:
    """At each location, the least stock among a part's policies in the mixture."""
    others = mixture.alternatives
    replaced = np.bincount(others.part, mixture.weights, len(mixture.plan.part)) > 1 - 1e-9
    stock = np.where(replaced[:, None], np.iinfo(np.int64).max, mixture.plan.policy)
    np.minimum.at(stock, others.part, others.policy)
    return stock


def gaps(problem: jaxinv.Problem) -> list[float]:
    """Of heuristics 1 to 4 and `auto` over the relaxation's bound, then of `auto` over its own."""
    model = _models.build(network_of(problem))
    search = started(model)
    mixture = relax(search)
    costs = []
    for start in (None, model.plan(least_stock(mixture))):
        plan = greedy.build_up(model, start)
        improved = local_search(model, plan, search.multipliers)
        costs += [plan.cost.sum(), improved.cost.sum()]
    result = jaxinv.solve(problem)
    return [*(np.array([*costs, result.cost]) / search.bound - 1), result.gap]


def meets_targets(problem: jaxinv.Problem, evaluation: str) -> bool:
    approximate = problem.changed(set={"evaluation": evaluation})
    return jaxinv.solve(approximate, "greedy").exact["meets_targets"]


def main() -> None:
    given = arguments(__doc__, tuple(THESIS))
    for bed in given.beds:
        instances = sampled(depot_bed(bed, given.seed), given.sample, given.seed)
        problems = [instance.build() for instance in instances]
        *heuristics, auto, proven = 100 * np.mean([gaps(problem) for problem in problems], axis=0)
        print(
            f"Test bed {bed}, {len(problems)} instances; mean gaps, with the thesis's in brackets"
        )
        for number, (ours, theirs) in enumerate(zip(heuristics, THESIS[bed], strict=True), 1):
            print(f"  heuristic {number}: {ours:.2f}% ({theirs:.2f}%)")
        print(f"  auto: {auto:.2f}%, and {proven:.2f}% over its own bound")
        for evaluation in ("metric", "graves"):
            met = sum(meets_targets(problem, evaluation) for problem in problems)
            print(
                f"  greedy plans under {evaluation} that truly meet the targets: {met}", flush=True
            )


if __name__ == "__main__":
    main()
