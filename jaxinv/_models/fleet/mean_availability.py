"""A target on the availability of several locations together.

With u the groundings of the locations and w their shares of the systems, it asks that
sum of w exp(-u) be at least the limit. That is no linear row, and the plans that meet it are not
a convex set. But exp(-u) lies above its tangents and below its chords. So a plan that meets a row
of tangents meets the target, and a bound that holds under a row of chords holds for the target.
"""

import copy
import heapq
import itertools
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxinv._core.options import OPTIMAL_GAP, TARGET_ROUNDING, Options
from jaxinv._core.types import Floats
from jaxinv._models.fleet.bounds.concave import OF_MEAN, chords
from jaxinv._models.fleet.bounds.relaxation import Curved, reference_of, relax
from jaxinv._models.fleet.structure.families import take
from jaxinv._models.fleet.structure.grounding import grounding_slope
from jaxinv._models.fleet.structure.pipelines import ratio
from jaxinv._models.fleet.terms import GROUNDING
from jaxinv._solvers import methods
from jaxinv._solvers.outcome import Conflict, Outcome
from jaxinv._solvers.portfolio import Columns

if TYPE_CHECKING:
    from jaxinv._models.fleet.model import FleetModel

_MOST_TANGENTS = 3
_LEAST_GAIN = 2e-3  # of the cost, that a further tangent must promise
_USUAL_INTERVALS = 24
_MOST_INTERVALS = 400


class Mean(NamedTuple):
    row: int
    limit: float
    weights: Floats  # [L]
    in_scope: Floats  # [Q]: 1 for the members that count

    def groundings(self, grounding: Floats) -> Floats:
        return self.in_scope @ grounding

    def availability(self, grounding: Floats) -> float:
        return float(self.weights @ np.exp(-self.groundings(grounding)))


def means_of(model: "FleetModel") -> list[Mean]:
    means = []
    for row in np.flatnonzero(model.on_systems & np.isfinite(model.limits)).tolist():
        weights = model.rows.on_groups[GROUNDING][:, row]
        if np.count_nonzero(weights) > 1:
            in_scope = model.rows.on_parts[model.fleet.whole.parts, row]
            means.append(Mean(row, model.targets[row].limit, weights, in_scope))
    return means


class _Tried(NamedTuple):
    outcome: Outcome
    plan: Columns  # with the usage of the model's own rows
    groundings: Floats  # [means, L]
    cost: float  # inf if a target is missed


def solve(model: "FleetModel", options: Options) -> Outcome:
    """The model's own rows are the tangents at which all locations just reach the limit."""
    best = _tried(model, model, options)
    for _ in range(_MOST_TANGENTS if options.method not in ("greedy", "item") else 0):
        tangents = _with_lines(model, best.groundings, best.groundings, best.outcome.multipliers)
        if tangents is None or options.out_of_time() or not _promises(model, best):
            break
        if (tried := _tried(model, tangents, options)).cost >= best.cost:
            break
        best = tried
    outcome = best.outcome._replace(plan=best.plan, history=(), conflict=None)
    if best.cost == np.inf:
        missed = np.flatnonzero(best.plan.usage.sum(axis=0) > model.limits)
        outcome = outcome._replace(conflict=Conflict(tuple(missed.tolist()), proven=False))
    elif outcome.lower_bound is None or outcome.multipliers is None:
        return outcome
    bound = 0.0 if best.cost == np.inf else _bound(model, best)
    if model.pricer.small.all() and options.method == "auto":
        best, bound = _by_intervals(model, best, bound, options)
    if best.cost == np.inf:
        return outcome._replace(lower_bound=None, bound_estimate=None)
    estimate = min(outcome.bound_estimate or outcome.lower_bound or 0, best.cost)
    return Outcome(
        best.plan,
        min(bound, best.cost),
        estimate if estimate > bound else None,
        outcome.multipliers,
    )


def _tried(model: "FleetModel", lined: "FleetModel", options: Options) -> _Tried:
    outcome, whole = methods.solve(lined, options), model.fleet.whole
    service = model.evaluator_of(whole, model.policies.stock(whole, outcome.plan.policy))
    plan = outcome.plan._replace(usage=model.usage(whole, service))
    met = plan.usage.sum(axis=0) <= model.limits * (1 + TARGET_ROUNDING)
    for mean in model.means:
        shortfall = 1 - mean.availability(service.grounding)
        met[mean.row] = shortfall <= (1 - mean.limit) * (1 + TARGET_ROUNDING)
    groundings = np.array([mean.groundings(service.grounding) for mean in model.means])
    return _Tried(outcome, plan, groundings, float(plan.cost.sum()) if met.all() else np.inf)


def _promises(model: "FleetModel", best: _Tried) -> bool:
    if best.cost == np.inf or best.outcome.multipliers is None:
        return True
    gain = sum(
        best.outcome.multipliers[mean.row] * (mean.weights @ np.exp(-at) / mean.limit - 1)
        for mean, at in zip(model.means, best.groundings, strict=True)
    )
    return bool(gain > _LEAST_GAIN * best.cost)


