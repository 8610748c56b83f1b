"""Jitted programs, and the edge at which NumPy arrays enter and leave them."""

import functools
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager

import jax
import numpy as np
from jaxtyping import PyTree

from jaxinv._runtime.settings import own_settings

Function = Callable[..., PyTree]
Call = tuple["Program", tuple[PyTree, ...], dict[str, Hashable]]

STATIC = {"static": True}  # marks a field of a pytree that is no array: each value compiles anew
PROGRAMS: dict[str, "Program"] = {}
_recordings: list[list[Call]] = []


class Program:
    """A pure array function, compiled in float64 whatever the caller's JAX settings are.

    Positional arguments are arrays or pytrees of them. Keyword arguments are static: each new
    value compiles anew. Calling the program gives NumPy arrays; `function` is for use inside
    another program.
    """

    def __init__(self, function: Function) -> None:
        functools.update_wrapper(self, function)
        self.function = function
        self.name = f"{function.__module__}.{function.__qualname__}"
        self.traces = 0

        def counted(*arrays: PyTree, **static: Hashable) -> PyTree:
            self.traces += 1
            return function(*arrays, **static)

        code = function.__code__
        counted.__name__ = code.co_name
        keywords = code.co_varnames[code.co_argcount :][: code.co_kwonlyargcount]
        self.jitted = jax.jit(counted, static_argnames=keywords)
        PROGRAMS[self.name] = self

    def launch(self, *arrays: PyTree, **static: Hashable) -> PyTree:
        """Start the program and return device arrays, without waiting for them."""
        for calls in _recordings:
            calls.append((self, arrays, static))
        with own_settings():
            return self.jitted(*arrays, **static)

    def __call__(self, *arrays: PyTree, **static: Hashable) -> PyTree:
        with jax.transfer_guard("allow"):
            return to_host(self.launch(*arrays, **static))

    def __reduce__(self) -> str:
        return self.function.__qualname__


def program(function: Function) -> Program:
    """The only way to `jax.jit`, so that a test can find every program."""
    return Program(function)


def once(function: Function) -> Function:
    """Inside a program: the function, traced once however often it is called or measured."""
    return jax.jit(function)


def current_device() -> jax.Device:
    chosen = jax.default_device.value
    return jax.devices(chosen)[0] if chosen is None or isinstance(chosen, str) else chosen


def local_devices() -> list[jax.Device]:
    return jax.local_devices(backend=current_device().platform)


def to_host(arrays: PyTree) -> PyTree:
    """Read-only NumPy views of device arrays."""
    with own_settings(), jax.transfer_guard("allow"):
        # Waiting first turns a failed program into an error; NumPy's view of it aborts Python.
        return jax.tree.map(np.asarray, jax.block_until_ready(arrays))


def to_device(arrays: PyTree, device: jax.Device | None = None) -> PyTree:
    """Place arrays once that many calls will read."""
    with own_settings(), jax.transfer_guard("allow"):
        return jax.device_put(arrays, device)


@contextmanager
def recording() -> Iterator[list[Call]]:
    """Collect every program call made inside the block, so that it can be lowered elsewhere."""
    calls: list[Call] = []
    _recordings.append(calls)
    try:
        yield calls
    finally:
        _recordings.pop()
