"""Availability contracts in plain NumPy: the chain with its backorder states, and enumeration."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.special import pdtrc


class Case(NamedTuple):
    rate: np.ndarray  # [L]
    lateral_time: np.ndarray  # [receiver, supplier]
    lateral_cost: np.ndarray
    lead_time: float
    holding_cost: float
    emergency_time: float
    emergency_cost: float
    min_availability: float
    pipeline_holding: bool = True

    @property
    def max_wait(self):
        return (1 / self.min_availability - 1) / self.rate.sum()

    def orders(self):
        count = len(self.rate)
        rounds = (np.arange(count)[:, None] + np.arange(count)) % count
        times = np.take_along_axis(self.lateral_time, rounds, axis=1)
        return np.take_along_axis(rounds, np.argsort(times, axis=1, kind="stable"), axis=1)


class Outcome(NamedTuple):
    cost: float
    wait: float
    sources: np.ndarray  # [receiver, supplier]
    blocked: float


def evaluate(case, stock, product=False, most_backorders=20):
    """Solves the balance equations of the whole chain, cut off at `most_backorders`."""
    stock, count, orders = np.array(stock), len(stock), case.orders()
    away = np.indices(stock + 1).reshape(count, -1).T
    stride = len(away) // np.cumprod(stock + 1)
    size, full = len(away) + most_backorders, len(away) - 1
    in_stock = away[:full] < stock
    suppliers = [order[in_stock[:, order].argmax(axis=1)] for order in orders]

    flow = np.zeros((size, size))
    for location, supplier in enumerate(suppliers):
        flow[np.arange(full), np.arange(full) + stride[supplier]] += case.rate[location]
        busy = np.flatnonzero(away[:, location])
        flow[busy, busy - stride[location]] += away[busy, location] / case.lead_time
    queue = np.arange(full, size - 1)
    flow[queue, queue + 1] = case.rate.sum()
    flow[queue + 1, queue] = (stock.sum() + 1 + queue - full) / case.lead_time
    balance = (flow - np.diag(flow.sum(axis=1))).T
    balance[-1] = 1
    chance = np.linalg.solve(balance, np.arange(size) == size - 1)

    blocked, chance = chance[full:].sum(), chance[:full]
    sources = np.array([np.bincount(s, chance, count) for s in suppliers], float)
    if product:
        empty = 1 - chance @ in_stock
        for location, order in enumerate(orders):
            sources[location, order] = (1 - empty[order]) * np.cumprod([1, *empty[order[:-1]]])
    held = stock.sum() if case.pipeline_holding else chance @ (stock - away[:full]).sum(axis=1)
    shipping = (sources * case.lateral_cost).sum(axis=1) + blocked * case.emergency_cost
    waiting = (sources * case.lateral_time).sum(axis=1) + blocked * case.emergency_time
    cost = case.holding_cost * held + case.rate @ shipping
    return Outcome(cost, case.rate @ waiting / case.rate.sum(), sources, blocked)


def allocations(total, locations):
    for homes in itertools.combinations_with_replacement(range(locations), total):
        yield np.bincount(np.array(homes, int), minlength=locations)


def optimum(case, product=False):
    """The least cost and its stock, over every total whose holding cost alone is not above it."""
    load = case.rate.sum() * case.lead_time
    best = np.inf, None
    for total in itertools.count():
        if case.holding_cost * (total if case.pipeline_holding else total - load) >= best[0]:
            return best
        if total and pdtrc(total - 1, load) * case.emergency_time > case.max_wait:
            continue
        for stock in allocations(total, len(case.rate)):
            found = evaluate(case, stock, product)
            if found.wait <= case.max_wait and found.cost < best[0]:
                best = found.cost, stock


def random_case(seed, locations=3):
    """A synthetic network. With an odd seed, transport is dearer than holding."""
    random = np.random.default_rng(seed)
    rate = random.uniform(0.02, 1.2 / locations, locations) * (random.random(locations) > 0.2)
    rate[random.integers(locations)] += 0.1
    others = 1 - np.eye(locations)
    lateral_time = random.uniform(0.01, 0.2, others.shape) * others
    unrelated_costs = random.random() < 0.5
    distance = random.uniform(0.01, 0.2, others.shape) if unrelated_costs else lateral_time
    dearness = 200 if seed % 2 else 2
    return Case(
        rate=rate,
        lateral_time=lateral_time,
        lateral_cost=distance * others * dearness,
        lead_time=random.uniform(0.3, 1.2),
        holding_cost=1.0,
        emergency_time=random.uniform(0.1, 1.5),
        emergency_cost=random.uniform(0, 0.3) * dearness,
        min_availability=1 - 10 ** random.uniform(-2.3, -0.7),
        pipeline_holding=bool(random.random() < 0.8),
    )


def problem_arguments(case):
    """The case as keyword arguments of `jaxinv.Problem`."""
    names = [f"W{number}" for number in range(len(case.rate))]
    own = {name: value for name, value in case._asdict().items() if np.ndim(value) == 0}
    return {
        "model": "availability",
        "time_unit": "year",
        "parts": [{"sku": "part", **own}],
        "demand": [
            {"sku": "part", "location": name, "rate": rate}
            for name, rate in zip(names, case.rate, strict=True)
        ],
        "lanes": [
            {
                "from": names[supplier],
                "to": names[receiver],
                "lateral_time": case.lateral_time[receiver, supplier],
                "lateral_cost": case.lateral_cost[receiver, supplier],
            }
            for receiver, supplier in itertools.permutations(range(len(names)), 2)
        ]
        or None,
    }
