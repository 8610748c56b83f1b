"""A lead-time demand of 100,000 beside a slow mover, in the models whose parts share targets."""

import numpy as np
import pytest
from scipy import stats

import jaxinv
from tests.references import two_echelon
from tests.references.loss_networks import erlang_loss


def fast_and_slow(model, places):
    key = "group" if model == "rationing" else "location"
    return jaxinv.Problem(
        model=model,
        time_unit="day",
        parts=[{"sku": "fast", "holding_cost": 1}, {"sku": "slow", "holding_cost": 50}],
        demand=[
            {"sku": sku, key: place, "rate": rate / len(places)}
            for sku, rate in (("fast", 100_000), ("slow", 2))
            for place in places
        ],
        targets=[{"min_fill_rate": 0.999}],
        defaults={"lead_time": 1, "emergency_time": 1, "lateral_time": 0.1, "ship_time": 0.01},
    )


@pytest.mark.parametrize(("model", "places"), [("single-site", "A"), ("rationing", "AB")])
def test_one_site_holds_what_erlangs_formula_asks(model, places, unpadded):
    """The slow mover is not worth a unit, and one target for all gives no reason to ration."""
    result = jaxinv.solve(fast_and_slow(model, places))
    fast, slow = result.plan.stock
    lost = [100_000 * erlang_loss(stock, 100_000) + 2 for stock in (fast, fast - 1)]
    assert slow == 0 and lost[0] <= 0.001 * 100_002 < lost[1]
    assert result.gap < 1e-4


def test_a_depot_network_comes_within_a_quarter_point_of_its_promise():
    """One negative binomial would miss it by almost two points."""
    result = jaxinv.solve(fast_and_slow("two-echelon", "AB"))
    assert result.evaluation == "mixture" and result.targets.met.all() and result.gap < 0.01
    depot, *bases = result.plan.stock[:3]
    owed = stats.poisson.pmf(depot + np.arange(2500), 100_000)
    owed[0] = stats.poisson.cdf(depot, 100_000)
    law = two_echelon.base_law("exact", owed, 0.5, 500)
    assert [law[:stock].sum() for stock in bases] == pytest.approx([0.999] * 2, abs=0.0025)
