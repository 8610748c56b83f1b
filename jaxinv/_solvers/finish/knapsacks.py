"""Many small covering knapsacks at once, by a beam search around the greedy choice.

The search sorts at every step, so it runs on the host, like the integer solver that it relieves.
"""

import numpy as np

from jaxinv._core.types import Bools, Floats

_CORE = 24  # items that may depart from the greedy choice
_BEAM = 48  # partial choices kept
_MISFIT = 0.05  # what a choice is marked down by, per unit of value that it is short or over


def cover(cost: Floats, relief: Floats, need: Floats) -> Bools:
    """Cheap items of each row, [K, N], whose relief adds up to its `need`. It proves nothing.

    An item without relief is never taken. A row that cannot be covered takes all others.
    """
    rows, useful = np.arange(len(need))[:, None], relief > 0
    ratio = np.divide(cost, relief, out=np.full(cost.shape, np.inf), where=useful)
    order = np.argsort(ratio, axis=1)
    stop = (np.cumsum(relief[rows, order], axis=1) < need[:, None]).sum(axis=1, keepdims=True)
    price = ratio[rows, order[rows, np.minimum(stop, cost.shape[1] - 1)]].clip(0)
    taken = useful & (ratio <= price)
    price[np.isinf(price)] = 0

    core = np.argsort(np.where(useful, np.abs(cost - price * relief), np.inf), axis=1)[:, :_CORE]
    core = core[rows, np.argsort(-relief[rows, core], axis=1)]
    sign = np.where(taken[rows, core], -1, useful[rows, core])
    short = need[:, None] - (relief * taken).sum(axis=1, keepdims=True)
    taken[rows, core] ^= _flips(sign * cost[rows, core], sign * relief[rows, core], short, price)
    return taken & useful


def _flips(cost: Floats, relief: Floats, short: Floats, price: Floats) -> Bools:
    """The changes, [K, C], of least cost that leave nothing short. Choices are kept as bits."""
    rows = np.arange(len(short))[:, None]
    spent, bits = np.zeros_like(short), np.zeros(short.shape, np.int64)
    least, best = np.where(short <= 0, 0, np.inf), bits
    for item in range(cost.shape[1]):
        short = np.hstack([short, short - relief[:, item, None]])
        spent = np.hstack([spent, spent + cost[:, item, None]])
        bits = np.hstack([bits, bits | 1 << item])
        covering = np.where(short <= 0, spent, np.inf)
        at = rows, covering.argmin(axis=1, keepdims=True)
        least, best = (
            np.minimum(covering[at], least),
            np.where(covering[at] < least, bits[at], best),
        )
        if short.shape[1] > _BEAM:
            promise = spent + price * (short + _MISFIT * np.abs(short))
            kept = np.argpartition(promise, _BEAM, axis=1)[:, :_BEAM] + rows * short.shape[1]
            short, spent, bits = short.take(kept), spent.take(kept), bits.take(kept)
    return (best >> np.arange(cost.shape[1]) & 1).astype(bool)
