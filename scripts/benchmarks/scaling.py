"""Time and peak memory of `solve` as a synthetic portfolio grows, each size in a new process.

python -m scripts.benchmarks.scaling 1451 14510 [--method greedy] [--mains 19]
"""

import argparse
import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor

import jaxinv


def measure(parts, mains, method):
    problem = jaxinv.synthetic_problem(parts, mains=mains)
    # Compiling is the same at every size, and would flatter the ratio.
    jaxinv.solve(problem if parts < 2000 else jaxinv.synthetic_problem(1451, mains=mains), method)
    started = time.perf_counter()
    result = jaxinv.solve(problem, method)
    seconds = time.perf_counter() - started
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return seconds, megabytes, result.cost, result.lower_bound, result.bound_estimate


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", type=int, nargs="+")
    parser.add_argument("--method", default="auto")
    parser.add_argument("--mains", type=int, default=4)
    given, before = parser.parse_args(), None
    for parts in given.parts:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            job = process.submit(measure, parts, given.mains, given.method)
            seconds, megabytes, cost, *bounds = job.result()
        line = f"{parts:,} parts: {seconds:.1f} s, {megabytes:,.0f} MB, cost {cost:,.0f}"
        for name, bound in zip(("bound", "estimate"), bounds, strict=True):
            line += f", {cost / bound - 1:.3%} over the {name}" if bound else ""
        if before:
            line += f"; time x {seconds / before[0]:.1f}, memory x {megabytes / before[1]:.1f}"
        print(line, flush=True)
        before = seconds, megabytes


if __name__ == "__main__":
    main()
