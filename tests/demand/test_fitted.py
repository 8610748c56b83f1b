"""The fitted law: its tables against draws by its definition, and its fit to known laws."""

from functools import partial

import jax
import numpy as np
import pandas as pd
import pytest

import jaxinv
from jaxinv._core.supply import SupplyTimes
from jaxinv._demand import Fitted, law_of
from jaxinv._demand.fitted.counts import Calendar, order_counts
from jaxinv._demand.fitted.lattice import LEVEL_CHANCES, LEVELS
from jaxinv._problem.problem import network_of
from scripts.dealer import dealt
from scripts.lumpy_history import draw_history

DRAWS = 400_000


DAY, YEAR, PLAN_FOR = 0.25, 12.0, 7.0
SEASON = np.array([0.5, 0.5, 1.0, 3.0, 0.5, 0.5])


def law_with(least, log_mean, seasonal=False):
    values = {
        **{
            "arrivals": 0.3,
            "growth": 0,
            "regular": 0,
            "shape": 2.5,
            "obsolete": 0.1,
            "least": least,
            "most": 6 * np.exp(log_mean),
        },
        **{"log_mean": log_mean, "log_sd": 0.5, "level_sd": 0.4},
        **{"huge_chance": 0.01, "huge_log_mean": log_mean + 1.5, "huge_log_sd": 0.6},
    }
    arrays = {name: np.full((1, 1), float(value)) for name, value in values.items()}
    arrays["season"] = SEASON[None, None] if seasonal else np.ones((1, 1, 1))
    return Fitted(np.zeros((1, 1)), Calendar(DAY, YEAR, PLAN_FOR), 40, 0, **arrays).with_its_rate()


def draw(law, lead_time, sd=0.0, review=DAY):
    """Each draw's rate of orders, the demand ahead of an order, its size, and a lead time's."""
    random, season = np.random.default_rng(0), law.season.ravel()
    rate = random.gamma(2.5, 0.12, DRAWS) * (random.random(DRAWS) > 0.1)
    lead_time = random.gamma((lead_time / sd) ** 2, sd**2 / lead_time, DRAWS) if sd else lead_time
    start = random.uniform(0, PLAN_FOR, DRAWS)
    end = start + np.maximum(lead_time - DAY, 0) + random.uniform(0, review, DRAWS)
    factors, edges = np.tile(season, 4), np.linspace(0, 4 * YEAR, 4 * len(season) + 1)
    summed = np.append(0, np.cumsum(factors * np.diff(edges)))
    expected = rate * (np.interp(end, edges, summed) - np.interp(start, edges, summed))
    rate *= factors[np.searchsorted(edges, end) - 1]
    level = law.log_mean.item() + 0.4 * random.choice(LEVELS, DRAWS, p=LEVEL_CHANCES)

    def sizes():
        common, huge = (
            random.normal(level, 0.5),
            random.normal(law.huge_log_mean.item(), 0.6, DRAWS),
        )
        size = np.exp(np.where(random.random(DRAWS) < 0.01, huge, common)).clip(0, law.most.item())
        return np.floor(np.maximum(size, 1) + random.random(DRAWS)) if law.least.item() else size

    def total(count):
        return sum(sizes() * (count > number) for number in range(count.max()))

    ahead = total(random.poisson(expected))
    return rate, ahead, sizes(), ahead


@pytest.mark.parametrize(
    ("least", "log_mean", "seasonal", "sd", "review"),
    [(1, 0.7, False, 0, DAY), (0, -0.7, False, 1, 6), (1, 7, True, 0, DAY), (1, 0.7, True, 0, 4)],
)
def test_tables_and_moments_match_draws(least, log_mean, seasonal, sd, review):
    law, point, lead_time = law_with(least, log_mean, seasonal), np.array([0]), np.array([3.5])
    rate, ahead, size, on_order = draw(law, 3.5, sd, review)
    (table,) = law.on_order(point, SupplyTimes(lead_time, np.array([sd]), np.array([review])))
    cells = table.step * np.arange(table.before.shape[1])
    samples = [(ahead, rate), (ahead + size, rate), (on_order, None)]
    for stock in np.rint(np.exp(log_mean) * np.array([0, 1.5, 4, 8])):
        for place, (sample, weights) in enumerate(samples):
            loss = table[3 + place][0] @ np.maximum(cells - stock, 0) + table.beyond[0, place]
            drawn = np.average(np.maximum(sample - stock, 0), weights=weights)
            weights = np.ones(DRAWS) if weights is None else weights / weights.mean()
            error = (weights * (np.maximum(sample - stock, 0) - drawn)).std() / DRAWS**0.5
            assert abs(loss - drawn) < 0.02 * drawn + 3 * error + 0.002 * size.mean()
    if review == DAY:
        mean, variance = law.moments(point, law.exposed_time(lead_time))
        assert mean == pytest.approx(on_order.mean(), rel=0.01)
        assert variance == pytest.approx(on_order.var(), rel=0.04)


def test_counts_are_the_same_in_a_traced_program():
    arrays = *np.array([[4.0], [9], [0.1]]), SEASON[None], *np.array([[3.5], [1], [2]])
    counts = partial(order_counts, calendar=Calendar(DAY, YEAR, PLAN_FOR), reviewed=True)
    with jax.enable_x64():
        np.testing.assert_allclose(jax.jit(counts)(*arrays), counts(*arrays), rtol=1e-9)


