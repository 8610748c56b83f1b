import jax
import mpmath
import numpy as np
import pytest

from jaxinv import arrays
from jaxinv._models.loss_network import best_separate_stock
from jaxinv._models.single_site import separate_shares
from tests.references.loss_networks import erlang_loss


def precise_shares(stock, load):
    with mpmath.workdps(60):
        load, inverse, term = mpmath.mpf(load), 1, 1
        for level in range(stock, 0, -1):
            term *= level / load
            inverse += term
            if level < load and term < inverse * mpmath.mpf(10) ** -55:
                break
        return float(1 - 1 / mpmath.mpf(inverse)), float(1 / mpmath.mpf(inverse))


@pytest.mark.parametrize("load", [1e-12, 0.3, 7, 101, 708, 5_000, 100_000])
def test_both_shares_keep_their_relative_accuracy(load):
    spread = np.sqrt(load)
    stock = np.array(
        [0, 1, 2, load / 2, load - spread, load, load + spread, load + 12 * spread + 9]
    )
    stock = stock.clip(0).astype(int)
    expected = [precise_shares(int(level), load) for level in stock]
    np.testing.assert_allclose(separate_shares(stock, np.full(8, load)), expected, rtol=1e-11)


def test_zero_load_and_absurd_stock():
    shares = separate_shares(np.array([0, 1, 10**9]), np.array([0.0, 0.0, 5.0]))
    assert shares.tolist() == [[0, 1], [1, 0], [1, 0]]


def test_cheapest_stock_is_the_least_of_all():
    random = np.random.default_rng(1)
    load, penalty = random.uniform(0, 30, 40), 10 ** random.uniform(-1, 5, 40)
    expected = [
        np.argmin([stock + each * erlang_loss(stock, demand) for stock in range(80)])
        for demand, each in zip(load, penalty, strict=True)
    ]
    assert best_separate_stock(load, np.ones(40), penalty).tolist() == expected


def test_public_function_composes_with_jit_and_vmap():
    with jax.enable_x64(True):
        losses = jax.jit(jax.vmap(arrays.erlang_loss, (0, None)))(np.arange(4), 2.0)
    np.testing.assert_allclose(losses, [1, 2 / 3, 2 / 5, 4 / 19], rtol=1e-14)


def test_public_function_refuses_32_bits():
    with jax.enable_x64(False), pytest.raises(RuntimeError, match="64-bit"):
        arrays.erlang_loss(1, 1.0)


def test_runs_of_rising_stock_share_their_recursion_without_loss():
    lengths, loads = [3, 700, 1, 1500, 40], [0.0, 600.0, 2.0, 1300.0, 1300.0]
    stock = np.concatenate([5 * run + np.arange(length) for run, length in enumerate(lengths)])
    load = np.repeat(loads, lengths)
    expected = [erlang_loss(*row) for row in zip(stock, load, strict=True)]
    np.testing.assert_allclose(separate_shares(stock, load)[:, 1], expected, rtol=1e-12)
