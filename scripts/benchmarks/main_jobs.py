"""The jobs that `gpu` times and `gpu_shape` counts. Each gives the numbers that it is run for."""

import argparse
from functools import partial
from pathlib import Path

import numpy as np

import jaxinv
from scripts.benchmarks.cases import own_model
from scripts.benchmarks.real_sweeps import problem_of


def _history(data, **changes):
    """5,000 lumpy parts."""
    return problem_of("raf/from-history.toml" if data else "synthetic", data).changed(set=changes)


def _with_lots(data):
    return problem_of("man/with-lots.toml", data) if data else _history(None, order_cost=50)


def _with_a_depot(data):
    return problem_of("two-echelon" if data else "five-bases", data)


def _example(name):
    return partial(problem_of, name)


def _solve(problem):
    return [jaxinv.solve(problem).cost]


def _rates(count):
    rates = {"rate": np.geomspace(0.5, 2, count)}
    return lambda problem: jaxinv.sweep(problem, scale=rates).scenarios["cost"]


def _fill_rates(problem):
    targets = {"min_fill_rate": 1 - np.geomspace(0.2, 0.01, 1000)}
    return jaxinv.sweep(problem, set=targets).scenarios["cost"]


def _simulate(problem):
    return [jaxinv.simulate(problem, jaxinv.solve(problem, "greedy"), demands=10**6).cost]


# What makes the input, from the folder of real data or None; and the job.
JOBS = {
    "history-solve": (_history, _solve),
    "compound-solve": (partial(_history, demand_law="compound"), _solve),
    "history-rates": (_history, _rates(1000)),
    "history-targets": (_history, _fill_rates),
    "lots-rates": (_with_lots, _rates(64)),
    "air-carrier-rates": (_example("air-carrier"), _rates(2000)),
    "company-solve": (_example("company-network"), _solve),
    "company-rates": (_example("company-network"), _rates(32)),
    "dealer-solve": (_example("dealer"), _solve),
    "dealer-rates": (_example("dealer"), _rates(4)),
    "depot-rates": (_with_a_depot, _rates(32)),
    "airports-solve": (_example("airports"), _solve),
    "fleet-solve": (_example("fleet"), _solve),
    "five-bases-simulate": (_example("five-bases"), _simulate),
    "own-model-rates": (lambda _: own_model.synthetic_parts(), own_model.swept),
}


def parser_of(description):
    def job(name):
        if name not in JOBS:
            raise argparse.ArgumentTypeError(f"no job {name}; there are {', '.join(JOBS)}")
        return name

    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("jobs", nargs="*", type=job, help=f"default: all of {', '.join(JOBS)}")
    parser.add_argument("--data", type=Path, help="holds raf and man; default: synthetic histories")
    return parser
