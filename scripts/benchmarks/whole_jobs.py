"""Whole solves in new processes without a compile cache, beside release 0.2.0.

Usage: python -m scripts.benchmarks.whole_jobs [--raf PROBLEM.toml] [JOB ...]

The release is exported from git. The job `raf` needs the Royal Air Force problem, which is not
included; without it a synthetic one of its size stands in. The job `fast-movers` has no release to
compare with: it times a synthetic portfolio with real traits at one site, and spread over more.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import jaxinv

ROOT = Path(__file__).parents[2]
RELEASE = "b437aa0"
_SOLVE_TWICE = """
import json, time, jaxinv
problem, figures = {problem}, []
for _ in range(2):
    started = time.perf_counter()
    result = jaxinv.solve(problem, {method!r})
    figures.append(time.perf_counter() - started)
print(json.dumps([*figures, result.cost]))
"""
_SOLVE_REAL_LIKE = """
import json, time, jaxinv
from scripts.benchmarks.whole_jobs import real_like
problem, started = real_like({model!r}, {locations}), time.perf_counter()
result = jaxinv.solve(problem, time_limit={limit})
print(json.dumps([time.perf_counter() - started, result.status, result.gap]))
"""


def real_like(model, locations, parts=3500, fastest=100_000):
    """Synthetic: lead-time demands from 0.01 to tens of thousands, most of them small, spread at
    random over the locations. Fast movers are cheap."""
    random = np.random.default_rng(0)
    load = np.minimum(random.lognormal(1, 2.4, parts), fastest)
    load[0] = fastest
    price = random.lognormal(4, 1.3, parts) / (1 + load) ** 0.6
    lead_time, skus = random.integers(1, 15, parts), [f"p{part}" for part in range(parts)]
    rate = (load / lead_time)[:, None] * random.dirichlet(np.ones(locations), parts)
    times = {
        "single-site": {"emergency_time": "2 days"},
        "pooling": {"emergency_time": "2 days", "lateral_time": "6 hours"},
        "two-echelon": {"ship_time": "2 days"},
    }
    return jaxinv.Problem(
        model=model,
        time_unit="week",
        parts=pd.DataFrame({"sku": skus, "price": price, "lead_time": lead_time}),
        demand=pd.DataFrame(
            {
                "sku": np.repeat(skus, locations),
                "location": np.tile([f"w{number}" for number in range(locations)], parts),
                "rate": rate.ravel(),
            }
        ),
        defaults={"holding_rate": "0.2/year", "max_wait": "2 hours"} | times[model],
    )


def in_new_process(script, tree):
    environment = {name: value for name, value in os.environ.items() if "CACHE_DIR" not in name}
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=tree,
        env=environment | {"PYTHONPATH": str(tree)},
        stdout=subprocess.PIPE,
        check=True,
    )
    return json.loads(done.stdout)


def beside_the_release(jobs):
    with tempfile.TemporaryDirectory() as release:
        archive = subprocess.check_output(["git", "archive", RELEASE, "jaxinv"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", release], input=archive, check=True)
        for name, (problem, method) in jobs.items():
            script = _SOLVE_TWICE.format(problem=problem, method=method)
            old, new = (in_new_process(script, tree) for tree in (release, ROOT))
            print(
                f"{name:16} first {new[0]:6.2f} s, {old[0] / new[0]:5.2f} times as fast;"
                f" second {new[1]:6.3f} s, {old[1] / new[1]:5.2f} times;"
                f" cost {new[2]:,.1f} against {old[2]:,.1f}",
                flush=True,
            )


def fast_movers():
    one_site = None
    for model, locations, limit in (
        ("single-site", 1, None),
        ("pooling", 5, None),
        ("two-echelon", 10, None),
        ("pooling", 20, 5),
    ):
        script = _SOLVE_REAL_LIKE.format(model=model, locations=locations, limit=limit)
        started = time.perf_counter()
        solving, status, gap = in_new_process(script, ROOT)
        seconds = time.perf_counter() - started
        one_site = one_site or seconds
        print(
            f"{model} at {locations}, time limit {limit}: {seconds:.1f} s in all,"
            f" {seconds / one_site:.1f} times one site; {solving:.1f} s solving;"
            f" {status}, proven gap {gap:.2%}",
            flush=True,
        )


def main():
    def loaded(path):
        return f"jaxinv.load({str(path.resolve())!r})"

    def example(name):
        return loaded(ROOT / "configs" / name / "problem.toml")

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", help="default: all")
    parser.add_argument("--raf", type=Path)
    given = parser.parse_args()
    raf = loaded(given.raf) if given.raf else "jaxinv.synthetic_problem(5000, 1, 0, 1)"
    jobs = {
        "air-carrier": (example("air-carrier"), "auto"),
        "raf": (raf, "auto"),
        "five-warehouses": (example("five-warehouses"), "auto"),
        "company-greedy": (example("company-network"), "greedy"),
        "company-network": (example("company-network"), "auto"),
    }
    wanted = given.jobs or [*jobs, "fast-movers"]
    if unknown := set(wanted) - {*jobs, "fast-movers"}:
        parser.error(f"No job {unknown.pop()}. There are {', '.join(jobs)} and fast-movers.")
    beside_the_release({name: job for name, job in jobs.items() if name in wanted})
    if "fast-movers" in wanted:
        fast_movers()


if __name__ == "__main__":
    main()
