"""Batches of any length, run through a program in chunks of one or a few fixed lengths."""

import functools
import math
import threading
from collections.abc import Hashable, Iterator, Sequence
from contextlib import nullcontext
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import PyTree
from numpy.typing import ArrayLike, DTypeLike

from jaxinv._core.types import Ints
from jaxinv._runtime.programs import Program, local_devices, once, program, to_device
from jaxinv._runtime.threads import core_count, device_memory, in_parallel

# On a CPU, a tile's working set stays in one core's cache, and a chunk of many tiles outweighs the
# cost of a call.
_TILE_BYTES, _CPU_CHUNK_BYTES = 2**17, 2**22
# Two chunks are under way at once, beside their results and the tables that they share.
_DEVICE_MEMORY_SHARE = 16
_MOST_ON_A_GPU = 256  # scenarios; a shorter sweep would be mostly padding
# On a CPU, each call gets its working memory afresh. Touching that can take as long as a scenario.
_TURNS_A_CALL = 16
_ALIGNMENT = 64  # bytes; on a CPU, JAX reads an array so aligned where it is


class _Sizes(NamedTuple):
    length: int  # of a chunk
    used: int  # how many of its rows
    tile: int  # how many run together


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


def pad_rows(array: np.ndarray, rows: int, fill: ArrayLike | None = None) -> np.ndarray:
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
    memory = device_memory()
    return memory // _DEVICE_MEMORY_SHARE if memory else _CPU_CHUNK_BYTES


