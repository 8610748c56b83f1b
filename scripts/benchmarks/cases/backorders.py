"""Poisson and negative binomial backorders beside vectorised SciPy."""

from functools import partial

import numpy as np
from scipy import special

from jaxinv import arrays
from jaxinv._runtime.chunks import map_chunks
from jaxinv._runtime.programs import program
from jaxinv._runtime.threads import in_parallel
from scripts.benchmarks.harness import Case, Rival

ROWS = 499_979


def with_scipy(stock, mean, variance=None):
    """mean P(Y >= stock) - stock P(X > stock), where Y + 1 is X weighted by its size."""
    if variance is None:
        return mean * special.pdtrc(stock - 1, mean) - stock * special.pdtrc(stock, mean)
    failure, successes = 1 - mean / variance, mean**2 / (variance - mean)
    above = special.betainc(stock + 1, successes, failure)
    return mean * special.betainc(stock, successes + 1, failure) - stock * above


@program
def _backorders(columns):
    poisson = len(columns) == 2
    return (arrays.poisson_backorders if poisson else arrays.negative_binomial_backorders)(*columns)


def on_all_cores(columns):
    """SciPy's functions release the interpreter's lock."""
    pieces = zip(*(np.array_split(column, 16) for column in columns), strict=True)
    return np.concatenate(in_parallel(lambda piece: with_scipy(*piece), list(pieces)))


def cases():
    random = np.random.default_rng(0)
    mean = 10 ** random.uniform(-1, 1, ROWS)
    stock = np.ceil(mean + random.uniform(0, 3, ROWS) * np.sqrt(mean)).astype(np.int64)
    variance = mean * random.uniform(1.01, 2, ROWS)
    for law, columns in (
        ("poisson", (stock, mean)),
        ("negative binomial", (stock, mean, variance)),
    ):
        yield Case(
            f"backorders, {law}",
            f"{ROWS:,} stocks at means from 0.1 to 10",
            partial(map_chunks, _backorders, columns, row_bytes=128),
            {"scipy": Rival(partial(on_all_cores, columns), 1)},
        )
