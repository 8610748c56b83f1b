"""Two devices, and a cluster of two workers on the loopback interface."""

import os
import socket
import subprocess
import sys

import pytest

import jaxinv
from jaxinv._core import progress
from jaxinv._sweeps import cluster
from tests.sweeps.helpers import assert_folder_holds

distributed = pytest.importorskip("distributed")

TELLS_DEVICES = """
import atexit, sys
from jaxinv._runtime.programs import Program
launch, used = Program.launch, set()
def watched(self, *arrays, **static):
    answer = launch(self, *arrays, **static)
    if "mesh" in static:
        shards = answer.cost.addressable_shards
        used.update(shard.device for shard in shards if not shard.replica_id)
    return answer
Program.launch = watched
atexit.register(lambda: print(f"{len(used)} devices", file=sys.stderr))
"""


@pytest.fixture
def compile_cache(configs):
    return {
        "JAX_COMPILATION_CACHE_DIR": str(configs.parent / ".jax_cache"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }


@pytest.fixture
def scheduler():
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=0,
        host="127.0.0.1",
        processes=True,
        dashboard_address=None,
        scheduler_kwargs=quiet,
    ) as started:
        yield started


@pytest.fixture
def workers(scheduler, compile_cache, tmp_path_factory):
    arguments = [
        *(sys.executable, "-m", "distributed.cli.dask_worker", scheduler.scheduler_address),
        *("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"),
        *("--nthreads", "1", "--no-nanny", "--local-directory", tmp_path_factory.mktemp("dask")),
    ]
    started = [subprocess.Popen(arguments, env=os.environ | compile_cache) for _ in range(2)]
    try:
        scheduler.wait_for_workers(2, timeout=300)
        yield started
    finally:
        for worker in started:
            worker.kill()
            worker.wait()


def test_two_devices(undisturbed, long_sweep, process, compile_cache, tmp_path):
    two = compile_cache | {"JAX_NUM_CPU_DEVICES": "2", "JAX_PLATFORMS": "cpu"}
    run = process("sweep", long_sweep, "--out", tmp_path, before=TELLS_DEVICES, environment=two)
    errors = run.communicate(timeout=600)[1]
    assert (run.returncode, errors.splitlines()[-1]) == (0, "2 devices"), errors
    assert_folder_holds(tmp_path, undisturbed, exact=False)


def test_a_cluster_that_loses_a_worker(undisturbed, long_sweep, pool, scheduler, workers, tmp_path):
    address, state = scheduler.scheduler_address, scheduler.scheduler
    jaxinv.sweep(long_sweep, out=tmp_path / "whole", scheduler=address)
    assert_folder_holds(tmp_path / "whole", undisturbed)

    def kill_a_busy_worker(activity, done, total):
        busy = [worker.pid for worker in list(state.workers.values()) if worker.processing]
        if done and busy and all(worker.poll() is None for worker in workers):
            victim = next(worker for worker in workers if worker.pid == busy[0])
            victim.kill()
            victim.wait()

    with progress.listening(kill_a_busy_worker):
        jaxinv.sweep(long_sweep, out=tmp_path / "disturbed", scheduler=address)
    assert sorted(worker.poll() is None for worker in workers) == [False, True]
    assert_folder_holds(tmp_path / "disturbed", undisturbed)

    unbatched = {"set": {"max_wait": [0, -1]}}
    there = jaxinv.sweep(pool, scheduler=address, **unbatched)
    assert there.to_dict() == jaxinv.sweep(pool, **unbatched).to_dict()


def test_a_cluster_without_workers(pool, scheduler, monkeypatch):
    monkeypatch.setattr(cluster, "PATIENCE_SECONDS", 0)
    with pytest.raises(jaxinv.InputError, match="no workers"):
        jaxinv.sweep(pool, scheduler=scheduler.scheduler_address)


def test_a_scheduler_that_stops(pool, scheduler, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 3)
    with (
        progress.listening(lambda activity, *_: "Waiting" in activity and scheduler.close()),
        pytest.raises(jaxinv.InputError, match="connection to the cluster was lost"),
    ):
        jaxinv.sweep(pool, scheduler=scheduler.scheduler_address)


def test_an_unreachable_scheduler(pool, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.5)
    with socket.create_server(("127.0.0.1", 0)) as own:
        port = own.getsockname()[1]
    with pytest.raises(jaxinv.InputError, match="Cannot reach a Dask scheduler"):
        jaxinv.sweep(pool, scheduler=f"tcp://127.0.0.1:{port}")
