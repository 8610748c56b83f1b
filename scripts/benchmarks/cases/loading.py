"""Loading a whole problem, checks included, beside `pandas.read_csv` of its long files.

`python -m scripts.benchmarks.cases.loading` shows how time and memory grow with the rows.
"""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import jaxinv
from jaxinv._problem.problem import network_of
from scripts.benchmarks.harness import Case, Rival

PROBLEM = """
model = "pooling"
time_unit = "year"
parts = "parts.csv"
demand = "demand.csv"

[defaults]
max_wait = "2 hours"
holding_rate = 0.2
lateral_time = "2 hours"
emergency_time = "1 day"
"""
# A process of its own, so that its peak memory is that of one load.
MEASURE = """
import sys, time
from jaxinv._problem.problem import load
def peak():
    return next(int(line.split()[1]) for line in open("/proc/self/status") if "VmHWM" in line)
before, started = peak(), time.process_time()
load(sys.argv[1])
print(f"{time.process_time() - started:.2f} CPU s, {(peak() - before) / 1024:.0f} MB")
"""


def write_problem(folder: Path, parts: int, locations: int, **dialect: str) -> Path:
    """A synthetic problem with demand for every part at every location."""
    random = np.random.default_rng(0)
    sku = np.char.add("P-", random.permutation(parts).astype(str))
    prices, lead_times = random.lognormal(5, 2, parts).round(2), random.integers(1, 200, parts)
    pd.DataFrame({"sku": sku, "price": prices + 1, "lead_time [day]": lead_times}).to_csv(
        folder / "parts.csv", index=False, float_format="%.2f", **dialect
    )
    demand = {
        "sku": np.repeat(sku, locations),
        "location": np.tile([f"Site {number}" for number in range(locations)], parts),
        "rate": random.lognormal(0, 1, parts * locations).round(6),
    }
    pd.DataFrame(demand).to_csv(folder / "demand.csv", index=False, **dialect)
    (folder / "problem.toml").write_text(PROBLEM)
    return folder / "problem.toml"


def case(name: str, folder: Path, parts: int, locations: int, **dialect: str) -> Case:
    path = write_problem(folder, parts, locations, **dialect)

    def read_csv() -> pd.Series:
        if locations == 1:  # then the parts file is as long as the demand file
            pd.read_csv(folder / "parts.csv", **dialect)
        return pd.read_csv(folder / "demand.csv", **dialect)["rate"]

    return Case(
        name,
        f"{parts:,} parts x {locations} locations",
        lambda: network_of(jaxinv.load(path)).rate.ravel(),
        {"read_csv": Rival(read_csv, 0.2)},
    )


def cases() -> Iterator[Case]:
    with tempfile.TemporaryDirectory() as name:
        yield case("load a million rows", Path(name), 50_000, 20)
        yield case("load them with decimal commas", Path(name), 50_000, 20, sep=";", decimal=",")
        yield case("load a million parts", Path(name), 1_000_000, 1)


if __name__ == "__main__":
    for count in (25_000, 50_000, 100_000, 200_000):
        with tempfile.TemporaryDirectory() as temporary:
            problem = write_problem(Path(temporary), count, 20)
            print(f"{20 * count:>9,} demand rows:", end=" ", flush=True)
            subprocess.run([sys.executable, "-c", MEASURE, problem], check=True)
