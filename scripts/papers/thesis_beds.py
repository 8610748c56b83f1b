"""The synthetic test beds of Kranenburg's chapters 4 and 7, drawn from their stated distributions.

The thesis's own random numbers are not published, so single instances differ from its own.
"""

import argparse
import itertools
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

import jaxinv


class Instance(NamedTuple):
    parts: int
    build: Callable[[], jaxinv.Problem]


def arguments(description: str, beds: tuple[str, ...] = ()) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--sample", type=int, help="instances of each test bed; default all")
    parser.add_argument("--seed", type=int, default=0)
    if beds:
        parser.add_argument("--beds", nargs="+", choices=beds, default=beds)
    return parser.parse_args()


def sampled(instances: Iterator[Instance], size: int | None, seed: int) -> list[Instance]:
    """Equally many of each number of parts, since that is what a gap depends on most."""
    everything = list(instances)
    if size is None or size >= len(everything):
        return everything
    shuffled = [everything[row] for row in np.random.default_rng(seed).permutation(len(everything))]
    counts = sorted({instance.parts for instance in everything})
    strata = [[each for each in shuffled if each.parts == count] for count in counts]
    return list(itertools.chain(*zip(*strata, strict=True)))[:size]


def _problem(model: str, rate, holding_cost, max_wait, defaults) -> jaxinv.Problem:
    skus = [f"part {part + 1}" for part in range(len(rate))]
    key, table = ("group", "groups") if model == "rationing" else ("location", "locations")
    names = [f"{key} {index + 1}" for index in range(rate.shape[1])]
    demand = pd.DataFrame(itertools.product(skus, names), columns=["sku", key])
    return jaxinv.Problem(
        model=model,
        time_unit="day",
        parts=pd.DataFrame({"sku": skus, "holding_cost": holding_cost}),
        demand=demand.assign(rate=rate.ravel()),
        defaults=defaults,
        **{table: pd.DataFrame({key: names, "max_wait": max_wait})},
    )


def rationing_bed(table: str, seed: int) -> Iterator[Instance]:
    """Table "4.1" (8,640 instances with two groups) or "4.2" (720 with five)."""
    draws = np.random.default_rng(seed).uniform(size=(20, 2, 100))
    if table == "4.1":
        splits, hours = [(0.2, 0.8), (0.5, 0.5), (0.8, 0.2)], [(0.5, 4), (0.5, 8), (1, 4), (1, 8)]
    else:
        splits, hours = [(0.2,) * 5], [(0.5, 1, 2, 4, 8)]
    defaults = {"emergency_cost": 1000, "emergency_time": 2, "lead_time": 14}
    for parts, mean_cost, spread, top_rate, split, waits, (demand, cost) in itertools.product(
        (20, 50, 100), (10, 100, 1000), (9, 999), (0.1, 0.5), splits, hours, draws
    ):
        cheapest = 2 * mean_cost / (1 + spread)
        holding_cost = cheapest * (1 + (spread - 1) * cost[:parts])
        rate = np.outer(top_rate * demand[:parts], split)
        max_wait = np.array(waits) / 24
        yield Instance(
            parts, partial(_problem, "rationing", rate, holding_cost, max_wait, defaults)
        )


def depot_network(
    parts: int,
    bases: int,
    dearest: float,
    repair_time: float,
    max_wait,
    asymmetric: bool,
    seed: int,
    draw: int = 0,
) -> jaxinv.Problem:
    """Draws of one setting differ in demand and share their holding costs."""
    setting = [seed, parts, bases, int(dearest)]
    holding_cost = np.random.default_rng(setting).uniform(100, dearest, parts)
    random = np.random.default_rng([*setting, int(repair_time), 1 + draw])
    rate = random.uniform(0.002, 0.08, (parts, 1)) * np.ones(bases)
    if asymmetric:
        rate *= random.uniform(0.2, 2, rate.shape)
    defaults = {"ship_time": 1, "lead_time": repair_time}
    return _problem("two-echelon", rate, holding_cost, max_wait, defaults)


def depot_bed(bed: str, seed: int) -> Iterator[Instance]:
    """Test beds "1" and "2" (160 instances each), or "3" and "4" (40 each)."""
    if bed in ("1", "2"):
        networks = list(itertools.product((5, 20), (0.1, 0.3)))
    else:
        networks = [(5, (0.1, 0.15, 0.2, 0.25, 0.3))]
    for parts, (bases, max_wait), dearest, repair_time, draw in itertools.product(
        (20, 100), networks, (1000, 10_000), (1, 10), range(5)
    ):
        setting = parts, bases, dearest, repair_time, max_wait, bed in ("2", "4"), seed, draw
        yield Instance(parts, partial(depot_network, *setting))
