"""The members of a family, solved by the engine on their model's kernel."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxinv._core.options import OPTIMAL_GAP
from jaxinv._core.targets import LIMITS
from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._engine.beam import STYLES
from jaxinv._engine.kernel import Scenario, Start
from jaxinv._engine.solver import Answer, solve_scenarios
from jaxinv._models.kernels import OnDevice
from jaxinv._models.multi_item import MultiItemModel
from jaxinv._models.rows import SUMS
from jaxinv._runtime.chunks import map_chunks, pad_rows, side_by_side
from jaxinv._runtime.programs import to_device
from jaxinv._sweeps import rows
from jaxinv._sweeps.anchors import Anchors
from jaxinv._sweeps.families import Factors, is_priced
from jaxinv._sweeps.job import Job
from jaxinv._sweeps.rows import Piece
from jaxinv._sweeps.stacking import limits_of, values_of

WIDEST_GAP = 0.01  # a plan further above its bound, or its estimate, gets a closer look
NARROW_GAP = 0.003  # with more, a plan of many parts is worth compiling the beam search for
# Marginal analysis alone nearly always gets within that if there are this many parts to each row.
MANY_PARTS_TO_A_ROW = 400
MOST_SIDE_BY_SIDE = 16  # on a CPU; they all take as long as the slowest
_COLD_RADIUS, _WARM_RADIUS = 2.0, 0.3  # of a first guess at the multipliers, and of an anchor's


class DeviceRun:
    """One kernel. `factors` here and below are of the family's template; the model has these."""

    def __init__(self, job: Job, model: MultiItemModel, factors: Factors, ready: OnDevice) -> None:
        self._job, self._model, self._own = job, model, factors
        self._ready = ready._replace(kernel=to_device(ready.kernel))
        count = np.isfinite(model.limits).sum()
        # For one row, the first beam search nearly always finds the pool's best plan.
        self._most_styles = len(STYLES) if count > 1 else 1
        self._styles = 0 if len(model.pinned) >= MANY_PARTS_TO_A_ROW * count else self._most_styles
        self._anchors: Anchors[tuple[Any, Any]] = Anchors()

    def run(self, members: Ints, factors: Factors) -> Piece:
        """Leaves out the members whose plan is not shown to be good."""
        model, limits = self._model, self._limits(factors)
        batch = self._batch(factors, self._ready.anchor_ratios, is_anchor=False)
        answer = self._solved(batch, self._styles)
        if (
            not self._styles
            and (poor := ~(answer.cost <= answer.estimate * (1 + NARROW_GAP))).any()
        ):
            again = self._solved(jax.tree.map(lambda leaf: leaf[poor], batch), self._most_styles)
            answer = jax.tree.map(lambda old, new: _with_rows(old, poor, new), answer, again)

        cost, bound, found = answer.cost, np.minimum(answer.bound, answer.cost), answer.figures
        estimate = bound if self._ready.is_exact else np.clip(answer.estimate, bound, cost)
        kept = np.isfinite(cost) & (cost <= estimate * (1 + WIDEST_GAP) + 1e-9)
        if self._job.gap is not None:
            kept &= cost <= bound * (1 + max(self._job.gap, OPTIMAL_GAP))
        usage = answer.usage * np.where(np.isfinite(limits), limits, 0)
        figures: rows.Figures = {
            "scenario": members,
            "cost": cost,
            **rows.verdicts(cost, bound, kept),
            "bound_estimate": np.where(estimate > bound * (1 + OPTIMAL_GAP), estimate, np.nan),
            "evaluation": [model.evaluation] * len(members),
            "method": [self._job.method] * len(members),
            **{name: getattr(found, name) for name in ("units", *rows.WORTH, "fill_rate")},
            **rows.target_figures(model.targets, values_of(model, usage)),
        }
        table = rows.row_table(model.network, figures, found.wait).filter(kept)
        plans = {name: column[kept] for name, column in found.decisions.items()}
        return Piece(table, rows.plan_rows(model.network, members[kept], plans) if plans else None)

    def serves(self, factors: Factors) -> Bools:
        return np.asarray((self._limits(factors) > self._ready.least_limits).all(axis=1))

    def _limits(self, factors: Factors) -> Floats:
        return limits_of(self._model, factors)  # its targets are still those of the template

    def _batch(
        self, factors: Factors, ratios: tuple[float, ...], is_anchor: bool
    ) -> tuple[Scenario, Start]:
        model, ready, count = self._model, self._ready, len(factors)
        relative = replace(factors, own=self._own.values[0])
        is_sum = np.array([target.measure in SUMS for target in model.targets])
        scale = np.where(is_sum, relative["rate"][:, None], 1) / self._limits(factors)
        inputs = {name: relative[name] for name in relative.names if name not in LIMITS}
        if ratios:
            multipliers, policies = self._anchors.of(factors, ratios, self._solve_anchors)
        else:
            multipliers, policies = jax.tree.map(
                lambda each: np.broadcast_to(each, (count, *each.shape)),
                (ready.multipliers, ready.policies),
            )
            multipliers = multipliers * relative.holding(np.array([is_priced(model.network).any()]))
        multipliers = np.where(scale > 0, multipliers, 1e-100)  # of a row that limits nothing
        radius = _WARM_RADIUS * np.log2(ratios[-1]) * 2 if ratios else _COLD_RADIUS
        start: Any = (
            multipliers,
            policies,
            np.full(count, radius),
            np.full(count, is_anchor),
            np.zeros(count, bool),
        )
        return Scenario(inputs, scale), Start(*start)  # type: ignore[arg-type]

    def _solve_anchors(self, factors: Factors, ratios: tuple[float, ...]) -> tuple[Any, Any]:
        answer = self._solved(self._batch(factors, ratios, True), self._styles)
        return answer.multipliers, answer.policies

    def _solved(self, batch: tuple[Scenario, Start], styles: int) -> Answer:
        abreast = side_by_side(self._ready.scenario_bytes, MOST_SIDE_BY_SIDE)
        count, together = len(batch[1].radius), max(abreast, self._ready.fewest_together)
        rows = -(-count // together) * together
        scenarios, start = jax.tree.map(lambda leaf: pad_rows(leaf, rows), batch)
        answer = map_chunks(
            solve_scenarios,
            (scenarios, start._replace(is_padding=np.arange(rows) >= count)),
            self._ready.kernel,
            together=together,
            side_by_side=abreast,
            styles=styles,
        )
        return jax.tree.map(lambda leaf: leaf[:count], answer)


def _with_rows(old: np.ndarray, where: np.ndarray, new: np.ndarray) -> np.ndarray:
    changed = old.copy()
    changed[where] = new
    return changed
