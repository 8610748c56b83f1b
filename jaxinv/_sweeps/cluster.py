"""Chunks run by the workers of a Dask cluster. Only the client touches the disk."""

import itertools
import pickle
import re
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from importlib.metadata import version
from typing import Any

from jaxinv._core import progress
from jaxinv._core.errors import InputError
from jaxinv._problem.faults import shown
from jaxinv._sweeps.chunks import Chunk, Runner
from jaxinv._sweeps.rows import Piece

RunAll = Callable[[Iterator[Chunk]], Iterator[Piece | None]]

PATIENCE_SECONDS = 1800  # without any worker; a batch queue may take long to start one
_CONNECT_SECONDS = 10
_CHUNKS_PER_THREAD = 2
_ADDRESS = re.compile(r"((tcp|tls)://)?([\w.-]+|\[[0-9a-fA-F:.]+\]):\d{1,5}")
_RESUME = "Finished chunks are kept in the output folder, if there is one: run the sweep again."


def check_address(address: object) -> None:
    if not isinstance(address, str) or not _ADDRESS.fullmatch(address):
        raise InputError(f"{shown(address)} is not a scheduler's address. Write tcp://HOST:PORT.")


@contextmanager
def on_cluster(address: str, runner: Runner) -> Iterator[RunAll]:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "A cluster needs Dask. In jaxinv's source folder, run: pip install '.[cluster]'"
        ) from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError, OverflowError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address}: {error}. Start one there with "
            "`dask scheduler`, or leave out --scheduler to run on this machine."
        ) from None
    with client:
        # A task and not scattered data, so that the scheduler can remake it if its worker dies.
        remote = client.submit(_unpack, version("jaxinv"), pickle.dumps(runner), pure=False)
        yield lambda chunks: _run_all(client, remote, chunks)


def _run_all(client: Any, runner: Any, chunks: Iterator[Chunk]) -> Iterator[Piece | None]:
    """Keeps only a few chunks ahead of the workers, so that memory does not grow with the sweep."""
    import distributed

    running: set[Any] = set()
    last_manned = time.monotonic()
    try:
        while True:
            threads = sum(client.nthreads().values())
            room = max(_CHUNKS_PER_THREAD * max(threads, 1) - len(running), 0)
            for chunk in itertools.islice(chunks, room):
                running.add(client.submit(_run, runner, pickle.dumps(chunk), pure=False))
            if not running:
                return
            if threads:
                last_manned = time.monotonic()
            elif time.monotonic() - last_manned > PATIENCE_SECONDS:
                raise InputError(f"The cluster has no workers. Start some. {_RESUME}")
            else:
                progress.report("Waiting for a worker")
            with suppress(TimeoutError), client.as_current():
                distributed.wait(running, timeout=1, return_when="FIRST_COMPLETED")
            for future in [future for future in running if future.done()]:
                running.remove(future)
                yield future.result()
    except distributed.KilledWorker:
        raise InputError(
            f"Several workers died on the same chunk. Give them more memory. {_RESUME}"
        ) from None
    except (OSError, CancelledError, RuntimeError) as error:
        if client.status == "running" and not isinstance(error, OSError | CancelledError):
            raise
        raise InputError(f"The connection to the cluster was lost. {_RESUME}") from None


def _unpack(client_version: str, runner: bytes) -> Runner:
    if version("jaxinv") != client_version:
        raise InputError(
            f"A worker has jaxinv {version('jaxinv')}, and this machine has {client_version}. "
            "Install the same version everywhere."
        )
    return pickle.loads(runner)


def _run(runner: Runner, chunk: bytes) -> Piece | None:
    return runner.run(pickle.loads(chunk))
