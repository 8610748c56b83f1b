"""The column pool: the policies that a search has evaluated and found worth keeping."""

import numpy as np

from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._solvers.portfolio import Columns


def distance(candidates: Columns, plan: Columns, multipliers: Floats, reach: Floats) -> Floats:
    """How far the multipliers must move, in units of `reach`, before a candidate beats the plan's
    policy. It is inf for the plan's own policies."""
    extra = candidates.usage - plan.usage.take(candidates.part, axis=0)
    loss = candidates.cost - plan.cost[candidates.part] + extra @ multipliers
    swing = np.abs(extra, out=extra) @ reach
    away = np.where(loss < 0, -np.inf, np.inf)
    with np.errstate(over="ignore"):
        return np.divide(loss, swing, out=away, where=swing > 0)


def nearest(
    candidates: Columns, plan: Columns, multipliers: Floats, reach: Floats, most: int
) -> Columns:
    """The distinct candidates that come nearest to displacing the plan's policies."""
    away = distance(candidates, plan, multipliers, reach)
    rows = np.flatnonzero(away < np.inf)
    rows = rows[np.argsort(away[rows], kind="stable")[: 4 * most]]
    return candidates.take(rows).distinct().take(slice(most))


def leading(group: Ints, key: Floats, most: int) -> Ints:
    """The rows of the `most` least keys in each group, by group and then by key."""
    order = np.lexsort((key, group))
    return order[np.arange(len(order)) - np.searchsorted(group[order], group[order]) < most]


def merged(pool: Columns, found: Columns) -> Columns:
    """The pool with each allowed policy that it lacks. It is the same object if there is none."""
    keys, first = np.unique(found.keys(), return_index=True)
    new = np.sort(first[np.isfinite(found.cost[first]) & ~is_among(keys, pool.keys())])
    return Columns.join([pool, found.take(new)]).by_part() if len(new) else pool


def is_among(keys: Ints, known: Ints) -> Bools:
    """`np.isin`, which is many times slower on hashes."""
    known = np.sort(known)
    return np.searchsorted(known, keys, "right") > np.searchsorted(known, keys)
