"""Sweeps of portfolios of real size, beside a warm `solve` of this checkout and of release 0.2.0.

Usage: python -m scripts.benchmarks.real_sweeps [--data FOLDER] [--scenarios N] [JOB ...]

Without --data the history is synthetic. FOLDER holds raf, auto and man, which are not included.
Each job runs in a new process. The host's share is the processor time of Python's threads, which is
all that is spent outside XLA's. Ratios are of processor time, which a busy machine changes least.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import pandas as pd

import jaxinv

ROOT = Path(__file__).parents[2]
RELEASE = "b437aa0"
SYNTHETIC_PARTS = 5000
# The problem, what varies, and the number of scenarios.
REAL = {
    "raf-targets": ("raf/from-history.toml", "min_fill_rate", 300),
    "raf-rates": ("raf/from-history.toml", "rate", 300),
    "auto-lead-times": ("auto/from-history.toml", "lead_time", 300),
    "man-lots": ("man/with-lots.toml", "rate", 300),
    "raf-single-site": ("raf/problem.toml", "rate", 300),
    "raf-pooled": ("pooling", "rate", 300),
    "raf-depot": ("two-echelon", "rate", 30),
}
INCLUDED = {
    "history-targets": ("synthetic", "min_fill_rate", 300),
    "history-rates": ("synthetic", "rate", 300),
    "air-carrier": ("air-carrier", "rate", 2000),
    "company-network": ("company-network", "rate", 30),
}
_NETWORKS = {
    "pooling": (5, {"emergency_time": "7 days", "emergency_cost": 100, "lateral_time": "1 day"}),
    "two-echelon": (10, {"ship_time": "2 days"}),
}


def problem_of(source, data):
    if source == "synthetic":
        return _synthetic_history()
    if source in _NETWORKS:
        return _spread(source, Path(data) / "raf")
    return jaxinv.load(
        Path(data, source) if "/" in source else ROOT / "configs" / source / "problem.toml"
    )


def synthetic_history_tables(parts=SYNTHETIC_PARTS, months=84):
    """Lumpy: an order in about one month of ten, of a lognormal size."""
    random, skus = np.random.default_rng(0), [f"p{part}" for part in range(parts)]
    size = random.lognormal(1, 1.2, (parts, 1)) * random.lognormal(0, 0.8, (parts, months))
    demand = np.ceil(size) * (random.random(size.shape) < random.beta(4, 36, (parts, 1)))
    names = pd.period_range("2018-01", periods=months, freq="M").astype(str)
    columns = {"price": random.lognormal(2.5, 2, parts), "lead_time": random.integers(1, 19, parts)}
    history = dict(zip(names, demand.T, strict=True))
    return pd.DataFrame({"sku": skus, **columns}), pd.DataFrame({"sku": skus, **history})


def _synthetic_history():
    parts, history = synthetic_history_tables()
    return jaxinv.Problem(
        model="reorder-point",
        time_unit="month",
        parts=parts,
        history=history,
        targets=[{"min_fill_rate": 0.95}],
        defaults={"holding_rate": "0.2/year", "pipeline_holding": True},
    )


def _spread(model, folder):
    """Each part's rate, dealt at random over the locations."""
    (count, times), demand = _NETWORKS[model], pd.read_csv(folder / "demand.csv")
    name = next(column for column in demand if column.startswith("rate"))
    rates = demand[[name]].to_numpy() * np.random.default_rng(0).dirichlet([1] * count, len(demand))
    table = {"sku": np.repeat(demand["sku"], count), name: rates.ravel()}
    table["location"] = np.tile([f"w{number}" for number in range(count)], len(demand))
    return jaxinv.Problem(
        model=model,
        time_unit="year",
        parts=pd.read_csv(folder / "parts.csv"),
        demand=pd.DataFrame(table),
        defaults={"holding_rate": "0.2/year", "max_wait": "0.2 day"} | times,
    )


def _grid(name, count):
    if name.startswith("min_"):
        return "set", 1 - np.geomspace(0.2, 0.01, count)
    return "scale", np.geomspace(0.5, 2, count)


def _timed(work):
    """The result, its wall and processor seconds, and the host's share of the latter."""

    def clocks():
        threads = (time.pthread_getcpuclockid(each.ident) for each in threading.enumerate())
        return np.array(
            [time.perf_counter(), time.process_time(), sum(map(time.clock_gettime, threads))]
        )

    before, result = clocks(), work()
    wall, processor, host = clocks() - before
    return result, wall, processor, host / processor


def measure(source, name, count, data, sweeps):
    """Three scenarios by `solve`, each twice; and unless only those are wanted, the sweep twice."""
    problem, (verb, values), figures = problem_of(source, data), _grid(name, count), {}
    sample = np.linspace(0, count - 1, 7).astype(int)[1::2]
    if sweeps:
        runs = [_timed(lambda: jaxinv.sweep(problem, **{verb: {name: values}})) for _ in range(2)]
        rows = runs[1][0].scenarios
        figures = {
            "first": runs[0][1],
            "sweep": runs[1][1],
            "processor": runs[1][2],
            "host": runs[1][3],
            "gap": rows["gap"].max(),
        }
        figures["megabytes"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        figures["costs"] = rows["cost"][sample].tolist()
    problems = [problem.changed(**{verb: {name: values[at]}}) for at in sample]
    solves = [
        [_timed(lambda each=each: jaxinv.solve(each)) for _ in range(2)][1] for each in problems
    ]
    figures["solve"] = np.mean([processor for _, _, processor, _ in solves])
    if sweeps:
        figures["excess"] = max(rows["cost"][sample] / [each[0].cost for each in solves]) - 1
    return figures


def in_new_process(tree, *arguments):
    """This file's `measure`, on the package in `tree`."""
    call = f"runpy.run_path({__file__!r})['measure'](*{arguments!r})"
    script = f"import json, runpy; print(json.dumps({call}))"
    return json.loads(subprocess.check_output([sys.executable, "-c", script], cwd=tree))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", help=f"default: all of {', '.join(INCLUDED | REAL)}")
    parser.add_argument("--data", type=Path)
    parser.add_argument("--scenarios", type=int)
    given = parser.parse_args()
    jobs, data = INCLUDED | (REAL if given.data else {}), given.data and str(given.data.resolve())
    if unknown := set(given.jobs) - set(jobs):
        parser.error(f"No job {unknown.pop()}. Without --data there are {', '.join(INCLUDED)}.")
    with tempfile.TemporaryDirectory() as release:
        archive = subprocess.check_output(["git", "archive", RELEASE, "jaxinv"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", release], input=archive, check=True)
        for job in given.jobs or jobs:
            source, name, count = jobs[job]
            count = given.scenarios or count
            old, new = (
                in_new_process(tree, source, name, count, data, tree == ROOT)
                for tree in (release, ROOT)
            )
            each = new["processor"] / count
            print(
                f"{job:16} {count} scenarios: first {new['first']:.1f} s,"
                f" then {count / new['sweep']:.1f} a second; {1000 * each:.1f} processor ms each,"
                f" {old['solve'] / each:.1f} times 0.2.0's solve ({old['solve']:.2f} s),"
                f" {new['solve'] / each:.1f} times today's ({new['solve']:.2f} s);"
                f" host {new['host']:.1%}, {new['megabytes']:.0f} MB;"
                f" widest gap {new['gap']:.2%}, at most {new['excess']:.2%} above solve",
                flush=True,
            )


if __name__ == "__main__":
    main()
