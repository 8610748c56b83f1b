"""The search for reallocation instants: the whole grid where it fits, else a descent.

Both work on a schedule's delays: how much later each instant is than it could be at the earliest.
Any sorted whole numbers from 0 to the cycle's room are the delays of a valid schedule.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from jaxinv._core import progress
from jaxinv._core.options import Options
from jaxinv._core.types import Floats, Ints
from jaxinv._models.reallocation.backorders import (
    Pools,
    own_backorders,
    periodic_backorders,
    scan_book,
)
from jaxinv._models.reallocation.cycle import Cycle
from jaxinv._runtime.chunks import chunk_bytes, map_chunks, pad_rows, round_up
from jaxinv._runtime.threads import in_parallel

# Work is schedules x instants x parts, where listing a schedule counts as several parts.
GRID_WORK = 500_000_000
PROOF_WORK = 20 * GRID_WORK  # when the caller asks for a gap
_LISTING_WORK = 8

_BOOK = 2**15  # schedules listed at a time
_PARTS_AT_ONCE = 32
_CELL_BYTES = 256
_COARSE_SCHEDULES = 8192
_STEPS = (1, 3, 9, 27)
_MOST_ROUNDS = 200
_MOST_CELLS = 2**22
_INTERVALS_AT_ONCE = 32


class Schedules(NamedTuple):
    """The best schedule for all parts together, and each part's own best."""

    shared: Ints  # [instants]
    shared_backorders: float
    own: Ints  # [P, instants]
    own_backorders: Floats
    proven: bool = False


def grid_size(cycle: Cycle, count: int) -> int:
    return math.comb(cycle.room(count) + count, count)


def best_schedules(pools: Pools, cycle: Cycle, count: int, options: Options) -> Schedules:
    if count == 0:
        never, backorders = np.zeros((len(pools.rate), 0), int), pools.opening[:, -1]
        return Schedules(never[0], float(backorders.sum()), never, backorders, proven=True)
    work = grid_size(cycle, count) * count * (len(pools.rate) + _LISTING_WORK)
    fits = work <= (GRID_WORK if options.gap is None else PROOF_WORK)
    found = search_grid(pools, cycle, count, options) if fits else None
    return found or descend_from_coarse_grid(pools, cycle, count, options)


def search_grid(pools: Pools, cycle: Cycle, count: int, options: Options) -> Schedules | None:
    """Try every schedule. None if time runs out first."""
    size = grid_size(cycle, count)
    finished = True

    def books() -> Iterator[Ints]:
        nonlocal finished
        for start in range(0, size, _BOOK):
            if start and options.out_of_time():
                finished = False
                return
            progress.report("Trying schedules", start, size)
            ranks = np.arange(start, min(start + _BOOK, size))
            yield cycle.instants_of(_sorted_tuples(ranks, cycle.room(count) + 1, count))

    found = _best_of(pools, cycle, books())
    return found._replace(proven=True) if finished else None


