"""Work spread over the cores. XLA does not spread a small program by itself."""

import functools
import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar, cast

import jax

from jaxinv._runtime.programs import current_device, local_devices

Item = TypeVar("Item")
Answer = TypeVar("Answer")


def in_parallel(work: Callable[[Item], Answer], items: Sequence[Item]) -> list[Answer]:
    """`work` on each item, with the calling thread doing its share."""
    waiting = deque(enumerate(items))
    answers: dict[int, Answer] = {}
    device = jax.default_device.value

    def work_through() -> None:
        with jax.default_device(device):  # the caller's choice does not follow into a thread
            try:
                while taken := _next_of(waiting):
                    answers[taken[0]] = work(taken[1])
            finally:
                waiting.clear()  # after an error or an interrupt, the other threads stop too

    # One thread more than cores, as each leaves its core idle while it hands work to XLA.
    # A GPU's memory is shared by all that run: one computes, while the next is copied.
    helpers = 2 * len(local_devices()) - 1 if device_memory() else core_count()
    others = [_threads(os.getpid()).submit(work_through) for _ in items[1 : helpers + 1]]
    work_through()
    for other in others:
        if not other.cancel():
            other.result()
    return [answers[place] for place in range(len(items))]


def shape_by_shape(
    work: Callable[[Item], Answer], shapes: Sequence[Sequence[Item]]
) -> Iterator[Answer]:
    """`work` on lists of items of one shape. Their first ones go ahead, to compile together."""
    firsts = in_parallel(work, [items[0] for items in shapes])
    for first, items in zip(firsts, shapes, strict=True):
        yield first
        yield from in_parallel(work, items[1:])


def both(one: Callable[[], Item], other: Callable[[], Answer]) -> tuple[Item, Answer]:
    answers = in_parallel(lambda work: work(), [one, other])
    return cast(Item, answers[0]), cast(Answer, answers[1])


@contextmanager
def compiling_meanwhile(calls: Sequence[Callable[[], object]]) -> Iterator[None]:
    """Make these calls on another core, so that the block finds their programs compiled.

    Their answers and errors are dropped. On a GPU a program's shape depends on its batch, so
    nothing is called.
    """
    device, waiting = jax.default_device.value, deque(calls)

    def call_each() -> None:
        with jax.default_device(device):
            while call := _next_of(waiting):
                call()

    if not calls or core_count() == 1 or device_memory():
        yield
        return
    other = _threads(os.getpid()).submit(call_each)
    try:
        yield
    finally:
        waiting.clear()
        if not other.cancel():
            other.exception()


def _next_of(waiting: deque[Item]) -> Item | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None


@functools.cache
def _threads(process: int) -> ThreadPoolExecutor:
    """One pool for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(core_count(), thread_name_prefix=f"jaxinv-{process}")


def device_memory() -> int | None:
    """In bytes, of the device in use. A CPU states none."""
    return (current_device().memory_stats() or {}).get("bytes_limit")


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
