"""The members of a family: on their model's kernel, or as copies of the parts in one network."""

from contextlib import suppress
from functools import partial

import numpy as np

from jaxinv import _models
from jaxinv._core.errors import InputError
from jaxinv._core.network import Network
from jaxinv._core.options import OPTIMAL_GAP, Options
from jaxinv._core.types import Ints
from jaxinv._models.base import Model
from jaxinv._models.multi_item import MultiItemModel
from jaxinv._models.target_report import contradicting_stock_limits
from jaxinv._solvers.stacked.relaxation import Relaxation, Start
from jaxinv._solvers.stacked.search import searched
from jaxinv._sweeps.anchors import Anchors
from jaxinv._sweeps.batching import hosted_copies, runs_on_device
from jaxinv._sweeps.families import Factors
from jaxinv._sweeps.job import EVALUATE, Job
from jaxinv._sweeps.on_device import WIDEST_GAP, DeviceRun
from jaxinv._sweeps.rows import Piece, joined
from jaxinv._sweeps.stack_rows import Found, StackRows
from jaxinv._sweeps.stacking import limits_of, stacked, stacked_plan

# A scenario starts from its values rounded to powers of these ratios, each solved from the one
# before. Where pricing is exact it is also quick, and the first is enough.
_ANCHOR_RATIOS = (4.0, 2**0.5)


