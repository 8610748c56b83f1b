"""Returns and reversals, taken off the orders that they undo."""

import numpy as np
import pandas as pd

from jaxinv._core.types import Floats, Ints
from jaxinv._problem.cells.keys import MIXER


def netted(item: Ints, step: Ints, quantity: Floats, reach: int) -> Floats:
    """What is left of each order, and 0 for each return.

    A return that equals an order of at most `reach` steps before cancels it. Any other is taken
    off the latest orders before it, and what remains of it off the next ones. So each item keeps
    its net total, or 0 if that is negative.
    """
    returned = quantity < 0
    if not returned.any():
        return quantity
    affected = np.zeros(item.max() + 1, dtype=bool)
    affected[item[returned]] = True
    rows = np.flatnonzero(affected[item])
    # By item and time, and a day's orders before its returns.
    places = (item[rows] * (step.max() + 1) + step[rows]) * 2 + returned[rows]
    rows = rows[stable_order(places)]
    left = _without_reversals(item[rows], step[rows], quantity[rows], reach)
    result = quantity.copy()
    result[rows] = left
    affected[:] = False
    affected[item[rows[left < 0]]] = True
    rows = rows[affected[item[rows]]]
    result[rows] = _last_in_first_out(item[rows], result[rows])
    return result


def stable_order(keys: Ints) -> Ints:
    """As a stable argsort of keys of 0 or more. Sorting values is several times quicker."""
    bits = len(keys).bit_length()
    if int(keys.max(initial=0)).bit_length() + bits > 62:
        return np.argsort(keys, kind="stable")
    packed = keys << bits
    packed |= np.arange(len(keys))
    packed.sort()
    packed &= (1 << bits) - 1
    return packed


def _without_reversals(item: Ints, step: Ints, quantity: Floats, reach: int) -> Floats:
    # Only the rows that hash like a return need sorting.
    hashes = ((np.abs(quantity).view(np.uint64) + item.view(np.uint64)) * MIXER >> 42).view(
        np.int64
    )
    of_a_return = np.zeros(2**22, dtype=bool)
    of_a_return[hashes[quantity < 0]] = True
    rows = np.flatnonzero(of_a_return[hashes])
    sizes, distinct = pd.factorize(np.abs(quantity[rows]))
    alike = item[rows] * len(distinct) + sizes
    order = stable_order(alike)
    rows, alike = rows[order], alike[order]
    before, after = rows[:-1], rows[1:]
    pairs = (alike[:-1] == alike[1:]) & (quantity[before] > 0) & (quantity[after] < 0)
    pairs &= step[after] - step[before] <= reach
    left = quantity.copy()
    left[before[pairs]] = left[after[pairs]] = 0
    return left


def _last_in_first_out(item: Ints, quantity: Floats) -> Floats:
    """Of the demand up to a row, the least running total from there on is never returned."""
    running = pd.Series(quantity).groupby(item, sort=False).cumsum()
    kept = running[::-1].groupby(item[::-1], sort=False).cummin().to_numpy()[::-1].clip(0)
    left = np.where(np.diff(item, prepend=-1) != 0, kept, np.diff(kept, prepend=0))
    # Sums of fractions leave rounding errors.
    left = np.where(np.abs(left - quantity) <= 1e-9 * quantity, quantity, left)
    return np.where(left > 1e-9 * np.abs(quantity), np.minimum(left, quantity.clip(0)), 0)
