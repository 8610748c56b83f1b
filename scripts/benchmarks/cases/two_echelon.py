"""Exact pricing, with the synthetic rates and times of the thesis's test bed 2."""

import numpy as np

from jaxinv._models.two_echelon.bases import BaseTerms
from jaxinv._models.two_echelon.exact import ExactBases
from jaxinv._models.two_echelon.pipelines import Pipelines
from scripts.benchmarks.harness import Case, Rival
from scripts.benchmarks.rivals.two_echelon import least_values

PARTS, BASES, REPAIR_TIME, SHIP_TIME = 4_999, 19, 10, 1


def cases():
    random = np.random.default_rng(0)
    rate = random.uniform(0.002, 0.08, (PARTS, 1)) * random.uniform(0.2, 2, (PARTS, BASES))
    total, parts = rate.sum(axis=1), np.arange(PARTS)
    pipelines = Pipelines(total * REPAIR_TIME, rate * SHIP_TIME, rate / total[:, None])
    price = 10 ** random.uniform(0.5, 3, (PARTS, 1)) * random.uniform(0.5, 2, (PARTS, BASES))
    none, bases = np.zeros((PARTS, 1 + BASES), int), ExactBases(pipelines)
    terms = BaseTerms(parts, price, 0 * price, least=none, most=none + 10**6)

    def ours():
        rows, _, values, _ = bases.depot_values(terms, None)
        return np.minimum.reduceat(values, np.searchsorted(rows, parts))

    yield Case(
        "two-echelon, pricing",
        f"the best policies of {PARTS:,} parts at {BASES} bases, under exact evaluation",
        ours,
        {"numba": Rival(lambda: least_values(*pipelines, price), 1)},
        evaluator=True,
    )
