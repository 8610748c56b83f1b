"""The main jobs on this machine's GPU and on its CPU: whether the answers agree, and both times.

Usage: python -m scripts.benchmarks.gpu [--data FOLDER] [JOB ...]

Each job has a new process for each device, and runs twice in it. The first runs compile, a few jobs
side by side. The second runs take turns. The exit status is 1 if any answers differ.
"""

import multiprocessing
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack

import jax
import numpy as np

from jaxinv._runtime.threads import core_count
from scripts.benchmarks.main_jobs import JOBS, parser_of

TOLERANCE = 1e-6  # relative


def process_on(platform):
    """JAX chooses by itself where `platform` is None."""
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _use, (platform,))


def _use(platform):
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # they share the GPU
    jax.config.update("jax_platforms", platform)
    jax.config.update("jax_enable_compilation_cache", False)


def _device():
    return jax.default_backend(), jax.devices()[0].device_kind


def _run(job, data):
    given, started = JOBS[job][0](data), time.perf_counter()
    answers = np.asarray(JOBS[job][1](given), float)
    return time.perf_counter() - started, answers


def compare(jobs, data):
    """Prints a line for each, and gives whether all answers agree."""
    with ExitStack() as stack:
        runs = [(job, stack.enter_context(process_on(on))) for job in jobs for on in (None, "cpu")]
        started = [process.submit(_run, job, data) for job, process in runs]
        first = [each.result()[0] for each in started]
        second = [process.submit(_run, job, data).result() for job, process in runs]
    return all(list(map(_report, jobs, first[::2], first[1::2], second[::2], second[1::2])))


def _report(job, gpu_first, cpu_first, gpu_second, cpu_second):
    (on_gpu, ours), (on_cpu, theirs) = gpu_second, cpu_second
    apart = np.abs(ours / theirs - 1)
    differing = np.count_nonzero(~(apart <= TOLERANCE))
    verdict = f"{differing} of {apart.size} DIFFER" if differing else "equal"
    print(
        f"{job:20} GPU {on_gpu:6.2f} s (first {gpu_first:4.0f}), CPU {on_cpu:6.2f} s"
        f" (first {cpu_first:4.0f}), ratio {on_cpu / on_gpu:5.1f}; {verdict}, to {apart.max():.0e}",
        flush=True,
    )
    return not differing


def main():
    given = parser_of(__doc__).parse_args()
    with process_on(None) as process:
        platform, kind = process.submit(_device).result()
    if platform == "cpu":
        sys.exit("JAX finds no GPU here, so there is nothing to compare. Install the `cuda` extra.")
    print(f"{kind} beside {core_count()} cores, JAX {jax.__version__}", flush=True)
    jobs, size = given.jobs or list(JOBS), min(max(core_count() // 4, 1), 4)
    agree = [compare(jobs[at : at + size], given.data) for at in range(0, len(jobs), size)]
    sys.exit(not all(agree))


if __name__ == "__main__":
    main()
