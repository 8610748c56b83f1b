"""Proofs that no cheaper plan exists: list what it could use, or else branch on a dear part.

A plan costs at least the dual value plus its policies' reduced costs. So a policy whose reduced
cost is above the gap cannot be in a cheaper plan. Cheap parts have countless policies within a gap
that the dear ones cause; once those are decided, the gap is on the scale of the parts that remain.
"""

import heapq
import itertools
import math
from typing import NamedTuple

import numpy as np

from jaxinv._core import progress
from jaxinv._core.options import Options
from jaxinv._core.types import Bools, Floats
from jaxinv._solvers import master
from jaxinv._solvers.dual import DualSearch
from jaxinv._solvers.finish.beam import cheapest_choice
from jaxinv._solvers.finish.rounding import round_off
from jaxinv._solvers.portfolio import Columns
from jaxinv._solvers.relaxation import best_step, relax

_RECENT_PRICINGS = 200  # whose bounds a node is tested against before it is relaxed
_NODE_WORK = 1e3  # states; a tenth of the first rounding, as nodes are many
_DEEPEST_DIVE = 8  # parts; each takes a relaxation for every child
_MOST_LIKELY = 12_500  # policies, by a count that is far too low
# After a list was too long, it is asked for again only at a gap this much narrower, or nodes later.
_NARROWING, _RELENTING = 2, 1.3
_SHARES_OF_THE_GAP = (0.2, 0.3, 0.4, 0.5, 0.65, 0.8)
_AMPLE_UNITS = 30  # beyond these, more stock of a slow mover changes nothing


class Effort(NamedTuple):
    listed: int  # policies in a proof, beyond one for each part
    states: float  # of the dynamic programme over them
    for_highs: int  # the longest list that the integer solver gets where that falls short
    highs_nodes: int
    nodes: int  # of our own branching


def close_gap(search: DualSearch, effort: Effort, gap: float, options: Options) -> None:
    """Best-first branch and bound. It raises `search.bound`, and offers the plans that it finds."""
    numbers = itertools.count()
    # Each entry is a bound, a number, a parent and the policy that its child decides on.
    waiting: list[tuple[float, int, DualSearch, Columns | None]] = [
        (search.bound, -1, search, None)
    ]
    closed, too_wide, nodes = np.inf, np.inf, 0

    def is_ruled_out(bound: float) -> bool:
        return bound * (1 + 0.9 * gap) >= search.cutoff

    while waiting and nodes <= effort.nodes and not search.portfolio.out_of_time():
        if is_ruled_out(waiting[0][0]):
            break
        bound, _, node, policy = heapq.heappop(waiting)
        if policy is not None:
            bound = max(bound, float(_known_bounds(node, policy)[0]))
        if policy is not None and not is_ruled_out(bound):
            nodes += 1
            progress.report("Closing the gap", nodes, effort.nodes)
            node = node.deciding(policy)
            relax(node, enough=lambda node=node: is_ruled_out(node.bound))  # type: ignore[misc]
            if not is_ruled_out(bound := max(bound, node.bound)):
                round_off(node, _NODE_WORK, widenings=1)
        too_wide *= _RELENTING
        if not is_ruled_out(bound) and node.cutoff - bound < too_wide:
            found = _over_list(node, effort, gap, options)
            if found is None and node.cost < np.inf:
                too_wide = (node.cutoff - bound) / _NARROWING
            bound = max(bound, found or 0.0)
        children = None if is_ruled_out(bound) or not effort.nodes else _children(node, effort)
        if children is None:
            closed = min(closed, bound)
            continue
        for row, least in enumerate(np.maximum(_known_bounds(node, children), bound)):
            heapq.heappush(
                waiting, (least, next(numbers), node, children.take(slice(row, row + 1)))
            )
    least = min(closed, waiting[0][0] if waiting else np.inf, search.cutoff)
    search.bound = max(search.bound, least)


def narrow_gap(search: DualSearch, effort: Effort) -> None:
    """Where the gap is too wide to close: rule out every plan within ever more of it."""
    dual, gap = search.in_pool(search.multipliers)[1], search.cutoff - search.bound
    for share in _SHARES_OF_THE_GAP:
        cutoff = dual + share * gap
        if cutoff <= search.bound:
            continue
        found = _listed(search, ~search.decided, effort.listed, cutoff)
        if found is None:
            return
        arguments = search.multipliers, cutoff, effort.states, search.portfolio.out_of_time
        beam = cheapest_choice(found[0].by_part(), search.targets, *arguments)
        search.offer(beam.plan)
        search.bound = max(search.bound, beam.bound - found[1])
        if beam.bound < cutoff:
            return


def dive(search: DualSearch, gap: float) -> None:
    """Where a few dear parts cause the gap: decide them one by one, each time for the mixed policy
    that leaves the best relaxation, and round from there. It proves nothing."""
    node = search
    for depth in range(1, _DEEPEST_DIVE + 1):
        if search.portfolio.out_of_time() or (mixed := _most_mixed(node)) is None:
            return
        children = [node.deciding(mixed.take(np.array([row]))) for row in range(len(mixed.part))]
        for child in children:
            relax(child, gap / 10, prove=False)
        values = [child.in_pool(child.multipliers)[1] for child in children]
        node = children[int(np.argmin(values))]
        if depth.bit_count() == 1 and min(values) < search.cutoff:
            round_off(node, widenings=1)
        if min(values) * (1 + gap) >= search.cutoff:
            return


