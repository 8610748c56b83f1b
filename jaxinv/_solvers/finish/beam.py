"""The cheapest plan within a list of policies, by dynamic programming over the parts.

Parts are decided in turn, the lumpiest first. A state is the cost and usage of the choices so far.
At any multipliers, the undecided parts' least values bound the cost of completing it, and the best
of many such bounds rules states out. If too many are left, those with the best estimate go on, and
the search is a beam search. It still proves the least bound among the states that it dropped.

Every step sorts a ragged list, so this runs on the host, like the integer solver that it relieves.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxinv._core.options import TARGET_ROUNDING
from jaxinv._core.types import Floats, Ints
from jaxinv._solvers.finish.completion import after_each, completion_of
from jaxinv._solvers.portfolio import Columns
from jaxinv._solvers.targets import Targets

_MOST_PAIRS = 2**20  # of a state and a policy, in one step
_CACHED_CELLS = 2**15  # 256 kB, which stay in the cache of one core
_SHORTLIST = 3  # times the width: states whose bound is worked out
_ESTIMATE_WEIGHT = 10  # in a state's rank, against its bound
_FADING = 4  # a part's size counts an alternative by exp(-reduced cost / (this * its swing))


class Found(NamedTuple):
    plan: Columns  # it misses a target, or costs more than the cutoff, if the search found no other
    bound: float  # no plan from the list meets the targets at less cost; at most the cutoff
    order: Ints  # the parts that had a choice, as they were decided
    choices: Ints  # [states, steps]: the rows of the list that the last states took, best first
    is_whole: bool  # whether some state came through all steps


def cheapest_choice(
    listed: Columns,
    targets: Targets,
    multipliers: Floats,
    cutoff: float,
    work: float,
    out_of_time: Callable[[], bool],
    depth: int | None = None,
) -> Found:
    """Search `listed`, which is sorted by part, for a plan that costs less than `cutoff`.

    `work` limits the states over all steps. Parts beyond `depth` keep their policy of least value.
    """
    base, reduced, swing = _beside_the_best(listed, targets, multipliers)
    dual = targets.dual(base.value(multipliers), multipliers)
    gap = cutoff - dual
    rows, starts, size = _by_step(listed.part, reduced, swing, gap)
    order = listed.part[rows[starts]]
    if not len(order):
        fits = (targets.over(base) <= TARGET_ROUNDING).all() and base.cost.sum() < cutoff
        return Found(base, base.cost.sum() if fits else cutoff, order, order[None], bool(fits))

    cost, usage, reduced = listed.cost[rows], listed.usage[rows] * targets.scale, reduced[rows]
    scaled, ends = targets.scaled(multipliers), np.append(starts[1:], len(rows))
    trial = _trial_multipliers(scaled, targets.scaled(targets.reach(multipliers, base)))
    steps = min(depth or len(order), len(order))
    least_values = np.vstack(
        [
            np.minimum.reduceat(some @ usage.T + cost, starts, axis=1)
            for some in np.array_split(trial, -(-len(trial) * len(rows) // _MOST_PAIRS))
        ]
    )
    least_values = after_each(least_values.T)[..., None]
    most_over = TARGET_ROUNDING - after_each(np.minimum.reduceat(usage, starts))[..., None]
    estimate = completion_of(reduced, usage, starts, size, scaled, min(gap, size[0]), steps)

    others = base.take(np.isin(base.part, order, invert=True))
    # States lie along the last axis, as NumPy is slow along a short one.
    spent, over, excess = others.cost.sum(keepdims=True), targets.over(others)[:, None], np.zeros(1)
    width, bound, trail = max(int(work / steps), 1), cutoff, []
    for step in range(steps):
        if out_of_time():
            bound = min(bound, dual + excess.min())
            break
        own = slice(starts[step], ends[step])
        count = own.stop - own.start
        if len(excess) > (room := max(_MOST_PAIRS // count, 1)):
            bound = min(bound, dual + excess[room:].min())
            over, excess = over[:, :room], excess[:room]
        total = excess[:, None] + reduced[own]
        guess = (total + estimate.after(step, over, usage[own])).ravel()
        pairs = (total.ravel() < gap).nonzero()[0]
        if len(pairs) > _SHORTLIST * width:
            pairs = pairs[np.argpartition(guess[pairs], _SHORTLIST * width)]
            bound = min(bound, dual + total.ravel()[pairs[_SHORTLIST * width :]].min())
            pairs = pairs[: _SHORTLIST * width]
        state, choice = np.divmod(pairs, count)
        row = own.start + choice
        now_spent = spent[state] + cost[row]
        now_over = over.take(state, axis=1) + usage[own].T.take(choice, axis=1)
        bounds = now_spent + _best_of(trial, now_over, least_values[step])
        fits = (now_over <= most_over[step]).all(axis=0) & (bounds < cutoff)
        alive = _undominated(fits.nonzero()[0], now_spent, now_over)
        if not len(alive):
            break
        rank = bounds[alive] + _ESTIMATE_WEIGHT * guess[pairs[alive]]
        alive = alive[np.argsort(rank if step + 1 < len(order) else now_spent[alive])]
        bound, alive = bounds[alive[width:]].min(initial=bound), alive[:width]
        spent, over = now_spent[alive], now_over.take(alive, axis=1)
        excess = total.ravel()[pairs[alive]]
        trail.append((state[alive], row[alive]))
    else:
        bound = min(bound, bounds[alive].min())

    chosen, at = np.zeros((len(trail), len(excess)), int), np.arange(len(excess))
    for step, (state, row) in reversed(list(enumerate(trail))):
        chosen[step], at = rows[row[at]], state[at]
    plan = base.replaced(listed.take(chosen[:, 0]))
    return Found(plan, bound, order, chosen.T, len(trail) == steps)


def _beside_the_best(
    listed: Columns, targets: Targets, multipliers: Floats
) -> tuple[Columns, Floats, Floats]:
    """The best policies, and each listed one's reduced cost and swing: its priced change in use."""
    value = listed.value(multipliers)
    rows = listed.best_rows(value)
    best = listed.take(rows)
    swing = np.abs(listed.usage - best.usage[listed.part]) @ targets.reach(multipliers, best)
    return best, np.maximum(value - value[rows][listed.part], 0), swing


