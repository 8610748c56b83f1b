"""Batches of any length, run through a program in chunks of one or a few fixed lengths."""

import math
import threading
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jaxinv._core.types import Ints
from jaxinv._runtime.programs import Program, TiledProgram, current_device, runs_natively
from jaxinv._runtime.threads import core_count, in_parallel

_SHORTEST_CHUNK = 64
# A CPU runs fastest when a chunk's working set stays in one core's cache.
_CPU_CHUNK_BYTES = 2**20
_DEVICE_MEMORY_SHARE = 16
# Only a tile has to stay in the cache, so a chunk of tiles can outweigh the cost of a call.
_TILED_CHUNK_BYTES = 3 * 2**20
_ALIGNMENT = 64  # bytes; on a CPU, JAX reads an array so aligned where it is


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


def map_chunks(
    program: Program,
    batch: Any,
    *shared: Any,
    row_bytes: int,
    effort: np.ndarray | None = None,
    **static: Any,
) -> Any:
    """`program(batch, *shared, **static)`, for a pytree `batch` whose first axis has any length.

    `row_bytes` is the working memory of one row. Every output must have the batch as its first
    axis. Rows that run together take as long as the slowest. So those that need like work should
    be adjacent, or else come with their `effort`, a count.
    """
    leaves, structure = jax.tree.flatten(batch)
    count = len(leaves[0])
    length, used, tile = _chunk_rows(program, count, row_bytes)
    # A chunk of many tiles is sorted by itself, which keeps its rows in the cache.
    order = _by_effort(effort) if effort is not None and tile == length else None

    def run(rows: slice | Ints) -> Any:
        taken = len(range(count)[rows] if isinstance(rows, slice) else rows)
        pieces, shifts = zip(
            *(_chunk_of(leaf, rows, taken, length, tile) for leaf in leaves), strict=True
        )
        in_use = [np.array([taken, *shifts])] if isinstance(program, TiledProgram) else []
        answers = program(*in_use, jax.tree.unflatten(structure, pieces), *shared, **static)
        return jax.tree.map(lambda answer: answer[:taken], answers)

    if count <= used and effort is None:
        return run(slice(None))
    outputs: Any = None
    allocating = threading.Lock()

    def run_and_store(start: int) -> None:
        nonlocal outputs
        rows: Any = slice(start, start + used)
        if effort is None:
            pieces = run(rows)
        elif order is not None:
            rows = order[rows]
            pieces = run(rows)
        else:
            within = _by_effort(effort[rows])
            back = np.empty_like(within)
            back[within] = np.arange(len(within))
            pieces = jax.tree.map(lambda piece: piece.take(back, axis=0), run(start + within))
        with allocating:
            if outputs is None:
                outputs = jax.tree.map(lambda x: np.empty((count, *x.shape[1:]), x.dtype), pieces)
        for whole, piece in zip(jax.tree.leaves(outputs), jax.tree.leaves(pieces), strict=True):
            whole[rows] = piece

    in_parallel(run_and_store, range(0, max(count, 1), used))
    return outputs


def _by_effort(effort: np.ndarray) -> Ints:
    """Sorting small integers takes a pass or two, and rough classes are all that is needed."""
    classes = np.sqrt(np.minimum(effort, 2**24), dtype="f4") * 8
    return np.argsort(classes.astype("u1" if classes.max(initial=0) < 256 else "u2"), kind="stable")


def _chunk_of(
    array: np.ndarray, rows: slice | Ints, taken: int, length: int, tile: int
) -> tuple[np.ndarray, int]:
    """`length` rows that hold these, and the place at which they start."""
    if isinstance(rows, slice) and array.flags.c_contiguous and rows.start:
        # A tiled program can skip a few rows, so a window that starts earlier saves a copy.
        address, covered = _address(array) + rows.start * array.strides[0], -(-taken // tile) * tile
        for shift in range(min(rows.start, length - covered, _ALIGNMENT // array.itemsize - 1) + 1):
            window = array[rows.start - shift :][:length]
            if (address - shift * array.strides[0]) % _ALIGNMENT == 0 and len(window) == length:
                return window, shift
    return _copy_of(array, rows, taken, length, tile), 0


def _copy_of(array: np.ndarray, rows: slice | Ints, taken: int, length: int, tile: int) -> Any:
    """The rows, then copies of the last to the end of its tile, then anything."""
    size = length * array.itemsize * math.prod(array.shape[1:])
    room = np.empty(size + _ALIGNMENT, np.uint8)
    start = -_address(room) % _ALIGNMENT
    chunk = np.ndarray((length, *array.shape[1:]), array.dtype, room, start)
    if isinstance(rows, slice) or not array.flags.c_contiguous:
        chunk[:taken] = array[rows]
    else:
        array.take(rows, axis=0, out=chunk[:taken], mode="clip")
    chunk[taken : -(-taken // tile) * tile or tile] = chunk[taken - 1] if taken else 0
    return chunk


def _address(array: np.ndarray) -> int:
    return int(array.__array_interface__["data"][0])


def _chunk_rows(program: Program, count: int, row_bytes: int) -> tuple[int, int, int]:
    """The length of a chunk, how much of it is used, and how many rows run together."""
    if isinstance(program, TiledProgram) and runs_natively():
        # Unused tiles take no time, so one length serves, and the cores can get equal shares.
        length = max(rows_within(_TILED_CHUNK_BYTES, row_bytes), program.tile)
        pieces = core_count() * -(-count // (core_count() * length)) or 1
        share = max(-(-count // pieces), length // 16, 1)
        return length, -(-share // program.tile) * program.tile, program.tile
    length = _chunk_length(count, row_bytes)
    return length, length, length


def _chunk_length(count: int, row_bytes: int) -> int:
    """As many rows as the device has room for; for a short batch, an eighth of that, or less."""
    length = rows_within(chunk_bytes(), row_bytes)
    while length >= 4 * _SHORTEST_CHUNK and count <= 2 * max(length // 8, _SHORTEST_CHUNK):
        length = max(length // 8, _SHORTEST_CHUNK)
    return length


def rows_within(budget: int, row_bytes: int) -> int:
    """As many rows as fit the budget: a power of two, and at least 1."""
    return round_up(max(budget // row_bytes, 1) + 1) // 2
