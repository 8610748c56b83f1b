"""The bound on a pool whose orders may be for several units, against brute force."""

import itertools

import numpy as np
import pandas as pd
import pytest

import jaxinv
from jaxinv import _models
from jaxinv._problem.problem import network_of
from jaxinv._queueing.geometric_orders import geometric_loss, geometric_losses
from jaxinv._runtime.programs import program
from tests.references import geometric_orders as reference

PARTS, PLACES = 6, ["A", "B", "C"]
MONTHS = [f"2024-{month:02}" for month in range(1, 13)]


def pool(seed, law, mains):
    """Seeded and synthetic. Some orders are so large that stock is counted in larger units."""
    random = np.random.default_rng(seed)
    rows = pd.DataFrame(itertools.product(range(PARTS), PLACES), columns=["sku", "location"])
    size = np.repeat(np.geomspace(1.2, 11, PARTS), len(PLACES))
    if law == "compound":
        rate = size * random.uniform(0.02, 0.6, len(rows))
        demand = {"demand": rows.assign(rate=rate, variance_to_mean=2 * size - 1)}
    else:
        sizes = np.ceil(size * random.lognormal(-0.3, 0.7, (12, len(rows))))
        months = sizes * (random.random(sizes.shape) < random.uniform(0.1, 0.6, len(rows)))
        demand = {"history": rows.assign(**dict(zip(MONTHS, months, strict=True)))}
    parts = {"sku": range(PARTS), "holding_cost": random.uniform(1, 3, PARTS)}
    return jaxinv.Problem(
        model="pooling",
        time_unit="month",
        parts=pd.DataFrame(parts).assign(pipeline_holding=random.random(PARTS) < 0.5),
        locations=pd.DataFrame(
            {"location": PLACES, "role": ["main"] * mains + ["regular"] * (len(PLACES) - mains)}
        ),
        targets=[{"max_wait": 0.1}, {"min_fill_rate": 0.8}],
        settings={"demand_law": law},
        defaults={"lead_time": 1, "emergency_time": 1, "lateral_time": 0.1, "lateral_cost": 0.5},
        **demand,
    )


@pytest.mark.parametrize(("law", "mains"), [("compound", 3), ("fitted", 3), ("fitted", 2)])
def test_the_bound_lies_just_under_the_least_value_of_all_stock(law, mains):
    model = _models.build(network_of(pool(0, law, mains)))
    assert model.shelves.unit.min() == 1 < model.shelves.unit.max()
    stock = np.array(list(itertools.product(range(30), repeat=len(PLACES))))
    tried = model.columns(np.repeat(np.arange(PARTS), len(stock)), np.tile(stock, (PARTS, 1)))
    assert np.isfinite(tried.cost).all()
    for prices in ([20, 0], [700, 0], [0, 500], [500, 300]):
        multipliers = np.zeros(len(model.limits))
        multipliers[np.isfinite(model.limits)] = prices
        value = tried.value(multipliers)
        best = tried.take(tried.best_rows(value))
        least, relaxed = best.value(multipliers), model.relaxed(best.part, multipliers)
        for guide in (0 * best.policy, best.policy):
            bound = relaxed.pooled(guide, np.ones(PARTS), 0)
            assert (bound <= least * (1 + 1e-9)).all()
        assert (bound + relaxed.credit >= 0.9 * (least + relaxed.credit)).all()


@program
def _losses(stock, load, size):
    by_level = geometric_losses(stock[:, 0].astype(int), load[0], size)
    return *geometric_loss(stock, load, size), by_level


@pytest.mark.parametrize("ratio", [1, 1.5, 9])
def test_loss_and_carried_load_rise_with_the_load_and_more_stock_carries_more(ratio):
    stock, load = np.meshgrid(np.arange(13.0), np.geomspace(0.01, 40, 400), indexing="ij")
    lost, rise, by_level = _losses(stock, load, np.array((ratio + 1) / 2))
    assert lost[5, 300] == pytest.approx(reference.lost_share(5, load[5, 300], ratio), rel=1e-8)
    np.testing.assert_allclose(by_level, lost, rtol=1e-10)
    slopes = np.gradient(lost, np.log(load[0]), axis=1)
    np.testing.assert_allclose(rise[:, 1:-1], slopes[:, 1:-1], rtol=0.02, atol=1e-12)
    carried = load * (1 - lost)
    assert min(rise.min(), np.diff(carried[1:], axis=1).min()) >= 0
    assert -1e-12 <= np.diff(carried, axis=0).min() < np.diff(carried, axis=0).max() <= 1
