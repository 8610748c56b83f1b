"""The approximation of model `network` against exact evaluations, on synthetic parts.

    python -m scripts.network_errors [SEEDS]

Each plan is evaluated both ways. Errors are in points, and the cost's in percent.
"""

import sys

import numpy as np
import pandas as pd

import jaxinv

# Each location's supplier, and whom it asks. Each shape compiles anew, so tests share these.
SHAPES = {
    "ring": {"A": (None, "B > C"), "B": (None, "C > A"), "C": (None, "A")},
    "star": {"A": (None, None), "B": ("A", None), "C": ("A", None)},
    "dealer": {"A": (None, None), "B": ("A", "C > A"), "C": ("A", "A")},
    "mutual": {"A": (None, "B"), "B": ("A", "A > C"), "C": ("A", "B > A")},
    "forest": {"A": (None, None), "B": ("A", "D"), "C": ("B", "B > A"), "D": (None, "C")},
}
TARGETS = [{"min_fill_rate": 0.85}, {"min_fill_rate": 0.95, "within": 1}]


def tables(shape, count, seed, *, unmet="wait", lots=False, lumpy=False, loads=(0.05, 30)):
    """`loads` is the range of a part's demand in a lead time, at all locations."""
    rng, sites = np.random.default_rng(seed), SHAPES[shape]
    parts, demand = [], []
    for sku in map(str, range(count)):
        price, lead_time = np.exp(rng.uniform(1, 6)), rng.uniform(5, 20)
        part = {"sku": sku, "price": price, "holding_cost": price / 1000, "lead_time": lead_time}
        if lots:
            part |= {"order_cost": rng.choice([0, 1, 10]), "pack_size": rng.choice([1, 1, 2, 5])}
        if unmet == "emergency":
            part |= {"emergency_time": rng.choice([0.5, 3]), "emergency_cost": rng.choice([0, 4])}
        parts.append(part)
        rates = rng.dirichlet([2] * len(sites)) * np.exp(rng.uniform(*np.log(loads))) / lead_time
        ratio = rng.choice([1, 2, 8]) if lumpy else 1
        demand += [
            {"sku": sku, "location": name, "rate": rate, "variance_to_mean": ratio}
            for name, rate in zip(sites, rates, strict=True)
        ]
    locations = [
        {"location": name, "supplier": supplier, "asks": asks, "ship_time": supplier and 2}
        for name, (supplier, asks) in sites.items()
    ]
    lanes = [
        {"from": giver, "to": name}
        | {"lateral_time": rng.choice([0.2, 0.5, 1.5]), "lateral_cost": rng.choice([0, 0.5, 5])}
        for name, (_, asks) in sites.items()
        for giver in (asks.split(" > ") if asks else ())
    ]
    given = {"parts": parts, "demand": demand, "locations": locations, "lanes": lanes or None}
    return given | {"targets": TARGETS, "settings": {"unmet": unmet}}


def problem(given, **changes):
    return jaxinv.Problem(**{"model": "network", "time_unit": "day"} | given | changes)


def against_two_echelon(seed, count=40):
    given = tables("star", count, seed)
    given["demand"] = [row for row in given["demand"] if row["location"] != "A"]
    older = {"parts": given["parts"], "demand": given["demand"], "defaults": {"ship_time": 2}}
    exact = jaxinv.solve(
        problem(older, model="two-echelon", evaluation="exact", targets=TARGETS[:1]), "greedy"
    )
    plan = exact.plan[["sku", "location", "stock"]].replace({"location": {"depot": "A"}})
    return errors(given, jaxinv.evaluate(problem(given), plan), exact)


def against_pooling(seed, count=40):
    given = tables("ring", count, seed, unmet="emergency", loads=(0.05, 8))
    for part in given["parts"]:
        part["emergency_time"] = 3  # `pooling` wants laterals to be quicker
    older = {name: given[name] for name in ("parts", "demand", "lanes")} | {
        "locations": [{"location": at, "asks": asks} for at, (_, asks) in SHAPES["ring"].items()],
        "defaults": {"pipeline_holding": False, "lateral_time": 1},
    }
    exact = jaxinv.solve(
        problem(older, model="pooling", evaluation="exact", targets=TARGETS[:1]), "greedy"
    )
    plan = exact.plan[["sku", "location", "stock"]]
    return errors(given, jaxinv.evaluate(problem(given), plan), exact)


def against_the_chain(seed, count=20, shape="dealer", **options):
    """The error includes that of the chain's exponential times against constant ones."""
    given = tables(shape, count, seed, **options)
    solved = jaxinv.solve(problem(given))
    return errors(given, solved, jaxinv.evaluate(problem(given, evaluation="exact"), solved.plan))


def errors(given, approximate, exact):
    demand = pd.DataFrame(given["demand"]).set_index(["sku", "location"])["rate"]
    ours, theirs = (each.plan.set_index(["sku", "location"]) for each in (approximate, exact))
    each = (ours["fill_rate"] - theirs["fill_rate"])[demand.index]
    found = {
        "fill rate": np.average(each, weights=demand),
        "of a part at a location": each.abs().mean(),
        "and at worst": each.abs().max(),
        "cost": approximate.cost / exact.cost - 1,
    }
    if exact.model == approximate.model:
        found["within a day"] = (approximate.targets["value"] - exact.targets["value"])[1]
    return 100 * pd.Series(found)


CASES = {
    "two-echelon": against_two_echelon,
    "pooling": against_pooling,
    "chain, waiting": lambda seed: against_the_chain(seed, loads=(0.05, 1)),
    "chain, emergency": lambda seed: against_the_chain(seed, unmet="emergency", loads=(0.05, 5)),
    "chain, emergency and lots": lambda seed: against_the_chain(
        seed, unmet="emergency", lots=True, loads=(0.05, 5)
    ),
}


def main(seeds=5):
    for name, case in CASES.items():
        found = pd.DataFrame(map(case, range(seeds)))
        summary = {"mean": found.mean(), "largest": found.abs().max()}
        print(f"{name}\n{pd.DataFrame(summary).round(2)}\n", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]))
