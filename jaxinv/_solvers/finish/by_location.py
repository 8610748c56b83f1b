"""A lower bound for a depot and its bases, that heeds each base's whole units.

Given the depot's stock, each base is a knapsack of its own. Let each choose the depot's stock too,
and pay a share of its cost. The sum of their optima is a lower bound for any shares that add up.
A sweep over the parts moves the shares until all bases agree on what each depot stock would cost.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jaxinv._core.options import TARGET_ROUNDING
from jaxinv._core.types import Floats, Ints
from jaxinv._solvers.dual import DualSearch

_CELLS = 4000  # of a row's limit; usage is rounded down to them
_LISTED = 32  # options of one part at one base; any other may take any usage
_SWEEPS = 8  # a few seconds at the largest size below
_MOST_POLICIES, _MOST_POINTS = 200_000, 1000  # a sweep takes about 0.3 s for 1,000 parts at bases
_AMPLE = 10**6  # a depot stock that never runs out


class _Options(NamedTuple):
    """Of one part, [bases, depot stocks, base stocks]."""

    value: Floats  # cost, plus the price of the cells
    cells: Ints


def bound_by_location(search: DualSearch, bases: Ints, rows: Ints, depot: Ints) -> float:
    """`bases` and `depot` are steps of stock, and `rows` has each base's own row."""
    portfolio, stock = search.portfolio, search.plan.policy
    tops = np.column_stack([stock @ depot, (stock @ bases.T).max(axis=1)])
    tops += 3 + tops // [2, 4]  # where the lists of stocks end
    policy_count = (tops + 1).prod(axis=1).sum() * len(bases)
    if policy_count > _MOST_POLICIES or len(tops) * len(bases) > _MOST_POINTS:
        return 0.0
    cell = portfolio.limits[rows] * (1 + 10 * TARGET_ROUNDING) / _CELLS
    price, parts = search.multipliers[rows] * cell, []
    for part, (top, top_of_base) in enumerate(tops):
        at_depot = np.append(np.arange(top + 1), _AMPLE)[:, None, None] * depot
        policies = at_depot + np.arange(top_of_base + 1)[:, None] * bases[:, None, None]
        found = portfolio.columns(
            np.full(policies[..., 0].size, part), policies.reshape(-1, len(depot))
        )
        cost = found.cost.reshape(policies.shape[:3])[:, :-1]
        usage = found.usage.reshape(*policies.shape[:3], -1)[range(len(bases)), ..., rows]
        # The last stock of each list stands for all above it, which cost more and use no less.
        usage = np.delete(usage, top, axis=1)
        usage[..., -1] = 0
        cells = np.minimum(usage / cell[:, None, None], _CELLS + 1).astype(int)
        value = cost - cost[..., :1] * (1 - 1 / len(bases)) + price[:, None, None] * cells
        least = value.min(axis=2, keepdims=True)
        parts.append(_Options(value - least + least.mean(axis=0), cells))

    # What the parts before one, and those after it, come to at each number of cells in use.
    first = np.where(np.arange(_CELLS + 1) == 0, 0.0, np.inf) + np.zeros((len(bases), 1))
    last = -np.outer(price, np.arange(_CELLS + 1))
    before, after, bound = first, last[:, ::-1], 0.0
    ahead = [after]
    for options in parts[:0:-1]:
        ahead.append(_with(ahead[-1], *_listed(options)[1:]))
    for _ in range(_SWEEPS):
        behind = [before]
        for options in parts:
            if portfolio.out_of_time():
                return bound
            _agree(options, behind[-1], ahead.pop()[:, ::-1])
            behind.append(_with(behind[-1], *_listed(options)[1:]))
        bound = max(bound, float((behind.pop() + after[:, ::-1]).min(axis=1).sum()))
        ahead, parts, before, after = behind, parts[::-1], after, before
    return bound


def _listed(options: _Options) -> tuple[Ints, Floats, Ints, Floats]:
    """Each base's best options: their places, values and cells; and the next best value."""
    bases = len(options.value)
    order = np.argsort(options.value.reshape(bases, -1), axis=1)[:, : _LISTED + 1]
    value = np.take_along_axis(options.value.reshape(bases, -1), order, 1)
    cells = np.take_along_axis(options.cells.reshape(bases, -1), order, 1)
    return order[:, :-1], value[:, :-1], cells[:, :-1], value[:, -1]


def _shifted(values: Floats, cells: Ints) -> Floats:
    """[bases, options, cells]: each base's `values`, so many cells further on."""
    padded = np.pad(values, ((0, 0), (_CELLS + 1, 0)), constant_values=np.inf)
    windows = sliding_window_view(padded, _CELLS + 1, axis=1)
    return windows[np.arange(len(values))[:, None], _CELLS + 1 - cells]


def _with(values: Floats, value: Floats, cells: Ints, unlisted: Floats) -> Floats:
    """One step of the dynamic programme."""
    totals = _shifted(values, cells)
    totals += value[..., None]
    return np.minimum(totals.min(axis=1), np.minimum.accumulate(values, axis=1) + unlisted[:, None])


def _agree(options: _Options, behind: Floats, ahead: Floats) -> None:
    """Give every base the mean of their optima at each depot stock. The shares' sum stays."""
    order, value, cells, _ = _listed(options)
    totals = (
        options.value + (np.minimum.accumulate(behind, axis=1) + ahead).min(axis=1)[:, None, None]
    )
    listed = _shifted(behind, cells)
    listed += ahead[:, None]
    np.put_along_axis(totals.reshape(len(totals), -1), order, value + listed.min(axis=2), 1)
    optima = totals.min(axis=2, keepdims=True)
    options.value[:] += optima.mean(axis=0) - optima
