"""Plans that follow each other, replayed: their service, purchases, stock and changes."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from jaxinv._backtest.comparison import Trial, plans_table
from jaxinv._backtest.replay import Levels, Replay
from jaxinv._core.types import Floats

FROZEN = "frozen"  # the first run's plan, never changed
TOTALS = ("changed_share", "purchase", "mean_on_hand_value")


def replayed_over_time(
    replay: Replay, starts: Sequence[int], rules: Mapping[str, tuple[float, Sequence[Levels]]]
) -> tuple[Trial, pd.DataFrame, pd.DataFrame]:
    """Each rule has its promise and its levels from each of `starts` on.

    Gives the first rule's trial, a row for each rule, and a row for each rule and period.
    """
    network, history, first = replay.network, replay.history, starts[0]
    price, lengths = np.nan_to_num(network.parts.price), np.diff(history.edges)[first:]
    price = price if price.any() else price + np.nan
    trials, totals, courses = [], [], []
    for rule, (promised, plans) in rules.items():
        achieved, course = replay.over_time(plans)
        trials.append(Trial(rule, promised, plans[0], achieved))
        changes = [_changed(replay, *pair).mean() for pair in pairwise(plans)]
        changed = np.full(len(lengths), np.nan)
        changed[np.array(starts[1:], int) - first] = changes
        purchase, on_hand = price @ course.bought, price @ course.on_hand
        mean_change = np.mean(changes) if changes else 0.0
        totals.append((mean_change, purchase.sum(), np.average(on_hand, weights=lengths)))
        columns = {
            "rule": rule,
            "period": history.period_names[first:],
            "fill_rate_achieved": course.filled / np.where(course.asked > 0, course.asked, np.nan),
            "changed_share": changed,
            "purchase": purchase,
            "on_hand_value": on_hand,
        }
        courses.append(pd.DataFrame(columns))
    table = plans_table(network, trials).join(pd.DataFrame(totals, columns=list(TOTALS)))
    return trials[0], table, pd.concat(courses, ignore_index=True)


def _changed(replay: Replay, old: Levels, new: Levels) -> Floats:
    """1 for each level that differs, [P, L]."""
    network, reserves = replay.network, np.abs(old.reserve - new.reserve)
    reserves = reserves if network.declaration.tree else network.by_location(reserves)
    return np.sign(np.abs(old.stock - new.stock) + np.abs(old.lot - new.lot) + reserves)
