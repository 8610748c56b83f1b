"""The chains of allocations over the airport example's synthetic network."""

from pathlib import Path

import numpy as np
from scipy.stats import poisson

import jaxinv
from jaxinv._models.availability.evaluator import Evaluator
from jaxinv._problem.problem import network_of
from scripts.benchmarks.harness import Case, Rival
from scripts.benchmarks.rivals import availability as rival
from tests.references import availability as reference

EXAMPLE = Path(__file__).parents[3] / "configs" / "airports" / "problem.toml"


def chains(item, units, count, looped):
    """`count` ways to put single units in `units` warehouses."""
    network = network_of(jaxinv.load(EXAMPLE))
    evaluator = Evaluator(network, "exact")
    rate, lead_time = network.location_rate[item - 1], network.parts.lead_time[item - 1]
    stock = np.tile(np.arange(len(rate)) < units, (count, 1))
    stock = np.random.default_rng(0).permuted(stock, axis=1).astype(np.int16)
    load = np.tile(rate * lead_time, (count, 1))
    case = reference.Case(rate, *evaluator.geography[2:], lead_time, 1, 1, 1, 1)

    def dense():
        shares = [reference.evaluate(case, row, most_backorders=30) for row in stock[looped]]
        return np.array([found.sources for found in shares]) / poisson.cdf(units, load[0].sum())

    return Case(
        f"availability, {2**units:,} states",
        f"{count:,} allocations x {len(rate)} warehouses",
        lambda: evaluator.sources(np.full(count, item - 1), stock),
        {
            "numpy": Rival(dense, 1, looped),
            "numba": Rival(lambda: rival.sources(stock, load, evaluator.geography.order), 1),
        },
        atol=1e-10,
        evaluator=True,
    )


def cases():
    yield chains(item=3, units=5, count=4_096, looped=slice(200))
    yield chains(item=5, units=12, count=64, looped=slice(1))
