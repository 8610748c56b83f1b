"""The setting in which a command computes: compile cache, device and progress display."""

import os
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path

from jaxinv._cli.compile_cache import caching
from jaxinv._cli.options import DeviceKind
from jaxinv._cli.progress import showing_progress
from jaxinv._core.errors import InputError
from jaxinv._core.files import check_writable


@contextmanager
def working(device: DeviceKind | None = None, out: Path | None = None) -> Iterator[None]:
    """Enter before importing JAX, and leave before printing. `out` is checked first."""
    if out is not None:
        check_writable(out)
    # JAX reads these settings on import. A program that has imported it keeps its own.
    fresh = "jax" not in sys.modules
    if device is DeviceKind.CPU:
        stay_off_the_gpu()
    with caching() if fresh else nullcontext(), _on_device(device), showing_progress():
        yield


def stay_off_the_gpu() -> None:
    """Call before importing JAX, which reserves most of a GPU's memory with its first array."""
    if "jax" not in sys.modules:
        os.environ["JAX_PLATFORMS"] = "cpu"


def _on_device(kind: DeviceKind | None) -> AbstractContextManager[object]:
    if kind is None:
        return nullcontext()
    import jax

    try:
        return jax.default_device(jax.devices(kind.value)[0])
    except RuntimeError as error:
        raise InputError(
            f"--device {kind}: JAX finds no {kind.name} on this machine. Leave out --device, or "
            "see `jaxinv devices`. An NVIDIA GPU needs its driver and jaxinv's `cuda` extra."
        ) from error
