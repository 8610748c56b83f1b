"""Runs the modules under cases/. Each has `cases()`, which yields harness.Case objects."""

import argparse
import json
import os
import pkgutil
import platform
import statistics
from importlib import import_module, metadata
from pathlib import Path

import jax

from scripts.benchmarks import harness

SUITES = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent / "cases")])]


def machine() -> dict[str, object]:
    packages = ("jaxinv", "jax", "jaxlib", "numpy", "scipy", "numba", "highspy", "pandas")
    return {
        "cores": os.cpu_count(),
        "devices": [device.device_kind for device in jax.devices()],
        "python": platform.python_version(),
        **{name: metadata.version(name) for name in packages},
    }


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/benchmark")
    parser.add_argument("suites", nargs="*", help=f"any of: {', '.join(SUITES)}; default all")
    parser.add_argument("--json", type=Path, help="also save the figures here")
    arguments = parser.parse_args()
    print(machine())
    rows = []
    for suite in arguments.suites or SUITES:
        for case in import_module(f"scripts.benchmarks.cases.{suite}").cases():
            for row in harness.measure(case):
                rows.append(row)
                aim = "other algorithm" if row["target"] is None else f"target {row['target']:g}"
                print(
                    "{case:38} {rival:14} {ratio:10.2f}x ({aim})  ours {seconds:.4f} s,"
                    " compile {compile_seconds:.2f} s".format(aim=aim, **row),
                    flush=True,
                )
    evaluators = [row["ratio"] for row in rows if row["evaluator"] and row["rival"] == "numba"]
    if evaluators:
        mean = statistics.geometric_mean(evaluators)
        print(f"{len(evaluators)} evaluators against Numba: a geometric mean of {mean:.2f}")
    if arguments.json:
        arguments.json.write_text(json.dumps({"machine": machine(), "ratios": rows}, indent=2))


if __name__ == "__main__":
    main()
