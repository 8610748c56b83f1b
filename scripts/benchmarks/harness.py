"""Times rival implementations of one computation in one run, and checks that they agree."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

SECONDS_PER_RIVAL = 1.5
MOST_REPEATS = 30


@dataclass(frozen=True)
class Rival:
    run: Callable[[], Any]  # returns an array, or a tuple of arrays
    target: float  # jaxinv should be at least this many times faster
    # A slow rival may do only this part of the batch (first axis). Its time is scaled up.
    rows: slice | None = None
    # A rival in a process of its own times itself: `run` is called once, for (seconds, answer).
    times_itself: bool = False


@dataclass(frozen=True)
class Case:
    name: str
    size: str  # the workload, in words
    ours: Callable[[], Any]  # from NumPy arrays to NumPy arrays, transfers included
    rivals: Mapping[str, Rival] = field(default_factory=dict)
    rtol: float = 1e-9
    atol: float = 1e-12


def timed(run: Callable[[], Any]) -> tuple[float, Any]:
    started = time.perf_counter()
    answer = run()
    return time.perf_counter() - started, answer


def first_and_best(run: Callable[[], Any]) -> tuple[float, float, tuple[np.ndarray, ...]]:
    """Seconds of the first call, which compiles, and of the fastest later one."""
    first, answer = timed(run)
    later = [timed(run)[0]]
    while sum(later) < SECONDS_PER_RIVAL and len(later) < MOST_REPEATS:
        later.append(timed(run)[0])
    arrays = answer if isinstance(answer, tuple) else (answer,)
    return first, min(later), tuple(np.atleast_1d(array) for array in arrays)


def on_cpu(run: Callable[[], Any]) -> Any:
    with jax.default_device(jax.devices("cpu")[0]):
        return run()


def measure(case: Case) -> list[dict[str, Any]]:
    """A row of figures for each rival."""
    jax.clear_caches()  # setting a case up may have compiled its programs already
    first, best, ours = first_and_best(case.ours)
    rows = []
    rivals = dict(case.rivals)
    if jax.default_backend() != "cpu":
        rivals["own cpu"] = Rival(lambda: on_cpu(case.ours), 1)
    for name, rival in rivals.items():
        if rival.times_itself:
            rival_best, answer = rival.run()
            rival_first, theirs = rival_best, (answer,)
        else:
            rival_first, rival_best, theirs = first_and_best(rival.run)
        for mine, other in zip(ours, theirs, strict=True):
            np.testing.assert_allclose(
                mine[rival.rows or slice(None)], other, case.rtol, case.atol, err_msg=name
            )
        rival_seconds = rival_best * len(ours[0]) / len(theirs[0])
        rows.append(
            {
                "case": case.name,
                "size": case.size,
                "rival": name,
                "seconds": best,
                "compile_seconds": max(first - best, 0),
                "rival_seconds": rival_seconds,
                "rival_compile_seconds": max(rival_first - rival_best, 0),
                "ratio": rival_seconds / best,
                "target": rival.target,
            }
        )
    return rows
