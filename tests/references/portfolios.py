"""Brute force over tables of policies: (policies, costs, waits) for each part."""

import numpy as np
import pytest


def least_cost(tables, limits):
    """The cost of the cheapest choice of one policy per part that meets the limits."""
    cost, wait = np.zeros(1), np.zeros((1, len(limits)))
    for _, costs, waits in tables:
        useful = [
            row
            for row in np.flatnonzero((waits <= limits).all(axis=1))
            if not ((costs < costs[row]) & (waits <= waits[row]).all(axis=1)).any()
        ]
        assert len(cost) * len(useful) < 2e7, "too many plans for brute force"
        cost = (cost[:, None] + costs[useful]).ravel()
        wait = (wait[:, None] + waits[useful]).reshape(len(cost), len(limits))
        feasible = (wait <= limits).all(axis=1)
        cost, wait = cost[feasible], wait[feasible]
    return cost.min(initial=np.inf)


def check_bound(result, optimum):
    """The optimum lies between a result's bound and its cost. Only two methods give no bound."""
    assert optimum <= result.cost * (1 + 1e-9)
    assert (result.lower_bound is None) == (result.method in ("greedy", "item"))
    if result.lower_bound is not None:
        assert 0 < result.lower_bound <= optimum * (1 + 1e-8)


def check_seam(model, tables, multipliers, slack):
    """A model's `columns`, `price` and `within` against tables that hold all good policies."""
    pricing = model.price(multipliers, model.plan(model.start), prove=True)
    values = [costs + waits @ multipliers for _, costs, waits in tables]
    least = np.array([value.min() for value in values])
    assert pricing.best.value(multipliers) == pytest.approx(least, rel=1e-9)
    assert pricing.lower_bound == pytest.approx(least, rel=1e-9)
    listed = model.within(multipliers, least + slack, 100_000)
    for part, (policies, costs, waits) in enumerate(tables):
        columns = model.columns(np.full(len(policies), part), policies)
        np.testing.assert_allclose(columns.cost, costs, 1e-9, 1e-12)
        np.testing.assert_allclose(columns.usage, waits, 1e-9, 1e-13)
        own = listed.take(listed.part == part)
        assert (own.value(multipliers) <= least[part] + slack + 1e-6).all()
        for row in np.flatnonzero(values[part] <= least[part] + slack):
            no_worse = (own.usage <= waits[row] + 1e-12).all(axis=1)
            assert (no_worse & (own.cost <= costs[row] + 1e-9)).any(), policies[row]
