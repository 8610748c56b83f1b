"""Exact evaluation: each stock vector's Markov chain, in batches of like size."""

from collections.abc import Sequence

import numpy as np
from jax import Array

from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._queueing.chain import PANEL, chain_shares
from jaxinv._runtime.chunks import buckets, map_chunks
from jaxinv._runtime.programs import program
from jaxinv._runtime.threads import in_parallel

MOST_PHASES = 1024
MOST_STATES = 100_000
MOST_WORK = 5e9
MOST_LOCATIONS = 32
_LEAST_LEVELS = 32
_MANY_CHAINS = 4000


def routes_of(asks: Sequence[Sequence[int]]) -> Ints:
    """Each location and then whom it asks, filled up with the number of locations."""
    routes = np.full((len(asks), 1 + max(map(len, asks))), len(asks))
    for location, asked in enumerate(asks):
        routes[location, : 1 + len(asked)] = location, *asked
    return routes


def chain_size(stock: Ints | Floats) -> tuple[Floats, Floats]:
    """The number of states and the number of phases of each row's chain."""
    with np.errstate(over="ignore"):
        states = (stock + 1.0).prod(axis=-1)
    return states, states / (stock.max(axis=-1) + 1)


def chain_work(stock: Ints | Floats) -> Floats:
    """About how many multiplications each row's chain takes."""
    states, phases = chain_size(stock)
    locations = stock.shape[-1]
    with np.errstate(over="ignore"):
        return 2 * states * (phases + 1) * (phases + locations**2)


def chain_fits(stock: Ints | Floats) -> Bools:
    states, phases = chain_size(stock)
    small = (states <= MOST_STATES) & (phases <= MOST_PHASES)
    return small & (chain_work(stock) <= MOST_WORK) & (stock.shape[-1] <= MOST_LOCATIONS)


def exact_shares(
    stock: Ints, load: Floats, asks: Sequence[Sequence[int]], part: Ints | None = None
) -> Floats:
    """Shares [N, L, A + 2] from own stock, from each location asked, and by emergency.

    Every chain must fit. Rows with the same `part` must have the same load; those that differ
    only in their largest stock are then solved in one pass.
    """
    routes = routes_of(asks)
    rows = np.arange(len(stock))
    leader = stock.argmax(axis=1)
    level = stock[rows, leader]
    others = stock.copy()
    others[rows, leader] = 0
    first, chain = _distinct([rows if part is None else part, leader, *others.T])
    highest = np.zeros(len(first), int)
    np.maximum.at(highest, chain, level)
    tallest = others[first].astype(float)
    phases = (tallest + 1).prod(axis=1).astype(int)
    tallest[np.arange(len(first)), leader[first]] = highest

    shares = np.empty((len(stock), len(routes), routes.shape[1] + 1))
    # Narrow chains get a program of their own only where there are enough to pay for compiling it.
    narrowest = 16 if len(routes) > 2 else 8 if len(first) < _MANY_CHAINS else 4
    batches = [
        (width, levels, alike[members])
        for width, alike in buckets(phases, narrowest)
        for levels, members in buckets(highest[alike] + 1, _LEAST_LEVELS, growth=8)
    ]

    def solve(batch: tuple[int, int, Ints]) -> None:
        width, levels, chains = batch
        chains = chains[np.lexsort((highest[chains], np.minimum(phases[chains], PANEL + 1)))]
        solved = map_chunks(
            _chains,
            (tallest[chains], load[first[chains]], leader[first[chains]]),
            routes,
            row_bytes=48 * width * (width + shares[0].size) + 8 * levels * shares[0].size,
            phases=width,
            levels=levels,
        )
        place = np.full(len(first), -1)
        place[chains] = np.arange(len(chains))
        served = np.flatnonzero(place[chain] >= 0)
        shares[served] = solved[place[chain[served]], level[served]]

    if len(first) < _MANY_CHAINS:  # then compiling takes longest, and shapes compile side by side
        in_parallel(solve, batches)
    else:
        for batch in batches:
            solve(batch)
    return shares


def _distinct(columns: list[Ints]) -> tuple[Ints, Ints]:
    """The first of each kind of row, and each row's kind."""
    key = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        size = int(column.max(initial=0)) + 1
        if int(key.max(initial=0)) * size > 2**62:
            key = np.unique(key, return_inverse=True)[1]
        key = key * size + column
    return np.unique(key, return_index=True, return_inverse=True)[1:]


@program
def _chains(
    chains: tuple[Array, Array, Array], routes: Array, *, phases: int, levels: int
) -> Array:
    stock, load, leader = chains
    return chain_shares(stock.T, load.T, leader, routes, phases, levels).transpose(3, 0, 1, 2)
