"""`solve_portfolio`, against its method in NumPy. Run as a module, it prints its peak memory."""

import resource
from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxinv.research import solve_portfolio
from scripts.benchmarks.harness import Case, Rival
from scripts.benchmarks.rivals import own_model

PARTS, CANDIDATES, SCENARIOS = 5000, 64, 1000
RATES = np.geomspace(0.5, 2, SCENARIOS)
UNMET = 0.02  # of all demand


def synthetic_parts():
    random = np.random.default_rng(0)
    rate, lead_time = random.lognormal(0, 1, PARTS).clip(max=15), random.uniform(0.2, 1.2, PARTS)
    holding = random.lognormal(3, 1.5, PARTS)
    return {"load": rate * lead_time, "share": rate / rate.sum(), "holding": holding}


def evaluator(part, stock, factor):
    """Erlang's loss, by its recursion."""
    load = part["load"] * factor

    def one_more(loss, units):
        return load * loss / (units + load * loss), loss

    losses = lax.scan(one_more, 1.0, jnp.arange(1.0, CANDIDATES + 1))[1]
    return part["holding"] * stock, part["share"] * losses[stock]


def swept(parts):
    result = solve_portfolio(evaluator, parts, np.arange(CANDIDATES), [UNMET], RATES)
    return result.cost, result.lower_bound


def cases() -> Iterator[Case]:
    parts = synthetic_parts()
    cost, sample = np.outer(parts["holding"], np.arange(CANDIDATES)), slice(None, None, 5)

    def table_of(factor):
        load, loss, usage = parts["load"] * factor, np.ones(PARTS), np.empty((CANDIDATES, PARTS))
        for units, row in enumerate(usage, 1):
            np.multiply(loss, parts["share"], out=row)
            loss *= load
            loss /= units + loss
        return cost, np.ascontiguousarray(usage.T)

    rivals = {
        "numpy": Rival(lambda: own_model.sweep(table_of, RATES[sample], UNMET, 1), 3, sample),
        "numpy, threads": Rival(lambda: own_model.sweep(table_of, RATES[sample], UNMET), 3, sample),
    }
    size = f"{PARTS:,} parts, {CANDIDATES} candidates, {SCENARIOS:,} scenarios"
    yield Case("a model of one's own", size, lambda: swept(parts), rivals, rtol=1e-3)


if __name__ == "__main__":
    cost, bound = swept(synthetic_parts())
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{megabytes:.0f} MB; widest gap {(cost / bound - 1).max():.3%}")
