"""Kranenburg's single-item test bed (table 3.1): algorithms 3.4 to 3.7 against the optimum.

Algorithms 3.4 to 3.6 run 3.1 to 3.3 at every stock that the convex bounds leave open.
"""

import itertools

import numpy as np

from jaxinv._models.rationing.exact import Search
from scripts.papers import critical_level_heuristics as heuristics
from scripts.papers.thesis_beds import arguments

RATES = (0.05, 0.1, 0.5, 1, 5)
PENALTIES = np.array(
    [
        np.multiply(shape, scale)
        for shape in (
            (5000, 4000, 3000, 2000, 1000),
            (16000, 8000, 4000, 2000, 1000),
            (10000, 1000, 100, 10, 1),
        )
        for scale in (1, 1e-2, 1e-4)
    ]
)
PLUGGED_IN = {"3.4": "3.1", "3.5": "3.2", "3.6": "3.3"}


def excess_costs(rates, penalties):
    """Each algorithm's cost over the optimum, relatively. Lead time and holding cost are 1."""
    lead_time = np.ones(len(rates))
    optimum = Search(rates, lead_time, penalties).best()[1]
    found = {
        name: heuristics.best_over_stocks(rates, lead_time, penalties, inner)
        for name, inner in PLUGGED_IN.items()
    }
    found["3.7"] = heuristics.dekker_heuristic(heuristics.merged(rates, lead_time, penalties))
    return {name: answer.value / optimum - 1 for name, answer in found.items()}


def main() -> None:
    given = arguments(__doc__)
    random, excesses = np.random.default_rng(given.seed), []
    for groups in (2, 3, 5):
        bed = list(
            itertools.product(itertools.product(RATES, repeat=groups), PENALTIES[:, :groups])
        )
        chosen = random.permutation(np.array(bed))[: given.sample]
        excesses.append(excess_costs(chosen[:, 0], chosen[:, 1]))
    for name in excesses[0]:
        excess = np.concatenate([each[name] for each in excesses])
        missed = excess[excess > 1e-11]
        line = f"Algorithm {name} misses the optimum in {len(missed)} of {len(excess)} instances"
        print(
            line
            + (
                f", by {missed.mean():.0%} on average and {missed.max():.0%} at worst"
                if len(missed)
                else ""
            )
        )
    print("The thesis: only 3.7 misses, in 740 of 29475, by 25% on average and 313% at worst")


if __name__ == "__main__":
    main()
