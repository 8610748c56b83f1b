"""Lau, Pan and Song's identical bases (tables VII to X), and the descent against the full grid."""

from pathlib import Path

import numpy as np

import jaxinv
from jaxinv._core.options import Options
from jaxinv._models.reallocation import search
from jaxinv._models.reallocation.backorders import pools_of
from jaxinv._models.reallocation.cycle import Cycle
from tests.references.reallocation import random_parts

EXAMPLE = Path(__file__).parents[2] / "configs" / "reallocation" / "problem.toml"
# Repair time and ship time, with the printed backorders.
PRINTED = {
    **{(0, 0): 3.68e-5, (10, 0): 0.0866, (20, 0): 2.0439, (30, 0): 7.4840, (100, 0): 39.1864},
    **{(0, 2): 3.68e-5, (0, 5): 1.05e-2, (0, 8): 4.6977},
}
GRIDS = [(3, 365, 2), (4, 120, 0), (6, 50, 1)]  # instants, horizon, ship time
PARTS = 32


def paper() -> None:
    print("| Repair time | Ship time | Instants | Backorders | Printed |\n|---|---|---|---|---|")
    for (repair_time, ship_time), printed in PRINTED.items():
        changes = {"lead_time": repair_time, "ship_time": ship_time}
        best = jaxinv.solve(jaxinv.load(EXAMPLE).changed(set=changes))
        print(
            f"| {repair_time} | {ship_time} | {best.instants} | {best.backorders:.6g} | {printed} |"
        )


def descent() -> None:
    print(
        "| Instants | Horizon | Schedules | Own schedules optimal | Worst excess | Shared: excess |"
    )
    print("|---|---|---|---|---|---|")
    for count, horizon, ship_time in GRIDS:
        pools = pools_of(*random_parts(horizon, PARTS, horizon), horizon)
        cycle = Cycle(horizon, float(ship_time))
        grid = search.search_grid(pools, cycle, count, Options())
        found = search.descend_from_coarse_grid(pools, cycle, count, Options())
        excess = (found.own_backorders - grid.own_backorders) / grid.own_backorders.clip(1e-290)
        print(
            f"| {count} | {horizon} | {search.grid_size(cycle, count):,} "
            f"| {np.sum(excess < 1e-9)} of {PARTS} | {abs(excess).max():.2%} "
            f"| {abs(found.shared_backorders / grid.shared_backorders - 1):.2%} |"
        )


if __name__ == "__main__":
    paper()
    print()
    descent()
