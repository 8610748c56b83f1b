"""The order of a buy list's lines, what each gains, and the service after each."""

import numpy as np
import pandas as pd

from jaxinv._api import stock_changes
from jaxinv._api.margins import Effects, Margins, Score
from jaxinv._api.ranking import concave_slopes
from jaxinv._api.stock_changes import BUY, MOVE, SURPLUS, Changes
from jaxinv._core.network import Network
from jaxinv._core.types import Floats, Ints

# A purchase starts a new line where its units gain this many times less than its first did.
_FALL, _MOST_LINES = 4, 3
_SUMS = ("fill_rate", "wait", "backorders")  # the measures that follow from Effects
_FEWEST_CHECKS, _MOST_CHECKS, _CHECKED_CELLS = 8, 40, 500_000


def ranked(margins: Margins, owned: Ints, lines: Changes) -> tuple[Changes, dict[str, Floats]]:
    """Moves, purchases and surplus, each best first; and the columns that go with them."""
    network = margins.model.network
    moves, purchases, surplus = (lines.take(lines.action == each) for each in (MOVE, BUY, SURPLUS))
    moved, prices = moves.applied_to(owned), ranking_prices(network)
    purchase, steps = stock_changes.in_steps(network, purchases, prices)
    # Those that are no sums over the parts, if a result gives them.
    others = {t.measure: None for t in network.service_targets if t.measure not in _SUMS}
    if not margins.can_afford(steps.then(lines)):
        lines = _roughly_ranked(margins, owned, lines)
        useful = _within_plan(lines, margins.planned - moved)
        return lines, _checked(margins, owned, useful, ["fill_rate", *others])

    score = _distance_to_targets(margins, owned)
    lines = moves.then(_in_lines(margins, moved, purchase, steps, score)).then(surplus)
    useful, family = _within_plan(lines, margins.planned - moved), margins.family_of[lines.part]
    start, after = margins.at(owned, score), margins.after_all(owned, useful, score)
    change = after.less(_before(after, start, family))
    gain, action = -np.nan_to_num(change.score), lines.action
    gain /= abs(gain[action != SURPLUS].sum()) or abs(gain.sum()) or 1
    money = np.where(action == MOVE, 1, lines.units * prices[lines.part])
    merit = concave_slopes(3 * family + action, gain, money)
    order = np.lexsort((-merit, action))
    priced = (action != MOVE) & (network.parts.price[lines.part] > 0)
    return lines.take(order), {
        "gain": gain[order],
        "gain_per_money": np.where(priced, merit, np.nan)[order],
        **_running_service(network, start, change.take(order)),
        **_checked(margins, owned, useful.take(order), list(others)),
    }


def ranking_prices(network: Network) -> Floats:
    """All above 0. A part without a price gets one in proportion to its holding cost."""
    price, holding = network.parts.price, network.parts.holding_cost
    known = (price > 0) & (holding > 0)
    multiple = np.median(price[known] / holding[known]) if known.any() else 1
    price = np.where(np.isnan(price), np.nan_to_num(holding) * multiple, price)
    return np.where(price > 0, price, 1e-12 * price.min(where=price > 0, initial=1))


def _distance_to_targets(margins: Margins, owned: Ints) -> Score:
    """The targets that the owned stock misses, each measured in its own limit, summed.

    If it misses none they all count, and without any target the fill rate does.
    """
    limits, usage = margins.model.limits, np.nansum(margins.usage(owned), axis=0)
    counted = usage > limits if (usage > limits).any() else np.isfinite(limits)
    scale = np.where(limits > 0, limits, 1e-3 * usage)
    weights = counted / np.where(scale > 0, scale, np.inf)
    return lambda found: found.usage @ weights if counted.any() else found.unfilled