def descend_from_coarse_grid(pools: Pools, cycle: Cycle, count: int, options: Options) -> Schedules:
    """A heuristic: improve the best schedule of a coarse grid, and an evenly spaced one."""
    room = cycle.room(count)
    points = 2
    while points <= room and math.comb(points + count, count) <= _COARSE_SCHEDULES:
        points += 1
    picks = _sorted_tuples(np.arange(math.comb(points + count - 1, count)), points, count)
    grid = np.linspace(0, room, points).round().astype(int)[picks]
    coarse = _best_of(pools, cycle, [cycle.instants_of(grid)])
    even = cycle.instants_of(room * np.arange(1, count + 1) // (count + 1))

    def best_for_all(_: Ints, schedules: Ints) -> tuple[Ints, Floats]:
        found = [_best_of(pools, cycle, [book]) for book in schedules]
        return np.array([f.shared for f in found]), np.array([f.shared_backorders for f in found])

    starts = np.stack([coarse.shared, even])
    ends, figures = _descend(starts, best_for_all, cycle, options)
    shared, shared_backorders = ends[figures.argmin()], float(figures.min())
    parts = len(pools.rate)
    if parts == 1:
        return Schedules(shared, shared_backorders, shared[None], np.array([shared_backorders]))

    def best_for_one(rows: Ints, schedules: Ints) -> tuple[Ints, Floats]:
        figures = backorders_of(pools.take(rows % parts), cycle, schedules)
        return schedules[np.arange(len(rows)), figures.argmin(axis=1)], figures.min(axis=1)

    starts = np.concatenate([coarse.own, np.tile(even, (parts, 1)), np.tile(shared, (parts, 1))])
    ends, figures = _descend(starts, best_for_one, cycle, options)
    rows = figures.reshape(-1, parts).argmin(axis=0) * parts + np.arange(parts)
    return Schedules(shared, shared_backorders, ends[rows], figures[rows])


def backorders_of(pools: Pools, cycle: Cycle, schedules: Ints) -> Floats:
    """[P, N] for schedules of shape [P, N, instants]."""
    if schedules.shape[2] == 0:
        return np.broadcast_to(pools.opening[:, -1:], schedules.shape[:2])
    closed = cycle.closed(schedules)
    row_bytes = _CELL_BYTES * closed.shape[1] + pools.opening[0].nbytes
    return map_chunks(own_backorders, (pools, closed), cycle.ship_time, row_bytes=row_bytes)


def interval_backorders(pools: Pools, cycle: Cycle) -> tuple[Ints, Floats]:
    """Every interval that a periodic schedule can have, [N], and its backorders, [P, N].

    The last is the horizon itself, which stands for no reallocation.
    """
    intervals = np.arange(min(cycle.least_interval, cycle.horizon), cycle.horizon + 1)
    # Short intervals mean many instants, so they are kept apart from the long ones.
    pages = [
        map_chunks(
            periodic_backorders,
            pools,
            pad_rows(intervals[start : start + _INTERVALS_AT_ONCE], _INTERVALS_AT_ONCE),
            cycle.ship_time,
            row_bytes=_CELL_BYTES * _INTERVALS_AT_ONCE,
        )
        for start in range(0, len(intervals), _INTERVALS_AT_ONCE)
    ]
    return intervals, np.concatenate(pages, axis=1)[:, : len(intervals)]


def _sorted_tuples(ranks: Ints, values: int, count: int) -> Ints:
    """The sorted `count`-tuples of range(values) that have these ranks, by last entry first."""
    fewer = [np.arange(values)]  # fewer[k][v]: sorted (k + 1)-tuples of numbers below v
    for _ in range(1, count):
        fewer.append(np.cumsum(fewer[-1]))
    tuples = np.empty((count, len(ranks)), int)
    for place in range(count - 1, 0, -1):
        tuples[place] = np.searchsorted(fewer[place], ranks, side="right") - 1
        ranks = ranks - fewer[place][tuples[place]]
    tuples[0] = ranks
    return tuples.T


def _best_of(pools: Pools, cycle: Cycle, books: Iterable[Ints]) -> Schedules:
    """The best of the listed schedules. Each book is [N, instants]; ties go to the first."""
    parts = len(pools.rate)
    width = 1 if parts <= _PARTS_AT_ONCE // 4 else _PARTS_AT_ONCE
    page = min(round_up(chunk_bytes() // (_CELL_BYTES * width)), _BOOK)
    chunks = [np.arange(start, start + width) for start in range(0, parts, width)]
    padded = [(pools.take(np.minimum(rows, parts - 1)), 1.0 * (rows < parts)) for rows in chunks]

    def scan(schedules: Ints) -> Schedules:
        book = pad_rows(cycle.closed(schedules), _BOOK).astype(np.int32)
        book = np.ascontiguousarray(book.reshape(_BOOK // page, page, -1).swapaxes(1, 2))
        pages = math.ceil(len(schedules) / page)
        sums, least, position = zip(
            *in_parallel(
                lambda chunk: scan_book(chunk[0], book, pages, chunk[1], cycle.ship_time), padded
            ),
            strict=True,
        )
        total = sum(piece[: len(schedules)] for piece in sums)
        own = schedules[np.minimum(np.concatenate(position)[:parts], len(schedules) - 1)]
        shared = schedules[np.argmin(total)]
        return Schedules(shared, float(np.min(total)), own, np.concatenate(least)[:parts])

    scanned = map(scan, books)
    best = next(scanned)
    for found in scanned:
        better = found.own_backorders < best.own_backorders
        best = (found if found.shared_backorders < best.shared_backorders else best)._replace(
            own=np.where(better[:, None], found.own, best.own),
            own_backorders=np.minimum(found.own_backorders, best.own_backorders),
        )
    return best


def _descend(
    starts: Ints,
    best_of: Callable[[Ints, Ints], tuple[Ints, Floats]],
    cycle: Cycle,
    options: Options,
) -> tuple[Ints, Floats]:
    """Move each start to its best neighbour until none is better."""
    schedules, figures = starts.copy(), np.full(len(starts), np.inf)
    moving = np.arange(len(starts))
    at_once = max(_MOST_CELLS // _neighbours(starts[:1], cycle).size, 1)
    for _ in range(_MOST_ROUNDS):
        progress.report("Improving schedules", len(starts) - len(moving), len(starts))
        before = figures.copy()
        for start in range(0, len(moving), at_once):
            rows = moving[start : start + at_once]
            schedules[rows], figures[rows] = best_of(rows, _neighbours(schedules[rows], cycle))
        moving = np.flatnonzero(figures < before)
        if not len(moving) or options.out_of_time():
            break
    return schedules, figures


def _neighbours(schedules: Ints, cycle: Cycle) -> Ints:
    """[rows, N, instants]: each schedule itself, shifted, and with one instant put next to
    another or half way between two."""
    rows, count = schedules.shape
    room = cycle.room(count)
    delays = schedules - cycle.instants_of(np.zeros(count, int))
    ends = np.column_stack([np.zeros(rows, int), delays, np.full(rows, room)])
    targets = np.column_stack([ends, (ends[:, 1:] + ends[:, :-1]) // 2])
    moved = np.where(np.eye(count, dtype=bool), targets[:, :, None, None], delays[:, None, None])
    changed = np.concatenate([delays[:, None] + _shifts(count), moved.reshape(rows, -1, count)], 1)
    return cycle.instants_of(np.sort(changed.clip(0, room), axis=2))


@functools.cache
def _shifts(count: int) -> Ints:
    """No change; a run of instants moved by some step; any two instants moved by one period."""
    single = np.eye(count, dtype=int)
    runs = [single[a:b].sum(axis=0) for a, b in itertools.combinations(range(count + 1), 2)]
    pairs = [a + sign * b for a, b in itertools.combinations(single, 2) for sign in (1, -1)]
    forward = np.array([*(run * step for run in runs for step in _STEPS), *pairs])
    return np.concatenate([0 * single[:1], forward, -forward])
