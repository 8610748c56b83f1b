"""The simulator of model `reallocation`."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxinv
from jaxinv._simulation.reallocation import _share_out

RATE, HORIZON = 4.0, 30


def one_base(stock, repair_time, ship_time):
    return jaxinv.Problem(
        model="reallocation",
        time_unit="day",
        parts=[{"sku": "unit", "lead_time": repair_time}],
        demand=[{"sku": "unit", "location": "base", "rate": RATE}],
        stock=[
            {"sku": "unit", "location": "depot", "stock": stock[0]},
            {"sku": "unit", "location": "base", "stock": stock[1]},
        ],
        defaults={"ship_time": ship_time},
        settings={"horizon": HORIZON, "instants": [8, 15, 23]}
        | {"reallocation_cost": 10, "shortage_cost": 60},
    )


def poisson_backorders(stock, mean):
    return stats.poisson.expect(lambda units: units - stock, (mean,), lb=stock)


@pytest.mark.parametrize(("repair_time", "ship_time"), [(10, 0), (6, 2), (0, 0)])
def test_one_base_has_the_backorders_of_thinned_poisson_demand(repair_time, ship_time):
    """The units that have failed and are not back are Poisson, so no approximation is needed."""

    def still_away(time):
        return np.exp(-(time - 2 * ship_time) / repair_time) if repair_time else 0

    away = RATE * np.array(
        [15, 23 - 8 + 8 * still_away(7), 30 - 15 + 8 * still_away(15) + 7 * still_away(8)]
    )
    expected = poisson_backorders(35, 8 * RATE) + sum(poisson_backorders(75, n) for n in away)
    found = jaxinv.simulate(one_base((40, 35), repair_time, ship_time), demands=2_000_000)
    assert abs(found.backorders - expected) <= 1.7 * found.backorders_halfwidth
    assert found.backorders_halfwidth < 0.05 * expected
    assert found.cost == pytest.approx((3 * 10 + 60 * found.backorders) / HORIZON)
    if repair_time:
        assert abs(found.backorders_model - expected) > 3 * found.backorders_halfwidth


def test_stock_is_shared_out_in_whole_units_and_backorders_stay_put():
    demand = np.array([[4.0], [16], [100], [0]])
    cases = [
        ([50, 50, 26, 0], 10, [6, 20, 110, 0]),  # one deviation above the mean for each
        ([-2, 0, 30, 2], 0, [0, 0, 30, 0]),  # the rule alone would give the small bases debts
        ([-6, -2, 1, 0], 3, [-3, -1, 0, 0]),  # too few units for the backorders
    ]
    found, depot, expected = (np.array(column, float).T for column in zip(*cases, strict=True))
    with jax.enable_x64(True):
        np.testing.assert_array_equal(jax.jit(_share_out)(found, depot, demand), expected)
