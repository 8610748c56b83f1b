"""Work spread over the cores. XLA does not spread a small program by itself."""

import functools
import os
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax


def in_parallel(work: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """`work` on each item, with the calling thread doing its share."""
    waiting, answers = deque(enumerate(items)), [None] * len(items)
    device = jax.default_device.value

    def work_through() -> None:
        with jax.default_device(device):  # the caller's choice does not follow into a thread
            try:
                while taken := _next_of(waiting):
                    answers[taken[0]] = work(taken[1])
            finally:
                waiting.clear()  # after an error or an interrupt, the other threads stop too

    # One thread more than cores, as each leaves its core idle while it hands work to XLA.
    others = [_threads(os.getpid()).submit(work_through) for _ in items[1 : core_count() + 1]]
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
