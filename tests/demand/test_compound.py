import numpy as np
import pytest
from scipy import stats

from jaxinv._demand import Compound, Poisson


def law(rates, ratios):
    return Compound(np.array(rates, float)[:, None], np.array(ratios, float)[:, None])


def table_of(mean, ratio):
    (table,) = law([mean], [ratio]).on_order(np.array([0]), np.ones(1))
    units = table.offset[0] + table.step[0] * np.arange(table.before.shape[1])
    return units, table.before[0], table.after[0]


def mixture(units, mean, ratio, more_orders):
    """A Poisson number of orders, whose sum is negative binomial."""
    ends = 2 / (ratio + 1)
    count = np.arange(int(2 * mean * ends) + 60)[:, None]
    orders = count + more_orders
    given = stats.nbinom.pmf(units - orders, np.maximum(orders, 1), ends)
    return (stats.poisson.pmf(count, mean * ends) * np.where(orders, given, units == 0)).sum(axis=0)


@pytest.mark.parametrize(("mean", "ratio"), [(0, 3), (6, 5), (40, 1), (300, 2), (900, 1500)])
def test_distributions_are_those_of_a_poisson_number_of_geometric_orders(mean, ratio):
    units, before, after = table_of(mean, ratio)
    assert before == pytest.approx(mixture(units, mean, ratio, 0), rel=1e-9, abs=1e-13)
    assert after == pytest.approx(mixture(units, mean, ratio, 1), rel=1e-9, abs=1e-13)


def test_a_fast_mover_is_exact_in_a_short_table():
    units, before, _ = table_of(100_000, 1)
    assert len(units) < 20_000
    assert before == pytest.approx(stats.poisson.pmf(units, 100_000), rel=1e-8, abs=1e-13)


@pytest.mark.parametrize(("mean", "ratio"), [(1e9, 1), (1e8, 30), (50_000, 40_000)])
def test_a_coarse_step_keeps_the_moments(mean, ratio):
    units, before, after = table_of(mean, ratio)
    assert units[1] - units[0] > 1
    assert before @ units == pytest.approx(mean, abs=0.51)
    assert before @ (units - mean) ** 2 == pytest.approx(mean * ratio, rel=1e-6)
    assert (after - before) @ (units - mean) == pytest.approx((ratio + 1) / 2, rel=1e-6)


def test_laws_are_scaled_and_taken_by_part():
    taken = law([2, 6], [1, 5]).scaled(np.array([[2.0], [0.5]])).take(np.array([0, 1, 1]))
    assert taken.order_rate.ravel().tolist() == [4, 1, 1]
    assert taken.moments(np.array([2]), np.array([2.0])) == ([6], [30])
    assert Poisson.at(np.ones((1, 1))).size == (1, 0)
