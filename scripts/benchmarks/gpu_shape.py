"""How well the main jobs fit a GPU, found without one: they run here at an H100's chunk sizes.

Usage: python -m scripts.benchmarks.gpu_shape [--data FOLDER] [JOB ...]
       python -m scripts.benchmarks.gpu_shape --compile [--data FOLDER] [JOB ...]

Waits for the host are launches, trips of loops that end on data, and branches. The exit status is
1 if a scatter's result hangs on the order of repeated indices. `--compile` compiles the jobs'
programs for an H100 instead, and prints their memory. With no job named, it adds every other
program. It needs the `cuda` extra, but no GPU.
"""

import sys
from types import SimpleNamespace
from unittest import mock

import jax
from jax.experimental import topologies

from jaxinv._runtime import threads
from jaxinv._runtime.programs import recording
from jaxinv._runtime.settings import own_settings
from scripts.benchmarks.counting import WIDE, counted
from scripts.benchmarks.main_jobs import JOBS, parser_of
from scripts.benchmarks.real_sweeps import ROOT

MEMORY = 85_000_000_000  # bytes, of which JAX takes three quarters
H100 = f"""
platform_name: "CUDA" device_description_str: "NVIDIA H100" dnn_version_info {{ major: 9 }}
gpu_device_info {{
  cuda_compute_capability {{ major: 9 }} core_count: 132 fpus_per_core: 128 clock_rate_ghz: 1.98
  threads_per_warp: 32 threads_per_block_limit: 1024 threads_per_core_limit: 2048
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  registers_per_core_limit: 65536 registers_per_block_limit: 65536 shared_memory_per_core: 233472
  shared_memory_per_block: 49152 shared_memory_per_block_optin: 232448
  l2_cache_size: 52428800 device_memory_size: {MEMORY} memory_bandwidth: 3350000000000
}}"""


def sized_for_h100():
    device = SimpleNamespace(memory_stats=lambda: {"bytes_limit": MEMORY * 3 // 4})
    return mock.patch.object(threads, "current_device", lambda: device)


def count(job, data):
    """Prints the job's figures, and gives whether its scatters are sound."""
    with sized_for_h100(), counted() as tally:
        JOBS[job][1](JOBS[job][0](data))
    print(
        f"{job}: {tally.waits.total():,} waits ({tally.launches.total():,} launches, "
        f"{tally.trips.total():,} trips, {tally.branches.total():,} branches); "
        f"{tally.wide_share:.1%} of the work is {WIDE:,} or more wide; "
        f"{tally.bytes_returned / 1e6:,.0f} MB of results"
    )
    for place, waits in tally.waits.most_common(6):
        print(f"{waits:12,}  {place}")
    for place in tally.repeats:
        print(f"  A scatter has repeated indices at {place}")
    sys.stdout.flush()
    return not tally.repeats


def compile_all(jobs, data):
    """Gives whether all compile. The compiler's faults depend on shapes, so these are an H100's."""
    from tests.runtime.test_gpu_readiness import first_calls, use_every_program

    jax.config.update("jax_platforms", "cpu")
    try:
        h100 = topologies.get_topology_desc("h100", "cuda", target_config=H100, topology="1x1x1")
    except NotImplementedError:
        sys.exit("JAX has no CUDA plugin here. Install the `cuda` extra.")
    on_h100 = jax.sharding.SingleDeviceSharding(h100.devices[0])

    def placed(array):
        kind = jax.typeof(array)
        return jax.ShapeDtypeStruct(
            kind.shape, kind.dtype, sharding=on_h100, weak_type=kind.weak_type
        )

    def compiled(call):
        """The bytes that the program takes on the device, or None if it does not compile."""
        program, arrays, static = call
        try:
            with own_settings():
                ready = program.jitted.lower(*jax.tree.map(placed, arrays), **static).compile()
        except jax.errors.JaxRuntimeError as error:
            print(f"  {static.get('of', program).name} fails: {error}")
            return None
        used = ready.memory_analysis()
        return used.temp_size_in_bytes + used.argument_size_in_bytes + used.output_size_in_bytes

    def report(name, work, *arguments):
        with sized_for_h100(), recording() as recorded:
            work(*arguments)
        sizes = threads.in_parallel(compiled, first_calls(recorded))
        jax.clear_caches()
        good = [size for size in sizes if size is not None]
        print(
            f"{name}: {len(good)} of {len(sizes)} programs compile; "
            f"the largest takes {max(good, default=0) / 1e9:.2f} GB",
            flush=True,
        )
        return len(good) == len(sizes)

    sound = [report(job, JOBS[job][1], JOBS[job][0](data)) for job in jobs or JOBS]
    if not jobs:  # a test makes sure that these calls leave no program out
        sound.append(report("examples", use_every_program, ROOT / "configs"))
    return all(sound)


def main():
    parser = parser_of(__doc__)
    parser.add_argument("--compile", action="store_true")
    given = parser.parse_args()
    if given.compile:
        sys.exit(not compile_all(given.jobs, given.data))
    sound = [count(job, given.data) for job in given.jobs or JOBS]
    sys.exit(not all(sound))


if __name__ == "__main__":
    main()