def _with_lines(
    model: "FleetModel", low: Floats, high: Floats, multipliers: Floats | None
) -> "FleetModel | None":
    """With exp(-u) replaced by its chords from `low` to `high`. None if no plan meets those."""
    lined, weights = copy.copy(model), model.rows.on_groups[GROUNDING].copy()
    width = np.maximum(high - low, 1e-300)
    slopes = np.exp(-low) * -np.expm1(-width) / width
    lined.limits = model.limits.copy()
    for mean, start, slope in zip(model.means, low, slopes, strict=True):
        total = float(mean.weights @ slope) or 1
        weights[:, mean.row] = mean.weights * slope / total
        lined.limits[mean.row] = (
            mean.weights @ (np.exp(-start) + slope * start) - mean.limit
        ) / total
    lined.rows = model.rows._replace(on_groups={**model.rows.on_groups, GROUNDING: weights})
    lined.guess = multipliers
    return lined if (lined.limits > 0).all() else None


def _by_intervals(
    model: "FleetModel", best: _Tried, bound: float, options: Options
) -> tuple[_Tried, float]:
    """Branch and bound on the groundings, for a fleet so small that each solve takes moments."""
    gap = max(options.gap or 0, OPTIMAL_GAP)
    weights = np.array([mean.weights for mean in model.means])
    limits = np.array([[mean.limit] for mean in model.means])
    turn, unsettled = itertools.count(), np.inf
    waiting = [(bound, next(turn), 0 * weights, np.full(weights.shape, np.inf))]
    for _ in range(_USUAL_INTERVALS if options.gap is None else _MOST_INTERVALS):
        if not waiting or waiting[0][0] * (1 + gap) >= best.cost or options.out_of_time():
            break
        bound, _, low, high = heapq.heappop(waiting)
        # No location can be worse than all the others, at their best, make up for.
        best_case = weights * np.exp(-low)
        needed = ratio(limits - best_case.sum(axis=1, keepdims=True) + best_case, weights)
        with np.errstate(divide="ignore"):
            high = np.minimum(high, -np.log(np.maximum(needed, 0)))
        if (chords := _with_lines(model, low, high, None)) is None:
            continue
        tried = _tried(model, chords, options)
        if tried.outcome.conflict is not None and tried.outcome.conflict.proven:
            continue
        bound = max(bound, tried.outcome.lower_bound or 0)
        best = min(best, tried, key=lambda each: each.cost)
        at = tried.groundings
        width = np.maximum(high - low, 1e-300)
        chord = np.exp(-low) * (1 + np.expm1(-width) * (at - low) / width)
        error = weights * (chord - np.exp(-at)) * (low < at) * (at < high)
        if tried.cost < np.inf or error.max() <= 0:
            unsettled = min(unsettled, bound)
            continue
        worst = np.unravel_index(error.argmax(), error.shape)
        middle = min(at[worst], (low[worst] + min(high[worst], 3 * low[worst] + 1)) / 2)
        upper, lower = high.copy(), low.copy()
        upper[worst] = lower[worst] = middle
        heapq.heappush(waiting, (bound, next(turn), low, upper))
        heapq.heappush(waiting, (bound, next(turn), lower, high))
    return best, min([unsettled, *(each[0] for each in waiting)])


def _bound(model: "FleetModel", best: _Tried) -> float:
    """The Lagrangian bound in which each such target keeps its own, concave form.

    With shares a of a location's stock points that sum to 1, Jensen's inequality gives
    1 - exp(-u) >= sum of a (1 - exp(-x)) for any x whose mean under a is u. Each x is made to
    depend on one stock point alone.
    """
    whole, pricer = model.fleet.whole, model.pricer
    assert best.outcome.multipliers is not None
    multipliers = best.outcome.multipliers.copy()
    stock = model.policies.stock(whole, best.plan.policy)
    service = model.evaluator_of(whole, stock)
    priced = model.terms.prices(whole, model.rows, multipliers)
    subsidised, constants = pricer.subsidised(priced, stock, service)
    slots, backorders = take(model.fleet.slots, whole.parts), np.asarray(service.backorders.mean)
    reference, tangent = reference_of(whole, service).mean, grounding_slope(backorders, slots)
    knots = OF_MEAN.places(reference, model.fleet.pipelines.longest[whole.parts])
    in_series = slots.spare == 0
    curved = Curved(np.zeros((*stock.shape, len(OF_MEAN))), *np.zeros((2, *stock.shape)))
    bound = constants.sum() + model.transit.sum()
    for mean in model.means:
        price = multipliers[mean.row] / mean.availability(service.grounding)
        multipliers[mean.row] = 0
        # The more a point could save by giving its location up, the more it must stand to lose.
        share = priced.of_stock(stock, service) * mean.in_scope[:, None] * (slots.per_backorder > 0)
        share = ratio(share, share.sum(axis=0))
        weight = price * mean.weights * share
        centre = ratio(
            (service.grounding * (share > 0) * in_series).sum(0), (share * in_series).sum(0)
        )
        change = ratio(tangent, share)[..., None] * (knots - backorders[..., None])
        at = centre[:, None] + change
        heights = (weight * in_series)[..., None] * (
            np.minimum(at, 0) - np.expm1(-np.maximum(at, 0))
        )
        curved.slopes[:] += chords(heights, knots)
        curved.redundant[:] += price * mean.weights * (share > 0) * ~in_series
        np.maximum(curved.saturation, ratio(1.0 * (share > 0), share), out=curved.saturation)
        bound += heights[..., OF_MEAN.reference].sum() - price * (1 - mean.limit)
    others = model.terms.prices(whole, model.rows, multipliers)._replace(stock=subsidised.stock)
    bound += relax(whole, service, others, model.out_of_time, curved).bound.sum()
    return max(float(bound - multipliers[multipliers > 0] @ model.limits[multipliers > 0]), 0)
