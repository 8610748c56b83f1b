"""A caller's own settings and processes."""

import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxinv
from jaxinv import arrays
from jaxinv._runtime.programs import program

STRICT = {
    "jax_numpy_rank_promotion": "raise",
    "jax_numpy_dtype_promotion": "strict",
    "jax_debug_nans": True,
    "jax_debug_infs": True,
    "jax_transfer_guard": "disallow",
}


@pytest.fixture
def strict_modes():
    before = {name: getattr(jax.config, name) for name in STRICT}
    for name, value in STRICT.items():
        jax.config.update(name, value)
    yield
    assert {name: getattr(jax.config, name) for name in STRICT} == STRICT
    for name, value in before.items():
        jax.config.update(name, value)


def test_strict_modes_break_no_program_and_are_left_as_they_were(strict_modes):
    @program
    def lenient(table, row):
        return table / row

    found = lenient(np.array([[0.0, 1, 4]]), np.array([0, 0, 2]))
    np.testing.assert_equal(found, [[np.nan, np.inf, 2]])


def test_strict_modes_break_no_solve(strict_modes, configs):
    result = jaxinv.solve(jaxinv.load(configs / "air-carrier" / "problem.toml"))
    assert result.cost == pytest.approx(962_355.8, abs=0.05)


def test_array_functions_broadcast_under_strict_promotion():
    with (
        jax.enable_x64(True),
        jax.numpy_rank_promotion("raise"),
        jax.numpy_dtype_promotion("strict"),
    ):
        losses = jax.jit(arrays.erlang_loss)(np.array([[1], [2]]), np.array([1.0, 2.0]))
    np.testing.assert_allclose(losses, [[1 / 2, 2 / 3], [1 / 5, 2 / 5]])


def test_a_device_out_of_memory_raises_pythons_error_for_that():
    @program
    def vast(value):
        return value + jnp.arange(2**55)

    with pytest.raises(MemoryError, match="RESOURCE_EXHAUSTED"):
        vast(1.0)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_process_forked_after_a_program_says_so_and_does_not_hang():
    script = """
import multiprocessing
from jaxinv._runtime.programs import program

@program
def double(value):
    return 2 * value

double(1.0)
with multiprocessing.get_context("fork").Pool(1) as pool:
    pool.apply_async(double, (2.0,)).get(60)
"""
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert 'multiprocessing.get_context("spawn")' in ended.stderr.splitlines()[-1]
