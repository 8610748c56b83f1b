import numpy as np
import pytest

import jaxinv
from jaxinv._problem.problem import network_of


def test_default_has_the_traits_that_the_thesis_reports():
    network = network_of(jaxinv.synthetic_problem())
    rates = network.rate[network.rate > 0]
    assert network.rate.shape == (1451, 27)
    assert (len(network.locations.name), network.locations.is_main.sum()) == (19, 4)
    assert network.parts.price.max() / network.parts.price.min() == pytest.approx(1e6)
    assert rates.mean() == pytest.approx(0.25, rel=0.1)
    assert np.median(rates) < rates.mean() / 3
    assert 400 <= len(rates) / 27 <= 1000


def test_the_seed_decides_the_portfolio():
    first, again, other = (network_of(jaxinv.synthetic_problem(40, seed=s)).rate for s in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize("sizes", [{"parts": 0}, {"mains": 20}, {"groups": 3}, {"parts": 10**9}])
def test_impossible_sizes_are_refused(sizes):
    with pytest.raises(jaxinv.InputError):
        jaxinv.synthetic_problem(**sizes)