class Stacks:
    """Runs members of one family, and keeps the anchors that later ones will start from."""

    def __init__(self, job: Job, template: Network) -> None:
        self._job, self._template = job, template
        self._anchors: dict[str, Anchors[Start]] = {}  # by evaluation
        self._latest: tuple[tuple[str, bytes], DeviceRun | None] | None = None

    def run(self, members: Ints, factors: Factors) -> Piece | None:
        """Halves them until all have one evaluation, and none is refused with the others."""
        try:
            # `auto` chooses an evaluation by the size of a problem, so ask it at both extremes.
            lightest, *others = map(self._alone, factors.extremes()[: len(members)])
            if all(_traits(other) == _traits(lightest) for other in others):
                piece = self._run_alike(members, factors, lightest)
                warnings = *self._template.warnings, *lightest.warnings
                return piece and piece._replace(warnings=warnings)
        except InputError:
            pass
        halves = np.array_split(np.arange(len(members)), 2) if len(members) > 1 else ()
        return joined(self.run(members[half], factors.take(half)) for half in halves)

    def _run_alike(self, members: Ints, factors: Factors, lightest: Model) -> Piece | None:
        evaluation, left = lightest.evaluation, np.ones(len(members), bool)
        pieces: list[Piece | None] = []
        if runs_on_device(self._job, lightest) and not _traits(lightest)[1]:
            assert isinstance(lightest, MultiItemModel)
            bands = factors.ceiled()
            band = np.unique(bands.values, axis=0, return_inverse=True)[1].ravel()
            for number in np.unique(band):
                device = self._on_device(bands.take(band == number), evaluation)
                if device is not None and (some := (band == number) & device.serves(factors)).any():
                    pieces.append(piece := device.run(members[some], factors.take(some)))
                    left &= ~np.isin(members, piece.rows["scenario"].to_numpy())
        rows = np.flatnonzero(left)
        is_large = len(rows) > 1 and runs_on_device(self._job, lightest)
        most = hosted_copies(lightest) if is_large else len(members)
        for start in range(0, len(rows), most):
            some = rows[start : start + most]
            pieces.append(self._run(members[some], factors.take(some), evaluation))
        return joined(pieces)

    def _on_device(self, top: Factors, evaluation: str) -> DeviceRun | None:
        top = top.take(np.zeros(1, int))
        key = evaluation, top.values.tobytes()
        if self._latest is None or self._latest[0] != key:
            self._latest = key, None  # the last band's tables go first
            with suppress(InputError):  # the top of a band may be beyond the model's limits
                model = _models.build(stacked(self._template, top, evaluation))
                assert isinstance(model, MultiItemModel)
                if ready := model.kernel(top.names, self._job.keeps_plans):
                    self._latest = key, DeviceRun(self._job, model, top, ready)
        return self._latest[1]

    def _alone(self, factors: Factors) -> Model:
        model = _models.build(stacked(self._template, factors))
        if self._job.method == EVALUATE and self._template.evaluation == "auto":
            warnings = list(model.warnings)
            model.evaluate(self._job.plan_in(self._template))
            model.warnings = warnings
        return model

    def _run(self, members: Ints, factors: Factors, evaluation: str) -> Piece | None:
        job = self._job
        model = _models.build(stacked(self._template, factors, evaluation))
        if len(members) == 1 and not isinstance(model, MultiItemModel):
            # A model reports by copy only where there are several. The second is left out.
            piece = self._run(np.append(members, -1), factors.take(np.zeros(2, int)), evaluation)
            return piece and _without_spare(piece)
        rows = StackRows(model, members, job.method, job.keeps_plans)
        if job.method == EVALUATE:
            plan = stacked_plan(job.plan_in(self._template), len(members))
            if not isinstance(model, MultiItemModel):
                return rows.of_result(model.evaluate(plan), keeps_misses=True)
            if not model.network.stock_limits.allow(
                np.arange(len(plan.stock)), plan.stock.astype(int)
            ).all():
                return None
            return rows.of_policies(model.policies_of(plan), limits_of(model, factors))
        if isinstance(model, MultiItemModel):
            return self._search(model, factors, rows)
        result = model.solve(Options(job.method, job.gap))
        return None if result.plan.empty else rows.of_result(result, keeps_misses=False)

    def _search(self, model: MultiItemModel, factors: Factors, rows: StackRows) -> Piece | None:
        limits = limits_of(model, factors)
        if not limits.all() or contradicting_stock_limits(model.network):
            return None  # a limit of zero has no scale, and such stock limits leave no policy
        ratios = _ANCHOR_RATIOS[: 1 + model.searches_locally]
        with np.errstate(invalid="ignore", over="ignore"):  # a copy may have no policy at all
            relaxation = Relaxation(model, limits, self._start(factors, ratios, model.evaluation))
            policy, cost, bound, estimate, near = searched(relaxation, WIDEST_GAP)
        if model.lost_policies:
            raise InputError("Some copy has a policy that could not be evaluated.")
        if self._job.gap is not None:
            near &= cost <= bound * (1 + max(self._job.gap, OPTIMAL_GAP))
        estimate = np.where(estimate > bound * (1 + OPTIMAL_GAP), estimate, np.nan)
        found = Found(bound, np.minimum(estimate, cost), near)
        return rows.of_policies(policy, limits, found)

    def _start(self, factors: Factors, ratios: tuple[float, ...], evaluation: str) -> Start | None:
        if not ratios:
            return None
        solve = partial(self._solve_anchors, evaluation)
        return self._anchors.setdefault(evaluation, Anchors()).of(factors, ratios, solve)

    def _solve_anchors(self, evaluation: str, anchors: Factors, ratios: tuple[float, ...]) -> Start:
        model = _models.build(stacked(self._template, anchors, evaluation))
        assert isinstance(model, MultiItemModel)
        start = self._start(anchors, ratios, evaluation)
        relaxation = Relaxation(model, limits_of(model, anchors), start)
        relaxation.converge(thorough=True)
        return relaxation.ending()


def _traits(model: Model) -> tuple[str, bool]:
    """What all scenarios of a batch must share: an evaluation, and whether any stock is allowed."""
    return model.evaluation, bool(contradicting_stock_limits(model.network))


def _without_spare(piece: Piece) -> Piece:
    rows, plans = (
        None if table is None else table.filter(table["scenario"].to_numpy() >= 0)
        for table in piece[:2]
    )
    return Piece(rows, plans)
