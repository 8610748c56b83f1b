"""Exact evaluation of a plan, with the synthetic rates and times of the thesis's test bed 2."""

import numpy as np

from jaxinv._models.two_echelon.exact import ExactBases
from jaxinv._models.two_echelon.pipelines import Pipelines
from scripts.benchmarks.harness import Case, Rival
from scripts.benchmarks.rivals.two_echelon import exact_shelves
from tests.references import two_echelon as reference

PARTS, BASES, REPAIR_TIME, SHIP_TIME = 20_000, 20, 10, 1
LOOPED = slice(40)


def workload():
    """Depot stock within a deviation of its pipeline, and 0 to 2 at each base."""
    random = np.random.default_rng(0)
    rate = random.uniform(0.002, 0.08, (PARTS, 1)) * random.uniform(0.2, 2, (PARTS, BASES))
    total = rate.sum(axis=1)
    pipelines = Pipelines(total * REPAIR_TIME, rate * SHIP_TIME, rate / total[:, None])
    depot = pipelines.depot + random.uniform(-1, 1, PARTS) * np.sqrt(pipelines.depot)
    stock = np.column_stack([depot.round().clip(0), random.integers(0, 3, (PARTS, BASES))])
    return pipelines, stock.astype(np.int64)


def cases():
    pipelines, stock = workload()

    def looped():
        rows = zip(*(values[LOOPED] for values in (*pipelines, stock)), strict=True)
        measures = np.array([reference.shelves("exact", *row) for row in rows])
        return tuple(measures[:, :, 1:].swapaxes(0, 1))

    yield Case(
        "two-echelon, exact",
        f"{PARTS:,} parts x {BASES} bases",
        lambda: tuple(ExactBases(pipelines).shelves(stock)[:3]),
        {
            "numpy": Rival(looped, 100, LOOPED),
            "numba": Rival(lambda: exact_shelves(*pipelines, stock), 1),
        },
        evaluator=True,
    )
