"""Each part's best policy at given prices, and all policies near the best.

Given the depot's stock, a policy's value is a sum of one term for each base (Axsäter, 1990). Values
are in units of the part's holding cost.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxinv._core.ragged import ranges
from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._models.two_echelon.bases import Bases, BaseTerms

_MOST_TRIALS_PER_POLICY = 64
_HALVINGS = 7
_LEAST_UNIT_COST = 1e-9  # below this share of the true one, more stock changes next to nothing


class _Choices(NamedTuple):
    """Stocks other than the best one that a base could hold, one to an element."""

    base: Ints
    row: Ints  # which part and depot stock
    stock: Ints
    extra: Floats  # what it adds to the value


def best_policies(bases: Bases, terms: BaseTerms, near: Ints | None = None) -> tuple[Ints, Floats]:
    """The best policies, and a value that no policy goes below; inf if it is the best one's own.

    With the depot stocks of some policies `near`, a long search only looks around those, and its
    bound is -inf.
    """
    nearby = None if near is None else bases.nearby_values(terms, near)
    values = bases.depot_values(terms, None) if nearby is None else nearby
    assert values is not None
    first = np.searchsorted(values.row, np.arange(len(terms.part)))
    entries = np.flatnonzero(values.value == np.minimum.reduceat(values.value, first)[values.row])
    chosen = entries[np.searchsorted(entries, first)]
    others = values.value.copy()
    others[chosen] = np.inf
    bound = np.minimum.reduceat(others, first) - values.error
    return bases.best_bases(terms, values.stock[chosen]), np.where(nearby is None, bound, -np.inf)


def proven_policies(
    bases: Bases, terms: BaseTerms, near: Ints, out_of_time: Callable[[], bool]
) -> tuple[Ints, Floats]:
    """As `best_policies`. Parts that time runs out for get a short search and a quick bound."""
    policies, bound = np.empty_like(terms.least), np.empty(len(terms.part))
    left = np.ones(len(bound), bool)
    for rows in bases.portions(terms):
        if out_of_time():
            break
        policies[rows], bound[rows] = best_policies(bases, terms.take(rows))
        left[rows] = False
    if len(rows := np.flatnonzero(left)):
        policies[rows], found = best_policies(bases, terms.take(rows), near[rows])
        bound[rows] = np.maximum(found, bases.least_values(terms.take(rows)))
    return policies, bound


def with_least_total(bases: Bases, terms: BaseTerms, total: Ints) -> tuple[Ints, Floats]:
    """For parts whose best policy holds less than `total`: one that holds no more, and a bound.

    Let stock cost only a share c of its true cost, and charge the rest on `total` units. For any
    c from 0 to 1, no policy that holds `total` or more has a lower value than the best one then.
    """
    low, high = np.full(len(total), np.log(_LEAST_UNIT_COST)), np.zeros(len(total))
    policies, bound = terms.least.copy(), total.astype(float)
    for _ in range(_HALVINGS):
        # The share that matters is mostly near 1, so the halving leans to that end.
        middle = -(((np.sqrt(-low) + np.sqrt(-high)) / 2) ** 2)
        share = np.exp(middle)
        cheaper = terms._replace(
            backorder_price=terms.backorder_price / share[:, None],
            stockout_penalty=terms.stockout_penalty / share[:, None],
        )
        found, others = best_policies(bases, cheaper)
        value = found[:, 0] + cheaper.base_values(found, bases.measures(terms.part, found)).sum(
            axis=1
        )
        bound = np.maximum(bound, share * np.minimum(value, others) + (1 - share) * total)
        fits = found.sum(axis=1) <= total
        policies[fits] = found[fits]
        low, high = np.where(fits, low, middle), np.where(fits, middle, high)
    return policies, bound


def policies_within(
    bases: Bases, terms: BaseTerms, has_demand: Bools, ceiling: Floats, most: int
) -> tuple[Ints, Ints] | None:
    """Rows and policies that include all of a value up to `ceiling`, or None if too many.

    Policies with more than the least stock at a base without demand are left out, and so are those
    with more than ample stock at the depot.
    """
    values = bases.depot_values(terms, ceiling) if np.isfinite(ceiling).all() else None
    if values is None:
        return None
    slack = (ceiling + 2 * values.error)[values.row] - values.value
    entries = np.flatnonzero(slack >= 0)
    if not 0 < len(entries) <= most:
        return None if len(entries) else (entries, terms.least[:0])
    values = values._replace(row=values.row[entries], stock=values.stock[entries])
    own, slack = terms.take(values.row), slack[entries]
    best = bases.best_bases(own, values.stock)
    choices = _choices(bases, own, best, has_demand[values.row], slack, most)
    found = None if choices is None else _combine(best[:, 1:], choices, slack, most)
    if found is None:
        return None
    source, stock = found
    return values.row[source], np.column_stack([values.stock[source], stock])


def _choices(
    bases: Bases, terms: BaseTerms, best: Ints, has_demand: Bools, slack: Floats, most: int
) -> _Choices | None:
    """A base's value is at least its stock, which ends the list of stocks to try."""
    least = terms.base_values(best, bases.measures(terms.part, best))
    highest = np.minimum(least + slack[:, None], terms.most[:, 1:]).astype(np.int64)
    lowest = terms.least[:, 1:]
    counts = np.where(has_demand, highest - lowest, 0).max(axis=1) + 1
    if counts.sum() > _MOST_TRIALS_PER_POLICY * most:
        return None
    rows = np.repeat(np.arange(len(counts)), counts)
    stock = lowest[rows] + ranges(counts)[:, None]
    tried = np.column_stack([best[rows, 0], np.minimum(stock, np.maximum(highest, lowest)[rows])])
    own = terms.take(rows)
    extra = own.base_values(tried, bases.measures(own.part, tried)) - least[rows]
    allowed = (extra <= slack[rows, None]) & (stock <= highest[rows]) & (stock != best[rows, 1:])
    row, base = np.nonzero(allowed & has_demand[rows])
    if len(best) + len(row) > most:
        return None
    return _Choices(base, rows[row], stock[row, base], np.maximum(extra[row, base], 0))


def _combine(best: Ints, choices: _Choices, slack: Floats, most: int) -> tuple[Ints, Ints] | None:
    """Every choice of one stock per base whose extras fit the slack: source rows, and stocks."""
    source, stock = np.arange(len(best)), best
    for base in range(best.shape[1]):
        here = np.flatnonzero(choices.base == base)
        # Complex numbers sort by real part and then imaginary: by row, and then by extra.
        keys = choices.row[here] + 1j * choices.extra[here]
        order = np.argsort(keys)
        here, keys = here[order], keys[order]
        first = np.searchsorted(keys.real, source)
        counts = np.searchsorted(keys, source + 1j * slack, side="right") - first
        if len(source) + counts.sum() > most:
            return None
        parent = np.repeat(np.arange(len(source)), counts)
        choice = here[(first - np.cumsum(counts) + counts)[parent] + np.arange(len(parent))]
        changed = stock[parent]
        changed[:, base] = choices.stock[choice]
        source, stock = np.concatenate([source, source[parent]]), np.vstack([stock, changed])
        slack = np.concatenate([slack, slack[parent] - choices.extra[choice]])
    return source, stock
