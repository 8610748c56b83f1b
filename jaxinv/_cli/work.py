"""The setting in which a command computes: compile cache, device and progress display."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path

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
    if "jax" not in sys.modules:
        _switch_on_compile_cache()
        if device is DeviceKind.CPU:
            os.environ["JAX_PLATFORMS"] = "cpu"  # so that no GPU memory is reserved
    with _on_device(device), showing_progress():
        yield


def cache_folder() -> Path | None:
    """Where compiled programs are kept between runs; None if that is off or cannot be done."""
    chosen = os.environ.get("JAXINV_CACHE_DIR", os.environ.get("JAX_COMPILATION_CACHE_DIR"))
    if chosen == "":
        return None
    try:
        folder = Path(chosen).expanduser() if chosen else _user_cache_folder() / "jaxinv"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)  # private: it holds machine code
    except (OSError, RuntimeError):  # RuntimeError: the user has no home folder
        return None
    return folder


def _user_cache_folder() -> Path:
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or Path.home() / "AppData" / "Local")
    if sys.platform == "darwin":
        return Path.home() / "Library" / "Caches"
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")


def _switch_on_compile_cache() -> None:
    folder = cache_folder()
    if folder is None:
        os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)
        return
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    # A read-only folder or a damaged entry only means compiling again.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")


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
