"""Every scenario on the engine, and then on the host those that are worth a closer look."""

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxinv._core.errors import InputError
from jaxinv._core.options import OPTIMAL_GAP, Options
from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._engine.beam import STYLES
from jaxinv._own_models.inputs import Inputs, length
from jaxinv._own_models.kernel import Found, Table, room_in, solve_tables, tabulate
from jaxinv._problem.faults import listed
from jaxinv._runtime.blas import one_blas_thread
from jaxinv._runtime.chunks import chunk_bytes, map_chunks, round_up, rows_within, side_by_side
from jaxinv._runtime.programs import to_device
from jaxinv._solvers import auto
from jaxinv._solvers.listed import Listed
from jaxinv._sweeps.on_device import MANY_PARTS_TO_A_ROW, MOST_SIDE_BY_SIDE, NARROW_GAP, WIDEST_GAP

_FEW_PLANS = (
    2**40
)  # the host proves the best of these in less time than the engine takes to compile
# Candidates of a part in the engine's pool. One row is a line, which the best ones at three points
# span. More rows, and a beam search, need the next best too.
_PLACES_ON_A_LINE, _PLACES = 3, 12
_EVALUATING_BYTES = 2**26  # on a CPU. Tiles that fit its cache save less than joining them takes.
_TABLES = 3  # of a scenario's own size, in memory at once


class Solution(NamedTuple):
    """In a sweep, each has a first axis of scenarios. Without a plan, `choice` is -1."""

    choice: Any  # [P]
    cost: Any
    usage: Any  # [R]
    lower_bound: Any
    multipliers: Any  # [R]
    status: Any  # "optimal", "feasible" or "infeasible"
    reason: Any  # why there is no plan, or ""


@one_blas_thread()
def solve(inputs: Inputs) -> Solution:
    run = _Run(inputs)
    found = run.blank() if run.is_small else run.on_engine()
    is_sound = np.isfinite(found.least_cost + found.least_usage.sum(axis=1))
    is_open = _is_wider(found, WIDEST_GAP if inputs.is_sweep else OPTIMAL_GAP)
    reasons = np.full(len(is_open), "", object)
    for scenario in np.flatnonzero(~is_sound | is_open).tolist():
        own = Found(*(field[scenario] for field in found))
        better, reasons[scenario] = run.on_host(scenario, own)
        _put(found, scenario, better)
    has_plan = found.cost < np.inf
    for scenario in np.flatnonzero(~has_plan & (reasons == "")).tolist():
        reasons[scenario] = _unmet(inputs.limits[scenario], found.least_usage[scenario])

    cost, bound = found.cost + found.least_cost, np.minimum(found.bound, found.cost)
    status = np.where(_is_wider(found, OPTIMAL_GAP), "feasible", "optimal")
    solution = Solution(
        np.where(has_plan[:, None], found.choice, -1),
        cost,
        np.where(has_plan[:, None], found.usage + found.least_usage, np.nan),
        bound + found.least_cost,
        np.where(has_plan[:, None], found.multipliers, np.nan),
        np.where(has_plan, status, "infeasible"),
        reasons,
    )
    if inputs.is_sweep:
        return solution
    if not has_plan[0]:
        raise InputError(reasons[0])
    return Solution(*(field[0] if field.ndim > 1 else field.item() for field in solution))


