"""The simulator of model `network`, against a plain event simulation and closed forms."""

import math
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxinv
from jaxinv._api.experiments import checked_experiment
from jaxinv._problem.problem import network_of
from jaxinv._simulation import network as simulator
from jaxinv._simulation import serving, targets
from jaxinv._simulation.clocks import Clock
from jaxinv._simulation.queues import at
from tests.api.test_tree_results import SITES as HUB_AND_BRANCHES
from tests.api.test_tree_results import cells, dealer
from tests.monthly.helpers import monthly_history
from tests.references.network import Tree

SITES, ORDERS, WITHIN = 5, 400, 1.25


@dataclass(frozen=True)
class KnownClock(Clock):
    """Its reviews come at the phases in `half_cycle`, and its lead times vary by a rule."""

    def _phases(self):
        return self.half_cycle, None

    def _lead_time(self, now, location, number):
        return at(self.lead_time, location) * (1 + self.variation * jnp.sin(3 * now))


def served(asked, policy, routes, times, variation, *, overtaking):
    clock = KnownClock("", variation, *times, None)
    start = serving.State.of(policy.stock, routes, 128, overtaking)
    end = serving.serve(start, partial(serving.numbered, asked), ORDERS, policy, routes, clock)
    return end.tally, end.overflowed


served = jax.jit(served, static_argnames="overtaking")


