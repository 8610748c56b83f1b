"""Many parts add stock at once, each by its own best marginal ratio."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from jaxinv._core.types import Floats, Ints
from jaxinv._solvers.marginal.next_units import NextUnits
from jaxinv._solvers.neighbours import batches
from jaxinv._solvers.portfolio import Columns, Portfolio
from jaxinv._solvers.scores import score_of, shortfall_closed, tied_for_best

_LOOKAHEAD_ROWS = 4096  # policies, so that a few climbers still fill a call
FAST_MOVER = 512  # units above `start`, from which a part climbs in strides
_FIRST_STRIDES = 32  # in which it would cover the stock that it has
_REFINEMENT = 16  # by which strides shorten; going back two costs 32 of the next

# How far each row's usage is over its limit, [N, R] or [R], with these policies in place.
Over = Callable[[Columns], Floats]


class Climb(NamedTuple):
    """Steps by falling rank, and so in order within each part."""

    after: Columns
    usage_change: Floats
    rank: Floats  # the least score on the part's way up to and including this step
    next_score: Floats  # for each starting policy, the score of the first step not taken


def coarse_to_fine(portfolio: Portfolio, plan: Columns) -> Iterator[int]:
    """Each `fineness` at which to climb from `plan`, which the caller updates in place.

    Between two, fast movers go back by two strides at each step. The last is unit by unit.
    """
    fineness = _FIRST_STRIDES
    while True:
        yield fineness
        strides = _strides(portfolio, plan, fineness)
        fast = np.flatnonzero(strides > 1)
        if not len(fast) or (portfolio.out_of_time() and portfolio.meets_targets(plan)):
            return
        back = plan.policy[fast] - 2 * strides[fast, None] * portfolio.steps.sum(axis=0)
        plan.update(portfolio.columns(fast, np.maximum(back, portfolio.start[fast])))
        fineness *= _REFINEMENT


def climb(
    known: NextUnits, start: Columns, over: Over | None, fineness: int, threshold: float = 0
) -> Climb:
    """Each part takes its best step while that scores above 0 and at least `threshold`.

    The score is the fall in usage over the limits per extra cost; without `over`, the saving.
    """
    portfolio, next_score = known.portfolio, np.zeros(len(start.part))
    taken = [(start.take(slice(0)), start.usage[:0], start.cost[:0])]
    for rows in batches(portfolio, start, len(portfolio.steps)):
        current, rank = start.take(rows), np.full(len(rows), np.inf)
        heading, streak = np.zeros(len(rows), int), np.zeros(len(rows), int)
        while len(rows) and not portfolio.out_of_time():
            # A part that keeps taking the same step is evaluated that many steps ahead at once.
            room = _LOOKAHEAD_ROWS // (len(rows) * len(portfolio.steps))
            ahead = max(min(room, streak.min(), FAST_MOVER // 8), 1)
            strides = _strides(portfolio, current, fineness)
            if ahead > 1:
                onward = (strides[:, None] * portfolio.steps[heading])[:, None]
                policies = current.policy[:, None] + onward * np.arange(ahead)[:, None]
                parts = np.repeat(current.part, ahead)
                current = portfolio.columns(parts, policies.reshape(len(parts), -1))
            after, score, move = _best_steps(known, current, np.repeat(strides, ahead), over)
            score, move = score.reshape(-1, ahead), move.reshape(-1, ahead)
            turns = move != heading[:, None]
            good = (score >= threshold) & (score > 0) & (np.cumsum(turns, axis=1) == turns)
            good = np.logical_and.accumulate(good, axis=1)
            ranks = np.minimum(np.minimum.accumulate(score, axis=1), rank[:, None])
            kept = np.flatnonzero(good)
            steps = after.take(kept)
            taken.append((steps, steps.usage - current.usage[kept], ranks[good]))
            next_score[rows] = np.maximum(score[:, 0], 0)
            length = good.sum(axis=1)
            going = np.flatnonzero(length)
            last = going, length[going] - 1
            streak = np.where(turns[last], 1, streak[going] + length[going])
            rows, rank, heading = rows[going], ranks[last], move[last]
            current = after.take(going * ahead + last[1])
    all_steps, changes, step_ranks = zip(*taken, strict=True)
    after, rank = Columns.join(all_steps), np.concatenate(step_ranks)
    order = np.lexsort((after.part, -rank))
    return Climb(after.take(order), np.concatenate(changes)[order], rank[order], next_score)


def _strides(portfolio: Portfolio, current: Columns, fineness: int) -> Ints:
    units = (current.policy - portfolio.start[current.part]) @ portfolio.steps.sum(axis=0)
    is_fast = (units >= FAST_MOVER) | (fineness > _FIRST_STRIDES)
    return np.where(is_fast, np.maximum(units // fineness, 1), 1)


def _best_steps(
    known: NextUnits, current: Columns, strides: Ints, over: Over | None
) -> tuple[Columns, Floats, Ints]:
    """For each policy: where its best step leads, that step's score, and which step it is."""
    cost, usage = known.after(current, strides)
    gain = np.zeros(cost.shape)
    if over is not None:
        gain = shortfall_closed(over(current)[..., None, :], usage - current.usage[:, None])
    with np.errstate(invalid="ignore"):  # a step ahead may lie beyond a limit on stock
        scores = score_of(cost - current.cost[:, None], gain, over is None)
    best = scores.max(axis=1, keepdims=True)
    tied = tied_for_best(scores, best)
    turn = current.part % tied.sum(axis=1)
    rows, move = np.arange(len(turn)), (np.cumsum(tied, axis=1) <= turn[:, None]).sum(axis=1)
    policy = current.policy + strides[:, None] * known.portfolio.steps[move]
    return Columns(current.part, policy, cost[rows, move], usage[rows, move]), best[:, 0], move
