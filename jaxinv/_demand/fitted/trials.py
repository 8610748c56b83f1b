"""A history cut into windows, each to be predicted from what came before it."""

from typing import NamedTuple

import numpy as np

from jaxinv._core.types import Floats, Ints
from jaxinv._demand.fitted.evidence import Evidence
from jaxinv._demand.fitted.past import Past, past_at
from jaxinv._demand.fitted.seasons import peak

WINDOWS_AHEAD = 3
# Shorter windows would show too little of the drift within a long lead time.
FEWEST_WINDOWS, _MOST_WINDOWS = 6, 48
_AMPLE_PASTS = 2**14  # of all origins and stock points: the fit takes no more rows than this


class Trials(NamedTuple):
    """Each row is one stock point, in one window, as seen from one earlier origin."""

    points: int
    pasts: Past[Floats]  # of every origin and stock point
    past: Ints  # [R]: the row of `pasts`
    orders: Floats  # [R]
    periods: Floats  # [R]
    ahead: Floats  # [R]: from the origin to the window's middle, in lengths of the history
    peak: Floats  # [R]
    weight: Floats  # [R]: a window counts once, from however many origins it is seen
    row: Ints  # [N]: of each record in those windows
    size: Floats  # [N]


def window_edges(evidence: Evidence, ahead: float) -> Ints:
    """Periods that cut the observed ones into equal shares, of which three last about `ahead`."""
    observed = np.flatnonzero(~evidence.history.skipped)
    wanted = WINDOWS_AHEAD * evidence.history.span / ahead
    windows = round(np.clip(wanted, FEWEST_WINDOWS, _MOST_WINDOWS))
    starts = np.unique(np.arange(windows) * len(observed) // windows)
    return np.append(observed[starts], evidence.history.periods)


def trials_of(evidence: Evidence, edges: Ints) -> Trials:
    points, windows = len(evidence.orders), len(edges) - 1
    count = max(_AMPLE_PASTS // points, FEWEST_WINDOWS - 1)
    origins = np.unique(np.linspace(windows - 1, max(windows // FEWEST_WINDOWS, 1), count).round())
    seen_from = [
        np.count_nonzero((origins <= w) & (origins > w - WINDOWS_AHEAD)) for w in range(windows)
    ]
    pieces: list[tuple[np.ndarray, ...]] = []
    pasts: list[Past[Floats]] = []
    seasonal = evidence.seasons.coming.shape[1] > 1
    for origin in origins.astype(int).tolist():
        known = evidence.seen_from(edges[origin])
        past = len(pasts) * points + np.arange(points)
        pasts.append(past_at(known, edges[origin]))
        for window in range(origin, min(origin + WINDOWS_AHEAD, windows)):
            start, stop = edges[window : window + 2]
            orders, periods = (x[:, start:stop].sum(axis=1) for x in (known.orders, known.exposure))
            ahead = np.full(points, ((start + stop) / 2 - edges[origin]) / edges[-1])
            high = np.repeat(peak(known.seasons.past[:, start:stop]), known.shape[1]) * seasonal
            records = (known.period >= start) & (known.period < stop)
            point = known.point[records]
            of_records = len(pieces) * points + point, known.quantity[records]
            pieces.append(
                (past, orders, periods, ahead, high, (periods > 0) / seen_from[window], *of_records)
            )
    joined = Past(*map(np.concatenate, zip(*pasts, strict=True)))
    return Trials(points, joined, *map(np.concatenate, zip(*pieces, strict=True)))


def common_sd(evidence: Evidence, edges: Ints) -> float:
    """How far the log of all parts' demand moved from window to window, beyond chance."""
    orders = np.add.reduceat(evidence.orders, edges[:-1], axis=1)
    exposure = np.add.reduceat(evidence.exposure, edges[:-1], axis=1).sum(axis=0)
    count, log_size = orders.sum(axis=0), np.log(evidence.size)
    busy = np.flatnonzero(count)
    if len(busy) < 2:
        return 0.0
    window = np.searchsorted(edges[1:], evidence.period, side="right")
    sizes = np.bincount(window, log_size)[busy] / np.bincount(window)[busy]
    level = np.log(count[busy] / exposure[busy]) + sizes
    by_chance = ((1 + log_size.var()) / count[busy]).mean()
    return float(np.sqrt(max(level.var(ddof=1) - by_chance, 0)))
