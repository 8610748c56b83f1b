"""Loading a whole problem, checks included, beside `pandas.read_csv` of its long files.

`python -m scripts.benchmarks.cases.loading` shows how time and memory grow with the rows.
"""

import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import jaxinv
from jaxinv._problem.problem import network_of, observed_network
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


def write_ledger(folder: Path, rows: int, files: int = 1, **dialect: str) -> tuple[Path, float]:
    """A problem with a synthetic ledger of three years at five plants, and its net issues.

    One movement in seven is a receipt, and one issue in fifty is reversed the next day.
    """
    random, parts = np.random.default_rng(0), 20_000
    issued, receipts = int(rows * 6 / 7 / 1.02), rows // 7
    undone = np.arange(rows - issued - receipts)
    of_row = np.concatenate([np.arange(issued + receipts), undone])
    kind = np.repeat([261, 101, 262], [issued, receipts, len(undone)])
    day = random.integers(0, 1094, rows)[of_row] + (kind == 262)
    size = (random.geometric(0.3, rows) / 2)[of_row]
    sku = np.char.add("P-", np.arange(parts).astype(str))
    days = pd.date_range("2023-01-01", periods=1095).strftime("%d.%m.%Y" if dialect else "%F")
    ledger = {
        "Material": pd.Categorical.from_codes(random.integers(0, parts, rows)[of_row], sku),
        "Plant": 1000 * random.integers(1, 6, rows)[of_row],
        "Movement type": kind,
        "Posting date": pd.Categorical.from_codes(day, days),
        "Quantity": np.where(kind == 261, -size, size),
    }
    by_day = pd.DataFrame(ledger).take(np.argsort(day, kind="stable"))
    if files == 1:
        by_day.to_csv(folder / "ledger.csv", index=False, **dialect)
    for number, piece in by_day.groupby(np.sort(day) * files // 1095) if files > 1 else ():
        piece.to_csv(folder / f"ledger-{number:02}.csv", index=False, **dialect)
    parts_table = pd.DataFrame({"sku": sku, "price": 10, "lead_time [day]": 30})
    parts_table.to_csv(folder / "parts.csv", index=False)
    history = 'history = { path = "ledger.csv", where = { "Movement type" = [261, 262] } }'
    history = history.replace("ledger", "ledger-*") if files > 1 else history
    (folder / "problem.toml").write_text(PROBLEM.replace('demand = "demand.csv"', history))
    return folder / "problem.toml", size[len(undone) : issued].sum()


def ledger_case(name: str, folder: Path, rows: int, **dialect: str) -> Case:
    path, net = write_ledger(folder, rows, **dialect)

    def ours() -> float:
        return observed_network(jaxinv.load(path)).history.orders.quantity.sum()

    def read_csv() -> float:
        pd.read_csv(folder / "ledger.csv", **dialect)
        return net

    return Case(name, f"{rows:,} movements", ours, {"read_csv": Rival(read_csv, 0.2)})


def files_case(folder: Path, rows: int, files: int) -> Case:
    """The ledger in several files may take 1.3 times as long as in one."""

    def loading(count: int) -> Callable[[], float]:
        (own := folder / f"in-{count}").mkdir()
        path = write_ledger(own, rows, count)[0]
        return lambda: observed_network(jaxinv.load(path)).history.orders.quantity.sum()

    rivals = {"one file": Rival(loading(1), 1 / 1.3)}
    return Case(f"load it from {files} files", f"{rows:,} movements", loading(files), rivals)


def cases() -> Iterator[Case]:
    with tempfile.TemporaryDirectory() as name:
        yield case("load a million rows", Path(name), 50_000, 20)
        yield case("load them with decimal commas", Path(name), 50_000, 20, sep=";", decimal=",")
        yield case("load a million parts", Path(name), 1_000_000, 1)
        yield ledger_case("load a ledger", Path(name), 1_000_000)
        yield files_case(Path(name), 1_000_000, 12)
        yield ledger_case(
            "load it with decimal commas", Path(name), 1_000_000, sep=";", decimal=","
        )


if __name__ == "__main__":
    for count in (25_000, 50_000, 100_000, 200_000):
        with tempfile.TemporaryDirectory() as temporary:
            problem = write_problem(Path(temporary), count, 20)
            print(f"{20 * count:>9,} demand rows:", end=" ", flush=True)
            subprocess.run([sys.executable, "-c", MEASURE, problem], check=True)
    for count, files in ((1_000_000, 1), (1_000_000, 12), (10_000_000, 12)):
        with tempfile.TemporaryDirectory() as temporary:
            problem = write_ledger(Path(temporary), count, files)[0]
            print(f"{count:>10,} movements in {files} files:", end=" ", flush=True)
            subprocess.run([sys.executable, "-c", MEASURE, problem], check=True)