def map_chunks(
    program: Program,
    batch: PyTree,
    *shared: PyTree,
    row_bytes: int = 0,
    effort: np.ndarray | None = None,
    together: int | None = None,
    **static: Any,
) -> PyTree:
    """`program(batch, *shared, **static)`, for a pytree `batch` whose first axis has any length.

    `row_bytes` is the working memory of one row. Every output must have the batch as its first
    axis. Rows that run together take as long as the slowest. So those that need like work should
    be adjacent, or else come with their `effort`, a count. Rows that are whole scenarios run so
    many `together` instead, on each of the machine's devices in turn.
    """
    leaves, structure = jax.tree.flatten(batch)
    count = len(leaves[0])
    size = _sizes(count, row_bytes) if together is None else _scenario_sizes(count, together)
    devices = local_devices() if together and count > size.used else []
    placed = [to_device(shared, device) for device in devices] if len(devices) > 1 else [shared]
    # A chunk of many tiles is sorted by itself, which keeps its rows in the cache.
    order = _by_effort(effort) if effort is not None and size.tile == size.length else None

    def run(rows: slice | Ints, turn: int = 0) -> PyTree:
        taken = len(range(count)[rows] if isinstance(rows, slice) else rows)
        pieces = [_chunk_of(leaf, rows, taken, size) for leaf in leaves]
        chunk, keywords = jax.tree.unflatten(structure, pieces), tuple(static.items())
        with jax.default_device(devices[turn]) if len(placed) > 1 else nullcontext():
            answers = _in_tiles(
                np.array(taken), chunk, placed[turn], of=program, keywords=keywords, tile=size.tile
            )
        return jax.tree.map(lambda answer: answer[:taken], answers)

    if count <= size.used and effort is None:
        return run(slice(None))
    outputs: PyTree = None
    allocating = threading.Lock()

    def run_and_store(start: int) -> None:
        nonlocal outputs
        rows: slice | Ints = slice(start, start + size.used)
        if effort is None:
            pieces = run(rows, start // size.used % len(placed))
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

    in_parallel(run_and_store, range(0, max(count, 1), size.used))
    return outputs


@program
def _in_tiles(
    in_use: Array,
    chunk: PyTree,
    shared: tuple[PyTree, ...],
    *,
    of: Program,
    keywords: tuple[tuple[str, Hashable], ...],
    tile: int,
) -> PyTree:
    """A tile waits only for its own slowest row, and one that is not in use takes no time."""
    length = len(jax.tree.leaves(chunk)[0])
    if tile == length:
        return of.function(chunk, *shared, **dict(keywords))
    take = functools.partial(lax.dynamic_slice_in_dim, allow_negative_indices=False)
    put = functools.partial(lax.dynamic_update_slice_in_dim, axis=0, allow_negative_indices=False)

    traced_once = once(lambda rows: of.function(rows, *shared, **dict(keywords)))

    def answers_at(start: Array) -> PyTree:
        rows = jax.tree.map(lambda leaf: take(leaf, start, tile), chunk)
        return traced_once(rows)

    def advance(index: Array, answers: PyTree) -> PyTree:
        start = index * tile
        return jax.tree.map(lambda old, new: put(old, new, start), answers, answers_at(start))

    shapes = jax.eval_shape(answers_at, in_use)
    blank = jax.tree.map(lambda each: jnp.zeros((length, *each.shape[1:]), each.dtype), shapes)
    return lax.fori_loop(0, lax.div(in_use + (tile - 1), tile), advance, blank)


def _by_effort(effort: np.ndarray) -> Ints:
    """Sorting small integers takes a pass or two, and rough classes are all that is needed."""
    classes = np.sqrt(np.minimum(effort, 2**24), dtype="f4") * 8
    return np.argsort(classes.astype("u1" if classes.max(initial=0) < 256 else "u2"), kind="stable")


def _chunk_of(array: np.ndarray, rows: slice | Ints, taken: int, size: _Sizes) -> np.ndarray:
    """The rows, then copies of the last to the end of its tile, then anything."""
    chunk = aligned((size.length, *array.shape[1:]), array.dtype, np.empty)
    if isinstance(rows, slice) or not array.flags.c_contiguous:
        chunk[:taken] = array[rows]
    else:
        array.take(rows, axis=0, out=chunk[:taken], mode="clip")
    chunk[taken : max(-(-taken // size.tile), 1) * size.tile] = chunk[taken - 1] if taken else 0
    return chunk


def aligned(shape: Sequence[int], dtype: DTypeLike = float, new: Any = np.zeros) -> np.ndarray:
    """A new array that JAX need not copy."""
    room = new(np.dtype(dtype).itemsize * math.prod(shape) + _ALIGNMENT, "u1")
    return np.ndarray(shape, dtype, room, -room.__array_interface__["data"][0] % _ALIGNMENT)


def side_by_side(row_bytes: int, most: int) -> int:
    """How many rows of this working memory run best together, up to `most` on a CPU."""
    if device_memory():
        return min(rows_within(chunk_bytes(), row_bytes), _MOST_ON_A_GPU)
    return min(rows_within(_CPU_CHUNK_BYTES, row_bytes), most)


def _sizes(count: int, row_bytes: int) -> _Sizes:
    length = rows_within(chunk_bytes(), row_bytes)
    if device_memory():
        # One wide tile. Each length is a compile, but padding costs memory: it stays under half.
        while length * row_bytes > _CPU_CHUNK_BYTES and length > 1 and count <= length // 2:
            length = max(length // 4, 1)
        return _Sizes(length, length, length)
    return _in_shares(count, length, rows_within(_TILE_BYTES, row_bytes), length // 4)


def _scenario_sizes(count: int, together: int) -> _Sizes:
    if device_memory():
        return _Sizes(together, together, together)
    return _in_shares(count, together * _TURNS_A_CALL, together, 1)


def _in_shares(count: int, length: int, tile: int, fewest: int) -> _Sizes:
    """One length serves every batch, and the cores get equal shares."""
    pieces = core_count() * -(-count // (core_count() * length)) or 1
    share = max(-(-count // pieces), fewest, 1)
    return _Sizes(length, -(-share // tile) * tile, tile)


def rows_within(budget: int, row_bytes: int) -> int:
    """As many rows as fit the budget: a power of two, and at least 1."""
    return round_up(max(budget // row_bytes, 1) + 1) // 2