def _over_list(node: DualSearch, effort: Effort, gap: float, options: Options) -> float | None:
    """The bound from solving over every policy that a cheaper plan could use, if they are few."""
    found = _listed(node, ~node.decided, effort.listed, node.cutoff)
    if found is None:
        return None
    listed, unproven = found
    best = node.in_pool(node.multipliers)[0]
    listed = Columns.join([best, listed]).distinct().by_part()
    cutoff, out_of_time = node.cutoff, node.portfolio.out_of_time
    beam = cheapest_choice(
        listed, node.targets, node.multipliers, cutoff, effort.states, out_of_time
    )
    node.offer(beam.plan)
    bound = beam.bound
    if bound * (1 + 0.9 * gap) < node.cutoff:
        value, dual = listed.value(node.multipliers), node.in_pool(node.multipliers)[1]
        reduced = value - best.value(node.multipliers)[listed.part]
        others = listed.take((reduced <= node.cutoff - dual) & ~np.isin(listed.keys(), best.keys()))
        if len(others.part) <= effort.for_highs:
            cutoff = node.cutoff
            limits = master.Limits(gap / 10, effort.highs_nodes, options.seconds_left())
            choice = master.choose(best, others, node.targets, node.incumbent, limits)
            node.offer(best.replaced(choice.changes))
            bound = max(bound, min(choice.bound, cutoff))
    return bound - unproven


def _listed(
    node: DualSearch, parts: Bools, most: int, cutoff: float
) -> tuple[Columns, float] | None:
    """These parts' policies within the gap, and what the pinned parts' values are not proven by."""
    multipliers, portfolio = node.multipliers, node.portfolio
    if (
        node.cost < np.inf
        and parts.sum() > 1
        and _likely_count(node, parts, cutoff) > min(most / 4, _MOST_LIKELY)
    ):
        return None
    if not any(at is multipliers for at, _ in node.priced[-1:]):
        node.price(multipliers, prove=True)
    if not node.pricing_is_exact:
        return None
    (best, dual), lower_bound = node.in_pool(multipliers), node.priced[-1][1]
    least = best.value(multipliers)
    slack = cutoff - dual + 1e-9 * cutoff
    ceiling = np.where(parts, least + slack, lower_bound * (1 - 1e-6) - 1e-300)
    listed = portfolio.within(multipliers, ceiling, len(parts) + most)
    if listed is None:
        return None
    return listed.take(parts[listed.part]), float((least - lower_bound)[portfolio.pinned].sum())


def _likely_count(node: DualSearch, parts: Bools, cutoff: float) -> float:
    """Too low a guess at how many policies lie within the gap, as asking can be slow.

    It counts those in the pool, and the ways to add as many units as the gap would pay for.
    """
    (best, dual), steps = node.in_pool(node.multipliers), len(node.portfolio.steps)
    slack, parts = cutoff - dual, parts & ~node.portfolio.pinned
    reduced = node.pool.value(node.multipliers) - best.value(node.multipliers)[node.pool.part]
    known = np.count_nonzero((reduced < slack) & parts[node.pool.part])
    if node.portfolio.unit_costs is None:
        return float(known - parts.sum())
    unit_costs = np.maximum(node.portfolio.unit_costs[parts], slack / _AMPLE_UNITS + 1e-300)
    units = np.maximum(slack / unit_costs, 0).astype(int)
    ways = sum(min(math.comb(count + steps, steps), 10**9) for count in units.tolist())
    return float(max(known, ways) - parts.sum())


def _children(node: DualSearch, effort: Effort) -> Columns | None:
    """The policies within the gap of the part whose mixing changes most."""
    mixed = _most_mixed(node)
    value = node.in_pool(node.multipliers)[0].value(node.multipliers)
    is_open = ~node.decided & ~node.portfolio.pinned
    if not is_open.any():
        return None
    part = np.where(is_open, value, -1).argmax() if mixed is None else mixed.part[0]
    found = _listed(node, np.arange(len(node.decided)) == part, effort.listed, node.cutoff)
    return None if found is None else found[0]


def _most_mixed(node: DualSearch) -> Columns | None:
    """The policies that the relaxation mixes for the part where they differ most."""
    plan, others, weights = best_step(node, 1.0).mixture
    change = np.abs(others.usage - plan.usage[others.part])
    size = change @ node.targets.reach(node.multipliers, plan) * (weights < 1 - 1e-9)
    if not size.any():
        return None
    part = others.part[size.argmax()]
    own = others.part == part
    keeps_its_own = weights[own].sum() < 1 - 1e-9
    return Columns.join([others.take(own), plan.take((plan.part == part) & keeps_its_own)])


def _known_bounds(node: DualSearch, policies: Columns) -> Floats:
    """For each of one part's policies, the best bound that earlier pricings give its child."""
    multipliers, lower_bounds = map(np.array, zip(*node.priced[-_RECENT_PRICINGS:], strict=True))
    decided = node.pool.take(node.decided[node.pool.part])
    others = ~node.decided
    others[policies.part] = False
    rest = (
        lower_bounds[:, others].sum(axis=1) - node.targets.scaled(multipliers) @ node.targets.room
    )
    usage = policies.usage + decided.usage.sum(axis=0)
    return policies.cost + decided.cost.sum() + (usage @ multipliers.T + rest).max(axis=1)