def _in_lines(
    margins: Margins, stock: Ints, purchase: Ints, steps: Changes, score: Score
) -> Changes:
    """Each purchase's steps joined until their gain falls off; each family's best first."""
    if not len(purchase):
        return steps
    need = (margins.planned - stock)[steps.part, steps.destination]
    after = margins.after_each(stock, steps._replace(units=np.minimum(steps.units, need)), score)
    is_first, family = np.diff(purchase, prepend=-1) > 0, margins.family_of[steps.part]
    start = margins.at(stock, score).take(family[is_first])
    gain = np.nan_to_num(_before(after, start, purchase).score - after.score)
    units = np.where(is_first, steps.units, np.diff(steps.units, prepend=0))
    slope = concave_slopes(
        purchase, gain, units * ranking_prices(margins.model.network)[steps.part]
    )
    falls = slope[is_first][purchase, None] / _FALL ** np.arange(1, _MOST_LINES)
    line = purchase * _MOST_LINES + (slope[:, None] < falls).sum(axis=1)
    firsts = np.flatnonzero(np.diff(line, prepend=-1))
    lines = steps.take(firsts)._replace(units=np.add.reduceat(units, firsts))
    return lines.take(np.lexsort((-slope[firsts], family[firsts])))


def _roughly_ranked(margins: Margins, owned: Ints, lines: Changes) -> Changes:
    """By how much shorter a line's own shelf runs today than under the plan, for the money."""
    network = margins.model.network

    def shortage(stock: Ints) -> Floats:
        plan = margins.evaluate(stock).plan
        short = plan.get("backorders", network.location_rate.ravel() * (1 - plan["fill_rate"]))
        return np.nan_to_num(short.to_numpy(float)).reshape(owned.shape)

    gain = (shortage(owned) - shortage(margins.planned))[lines.part, lines.location]
    money = np.where(lines.action == MOVE, 1, lines.units * ranking_prices(network)[lines.part])
    return lines.take(np.lexsort((-gain / money, lines.action)))


def _within_plan(lines: Changes, need: Ints) -> Changes:
    """Units that only fill a pack or a minimum order are not reordered, so they gain nothing."""
    cells, bought = [lines.part, lines.location], lines.units * (lines.action == BUY)
    before = pd.Series(bought).groupby(cells).cumsum().to_numpy() - bought
    useful = np.clip(need[*cells] - before, 0, bought)
    return lines._replace(units=lines.units - bought + useful)


def _before(after: Effects, start: Effects, runs: Ints) -> Effects:
    """For each step, the effects after the last one of its run, or else that run's `start`."""
    last = pd.Series(np.arange(len(runs))).groupby(runs).shift(fill_value=-1).to_numpy()
    return Effects._make(np.where(last < 0, start.take(runs), after.take(last)))


def _running_service(network: Network, start: Effects, change: Effects) -> dict[str, Floats]:
    demand, measures = network.rate.sum() or 1, {target.measure for target in network.targets}
    unfilled = start.unfilled.sum() + change.unfilled.cumsum()
    waiting = np.maximum(start.waiting.sum() + change.waiting.cumsum(), 0)
    others = {"wait": waiting / demand, "backorders": waiting}
    return {"fill_rate": np.clip(1 - unfilled / demand, 0, 1)} | {
        name: values for name, values in others.items() if name in measures
    }


def _checked(margins: Margins, owned: Ints, lines: Changes, keys: list[str]) -> dict[str, Floats]:
    """These figures of the whole plan after some of the lines, and NaN after the others."""
    count = len(lines.part)
    if not (keys and count):
        return {}
    checks = np.clip(_CHECKED_CELLS // owned.size, _FEWEST_CHECKS, _MOST_CHECKS)
    before_surplus = max(int(np.count_nonzero(lines.action != SURPLUS)), 1)
    ends = np.union1d(np.linspace(1, count, checks).round().astype(np.int64), before_surplus)
    columns = {key: np.full(count, np.nan) for key in keys}
    for end in ends:
        result = margins.evaluate(lines.take(slice(end)).applied_to(owned))
        for key in keys:
            columns[key][end - 1] = getattr(result, key, None)
    return columns
