"""Jitted programs, and the edge at which NumPy arrays enter and leave them."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import jax
import numpy as np

Call = tuple["Program", tuple[Any, ...], dict[str, Any]]

PROGRAMS: dict[str, "Program"] = {}
_recordings: list[list[Call]] = []


class Program:
    """A pure array function, compiled in float64 whatever the caller's JAX settings are.

    Positional arguments are arrays or pytrees of them. Keyword arguments are static: each new
    value compiles anew. Calling the program gives NumPy arrays; `function` is for use inside
    another program.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function)
        self.function = function
        self.name = f"{function.__module__}.{function.__qualname__}"
        self.traces = 0

        @functools.wraps(function)
        def counted(*arrays: Any, **static: Any) -> Any:
            self.traces += 1
            return function(*arrays, **static)

        code = function.__code__
        keywords = code.co_varnames[code.co_argcount :][: code.co_kwonlyargcount]
        self.jitted = jax.jit(counted, static_argnames=keywords)
        PROGRAMS[self.name] = self

    def launch(self, *arrays: Any, **static: Any) -> Any:
        """Start the program and return device arrays, without waiting for them."""
        for calls in _recordings:
            calls.append((self, arrays, static))
        with jax.enable_x64(True):
            return self.jitted(*arrays, **static)

    def __call__(self, *arrays: Any, **static: Any) -> Any:
        return to_host(self.launch(*arrays, **static))

    def __reduce__(self) -> str:
        return self.function.__qualname__


def program(function: Callable[..., Any]) -> Program:
    """Decorator, and the package's only way to `jax.jit`, so that a test can find them all."""
    return Program(function)


def to_host(arrays: Any) -> Any:
    """Read-only NumPy views of device arrays."""
    return jax.tree.map(np.asarray, arrays)


def to_device(arrays: Any) -> Any:
    """Place arrays once that many calls will read."""
    with jax.enable_x64(True):
        return jax.device_put(arrays)


def require_float64() -> None:
    """For public array functions, which run under the caller's own `jit`."""
    if not jax.enable_x64.value:
        raise RuntimeError(
            "jaxinv's array functions need 64-bit floats: put the whole call, your own jit "
            "included, inside `with jax.enable_x64(True):`"
        )


@contextmanager
def recording() -> Iterator[list[Call]]:
    """Collect every program call made inside the block, so that it can be lowered elsewhere."""
    calls: list[Call] = []
    _recordings.append(calls)
    try:
        yield calls
    finally:
        _recordings.pop()
