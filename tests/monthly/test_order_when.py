"""A system that orders strictly below the point: every point read or written is one higher."""

import pandas as pd
import pytest
from scipy import stats

import jaxinv
from tests.monthly.helpers import monthly_history, rows, store, store_of

BELOW = {"order_when": "below"}
LEVELS = ("reorder_point", "order_quantity", "stock")


def test_a_written_point_is_one_higher_in_plans_and_in_sweeps():
    problem = store(rate=0.1, defaults={"lead_time": 10}, settings=BELOW)
    assert rows(jaxinv.solve(problem).plan, *LEVELS) == [(4, 1, 4)]
    swept = jaxinv.sweep(problem, scale={"price": [1, 2]}, plans=True)
    assert rows(swept.plans, *LEVELS) == [(4, 1, 4)] * 2
    swept = jaxinv.sweep(problem, set={"order_when": ["at-or-below", "below"]}, plans=True)
    assert rows(swept.plans, *LEVELS) == [(3, 1, 4), (4, 1, 4)]


@pytest.mark.parametrize(
    ("given", "positions"),
    [
        ({"reorder_point": 3, "order_quantity": 2}, [3, 4]),
        ({"reorder_point": 3, "stock": 4}, [3, 4]),
        ({"reorder_point": 3, "order_quantity": 2, "stock": 4}, [3, 4]),
        ({"reorder_point": 3, "stock": 3}, [3]),
        ({"reorder_point": 3, "order_quantity": 0}, [3]),
        ({"stock": 3}, [3]),
    ],
)
def test_a_point_that_is_read_is_never_undercut(given, positions):
    levels = [{"sku": "A", **given}]
    problem = store(rate=0.1, settings=BELOW, stock=levels)
    expected = stats.poisson.cdf([position - 1 for position in positions], 3).mean()
    for result in (jaxinv.evaluate(problem), jaxinv.evaluate(problem, pd.DataFrame(levels))):
        assert result.fill_rate == pytest.approx(expected)
        assert rows(result.plan, "reorder_point", "stock") == [(3, positions[-1])]
        assert not [text for text in result.warnings if "ignored" in text]


def test_orders_simulations_and_backtests_follow_the_same_rule():
    def run(point, settings):
        history = monthly_history(12, 2)
        levels = pd.DataFrame({"sku": history["sku"], "reorder_point": point, "order_quantity": 5})
        position = [{"sku": "P00", "on_hand": 19}, {"sku": "P01", "on_hand": 20}]
        settings = {"demand_law": "poisson", **settings}
        problem = store_of(history, stock=levels, position=position, settings=settings)
        return (
            rows(jaxinv.evaluate(problem).orders, "sku", "units"),
            jaxinv.simulate(problem, demands=5000).fill_rate,
            jaxinv.backtest(problem, plan=levels).fill_rate_achieved,
        )

    below = run(20, BELOW)
    assert below[0] == [("P00", 5)]
    assert below == run(19, {}) and below[2] < run(20, {})[2]
