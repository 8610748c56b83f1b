"""Programs that serve orders, run with queues that are long enough for each row."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import PyTree

from jaxinv._core.errors import InputError
from jaxinv._core.types import Floats, Ints, Texts
from jaxinv._runtime.chunks import map_chunks, round_up, side_by_side
from jaxinv._runtime.programs import Program

_FEWEST_SLOTS, _MORE_SLOTS = 32, 8  # of a queue, and the factor to the next: each is a compile
_SHORT = _FEWEST_SLOTS * _MORE_SLOTS  # most slots of such queues stay out of the cache
_SLOT_BYTES, _MOST_BYTES = 72, 2**31  # at a location in one run, and for a row
# On a CPU, fewer do not outweigh the cost of an operation, and more leave the cache.
_RUNS_TOGETHER = 128


class Work(NamedTuple):
    needed: Floats  # [B]: a guess of the longest queue. It is raised in place where it was wrong
    orders: Floats | Ints  # [B]
    locations: int
    runs: int  # of a row
    sku: Texts  # [B]


def first_slots(load: Floats) -> Floats:
    """From the mean orders in a lead time. Queues are longer under uncertain rates, and shorter
    where orders go in lots."""
    return np.minimum(load + 4 * np.sqrt(load), _SHORT - 1)


def in_enough_slots(
    program: Program, arguments: tuple[PyTree, ...], work: Work, **static: Any
) -> Iterator[tuple[Ints, PyTree]]:
    """Some rows of the first argument at a time, with their results.

    The program takes `slots`, and gives its results and whether each row needs more.
    """
    (batch, *shared), waiting = arguments, np.ones(len(work.needed), bool)
    while waiting.any():
        slots = round_up(int(work.needed[waiting].min()) + 1, _FEWEST_SLOTS, _MORE_SLOTS)
        rows = np.flatnonzero(waiting & (work.needed < slots))
        row_bytes, most = (
            _SLOT_BYTES * slots * work.locations * work.runs,
            _RUNS_TOGETHER // work.runs,
        )
        if row_bytes > _MOST_BYTES:
            raise InputError(
                f"Part '{work.sku[rows[0]]}' has too many orders under way or waiting to follow "
                f"them all: over {slots // _MORE_SLOTS:,} at one location. Leave the part out, or "
                "use `evaluate`."
            )
        found, overflowed = map_chunks(
            program,
            jax.tree.map(lambda column, rows=rows: column[rows], batch),
            *shared,
            effort=work.orders[rows],
            together=max(side_by_side(row_bytes, most), most * (slots <= _SHORT)),
            slots=slots,
            **static,
        )
        waiting[rows], work.needed[rows[overflowed]] = overflowed, slots
        yield rows[~overflowed], jax.tree.map(lambda x, kept=~overflowed: x[kept], found)
