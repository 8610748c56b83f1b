"""Batches of any length, run through a program in chunks of a few fixed lengths."""

import functools
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from jaxinv._core.types import Ints
from jaxinv._runtime.programs import Program, TiledProgram, current_device, runs_natively, to_host

_SHORTEST_CHUNK = 64
# A CPU runs fastest when a chunk's working set stays in one core's cache.
_CPU_CHUNK_BYTES = 2**20
_DEVICE_MEMORY_SHARE = 16


def round_up(size: int, least: int = 1, growth: int = 2) -> int:
    """The first of least, least * growth, ... that holds `size`. Few sizes mean few compiles."""
    while least < size:
        least *= growth
    return least


def buckets(sizes: Ints, least: int = 1, growth: int = 2) -> Iterator[tuple[int, Ints]]:
    """Each rounded-up size that occurs, with the positions that have it."""
    top = int(sizes.max(initial=0))
    below, size = -1, least
    while below < top:
        members = np.flatnonzero((sizes > below) & (sizes <= size))
        if len(members):
            yield size, members
        below, size = size, size * growth


def pad_rows(array: np.ndarray, rows: int, fill: Any = None) -> np.ndarray:
    """Lengthen the first axis, with `fill` or else with copies of the last row."""
    if len(array) == rows:
        return array
    padded = np.empty((rows, *array.shape[1:]), array.dtype)
    padded[: len(array)] = array
    if fill is None:
        fill = array[-1] if len(array) else 0
    padded[len(array) :] = fill
    return padded


def chunk_bytes() -> int:
    """The working set that one chunk may take on the device in use."""
    memory = (current_device().memory_stats() or {}).get("bytes_limit")
    return memory // _DEVICE_MEMORY_SHARE if memory else _CPU_CHUNK_BYTES


def map_chunks(program: Program, batch: Any, *shared: Any, row_bytes: int, **static: Any) -> Any:
    """`program(batch, *shared, **static)`, for a pytree `batch` whose first axis has any length.

    `row_bytes` is the working memory of one row. Every output must have the batch as its first
    axis. Rows that need similar work should be adjacent: a chunk runs as long as its slowest row.
    """
    leaves, structure = jax.tree.flatten(batch)
    count = len(leaves[0])
    length, used = _chunk_rows(program, count, row_bytes)

    def run(start: int) -> Any:
        chunk = structure.unflatten(pad_rows(leaf[start : start + used], length) for leaf in leaves)
        rows = [min(used, count - start)] if isinstance(program, TiledProgram) else []
        return to_host(program.launch(*rows, chunk, *shared, **static))

    if count <= used:
        return jax.tree.map(lambda piece: piece[:count], run(0))
    outputs: Any = None
    allocating = threading.Lock()

    def run_and_store(start: int) -> None:
        nonlocal outputs
        pieces = run(start)
        with allocating:
            if outputs is None:
                outputs = jax.tree.map(lambda x: np.empty((count, *x.shape[1:]), x.dtype), pieces)
        for whole, piece in zip(jax.tree.leaves(outputs), jax.tree.leaves(pieces), strict=True):
            whole[start : start + used] = piece[: min(used, count - start)]

    in_parallel(run_and_store, range(0, count, used))
    return outputs


def _chunk_rows(program: Program, count: int, row_bytes: int) -> tuple[int, int]:
    """The length of a chunk, and how much of it is used."""
    if isinstance(program, TiledProgram) and runs_natively():
        # Unused tiles take no time, so one length serves, and the cores can get equal shares.
        pieces = core_count() * -(-count // (core_count() * program.chunk)) or 1
        tiles = -(-max(count // pieces + 1, program.chunk // 4) // program.tile)
        return program.chunk, min(tiles * program.tile, program.chunk)
    length = _chunk_length(count, row_bytes)
    return length, length


def _chunk_length(count: int, row_bytes: int) -> int:
    """As many rows as the device has room for; for a short batch, an eighth of that, or less."""
    length = round_up(max(chunk_bytes() // row_bytes, 1) + 1) // 2
    while length >= 4 * _SHORTEST_CHUNK and count <= 2 * max(length // 8, _SHORTEST_CHUNK):
        length = max(length // 8, _SHORTEST_CHUNK)
    return length


def map_sorted(program: Program, batch: Any, *shared: Any, effort: np.ndarray, **rest: Any) -> Any:
    """`map_chunks` for rows in any order: those of like `effort`, a count, are run together."""
    # Sorting bytes takes one pass, and rough classes are all that is needed.
    order = np.argsort(np.sqrt(np.minimum(effort, 255**2), dtype="f4").astype("u1"), kind="stable")
    answers = map_chunks(program, jax.tree.map(lambda leaf: leaf[order], batch), *shared, **rest)
    back = np.empty_like(order)
    back[order] = np.arange(len(order))
    return jax.tree.map(lambda answer: answer.take(back, axis=0), answers)


def in_parallel(work: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """`work` on each item, on all cores. XLA does not spread a small program by itself."""
    waiting, answers = deque(enumerate(items)), [None] * len(items)
    device = jax.default_device.value

    def work_through() -> None:
        with jax.default_device(device):  # the caller's choice does not follow into a thread
            try:
                while taken := _next_of(waiting):
                    answers[taken[0]] = work(taken[1])
            finally:
                waiting.clear()  # after an error or an interrupt, the other threads stop too

    others = [_threads(os.getpid()).submit(work_through) for _ in items[1 : core_count()]]
    work_through()
    for other in others:
        if not other.cancel():
            other.result()
    return answers


def _next_of(waiting: deque[Any]) -> Any:
    try:
        return waiting.popleft()
    except IndexError:
        return None


@functools.cache
def _threads(process: int) -> ThreadPoolExecutor:
    """One pool for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(core_count(), thread_name_prefix=f"jaxinv-{process}")


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