@pytest.mark.parametrize("overtaking", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_every_unit_goes_as_in_a_plain_event_simulation(seed, overtaking):
    rng, runs, waits = np.random.default_rng(seed), 6, seed % 3 > 0
    supplier = np.array([rng.integers(-(site < 2), site) if site else -1 for site in range(SITES)])
    asks = np.array([(site + 1 + rng.permutation(SITES - 1)[:2]) % SITES for site in range(SITES)])
    asks[rng.integers(0, 3, SITES)[:, None] <= np.arange(2)] = -1
    lanes, shape = rng.uniform(0, 2, asks.shape), (SITES, runs)
    lot = rng.integers(0, 7, shape) * (supplier < 0)[:, None]
    policy = serving.Policy(
        *(1.0 * x for x in (rng.integers(0, 9, shape), lot, rng.integers(0, 3, shape)))
    )
    lead, phase = rng.uniform(0.5, 5, shape), rng.random(shape)
    period = rng.uniform(1, 4, shape) * (rng.random(shape) < 0.5)
    asked = serving.Asked(
        rng.exponential(0.6, (ORDERS, runs)).cumsum(axis=0),
        1.0 * rng.integers(0, SITES, (ORDERS, runs)),
        rng.geometric(0.4, (ORDERS, runs)) / (1 + seed % 2),
    )
    routes = serving.Routes(
        1.0 * supplier,
        np.arange(1.0 * SITES),
        1.0 * asks.T,
        lanes.T,
        3 * lanes.T,
        np.array([WITHIN]),
        np.array(waits),
        np.array(False),
    )
    times, variation = (lead, phase, period, np.full(runs, 1.5)), 0.9 * overtaking
    with jax.enable_x64(True):
        tally, overflowed = jax.tree.map(
            np.asarray, served(asked, policy, routes, times, variation, overtaking=overtaking)
        )
    assert not overflowed.any()

    for run in range(runs):

        def review(site, now, run=run):
            every, first = period[site, run], phase[site, run]
            return (math.ceil(now / every - first) + first) * every if every else now

        def arrival(site, now, run=run):
            return now + lead[site, run] * (1 + variation * math.sin(3 * now))

        sites = [
            {name: levels[site, run] for name, levels in policy._asdict().items()}
            | {"supplier": supplier[site]}
            | {"asks": [lane for lane in zip(asks[site], lanes[site], strict=True) if lane[0] >= 0]}
            for site in range(SITES)
        ]
        orders = list(
            zip(
                asked.time[:, run],
                asked.group[:, run].astype(int),
                asked.units[:, run],
                strict=True,
            )
        )
        tree = Tree(sites, review, arrival, None if waits else 1.5).run(orders, orders[-1][0])
        expected = np.zeros((SITES, 7))
        for site, how, units, _, wait in tree.deliveries:
            lateral, backorder = how == "lateral", how == "backorder"
            kinds = how == "shelf", lateral, how == "emergency", 3 * wait * lateral
            expected[site] += units * np.array(
                [*kinds, wait * (not backorder), wait * backorder, wait > WITHIN]
            )
        service = tally.service[..., run]
        found = np.column_stack([service[:, 0] - service[:, 2], service[:, 4:]])
        np.testing.assert_allclose(found, expected, atol=1e-4)
        np.testing.assert_allclose(
            tally.on_hand[:, run], [tree.sums["on_hand"][s] for s in range(SITES)], atol=1e-4
        )
        # The reference also places what the last order sets off.
        assert (
            np.abs(tally.reorders[:, run] - [tree.sums["reorders"][s] for s in range(SITES)]).max()
            <= 2
        )


def measured(stock, rate, lead_times=None, demands=400_000, **tables):
    """A centre and a branch. `stock` has their rows of the plan."""
    problem = jaxinv.Problem(
        model="network",
        time_unit="day",
        parts=pd.DataFrame({"sku": ["a"], "holding_cost": 2, "lead_time": 4}),
        locations=pd.DataFrame(
            {"location": ["c", "b"], "supplier": [None, "c"], "ship_time": [None, 2]}
        ),
        demand=pd.DataFrame({"sku": "a", "location": ["c", "b"], "rate": rate}),
        stock=pd.DataFrame({"sku": "a", "location": ["c", "b"], **stock}),
        targets=[{"min_fill_rate": 0.5, "within": 1}],
        **tables,
    )
    network = network_of(problem)
    experiment = checked_experiment(network, demands=demands, lead_times=lead_times)
    return simulator.measure(network, network.today, experiment)


def agrees(estimate, value):
    return abs(estimate.value - value) <= estimate.halfwidth(0.001) <= 0.03 * max(value, 1)


def test_a_buyer_with_lots_has_the_service_of_a_uniform_position():
    found = measured(
        {"reorder_point": [2, -1], "order_quantity": [6, 1]}, [1, 0], defaults={"order_cost": 9}
    )
    positions = np.arange(3, 9)
    on_hand = np.mean([stats.poisson.cdf(np.arange(each), 4).sum() for each in positions])
    assert agrees(found["site_fill_rate"][0, 0], stats.poisson.cdf(positions - 1, 4).mean())
    assert agrees(found[targets.late(1.0)][0, 0], stats.poisson.sf(positions - 1, 3).mean())
    assert agrees(found["site_backorders"][0, 0], on_hand - positions.mean() + 4)
    assert agrees(found["cost"][0], 2 * on_hand + 9 / 6)


def test_a_branch_behind_an_empty_centre_is_exposed_for_both_lead_times_and_its_review():
    supply = pd.DataFrame({"location": ["b"], "review_period": [3]})
    found = measured({"stock": [0, 5]}, [0, 0.5], supply=supply)
    exposed = 6 + 3 * (np.arange(300) + 0.5) / 300
    assert agrees(found["site_fill_rate"][0, 1], stats.poisson.cdf(4, 0.5 * exposed).mean())


def test_orders_under_gamma_lead_times_do_not_overtake():
    supply = pd.DataFrame({"location": ["c"], "lead_time_sd": [2]})
    found = measured({"stock": [6, 0]}, [1, 0], supply=supply)
    assert agrees(found["site_fill_rate"][0, 0], stats.nbinom.cdf(5, 4, 1 / 2))


def test_exponential_lead_times_with_emergencies_give_erlangs_loss():
    emergency = {"emergency_time": 2, "emergency_cost": 5}
    found = measured(
        {"stock": [5, 0]},
        [1, 0],
        "exponential",
        settings={"unmet": "emergency"},
        defaults=emergency,
    )
    loss = stats.poisson.pmf(5, 4) / stats.poisson.cdf(5, 4)
    assert agrees(found["site_emergency_share"][0, 0], loss)
    assert agrees(found["part_wait"][0], 2 * loss)
    assert agrees(found["emergency"][0], 5 * loss)


def test_queues_that_overflow_are_run_again_with_more_slots():
    found = measured({"reorder_point": [-60, -1], "order_quantity": [80, 1]}, [1, 0])
    assert agrees(found["site_fill_rate"][0, 0], stats.poisson.cdf(np.arange(-60, 20), 4).mean())


def test_simulate_judges_and_names_a_target_within_a_time():
    """Nothing is in stock, so every unit waits for the supplier outside."""
    result = jaxinv.simulate(dealer(), cells(stock=0), demands=10_000)
    table = result.simulation["targets"]
    assert table["within"].tolist()[1] == 1 and table["value"].tolist() == pytest.approx(
        [0, 0], abs=0.02
    )
    assert result.status == "infeasible" and "min_fill_rate within 1 day (" in result.warnings[0]


def test_verify_adds_stock_until_both_targets_hold(monkeypatch):
    """The plan is for single units, and orders are of two on average."""
    monkeypatch.setattr("jaxinv._api.verifier.DEMANDS", 200_000)
    demand = cells(rate=0.04, variance_to_mean=3)
    problem = dealer(demand=demand, settings={"demand_law": "poisson"})
    result = jaxinv.solve(problem, verify=True)
    assert result.verification["outcome"] == "confirmed" and result.plan["added"].sum() > 0
    again = jaxinv.simulate(problem, result, seed=1, demands=200_000).targets
    assert (again["value"] > again["limit"]).all() and again["value"][0] < 0.93


def test_a_backtest_that_plans_anew_reports_both_promises():
    rng = np.random.default_rng(0)
    rows = {f"{sku} {site}": rng.poisson(1.2, 60) for sku in "AB" for site in HUB_AND_BRANCHES}
    history = monthly_history(60, 0, **rows).assign(**cells())
    problem = dealer(history=history, settings={"demand_law": "poisson"})
    result = jaxinv.backtest(problem, 36, every=18)
    assert result.targets["achieved"].tolist() == pytest.approx([0.8, 0.95], abs=0.07)
    assert result.plans["within_1_achieved"][0] == result.targets["achieved"][1]


def test_a_supplier_that_never_had_a_customer_is_planned_for_none():
    history = monthly_history(steady=0, a=[1] * 24, b=[2] * 24).assign(
        sku=["A", "B"], location="North"
    )
    rate = network_of(dealer(history=history)).location_rate
    assert (rate > 0).tolist() == [[False, True, True]] * 2
