"""Writes the tables of configs/airports: the paper's 30 items on a synthetic network.

The paper gives each item's cost, MTBF and numbers of airports and installed units, and says that
17 warehouses serve 38 airports. Everything about who is where is drawn at random here.
"""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd

FOLDER = Path(__file__).parents[2] / "configs" / "airports"
WAREHOUSES, AIRPORTS = 17, 38
COUNTRY_KM = (300, 1000)
HANDLING_HOURS, KM_PER_HOUR = 4, 60
HANDLING_COST, COST_PER_KM = 50, 0.3

# Table 1: price, MTBF in hours, airports, installed units.
ITEMS = [
    *[(26000, 16000, 4, 8), (4000, 61000, 4, 9), (1800, 45000, 14, 20), (4000, 52000, 1, 2)],
    *[(6000, 12000, 11, 19), (10000, 132000, 4, 8), (2000, 191000, 5, 16), (2000, 138000, 1, 4)],
    *[(2000, 15300, 1, 2), (1000, 118000, 2, 6), (700, 226000, 11, 42), (900, 126000, 13, 28)],
    *[(2000, 79000, 8, 10), (6000, 262000, 15, 41), (1000, 22000, 1, 1), (4000, 74000, 1, 4)],
    *[(3000, 159000, 15, 25), (1000, 27000, 1, 1), (4000, 13000, 1, 2), (2000, 101000, 8, 18)],
    *[(4000, 81000, 3, 5), (900, 13000, 1, 1), (2000, 17000, 7, 11), (2000, 607000, 14, 22)],
    *[(2000, 26000, 2, 3), (1000, 38000, 6, 10), (3000, 200000, 7, 11), (1000, 94000, 6, 10)],
    *[(600, 172000, 14, 26), (2000, 76000, 11, 25)],
]


def tables() -> dict[str, pd.DataFrame]:
    random = np.random.default_rng(0)
    warehouses = [f"W{number:02}" for number in range(1, WAREHOUSES + 1)]
    airports = [f"A{number:02}" for number in range(1, AIRPORTS + 1)]
    sites = random.random((WAREHOUSES, 2)) * COUNTRY_KM
    homes = [*range(WAREHOUSES), *random.integers(WAREHOUSES, size=AIRPORTS - WAREHOUSES)]

    lanes = []
    for one, other in itertools.combinations(range(WAREHOUSES), 2):
        km = np.linalg.norm(sites[one] - sites[other])
        hours, cost = HANDLING_HOURS + km / KM_PER_HOUR, HANDLING_COST + km * COST_PER_KM
        lanes.append((warehouses[one], warehouses[other], round(hours, 2), round(cost)))

    parts, demand = [], []
    for number, (price, mtbf, users, installed) in enumerate(ITEMS, 1):
        sku = f"item-{number:02}"
        parts.append((sku, price))
        units = 1 + random.multinomial(installed - users, np.full(users, 1 / users))
        chosen = np.sort(random.choice(airports, users, replace=False))
        for airport, count in zip(chosen, units, strict=True):
            demand.append((sku, airport, round(count * 365 * 24 / mtbf, 6)))

    return {
        "parts": pd.DataFrame(parts, columns=["sku", "price"]),
        "demand": pd.DataFrame(demand, columns=["sku", "group", "rate [1/year]"]),
        "airports": pd.DataFrame({"group": airports, "location": np.take(warehouses, homes)}),
        "lanes": pd.DataFrame(lanes, columns=["from", "to", "lateral_time [hour]", "lateral_cost"]),
    }


if __name__ == "__main__":
    for name, table in tables().items():
        table.to_csv(FOLDER / f"{name}.csv", index=False)
