"""Two devices, and a cluster of two workers on the loopback interface."""

import socket
import subprocess
import sys
import time

import pytest

import jaxinv
from jaxinv._core import progress
from jaxinv._sweeps import cluster
from tests.sweeps.helpers import assert_folder_holds

distributed = pytest.importorskip("distributed")

LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": None,
    "worker_dashboard_address": "127.0.0.1:0",
    "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
}
TELLS_DEVICES = """
import atexit, sys, jax
from jaxinv._runtime.programs import Program
launch, used = Program.launch, set()
def watched(self, *arrays, **static):
    answer = launch(self, *arrays, **static)
    if "of" in static:
        used.update(jax.tree.leaves(answer)[0].devices())
    return answer
Program.launch = watched
atexit.register(lambda: print(f"{len(used)} devices", file=sys.stderr))
"""


@pytest.fixture
def scheduler():
    with distributed.LocalCluster(n_workers=0, processes=True, **LOOPBACK) as started:
        yield started


@pytest.fixture
def workers(scheduler, tmp_path_factory):
    arguments = [
        *(sys.executable, "-m", "distributed.cli.dask_worker", scheduler.scheduler_address),
        *("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"),
        *("--nthreads", "1", "--no-nanny", "--local-directory", tmp_path_factory.mktemp("dask")),
    ]
    started = [subprocess.Popen(arguments) for _ in range(2)]
    try:
        scheduler.wait_for_workers(2, timeout=300)
        yield started
    finally:
        for worker in started:
            worker.kill()
            worker.wait()


def test_two_devices(undisturbed, long_sweep, process, tmp_path):
    two = {"JAX_NUM_CPU_DEVICES": "2", "JAX_PLATFORMS": "cpu"}
    run = process("sweep", long_sweep, "--out", tmp_path, before=TELLS_DEVICES, environment=two)
    errors = run.communicate(timeout=600)[1]
    assert (run.returncode, errors.splitlines()[-1]) == (0, "2 devices"), errors
    assert_folder_holds(tmp_path, undisturbed, exact=False)


def test_a_rate_sweep_on_two_devices(long_sweep, process, tmp_path):
    file = tmp_path / "rates.toml"
    problem = long_sweep.with_name("pool.toml").as_posix()
    rates = "{ from = 0.6, to = 1.7, steps = 40 }"  # more than run together on one device
    file.write_text(f'problem = "{problem}"\nplans = true\nscale = {{ rate = {rates} }}\n')
    two = {"JAX_NUM_CPU_DEVICES": "2", "JAX_PLATFORMS": "cpu"}
    run = process("sweep", file, "--out", tmp_path / "out", before=TELLS_DEVICES, environment=two)
    errors = run.communicate(timeout=600)[1]
    assert (run.returncode, errors.splitlines()[-1]) == (0, "2 devices"), errors
    assert_folder_holds(tmp_path / "out", jaxinv.sweep(file), exact=False)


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


def test_workers_short_of_memory_cannot_hang_a_sweep(pool, monkeypatch):
    monkeypatch.setattr(cluster, "PAUSE_SECONDS", 0.2)
    quick = {"set": {"max_wait": [-1, 0.3]}, "scale": {"price": [1e29]}}  # all are invalid
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", **LOOPBACK
    ) as local:
        # This process is far above the limit, so Dask itself pauses the worker.
        first = local.workers[0]
        first.memory_manager.memory_limit = 2**20
        first.memory_manager.memory_spill_fraction = False
        while local.scheduler.running:
            time.sleep(0.05)
        with pytest.raises(jaxinv.InputError, match=r"paused for memory.*--memory-limit"):
            jaxinv.sweep(pool, scheduler=local.scheduler_address, **quick)

        # The scheduler hands it the problem before it learns of the pause.
        state, send = local.scheduler, cluster._Dispatcher._send_runner

        def send_to_the_paused(dispatcher):
            monkeypatch.setattr(cluster._Dispatcher, "_send_runner", send)
            local.sync(tell, "running")
            future = send(dispatcher)
            while not state.workers[first.address].processing:
                time.sleep(0.05)
            local.sync(tell, "paused")
            local.scale(2)
            local.wait_for_workers(1)  # that runs
            return future

        async def tell(status):
            state.handle_worker_status_change(status, first.address, "test")

        monkeypatch.setattr(cluster._Dispatcher, "_send_runner", send_to_the_paused)
        swept = jaxinv.sweep(pool, scheduler=local.scheduler_address, **quick)
        assert (swept.counts["invalid"], first.state.executed_count) == (2, 0)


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
