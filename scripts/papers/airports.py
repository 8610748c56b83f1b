"""The airport paper's case study: each item's status and CPU time, under `auto` and `level-cut`."""

import time
import tomllib

import pandas as pd

import jaxinv
from scripts.papers.airport_network import FOLDER


def one_item(sku: str) -> jaxinv.Problem:
    """The example without its other items."""
    example = tomllib.loads((FOLDER / "problem.toml").read_text(encoding="utf-8"))
    parts, demand = (pd.read_csv(FOLDER / example[table]) for table in ("parts", "demand"))
    tables = {table: FOLDER / example[table] for table in ("groups", "lanes")}
    tables |= {"parts": parts[parts.sku == sku], "demand": demand[demand.sku == sku]}
    return jaxinv.Problem(**example | tables)


def timed(problem: jaxinv.Problem, method: str) -> tuple[jaxinv.Result, float]:
    jaxinv.solve(problem, method)  # compiles
    started = time.process_time()
    result = jaxinv.solve(problem, method)
    return result, time.process_time() - started


def main() -> None:
    print("| Item | Units | Cost | `greedy` cost | `auto` | CPU s | `level-cut` | Rounds | CPU s |")
    print("|---|--:|--:|--:|---|--:|---|--:|--:|")
    for sku in pd.read_csv(FOLDER / "parts.csv").sku:
        problem = one_item(sku)
        (auto, auto_seconds), (cut, cut_seconds) = (
            timed(problem, method) for method in ("auto", "level-cut")
        )
        print(
            f"| {int(sku[-2:])} | {auto.plan.stock.sum()} | {auto.cost:,.2f} "
            f"| {jaxinv.solve(problem, 'greedy').cost:,.2f} | {auto.status} | {auto_seconds:.2f} "
            f"| {cut.status} | {len(cut.history)} | {cut_seconds:.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