@pytest.mark.parametrize("in_lots", [False, True])
@pytest.mark.parametrize("log_mean", [-0.7, -2, 1])
def test_fractions_match_draws_also_while_they_wait_for_a_whole_lot(log_mean, in_lots):
    law = law_with(0, log_mean)
    rate, ahead, size, _ = draw(law, 3.5)
    after = ahead + size + in_lots * np.random.default_rng(1).random(DRAWS)
    (table,) = law.on_order(np.array([0]), np.array([3.5]), in_lots)
    cells = np.arange(table.after.shape[1])
    assert table.step == 1
    for stock in (1, 2, 3):
        exceeds = np.average(after > stock, weights=rate)
        assert table.exceeds[0, stock] == pytest.approx(exceeds, abs=0.004)
        loss = table.after[0] @ np.maximum(cells - stock, 0) + table.beyond[0, 1]
        drawn = np.average(np.maximum(after - stock, 0), weights=rate)
        assert loss == pytest.approx(drawn, abs=0.01 * size.mean())


@pytest.mark.parametrize("factor", [0.5, 2, 10])
def test_scaling_multiplies_demand(factor):
    law = law_with(1, 2.0)
    assert law.scaled(np.full((1, 1), factor)).rate == pytest.approx(factor * law.rate, rel=1e-3)


def fitted(parts, history):
    problem = jaxinv.Problem(
        model="reorder-point",
        time_unit="month",
        parts=parts,
        history=history,
        defaults={"holding_rate": 0.02},
    )
    return law_of(network_of(problem))


def test_it_predicts_coming_demand_better_than_each_parts_own_mean():
    parts, history = draw_history(150, 54, seed=2, drift=0.1, turnover=0.5)
    past, coming = history.iloc[:, 1:37], history.iloc[:, 37:].mean(axis=1).to_numpy()
    rate = fitted(parts, history.iloc[:, :37]).rate[:, 0]

    def deviance(forecast):
        return (forecast - coming * np.log(forecast)).sum()

    assert deviance(rate) < deviance(np.maximum(past.mean(axis=1), 1 / 72))
    assert rate.sum() == pytest.approx(coming.sum(), rel=0.25)


def test_new_dying_and_unseen_parts():
    parts, history = draw_history(150, 36, seed=2, drift=0.1, turnover=0.5)
    history.iloc[:4, 1:] = 0
    history.iloc[0, 1:13] = history.iloc[1, 25:] = history.iloc[2, 3::3] = 5
    parts.loc[:3, "price"] = 30
    dying, new, steady, unseen = fitted(parts, history).rate[:4, 0] / 5
    assert new > 1.5 * steady > 3 * dying
    assert steady == pytest.approx(1 / 3, rel=0.3)
    assert 0 < unseen < steady / 10


def test_a_part_is_expected_where_it_was_never_asked_for_if_it_was_elsewhere():
    parts, history = draw_history(50, 36, seed=4, locations=3)
    history.iloc[:6, 2:] = 0
    history.iloc[1:3, 2::2] = 40
    parts.loc[:1, "price"] = 30
    law = fitted(parts, history)
    assert law.order_rate[0, 0] > 2 * law.order_rate[1, 0]
    assert law.size.mean[0, 0] > 3 * law.size.mean[1, 0]


def test_at_sparse_sites_new_parts_and_those_known_elsewhere_both_get_their_orders():
    """Half the parts start at a random time, and an order goes to any of 12 sites."""
    random, (parts, history) = np.random.default_rng(0), draw_history(400, 72, 0, orders=0.3)
    start = random.integers(0, 72, (400, 1)) * (np.arange(400)[:, None] % 2)
    history.iloc[:, 1:] *= np.arange(72) >= start
    history = dealt(history, 0)
    law = fitted(parts, history.iloc[:, :50])
    orders = (history.iloc[:, 2:].to_numpy() > 0).reshape(400, 12, 72)
    before, after = orders[..., :48].sum(axis=2), orders[..., 48:].sum(axis=2)
    is_new = ~before.any(axis=1, keepdims=True) & (before == 0)
    assert 24 * law.order_rate[is_new].sum() > 0.5 * after[is_new].sum()
    elsewhere = (before == 0) & ~is_new
    assert 24 * law.order_rate[elsewhere].sum() == pytest.approx(after[elsewhere].sum(), rel=0.2)


def test_a_ledger_of_fractions_gives_their_rate_and_size():
    random = np.random.default_rng(5)
    rates, sku = random.lognormal(0, 1, 20), np.array([f"P{n}" for n in range(20)])
    part = np.repeat(np.arange(20), random.poisson(rates * 24))
    ledger = {
        "sku": sku[part],
        "date": pd.Timestamp("2023-01-01")
        + pd.to_timedelta(random.integers(0, 731, len(part)), "D"),
        "quantity": random.lognormal(-1, 0.4, len(part)).round(2),
    }
    law = fitted(pd.DataFrame({"sku": sku, "price": 1, "lead_time": 1}), pd.DataFrame(ledger))
    assert law.rate.sum() == pytest.approx(rates.sum() * np.exp(-0.92), rel=0.15)
    assert np.median(law.size.mean) == pytest.approx(np.exp(-0.92), rel=0.15)


def test_one_huge_order_does_not_become_the_rule():
    parts, history = draw_history(150, 36, seed=2)
    usual = fitted(parts, history).rate[:, 0]
    history.iloc[0, 1::3] = 4
    history.iloc[0, 20] = 100_000
    rate = fitted(parts, history).rate[:, 0]
    assert rate[0] < 100_000 / 36 / 10
    assert rate[1:].sum() == pytest.approx(usual[1:].sum(), rel=0.5)


def test_too_short_a_history_is_refused():
    with pytest.raises(jaxinv.InputError, match=r"3 months cannot show.*at least 4 periods"):
        fitted(*draw_history(20, 3, seed=0))
