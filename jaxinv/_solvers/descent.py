"""Local search for each part's policy of least value. It proves nothing."""

from collections.abc import Sequence

import numpy as np

from jaxinv._core.types import Floats, Ints
from jaxinv._solvers.neighbours import Neighbours, batches, possible_neighbours
from jaxinv._solvers.portfolio import Columns, Portfolio

_LEAST_GAIN = 1e-6  # relative
_MOST_STEPS = 40  # a fast mover could creep on for hundreds, for a trifle
_MEMORY = 3  # steps, whose sum is tried again
_REPEATS = np.array([1, 3, 9])
# How many of the best additions are paired with how many of the best removals.
QUICK_PAIRS = 2
_THOROUGH_PAIRS = 5
_LONG_STEPS = np.array([1 / 8, 1 / 2, 1, 3])  # times Newton's step
_LEAST_FOR_LONG_STEPS = 8  # units of stock


def descend(
    portfolio: Portfolio,
    multipliers: Floats,
    start: Columns,
    pairs: int = QUICK_PAIRS,
    most_steps: int = _MOST_STEPS,
) -> Columns:
    """Improve each policy of `start` by adding, dropping and shifting units, until none can be."""
    found = start.copy()
    for rows in batches(portfolio, start, moves_per_step(portfolio, pairs)):
        before = [start.policy[rows]] * _MEMORY
        for _ in range(most_steps):
            if not len(rows) or portfolio.out_of_time():
                break
            current = found.take(rows)
            least = np.minimum(current.value(multipliers) * (1 - _LEAST_GAIN), 1e300)
            improved, heading = np.zeros(len(rows), bool), current.policy - before[0]
            for tried in look_around(portfolio, multipliers, current, pairs, heading):
                value = tried.table(tried.columns.value(multipliers), np.inf)
                better = np.flatnonzero(value.min(axis=1, initial=np.inf) < least)
                best = tried.after(better, value[better].argmin(axis=1))
                for field, new in zip(found, best, strict=True):
                    field[rows[better]] = new
                least[better], improved[better] = best.value(multipliers), True
            rows, before = (
                rows[improved],
                [each[improved] for each in (*before[1:], current.policy)],
            )
    return found


def descend_from_several(
    portfolio: Portfolio, multipliers: Floats, starts: Sequence[Columns]
) -> Columns:
    """The best end of a wider descent from each start, for each part that has one."""
    ends = descend(portfolio, multipliers, Columns.join(starts).distinct(), _THOROUGH_PAIRS)
    ends = ends.by_part()
    return ends.take(ends.best_rows(ends.value(multipliers)))


def moves_per_step(portfolio: Portfolio, pairs: int) -> int:
    return 2 * len(portfolio.steps) + pairs**2


def look_around(
    portfolio: Portfolio,
    multipliers: Floats,
    current: Columns,
    pairs: int = QUICK_PAIRS,
    heading: Ints | None = None,
) -> list[Neighbours]:
    """Every single change, then the combinations that those make look promising.

    Going on along `heading`, [N, D], follows a narrow valley (a pattern move).
    """
    steps = portfolio.steps
    if not len(steps):
        return []
    singles = possible_neighbours(portfolio, current, np.concatenate([steps, -steps]))
    value = singles.table(singles.columns.value(multipliers), np.inf)
    gain = np.minimum(current.value(multipliers), 1e300)[:, None] - value
    up, down = np.split(gain, 2, axis=1)
    counts = [_shifts(up, down, pairs), _together(up, down)]
    stock = current.policy @ steps.T
    is_fast = stock.sum(axis=1) >= _LEAST_FOR_LONG_STEPS
    if is_fast.any():
        counts.append(_long_steps(up, down, stock) * is_fast[:, None, None])
    moves = (np.concatenate(counts, axis=1) @ steps.astype(float)).astype(int)
    if heading is not None and is_fast.any():
        moves = np.concatenate(
            [moves, (heading * is_fast[:, None])[:, None] * _REPEATS[:, None]], axis=1
        )
    return [singles, possible_neighbours(portfolio, current, moves)]


def _shifts(up: Floats, down: Floats, pairs: int) -> Floats:
    """From the best removals to the best additions. As below, in units of each step, [N, C, M]."""
    unit = np.eye(up.shape[1])
    adds, drops = (np.argsort(-gain, axis=1, kind="stable")[:, :pairs] for gain in (up, down))
    return (unit[adds][:, :, None] - unit[drops][:, None]).reshape(len(up), -1, len(unit))


def _together(up: Floats, down: Floats) -> Floats:
    """The best 2, 4, 8, ... changes that each gain, made at once."""
    gain, sign = np.maximum(up, down), np.where(up > down, 1.0, -1.0)
    rank = np.argsort(np.argsort(-gain, axis=1, kind="stable"), axis=1)
    gaining = (gain > 0).sum(axis=1)[:, None]
    lengths = 2 ** np.arange(1, (int(gaining.max(initial=1)) - 1).bit_length() + 1)
    lengths = np.where(gaining > lengths // 2, np.minimum(lengths, gaining), 0)
    return sign[:, None] * (rank[:, None] < lengths[..., None])


def _long_steps(up: Floats, down: Floats, stock: Ints) -> Floats:
    """Multiples of Newton's step, and of its share that only shifts stock, for fast movers.

    Where the value is all but straight, the step doubles or halves the stock instead.
    """
    gain, both = np.maximum(np.maximum(up, down), 0), np.isfinite(up + down)
    curvature = np.maximum(-np.where(both, up + down, 0), gain / (stock / 2 + 2) + 1e-300)
    newton = np.where(up > down, gain, -gain) / curvature
    ease = np.where(both, 1 / curvature.clip(1e-150), 0)
    share = ease / np.maximum(ease.sum(axis=1, keepdims=True), 1e-300)
    shift = newton - share * newton.sum(axis=1, keepdims=True)
    moves = np.stack([newton, shift], axis=1)[:, :, None] * _LONG_STEPS[:, None]
    moves = np.maximum(np.rint(moves).reshape(len(up), -1, up.shape[1]), -stock[:, None])
    return moves * (np.abs(moves).max(axis=2, keepdims=True) > 1)
