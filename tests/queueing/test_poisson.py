import jax
import mpmath
import numpy as np
import pytest
from scipy import stats

from jaxinv._queueing import metric, poisson


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


def precise_measures(stock, mean, variance):
    """pmf at the stock, then the four measures, from finite sums with 200 digits."""
    with mpmath.workdps(200):
        mean, variance = mpmath.mpf(mean), mpmath.mpf(variance)
        extra = 1 - mean / variance if variance > mean else 0
        mass = (1 - extra) ** (mean * (1 - extra) / extra) if extra else mpmath.exp(-mean)
        below = on_hand = 0
        for count in range(stock):
            below += mass
            on_hand += below
            mass *= (mean * (1 - extra) + extra * count) / (count + 1)
        return [float(x) for x in (mass, on_hand + mean - stock, on_hand, below, 1 - below)]


def cases(ratios):
    for mean in (0, 1e-7, 0.3, 1, 2.5, 17.2, 800, 10_000.5):
        for ratio in ratios:
            deviation = np.sqrt(mean * ratio)
            levels = {max(0, round(mean + score * deviation)) for score in (-8, -1, 0, 1, 12)}
            for stock in levels | ({0, 1, 2, 15} if mean < 20 else set()):
                yield stock, mean, mean * ratio


def test_poisson_keeps_relative_accuracy_in_both_tails():
    stock, mean, _ = np.array(rows := list(cases([1]))).T
    ours = jax.jit(lambda *x: (poisson.poisson_pmf(*x), *poisson.poisson_measures(*x)))(stock, mean)
    np.testing.assert_allclose(np.transpose(ours), [precise_measures(*row) for row in rows], 1e-11)


def test_negative_binomial_from_nearly_poisson_to_very_bursty():
    rows = [row for row in cases([1, 1 + 1e-13, 1 + 1e-6, 1.3, 40]) if row[1] < 1000]
    ours = jax.jit(
        lambda *x: (poisson.negative_binomial_pmf(*x), *poisson.negative_binomial_measures(*x))
    )(*np.array(rows).T)
    np.testing.assert_allclose(np.transpose(ours), [precise_measures(*row) for row in rows], 1e-10)


def test_reference_backorders_and_negative_stock():
    ours = jax.jit(jax.vmap(poisson.poisson_backorders))(
        np.array([220, 20, -2]), np.array([200.0, 1, 3])
    )
    assert ours[0] == pytest.approx(0.536005857158494, rel=1e-12)
    assert ours[1] == pytest.approx(7.9e-21, rel=0.01, abs=0)
    assert ours[2] == 5


@pytest.mark.parametrize("ratio", [1, 2.5])
def test_the_variance_of_backorders_equals_its_sum(ratio):
    stock, mean, count = np.array([0.0, 1, 4, 12]), 4.2, np.arange(400)
    law = stats.nbinom(mean / (ratio - 1), 1 / ratio) if ratio > 1 else stats.poisson(mean)
    short = np.maximum(count - stock[:, None], 0)
    first, second = short @ law.pmf(count), short**2 @ law.pmf(count)
    at = jax.jit(poisson.negative_binomial_measures)(stock, mean, mean * ratio)
    found = metric.backorder_overdispersion(at, stock, mean, ratio)
    np.testing.assert_allclose(found, second - first**2 - first, 1e-10, 1e-12)
