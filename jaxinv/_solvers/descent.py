"""Local search for each part's policy of least value. It proves nothing."""

from collections.abc import Sequence

import numpy as np

from jaxinv._core.types import Floats, Ints
from jaxinv._solvers.neighbours import batches, neighbours
from jaxinv._solvers.portfolio import Columns, Portfolio

_LEAST_GAIN = 1e-9  # relative; smaller gains are within an evaluator's tolerance
# How many of the best additions are paired with how many of the best removals.
_QUICK_PAIRS = 3
_THOROUGH_PAIRS = 8


def descend(
    portfolio: Portfolio, multipliers: Floats, start: Columns, pairs: int = _QUICK_PAIRS
) -> Columns:
    """Improve each policy of `start` by adding, dropping and shifting units, until none can be."""
    found = start.copy()
    steps = portfolio.steps
    for rows in batches(portfolio, start, 2 * len(steps) + pairs**2):
        while len(rows):
            current = found.take(rows)
            better = _best_nearby(portfolio, multipliers, current, pairs)
            value = current.value(multipliers)
            improved = better.value(multipliers) < np.minimum(value * (1 - _LEAST_GAIN), 1e300)
            rows = rows[improved]
            for field, new in zip(found, better.take(improved), strict=True):
                field[rows] = new
    return found


def descend_from_several(
    portfolio: Portfolio, multipliers: Floats, starts: Sequence[Columns]
) -> Columns:
    """The best end of a wider descent from each start. All starts are for the same parts."""
    ends = descend(portfolio, multipliers, Columns.join(starts), _THOROUGH_PAIRS).by_part()
    return ends.take(ends.best_rows(ends.value(multipliers)))


def _best_nearby(
    portfolio: Portfolio, multipliers: Floats, current: Columns, pairs: int
) -> Columns:
    """Try every single change, then the combinations that those make look promising."""
    count = len(current.part)
    singles = np.concatenate([portfolio.steps, -portfolio.steps])
    first = neighbours(portfolio, current, singles)
    value = first.value(multipliers).reshape(count, -1)
    gain = np.minimum(current.value(multipliers), 1e300)[:, None] - value
    second = neighbours(portfolio, current, _combinations(singles, gain, pairs))
    rows = np.arange(count)
    other = second.value(multipliers).reshape(count, -1)
    single = first.take(rows * value.shape[1] + value.argmin(axis=1))
    combined = second.take(rows * other.shape[1] + other.argmin(axis=1))
    return Columns.join([single, combined]).take(rows + count * (other.min(1) < value.min(1)))


def _combinations(singles: Ints, gain: Floats, pairs: int) -> Ints:
    """Moves [N, C, D]: shifts between the best additions and removals, and many gains at once.

    A combination that repeats an earlier one is made invalid, so that it is not evaluated.
    """
    steps = len(singles) // 2
    adds = np.argsort(-gain[:, :steps], axis=1, kind="stable")[:, :pairs]
    drops = steps + np.argsort(-gain[:, steps:], axis=1, kind="stable")[:, :pairs]
    shifts = (singles[adds][:, :, None] + singles[drops][:, None]).reshape(
        len(gain), -1, singles.shape[1]
    )
    ranked = np.argsort(-gain, axis=1, kind="stable")
    helps = np.take_along_axis(gain, ranked, axis=1) > 0
    lengths = 2 ** np.arange(1, int(np.log2(2 * steps)) + 1)
    together = np.cumsum(singles[ranked] * helps[..., None], axis=1)[:, lengths - 1]
    together[~helps[:, lengths // 2]] = np.iinfo(np.int32).min
    return np.concatenate([shifts, together], axis=1)
