"""A sweep cut into chunks, each of which is run and saved as a whole.

What a scenario gets depends on its own values alone, and not on the others in its chunk.
"""

import threading
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxinv import _models
from jaxinv._core import progress
from jaxinv._core.errors import InputError
from jaxinv._core.network import Network
from jaxinv._core.types import Bools
from jaxinv._models.multi_item import MultiItemModel
from jaxinv._problem.review import require_goal
from jaxinv._runtime.blas import one_blas_thread
from jaxinv._sweeps.alone import run_alone
from jaxinv._sweeps.batching import Batching, has_a_row_for_each_target, shares_a_table
from jaxinv._sweeps.families import Factors, Family, find_families
from jaxinv._sweeps.job import EVALUATE, LAGRANGIAN, Job
from jaxinv._sweeps.rows import Piece, joined
from jaxinv._sweeps.stacks import Stacks

if TYPE_CHECKING:
    from jaxinv._sweeps.shared_table import SharedTable

_MOST_FAMILIES = 16  # in a chunk; each builds a model
_MOST_ALONE = 4  # in a chunk; each is a whole solve, which a restart repeats


class Chunk(NamedTuple):
    families: tuple[Family, ...] = ()
    alone: tuple[int, ...] = ()


def batched_chunks(job: Job, batching: Batching, done: Bools) -> Iterator[Chunk]:
    columns, most = batching
    held: list[Family] = []
    for template, members in find_families(job.scenarios, columns) if columns else ():
        left = members[~done[members]]
        for start in range(0, len(left), most):
            some = left[start : start + most]
            if len(held) == _MOST_FAMILIES or len(some) + sum(len(each[1]) for each in held) > most:
                yield Chunk(tuple(held))
                held = []
            held.append(Family(template, some))
    if held:
        yield Chunk(tuple(held))


def lone_chunks(done: Bools) -> Iterator[Chunk]:
    """Whatever the batches have left."""
    left = np.flatnonzero(~done)
    for start in range(0, len(left), _MOST_ALONE):
        yield Chunk(alone=tuple(left[start : start + _MOST_ALONE].tolist()))


class Runner:
    """Runs chunks, here or on a worker. Each thread keeps what its latest family shares."""

    def __init__(self, job: Job, batched: tuple[str, ...]) -> None:
        self.job, self.batched = job, batched
        self._latest = threading.local()

    def __reduce__(self) -> tuple[type["Runner"], tuple[Job, tuple[str, ...]]]:
        return Runner, (self.job, self.batched)

    @one_blas_thread()
    def run(self, chunk: Chunk) -> Piece | None:
        """Rows for all that run alone, and for those members of families that a batch can serve."""
        with progress.listening(None):
            pieces = [self._run_family(family) for family in chunk.families]
            pieces += [run_alone(self.job, scenario) for scenario in chunk.alone]
        return joined(pieces)

    def _run_family(self, family: Family) -> Piece | None:
        latest, factors = self._latest, Factors.of(self.job.scenarios, family, self.batched)
        try:
            if getattr(latest, "number", None) != family.template:
                template = self.job.network_in(family.template)
                latest.shared = self._shared(template, factors)
                latest.template, latest.number = template, family.template
            safe = factors.are_safe(latest.template)
            if latest.shared is None or not safe.any():
                return None
            piece = joined([latest.shared.run(family.members[safe], factors.take(safe))])
        except InputError:
            return None  # run alone, each member gets its own reason
        if piece is None or latest.template.evaluation != "auto":
            return piece
        approximations = latest.template.declaration.evaluations
        notes = [
            f"Some scenarios use evaluation '{ran}', which is an approximation."
            for ran in piece.rows["evaluation"].unique().to_pylist()
            if approximations[ran]
        ]
        return piece._replace(warnings=(*piece.warnings, *notes))

    def _shared(self, template: Network, factors: Factors) -> "Stacks | SharedTable | None":
        if self.job.method != EVALUATE:
            require_goal(template)
        model = _models.build(template)
        if isinstance(model, MultiItemModel) and not has_a_row_for_each_target(model):
            return None
        if self.job.method != LAGRANGIAN or not isinstance(model, MultiItemModel):
            return Stacks(self.job, template)
        if not shares_a_table(model):
            return None
        from jaxinv._sweeps.shared_table import SharedTable  # optax loads slowly

        return SharedTable(model, factors.take(factors.are_safe(template)), self.job.keeps_plans)
