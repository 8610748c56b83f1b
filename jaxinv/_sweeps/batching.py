"""Which method a sweep takes by default, and which of its scenarios can run side by side."""

from typing import NamedTuple

import numpy as np

from jaxinv._core.options import BATCHED
from jaxinv._core.targets import LIMITS
from jaxinv._models.base import Model
from jaxinv._models.multi_item import MultiItemModel
from jaxinv._runtime.threads import device_memory
from jaxinv._solvers.portfolio import Table
from jaxinv._solvers.stacked.plans import FEW_PARTS
from jaxinv._sweeps.families import PRICE_COLUMNS
from jaxinv._sweeps.job import EVALUATE, LAGRANGIAN, Job
from jaxinv._sweeps.scenarios import Scenarios
from jaxinv._sweeps.stacking import stacked_columns

_MOST_SCENARIOS = 1024  # in a chunk, so that progress shows and a restart repeats little
_MOST_PARTS = 2**17  # of all the scenarios in a chunk
# Stock points of all the scenarios in a chunk: a second or two of work, which a restart repeats.
_POINTS_ON_DEVICE, _GPU_SPEED = 2**20, 10
_MOST_CELLS = 2**22  # numbers in the policies of a search
_POLICIES_OF_A_PART = 32  # besides its neighbours


class Batching(NamedTuple):
    columns: tuple[str, ...] = ()  # in which a batch's scenarios may differ; none if there is none
    most: int = 1  # scenarios in a chunk


def default_method(model: Model, scenarios: Scenarios) -> str:
    """`lagrangian` is much the quickest where one table of policies serves many scenarios."""
    if not isinstance(model, MultiItemModel):
        return BATCHED if model.stacks else "auto"
    varied = {axis.name for axis in scenarios.axes if axis.verb}
    others = {*stacked_columns(model), *LIMITS} - set(_table_columns(model))
    if not has_a_row_for_each_target(model):
        return "auto"
    if shares_a_table(model) and not varied & others and _first_table(model) is not None:
        return LAGRANGIAN
    return BATCHED


def has_a_row_for_each_target(model: MultiItemModel) -> bool:
    """A model may turn a target into a least stock, or hold only a tangent to it."""
    return not model.own_targets and getattr(model, "linear", True)


def shares_a_table(model: MultiItemModel) -> bool:
    return bool(model.proportional) and not model.network.listed_targets and not model.is_limited


def batching_of(job: Job, model: Model) -> Batching:
    parts, locations = model.network.stock_limits.least.shape
    if not isinstance(model, MultiItemModel):
        if not model.stacks or job.time_limit is not None:
            return Batching()
        return Batching(stacked_columns(model), _most(_MOST_PARTS / (parts * locations**2)))
    if job.method == LAGRANGIAN and shares_a_table(model):
        # Tables of policies grow steeply with the number of locations.
        breadth = max(locations**3 // 8, 1)
        return Batching(_table_columns(model), _most(_MOST_PARTS / (parts * breadth)))
    if job.method == EVALUATE:
        return Batching(stacked_columns(model), _most(_MOST_PARTS / parts))
    if job.method != BATCHED:
        return Batching()
    if runs_on_device(job, model):
        points = _POINTS_ON_DEVICE * (_GPU_SPEED if device_memory() else 1)
        return Batching(stacked_columns(model), _most(max(points / (parts * locations), 32)))
    return Batching(stacked_columns(model), hosted_copies(model))


def runs_on_device(job: Job, model: Model) -> bool:
    """So few parts are left to the host, which lists their policies and proves the optimum."""
    if job.method != BATCHED or not isinstance(model, MultiItemModel):
        return False
    return model.has_kernel and len(model.pinned) > FEW_PARTS


def hosted_copies(model: Model) -> int:
    """How many scenarios the host prices at once."""
    assert isinstance(model, MultiItemModel)
    policies = len(model.start) * (_POLICIES_OF_A_PART + 2 * len(model.steps))
    if not model.searches_locally and (table := _first_table(model)) is not None:
        policies += 2 * len(table.columns.part)
    return _most(_MOST_CELLS / (policies * (model.start.shape[1] + len(model.limits) + 2)))


def _table_columns(model: MultiItemModel) -> tuple[str, ...]:
    return ("max_wait", *model.proportional, *PRICE_COLUMNS)


def _first_table(model: MultiItemModel) -> Table | None:
    return model.table(np.zeros(len(model.limits)))


def _most(count: float) -> int:
    return int(np.clip(count, 1, _MOST_SCENARIOS))
