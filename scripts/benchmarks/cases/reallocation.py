"""Every pair of reallocation instants, for each of many synthetic parts."""

import numpy as np

from jaxinv._core.options import Options
from jaxinv._models.reallocation.backorders import pools_of
from jaxinv._models.reallocation.cycle import Cycle
from jaxinv._models.reallocation.search import search_grid
from scripts.benchmarks.harness import Case, Rival
from scripts.benchmarks.rivals import reallocation as rivals

PARTS, BASES, HORIZON, SHIP_TIME = 1000, 5, 200, 2
LOOPED_PARTS = 10


def cases():
    # Stock is set as in the paper's low-stock case.
    random = np.random.default_rng(0)
    rate = random.uniform(0.5, 6, (PARTS, BASES))
    depot = 2.33 * np.sqrt(HORIZON * rate.sum(axis=1))
    stock = np.floor(np.column_stack([depot, 0.8 * HORIZON * rate]))
    repair_time = random.uniform(20, 300, PARTS)

    def ours():
        pools = pools_of(rate, stock, repair_time, HORIZON)
        return search_grid(pools, Cycle(HORIZON, float(SHIP_TIME)), 2, Options()).own_backorders

    few = slice(LOOPED_PARTS)
    yield Case(
        "reallocation grid",
        f"{PARTS:,} parts, {BASES} bases, 2 instants, horizon {HORIZON}",
        ours,
        {
            "numpy": Rival(
                lambda: rivals.plain_loop(
                    rate[few], stock[few], repair_time[few], SHIP_TIME, HORIZON
                ),
                target=100,
                rows=few,
            ),
            "numba": Rival(
                lambda: rivals.with_numba(rate, stock, repair_time, SHIP_TIME, HORIZON), target=1
            ),
        },
        rtol=1e-8,
        atol=1e-290,
        evaluator=True,
    )
