import math
import re
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxinv
from jaxinv._runtime.fourier import irfft, rfft
from jaxinv._runtime.settings import own_settings

SHAPES = [(2, 16), (70, 5, 2**10), (3, 2**15)]


@pytest.mark.parametrize("shape", SHAPES)
def test_transforms_in_pieces_are_numpys(shape):
    values = np.random.default_rng(0).random(shape)
    with own_settings():
        there = np.asarray(jax.jit(jax.vmap(rfft))(values))
        back = np.asarray(jax.jit(jax.vmap(irfft))(there))
    np.testing.assert_allclose(there, np.fft.rfft(values), atol=1e-9)
    np.testing.assert_allclose(back, values, atol=1e-12)


@pytest.mark.parametrize("shape", SHAPES)
def test_no_batch_is_large_enough_to_wait_for_a_cpus_other_threads(shape):
    traced = jax.jit(jax.vmap(rfft)).trace(np.ones(shape, "f4"))
    text = traced.lower(lowering_platforms=("cpu",)).as_text()
    batches = re.findall(r"stablehlo\.fft.*?\(tensor<([\dx]+)xf", text)
    assert batches
    for batch in batches:
        assert math.prod(map(int, batch.split("x"))) <= max(2**14, shape[-1])


def test_nothing_else_calls_the_transforms_of_jax():
    files = Path(jaxinv.__file__).parent.rglob("*.py")
    assert [file.name for file in files if "jnp.fft" in file.read_text("utf-8")] == ["fourier.py"]
