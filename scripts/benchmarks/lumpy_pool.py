"""The proven gap and the processor time of `pooling`, on a history dealt over many warehouses.

Each month's demand of a part goes to one warehouse, at random. Without --data the history is
synthetic. FOLDER holds raf, which is not included.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd

import jaxinv
from scripts.benchmarks.real_sweeps import synthetic_history_tables

TARGETS = {"fill-rate": {"min_fill_rate": 0.9}, "wait": {"max_wait": "0.2 day"}}
DEFAULTS = {
    "holding_rate": "0.2/year",
    "emergency_time": "7 days",
    "emergency_cost": 100,
    "lateral_time": "1 day",
}


def lumpy_pool(parts, history, sites, target):
    """`history` has a row for each of `parts`, and a column for each month."""
    at = np.random.default_rng(0).integers(sites, size=history.shape)
    dealt = history.to_numpy()[:, None] * (at[:, None] == np.arange(sites)[:, None])
    table = pd.DataFrame(dealt.reshape(-1, history.shape[1]), columns=history.columns)
    table.insert(0, "sku", parts["sku"].to_numpy().repeat(sites))
    table.insert(1, "location", np.tile([f"w{site}" for site in range(sites)], len(parts)))
    given = {"parts": parts, "history": table, "defaults": DEFAULTS, "targets": [TARGETS[target]]}
    return jaxinv.Problem(model="pooling", time_unit="month", **given)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("target", choices=TARGETS)
    parser.add_argument("--parts", type=int, default=5000)
    parser.add_argument("--sites", type=int, default=20)
    parser.add_argument("--data", type=Path, metavar="FOLDER")
    given = parser.parse_args()
    if given.data:
        tables = [pd.read_csv(given.data / "raf" / f"{name}.csv") for name in ("parts", "history")]
    else:
        tables = synthetic_history_tables(given.parts)
    parts, history = (table[: given.parts] for table in tables)
    problem = lumpy_pool(parts, history.iloc[:, -84:], given.sites, given.target)
    started = time.process_time()
    result = jaxinv.solve(problem)
    print(
        f"Cost {result.cost:,.0f}, proven gap {result.gap:.2%}, estimated "
        f"{result.cost / result.bound_estimate - 1:.2%}; "
        f"{time.process_time() - started:.0f} processor seconds"
    )


if __name__ == "__main__":
    main()
