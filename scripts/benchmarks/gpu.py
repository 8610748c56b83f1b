"""The main jobs on this machine's GPU and on its CPU: whether the answers agree, and both times.

Usage: python -m scripts.benchmarks.gpu [--data FOLDER] [JOB ...]

Each job has a new process for each device, and runs twice in it. The first runs compile, side by
side. The second runs take turns. The exit status is 1 if any answers differ.
"""

import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import jax
import numpy as np

from jaxinv._runtime.threads import core_count
from scripts.benchmarks.main_jobs import JOBS, parser_of

TOLERANCE = 1e-6  # relative


def process_on(platform):
    """JAX chooses by itself where `platform` is None."""
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _use, (platform,))


def _use(platform):
    jax.config.update("jax_platforms", platform)
    jax.config.update("jax_enable_compilation_cache", False)


def _device():
    return jax.default_backend(), jax.devices()[0].device_kind


def _run(job, data):
    given, started = JOBS[job][0](data), time.perf_counter()
    answers = np.asarray(JOBS[job][1](given), float)
    return time.perf_counter() - started, answers


def compare(job, data):
    """Prints a line, and gives whether the answers agree."""
    with process_on(None) as gpu, process_on("cpu") as cpu:
        started = [each.submit(_run, job, data) for each in (gpu, cpu)]
        gpu_first, cpu_first = (each.result()[0] for each in started)
        on_gpu, ours = gpu.submit(_run, job, data).result()
        on_cpu, theirs = cpu.submit(_run, job, data).result()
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
    agree = [compare(job, given.data) for job in given.jobs or JOBS]
    sys.exit(not all(agree))


if __name__ == "__main__":
    main()