class _Run:
    def __init__(self, inputs: Inputs) -> None:
        self._inputs, self._parts = inputs, length(inputs.parts)
        self._arrays = to_device((inputs.parts, inputs.policies))
        self.is_small = self._parts * np.log2(length(inputs.policies)) <= np.log2(_FEW_PLANS)
        self._shared = self._table(0) if inputs.scenarios is None else None

    def blank(self) -> Found:
        """Nothing is known yet."""
        count, rows = self._inputs.limits.shape
        choice, cost = np.zeros((count, self._parts), np.int32), np.full(count, np.inf)
        shapes = (count, rows), count, (count, rows), count, (count, rows)
        return Found(choice, cost, *map(np.zeros, shapes))

    def on_engine(self) -> Found:
        """A single scenario needs no beam search, since the host has a better one."""
        inputs, found = self._inputs, self.blank()
        everything, rows = np.arange(len(found.cost)), inputs.limits.shape[1]
        is_easy = not inputs.is_sweep or self._parts >= MANY_PARTS_TO_A_ROW * rows
        if is_easy:
            places = _PLACES_ON_A_LINE if rows == 1 else _PLACES
            _put(found, everything, self._solved(everything, places, 0))
        if inputs.is_sweep and len(poor := everything[_is_wider(found, NARROW_GAP)]):
            _put(found, poor, self._solved(poor, _PLACES, len(STYLES)))
        return found

    def on_host(self, scenario: int, known: Found) -> tuple[Found, str]:
        """Also the reason why there is no plan, if the least usage does not show it."""
        table, limits = self._shared or self._table(scenario), self._inputs.limits[scenario]
        self._refuse_faults(table, scenario)
        known = known._replace(
            least_cost=table.least_cost.sum(), least_usage=table.least_usage.sum(axis=1)
        )
        none = known._replace(cost=np.inf, bound=np.inf)
        if (barred := np.flatnonzero(table.least_cost == np.inf)).size:
            return none, f"Part {barred[0]} has no candidate with a finite cost and usage."
        room, rounding = room_in(limits, table.least_usage)
        if (room < -rounding).any():
            return none, ""

        is_barred = (table.cost == np.inf) | (table.usage == np.inf).any(axis=0)
        cost = np.where(is_barred, np.inf, table.cost - table.least_cost).T
        usage = np.where(is_barred, 0, table.usage - table.least_usage[:, None]).T
        order = np.argsort(cost + usage @ known.multipliers, axis=1, kind="stable")
        places = np.arange(self._parts)[:, None], order
        guess = known.multipliers if known.multipliers.any() else None
        is_full = room <= rounding
        usage = np.where(is_full & (usage <= rounding), 0, usage)[places]
        room = np.where(is_full, 0, room + rounding / 2)
        portfolio = Listed(cost[places], usage, room, guess)
        outcome = auto.solve(portfolio, Options(gap=0 if self.is_small else None))
        plan, bound = outcome.plan, max(outcome.lower_bound or 0, known.bound)
        if outcome.multipliers is not None:
            known = known._replace(multipliers=outcome.multipliers)
        if portfolio.meets_targets(plan) and plan.cost.sum() < known.cost:
            choice = order[plan.part, plan.policy[:, 0]]
            known = known._replace(choice=choice, cost=plan.cost.sum(), usage=plan.usage.sum(0))
        if known.cost < np.inf:
            return known._replace(bound=bound), ""
        if outcome.conflict is not None and outcome.conflict.proven:
            return none, _in_conflict(outcome.conflict.rows)
        return known, "No plan was found that meets all limits, but none is ruled out. Raise one."

    def _solved(self, scenarios: Ints, places: int, styles: int) -> Found:
        inputs, rows = self._inputs, self._inputs.limits.shape[1]
        cells = self._parts * length(inputs.policies) * (1 + rows)
        abreast = side_by_side(8 * _TABLES * cells, MOST_SIDE_BY_SIDE)
        abreast = min(abreast, round_up(len(inputs.limits), growth=16))
        return map_chunks(
            solve_tables,
            jax.tree.map(lambda leaf: leaf[scenarios], (inputs.scenarios, inputs.limits)),
            to_device(self._shared) or self._arrays,
            together=abreast,
            evaluator=inputs.evaluator if self._shared is None else None,
            tile=self._tile(abreast),
            places=places,
            styles=styles,
        )

    def _tile(self, abreast: int) -> int:
        part_bytes = abreast * self._inputs.evaluator.part_bytes
        return min(rows_within(max(chunk_bytes(), _EVALUATING_BYTES), part_bytes), self._parts)

    def _scenario(self, scenario: int) -> Any:
        return jax.tree.map(lambda leaf: leaf[scenario], self._inputs.scenarios)

    def _table(self, scenario: int) -> Table:
        evaluator, tile = self._inputs.evaluator, self._tile(1)
        return tabulate(*self._arrays, self._scenario(scenario), evaluator=evaluator, tile=tile)

    def _refuse_faults(self, table: Table, scenario: int) -> None:
        is_faulty = ~(np.vstack([table.least_cost, table.least_usage]) > -np.inf)
        if not is_faulty.any():
            return
        part, row = np.argwhere(is_faulty.T)[0].tolist()
        values = np.vstack([table.cost[:, part], table.usage[..., part]])
        candidate = np.argmax(~(values[row] > -np.inf) & ~(values == np.inf).any(axis=0))
        value = "NaN" if np.isnan(values[row, candidate]) else "-inf"
        what = f"a usage of {value} in row {row - 1}" if row else f"a cost of {value}"
        where = "" if self._inputs.scenarios is None else f" in scenario {scenario}"
        raise InputError(
            f"The evaluator gives {what} for part {part} and candidate {candidate}{where}. "
            "To bar a candidate, give it a cost of inf."
        )


def _is_wider(found: Found, gap: float) -> Bools:
    """Whether there may be a plan that costs less by this share."""
    with np.errstate(invalid="ignore"):
        return found.cost > found.bound + gap * np.abs(found.bound + found.least_cost)


def _put(found: Found, where: Ints | int, new: Found) -> None:
    for field, values in zip(found, new, strict=True):
        field[where] = values


def _unmet(limits: Floats, least_usage: Floats) -> str:
    if (least_usage <= limits).all():
        return _in_conflict(np.flatnonzero(limits < np.inf).tolist())
    row = np.argmax(least_usage - limits)
    return (
        f"The limit of row {row} cannot be met: it is {limits[row]:.10g}, and the least that any "
        f"plan uses is {least_usage[row]:.10g}. Raise it, or add candidates."
    )


def _in_conflict(rows: Any) -> str:
    return (
        f"The limits of rows {listed(rows)} cannot be met together. Raise one, or add candidates."
    )