def _by_step(part: Ints, reduced: Floats, swing: Floats, gap: float) -> tuple[Ints, Ints, Floats]:
    """The rows of the parts that have a choice, where each part starts, and its size.

    A part's size is the change in priced usage that its likeliest alternatives would bring.
    """
    within = reduced < gap
    has_choice = np.bincount(part, within) > 1
    rows = np.flatnonzero(within & has_choice[part])
    size = np.zeros(len(has_choice))
    likelihood = np.exp(-np.minimum(reduced[rows] / (_FADING * swing[rows] + 1e-200), 5))
    np.maximum.at(size, part[rows], swing[rows] * likelihood)
    rows = rows[np.argsort(-size[part[rows]], kind="stable")]
    starts = np.flatnonzero(np.diff(part[rows], prepend=-1))
    return rows, starts, size[part[rows[starts]]]


def _trial_multipliers(centre: Floats, reach: Floats) -> Floats:
    """Scaled multipliers at many distances from the centre: all together, and in other ratios."""
    rows = int(np.count_nonzero(reach))
    distances = np.geomspace(1e-3, 8, 24 if rows == 1 else 8)
    exponents = np.concatenate([[0], distances, -distances])[:, None] * np.ones(len(centre))
    if rows > 1:
        random, count = np.random.default_rng(0), 48 * min(rows, 3)
        directions = random.normal(size=(count, len(centre)))
        directions *= random.random(directions.shape) < random.uniform(1 / rows, 1.5, (count, 1))
        exponents = np.vstack([exponents, directions * np.geomspace(0.01, 3, count)[:, None]])
    return np.maximum(centre + reach * np.expm1(exponents) * np.where(exponents < 0, 1.02, 1), 0)


def _best_of(trial: Floats, over: Floats, least_values: Floats) -> Floats:
    """The highest bound on each state's completion, over the trial multipliers."""
    best, at_once = np.empty(over.shape[1]), max(_CACHED_CELLS // len(trial), 1)
    for first in range(0, len(best), at_once):
        values = trial @ over[:, first : first + at_once]
        values += least_values
        values.max(axis=0, out=best[first : first + at_once])
    return best


def _undominated(states: Ints, spent: Floats, over: Floats) -> Ints:
    """Without those that a cheaper one matches in every row, as far as one pass shows."""
    if len(states) < 2:
        return states
    states = states[spent[states].argsort(kind="stable")]
    over = over.take(states, axis=1)
    total = over.sum(axis=0)
    is_record = total <= np.minimum.accumulate(total)
    record = over.take(np.maximum.accumulate(is_record * np.arange(len(total)))[:-1], axis=1)
    beaten = (record <= over[:, 1:]).all(axis=0) | (over[:, :-1] <= over[:, 1:]).all(axis=0)
    return states[np.concatenate([[True], ~beaten])]
