"""The 1,920 synthetic instances of Wong et al.'s table 3, and their table 4 beside ours.

The paper's random numbers are not published, so single instances differ from its own.
"""

import argparse
import itertools
import time
from collections.abc import Iterator

import numpy as np
import pandas as pd

import jaxinv

REPAIR_RATE = 0.03  # a day
LOADS = {"U[0.5,2.5]": (0.5, 2.5), "U[0.1,3.0]": (0.1, 3.0)}
HOLDING_COSTS = {"U[5000,15000]": (5000, 15000), "U[1000,19000]": (1000, 19000)}
SIZES, RATIOS = (20, 50, 100), (1, 3)
GRID = {"emergency_cost": [1250, 2500], "max_wait": [0.1, 0.25], "lateral_time": [0.1, 0.25]}
MEASURES = ["cost", "%GAP", "%SAVE1", "%SAVE2"]
PUBLISHED = {
    ("load", "U[0.5,2.5]"): (3451500, 0.75, 17.69, 8.70),
    ("load", "U[0.1,3.0]"): (3472500, 0.78, 17.17, 9.60),
    ("demand ratio", 1): (3473100, 0.70, 17.97, 8.92),
    ("demand ratio", 3): (3450900, 0.84, 16.90, 9.38),
    ("holding cost", "U[5000,15000]"): (3485900, 0.71, 17.95, 7.50),
    ("holding cost", "U[1000,19000]"): (3438100, 0.82, 16.92, 10.80),
    ("set.emergency_cost", 1250): (3377600, 0.81, 17.24, 9.55),
    ("set.emergency_cost", 2500): (3546400, 0.72, 17.63, 8.76),
    ("set.lateral_time", 0.1): (3361200, 0.79, 18.98, 8.92),
    ("set.lateral_time", 0.25): (3562800, 0.74, 15.89, 9.38),
    ("set.max_wait", 0.1): (3718400, 0.87, 15.99, 9.06),
    ("set.max_wait", 0.25): (3205600, 0.66, 18.88, 9.24),
    ("parts", 20): (1236100, 0.99, 17.60, 8.91),
    ("parts", 50): (3049100, 0.78, 17.31, 9.21),
    ("parts", 100): (6100900, 0.53, 17.39, 9.30),
    ("all", ""): (3462000, 0.77, 17.43, 9.15),
}


def portfolios(samples: int, seed: int, doubled: bool) -> Iterator[tuple[dict, jaxinv.Problem]]:
    """Each is 8 instances, over GRID. Time is in days."""
    draws = itertools.product(SIZES, LOADS, HOLDING_COSTS, range(samples))
    for parts, loads, holding_costs, sample in draws:
        key = seed, parts, list(LOADS).index(loads), list(HOLDING_COSTS).index(holding_costs)
        random = np.random.default_rng([*key, sample])
        rate = REPAIR_RATE * random.uniform(*LOADS[loads], parts) * (2 if doubled else 1)
        holding_cost = random.uniform(*HOLDING_COSTS[holding_costs], parts) / 365
        sku = [f"part {number}" for number in range(parts)]
        for ratio in RATIOS:
            demand = {
                "sku": sku * 2,
                "location": np.repeat(["1", "2"], parts),
                "rate": np.concatenate([rate * ratio, rate]) / (1 + ratio),
            }
            problem = jaxinv.Problem(
                model="pooling",
                evaluation="exact",
                time_unit="day",
                parts=pd.DataFrame({"sku": sku, "holding_cost": holding_cost}),
                demand=pd.DataFrame(demand),
                defaults={"lead_time": 1 / REPAIR_RATE, "emergency_time": 2, "lateral_cost": 250}
                | {name: values[0] for name, values in GRID.items()},
            )
            labels = {"load": loads, "holding cost": holding_costs, "demand ratio": ratio}
            yield labels | {"parts": parts}, problem


def swept(problems: list[jaxinv.Problem], method: str, **more: str) -> pd.DataFrame:
    started, cpu = time.perf_counter(), time.process_time()
    tables = [jaxinv.sweep(problem, method, set=GRID | more).scenarios for problem in problems]
    table = pd.concat(tables, ignore_index=True)
    assert table["status"].isin(["optimal", "feasible"]).all()
    seconds = f"{time.perf_counter() - started:.1f} s ({time.process_time() - cpu:.1f} CPU)"
    print(f"{len(table):,} instances by {method} {more or ''}: {seconds}", flush=True)
    return table


def beside_the_paper(table: pd.DataFrame) -> pd.DataFrame:
    rows = {}
    for (name, value), theirs in PUBLISHED.items():
        ours = (table if name == "all" else table[table[name] == value]).reindex(columns=MEASURES)
        rows[name.removeprefix("set."), value] = np.column_stack([ours.mean(), theirs]).ravel()
    columns = pd.MultiIndex.from_product([MEASURES, ["ours", "paper"]])
    return pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows), columns)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=10, help="draws of each kind")
    parser.add_argument("--auto", type=int, default=48, help="instances to solve by `auto` too")
    parser.add_argument("--no-savings", action="store_true", help="leave out %%SAVE1 and %%SAVE2")
    parser.add_argument(
        "--doubled", action="store_true", help="take table 3's load as that of each company"
    )
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    drawn = portfolios(arguments.samples, arguments.seed, arguments.doubled)
    labels, problems = map(list, zip(*drawn, strict=True))

    table = swept(problems, "lagrangian")
    each = len(table) // len(problems)
    table = table.join(pd.DataFrame(labels).loc[table.index // each].reset_index(drop=True))
    table["%GAP"] = 100 * table["gap"]
    if not arguments.no_savings:
        apart, item = swept(problems, "lagrangian", role="regular"), swept(problems, "item")
        table["%SAVE1"] = 100 * (1 - table["cost"] / apart["cost"])
        table["%SAVE2"] = 100 * (1 - table["cost"] / item["cost"])
    table["cost"] *= 365
    print(beside_the_paper(table).to_string(float_format="{:,.2f}".format, na_rep=""))

    if arguments.auto:
        sample = table.groupby("parts").sample(arguments.auto // len(SIZES), random_state=0)
        changes = sample.filter(like="set.").rename(columns=lambda name: name.removeprefix("set."))
        gaps = [
            jaxinv.solve(problems[row // each].changed(set=change)).gap
            for row, change in changes.to_dict("index").items()
        ]
        print(
            f"Mean gap of {len(gaps)} instances, equally many of each size: auto "
            f"{np.mean(gaps):.3%}, lagrangian {sample['gap'].mean():.3%}"
        )


if __name__ == "__main__":
    main()
