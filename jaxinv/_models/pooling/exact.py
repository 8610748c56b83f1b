"""Exact evaluation: each stock vector's Markov chain, in batches of like size."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jax import Array

from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._queueing.chain import PANEL, chain_shares
from jaxinv._runtime.chunks import buckets, map_chunks, round_up
from jaxinv._runtime.programs import program
from jaxinv._runtime.threads import in_parallel

MOST_PHASES = 1024
MOST_STATES = 100_000
MOST_WORK = 5e9
MOST_LOCATIONS = 32
_LEAST_LEVELS = 32  # unused levels cost little, and each size is a compile
_FEW_CHAINS, _MANY_CHAINS = 1000, 4000
_LITTLE_WORK = 2e8  # multiplications; they take a fraction of the time of a compile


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


class Chains(NamedTuple):
    """A batch of chains of one size, and the stock vectors that they serve."""

    tallest: Floats  # [C, L]: each with the most stock that is asked of its leader
    row: Ints  # [C]: one stock vector that has its load
    leader: Ints  # [C]
    served: Ints  # [N]: stock vectors
    chain: Ints  # [N]: each one's
    level: Ints  # [N]: its stock at the leader


def chains_of(stock: Ints, part: Ints | None, narrowest: int = 0) -> dict[tuple[int, int], Chains]:
    """By their phases and levels. Every chain must fit.

    Rows with the same `part` must have the same load; those that differ only in their largest stock
    are then solved in one pass.
    """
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

    def batch(chains: Ints) -> Chains:
        chains = chains[np.lexsort((highest[chains], np.minimum(phases[chains], PANEL + 1)))]
        place = np.full(len(first), -1)
        place[chains] = np.arange(len(chains))
        served, own = np.flatnonzero(place[chain] >= 0), first[chains]
        return Chains(
            tallest[chains], own, leader[own], served, place[chain[served]], level[served]
        )

    # Narrow chains get a program of their own only where there are enough to pay for compiling it.
    if not narrowest:
        is_few = stock.shape[1] > 2 or len(first) < _FEW_CHAINS
        narrowest = PANEL if is_few else 8 if len(first) < _MANY_CHAINS else 4
        wide, widest = phases > PANEL, round_up(phases.max(initial=0))
        if (highest[wide] + 1).sum() * widest**3 <= _LITTLE_WORK:
            phases = np.where(wide, widest, phases)
    return {
        (width, levels): batch(alike[members])
        for width, alike in buckets(phases, narrowest)
        for levels, members in buckets(highest[alike] + 1, _LEAST_LEVELS, growth=8)
    }


def chain_bytes(phases: int, levels: int, routes: Ints) -> int:
    shares = routes.size + len(routes)
    return 48 * phases * (phases + shares) + 8 * levels * shares


def exact_shares(
    stock: Ints, load: Floats, asks: Sequence[Sequence[int]], part: Ints | None = None
) -> Floats:
    """Shares [N, L, A + 2] from own stock, from each location asked, and by emergency."""
    routes, batches = routes_of(asks), chains_of(stock, part)
    shares = np.empty((len(stock), len(routes), routes.shape[1] + 1))

    def solve(size: tuple[int, int]) -> None:
        (phases, levels), chains = size, batches[size]
        solved = map_chunks(
            solved_chains,
            (chains.tallest, load[chains.row], chains.leader),
            routes,
            row_bytes=chain_bytes(phases, levels, routes),
            phases=phases,
            levels=levels,
        )
        shares[chains.served] = solved[chains.chain, chains.level]

    in_parallel(solve, list(batches))  # so that their shapes compile side by side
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
def solved_chains(
    chains: tuple[Array, Array, Array], routes: Array, *, phases: int, levels: int
) -> Array:
    stock, load, leader = chains
    return chain_shares(stock.T, load.T, leader, routes, phases, levels).transpose(3, 0, 1, 2)
