"""The dealer's 12 sites, beside one site with the same parts.

Usage: python -m scripts.benchmarks.network [--parts N] [--scenarios N] [JOB ...]

The histories are synthetic. Each job runs in a new process, so its time includes fitting and
compiling. Ratios are of processor time, which a busy machine changes least.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import time

import numpy as np

import jaxinv
from scripts.dealer import DEFAULTS, TARGETS, dealer_problem, draw_dealer


def timed(work):
    started, result = time.process_time(), work()
    return time.process_time() - started, result


def one_site(parts, history, _):
    """The demand of all sites, at one."""
    summed = history.drop(columns="location").groupby("sku", as_index=False).sum()
    given = {"targets": TARGETS[:1], "defaults": DEFAULTS, "history": summed, "parts": parts}
    problem = jaxinv.Problem(model="reorder-point", time_unit="day", **given)
    return {"seconds": timed(lambda: jaxinv.solve(problem))[0]}


def solve(parts, history, _, verify=False):
    problem = dealer_problem(parts, history=history)
    seconds, result = timed(lambda: jaxinv.solve(problem, verify=verify))
    return {"seconds": seconds, "cost": result.cost, "gap": result.gap, "status": result.status}


def verified(*given):
    return solve(*given, verify=True)


def sweep(parts, history, scenarios):
    """From half to double the demand. The loop solves two of its scenarios, once compiled."""
    problem, factors = dealer_problem(parts, history=history), np.geomspace(0.5, 2, scenarios)
    seconds, swept = timed(lambda: jaxinv.sweep(problem, scale={"rate": factors}))
    rows = swept.scenarios.iloc[[scenarios // 3, 5 * scenarios // 6]]
    jaxinv.solve(problem)
    loop = [
        timed(lambda by=factor: jaxinv.solve(problem.changed(scale={"rate": by})))
        for factor in rows["scale.rate"]
    ]
    return {
        "seconds": seconds,
        "times a loop": np.mean([each for each, _ in loop]) * scenarios / seconds,
        "most above solve": max(rows["cost"] / [result.cost for _, result in loop] - 1),
        "median gap": swept.scenarios["gap"].median(),
        "widest gap": swept.scenarios["gap"].max(),
    }


JOBS = {job.__name__: job for job in (one_site, solve, verified, sweep)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", help=f"any of: {', '.join(JOBS)}; default all")
    parser.add_argument("--parts", type=int, default=5000)
    parser.add_argument("--scenarios", type=int, default=60)
    parser.add_argument("--here", choices=JOBS, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.here:
        found = JOBS[given.here](*draw_dealer(given.parts, 36, seed=1), given.scenarios)
        found["peak GB"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        return print(json.dumps(found))
    uncached, seconds = {**os.environ, "JAX_COMPILATION_CACHE_DIR": ""}, {}
    for job in given.jobs or JOBS:
        command = [sys.executable, "-m", __spec__.name, "--here", job, *sys.argv[1:]]
        found = json.loads(subprocess.check_output(command, env=uncached))
        seconds[job] = found["seconds"]
        if "one_site" in seconds:
            found["times one site"] = seconds[job] / seconds["one_site"]
        print(job, {name: round(x, 4) if isinstance(x, float) else x for name, x in found.items()})
    return None


if __name__ == "__main__":
    main()
