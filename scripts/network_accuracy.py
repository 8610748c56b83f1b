"""Solved plans of seeded synthetic networks against simulation: a table of docs/simulation.md.

python -m scripts.network_accuracy [--each N] [--shapes NAME ...] [--kinds NAME ...]

Each shape is compiled once. Its networks differ in their parts, times, costs and targets.
"""

import argparse
import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd

import jaxinv
from jaxinv._api.arguments import plan_from
from jaxinv._api.experiments import checked_experiment
from jaxinv._problem.problem import network_of
from jaxinv._simulation.network import simulate
from scripts.dealer import SITES, draw_dealer, structure

PARTS, ORDERS = 8, 300_000
DRAWS = 24  # simulations under the fitted law, each of which draws the parts' rates only 32 times


class Shape(NamedTuple):
    supplier: list[int]  # -1 is outside
    asks: list[list[int]]
    unmet: str = "wait"
    in_lots: bool = True


def _dealer() -> Shape:
    asks = structure()["locations"]["asks"].str.split(" > ")[1:]
    return Shape([-1] + [0] * 11, [[], *([SITES.index(name) for name in row] for row in asks)])


SHAPES = {
    "star-3": Shape([-1, 0, 0], [[], [], []]),
    "pool-4": Shape([-1] * 4, [[1, 2], [2, 0], [0, 1], [0]], "emergency", in_lots=False),
    "levels-6": Shape([-1, 0, 1, 1, 0, 0], [[], [0], [1], [2, 1], [5, 0], [0]]),
    "emergency-8": Shape([-1] + [0] * 7, [[], *([n % 7 + 1, 0] for n in range(1, 8))], "emergency"),
    "dealer-12": _dealer(),
    "pairs-20": Shape([-1] + [0] * 19, [[], [0], *([n ^ 1, 0] for n in range(2, 20))]),
}
# A part's units a day at the mean site, and its variance over its mean: each from, to.
KINDS = {
    "slow": ((0.002, 0.05), (1, 1)),
    "fast": ((0.3, 5), (1, 2)),
    "lumpy": ((0.02, 0.5), (3, 20)),
}
FITTED = "dealer-12", "lumpy"  # these have a history in place of rates


def drawn_problem(shape_name: str, kind: str, seed: int) -> jaxinv.Problem:
    shape = SHAPES[shape_name]
    rng = np.random.default_rng([list(SHAPES).index(shape_name), list(KINDS).index(kind), seed])
    count, skus = len(shape.supplier), [f"P{number}" for number in range(PARTS)]
    names = np.array(SITES if count == len(SITES) else [f"S{site}" for site in range(count)])
    supplied = np.array(shape.supplier) >= 0

    def between(low: float, high: float, *size: int) -> np.ndarray:
        return np.exp(rng.uniform(np.log(low), np.log(high), size))

    lanes = [
        (names[giver], name, 0.75 if giver == above else between(0.1, 0.9), between(1, 10))
        for name, above, asks in zip(names, shape.supplier, shape.asks, strict=True)
        for giver in asks
    ]
    locations = {
        "location": names,
        "supplier": np.where(supplied, names[shape.supplier], None),
        "ship_time": np.where(supplied, rng.integers(1, 6, count), None),
        "asks": [" > ".join(names[asks]) or None for asks in shape.asks],
    }
    review = supplied * rng.choice([0, 2, 7])
    given = {
        "locations": pd.DataFrame(locations),
        "supply": pd.DataFrame({"location": names, "review_period": review}),
        "defaults": {"holding_rate": "20%/year", "order_cost": between(5, 100) * shape.in_lots},
        "settings": {"unmet": shape.unmet},
    }
    if lanes:
        columns = ["from", "to", "lateral_time", "lateral_cost"]
        given["lanes"] = pd.DataFrame(lanes, columns=columns).astype(
            dict.fromkeys(columns[2:], float)
        )
    if shape.unmet == "emergency":
        given["defaults"] |= {"emergency_time": 2, "emergency_cost": between(5, 30)}
    if (shape_name, kind) == FITTED:
        given["parts"], given["history"] = draw_dealer(2 * PARTS, 36, seed)
    else:
        rates, ratios = KINDS[kind]
        parts = {"price": between(20, 2000, PARTS), "lead_time": between(7, 90, PARTS).round()}
        given["parts"] = pd.DataFrame({"sku": skus, **parts})
        rate = (
            between(*rates, PARTS, 1) * between(0.4, 2.5, count) * between(0.7, 1.4, PARTS, count)
        )
        demand = pd.DataFrame(itertools.product(skus, names), columns=["sku", "location"])
        ratio = np.repeat(between(*ratios, PARTS), count)
        given["demand"] = demand.assign(rate=rate.ravel(), variance_to_mean=ratio)
        given["settings"]["demand_law"] = "poisson" if kind == "slow" else "compound"
    given["defaults"] = {
        key: x if isinstance(x, str) else float(x) for key, x in given["defaults"].items()
    }
    at_once, within = [(0.8, 0.9), (0.85, 0.95), (0.9, 0.98), (0.95, 0.99)][seed % 4]
    targets = [{"min_fill_rate": at_once}, {"min_fill_rate": within, "within": 1}]
    return jaxinv.Problem(model="network", time_unit="day", targets=targets, **given)


def errors(problem: jaxinv.Problem) -> np.ndarray:
    """In points: the model's fill rates less the simulated, and then the 95% half-widths."""
    network, result = network_of(problem), jaxinv.solve(problem, gap=0.05)
    plan, draws = plan_from(problem, result), DRAWS if network.demand_law == "fitted" else 1
    size = network.rate.sum() / checked_experiment(network).orders.mean_rate.sum()
    demands = ORDERS * size * (4 if network.rate.mean() > size / 4 else 1)  # long shortages
    experiments = (checked_experiment(network, seed, demands / draws) for seed in range(draws))
    short = [simulate(network, plan, result, each).targets.level for each in experiments]
    error = result.targets["value"].to_numpy() - 1 + np.mean([x.value for x in short], axis=0)
    return 100 * np.r_[error, np.mean([x.halfwidth() for x in short], axis=0) / draws**0.5]


def summary(table: pd.DataFrame, name: str) -> str:
    cells = [
        f"{error.abs().mean():.2f} | {error[error.abs().idxmax()]:+.2f}"
        for error in (table["at_once"], table["within"])
    ]
    return f"| {name} | {len(table)} | {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--each", type=int, default=12, help="networks of each shape and kind")
    parser.add_argument("--shapes", nargs="+", choices=SHAPES, default=SHAPES)
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    given, rows = parser.parse_args(), []
    for seed, shape, kind in itertools.product(range(given.each), given.shapes, given.kinds):
        found = errors(drawn_problem(shape, kind, seed))
        print(
            shape,
            kind,
            seed,
            *(f"{x:+.2f} ± {y:.2f}" for x, y in found.reshape(2, 2).T),
            flush=True,
        )
        rows.append((shape, kind, *found[:2]))
    table = pd.DataFrame(rows, columns=["shape", "kind", "at_once", "within"])
    print("| Networks | Count | At once: mean | Worst | Within a day: mean | Worst |")
    for column in ("shape", "kind"):
        print(*(summary(x, name) for name, x in table.groupby(column, sort=False)), sep="\n")
    print(summary(table, "All"))


if __name__ == "__main__":
    main()
